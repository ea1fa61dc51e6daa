"""Scenarios, grouped Greeks and their tables."""

import io
import itertools
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import jaxreset as jr
from jaxreset._book.results import formats, reports
from jaxreset._book.risk import tables
from jaxreset._book.risk.revaluation import RiskBook
from jaxreset._book.settings import Reading

BOOK = pl.DataFrame(
    {
        "id": ["a", "b", "c", "d"],
        "underlying": ["Oak", "Oak", "Elm", "Elm"],
        "kind": ["reset_put", "shout_call", "reset_put", "reset_call"],
        "spot": [100.0, 100, 50, 50],
        "strike": [100.0, 90, 30, 52],
        "expiry": [2.0, 0.5, 1, 0.05],
        "rate": 0.03,
        "vol": [0.2, 0.2, 0.3, 0.08],
        "quantity": [10, -5, 7, 3],
    }
)
CURVES = pl.DataFrame(
    {"name": ["R"] * 3 + ["V"] * 3, "time": [0.5, 1, 3] * 2, "value": [0.02, 0.03, 0.04, 0.3, 0.25, 0.22]}
)
ON_CURVES = BOOK.head(3).with_columns(rate=pl.lit("R"), vol=pl.lit("V"))


def worth(book, **keywords):
    return jr.price_book(book, **keywords)["position_value"].sum()


def pnl(book=BOOK, curves=None, **moves):
    return jr.risk(book, pl.DataFrame({"name": "it"} | moves), curves=curves)["pnl"][1]


def test_each_scenario_equals_pricing_the_moved_book():
    shocks = pl.DataFrame({"name": ["crash", "rates"], "spot": [-0.3, 0], "vol": [0.15, 0], "rate": [0.0, 0.01]})
    found = jr.risk(BOOK, scenarios=shocks.with_columns(dividend_yield=0.005, time=0.02), by=["underlying"])
    assert found.columns == ["underlying", "scenario", "value", "pnl", "rows", "left_out"]
    assert found["scenario"].to_list() == ["base", "crash", "rates"] * 2
    for name, spot, vol, rate in shocks.rows():
        moved = BOOK.with_columns(
            pl.col("spot") * (1 + spot), pl.col("vol") + vol, pl.col("rate") + rate, pl.col("expiry") - 0.02
        ).with_columns(dividend_yield=0.005)
        for asset in ("Oak", "Elm"):
            value, base = (worth(book.filter(underlying=asset)) for book in (moved, BOOK))
            row = found.filter(underlying=asset, scenario=name).row(0)
            assert row[2:] == pytest.approx((value, value - base, 2, 0), rel=1e-12)


def test_curves_shift_at_every_knot_and_time_passes_along_curves_and_dates():
    book = ON_CURVES.with_columns(first_reset=0.3, reset_times=pl.Series(["[0.1; 0.4; 1]", "", ""]))
    shifted = CURVES.with_columns(pl.col("value") + pl.Series([0.01] * 3 + [0.05] * 3))
    base = worth(book, curves=CURVES)
    assert pnl(book, CURVES, vol=0.05, rate=0.01) == pytest.approx(worth(book, curves=shifted) - base, rel=1e-12)

    times, (rates, vols) = np.array([0.5, 1, 3]), CURVES["value"].to_numpy().reshape(2, 3)
    forward = [
        (rates * times - 0.25 * rates[0]) / (times - 0.25),
        (vols**2 * times - 0.25 * vols[0] ** 2) / (times - 0.25),
    ]
    rolled = CURVES.with_columns(pl.col("time") - 0.25, value=np.append(forward[0], np.sqrt(forward[1])))
    later = book.with_columns(pl.col("expiry", "first_reset") - 0.25, reset_times=pl.Series(["[0.15; 0.75]", "", ""]))
    assert pnl(book, CURVES, time=0.25) == pytest.approx(worth(later, curves=rolled) - base, abs=1e-3)


def test_a_contract_that_expires_within_the_step_pays_off_at_the_moved_spot():
    assert pnl(BOOK[3], spot=0.1, time=1.0) == pytest.approx(3 * (55 - 52) - worth(BOOK[3]))


@pytest.mark.parametrize(
    ("terms", "payoff"),
    [
        ({"kind": "reset_put", "strike": 100, "extension": 2.0}, 0),
        ({"kind": "reset_put", "strike": 115, "strike_multiple": 1.2}, 5),
        ({"kind": "shout_floor", "strike": 0, "strike_multiple": 1.2}, 0),
        ({"kind": "shout_call", "strike": 100, "rights": np.inf}, 10),
    ],
)
def test_rights_run_out_with_an_expiry_that_a_step_passes(terms, payoff):
    book = pl.DataFrame({"spot": 100, "expiry": 0.5, "rate": 0.03, "vol": 0.2} | terms)
    assert jr.risk(book, pl.DataFrame({"spot": 0.1, "time": 0.6}))["value"][1] == pytest.approx(payoff, abs=1e-12)


