"""A file of the user's own scenarios: the fund's return in each month of each path."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxreset._book import advice
from jaxreset._book.cells import numbers, words
from jaxreset._book.columns import units
from jaxreset._book.files import pages
from jaxreset._book.files.pages import Page, is_number
from jaxreset._book.settings import Reading
from jaxreset._projection.paths import logarithms
from jaxreset._types.status import PricingError

ANY = ""  # as the name of the returns that serve every fund
_MOST_CELLS = 12_500_000  # which holds 10,000 paths of 100 years
_PATH = re.compile(r"((path|scen(ario)?|trial|sim(ulation)?|run)s?(id|no|number|name)?|id|index|unnamed0)?")
_FUND = re.compile(r"(fund|underlying|asset(class)?)?(name)?")
_LONG = re.compile(r"(month|period|step|time|t)(no|number)?")
_FLAG = "returns.rates"


def _counts_up(cells: list[str], firsts: tuple[int, ...] = (0, 1)) -> bool:
    return len(cells) > 1 and any(cells == [str(first + n) for n in range(len(cells))] for first in firsts)


def _layout(page: Page) -> tuple[int, int, int | None]:
    """How many rows of headers and columns of labels come before the returns, and the column that names the fund."""
    top = page.records[0].cells
    if all(is_number(cell) or not cell for cell in top) and top[0] and not _counts_up(top[1:], (0, 1, 2)):
        return 0, int(_counts_up([cells[0] for _, cells in page.records])), None
    keys, labels, fund = list(map(words.squash, top)), 0, None
    while labels < len(keys) and (_PATH.fullmatch(keys[labels]) or _FUND.fullmatch(keys[labels])):
        fund, labels = labels if keys[labels] and _FUND.fullmatch(keys[labels]) else fund, labels + 1
    if any(map(_LONG.fullmatch, keys)):
        raise PricingError("it has a row for each month: give a row for each path, and a column for each month")
    return 1, labels, fund


def _unit(reading: Reading) -> units.Unit:
    for name in {*reading.columns, *reading.constants, *reading.units.keys() - {"rates"}}:
        raise PricingError(f"{name!r} is not a field that can be given so: the one choice is {advice.unit(_FLAG)}")
    try:
        return units.interpret(str(reading.units.get("rates", "")), "move", flagged=True) or units.base("move")
    except units.UnknownUnitError:
        choices = ", ".join(units.choices("move"))
        raise PricingError(f"{reading.units['rates']!r} is no unit of returns: use one of {choices}") from None


def _measured(page: Page, first_row: int, labels: int, reading: Reading) -> NDArray[np.float64]:
    records, unit = page.records[first_row:], _unit(reading)
    lengths = [max((n + 1 for n, cell in enumerate(cells) if cell), default=0) for _, cells in records]
    if not records or (months := max(lengths) - labels) < 1:
        raise PricingError("it has no returns: give a row for each path, and a column for each month")
    text = pl.Series("returns", [x for _, cells in records for x in (cells + [""] * months)[labels : labels + months]])
    decimal = reading.spelling.decimal or numbers.decimal_mark(text.head(100_000), page.usual_decimal)
    values, own = numbers.numbers(text, replace(reading.spelling, decimal=decimal))
    sizes = unit.per if own is None else own.replace_strict({"%": 100.0, "bp": 1e4}, default=None).fill_null(unit.per)
    found = (values / sizes).to_numpy().reshape(-1, months)
    for row, month in np.argwhere(np.isnan(found))[:1]:
        cell = text[int(row * months + month)]
        where = f"{page.row_word} {records[row].line}, column {labels + month + 1}"
        raise PricingError(f"{where} {f'has {cell!r}' if cell else 'is blank'}: give a return for every month")
    # Many files start with a column for today, when nothing has moved yet.
    found = found - (unit == units.MULTIPLE)
    is_labelled_today = first_row and page.records[0].cells[labels:][:1] == ["0"]
    return found[:, 1:] if (is_labelled_today or unit == units.MULTIPLE) and not found[:, 0].any() else found


def read(given: Any, reading: Reading) -> tuple[dict[str, NDArray[np.float64]], pages.Document]:
    """Their `logarithms`, by the name of the fund."""
    if isinstance(given, np.ndarray | list):
        return {ANY: logarithms(given)}, pages.Document([], [], [])
    document = pages.read(given, reading := reading.of("returns"), "returns", _MOST_CELLS)
    filled = [page for page in document.pages if page.records]
    if len(filled) != 1:
        raise PricingError(
            f"it has several sheets: choose one with {advice.sheet('returns')}" if filled else "it is empty"
        )
    first_row, labels, fund = _layout(page := filled[0])
    found = _measured(page, first_row, labels, reading)
    names = words.names(pl.Series([ANY if fund is None else cells[fund] for _, cells in page.records[first_row:]]))
    if len(set(names.unique_counts())) > 1:
        raise PricingError("its funds have different numbers of paths: give each the same paths, in the same order")
    try:
        return {
            name: logarithms(found[(names == name).to_numpy()]) for name in names.unique(maintain_order=True)
        }, document
    except PricingError as error:
        others = " or ".join(advice.unit(_FLAG, unit) for unit in ("%", "factor"))
        raise PricingError(f"{error}. For another unit, pass {others}") from None
