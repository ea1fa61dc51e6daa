"""A small file whole, as pages of cells, for tables whose layout shows only when all of them is seen."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from jaxreset._book.cells import numbers, words
from jaxreset._book.files import aligned, opening
from jaxreset._book.files.layout import Record, Typed
from jaxreset._book.files.source import Source
from jaxreset._book.files.text import Text
from jaxreset._book.files.workbook import Sheet
from jaxreset._book.notices import Notice
from jaxreset._book.settings import Reading
from jaxreset._types.status import PricingError

MOST_CELLS = 5_000_000  # on a page
_SAMPLE = 300  # lines that show the delimiter
_NUMBER = re.compile(
    r"'?[$€£]?[-+−(]?(\d+|\d{1,3}([,.'’\s]\d{3})+|(?=[.,]\d))([.,]\d*)?(e[-+]?\d+)?\s*(%|bps?)?[)-]?", re.I
)
_FLAG = re.compile(r"(?<=[\d:]) [a-z]{1,3}$")  # as in Eurostat's "0.0042 e", for an estimate


class Page(NamedTuple):
    """A text file, a sheet or a frame."""

    records: list[Record]  # those that hold anything, with their cells trimmed
    name: str = ""  # of a sheet
    row_word: str = "line"
    usual_decimal: str | None = "."


class Document(NamedTuple):
    pages: list[Page]
    paths: Sequence[Path]
    notices: Sequence[Notice]


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def read(file: Any, reading: Reading, side_file: str, most: int = MOST_CELLS) -> Document:
    """Each page may have the `most` cells."""
    with opening.readable(file):
        found, notices = opening.contents(file, reading, side_file)
        if isinstance(found, Source):
            return Document([Page(_filled(_typed_records(found), most), row_word=found.row_word)], found.paths, notices)
        texts = [text for text in found if isinstance(text, Text)]
        pages = (
            [_text_page(texts, most)]
            if texts
            else [_sheet_page(sheet, most) for sheet in found if isinstance(sheet, Sheet)]
        )
        return Document(pages, [found[0].path], notices)


def _filled(records: Iterable[Record], most: int) -> list[Record]:
    kept, size = [], 0
    for line, cells in records:
        if (size := size + len(cells)) > most:
            raise PricingError(f"it is over the limit of {most:,} cells: keep only the parts that rows use")
        if any(cells := [" ".join(cell.replace("\ufeff", "").split()) for cell in cells]):
            kept.append(Record(line, cells))
    return kept


def _typed_records(source: Source) -> Iterator[Record]:
    def text(column: pl.Series) -> pl.Series:
        return numbers.unmistakable(words.words(column)) if column.dtype.is_numeric() else words.words(column)

    yield Record(-1, source.headers)
    for _, chunk in source.stretches():
        yield from map(Record, chunk.about["line"], map(list, zip(*map(text, chunk.frame), strict=True)))


def _sheet_page(sheet: Sheet, most: int) -> Page:
    def text(cell: str) -> str:
        """A number keeps the unit that its format shows, and gets a zero more if it could pass for thousands."""
        if not (isinstance(cell, Typed) and is_number(cell)):
            return cell
        shown = re.search(r"%|\bbps?\b", cell.number_format)
        is_scaled = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)
        digits = f"{float(cell) * 100:.15g}" if is_scaled else str(cell)
        return re.sub(r"\.\d{3}$", r"\g<0>0", digits) + (shown[0] if shown else "")

    records = _filled((Record(line, list(map(text, cells))) for line, cells in sheet.records()), most)
    width = max((len(cells) for _, cells in records), default=0)
    return Page([Record(line, cells + [""] * (width - len(cells))) for line, cells in records], sheet.name)


def _text_page(texts: Sequence[Text], most: int) -> Page:
    """Split in the way that leaves the most digits in cells that are numbers."""

    def digits(records: Iterator[Record]) -> int:
        rows: list[list[str]] = []
        with contextlib.suppress(PricingError):  # if this is the right delimiter, the fault comes again
            rows.extend(cells for _, cells in itertools.islice(records, _SAMPLE) if len(cells) > 1)
        return sum(sum(map(str.isdigit, cell)) for row in rows for cell in row if is_number(cell.strip()))

    scores = [digits(text.records()) for text in texts]
    text = texts[scores.index(max(scores))]
    top = list(itertools.islice(text.lines(), _SAMPLE))
    if aligned.fits(top) and digits(aligned.records(top)) > max(scores):
        return Page(_filled(aligned.records(text.lines()), most))
    return Page(_unpacked(_filled(text.records(), most)), usual_decimal=None if text.delimiter == ";" else ".")


def _unpacked(records: list[Record]) -> list[Record]:
    r"""Eurostat's TSV packs a row's labels into its first cell, under a header such as "sex,age,geo\TIME_PERIOD"."""
    if not (records and re.fullmatch(r"\w+(,\w+)+\\\w+", records[0].cells[0])):
        return records
    return [
        Record(line, [*first.split(","), *(_FLAG.sub("", cell) for cell in rest)]) for line, (first, *rest) in records
    ]