def test_rows_with_one_name_make_one_scenario_and_a_column_confines_a_row():
    shocks = {"name": "it", "Ticker": ["OAK ", None, "yew"], "spot": [-0.2, -0.1, 0.5], "vol": [None, 0.02, 0]}
    with pytest.warns(jr.InputWarning, match="no contract has underlying 'yew'"):
        found = jr.risk(BOOK, pl.DataFrame(shocks))
    moved = BOOK.with_columns(pl.col("spot") * pl.Series([0.72, 0.72, 0.9, 0.9]), pl.col("vol") + 0.02)
    assert found["value"].to_list() == pytest.approx([worth(BOOK), worth(moved)], rel=1e-12)


def test_a_contract_that_fails_is_left_out_of_both_sides_counted_and_named():
    book = pl.concat([BOOK, BOOK[0].with_columns(spot=-1.0)])
    with pytest.warns(
        jr.InputWarning, match=r"2 of 5 contracts .* row 3, in calm: after the move, vol is -0.02.*row 4"
    ):
        found = jr.risk(book, pl.DataFrame({"name": "calm", "vol": -0.1}))
    rest = BOOK.head(3)
    assert found.select("rows", "left_out").rows() == [(4, 1), (3, 2)]
    assert found["pnl"][1] == pytest.approx(worth(rest.with_columns(pl.col("vol") - 0.1)) - worth(rest))


def test_the_heat_maps_scenarios_are_not_counted_against_a_contract():
    book = pl.concat([BOOK.head(2).with_columns(vol=pl.Series([0.02, 0.045])), BOOK[0].with_columns(spot=-1.0)])
    opened = RiskBook(book, Reading(scenarios=pl.DataFrame({"vol": [-0.03, 0.1]})), None, [], greeks=False, grid=True)
    run = tables.Run(opened, [opened.priced(opened.table.sample())])
    assert run.tables.left_out.select("row", "scenarios").rows() == [(0, 1), (2, 3)]


@pytest.mark.parametrize("moves", [[0.1, 0.2, 0.3], [-0.3, 0.7, 0.9], ["+60%", "+80%", "+90%"]])
def test_true_rises_are_not_taken_for_factors(moves, recwarn):
    jr.risk(BOOK[0], pl.DataFrame({"spot": moves}))
    assert not [caught for caught in recwarn if caught.category is jr.InputWarning]


def test_a_rise_that_is_named_as_a_fall_is_doubted():
    with pytest.warns(jr.InputWarning, match="'down 30%' is named as a fall, but is a rise of 30%"):
        jr.risk(BOOK[0], pl.DataFrame({"name": "down 30%", "spot": 0.3}))


@pytest.mark.parametrize(("step", "count"), [(formats, 3), (Path, 2)], ids=["writing", "renaming"])
def test_a_run_that_dies_leaves_no_new_table_beside_an_old_one(command, monkeypatch, step, count):
    BOOK.write_csv("book.csv")
    outputs = reports.files(Path("out.csv"), tables.Tables._fields)
    for path in outputs:
        path.write_text("old")
    name, calls = "replace" if step is Path else "write_csv", itertools.count(1)
    original = getattr(step, name)
    monkeypatch.setattr(step, name, lambda *given: sys.exit() if next(calls) == count else original(*given))
    with pytest.raises(SystemExit):
        command("risk", "book.csv", "--no-greeks", "-o", "out.csv")
    are_old = [path.read_text() == "old" for path in outputs if path.exists()]
    assert are_old == ([False] if step is Path else [True] * 5)


def test_a_move_that_makes_a_vol_curve_an_arbitrage_leaves_its_contracts_out():
    with pytest.warns(jr.InputWarning, match="arbitrage"):
        found = jr.risk(ON_CURVES, pl.DataFrame({"vol": -0.21}), curves=CURVES)
    assert found.row(1) == ("vol -21 pts", 0, 0, 0, 3)


def test_currencies_are_never_added():
    book = BOOK.with_columns(Ccy=pl.Series(["usd", "USD", "EUR", "EUR"]))
    found = jr.risk(book, pl.DataFrame({"name": "euro", "currency": "eur", "spot": -0.1}))
    assert found.select("Ccy", "scenario", pl.col("pnl") != 0).rows() == [
        ("EUR", "base", False), ("EUR", "euro", True), ("USD", "base", False), ("USD", "euro", False),
    ]  # fmt: skip


def test_chunks_add_up_and_pandas_in_gives_pandas_out(monkeypatch):
    book = pl.concat([BOOK] * 5)
    whole = jr.risk(book, by="kind")
    assert whole["scenario"].n_unique() == 49
    monkeypatch.setattr("jaxreset._book.files.typed._STRETCH", 3)
    monkeypatch.setattr(tables, "CHUNK", 3)
    found = jr.risk(book.to_pandas(), by="kind")
    assert isinstance(found, pd.DataFrame)
    assert_frame_equal(pl.from_pandas(found), whole)


