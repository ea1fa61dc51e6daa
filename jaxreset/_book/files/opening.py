"""Opening any table. A file is told by its contents, not by its name."""

import contextlib
import itertools
import lzma
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxreset._book import advice
from jaxreset._book.files import encoding
from jaxreset._book.files.layout import BLOCKS_WITHIN, HEADER_WITHIN, Guide, Layout, Record, Sorter
from jaxreset._book.files.source import Chunk, Source, require_narrow
from jaxreset._book.files.text import DELIMITERS, Text
from jaxreset._book.files.typed import Frame, Parquet
from jaxreset._book.files.workbook import Sheet
from jaxreset._book.notices import Notice
from jaxreset._book.settings import Reading
from jaxreset._types.status import PricingError

_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "an old or locked Excel file",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': "JSON",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "HTML or XML",
    rb"ARROW1": "an Arrow or Feather file",
    rb"%PDF": "a PDF",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!|PK\x03\x04|PAR1": "packed in a way that is not read",
}


@dataclass
class CellTable(Source):
    """A text file or a sheet: rows of cells, among which the table must be found."""

    file: Text | Sheet
    layout: Layout

    @property
    def titles(self) -> list[str]:
        above = itertools.takewhile(lambda record: record.line < self.layout.header_line, self.file.records())
        return [" ".join(record.cells) for record in above]

    def stretches(self, position: Any = None) -> Iterator[tuple[Any, Chunk]]:
        return self.file.stretches(self.layout, position)

    def blocks_without(self, place: int) -> list[int]:
        return [number for number, block in enumerate(self.layout.blocks) if place not in block.places]


def _top(file: Text | Sheet) -> tuple[list[Record], PricingError | None]:
    """The filled rows among which the header must be, and what stopped the reading, if anything."""
    top = []
    try:
        for record in itertools.islice(file.records(), HEADER_WITHIN):
            filled = sum(bool(cell.strip()) for cell in record.cells)
            require_narrow(len(record.cells) if isinstance(file, Text) else filled)
            top += [record] * bool(filled)
    except PricingError as error:  # it may be only the wrong delimiter; if not, it comes again with the rows
        return top, error
    return top, None


def _find_table(
    files: Sequence[Text | Sheet], guide: Guide, side_file: str | None, notices: Sequence[Notice] = ()
) -> CellTable:
    """The delimiter or sheet that names the most fields, from its first row that names all that it needs."""
    found, problem = [], None
    for file in files:
        top, error = _top(file)
        problem = problem or error
        if scores := [len(guide.fields(record.cells)) for record in top]:
            enough = min(max(scores), max(guide.needed, max(scores) // 2 + 1))
            found.append((max(scores), file, top[next(n for n, score in enumerate(scores) if score >= enough) :]))
    if not found:
        raise problem or PricingError("the file is empty: it needs a row of headers")
    best, file, top = max(found, key=lambda item: item[0])
    if problem and best < 2:
        raise problem
    rivals = [other.name for points, other, _ in found if isinstance(other, Sheet) and points >= min(best, 4)]
    if len(rivals) > 1 and best > 1:
        remedy = f"choose one, as with {advice.sheet(side_file, rivals[0])}"
        raise PricingError(f"sheets {', '.join(map(repr, rivals))} could each be the table: {remedy}")

    # Blank headers at the end are columns only if they have something under them.
    reach = len(top[0].cells) if isinstance(file, Text) else None
    own = [top[0], *itertools.takewhile(lambda record: len(guide.fields(record.cells)) < 3, top[1:])]
    width = max(place for record in own for place, cell in enumerate(record.cells[:reach], 1) if cell.strip())
    layout = Layout(guide, top[0].line, width)
    sorter = Sorter(layout, None)
    for record in itertools.islice(file.records(sorter), BLOCKS_WITHIN):
        sorter.take(record)
    sorter.finish()
    layout.growing = False
    usual = None if isinstance(file, Text) and file.delimiter == ";" else "."
    return CellTable(
        layout.headers,
        file,
        layout,
        units=layout.units,
        paths=[file.path],
        usual_decimal=usual,
        row_word="line",
        notices=notices,
    )


@contextlib.contextmanager
def readable(name: Any) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise PricingError(f"cannot read {name}: {getattr(error, 'strerror', None) or error}") from None


def _open_typed(source: Source, guide: Guide) -> Source:
    """A frame read from a file may still have that file's units in its first row, which then stays, and is marked."""
    for row in next(source.stretches())[1].frame.head(1).rows():
        cells = ["" if cell is None else str(cell) for cell in row]
        if guide.are_units(source.headers, cells, strictly=False):
            source.units = cells
    return source


def contents(
    table: Any, reading: Reading, side_file: str | None
) -> tuple[Source | list[Text] | list[Sheet], list[Notice]]:
    """Typed columns, or else the sheets or the ways to split the text; and a notice if the encoding is a guess.

    The encoding in `reading` is the book's. A side file has it only if it is not Unicode.
    """
    if not isinstance(table, str | os.PathLike):
        return Frame.open(table), []
    path, magic = Path(table).absolute(), b"PAR1"
    if not path.is_dir():
        with path.open("rb") as file:
            magic = file.read(4)
    if magic == b"PAR1":
        return Parquet.open(path), []
    if magic == b"PK\x03\x04":
        return Sheet.candidates(path, reading, side_file), []
    with encoding.unpacked(path) as content:
        head = content.read(256)
        while reading.encoding and content.read(1 << 20):  # a damaged archive shows at its end
            pass
    if what := next((what for start, what in _NOT_READ.items() if re.match(start, head)), None):
        raise PricingError(f"{table} is {what}: save it as CSV, xlsx or Parquet")
    if reading.encoding and not side_file:
        name, errors, notices = encoding.named(reading.encoding), "strict", list[Notice]()
    else:
        name, errors, notices = encoding.detect(path, reading.encoding)
    return [Text(path, name, errors, delimiter) for delimiter in DELIMITERS], notices


def open_table(table: Any, guide: Guide, reading: Reading, side_file: str | None) -> Source:
    with readable(table):
        found, notices = contents(table, reading, side_file)
        return _open_typed(found, guide) if isinstance(found, Source) else _find_table(found, guide, side_file, notices)
