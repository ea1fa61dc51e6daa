import io

import polars as pl
import pytest
import xlsxwriter

from jaxreset._cli.main import run


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(capsys):
    """Run `jaxreset` in this process, and return its exit code, its output and its messages."""
    return lambda *words: (run(list(map(str, words))), *capsys.readouterr())


@pytest.fixture
def priced(command, tmp_path):
    """Price a book given as text or bytes, and return the exit code, the result as text cells, and the messages."""

    def price(content, *flags):
        (tmp_path / "book.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        code, out, err = command("price", "book.csv", *flags)
        return code, pl.read_csv(io.StringIO(out), infer_schema=False) if out else None, err

    return price


@pytest.fixture
def workbook():
    """Write book.xlsx from rows of cells. A pair is a value and its number format."""

    def write(*rows, **sheets):
        with xlsxwriter.Workbook("book.xlsx", {"default_date_format": "yyyy-mm-dd"}) as file:
            for name, own in (sheets or {"book": rows}).items():
                sheet = file.add_worksheet(name)
                for line, row in enumerate(own):
                    for place, cell in enumerate(row.split(",") if isinstance(row, str) else row):
                        value, code = cell if isinstance(cell, tuple) else (cell, None)
                        sheet.write(line, place, value, code and file.add_format({"num_format": code}))
        return "book.xlsx"

    return write
