"""What every kind of table offers: its headers, and its rows a chunk at a time."""

import abc
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from jaxreset._book.notices import Notice, Notices
from jaxreset._types.status import PricingError

MOST_COLUMNS = 2000
_MOST_CELLS = 1 << 22  # in a chunk
_MOST_BYTES = 1 << 26


class Chunk(NamedTuple):
    frame: pl.DataFrame
    # For each row: its `line` in the file, the `block` under whose header it stands, and any `fault` in its shape.
    about: pl.DataFrame
    formats: pl.DataFrame | None = None  # in a workbook, the number format of each cell that is not text
    aside: Sequence[Notice] = ()  # the lines that are not among the rows

    @classmethod
    def numbered(cls, frame: pl.DataFrame, first: int, block: int = 0) -> "Chunk":
        """Sound rows on consecutive lines."""
        about = pl.select(
            line=pl.int_range(first, first + len(frame), dtype=pl.Int64),
            block=pl.repeat(block, len(frame), dtype=pl.Int32),
            fault=pl.repeat(None, len(frame), dtype=pl.String),
        )
        return cls(frame, about)

    @classmethod
    def joined(cls, chunks: Sequence["Chunk"]) -> "Chunk":
        frame, about, formats = ([chunk[place] for chunk in chunks] for place in range(3))
        aside = [notice for chunk in chunks for notice in chunk.aside]
        return cls(pl.concat(frame), pl.concat(about), None if formats[0] is None else pl.concat(formats), aside)  # type: ignore[type-var,arg-type]

    def cut(self, start: int, size: int) -> "Chunk":
        formats = None if self.formats is None else self.formats.slice(start, size)
        return Chunk(self.frame.slice(start, size), self.about.slice(start, size), formats)


class Part(NamedTuple):
    """Some consecutive rows, described so that another process can read them alone."""

    position: Any
    skip: int
    size: int


@dataclass
class Source(abc.ABC):
    headers: list[str]  # as written
    units: list[str] = field(default_factory=list, kw_only=True)  # the row of units, if there is one
    paths: Sequence[Path] = field(default=(), kw_only=True)
    usual_decimal: str | None = field(default=".", kw_only=True)
    row_word: str = field(default="row", kw_only=True)
    length: int | None = field(default=None, kw_only=True)  # in rows, if that is known without reading them
    notices: Sequence[Notice] = field(default=(), kw_only=True)

    @abc.abstractmethod
    def stretches(self, position: Any = None) -> Iterator[tuple[Any, Chunk]]:
        """At least one, each with the position at which it starts. Their lengths suit the reader."""

    def blocks_without(self, place: int) -> list[int]:
        """The blocks whose own header lacks this column."""
        return []

    def chunks(self, size: int) -> Iterator[Chunk]:
        """At least one, each of about `size` rows, or fewer if they are wide."""
        size = min(size, _MOST_CELLS // max(len(self.headers), 1))
        gathered: list[Chunk] = []
        rows = weight = 0.0
        for _, stretch in self.stretches():
            if rows >= size or weight >= _MOST_BYTES:
                yield Chunk.joined(gathered)
                gathered, rows, weight = [], 0, 0
            gathered.append(stretch)
            rows, weight = rows + len(stretch.frame), weight + stretch.frame.estimated_size()
        yield Chunk.joined(gathered)

    def _lengths(self, aside: Notices) -> Iterable[tuple[Any, int]]:
        for position, stretch in self.stretches():
            aside.add(stretch.aside)
            yield position, len(stretch.frame)

    def parts(self, size: int, aside: Notices) -> list[Part]:
        """The whole table, in parts of exactly `size` rows but for the last. `aside` hears of the other lines."""
        parts, passed = [], 0
        for position, length in self._lengths(aside):
            parts += [Part(position, skip, size) for skip in range(-passed % size, length, size)]
            passed += length
        return parts or [Part(None, 0, size)]

    def read(self, part: Part) -> Chunk:
        pieces, skip, left = [], part.skip, part.size
        for _, stretch in self.stretches(part.position):
            pieces.append(stretch.cut(skip, left) if skip < len(stretch.frame) else stretch.cut(0, 0))
            skip, left = max(skip - len(stretch.frame), 0), left - len(pieces[-1].frame)
            if not left:
                break
        return Chunk.joined(pieces)


def distinct(headers: Sequence[str]) -> list[str]:
    """Headers that a data frame can hold: a blank gets a name, and a repeat a number."""
    names: dict[str, None] = {}
    for place, header in enumerate(headers, 1):
        name = header if header.strip() else f"column_{place}"
        while name in names or (name != header and name in headers):
            name += f"_{place}"
        names[name] = None
    return list(names)


def require_narrow(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise PricingError(f"the table has {columns:,} columns, over the limit of {MOST_COLUMNS:,}: remove some")
