"""An open table: its source, what its columns mean, and how its cells are spelled."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from jaxreset._book.cells import numbers, times, words
from jaxreset._book.cells.numbers import Measured
from jaxreset._book.columns import units
from jaxreset._book.columns.matching import FLAG, UNITS_ROW, Matcher, Stated
from jaxreset._book.columns.vocabulary import Vocabulary, key_of
from jaxreset._book.files import opening
from jaxreset._book.files.source import Chunk, distinct
from jaxreset._book.files.workbook import UNCALCULATED
from jaxreset._book.notices import Notice
from jaxreset._book.settings import Reading
from jaxreset._types.fields import DATE_LIKE
from jaxreset._types.status import PricingError

SAMPLE = 20_000  # rows that show the spelling


class Table:
    def __init__(self, table: Any, vocabulary: Vocabulary, reading: Reading, unknown: Sequence[str] = ()) -> None:
        """`unknown` fields are not read, even if they have a column."""
        reading = reading.of(vocabulary.side_file)
        self.vocabulary, matcher = vocabulary, Matcher(vocabulary, reading, unknown)
        self.source = source = opening.open_table(table, matcher, reading, vocabulary.side_file)
        self.unknown = unknown
        self.places = matcher.places(source.headers)
        self.constants = {name: str(value) for name, value in reading.constants.items()}
        self.notices = list(source.notices)
        self.units: dict[str, Stated] = {}
        for name in (*self.places, *self.constants):
            below = source.units[self.places[name]] if source.units and name in self.places else ""
            if stated := matcher.unit(name, self.header(name), below, self.notices):
                self.units[name] = stated
        self._require_one_currency()

        sample = self.sample()
        cells = [self.cells(sample, name) for name in self.places if vocabulary.fields[name].dimension]
        text = pl.concat([pl.Series(dtype=pl.String), *(c.cast(pl.String) for c in cells if _is_text(c))])
        self.spelling = replace(
            reading.spelling,
            decimal=reading.spelling.decimal or numbers.decimal_mark(text, source.usual_decimal),
            date_order=reading.spelling.date_order or times.date_order(text),
        )
        self._require_vol_is_no_volume(matcher, sample)
        if "side" in self.places and not (self.has("quantity") and self._has_sides(sample)):
            del self.places["side"]

    def _require_one_currency(self) -> None:
        stated = {name: unit.currency for name, (unit, _) in self.units.items() if unit.currency}
        codes = {code for code in stated.values() if code.isalpha()}
        signs = set(stated.values()) - codes  # several currencies share each
        if len(codes) > 1 or len(signs) > 1 or (signs and codes & {"eur", "gbp"}):
            listed = " and ".join(repr(self.header(name)) for name in stated)
            raise PricingError(f"columns {listed} are in different currencies: convert them to one")

    def _require_vol_is_no_volume(self, matcher: Matcher, sample: Chunk) -> None:
        """An exchange writes "Vol" for the volume traded, and "IV" for the vol."""
        if key_of(self.header("vol")) != "vol" or "vol" in self.units or "vol" in matcher.reading.columns:
            return
        headers = self.source.headers
        for place in matcher.spare(headers, self.places):
            if (naming := self.vocabulary.naming(headers[place])) and naming.field == "vol":
                values, own = self.measure(sample, "vol")
                if own is None and (values == values.round()).all():
                    raise matcher.two_columns(headers, "vol", self.places["vol"], place)

    def _has_sides(self, sample: Chunk) -> bool:
        sides = words.sides(self.cells(sample, "side"))
        if sides.has_nulls() and not (sides != 0).any():
            header = self.header("side")
            self.notices.append(
                Notice(f"column {header!r} says neither buy nor sell, so it changes no quantity's sign")
            )
            return False
        return True

    def sample(self) -> Chunk:
        return next(self.source.chunks(SAMPLE)).cut(0, SAMPLE)

    def has(self, name: str) -> bool:
        return name in self.places or name in self.constants

    def place_of(self, name: str) -> int | None:
        """The column that a user means: by its header, by its number as in "#3", or by the field that it gives."""
        headers = distinct(self.source.headers)
        numbered = [f"#{number}" for number in range(1, len(headers) + 1)]
        for known, wanted in ((headers, name), (numbered, name), (list(map(key_of, headers)), key_of(name))):
            if wanted and wanted in known:
                return known.index(wanted)
        naming = self.vocabulary.naming(name)
        return self.places.get(naming.field) if naming else None

    def header(self, name: str) -> str:
        return self.source.headers[self.places[name]].strip() if name in self.places else ""

    def unit(self, name: str) -> units.Unit:
        """Of the cells that state none themselves."""
        return self.units[name].unit if name in self.units else units.base(self._dimension(name))

    def is_flagged(self, name: str) -> bool:
        return name in self.units and self.units[name].origin == FLAG

    def _dimension(self, name: str) -> str:
        return self.vocabulary.fields[name].dimension or "time"  # a list of reset times is the only other

    def cells(self, chunk: Chunk, name: str) -> pl.Series:
        if name in self.constants:
            return pl.repeat(self.constants[name], len(chunk.frame), dtype=pl.String, eager=True).alias(name)
        column = chunk.frame.to_series(self.places[name])
        if (formats := self._formats(chunk, name)) is None or not self.vocabulary.fields[name].dimension:
            return column
        return column.zip_with(formats.is_null(), numbers.unmistakable(column))

    def _formats(self, chunk: Chunk, name: str) -> pl.Series | None:
        return None if chunk.formats is None or name not in self.places else chunk.formats.to_series(self.places[name])

    def uncalculated(self, chunk: Chunk, name: str) -> list[int]:
        formats = self._formats(chunk, name)
        return [] if formats is None else (formats == UNCALCULATED).arg_true().to_list()

    def _shown_units(self, chunk: Chunk, name: str) -> pl.Series | None:
        if (formats := self._formats(chunk, name)) is None:
            return None
        shown = {code: units.of_format(code, self._dimension(name)) for code in formats.drop_nulls().unique()}
        names = {code: unit.name for code, unit in shown.items() if unit}
        return formats.replace_strict(names, default=None, return_dtype=pl.String) if names else None

    def measure(self, chunk: Chunk, name: str, cells: pl.Series | None = None) -> Measured:
        """A field in our units. A cell's own unit comes before the column's, so that none is applied twice."""
        dimension, column = self._dimension(name), self.cells(chunk, name) if cells is None else cells
        # A constant is typed by the caller, and owes nothing to the file's decimal mark.
        spelling = replace(self.spelling, decimal=".") if name in self.constants else self.spelling
        if dimension == "time":
            values, own = times.times(column, spelling, from_midnight=self.vocabulary.side_file == "dividends")
        else:
            values, own = numbers.numbers(column, spelling)
        if cells is None and (shown := self._shown_units(chunk, name)) is not None:
            own = shown if own is None else own.fill_null(shown)

        sizes, usual = units.sizes(dimension, spelling.days_in_year), self.unit(name).name
        if dimension != "price" or usual not in units.OF_SPOT:  # a currency sign says only that a price is absolute
            sizes["money"] = sizes[usual]
        if own is not None:
            values = values / own.fill_null(usual).replace_strict(sizes, default=None, return_dtype=pl.Float64)
        elif sizes[usual] != 1:
            values = values / sizes[usual]
        if dimension == "time" and (values.abs() >= DATE_LIKE).any():
            values = values.set((values.abs() >= DATE_LIKE).fill_null(False) & values.is_finite(), None)
        return Measured(values, own)

    def locate(self, chunk: Chunk, row: int, name: str | None = None) -> str:
        where = f"{self.source.row_word} {chunk.about['line'][row]}"
        return f"{where}, column {self.header(name)!r}" if name in self.places else where

    def written_headers(self) -> list[str]:
        """With any unit that was in a row of its own, since results have none."""
        headers = list(self.source.headers)
        for name, (unit, origin) in self.units.items():
            if origin == UNITS_ROW and unit.per != 1 and self.source.length is None:
                headers[self.places[name]] += f" ({unit.name})"
        return distinct(headers)

    def written(self, chunk: Chunk) -> pl.DataFrame:
        """The cells, with any unit that only a workbook's format gave, and without which they would read otherwise."""
        frame = chunk.frame
        for name in (name for name in self.places if self.vocabulary.fields[name].dimension):
            if (shown := self._shown_units(chunk, name)) is not None:
                column = frame.to_series(self.places[name])
                alike = "fraction" if self.unit(name).name == "decimal" else self.unit(name).name
                pairs = zip(column, shown, strict=True)
                cells = [cell if unit in (None, alike) else _with_unit(cell, unit) for cell, unit in pairs]
                frame = frame.with_columns(pl.Series(column.name, cells, pl.String))
        return frame.rename(dict(zip(frame.columns, self.written_headers(), strict=True)))


def _is_text(column: pl.Series) -> bool:
    return column.dtype in (pl.String, pl.Categorical, pl.Enum)


def _with_unit(cell: str, unit: str) -> str:
    try:
        return f"{float(cell) * 100:.15g}%" if unit == "fraction" else f"{float(cell):.15g}{' ' * (unit != '%')}{unit}"
    except ValueError:
        return cell
