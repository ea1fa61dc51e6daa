"""Workbooks, folders and streams as other programs leave them."""

import datetime
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter
from truth import price

import jaxreset as jr

PUT = {"kind": "reset_put", "spot": 100, "strike": 100, "expiry": 5, "rate": 0.06, "dividend_yield": 0.03, "vol": 0.2}


def test_a_workbook_of_1904_counts_its_bare_serials_from_1904_and_its_results_keep_the_dates(command):
    serial = (datetime.date(2032, 1, 3) - datetime.date(1904, 1, 1)).days
    with xlsxwriter.Workbook("book.xlsx", {"date_1904": True}) as file:
        sheet = file.add_worksheet()
        sheet.write_row(0, 0, [*PUT, "id"])
        for line, (expiry, code) in enumerate([(serial, "yyyy-mm-dd"), (serial, 0), (serial, 31), (5, 0)], 1):
            sheet.write_row(line, 0, [*PUT.values(), serial])
            sheet.write(line, 3, expiry, file.add_format({"num_format": code}))
    command("price", "book.xlsx", "--valuation-date", "2027-01-04", "-o", "out.xlsx")
    for name in ("book.xlsx", "out.xlsx"):
        found = jr.price_book(name, valuation_date="2027-01-04", replace_results=True)
        assert found.select("price", "id").rows() == [(pytest.approx(price()), serial)] * 4


def test_a_strict_workbook_is_read(workbook):
    with zipfile.ZipFile(workbook(list(PUT), PUT.values())) as usual, zipfile.ZipFile("strict.xlsx", "w") as strict:
        for name in usual.namelist():
            text = usual.read(name).decode()
            for part in ("spreadsheetml", "officeDocument"):
                text = text.replace(f"schemas.openxmlformats.org/{part}/2006", f"purl.oclc.org/ooxml/{part}")
            strict.writestr(name, text)
    assert jr.price_book("strict.xlsx")["price"][0] == pytest.approx(price())


def test_a_return_in_a_workbooks_cell_is_a_line_break(workbook):
    found = jr.price_book(workbook([*(name.replace("_", "\r\n") for name in PUT), "id"], [*PUT.values(), "a\r\nb"]))
    assert found.select("price", "id").row(0) == (pytest.approx(price()), "a\r\nb")


@pytest.mark.parametrize(
    ("log", "folder", "said"),
    [
        ("_delta_log/00000.json", "table", "Delta Lake"),
        ("_delta_log/00000.json", "table/data/desk=a", "Delta Lake"),
        ("metadata/v2.metadata.json", "table/data", "Iceberg"),
        (".hoodie/hoodie.properties", "table", "Hudi"),
        ("_spark_metadata/0", "table", "Spark stream"),
    ],
)
def test_a_folder_that_keeps_superseded_parts_is_refused(log, folder, said):
    pl.DataFrame(PUT).write_parquet("table/data/desk=a/part-0.parquet", mkdir=True)
    assert len(jr.price_book(folder)) == 1
    Path("table", log).parent.mkdir()
    Path("table", log).write_text("{}")
    with pytest.raises(jr.PricingError, match=said):
        jr.price_book(folder)


def test_a_stream_that_lacks_a_character_gets_its_escape():
    pl.DataFrame(PUT).rename({"vol": "Vol (σ)"}).write_csv("book.csv")
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    out = subprocess.check_output([sys.executable, "-m", "jaxreset", "check", "book.csv"], env=environment)
    assert rb"vol from 'Vol (\u03c3)'" in out
