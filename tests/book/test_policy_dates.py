"""A policy's dates, and the words of a block of policies."""

import datetime

import numpy as np
import polars as pl
import pytest

import jaxreset as jr
from jaxreset._book.contracts.policy_dates import years_between
from jaxreset._book.results.book import Book
from jaxreset._book.settings import Reading, Task

ROW = {"fund": 100, "base": 100, "guarantee_fee": 0.01, "rate": 0.03, "vol": 0.15, "mortality": "none"}
DATES = {"birth_date": "1961-06-30", "issue_date": "1998-06-30", "maturity_date": "2035-06-30"}


def read(today="2026-12-30", without="", reading=None, **cells):
    """The age, duration and expiry of one policy, and all that is said of it."""
    frame = pl.DataFrame(ROW | DATES | cells).drop(without, strict=False)
    book = Book(frame, Reading.given(valuation_date=today, **reading or {}), Task())
    parsed = book.parse(book.table.sample())
    said = [*book.run(parsed, pricing=False)[1].values(), *(notice.text for notice in parsed.notices())]
    return [parsed.values[name].item() for name in ("age", "duration", "expiry")], " ".join(said)


@pytest.mark.parametrize("start", ["2020-01-01", "2020-01-30", "2020-01-31", "2020-02-29", "2019-03-15"])
def test_months_are_whole_on_monthly_dates_and_over_half_a_day_from_whole_on_others(start):
    start = np.datetime64(start)
    days = start + np.arange(3000)
    monthly = pl.select(pl.lit(start.item()).dt.offset_by(pl.format("{}mo", pl.int_range(99)))).to_series().to_numpy()
    years, is_monthly = years_between(start, days), np.isin(days, monthly)
    assert years[is_monthly].tolist() == [n / 12 for n in range(99)]
    assert abs(years - np.round(12 * years) / 12)[~is_monthly].min() > 0.9 / 365
    assert (np.diff(years) > 0).all()


def test_a_stub_is_the_elapsed_share_of_its_own_month_and_maturity_stays_on_a_monthly_date():
    (age, duration, expiry), _ = read("2027-02-14", issue_date="2024-01-31", maturity_date="2031-02-28")
    assert (12 * age, 12 * duration) == pytest.approx((65 * 12 + 7 + 15 / 29, 36 + 14 / 28))
    assert 12 * (duration + expiry) == pytest.approx(85)


@pytest.mark.parametrize(
    "cells",
    [
        ("30-Jun-61", "30-Jun-98", "30-Jun-35"),
        ("30/06/61", "30/06/98", "30/06/35"),
        ("22462", "35976", "49490"),
        (22462, 35976.0, 49490),
        (19610630, 19980630, 20350630),
        (datetime.date(1961, 6, 30), datetime.datetime(1998, 6, 30, 9), "2035-06-30 00:00:00"),
    ],
)
def test_dates_of_the_last_century_are_read_in_any_spelling(cells):
    assert read(**dict(zip(DATES, cells, strict=True))) == ([65.5, 28.5, 8.5], "")


def test_a_year_of_two_digits_puts_the_birth_before_the_issue():
    assert read(birth_date="30-Jun-25", issue_date="30-Jun-20") == ([101.5, 6.5, 8.5], "")
    (age, *_), said = read(birth_date="30-Jun-19", issue_date="30-Jun-20")
    assert (age, "write all four" in said) == (7.5, True)


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        ({"birth_date": "2001-01-01"}, "after the issue date"),
        ({"age": 20, "without": "birth_date"}, "older than its holder"),
        ({"issue_date": "31-Mar-27"}, "no later than the valuation date"),
        ({"birth_date": 1961}, "give a date"),
        ({"maturity_date": "9999-12-31"}, "limit of 100 years"),
        ({"maturity_date": 2958465}, "limit of 100 years"),
    ],
)
def test_dates_that_cannot_be_are_refused(cells, said):
    assert said in read(**cells)[1]


@pytest.mark.parametrize(("cell", "said"), [("Grand total", "is a total"), ("```", "holds no number")])
def test_a_row_that_is_no_policy_is_marked_as_what_it_is(cell, said):
    assert said in read(**dict.fromkeys([*ROW, *DATES], ""), id=cell)[1]


def test_options_and_messages_call_the_fund_the_fund():
    assert read(without="fund", Pot=100, reading={"columns": {"fund": "Pot"}})[1] == ""
    assert read(without="fund", Pot=100, reading={"columns": {"spot": "Pot"}})[1] == ""
    with pytest.raises(jr.PricingError, match="no column gives fund") as raised:
        read(without="fund")
    for said in (str(raised.value), *(read(fund=fund)[1] for fund in (-1, "lots", 1e6))):
        assert ("fund" in said, "spot" in said) == (True, False)
