"""A file of the user's own scenarios: the fund's return in each month of each path."""

import os
import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxreset._book import advice
from jaxreset._book.cells import numbers, words
from jaxreset._book.columns import units
from jaxreset._book.files import pages
from jaxreset._book.files.pages import Page, is_number
from jaxreset._book.files.typed import is_pandas
from jaxreset._book.notices import Notice, Weight
from jaxreset._book.settings import Reading
from jaxreset._projection import paths
from jaxreset._types.status import PricingError

ANY = ""  # as the name of the returns that serve every fund
_MOST_CELLS = 12_500_000  # which holds 10,000 paths of 100 years
_FUND = re.compile(r"(fund|underlying|asset(class)?)(name)?|name")
_LONG = re.compile(r"(month|period|step|time|t)(no|number)?")
_FLAG = "returns.rates"
_SHAPE = "give a row for each path, and a column for each month"


class _Layout(NamedTuple):
    first_row: int  # of the returns
    first_column: int
    fund: int | None = None  # the column that names it


def _unit(reading: Reading) -> units.Unit:
    for name in {*reading.columns, *reading.constants, *reading.units.keys() - {"rates"}}:
        raise PricingError(f"{name!r} is not a field that can be given so: the one choice is {advice.unit(_FLAG)}")
    try:
        return units.interpret(str(reading.units.get("rates", "")), "move", flagged=True) or units.base("move")
    except units.UnknownUnitError:
        choices = ", ".join(units.choices("move"))
        raise PricingError(f"{reading.units['rates']!r} is no unit of returns: use one of {choices}") from None


def _is_header(cells: list[str]) -> bool:
    """Its first cell may be a path's name, so the others decide: words, or whole numbers that rise as months do."""
    later = list(filter(None, cells[1:]))
    if not any(map(is_number, later)):
        return not is_number(cells[0]) or bool(later)
    counts = [int(cell) for cell in later if cell.isdecimal()]
    return counts == sorted(set(counts)) and len(counts) == sum(map(is_number, later)) > 1


def _labels_paths(cells: list[str]) -> bool:
    """Names do, and so do whole numbers that are not all alike."""
    return not any(map(is_number, cells)) or (all(map(str.isdecimal, cells)) and len(set(cells)) > 1)


def _layout(page: Page) -> _Layout:
    top = page.records[0].cells
    if not _is_header(top):
        return _Layout(0, int(_labels_paths([cells[0] for _, cells in page.records])))
    keys, fund, place = list(map(words.squash, top)), None, 0
    if any(map(_LONG.fullmatch, keys)):
        raise PricingError(f"it has a row for each month: {_SHAPE}")
    while place < len(top) and (not re.search(r"\d", top[place]) or keys[place] == "unnamed0"):
        if _FUND.fullmatch(keys[place]):
            fund = place
        elif not _labels_paths(["".join(cells[place : place + 1]) for _, cells in page.records[1:]]):
            break
        place += 1
    for header in (header for header in top[place:] if header and not re.search(r"\d", header)):
        raise PricingError(f"column {header!r} is neither a month nor a label of the paths: remove it")
    return _Layout(1, place, fund)


def _measured(page: Page, layout: _Layout, reading: Reading) -> NDArray[np.float64]:
    records, labels, unit = page.records[layout.first_row :], layout.first_column, _unit(reading)
    lengths = [max((n + 1 for n, cell in enumerate(cells) if cell), default=0) for _, cells in records]
    if not records or (months := max(lengths) - labels) < 1:
        raise PricingError(f"it has no returns: {_SHAPE}")
    text = pl.Series("returns", [x for _, cells in records for x in (cells + [""] * months)[labels : labels + months]])
    decimal = reading.spelling.decimal or numbers.decimal_mark(text.head(100_000), page.usual_decimal)
    values, own = numbers.numbers(text, replace(reading.spelling, decimal=decimal))
    sizes = unit.per if own is None else own.replace_strict({"%": 100.0, "bp": 1e4}, default=None).fill_null(unit.per)
    found = (values / sizes).to_numpy().reshape(-1, months)
    for row, month in np.argwhere(np.isnan(found))[:1]:
        cell = text[int(row * months + month)]
        where = f"{page.row_word} {records[row].line}, column {labels + month + 1}"
        raise PricingError(f"{where} {f'has {cell!r}' if cell else 'is blank'}: give a return for every month")
    return found - (unit == units.MULTIPLE)


def _from_page(page: Page, reading: Reading, is_file: bool) -> tuple[dict[str, Any], list[Notice]]:
    found, notices = _measured(page, layout := _layout(page), reading), []
    # Many files start with a column for today. A frame's columns count from 0 whatever they hold.
    is_month_zero = is_file and layout.first_row and re.fullmatch(r"\D*0", page.records[0].cells[layout.first_column])
    if (is_month_zero or _unit(reading) == units.MULTIPLE) and not found[:, 0].any():
        found, notices = (
            found[:, 1:],
            [Notice("the first column of returns has no move, and was taken as today", Weight.NOTE)],
        )
    funds = [ANY if layout.fund is None else cells[layout.fund] for _, cells in page.records[layout.first_row :]]
    if len(set((names := words.names(pl.Series(funds))).unique_counts())) > 1:
        raise PricingError("its funds have different numbers of paths: give each the same paths, in the same order")
    try:
        own = {name: found[(names == name).to_numpy()] for name in names.unique(maintain_order=True)}
        return {name: paths.logarithms(returns) for name, returns in own.items()}, notices
    except PricingError as error:
        others = " or ".join(advice.unit(_FLAG, unit) for unit in ("%", "factor"))
        raise PricingError(f"{error}. For another unit, pass {others}") from None


def read(given: Any, reading: Reading) -> tuple[dict[str, NDArray[np.float64]], pages.Document]:
    """Their logarithms, by the name of the fund."""
    is_file = isinstance(given, str | os.PathLike)
    if is_file or isinstance(given, pl.DataFrame | pl.LazyFrame) or is_pandas(given):
        document = pages.read(given, reading := reading.of("returns"), "returns", _MOST_CELLS)
        if len(filled := [page for page in document.pages if page.records]) != 1:
            several = f"it has several sheets: choose one with {advice.sheet('returns')}"
            raise PricingError(several if filled else "it is empty")
        found, notices = _from_page(filled[0], reading, is_file)
    else:
        document, found, notices = pages.Document([], [], []), {ANY: paths.logarithms(given)}, []
    doubts = [Notice(text) for text in dict.fromkeys(map(paths.doubt, found.values())) if text]
    return found, document._replace(notices=[*document.notices, *notices, *doubts])
