"""Delimited text, a stretch at a time: by polars where that is sure to agree with the careful way, line by line."""

import collections
import contextlib
import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import polars as pl

from jaxreset._book import advice, notices
from jaxreset._book.files import encoding
from jaxreset._book.files.layout import LONGEST_CELL, Block, Layout, Record, Sorter
from jaxreset._book.files.source import Chunk
from jaxreset._types.status import PricingError

DELIMITERS = ",;\t|"
LONGEST_LINE = 1 << 22
STRETCH = 1 << 22  # characters
_FIRST_STRETCH = 1 << 12  # it holds the header, and so is read the careful way


class Position(NamedTuple):
    offset: int = 0
    line: int = 0  # how many lie before it
    block: int | None = None


class _StrayQuoteError(Exception):
    """A quotation mark has swallowed rows."""


class _Lines:
    """A file's lines. Those in `ahead` have been read from it, but not yet taken."""

    def __init__(self, file: IO[str], count: int) -> None:
        self.file, self.count = file, count
        self.ahead: collections.deque[str] = collections.deque()

    def rest_of_line(self) -> str:
        if len(text := self.file.readline(LONGEST_LINE)) == LONGEST_LINE:
            raise PricingError(f"a line after line {self.count} is over the limit of {LONGEST_LINE:,} characters")
        return text

    def take(self) -> str:
        self.count += 1
        return self.ahead.popleft() if self.ahead else self.rest_of_line()


@dataclass(frozen=True)
class Text:
    path: Path
    encoding: str
    errors: str
    delimiter: str

    @contextlib.contextmanager
    def _opened(self, position: Position) -> Iterator[_Lines]:
        try:
            with io.TextIOWrapper(encoding.unpacked(self.path), self.encoding, self.errors, newline="") as file:
                file.seek(position.offset)
                yield _Lines(file, position.line)
        except UnicodeError:
            remedy = f"name its encoding with {advice.option(encoding='NAME')}"
            raise PricingError(f"the file is not {self.encoding} text: {remedy}") from None

    def lines(self) -> Iterator[str]:
        with self._opened(Position()) as lines:
            yield from iter(lines.take, "")

    def records(self, sorter: Sorter | None = None) -> Iterator[Record]:
        with self._opened(Position()) as lines:
            while record := self._record(lines, sorter):
                yield record

    def stretches(self, layout: Layout, position: Position | None) -> Iterator[tuple[Position, Chunk]]:
        position = position or Position()
        with self._opened(position) as lines:
            sorter = Sorter(layout, position.block)
            while text := lines.file.read(STRETCH if position.line else _FIRST_STRETCH) + lines.rest_of_line():
                block = sorter.block
                if block is not None and (frame := self._quickly(text, layout.blocks[block])) is not None:
                    chunk = Chunk.numbered(layout.widened(frame, block), lines.count + 1, block)
                    lines.count += len(frame)
                else:
                    lines.ahead.extend(io.StringIO(text, newline=""))
                    while (lines.ahead or not sorter.settled) and (record := self._record(lines, sorter)):
                        sorter.take(record)
                    chunk = sorter.chunk()
                yield position, chunk
                position = Position(lines.file.tell(), lines.count, sorter.block)

    def _quickly(self, text: str, block: Block) -> pl.DataFrame | None:
        """The cells, if every line is an ordinary row with nothing in it that polars would read another way."""
        delimiter, quoted = self.delimiter, '"' in text
        spaced = delimiter != "\t" and " " in text and (f"{delimiter} " in text or "\n " in text or text[0] == " ")
        content = np.frombuffer(encoded := text.encode(), np.uint8)  # NumPy counts several times as fast as `str`
        ends = content == ord("\n")
        if "\r" in text and (text[-1] == "\r" or ((content[:-1] == ord("\r")) > ends[1:]).any()):
            return None
        if quoted:
            mark = re.escape(delimiter).replace("\\\t", r"\t")
            cell = rf'(?:"(?:[^"\r\n]|"")*"|[^" \r\n{mark}][^"\r\n{mark}]*)?'
            if not pl.Series([text]).str.contains(rf"\A{cell}(?:(?:{mark}|\r?\n){cell})*\z").item():
                return None
        names = list(map(str, range(len(block.places))))
        try:
            headed = f"{delimiter.join(names)}\n".encode() + encoded
            frame = pl.read_csv(headed, separator=delimiter, schema=dict.fromkeys(names, pl.String))
        except pl.exceptions.PolarsError:
            return None
        if quoted or spaced:
            frame = frame.select((pl.all() if quoted else pl.all().str.strip_chars_start(" ")).replace("", None))
        longest = frame.select(pl.max_horizontal(pl.all().str.len_bytes().max())).item() or 0
        whole = len(frame) == np.count_nonzero(ends) + (text[-1] != "\n")
        return frame if whole and longest <= LONGEST_CELL and block.all_ordinary(frame) else None

    def _split(self, text: str) -> list[str]:
        cells = text.rstrip("\r\n").split(self.delimiter)
        return [cell.lstrip(" ") for cell in cells] if " " in text and self.delimiter != "\t" else cells

    def _record(self, lines: _Lines, sorter: Sorter | None) -> Record | None:
        if not (text := lines.take()):
            return None
        line = lines.count
        if '"' not in text:
            return Record(line, self._split(text))
        feed = self._quoted_lines(text, lines, sorter.is_whole if sorter else lambda cells: False)
        try:
            return Record(
                line, next(csv.reader(feed, delimiter=self.delimiter, skipinitialspace=self.delimiter != "\t"))
            )
        except _StrayQuoteError:
            if sorter:
                sorter.aside.append(notices.about([line], "a quotation mark with no partner, kept as text"))
            lines.count = line
            return Record(line, self._split(text))
        except csv.Error as error:
            reason = f"a cell is over the limit of {LONGEST_CELL:,} characters, or a quotation mark never closes"
            raise PricingError(f"line {line} cannot be read: {reason if 'field' in str(error) else error}") from None

    def _quoted_lines(self, first: str, lines: _Lines, is_whole: Callable[[Sequence[str]], bool]) -> Iterator[str]:
        """The lines of one record, for as long as its quotation stays open and takes in no other row."""
        yield first
        taken, rows = [], int(is_whole(self._split(first)))
        while text := lines.take():
            taken.append(text)
            if (rows := rows + is_whole(self._split(text))) > 1:
                break
            yield text
        if not rows:
            raise csv.Error("a quotation mark opens there and never closes")
        lines.ahead.extendleft(reversed(taken))
        raise _StrayQuoteError
