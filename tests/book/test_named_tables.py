"""What a book hears of the tables and curves that its rows name."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from published import FEMALE, MALE, lines, xtbml

import jaxreset as jr

POLICY = "fund,base,age,duration,expiry,guarantee_fee,rate,vol\n100,100,65,0,10,1%,3.5%,18%\n"


@pytest.fixture
def checked(command):
    def check(*flags):
        Path("block.csv").write_text(POLICY)
        code, out, err = command("check", "block.csv", *flags)
        return code, " ".join((out + err).split())

    return check


def test_only_the_tables_that_rows_use_are_spoken_of(checked):
    Path("tables.csv").write_text("age,sound,flat\n" + lines("{x},{q},0.01"))
    sound, flat = (checked("--mortality", "tables.csv", "--set", f"mortality={name}")[1] for name in ("sound", "flat"))
    assert "mortality 'sound' is column 'sound', ages 0 to 110. It does not say whether its ages are last" in sound
    assert "no human life table" in flat
    assert "no human life table" not in sound


def test_a_name_that_fits_several_tables_is_answered_with_names_that_work(checked):
    parts = [(f"XY-{kind}-Male", ["Age"], dict(enumerate(MALE))) for kind in ("Employee", "Healthy Annuitant")]
    Path("xy.xml").write_text(xtbml(*parts))
    assert (
        "which are 'none', 'employee', 'healthy annuitant'" in checked("--mortality=xy.xml", "--set=mortality=9001")[1]
    )
    assert checked("--mortality=xy.xml", "--set=mortality=healthy annuitant")[0] == 0


def test_a_faulty_table_stops_only_the_rows_that_name_it(checked):
    Path("tables.csv").write_text("age,sound,holed\n" + lines("{x},{q},{qf}").replace(f",{FEMALE[50]}\n", ",\n"))
    assert checked("--mortality=tables.csv", "--set=mortality=sound")[0] == 0
    assert "it goes from age 49 to 51" in checked("--mortality=tables.csv", "--set=mortality=holed")[1]


def test_a_price_takes_the_select_rates_unless_the_ultimate_part_is_asked_for():
    select = 0.5 * MALE[:91, None] * [1, 1.5]
    first = "Select", ["Age", "Duration"], {age: dict(enumerate(row, 1)) for age, row in enumerate(select)}
    Path("t.xml").write_text(xtbml(first, ("Ultimate", ["Age"], dict(enumerate(MALE)))))
    Path("block.csv").write_text(POLICY)
    for ultimate in (False, True):
        holder = jr.Holder(age=65, mortality=jr.Mortality(np.arange(111), MALE, select=None if ultimate else select))
        policy = jr.Guarantee(base=100, expiry=10, guarantee_fee=0.01, holder=holder)
        found = jr.price_book("block.csv", mortality="t.xml", constants={"mortality": "t"}, ultimate=ultimate)
        assert found["price"][0] == pytest.approx(jr.price(policy, jr.Market(spot=100, rate=0.035, vol=0.18)))


def test_one_file_gives_a_rate_that_compounds_yearly_and_a_vol_as_it_is_quoted():
    book = pl.DataFrame({"kind": "reset_put", "spot": 100, "strike": 100, "expiry": 1, "rate": "r", "vol": "v"})
    curves = pl.DataFrame({"Maturity": [1, 2], "R": [5, 5], "V": [20, 20]})
    found = jr.price_book(book, curves=curves, units={"curves.value": "% annual"})
    market = jr.Market(spot=100, rate=jr.Curve([1, 2], np.log(1.05)), vol=jr.Curve([1, 2], 0.2))
    assert found["price"][0] == pytest.approx(jr.price(jr.Contract(kind="reset_put", strike=100, expiry=1), market))
