"""One book, written in random mixes of layout, unit, spelling, encoding and format."""

import csv
import datetime
import gzip
import io
import random
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from truth import assert_within, price

TODAY = datetime.date(2027, 1, 4)
BOOK = {
    "id": ["007", "Société", "Госе, Ltd", "d"],
    "kind": ["reset_put", "reset_call", "shout_call", "shout_put"],
    "spot": [1250.5, 135.25, 98.75, 4500.0],
    "strike": [1200.0, 100.0, 100.0, 4500.0],
    "expiry": [2.0, 1.0, 3.0, 5.0],
    "rate": [0.06, 0.0325, 0.045, -0.005],
    "dividend_yield": [0.03, 0.04, 0.0, 0.02],
    "vol": [0.2, 0.25, 0.315, 0.4],
}
NAMES = {"spot": "Spot Price", "strike": "K", "expiry": "Maturity", "dividend_yield": "Div Yield", "vol": "Volatility"}
RATIOS = [("%", 100), ("bp", 10_000)]
UNITS = {"expiry": [("days", 365), ("months", 12)], "rate": RATIOS, "dividend_yield": RATIOS, "vol": RATIOS}
DATES = ["%Y-%m-%d", "%d%b%Y", "%a %b %d %Y", "%Y%m%d", "%d %B %Y", "%d/%m/%Y"]


def column(draw, name, is_typed, commas):
    """A header, the cell for a row of units, and the cells."""

    def spelled(number, suffix=""):
        text = f"{number:,.2f}" if name == "spot" and draw.random() < 0.5 else f"{number:.10g}"
        return text.translate(str.maketrans(",.", ".,") if commas else {}) + suffix

    header, values = draw.choice([name, name.upper(), NAMES.get(name, name)]), BOOK[name]
    if name in ("id", "kind"):
        return header, "", values
    style = draw.choice(["plain", "header", "row", "suffix", "both", "date"]) if name in UNITS else "plain"
    unit, per = draw.choice(UNITS.get(name, [("", 1)]))
    if style == "date" and name == "expiry":
        dates = [TODAY + datetime.timedelta(365 * years) for years in values]
        return header, "", dates if is_typed else [date.strftime(draw.choice(DATES)) for date in dates]
    per = 1 if style in ("plain", "date") else per
    suffix = f" {unit}" * (style in ("suffix", "both"))
    cells = [round(value * per, 10) if is_typed and not suffix else spelled(value * per, suffix) for value in values]
    return f"{header} ({unit})" if style in ("header", "both") else header, unit * (style == "row"), cells


def write(draw, workbook):
    """The file's name, and its number of filled lines."""
    form = draw.choice(["csv", "csv", "gz", "xlsx"])
    commas = form != "xlsx" and draw.random() < 0.3
    names = draw.sample(list(BOOK), len(BOOK))
    header, units, cells = zip(*(column(draw, name, form == "xlsx", commas) for name in names), strict=True)
    top = [header, units] if any(units) else [header]
    rows = [["Desk 4, Monday"], []] * draw.randint(0, 1) + top
    for number, row in enumerate(zip(*cells, strict=True)):
        rows += draw.choice([[], [], [], [[]], [["Total"]], [["Next desk"], *top]]) * bool(number) + [row]
    rows += [["Grand total", "", 4]] * draw.randint(0, 1)
    filled = sum(map(bool, rows))
    if draw.random() < 0.3:
        rows = [["", *row] for row in rows]
    if form == "xlsx":
        return workbook(*map(list, rows)), filled
    quoting, ending = draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), draw.choice(["\n", "\r\n", "\r"])
    csv.writer(text := io.StringIO(), delimiter=draw.choice(",;\t|"), quoting=quoting, lineterminator=ending).writerows(
        rows
    )
    content = text.getvalue().encode(draw.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252", "cp1251"]), "replace")
    Path("book.txt").write_bytes(gzip.compress(content) if form == "gz" else content)
    return "book.txt", filled


@pytest.mark.parametrize("seed", range(120))
def test_any_mix_gives_the_clean_prices_and_its_lines_add_up(command, workbook, seed):
    name, filled = write(random.Random(seed), workbook)
    words = ["price", name, "--valuation-date", TODAY]
    code, out, message = command(*words)
    if code == 2:  # the one thing that these files may leave open
        assert "--date-order" in message
        code, out, message = command(*words, "--date-order", "dmy")
    fields = {name: np.array(values) for name, values in BOOK.items() if name != "id"}
    result = pl.read_csv(out.encode(), infer_schema=False)
    assert code == 0
    assert_within(result["price"].cast(float), price(**fields), 1e-9)
    named = re.findall(r"lines? ([\d, ]+): a (?:title|total|further header|row of units)", message)
    assert 1 + len(result) + sum(len(lines.split(",")) for lines in named) == filled
    assert "--encoding" in message or result.select("^(?i)id$").to_series()[1] in ("Société", "Soci?t?")
