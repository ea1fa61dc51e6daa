"""Every number has one unit, applied once."""

import datetime
import re
import shlex
from pathlib import Path

import polars as pl
import pytest
from truth import assert_within, price

import jaxreset as jr
from jaxreset._book.cells import numbers, times
from jaxreset._book.settings import Spelling

CLEAN = {"kind": "reset_put", "spot": 100, "strike": 100, "expiry": 5, "rate": 0.06, "dividend_yield": 0.03, "vol": 0.2}
TODAY = ["--valuation-date", "2027-01-04"]


def book(field, header, *cells):
    """Rows of the usual put, with one field under another header."""
    columns = {name: [str(value)] * len(cells) for name, value in CLEAN.items() if name != field}
    return pl.DataFrame(columns | {header: list(map(str, cells))}).write_csv()


def advice(message):
    return ["--unit", shlex.split(re.search(r"--unit (\S+?)[.,]?(\s|$)", message)[1])[0]]


@pytest.mark.parametrize(
    ("field", "header", "cell", "value"),
    [
        ("rate", "Rate (bp)", 600, 0.06),
        ("rate", "rate_bps", 600, 0.06),
        ("rate", "Rate [% p.a., cont.]", 6, 0.06),
        ("rate", "Rate (bp)", "6%", 0.06),
        ("rate", "Rate (%)", "600 bp", 0.06),
        ("vol", "VolPct", 20, 0.2),
        ("vol", "Implied Vol (1y, mid)", 0.2, 0.2),
        ("expiry", "Expiry (days)", 30, 30 / 365),
        ("expiry", "Days to expiry", 1825, 5),
        ("expiry", "DTE", 30, 30 / 365),
        ("expiry", "Tenor (months)", 18, 1.5),
        ("expiry", "Tenor (months)", "2Y", 2),
        ("expiry", "Expiry (days)", "2028-01-04", 1),
        ("strike", "Strike (% of spot)", 95, 95),
        ("strike", "Strike (USD)", 95, 95),
        ("rights", "No. of Resets", 3, 3),
        ("rights", "# of resets", 3, 3),
    ],
)
def test_a_header_gives_its_unit(priced, field, header, cell, value):
    code, result, _ = priced(book(field, header, cell), *TODAY)
    assert (code, float(result["price"][0])) == (0, pytest.approx(price(**{field: value}), 1e-12))


def test_a_strike_in_percent_is_a_part_of_the_spot(priced):
    rows = "reset_put,4500,100,1,0.06,0.2\nreset_put,4500,$4500,1,0.06,0.2\n"
    assert_within(priced("kind,spot,Strike (%),expiry,rate,vol\n" + rows)[1]["price"].cast(float), 337.4485, 1e-4)


@pytest.mark.parametrize(
    ("field", "header"),
    [("expiry", "Expiry (business days)"), ("rate", "Rate (‰)"), ("vol", "Vol (daily)"), ("spot", "Spot (GBp)")],
)
def test_an_unknown_unit_stops_the_run_even_if_its_column_is_chosen(priced, field, header):
    for flags in ([], ["--column", f"{field}={header}"]):
        code, _, message = priced(book(field, header, 1), *flags)
        assert (code, f"--unit {field}=" in message) == (2, True)


@pytest.mark.parametrize("order", [(0, 1), (1, 0)], ids=["below", "above"])
def test_a_row_of_units_is_applied_and_passes_into_the_results(priced, order):
    top = ["kind,spot,strike,expiry,rate,dividend_yield,vol\n", ",USD,USD,months,%,bp,%\n"]
    code, result, message = priced("".join(top[line] for line in order) + "reset_put,100,100,60,6,300,20\n")
    assert (code, "a row of units" in message, float(result["price"][0])) == (0, True, pytest.approx(price()))
    assert float(priced(result.write_csv())[1]["jr_price"][0]) == pytest.approx(price())


def test_a_format_and_a_header_are_not_both_applied(command, workbook):
    rows = [[*list(CLEAN.values())[:-1], vol] for vol in [(0.2, "0%"), 20, (20, '0.0"%"'), (2000, '0 "bp"'), "20%"]]
    workbook([*list(CLEAN)[:-1], "Vol (%)"], *rows)
    assert_within(jr.price_book("book.xlsx")["price"], 13.5807, 1e-6)
    for suffix in ("csv", "xlsx", "parquet"):
        command("price", "book.xlsx", "-o", f"out.{suffix}")
        assert_within(jr.price_book(f"out.{suffix}", replace_results=True)["price"], 13.5807, 1e-6)


@pytest.mark.parametrize(
    ("field", "cells", "divisor", "code"),
    [("rate", [4.5, 0.5, 1, -0.5], 100, 1), ("rate", [0.5], 100, 0), ("expiry", [30, 90, 180, 365], 365, 1)],
)
def test_the_advice_on_a_column_in_the_wrong_unit_leads_to_the_price(priced, field, cells, divisor, code):
    first, result, message = priced(book(field, field, *cells))
    assert (first, result["price"].count()) == (code, 0 if code else len(cells))
    _, result, message = priced(book(field, field, *cells), *advice(message))
    assert_within(result["price"].cast(float), price(**{field: [cell / divisor for cell in cells]}), 1e-10)
    assert "Warning" not in message


