"""Scales of mortality improvement in files, on invented rates."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from policies import AGES, makeham
from published import exported, xtbml

import jaxreset as jr

BLOCK = pl.DataFrame({"mortality": ["male", "female"]}).with_columns(
    fund=50, base=100, expiry=8, guarantee_fee=0.01, age=80, duration=0, rate=0.03, vol=0.2
)
TABLES = pl.DataFrame({"age": AGES, "male": makeham(), "female": makeham(4)})
YEARS, COVERED = range(2010, 2030), range(20, 86)
RATES = np.random.default_rng(0).uniform(0.001, 0.03, (len(AGES), len(YEARS))).round(4)
BY_YEAR = {age: dict(zip(YEARS, RATES[age], strict=True)) for age in COVERED}
BY_AGE = {age: RATES[age, 0] for age in COVERED}


def price(*files, block=BLOCK, **keywords):
    keywords = {"valuation_date": "2026-12-31", "constants": {"base_year": 2014}} | keywords
    return jr.price_book(block, mortality=TABLES, improvement=list(files), **keywords)


def expected(rate_in, setback=0, base_year=2014):
    """From the plain table that a life of 80 in 2026 meets. The scales end at 85."""
    falls = [np.prod([1 - rate_in(min(age, 85), y) for y in range(base_year + 1, 2026 + age - 79)]) for age in AGES]
    holder = jr.Holder(age=80, mortality=jr.Mortality(AGES, makeham(setback) * falls))
    policy = jr.Guarantee(base=100, expiry=8, guarantee_fee=0.01, holder=holder)
    return pytest.approx(jr.price(policy, jr.Market(spot=50, rate=0.03, vol=0.2)), abs=1e-10)


def by_year(age, year):
    return RATES[age, min(year - 2010, len(YEARS) - 1)]


def by_age(age, year):
    return RATES[age, 0]


def society(path, cells, name, content="Projection Scale"):
    axes = ["Age", "Year"] if cells is BY_YEAR else ["Age"]
    text = (xtbml if path.endswith("xml") else exported)((name, axes, cells), name=name, content=content)
    Path(path).write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize("suffix", ["xml", "csv"])
def test_each_table_takes_the_societys_scale_for_its_sex(suffix):
    found = price(society(f"m.{suffix}", BY_YEAR, "Scale B - Male"), society(f"f.{suffix}", BY_AGE, "Scale G - Female"))
    assert found["price"].to_list() == [expected(by_year), expected(by_age, 4)]


@pytest.mark.parametrize(
    ("frame", "rate_in"),
    [
        (pl.DataFrame({"age": COVERED, "Scale (%)": 100 * RATES[COVERED, 0]}), by_age),
        (pl.DataFrame({"age": COVERED} | {str(year): RATES[COVERED, year - 2010] for year in YEARS}), by_year),
        (
            pl.DataFrame(
                [(y, x, by_year(x, y)) for y in YEARS for x in COVERED], ["year", "age", "rate"], orient="row"
            ),
            by_year,
        ),
    ],
    ids=["by age", "years across", "years down"],
)
def test_one_plain_scale_serves_every_policy_from_its_own_base_year(frame, rate_in):
    frame.write_csv("scale.csv")
    found = price("scale.csv", block=BLOCK.with_columns(base_year=pl.Series([2014, 2020])), constants={})
    assert found["price"].to_list() == [expected(rate_in), expected(rate_in, 4, 2020)]


def test_a_column_names_each_policys_scale_or_none():
    found = price(
        society("g.xml", BY_AGE, "G - Female"), block=BLOCK.with_columns(improvement=pl.Series(["g", "none"]))
    )
    assert found["price"].to_list() == [expected(by_age), expected(lambda age, year: 0, 4)]


def test_a_policy_with_no_fitting_scale_or_base_year_is_marked():
    scale = society("m.xml", BY_YEAR, "Scale B - Male")
    assert "no one scale of improvement goes with it" in price(scale)["message"][1]
    for year, words in ((2005, "starts in 2010"), (2031, "2026 or before"), ("14", "give the year")):
        block = BLOCK.with_columns(base_year=pl.Series([str(year), "2014"]), mortality=pl.lit("male"))
        found = price(scale, block=block, constants={})
        assert (found["status"].to_list(), words in found["message"][0]) == (["invalid_input", "ok"], True)


def test_what_is_no_scale_or_cannot_be_placed_in_time_stops_the_run():
    scale, factors = society("g.xml", BY_AGE, "G"), pl.DataFrame({"age": COVERED, "factor": 0.9})
    for file, keywords, words in (
        (society("q.xml", BY_AGE, "Q", "Annuitant Mortality"), {}, "not rates of improvement"),
        (factors, {}, "no yearly improvement"),
        (scale, {"constants": {}}, "no column gives base_year"),
        (scale, {"valuation_date": None}, "valuation_date"),
    ):
        with pytest.raises(jr.PricingError, match=words):
            price(file, **keywords)


def test_no_other_scale_stands_in_for_one_that_is_refused():
    found = price(pl.DataFrame({"age": COVERED, "male": 0.5, "female": 0.01, "total": 0.01}))
    assert (found["status"].to_list(), "no yearly improvement" in found["message"][0]) == (
        ["invalid_input", "ok"],
        True,
    )


def test_one_sexs_scale_on_a_table_of_no_known_sex_gets_a_warning():
    keywords = {"valuation_date": "2026-12-31", "constants": {"base_year": 2014, "mortality": "q"}}
    scale, table = society("m.xml", BY_AGE, "G - Male"), TABLES.select("age", q="male")
    with pytest.warns(jr.InputWarning, match="is for one sex"):
        jr.price_book(BLOCK.drop("mortality"), mortality=table, improvement=scale, **keywords)
