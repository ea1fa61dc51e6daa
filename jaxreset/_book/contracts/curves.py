"""Reading a file of curves: long, with a row for each name and time, or wide in either direction."""

import contextlib
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from jaxreset._book import advice
from jaxreset._book.columns import compounding, units
from jaxreset._book.columns.compounding import Compounding
from jaxreset._book.columns.matching import Matcher
from jaxreset._book.columns.rate_files import CURVES
from jaxreset._book.columns.table import Table
from jaxreset._book.contracts import strict
from jaxreset._book.files import pages
from jaxreset._book.files.layout import HEADER_WITHIN
from jaxreset._book.files.opening import CellTable
from jaxreset._book.files.source import Chunk
from jaxreset._book.notices import Notice, Weight
from jaxreset._book.published import measures, panels, series
from jaxreset._book.published.axes import TENORS
from jaxreset._book.published.catalogue import Entry
from jaxreset._book.published.curves import Quoted
from jaxreset._book.settings import Reading
from jaxreset._types.status import PricingError

_VALUE = CURVES.flag("value")
_COMPOUNDINGS = ", ".join(known.name.lower() for known in Compounding)
_LEAST_TITLED = 0.0025  # the least that a curve may peak at, if only its title gives its unit
_RATES = re.compile(r"rate|yield", re.IGNORECASE)
_FACTORS = re.compile(r"discount[ _-]?factor|(?<![a-z])dfs?(?![a-z])", re.IGNORECASE)


class Flag(NamedTuple):
    """What the user says of the values. Scale and compounding are apart, and the file may state the other."""

    scale: units.Unit | None = None
    compounding: Compounding | None = None

    @classmethod
    def of(cls, reading: Reading) -> "Flag":
        if (words := reading.units.get(_VALUE)) is None:
            return cls()
        with contextlib.suppress(units.UnknownUnitError):
            if any(flag := cls(units.interpret(str(words), "curve"), compounding.mentioned(str(words)))):
                return flag
        raise PricingError(
            f"{words!r} is no unit of value: pass {advice.unit(_VALUE)} with one of"
            f" {', '.join(units.choices('curve'))}; with one of {_COMPOUNDINGS}; or with both, as in '% annual'"
        )

    def scale_alone(self, reading: Reading) -> Reading:
        others = {name: unit for name, unit in reading.units.items() if name != _VALUE}
        return replace(reading, units=others | ({_VALUE: self.scale.name} if self.scale else {}))


def wide_document(file: Any, reading: Reading) -> pages.Document | None:
    """The file, unless it is long: with columns of names and of times, or with flags that are for such columns."""
    own = reading.of("curves")
    if own.constants or own.columns.keys() - {"time"} or own.units.keys() - {"time", "value"}:
        return None
    try:
        document, matcher = pages.read(file, own, "curves"), Matcher(CURVES, own)
    except PricingError:  # a long file is read with more forbearance, and any true fault comes again
        return None
    top = (cells for page in document.pages for _, cells in page.records[:HEADER_WITHIN])
    return None if any(_heads_long_file(cells, matcher) for cells in top) else document


def _heads_long_file(cells: list[str], matcher: Matcher) -> bool:
    """Rates under a header of their own wording, such as "annually compounded rate", are read as a wide file's are."""
    fields = matcher.fields(cells).keys()
    is_worded = not fields & {"value", "discount_factor"} and any(map(_RATES.search, cells))
    return {"name", "time"} <= fields and not is_worded and sum(map(bool, map(TENORS.in_header, cells))) < 2