def test_an_empty_book_has_empty_tables():
    assert jr.risk(BOOK.clear(), by="id").shape == (0, 6)


@pytest.mark.slow
def test_small_moves_agree_with_the_greeks_and_knots_add_up():
    book = pl.concat([ON_CURVES, BOOK[0].cast({"rate": pl.String, "vol": pl.String})])
    report = jr.risk_report(book, pl.DataFrame({"spot": 0.0}), curves=CURVES)
    greeks = report.greeks.row(0, named=True)
    for greek, field, unit in (("delta", "spot", 0.01), ("vega", "vol", 0.01), ("rho", "rate", 1e-4)):
        up, down = (pnl(book, CURVES, **{field: side * unit}) for side in (1, -1))
        assert greeks[greek] == pytest.approx((up - down) / 2, rel=2e-3)
        if greek == "delta":
            assert greeks["gamma"] == pytest.approx(up + down, rel=1e-2)
        else:
            assert report.knots.filter(greek=greek)["amount"].sum() == pytest.approx(greeks[greek])
    assert greeks["theta"] == pytest.approx(pnl(book, CURVES, time=1 / 365), rel=1e-2)
    bumped = CURVES.with_columns(pl.col("value") + np.array([0, 0, 0, 0, 1e-3, 0]))
    slope = (worth(book, curves=bumped) - worth(book, curves=CURVES)) * 10
    assert report.knots.filter(curve="V", time=1)["amount"].item() == pytest.approx(slope, rel=1e-2)


@pytest.mark.parametrize(
    "text",
    [
        "name,spot,vol,time\nvol,-30%,0.05,3M\n",
        "Stress tests\n\nScenario;Spot shock (%);Vol (bp);Horizon (months);Comment\nvol;-30,0;500;3;bad\n",
        "name\tspot\tvol\ttime\n\t%\t%\tyears\nvol\t−30\t+5\t0.25\n",
    ],
)
def test_a_file_of_scenarios_is_read_as_tolerantly_as_a_book(command, text):
    BOOK.write_csv("book.csv")
    Path("shocks.csv").write_text(text, encoding="utf-8")
    code, out, _ = command("risk", "book.csv", "--scenarios", "shocks.csv")
    found = pl.read_csv(io.StringIO(out))
    assert (code, found["scenario"].to_list()) == (0, ["base", "vol"])
    assert found["pnl"][1] == pytest.approx(pnl(spot=-0.3, vol=0.05, time=0.25))


@pytest.mark.parametrize(
    ("shocks", "remedy"),
    [
        ({"spot": -30}, 'units={"scenarios.spot": "%"}'),
        ({"spot": "a lot"}, "cannot be read"),
        ({"spot": 0.1, "volatilty": 0.1}, "looks like vol"),
        ({"spot": 0.1, "fx": 0.1}, "neither a move"),
        ({"time": -1}, "0 or more"),
        ({"name": "base", "spot": 0.1}, "other than 'base'"),
        ({"name": "nothing"}, "no column gives a move"),
    ],
)
def test_scenarios_that_cannot_be_meant_name_the_remedy(shocks, remedy):
    with pytest.raises(jr.PricingError, match=remedy):
        jr.risk(BOOK, pl.DataFrame(shocks))


def test_the_tables_go_to_a_workbook_or_to_files_side_by_side_and_never_over_an_input(command):
    BOOK.with_columns(pl.col("vol") + 0.05).write_csv("book.csv")
    for name in ("out.xlsx", "out.xlsx", "out.parquet"):
        assert command("risk", "book.csv", "--by", "underlying", "--no-greeks", "-o", name)[0] == 0
    assert openpyxl.load_workbook("out.xlsx").sheetnames == ["scenarios", "greeks", "knots", "resets", "left_out"]
    assert_frame_equal(pl.read_parquet("out.parquet"), jr.risk("book.csv", by="underlying"))
    resets, priced = pl.read_parquet("out.resets.parquet"), jr.price_book("book.csv")
    assert resets.filter("reset_now")["id"].to_list() == priced.filter("reset_now")["id"].to_list() != []
    assert resets["distance"].abs().is_sorted()
    code, _, said = command("risk", "book.csv", "-o", "book.csv")
    assert (code, "one of the inputs" in said, pl.read_csv("book.csv").shape) == (2, True, BOOK.shape)


@pytest.mark.parametrize(("verb", "shown"), [(["risk", "--no-greeks"], "distance"), (["price"], "boundary")])
def test_a_terminal_gets_tables(command, monkeypatch, verb, shown):
    BOOK.write_csv("book.csv")
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    code, out, _ = command(*verb, "book.csv")
    assert (code, shown in out, "0," in out) == (0, True, False)
