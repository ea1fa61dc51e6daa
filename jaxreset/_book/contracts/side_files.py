"""Curves, dividends and schedules, which rows refer to by name."""

from collections.abc import Callable
from typing import Any, NamedTuple

import polars as pl

from jaxreset._book.cells import words
from jaxreset._book.columns import units, vocabulary
from jaxreset._book.columns.table import Table
from jaxreset._book.contracts import doubts
from jaxreset._book.files.source import Chunk
from jaxreset._book.notices import Notice, Notices, Weight
from jaxreset._book.settings import Reading
from jaxreset._types.market import Curve, Dividends
from jaxreset._types.status import PricingError


class Library(NamedTuple):
    """By name in lower case."""

    curves: dict[str, Curve]
    dividends: dict[str, Dividends | None]
    schedules: dict[str, list[float]]


class SideFiles:
    def __init__(self, reading: Reading) -> None:
        self.tables: dict[str, Table] = {}
        self.notices: list[Notice] = []
        self.discount_curves: set[str] = set()
        self._reading = reading
        self.library = Library(
            self._read("curves", vocabulary.CURVES, self._curve),
            self._read("dividends", vocabulary.DIVIDENDS, self._dividends),
            self._read("schedules", vocabulary.SCHEDULES, lambda name, rows: rows["time"].to_list()),
        )
        del self._reading  # it may hold frames, and this travels to a cluster's workers

    def _read(self, what: str, known: vocabulary.Vocabulary, build: Callable[[str, pl.DataFrame], Any]) -> Any:
        """One entry for each name, from rows in any order. Rows depend on every cell, so a bad one stops the run."""
        if (file := getattr(self._reading, what)) is None:
            return {}
        where = f"in the file of {what}"
        try:
            table = self.tables[what] = Table(file, known, self._reading)
            amounts = [name for name in known.fields if name not in ("name", "time")]
            if amounts and not any(map(table.has, amounts)):
                raise PricingError(
                    f"no column gives {' or '.join(amounts)}: name one with --column {known.flag(amounts[0])}=HEADER"
                )
            chunks, entries = list(table.source.chunks(1 << 16)), {}
            rows = pl.concat(_checked(table, chunk, amounts) for chunk in chunks)
            for notice in Notices([*table.notices, *(notice for chunk in chunks for notice in chunk.aside)]):
                weight = Weight.NOTE if notice.weight == Weight.TITLE else Weight.DOUBT
                self.notices.append(Notice(f"{where}, {notice.said()}", weight))
            for (name,), own in rows.sort("name", "time").group_by("name", maintain_order=True):
                where = f"in the file of {what}, at {name!r}"
                entries[name] = build(str(name), own.filter(pl.col("time") >= 0))  # the past has no bearing on a price
            return entries
        except PricingError as error:
            caveat = ". That flag is for the book alone, so edit this file instead" if "--sheet" in str(error) else ""
            raise PricingError(f"{where}: {error}{caveat}") from None

    def _curve(self, name: str, rows: pl.DataFrame) -> Curve:
        rows = rows.unique(maintain_order=True)
        for column in ("value", "discount_factor"):
            if rows[column].has_nulls():
                continue
            if column == "value" and self.tables["curves"].unit("value") != units.FACTOR:
                return Curve(rows["time"].to_list(), rows[column])
            self.discount_curves.add(name)
            return Curve.from_discount_factors(rows["time"].to_list(), rows[column])
        raise PricingError("each of its rows needs a value, or else each a discount_factor")

    def _dividends(self, name: str, rows: pl.DataFrame) -> Dividends | None:
        """Several on one date, such as a regular and a special one, add up."""
        rows = rows.drop("name").group_by("time", maintain_order=True).sum()
        if not self.tables["dividends"].is_flagged("proportional"):
            self.notices += doubts.about_dividends(name, rows["proportional"].to_numpy())
        amounts = {"cash": rows["cash"], "proportional": rows["proportional"]}
        return Dividends(rows["time"].to_list(), **amounts, strike_at=self._reading.strike_at) if len(rows) else None


def require_sound(table: Table, chunk: Chunk) -> None:
    for row in chunk.about["fault"].is_not_null().arg_true():
        raise PricingError(f"{table.locate(chunk, row)}: {chunk.about['fault'][row]}")


def measured(table: Table, chunk: Chunk, name: str, may_be_blank: bool = True) -> pl.Series:
    """A field's numbers, with null for a blank or if it has no column."""
    if not table.has(name):
        return pl.repeat(None, len(chunk.frame), dtype=pl.Float64, eager=True)
    values, text = table.measure(chunk, name).values.fill_nan(None), words.words(table.cells(chunk, name))
    is_blank = text.is_in(["", "NaN"] if table.source.row_word == "row" else [""])
    for row in (values.is_null() & ~(is_blank & may_be_blank)).arg_true():
        remedy = doubts.how_to_write(table, name, row in table.uncalculated(chunk, name))
        raise PricingError(f"{table.locate(chunk, row, name)}: {text[row]!r} cannot be read: {remedy}")
    return values


def _checked(table: Table, chunk: Chunk, amounts: list[str]) -> pl.DataFrame:
    require_sound(table, chunk)
    names = words.names(table.cells(chunk, "name"))
    for row in (names == "").arg_true():
        raise PricingError(f"{table.locate(chunk, row, 'name')}: it is blank")
    numbers = {name: measured(table, chunk, name, may_be_blank=name != "time") for name in ("time", *amounts)}
    return pl.DataFrame({"name": names} | numbers)
