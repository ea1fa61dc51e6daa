"""Curves, models, dividends, schedules and tables of rates, which rows refer to by name."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from jaxreset._book.columns import rate_files, vocabulary
from jaxreset._book.columns.table import Table
from jaxreset._book.contracts import curves, doubts, rate_tables, strict
from jaxreset._book.files.source import Chunk
from jaxreset._book.models import naming, parameters
from jaxreset._book.models.kinds import Parts
from jaxreset._book.notices import Notice, Notices, Weight
from jaxreset._book.published.axes import AGES, IMPROVING_AGES, POLICY_YEARS, Axis
from jaxreset._book.published.catalogue import Catalogue, Entry, Shelf
from jaxreset._book.published.improvement import Scale
from jaxreset._book.settings import Reading
from jaxreset._types.guarantee import Lapses, Mortality
from jaxreset._types.market import Curve, Dividends

_CURVED = ("rate", "dividend_yield", "vol")
_NONE = Shelf("", [Entry(labels=(), names=["none"])])  # for no deaths, no improvement or no jumps


class Library(NamedTuple):
    """By name in lower case. Curves are here as zero rates."""

    curves: dict[str, Curve]
    dividends: dict[str, Dividends | None]
    schedules: dict[str, list[float]]
    mortality: dict[str, Mortality | None]
    lapses: dict[str, Lapses]
    models: dict[str, Parts]
    improvement: dict[str, Scale | None]


class SideFiles:
    """Rows depend on every cell of these, so a bad one stops the run."""

    def __init__(self, reading: Reading) -> None:
        self.tables: dict[str, Table] = {}  # of the files that are read as books are
        self.paths: dict[str, list[Path]] = {}
        self.notices: list[Notice] = []
        self.shelves: dict[str, dict[str, Shelf]] = {}  # of each file of rates by age or year, by its name
        # By the field whose cells name their entries.
        self.catalogues = self._curves(reading) | {
            "jumps": Catalogue([_NONE]),
            "mortality": Catalogue([_NONE, *self._shelves(AGES, reading)]),
            "improvement": Catalogue([_NONE, *self._shelves(IMPROVING_AGES, reading)]),
            "lapse": Catalogue(self._shelves(POLICY_YEARS, reading), beside_numbers=True),
        }
        self.library = Library(
            self.catalogues["rate"].values,
            self._dividends(reading),
            self._schedules(reading),
            self.catalogues["mortality"].values,
            self.catalogues["lapse"].values,
            self._models(reading),
            self.catalogues["improvement"].values,
        )

    def _note(self, what: str, where: str, paths: Sequence[Path], notices: Iterable[Notice]) -> None:
        self.paths.setdefault(what, []).extend(paths)
        for notice in Notices(notices):
            weight = Weight.NOTE if notice.weight == Weight.TITLE else Weight.DOUBT
            self.notices.append(Notice(f"in {where}, {notice.said()}", weight))

    def _open(self, known: vocabulary.Vocabulary, reading: Reading) -> tuple[Table, list[Chunk]]:
        what = str(known.side_file)
        table = self.tables[what] = Table(getattr(reading, what), known, reading)
        chunks = list(table.source.chunks(1 << 16))
        aside = [notice for chunk in chunks for notice in chunk.aside]
        self._note(what, f"the file of {what}", table.source.paths, [*table.notices, *aside])
        return table, chunks

    def _shelves(self, axis: Axis, reading: Reading) -> Iterator[Shelf]:
        """From any number of files."""
        given = getattr(reading, axis.side_file)
        for file in given if isinstance(given, list | tuple) else [given] * (given is not None):
            file = Path(file) if isinstance(file, str | os.PathLike) else file
            where = file.name if isinstance(file, Path) else f"the table of {axis.side_file}"
            with strict.inside(where):
                entries, document = rate_tables.read(file, axis, reading)
                shelf = Shelf(_stem(file), entries)
                shelf.require_usable()
            self._note(axis.side_file, where, document.paths, document.notices)
            self.shelves.setdefault(axis.side_file, {})[where] = shelf
            yield shelf

    def _curves(self, reading: Reading) -> dict[str, Catalogue]:
        if reading.curves is None:
            return {field: Catalogue() for field in _CURVED}
        with strict.inside("the file of curves"):
            flag = curves.Flag.of(reading)
            if document := curves.wide_document(reading.curves, reading):
                self._note("curves", "the file of curves", document.paths, document.notices)
                quoted, stem = list(curves.wide(document, reading, flag)), _stem(reading.curves)
            else:
                quoted, stem = list(curves.long(*self._open(rate_files.CURVES, flag.scale_alone(reading)), flag)), ""
            shelves = {field: Shelf(stem, [curve.used_as(field) for curve in quoted]) for field in _CURVED}
            shelves["rate"].require_usable()
        return {field: Catalogue([shelf], beside_numbers=bool(document)) for field, shelf in shelves.items()}

    def _models(self, reading: Reading) -> dict[str, Parts]:
        if reading.models is None:
            return {}
        with strict.inside("the file of models"):
            models = parameters.read(*self._open(rate_files.MODELS, reading))
        for name, parts in models.items():
            for field, entry in naming.entries(parts):
                self.catalogues[field].add(name, entry)
        return models

    def _schedules(self, reading: Reading) -> dict[str, list[float]]:
        if reading.schedules is None:
            return {}
        with strict.inside("the file of schedules"):
            named = strict.by_name(*self._open(vocabulary.SCHEDULES, reading), amounts=())
            return {name: rows["time"].to_list() for name, rows in named}

    def _dividends(self, reading: Reading) -> dict[str, Dividends | None]:
        """Several on one date, such as a regular and a special one, add up."""
        if reading.dividends is None:
            return {}
        with strict.inside("the file of dividends"):
            table, chunks = self._open(vocabulary.DIVIDENDS, reading)
            named = list(strict.by_name(table, chunks, ("cash", "proportional")))
        found: dict[str, Dividends | None] = {}
        for name, rows in named:
            times, cash, proportional = rows.group_by("time", maintain_order=True).agg(pl.sum("cash", "proportional"))
            if not table.is_flagged("proportional"):
                self.notices += doubts.about_dividends(name, proportional.to_numpy())
            with strict.inside(f"the file of dividends, at {name!r}"):
                amounts = {"cash": cash, "proportional": proportional}
                found[name] = Dividends(times.to_list(), **amounts, strike_at=reading.strike_at) if len(times) else None
        return found


def _stem(file: Any) -> str:
    return Path(file).stem if isinstance(file, str | os.PathLike) else ""
