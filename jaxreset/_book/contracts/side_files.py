"""Curves, dividends, schedules and tables of rates, which rows refer to by name."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from jaxreset._book import advice
from jaxreset._book.cells import words
from jaxreset._book.columns import rate_files, units, vocabulary
from jaxreset._book.columns.table import Table
from jaxreset._book.contracts import doubts, rate_tables, strict
from jaxreset._book.files import xtbml
from jaxreset._book.files.source import Chunk
from jaxreset._book.notices import Notice, Notices, Weight
from jaxreset._book.settings import Reading
from jaxreset._types.guarantee import Lapses, Mortality
from jaxreset._types.market import Curve, Dividends
from jaxreset._types.status import PricingError


class Library(NamedTuple):
    """By name in lower case."""

    curves: dict[str, Curve]
    dividends: dict[str, Dividends | None]
    schedules: dict[str, list[float]]
    mortality: dict[str, Mortality | None]
    lapses: dict[str, Lapses]


class SideFiles:
    def __init__(self, reading: Reading) -> None:
        self.tables: dict[str, Table] = {}
        self.paths: dict[str, list[Path]] = {}
        self.notices: list[Notice] = []
        self.discount_curves: set[str] = set()
        self._reading = reading
        self.library = Library(
            self._read("curves", rate_files.CURVES, self._curve),
            self._read("dividends", vocabulary.DIVIDENDS, self._dividends),
            self._read("schedules", vocabulary.SCHEDULES, lambda name, rows: rows["time"].to_list()),
            {"none": None} | self._read_rates(rate_files.MORTALITY, rate_tables.mortality),
            self._read_rates(rate_files.LAPSES, rate_tables.lapses),
        )
        del self._reading  # it may hold frames, and this travels to a cluster's workers

    def _note(self, where: str, table: Table, chunks: Iterable[Chunk]) -> None:
        self.paths.setdefault(str(table.vocabulary.side_file), []).extend(table.source.paths)
        for notice in Notices([*table.notices, *(notice for chunk in chunks for notice in chunk.aside)]):
            weight = Weight.NOTE if notice.weight == Weight.TITLE else Weight.DOUBT
            self.notices.append(Notice(f"{where}, {notice.said()}", weight))

    def _read_rates(self, known: vocabulary.Vocabulary, build: Callable[[Table], Any]) -> Any:
        """From any number of files."""
        what, entries = str(known.side_file), list[tuple[str, Any]]()
        given = getattr(self._reading, what)
        for file in given if isinstance(given, list | tuple) else [given] * (given is not None):
            file = Path(file) if isinstance(file, str | os.PathLike) else file
            where = f"in {file.name}" if isinstance(file, Path) else f"in the table of {what}"
            try:
                if known is rate_files.MORTALITY and xtbml.is_xml(file):
                    found = xtbml.read(file)
                    self.paths.setdefault(what, []).append(file)
                else:
                    found = build(table := rate_tables.opened(file, known, self._reading))
                    self._note(where, table, table.source.chunks(1 << 16))
            except PricingError as error:
                raise PricingError(f"{where}: {error}") from None
            entries += found.items()
        names = [name for name, _ in entries]  # one that two files have, such as "qx", means neither
        return {name: entry for name, entry in entries if names.count(name) == 1}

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
                    f"no column gives {' or '.join(amounts)}: name one with {advice.column(known.flag(amounts[0]))}"
                )
            chunks, entries = list(table.source.chunks(1 << 16)), {}
            rows = pl.concat(_checked(table, chunk, amounts) for chunk in chunks)
            self._note(where, table, chunks)
            for (name,), own in rows.sort("name", "time").group_by("name", maintain_order=True):
                where = f"in the file of {what}, at {name!r}"
                entries[name] = build(str(name), own.filter(pl.col("time") >= 0))  # the past has no bearing on a price
            return entries
        except PricingError as error:
            raise PricingError(f"{where}: {error}") from None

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


def _checked(table: Table, chunk: Chunk, amounts: list[str]) -> pl.DataFrame:
    strict.require_sound(table, chunk)
    names = words.names(table.cells(chunk, "name"))
    for row in (names == "").arg_true():
        raise PricingError(f"{table.locate(chunk, row, 'name')}: it is blank")
    numbers = {name: strict.measured(table, chunk, name, may_be_blank=name != "time") for name in ("time", *amounts)}
    return pl.DataFrame({"name": names} | numbers)
