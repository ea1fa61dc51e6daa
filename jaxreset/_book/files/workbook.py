"""A sheet of an xlsx workbook, cell by cell: readers that give a column one type lose its stray text or its digits."""

import collections
import contextlib
import datetime
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

from jaxreset._book import advice
from jaxreset._book.files.layout import Layout, Record, Sorter, Typed
from jaxreset._book.files.source import Chunk
from jaxreset._book.settings import BOOK, Reading
from jaxreset._types.status import PricingError

LARGEST_XLSX = 1 << 30  # bytes, unpacked
UNCALCULATED = "="  # as the format of a formula that has no value
_STRETCH = 1 << 17  # cells
_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
_MERGE = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_AWAITS_CALCULATION = re.compile(rb'fullCalcOnLoad="(1|true)"')


class Position(NamedTuple):
    line: int = 0  # how many lie before it
    block: int | None = None


@contextlib.contextmanager
def _opened(path: Path, formulas: bool = False) -> Iterator[Any]:
    import openpyxl

    with path.open("rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            if "content.xml" in archive.namelist():
                raise PricingError("the file is an OpenDocument spreadsheet: save it as xlsx or CSV")
            if "[Content_Types].xml" not in archive.namelist():
                raise PricingError("the file is a zip archive, and no workbook: unpack it first")
            if sum(item.file_size for item in archive.infolist()) > LARGEST_XLSX:
                raise PricingError(f"the workbook unpacks to over the limit of {LARGEST_XLSX >> 20} MB: save it as CSV")
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which play no part
                workbook = openpyxl.load_workbook(file, read_only=True, data_only=not formulas)
        except PricingError:
            raise
        except Exception as error:
            raise PricingError(f"the file is not a sound xlsx workbook ({error}): save it again") from None
        yield workbook


def _markup(file: IO[bytes]) -> Iterator[bytes]:
    """XML in pieces that split no tag."""
    rest = b""
    while piece := file.read(1 << 20):
        whole, end, rest = (rest + piece).rpartition(b">")
        yield whole + end


def extras(path: Path, own_sheets: Sequence[str] = ()) -> str | None:
    """What a workbook holds besides values on one sheet, or on `own_sheets`, if anything."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
            sheets = [name for name in names if re.match(r"xl/(work|chart)sheets/[^/]+$", name)]
            listing = archive.read("xl/workbook.xml").decode(errors="replace") if "xl/workbook.xml" in names else ""
            is_own = own_sheets and re.findall(r'<sheet [^>]*?name="([^"]*)"', listing) == list(own_sheets)
            if len(sheets) > 1 and not is_own:
                return "several sheets"
            if any(re.match(r"xl/(comments|drawings|media|pivot|vba|threadedComments)", name) for name in names):
                return "comments, pictures or macros"
            if any(_FORMULA.search(piece) for name in sheets for piece in _markup(archive.open(name))):
                return "formulas"
    except zipfile.BadZipFile:
        pass
    return None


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
        return value or ""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return _typed(str(value), cell.number_format or "General")


@dataclass(frozen=True)
class Sheet:
    path: Path
    name: str

    @classmethod
    def candidates(cls, path: Path, reading: Reading, side_file: str | None) -> list["Sheet"]:
        with _opened(path) as workbook:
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

    def _rows(self, formulas: bool) -> Iterator[Any]:
        with _opened(self.path, formulas) as workbook:
            workbook[self.name].reset_dimensions()  # some writers state them wrongly, which would cut rows off
            yield from workbook[self.name].iter_rows()

    def _survey(self) -> tuple[bool, bool, dict[int, list[tuple[int, int]]]]:
        """What a streaming reader does not tell: whether there are formulas, whether a 0 may stand in for the value of
        one, and for each line the column and last line of the merged cells that start on it."""
        from openpyxl.utils import range_boundaries

        has_formulas, merges = False, collections.defaultdict(list)
        with _opened(self.path) as workbook, workbook[self.name]._get_source() as source:
            for piece in _markup(source):
                has_formulas = has_formulas or bool(_FORMULA.search(piece))
                for cells in _MERGE.findall(piece):
                    column, top, _, bottom = range_boundaries(cells.decode())
                    merges[top].append((column - 1, bottom))
        with zipfile.ZipFile(self.path) as archive:
            parts = [archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml")]
        return has_formulas, any(map(_AWAITS_CALCULATION.search, parts)), merges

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
        for record in itertools.islice(self.records(sorter), position.line, None):
            sorter.take(record)
            if sorter.settled and len(sorter.rows) * len(layout.headers) >= _STRETCH:
                yield position, sorter.chunk(with_formats=True)
                position = Position(record.line, sorter.block)
        yield position, sorter.chunk(with_formats=True)