def test_a_vol_divided_by_100_twice_is_doubted(priced):
    message = priced(book("vol", "Vol (%)", 0.2))[2]
    assert float(priced(book("vol", "Vol (%)", 0.2), *advice(message))[1]["price"][0]) == pytest.approx(price())


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("(200)", -200),
        ("200-", -200),
        ("$(1,500.00)", -1500),
        ("($1,500)", -1500),
        ("−5", -5),
        ("1k", None),
        ("-", None),
    ],
)
def test_numbers_are_read_as_accountants_write_them(cell, value):
    assert numbers.numbers(pl.Series([cell]), Spelling(decimal=".")).values[0] == value


DAYS = (datetime.date(2028, 3, 17) - datetime.date(2027, 1, 4)).days
DATES = [
    "17MAR2028",
    "Fri Mar 17 2028",
    "March 17th, 2028",
    "17-Mar-28",
    "2028/3/17",
    "46829",
    "20280317",
    46829,
    20280317,
]
TENORS = {"6M": 0.5, "18m": 1.5, "1Y6M": 1.5, "1.5y": 1.5, "2 years": 2, "90d": 90 / 365, "2W": 14 / 365, "ON": 1 / 365}
CLOCKS = ["2028-03-17T18:00", "17 Mar 2028 6:00 PM", "17MAR2028:18:00:00", "Fri Mar 17 18:00:00 2028", "46829.75"]


@pytest.mark.parametrize(
    ("cell", "years"),
    [
        *((date, DAYS / 365) for date in DATES),
        *((clock, (DAYS + 0.75) / 365) for clock in CLOCKS),
        *TENORS.items(),
        ("17 Sept 2028", (DAYS + 184) / 365),
        *((junk, None) for junk in ["20281317", "Mar 2028", "1h 30m", "5%", "31 Feb 2028"]),
    ],
)
def test_times_are_read_in_any_spelling(cell, years):
    read = times.times(pl.Series([cell]), Spelling.given("2027-01-04", "act/365", None, ".")).values[0]
    assert read == (years and pytest.approx(years, 1e-14))


def test_clock_times_count(priced):
    content = "kind,spot,strike,expiry,rate,vol\nshout_call,5000,5000,2027-01-04 16:00,0.04,0.2\n"
    assert float(priced(content, "--valuation-date", "2027-01-04 09:30")[1]["price"][0]) == pytest.approx(14.248, 1e-4)
    zoned = content.replace("16:00", "21:00Z")
    assert float(priced(zoned, "--valuation-date", "2027-01-04T09:30-05:00")[1]["price"][0]) == pytest.approx(
        14.248, 1e-4
    )


SHOUT = "kind,spot,strike,expiry,rate,vol,dividends\nshout_call,100,100,1,0.05,0.2,acme\n"


@pytest.mark.parametrize("rows", ["acme,20270702,5", "acme,46570,5", "acme,2027-07-02,2\nacme,2027-07-02,3"])
def test_a_dividend_is_never_lost_to_its_date(priced, rows):
    Path("dividends.csv").write_text(f"name,ex_date,cash\n{rows}\n")
    result = priced(SHOUT, "--dividends", "dividends.csv", *TODAY)[1]
    assert float(result["price"][0]) == pytest.approx(10.2604, abs=1e-4)
    code, _, message = priced(SHOUT, "--dividends", "dividends.csv")
    assert (code, "--valuation-date" in message) == (2, True)


def test_a_curve_of_discount_factors_is_doubted_until_it_is_declared(priced):
    content, flags = book("rate", "rate", "eur"), ["--curves", "curves.csv"]
    expected = pytest.approx(price(rate=jr.Curve.from_discount_factors([0, 1, 3], [1, 0.9704, 0.9139])), 1e-9)
    Path("curves.csv").write_text("name,time,value\neur,0,1\neur,1,0.9704\neur,3,0.9139\n")
    assert float(priced(content, *flags, *advice(priced(content, *flags)[2]))[1]["price"][0]) == expected
    Path("curves.csv").write_text("name,Tenor (days),Discount factor\neur,0,1\neur,365,0.9704\neur,1095,0.9139\n")
    assert float(priced(content, *flags)[1]["price"][0]) == expected
    assert "holds discount factors" in priced(book("vol", "vol", "eur"), *flags)[1]["message"][0]


def test_advice_on_a_side_file_names_that_files_flags():
    frame, schedules = pl.DataFrame(CLEAN | {"schedule": "yearly"}), pl.DataFrame({"name": ["yearly"], "when": [1]})
    with pytest.raises(jr.PricingError, match=r'columns={"schedules\.time": "HEADER"}'):
        jr.price_book(frame, schedules=schedules)
    assert jr.price_book(frame, schedules=schedules, columns={"schedules.time": "when"})["status"][0] == "ok"
