"""What was given, and has no bearing on the prices."""

import logging
import warnings
from pathlib import Path

import polars as pl
import policies
import pytest

import jaxreset as jr
from jaxreset._book.columns.table import SAMPLE
from jaxreset._book.results.book import Book
from jaxreset._book.settings import Reading, Task

PUT = pl.DataFrame({"kind": "reset_put", "spot": 100, "strike": 100, "expiry": 5, "rate": 0.06, "vol": 0.2})
POLICY = pl.DataFrame(
    {"fund": 100, "base": 100, "age": 60, "duration": 1, "expiry": 2, "guarantee_fee": 0.01, "rate": 0.03, "vol": 0.15}
).with_columns(mortality=pl.lit("none"))
CURVE = pl.DataFrame({"name": "usd", "time": 1, "value": 0.06})


def doubts(book, **reading):
    opened = Book(book, Reading.given(**reading), Task(replace_results=True))
    return " ".join(opened.reading.voice.say(notice.text) for notice in opened.notices())


@pytest.mark.parametrize("book", [PUT.with_columns(rights=2), POLICY], ids=["options", "policies"])
def test_an_unread_column_that_looks_like_a_term_is_named(book):
    headers = ["cap", "Cap (%)", "withdrawals", "GMWB_RATE", "Dvd", "Shouts Remaining", "KnockOutLevel", "barrier2"]
    headers += ["Participation", "Roll-up rate", "Surrender charge", "Shouts used", "Borrow cost"]
    said = doubts(book.with_columns(**dict.fromkeys(headers, 1)))
    assert [header for header in headers if repr(header) not in said] == []


@pytest.mark.parametrize(
    ("header", "field"),
    [("Death Benefit Level", "death_level"), ("Protection %", "maturity_level"), ("Term After Reset", "restart_term")],
)
def test_an_unread_term_of_a_policy_is_offered_for_its_own_field(header, field):
    assert f"If it gives {field}" in doubts(POLICY.with_columns(**{header: 0.75}))


@pytest.mark.parametrize("book", [PUT, POLICY], ids=["options", "policies"])
def test_ids_notes_blank_columns_and_earlier_results_raise_no_doubt(book):
    headers = ["id", "Trade ID", "desk", "Notes on cap", "Market cap", "capital", "Cape Town", "sex", "product"]
    headers += ["price", "european", "reset_now", "dividend_rho", *["fees", "lapse_slope"] * (book is POLICY)]
    headers += ["status", "message"]
    assert doubts(book.with_columns(**dict.fromkeys(headers, 1), cap=None)) == ""


@pytest.mark.parametrize("header", ["RESETS_USED", "Resets taken", "No of resets exercised", "Last reset date"])
@pytest.mark.parametrize("book", [PUT, POLICY], ids=["options", "policies"])
def test_a_column_is_never_offered_for_a_field_of_another_meaning(book, header):
    try:
        said = doubts(book.with_columns(**{header: 1}))
    except jr.PricingError as error:
        said = str(error)
    assert repr(header) in said
    assert not any(name in said for name in ("resets_left", "resets_per_year", "rights", "last_reset_age"))


@pytest.mark.parametrize("call", [jr.price_book, jr.risk])
def test_python_warns_of_an_unread_term_and_of_an_unused_file(call):
    with pytest.warns(jr.InputWarning) as caught:
        call(PUT.with_columns(cap=130), curves=CURVE)
    assert [str(warning.message)[:24] for warning in caught] == ["column 'cap' looks like ", "no row uses the file of "]


def test_python_logs_what_the_command_says_of_a_sound_book(caplog):
    with caplog.at_level(logging.INFO, "jaxreset"), warnings.catch_warnings(action="error"):
        jr.price_book(PUT.with_columns(desk=1))
    assert caplog.messages == [
        "By default: dividend_yield 0, rights 1, strike_multiple 1, extension 0.",
        "Not read: 'desk'.",
    ]


def test_a_side_file_is_in_use_if_only_the_last_row_names_it(monkeypatch):
    monkeypatch.setattr("jaxreset._book.files.typed._STRETCH", SAMPLE)
    book = PUT[[0] * 2 * SAMPLE].cast({"rate": pl.String})
    assert "no row uses the file of curves" in doubts(book, curves=CURVE)
    assert doubts(pl.concat([book, PUT.with_columns(rate=pl.lit("USD"))]), curves=CURVE) == ""


def test_each_of_several_mortality_files_must_be_used():
    for name in ("men", "women"):
        pl.DataFrame({"age": policies.AGES, "qx": policies.makeham()}).write_csv(f"{name}.csv")
    said = doubts(POLICY.with_columns(mortality=pl.lit("men")), mortality=["men.csv", "women.csv"])
    assert ("no row uses men.csv" in said, "no row uses women.csv" in said) == (False, True)


def test_a_sheet_is_for_a_side_file_if_the_book_has_none_and_is_never_ignored(workbook):
    workbook(a=["name,time,value", "usd,1,0.01"], b=["name,time,value", "usd,1,0.06"])
    book = Book(PUT, Reading.given(curves="book.xlsx", sheet="b"), Task())
    assert book.side_files.library.curves["usd"].values == [0.06]
    assert 'sheet="b" is for no workbook' in doubts(PUT, sheet="b")


@pytest.mark.parametrize("sample", ["desk", "policies"])
def test_the_samples_raise_no_doubt(sample):
    folder = Path(jr.__file__).with_name(f"sample_{sample}")
    files = {path.stem: path for path in folder.glob("*.csv")}
    book = files.pop("book", None) or files.pop("policies")
    assert "not read" not in (said := doubts(book, valuation_date="2026-12-31", **files))
    assert "no row uses" not in said
