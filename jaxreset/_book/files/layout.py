"""Telling a file's rows from its titles, headers, rows of units and totals, so that every line is accounted for."""

import collections
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import polars as pl

from jaxreset._book import notices
from jaxreset._book.cells.words import kind_of
from jaxreset._book.files.source import Chunk, distinct
from jaxreset._book.notices import Notice, Weight
from jaxreset._types.status import PricingError

HEADER_WITHIN = 50  # rows
BLOCKS_WITHIN = 10_000
LONGEST_CELL = 32_767  # Excel's own limit
_ANCHORS = ("spot", "strike", "expiry", "rate", "vol", "time", "value")  # fields that nearly always hold a digit
_DIGIT = "[0-9]"
_TOTAL = r"(?i)^\W*((grand|sub|net)\W?)?(totals?|totale|sum|summe|gesamt|somme|totaal)\b|\b(sub)?totals?\W*$"


class Typed(str):
    """The text of a workbook's cell that holds something other than text."""

    number_format: str


class Record(NamedTuple):
    line: int  # on which it starts
    cells: list[str]


class Guide(Protocol):
    """What is known of a table's columns before it is read."""

    @property
    def needed(self) -> int:
        """How many fields a header must name, at least."""

    def fields(self, headers: Sequence[str]) -> Mapping[str, int]:
        """The place of each field that these cells name."""

    def are_units(self, headers: Sequence[str], cells: Sequence[str], strictly: bool) -> bool:
        """Whether a row gives units for these headers. `strictly`, it may hold nothing else."""


@dataclass(frozen=True)
class Block:
    """The rows under one header."""

    columns: list[tuple[str, str, int]]  # what makes each column the same as another block's
    places: list[int]  # of its columns among the whole table's
    kind: int | None
    anchors: list[int]

    def is_ordinary(self, cells: Sequence[str]) -> bool:
        """Whether a record is meant as a row, however faulty."""
        if self.kind is not None and self.kind < len(cells) and kind_of(cells[self.kind]):
            return True
        digits = sum(bool(re.search(_DIGIT, cells[place])) for place in self.anchors if place < len(cells))
        return 2 * digits >= len(self.anchors) and (self.kind is None or not _is_total(cells))

    def is_whole(self, cells: Sequence[str]) -> bool:
        """Whether a single line makes a row by itself."""
        if len(cells) <= max([*self.anchors, self.kind or 0]):
            return False
        return self.is_ordinary(cells) if self.kind is None else bool(kind_of(cells[self.kind]))

    def all_ordinary(self, frame: pl.DataFrame) -> bool:
        """True only if `is_ordinary` holds for every row."""
        if self.kind is not None:
            kinds = frame.to_series(self.kind).unique()
            if len(kinds) < 100 and all(kind and kind_of(kind) for kind in kinds):
                return True
        digits = [pl.nth(place).str.contains(_DIGIT) for place in self.anchors]
        sure = pl.sum_horizontal(*digits, 0) * 2 >= max(len(digits), 1)
        if self.kind is not None:
            sure &= ~pl.any_horizontal(pl.all().str.contains(r"(?i)tota|sum|gesamt|somme").fill_null(False))
        return bool(frame.select(sure.all()).item())


def _is_total(cells: Sequence[str]) -> bool:
    return any(re.search(_TOTAL, cell) for cell in cells)


@dataclass
class Layout:
    """The columns of all of a file's blocks together. It grows only while the top of the file is first looked over."""

    guide: Guide
    header_line: int
    width: int  # of the first header, with any blank ones that have cells under them
    headers: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    growing: bool = True

    def block_for(self, header: Record, units: Sequence[str]) -> int:
        names = [cell.lstrip("\ufeff") for cell in header.cells]
        width = max(place for place, name in enumerate(["-", *names]) if name.strip())
        width = max(width, self.width) if not self.blocks or names[:width] == self.headers[:width] else width
        names, units = ([*row, *[""] * width][:width] for row in (names, units))
        seen: collections.Counter[tuple[str, str]] = collections.Counter()
        columns = []
        for name, unit in zip(names, units, strict=True):
            key = re.sub(r"[\s_]", "", name).casefold(), unit.strip().casefold()
            seen[key] += 1
            columns.append((*key, seen[key]))
        for number, block in enumerate(self.blocks):
            if block.columns == columns:
                return number

        known = {column: place for block in self.blocks for column, place in zip(block.columns, block.places)}  # noqa: B905
        fields, earlier = self.guide.fields(names), self.guide.fields(self.headers)
        clash = [name for name, place in fields.items() if name in earlier and columns[place] not in known]
        if clash or not self.growing:
            how = f"gives {clash[0]} another name or unit" if clash else "differs from those at the top"
            raise PricingError(
                f"line {header.line} is a second header, which {how}: price each block from its own file"
            )
        for column, name, unit in zip(columns, names, units, strict=True):
            if column not in known:
                known[column] = len(self.headers)
                self.headers.append(str(name))
                self.units.append(str(unit))
        anchors = [fields[name] for name in _ANCHORS if name in fields]
        self.blocks.append(Block(columns, [known[column] for column in columns], fields.get("kind"), anchors))
        return len(self.blocks) - 1

    def widened(self, frame: pl.DataFrame, block: int) -> pl.DataFrame:
        """A block's columns in the places, and under the names, of the whole table's."""
        own = dict(zip(self.blocks[block].places, frame, strict=True))
        blank = pl.repeat(None, len(frame), dtype=pl.String, eager=True)
        return pl.DataFrame([own.get(place, blank).alias(name) for place, name in enumerate(distinct(self.headers))])


