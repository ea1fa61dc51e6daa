"""A file of the user's own scenarios: the fund's return in each month of each path."""

import itertools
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
from jaxreset._book.files.layout import Record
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
_WHOLE = re.compile(r"\d+(\.0*)?")
_FLAG = "returns.rates"
_SHAPE = "give a row for each path, and a column for each month"


class _Layout(NamedTuple):
    header: list[str]  # which is empty if there is none
    records: list[Record]  # of the paths, all of one length
    months: list[int]  # the places of their columns
    fund: int | None = None  # and of the one that names it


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
    """Words do, and so do whole numbers that are not all alike."""
    return not any(map(is_number, cells)) or (all(map(_WHOLE.fullmatch, cells)) and len(set(cells)) > 1)


def _is_title(record: Record) -> bool:
    return sum(map(bool, record.cells)) == 1 and not any(map(is_number, record.cells))


def _layout(page: Page) -> _Layout:
    records = list(itertools.dropwhile(_is_title, page.records)) or page.records
    width = max(n + 1 for _, cells in records for n, cell in enumerate(cells) if cell)
    top, *rest = records = [Record(line, (cells + [""] * width)[:width]) for line, cells in records]
    if not _is_header(top.cells):
        return _Layout([], records, list(range(_labels_paths([cells[0] for _, cells in records]), width)))
    keys = list(map(words.squash, top.cells))
    if any(map(_LONG.fullmatch, keys)):
        raise PricingError(f"it has a row for each month: {_SHAPE}")
    months = [place for place, key in enumerate(keys) if re.search(r"\d", key) and key != "unnamed0"]
    fund = next((place for place, key in enumerate(keys) if _FUND.fullmatch(key)), None)
    for place in sorted(set(range(width)) - {*months, fund}):
        if not _labels_paths([cells[place] for _, cells in rest]):
            name = repr(top.cells[place]) if top.cells[place] else place + 1
            raise PricingError(f"column {name} is neither a month nor a label of the paths: remove it")
    return _Layout(top.cells, rest, months, fund)


def _measured(page: Page, layout: _Layout, reading: Reading) -> NDArray[np.float64]:
    (_, records, months, _), unit = layout, _unit(reading)
    if not (records and months):
        raise PricingError(f"it has no returns: {_SHAPE}")
    text = pl.Series("returns", [cells[place] for _, cells in records for place in months])
    decimal = reading.spelling.decimal or numbers.decimal_mark(text.head(100_000), page.usual_decimal)
    values, own = numbers.numbers(text, replace(reading.spelling, decimal=decimal))
    sizes = unit.per if own is None else own.replace_strict({"%": 100.0, "bp": 1e4}, default=None).fill_null(unit.per)
    found = (values / sizes).to_numpy().reshape(-1, len(months))
    for row, month in np.argwhere(np.isnan(found))[:1]:
        cell = records[row].cells[months[month]]
        where = f"{page.row_word} {records[row].line}, column {months[month] + 1}"
        raise PricingError(f"{where} {f'has {cell!r}' if cell else 'is blank'}: give a return for every month")
    return found - (unit == units.MULTIPLE)


def _from_page(page: Page, reading: Reading, is_file: bool) -> tuple[dict[str, Any], list[Notice]]:
    found, notices = _measured(page, layout := _layout(page), reading), []
    # Many files start with a column for today. A frame's columns count from 0 whatever they hold.
    is_month_zero = is_file and layout.header and re.fullmatch(r"\D*0", layout.header[layout.months[0]])
    if (is_month_zero or _unit(reading) == units.MULTIPLE) and not found[:, 0].any():
        found, notices = (
            found[:, 1:],
            [Notice("the first column of returns has no move, and was taken as today", Weight.NOTE)],
        )
    funds = [ANY if layout.fund is None else cells[layout.fund] for _, cells in layout.records]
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
