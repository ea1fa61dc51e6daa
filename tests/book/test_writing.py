import errno
import os
from pathlib import Path

import openpyxl
import polars as pl
import pytest

from jaxreset._book import writers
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
    monkeypatch.setattr(writers, "XLSX_ROWS", 0)
    monkeypatch.setattr("jaxreset._book.book.Book.results", lambda *_: pytest.fail("it was priced"))
    assert "write CSV or Parquet" in priced(BOOK, "-o", "out.xlsx")[2]
