"""An open table: its source, what its columns mean, and how its cells are spelled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from jaxreset._book import cells, headers, sources
from jaxreset._book.settings import Reading, Spelling
from jaxreset._book.sources import Chunk

_SAMPLE = 20_000  # rows that show the spelling
_TIMES = ("expiry", "first_reset", "time")
_RATIOS = ("rate", "dividend_yield", "vol", "strike_multiple", "reset_fee", "value", "proportional")
_WORDS = ("kind", "name", "dividends", "reset_times")


@dataclass(frozen=True)
class Table:
    source: sources.Source
    places: dict[str, int]
    constants: dict[str, str]
    spelling: Spelling

    @classmethod
    def open(cls, table: Any, vocabulary: headers.Vocabulary, reading: Reading, unknown: Sequence[str] = ()) -> "Table":
        """`unknown` fields are not read, even if they have a column."""
        source = sources.open_table(
            table, lambda row: vocabulary.score(row, reading.columns), reading.sheet, reading.encoding
        )
        places = vocabulary.match(source.headers, reading.columns, [*reading.constants, *unknown], reading.ignore)
        places = {name: place for name, place in places.items() if name not in (*unknown, *reading.constants)}
        if isinstance(source, sources.Cells):
            source.fields = [place for name, place in places.items() if name not in _WORDS]
        sample = next(source.chunks(_SAMPLE)).frame
        numeric = [sample.to_series(place) for name, place in places.items() if name not in _WORDS]
        constants = {name: str(value) for name, value in reading.constants.items()}
        return cls(source, places, constants, cells.settle(reading.spelling, numeric, source.usual_decimal))

    def has(self, name: str) -> bool:
        return name in self.places or name in self.constants

    def cells(self, chunk: Chunk, name: str) -> pl.Series:
        if name in self.constants:
            return pl.repeat(self.constants[name], len(chunk.frame), dtype=pl.String, eager=True).alias(name)
        return chunk.frame.to_series(self.places[name])

    def words(self, chunk: Chunk, name: str) -> pl.Series:
        """Cells as trimmed text, with "" for a blank."""
        return self.cells(chunk, name).cast(pl.String, strict=False).str.strip_chars().fill_null("")

    def names(self, chunk: Chunk, name: str) -> pl.Series:
        """Cells as keys, which are equal wherever a reader would see the same name."""
        return self.words(chunk, name).str.normalize("NFKC").str.replace_all(r"\p{C}", "").str.to_lowercase()

    def numbers(self, chunk: Chunk, name: str) -> pl.Series:
        column = self.cells(chunk, name)
        # A constant is typed by the caller, and owes nothing to the file's decimal mark.
        spelling = replace(self.spelling, decimal=".") if name in self.constants else self.spelling
        if name in _TIMES:
            return cells.times(column, spelling)
        is_ratio = name in _RATIOS
        return cells.numbers(
            column, spelling, is_ratio=is_ratio, in_percent=is_ratio and headers.in_percent(column.name)
        )

    def locate(self, chunk: Chunk, row: int, name: str | None = None) -> str:
        where = f"{self.source.row_word} {chunk.lines[row]}"
        return f"{where}, column {self.source.headers[self.places[name]].strip()!r}" if name in self.places else where