def wide(document: pages.Document, reading: Reading, flag: Flag) -> Iterator[Quoted]:
    stems = " ".join(path.stem for path in document.paths[:1])
    footnotes = {page.name: _footnotes(page) for page in document.pages}
    for found in series.read(document, TENORS, reading.of("curves")):
        header = f"{found.words} {' '.join(found.context)}"
        are_factors = flag.scale == units.FACTOR or bool(_FACTORS.search(f"{header} {found.sheet}"))
        alone = next(filter(None, map(compounding.stated_alone, (*found.context, *found.header[1:]))), None)
        stated = flag.compounding or alone or compounding.stated(header) or compounding.stated_in_prose(found.titles)
        own = flag.scale.per if flag.scale and not are_factors else measures.size_in(header)
        scale, remarks = (own or 1, []) if own or are_factors else _by_title(found)
        times, values = np.unique([found.starts, found.values(scale)], axis=1)
        times, values = times[times >= 0], values[times >= 0]
        around = f"{found.titles} {found.key_header} {found.sheet} {stems} {footnotes.get(found.sheet, '')}"
        yield Quoted(found.entry(), times, values, are_factors, header, around, stated, bool(flag.scale), remarks)


def _footnotes(page: pages.Page) -> str:
    lines = itertools.takewhile(lambda line: not any(map(pages.is_number, line.cells)), reversed(page.records))
    return " ".join(map(panels.text, lines))


def _by_title(found: series.Series) -> tuple[float, list[Notice]]:
    """The scale of the bare numbers. A title's unit may be that of something else, so it must lead to likely rates."""
    size, bare = measures.size_in(found.titles) or 1, found.numbers[np.isnan(found.sizes)]
    if size == 1 or not bare.any():
        return 1, []
    if abs(bare).max() / size >= _LEAST_TITLED:
        return size, [Notice(f"was divided by {size:,g}, as its title says", Weight.NOTE)]
    choices = " or ".join(advice.unit(_VALUE, unit) for unit in ("decimal", "bp" if size == 1e4 else "%"))
    return 1, [Notice(f"was read as decimals, although its title gives a unit. Pass {choices}")]


def long(table: Table, chunks: Sequence[Chunk], flag: Flag) -> Iterator[Quoted]:
    below, chunks = _row_of_units(table, chunks)
    titles = table.source.titles if isinstance(table.source, CellTable) else []
    header, around = f"{table.header('value')} {below}", " ".join([*titles, *(p.stem for p in table.source.paths[:1])])
    in_the_file = compounding.stated(header) or compounding.mentioned(below) or compounding.stated_in_prose(around)
    for name, rows in strict.by_name(table, chunks, ("value", "discount_factor")):
        rows = rows.unique(maintain_order=True)
        column = next((column for column in ("value", "discount_factor") if not rows[column].has_nulls()), None)
        if column is None:
            raise PricingError(f"each row of {name!r} needs a value, or else each a discount_factor")
        are_factors = column == "discount_factor" or table.unit("value") == units.FACTOR
        stated = flag.compounding or _in_its_column(name, rows) or in_the_file
        times, values = rows["time"].to_numpy(), rows[column].to_numpy()
        yield Quoted(Entry([name], [name]), times, values, are_factors, header, around, stated, bool(flag.scale))


def _row_of_units(table: Table, chunks: Sequence[Chunk]) -> tuple[str, Sequence[Chunk]]:
    """What it says of the values, and the other rows. One that states no scale was not known for what it is."""
    if any(table.source.units):
        return table.source.units[table.places["value"]] if "value" in table.places else "", chunks
    top, rest = chunks[0].cut(0, 1), chunks[0].cut(1, len(chunks[0].frame))
    if table.has("value") and len(top.frame) and not table.cells(top, "name")[0]:
        said = str(table.cells(top, "value")[0])
        if compounding.stated_alone(said) or not said.strip(" -"):
            return said, [rest, *chunks[1:]]
    return "", chunks


def _in_its_column(name: str, rows: pl.DataFrame) -> Compounding | None:
    texts = set(rows["compounding"]) - {""} if "compounding" in rows.columns else set()
    found = {compounding.mentioned(text) for text in texts}
    if None in found or len(found) > 1:
        listed = " and ".join(map(repr, sorted(texts)))
        raise PricingError(f"the compounding of {name!r} is {listed}: give all its rows one of {_COMPOUNDINGS}")
    return next(iter(found), None)
