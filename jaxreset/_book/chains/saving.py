"""Putting a fitted model or curve into a side file, beside whatever that file holds already."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from jaxreset._book.cells import numbers, words
from jaxreset._book.columns import rate_files
from jaxreset._book.columns.table import SAMPLE, Table
from jaxreset._book.contracts import strict
from jaxreset._book.files import archive
from jaxreset._book.files.source import Chunk, distinct
from jaxreset._book.files.text import Text
from jaxreset._book.models import parameters
from jaxreset._book.models.kinds import CURVE, Parts
from jaxreset._book.results import drafts, formats
from jaxreset._book.settings import Reading
from jaxreset._types.status import PricingError

_SUFFIXES = (".csv", ".tsv", ".parquet", ".xlsx")


def _rows(name: str, parts: Parts) -> pl.DataFrame:
    """Every row names all of a model's kinds, so that a file which has lost the rows of one is refused."""
    if list(parts) == [CURVE]:
        return pl.DataFrame({"name": name, "time": parts[CURVE].times, "value": parts[CURVE].values})
    rows = [(name, "+".join(parts), parameters.label(own, place), x) for _, own, place, x in parameters.listed(parts)]
    return pl.DataFrame(rows, list(rate_files.MODELS.fields), orient="row")


class Destination:
    """A file of models, or of curves for a curve alone. Making one checks that it can take the rows of `parts`."""

    def __init__(self, path: Path, name: str, parts: Parts) -> None:
        self.path, self.name, self.suffix = path, name, path.suffix.lower()
        self.known = rate_files.CURVES if list(parts) == [CURVE] else rate_files.MODELS
        self._key, self._fields = words.names(pl.Series([name])).item(), _rows(name, parts).columns
        if not parameters.can_be_a_name(self._key):
            raise PricingError(f"a book would not take {name!r} for a name, so choose another")
        if self.suffix not in _SUFFIXES:
            raise PricingError(f"cannot tell the format of {path}: end its name with {', '.join(_SUFFIXES)}")
        if not path.parent.is_dir() or (path.exists() and not path.is_file()):
            raise PricingError(f"cannot write {path}: give a file's name, in a folder that exists")
        self._existing()

    def _existing(self) -> tuple[Table, Chunk] | None:
        if not (self.path.exists() and self.path.stat().st_size):
            return None
        try:
            table = Table(self.path, self.known, Reading())
        except PricingError:
            reason: str | None = f"is no table of {', '.join(self._fields)}"
        else:
            chunk = Chunk.joined(list(table.source.chunks(SAMPLE)))
            with strict.inside(str(self.path)):
                strict.require_sound(table, chunk)
                # A number that could be read in two ways must not be settled by those that are added.
                for field in {"time", "value"} & table.places.keys():
                    numbers.numbers(table.cells(chunk, field), table.spelling)
            if not (reason := self._obstacle(table, chunk)):
                return table, chunk
        raise PricingError(f"{self.path} {reason}: write the fit to another file")

    def _obstacle(self, table: Table, chunk: Chunk) -> str | None:
        if not self.path.stat().st_mode & 0o222 or not os.access(self.path, os.W_OK):
            return "is read-only"
        if lacking := [field for field in self._fields if not table.has(field)]:
            return f"has no column for {lacking[0]}"
        if stated := [
            name for name, (unit, _) in table.units.items() if unit.per != 1 or unit.name == "discount_factor"
        ]:
            return f"has a unit of its own for {stated[0]}"
        lost = archive.extras(self.path) or next((notice.said() for notice in chunk.aside), None)
        return lost and f"holds more than its table, which would be lost ({lost})"

    def write(self, parts: Parts) -> bool:
        """Returns whether the file had the name already. Its rows are then replaced."""
        new, separator = _rows(self.name, parts), "\t" if self.suffix == ".tsv" else ","
        frame, sheet, originals, had_it = new, str(self.known.side_file), None, False
        if existing := self._existing():
            table, chunk = existing
            others = words.names(table.cells(chunk, "name")) != self._key
            old, headers, had_it = chunk.frame.filter(others), distinct(table.source.headers), not others.all()
            reader = getattr(table.source, "file", None)
            if isinstance(reader, Text):
                separator, new = reader.delimiter, _as_text(new, table.spelling.decimal or ".")
            new = new.rename(lambda field: headers[table.places[field]])
            if chunk.formats is not None:
                sheet, originals = getattr(reader, "name", sheet), _originals(old, chunk.formats.filter(others), new)
            frame = pl.concat([old, new], how="diagonal_relaxed")
        with drafts.replacing(self.path) as file:
            if self.suffix == ".xlsx":
                formats.write_xlsx({sheet: [frame]}, file, originals)
            elif self.suffix == ".parquet":
                formats.write_parquet([frame], file)
            else:
                formats.write_csv([frame], file, lambda frame: frame.columns, separator)
        return had_it


def _as_text(rows: pl.DataFrame, decimal: str) -> pl.DataFrame:
    def text(column: pl.Series) -> pl.Series:
        return numbers.unmistakable(column.cast(pl.String)).str.replace(".", decimal, literal=True)

    return rows.with_columns(text(column) for column in rows if column.dtype.is_numeric())


def _originals(old: pl.DataFrame, codes: pl.DataFrame, new: pl.DataFrame) -> Iterator[list[formats.Original]]:
    """A workbook's cells as they were, and then the new ones, with numbers as numbers."""
    for cells, own in zip(old.rows(), codes.rows(), strict=True):
        yield list(zip(cells, own, strict=True))
    for row in new.rows(named=True):
        values: Iterator[Any] = map(row.get, old.columns)
        yield [(repr(value), "General") if isinstance(value, float) else (value, None) for value in values]
