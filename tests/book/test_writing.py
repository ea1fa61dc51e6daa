import datetime
import decimal
import errno
import os
from pathlib import Path

import openpyxl
import polars as pl
import pyarrow
import pytest
from pyarrow import parquet
from truth import price

from jaxreset._book.results import drafts, formats
from jaxreset._cli import terminal

BOOK = "id,note,kind,spot,strike,expiry,rate,vol\n007,=1+1,reset_put,100,100,5,-0.01,0.2\n"


@pytest.mark.parametrize("suffix", ["csv", "tsv", "parquet", "xlsx"])
def test_a_result_keeps_every_column_and_can_be_priced_again(priced, command, suffix):
    first = priced(BOOK)[1]
    assert priced(BOOK, "-o", f"out.{suffix}")[0] == command("price", f"out.{suffix}", "-o", "again.csv")[0] == 0
    again = pl.read_csv("again.csv", infer_schema=False)
    assert again.columns[: first.width] == first.columns
    assert again["id"][0] == "007"
    assert float(again["jr_price"][0]) == float(first["price"][0]) == pytest.approx(float(again["price"][0]), 1e-15)


def test_text_never_becomes_a_formula(priced):
    assert priced(BOOK)[1].select("note", "rate").row(0) == ("'=1+1", "-0.01")
    priced(BOOK, "-o", "out.xlsx")
    cell = openpyxl.load_workbook("out.xlsx").active["B2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_the_terminal_shows_markup_and_control_codes_as_text(capsys):
    terminal.show_table([pl.DataFrame({"note": ["[red]x[/]", "\x1b[2J"]})], [])
    assert capsys.readouterr().out.split() == ["note", "[red]x[/]", r"\x1b[2J"]


def test_an_earlier_file_survives_a_bad_book_and_a_full_disk(priced, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("out.csv").write_text("earlier")
    assert priced("no,book\n", "-o", "out.csv")[0] == 2
    monkeypatch.setattr(os, "fsync", full)
    code, _, message = priced(BOOK, "-o", "out.csv")
    assert (code, "No space left" in message) == (2, True)
    assert (Path("out.csv").read_text(), sorted(os.listdir())) == ("earlier", ["book.csv", "out.csv"])


def test_a_result_too_long_for_xlsx_is_refused_before_pricing(priced, monkeypatch):
    monkeypatch.setattr(formats, "XLSX_ROWS", 0)
    monkeypatch.setattr("jaxreset._book.results.book.Book.results", lambda *_: pytest.fail("it was priced"))
    assert "write CSV or Parquet" in priced(BOOK, "-o", "out.xlsx")[2]


ROW = ["reset_put", 100, 100, 5, 0.06, 0.2]
HEADER = "kind,spot,strike,expiry,rate,vol"


@pytest.mark.parametrize(
    ("sheets", "words"),
    [
        ({"book": [HEADER, ROW], "notes": [["my only copy"]]}, "several sheets"),
        ({"book": [HEADER, [*ROW, "=B2*2"]]}, "formulas"),
        ({"book": [["Monday"], HEADER, ROW]}, "a title"),
    ],
)
def test_results_never_replace_a_workbook_that_holds_more(command, workbook, sheets, words):
    before = Path(workbook(**sheets)).read_bytes()
    code, _, message = command("price", "book.xlsx", "-o", "book.xlsx")
    assert (code, words in message, Path("book.xlsx").read_bytes()) == (2, True, before)


def test_results_replace_their_own_book_only_if_nothing_is_lost(priced):
    assert priced(BOOK, "-o", "book.csv")[0] == 0
    long = BOOK + BOOK.splitlines(True)[1] * 500 + "Total\n"
    assert (priced(long, "-o", "book.csv")[0], Path("book.csv").read_text()) == (2, long)


def test_results_never_replace_a_read_only_file_or_a_side_file(priced):
    Path("curves.csv").write_text("name,time,value\neur,1,0.03\n")
    assert "side files" in priced(BOOK, "--curves", "curves.csv", "-o", "curves.csv")[2]
    Path("curves.csv").chmod(0o444)
    assert "read-only" in priced(BOOK, "-o", "curves.csv")[2]
    assert Path("curves.csv").read_text().startswith("name,")


def test_the_next_run_clears_a_killed_runs_draft_but_not_a_live_ones(priced):
    Path(".other.csv.0123abcd.jaxreset.tmp").touch()
    Path(".mine.tmp").touch()
    with drafts.replacing(Path("live.csv"), sweep=False):
        priced(BOOK, "-o", "out.csv")
    assert sorted(os.listdir()) == [".mine.tmp", "book.csv", "live.csv", "out.csv"]


def test_a_workbooks_cells_keep_their_types(command, workbook):
    moment, day = datetime.datetime(2028, 3, 17, 16), datetime.datetime(2026, 1, 5)
    row = [*ROW[:3], (moment, "yyyy-mm-dd hh:mm"), (0.06, "0.0%"), 0.2, day, 1.234, True, "007"]
    workbook(HEADER + ",traded,fx,live,id", row)
    for suffix in ("xlsx", "parquet"):
        assert command("price", "book.xlsx", "-o", f"out.{suffix}", "--valuation-date", "2027-01-04")[0] == 0
    cells = openpyxl.load_workbook("out.xlsx").active[2]
    assert [cell.value for cell in cells[3:10]] == [moment, 0.06, 0.2, day, 1.234, True, "007"]
    assert cells[4].number_format == "0.0%"
    assert pl.read_parquet("out.parquet").row(0)[3:10] == (moment, 0.06, 0.2, day.date(), 1.234, True, "007")


def test_parquet_columns_keep_their_types(command):
    moment, amount = datetime.datetime(2027, 1, 4, 9, 30), decimal.Decimal("12.50")
    extra = {
        "wide": pyarrow.array([amount], pyarrow.decimal256(60, 2)),
        "fee paid": pyarrow.array([amount], pyarrow.decimal128(9, 2)),
        "india": pyarrow.array([moment], pyarrow.timestamp("us", "+05:30")),
        "booked": pyarrow.array([moment], pyarrow.timestamp("ms")),
    }
    book = pyarrow.table({name: [cell] for name, cell in zip(HEADER.split(","), ROW, strict=True)} | extra)
    parquet.write_table(book, "book.parquet")
    assert [command("price", "book.parquet", "-o", f"out.{suffix}")[0] for suffix in ("parquet", "xlsx")] == [0, 0]
    assert parquet.read_table("out.parquet", columns=book.column_names).equals(book)
    cells = openpyxl.load_workbook("out.xlsx").active[2]
    assert (cells[7].value, cells[7].number_format, cells[9].value) == (12.5, "0.00", moment)


def test_an_earlier_runs_results_are_named_and_can_be_replaced(priced):
    earlier = priced(BOOK, "--greeks")[1].with_columns(vol=pl.lit("0.3")).write_csv()
    assert "--replace-results" in priced(earlier)[2]
    result = priced(earlier, "--replace-results")[1]
    assert result.columns == priced(BOOK)[1].columns
    assert float(result["price"][0]) == pytest.approx(price(rate=-0.01, dividend_yield=0, vol=0.3))


def test_totals_add_like_to_like(priced):
    rows = ["SPX,USD,Buy,10", "SPX,usd,Sell,4", "SPX,USD,S,-1", "NDX,USD,long,2", "N225,JPY,Buy,3", "N225,JPY,Buy,-3"]
    book = f"Underlying,Ccy,Buy/Sell,Qty,{HEADER}\n" + "".join(f"{row},reset_put,100,100,5,0.06,0.2\n" for row in rows)
    code, result, message = priced(book, "--greeks")
    one, delta, said = price(dividend_yield=0), float(result["delta"][0]), " ".join(message.split())
    assert (code, result["status"][5]) == (1, "invalid_input")
    for label, quantity in (("USD, SPX", 5), ("USD, NDX", 2), ("JPY, N225", 3)):
        assert f"{label} value {quantity * one:,.6f} delta {quantity * delta:,.6f}" in said
    assert said.endswith(f"USD, all underlyings value {7 * one:,.6f}")