class Sorter:
    """Takes a file's records in order. What it cannot name as something else stays a row, to be priced or marked."""

    def __init__(self, layout: Layout, block: int | None) -> None:
        self.layout, self.block = layout, block
        self.rows: list[tuple[int, Record]] = []
        self.aside: list[Notice] = []
        self._waiting: list[Record] = []  # titles, if a header comes next
        self._header: Record | None = None  # until it is known whether units follow

    @property
    def settled(self) -> bool:
        """Whether reading could stop here, and be taken up with only the number of the block."""
        return self.block is not None and not self._waiting and self._header is None

    @property
    def awaits_units(self) -> bool:
        return self._header is not None

    def is_whole(self, cells: Sequence[str]) -> bool:
        if self._header is not None:
            return len(cells) >= len(self._header.cells) and any(map(kind_of, cells))
        return self.block is not None and self.layout.blocks[self.block].is_whole(cells)

    def take(self, record: Record) -> None:
        if not any(map(str.strip, record.cells)) or (self._header and self._open_block(self._header, record)):
            return
        guide = self.layout.guide
        if self.block is None:
            self._take_above(record)
        elif self.layout.blocks[self.block].is_ordinary(record.cells):
            self._flush()
            self.rows.append((self.block, record))
        elif len(guide.fields(record.cells)) >= max(min(guide.needed, 3), 1):
            self._header = record
        elif _is_total(record.cells):
            self._flush()
            self._set_aside(record, "a total, not priced")
        else:
            self._waiting.append(record)
            if len(self._waiting) > HEADER_WITHIN:
                self._flush()

    def _take_above(self, record: Record) -> None:
        if record.line >= self.layout.header_line:
            self._header = record
        elif any(map(kind_of, record.cells)) and sum(bool(re.search(_DIGIT, cell)) for cell in record.cells) >= 4:
            raise PricingError(
                f"line {record.line} looks like a contract, but stands above the header on line"
                f" {self.layout.header_line}: move it below, or give it a header that names every required field"
            )
        else:
            self._waiting.append(record)

    def _open_block(self, header: Record, following: Record | None) -> bool:
        """Settle a header and what stands round it. True if the `following` record was its row of units."""
        guide, first, units = self.layout.guide, self.block is None, None
        if following and guide.are_units(header.cells, following.cells, strictly=False):
            units = following
        elif self._waiting and guide.are_units(header.cells, self._waiting[-1].cells, strictly=True):
            units = self._waiting.pop()
        for title in self._waiting:
            self._set_aside(title, "a title, not priced", Weight.TITLE if first else Weight.LEFT_OUT)
        if not first:
            self._set_aside(header, "a further header, used for the rows below it")
        if units:
            self._set_aside(units, "a row of units, applied to its columns")
        self.block = self.layout.block_for(header, units.cells if units else [])
        self._waiting, self._header = [], None
        return units is not None and units is following

    def _set_aside(self, record: Record, what: str, weight: Weight = Weight.LEFT_OUT) -> None:
        self.aside.append(notices.about([record.line], what, weight))

    def _flush(self) -> None:
        self.rows += [(self.block or 0, record) for record in self._waiting]
        self._waiting = []

    def finish(self) -> None:
        if self._header:
            self._open_block(self._header, None)
        self._flush()

    def chunk(self, with_formats: bool = False) -> Chunk:
        """The rows so far, which it then forgets. Every cell stays text, so nothing is lost to a guess at its type."""
        self.finish()
        layout, faults, table = self.layout, [], []
        width = len(layout.headers)
        for block, (line, cells) in self.rows:
            places = layout.blocks[block].places
            extra = [str(cell) for cell in cells[len(places) :] if cell.strip()]
            faults.append(
                f"it has more cells than the header, ending in {extra}: quote any cell that holds the delimiter"
                if extra
                else None
            )
            if extra:
                self.aside.append(notices.about([line], "cells beyond the last header, left out", Weight.LEFT_OUT))
            if max(map(len, cells)) > LONGEST_CELL:
                raise PricingError(f"line {line} has a cell over the limit of {LONGEST_CELL:,} characters")
            if block or len(cells) != width:
                own = dict(zip(places, cells, strict=False))
                cells = [own.get(place, "") for place in range(width)]
            table.append(cells)

        columns = dict(zip(distinct(layout.headers), list(zip(*table, strict=True)) or [()] * width, strict=True))
        schema = dict.fromkeys(columns, pl.String)
        formats = None
        if with_formats:
            shown = {name: [getattr(cell, "number_format", None) for cell in row] for name, row in columns.items()}
            formats = pl.DataFrame(shown, schema)
        about = pl.DataFrame(
            [[record.line for _, record in self.rows], [block for block, _ in self.rows], faults],
            {"line": pl.Int64, "block": pl.Int32, "fault": pl.String},
            orient="col",
        )
        aside, self.rows, self.aside = self.aside, [], []
        return Chunk(pl.DataFrame(columns, schema).select(pl.all().replace("", None)), about, formats, aside)
