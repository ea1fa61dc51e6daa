"""A sheet of an xlsx workbook, cell by cell: readers that give a column one type lose its stray text or its digits."""

import collections
import datetime
import itertools
import re
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from jaxreset._book import advice
from jaxreset._book.files import archive
from jaxreset._book.files.layout import Layout, Record, Sorter, Typed
from jaxreset._book.files.source import Chunk
from jaxreset._book.settings import BOOK, Reading
from jaxreset._types.status import PricingError

UNCALCULATED = "="  # as the format of a formula that has no value
_STRETCH = 1 << 17  # cells
_MERGE = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_AWAITS_CALCULATION = re.compile(rb'fullCalcOnLoad="(1|true)"')
_COUNTS_FROM_1904 = re.compile(rb'date1904="(1|true)"')
_ESCAPED = re.compile(r"_x(00[01][0-9A-Fa-f])_")  # a control character, such as the return in a cell of two lines
# The fields in which a bare number may be a date, and the least that is: counted from 1904, one in 2000 or in 1910.
_LEAST_SERIALS = {"expiry": 35_064, "first_reset": 35_064, "time": 35_064, "birth_date": 2_200, "issue_date": 2_200}


class Position(NamedTuple):
    line: int = 0  # how many lie before it
    block: int | None = None


def _typed(text: str, number_format: str) -> Typed:
    cell = Typed(text)
    cell.number_format = number_format
    return cell


def _cell(cell: Any, formula: Any, placeholders: bool) -> str:
    value = cell.value
    lacks_value = (value is None and cell.data_type != "str") or (placeholders and value == 0)
    if lacks_value and getattr(formula, "data_type", None) == "f":
        return _typed(str(getattr(formula.value, "text", formula.value)), UNCALCULATED)
    if value is None or isinstance(value, str):
        return _ESCAPED.sub(lambda code: chr(int(code[1], 16)), value) if value and "_x" in value else value or ""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return _typed(str(value), cell.number_format or "General")


def _dated_from_1904(chunk: Chunk, fields: Mapping[str, int]) -> Chunk:
    """With dates for the serials that have no date's format, since everywhere else a serial counts from 1900."""
    frame, formats = chunk.frame, chunk.formats
    assert formats is not None
    for name in fields.keys() & _LEAST_SERIALS.keys():
        column = frame.to_series(fields[name])
        serials = column.cast(pl.Float64, strict=False)
        is_serial = serials.is_between(_LEAST_SERIALS[name], 100_000).fill_null(False)
        moments = pl.datetime(1904, 1, 1) + pl.duration(seconds=(pl.when(is_serial).then(serials) * 86_400).round())
        text = moments.dt.to_string("%F %T").str.strip_suffix(" 00:00:00")
        frame = frame.with_columns(text.fill_null(column).alias(column.name))
        formats = formats.with_columns(formats[column.name].set(is_serial, "yyyy-mm-dd"))
    return chunk._replace(frame=frame, formats=formats)


@dataclass(frozen=True)
class Sheet:
    path: Path
    name: str

    @classmethod
    def candidates(cls, path: Path, reading: Reading, side_file: str | None) -> list["Sheet"]:
        with archive.opened(path) as workbook:
            names = [sheet.title for sheet in workbook.worksheets]
        if (name := reading.sheets.get(side_file or BOOK)) is None:
            return [cls(path, known) for known in names]
        chosen = [known for known in names if known.casefold() == name.casefold()]
        if not chosen and re.fullmatch(r"[1-9]\d*", name):
            chosen = names[int(name) - 1 : int(name)]
        if not chosen:
            remedy = f"pass {advice.sheet(side_file)} with one of {', '.join(map(repr, names))}"
            raise PricingError(f"there is no sheet {name!r}: {remedy}")
        return [cls(path, chosen[0])]

    def _has_setting(self, setting: re.Pattern[bytes]) -> bool:
        with zipfile.ZipFile(self.path) as file:
            return bool(setting.search(archive.main_part(file)))

    @property
    def counts_from_1904(self) -> bool:
        return self._has_setting(_COUNTS_FROM_1904)

    def _rows(self, formulas: bool) -> Iterator[Any]:
        with archive.opened(self.path, formulas) as workbook:
            workbook[self.name].reset_dimensions()  # some writers state them wrongly, which would cut rows off
            yield from workbook[self.name].iter_rows()

    def _survey(self) -> tuple[bool, bool, dict[int, list[tuple[int, int]]]]:
        """What a streaming reader does not tell: whether there are formulas, whether a 0 may stand in for the value of
        one, and for each line the column and last line of the merged cells that start on it."""
        from openpyxl.utils import range_boundaries

        has_formulas, merges = False, collections.defaultdict(list)
        with archive.opened(self.path) as workbook, workbook[self.name]._get_source() as source:
            for piece in archive.markup(source):
                has_formulas = has_formulas or bool(archive.FORMULA.search(piece))
                for cells in _MERGE.findall(piece):
                    column, top, _, bottom = range_boundaries(cells.decode())
                    merges[top].append((column - 1, bottom))
        return has_formulas, self._has_setting(_AWAITS_CALCULATION), merges

    def records(self, sorter: Sorter | None = None) -> Iterator[Record]:
        """A cell merged down over several rows belongs to each of them."""
        line = 0
        try:
            has_formulas, placeholders, merges = self._survey()
            held: dict[int, tuple[str, int]] = {}
            twins = self._rows(formulas=True) if has_formulas else itertools.repeat(())
            for line, (row, twin) in enumerate(zip(self._rows(formulas=False), twins, strict=False), 1):
                cells = [_cell(cell, formula, placeholders) for cell, formula in itertools.zip_longest(row, twin)]
                held = {place: merged for place, merged in held.items() if merged[1] >= line}
                if held and any(cells) and not (sorter and sorter.awaits_units):
                    cells += [""] * (max(held) + 1 - len(cells))
                    cells = [held[place][0] if place in held else cell for place, cell in enumerate(cells)]
                held |= {place: (cells[place], last) for place, last in merges.get(line, ()) if place < len(cells)}
                yield Record(line, cells)
        except PricingError:
            raise
        except Exception as error:
            raise PricingError(f"sheet {self.name!r} is damaged after row {line} ({error}): save it again") from None

    def stretches(self, layout: Layout, position: Position | None) -> Iterator[tuple[Position, Chunk]]:
        position = position or Position()
        sorter = Sorter(layout, position.block)
        dated = layout.guide.fields(layout.headers) if self.counts_from_1904 else {}
        for record in itertools.islice(self.records(sorter), position.line, None):
            sorter.take(record)
            if sorter.settled and len(sorter.rows) * len(layout.headers) >= _STRETCH:
                yield position, _dated_from_1904(sorter.chunk(with_formats=True), dated)
                position = Position(record.line, sorter.block)
        yield position, _dated_from_1904(sorter.chunk(with_formats=True), dated)
