"""Adding up the chunks of a risk run into its tables."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import polars as pl

from jaxreset._book.notices import Notice, Notices, Weight
from jaxreset._book.results.book import Priced
from jaxreset._book.risk import exposures
from jaxreset._book.risk.revaluation import SUMS, RiskBook
from jaxreset._book.risk.scenarios import BASE

CHUNK = 1 << 17  # rows
_NAMED = 5  # of the contracts that were left out, in a summary


class Tables(NamedTuple):
    scenarios: pl.DataFrame
    greeks: pl.DataFrame
    knots: pl.DataFrame
    resets: pl.DataFrame
    left_out: pl.DataFrame


class Run:
    """It holds sums and lists of contracts, and never a price for each contract and scenario."""

    def __init__(self, book: RiskBook, parts: Iterable[Priced], on_progress: Callable[[int], None] = lambda rows: None):
        self.book, self.notices = book, Notices(book.notices())
        keys, counts = book.keys, ("rows", "left_out")
        position = ["line", "id", "underlying", *keys]
        self.gain = -1 if book.is_block else 1  # the sign of a welcome change: a block's value is the insurer's cost
        # For each table: the columns that tell its rows apart, and those that add up.
        self._layouts = {
            "scenarios": ([*keys, "number"], SUMS),
            "greeks": (keys, (*exposures.names(book), *counts)),
            "knots": ([*keys, *exposures.KNOT], ("amount",)),
            "matched": (["number"], ()),
            "resets": ([*position, *exposures.RESET], None),
            "left_out": ([*position, *exposures.LEFT_OUT], None),
        }
        self._frames: dict[str, pl.DataFrame] = {}
        for frame, notices in parts:
            self._add(frame)
            self.notices.add(notices)
            on_progress(self.rows)
        self.notices.add(self._remarks())

    def _add(self, frame: pl.DataFrame) -> None:
        for name, (labels, sums) in self._layouts.items():
            columns = [pl.col(c) if c in frame.columns else pl.lit(None).alias(c) for c in (*labels, *(sums or ()))]
            own = frame.with_columns(columns).filter(table=name).select(*labels, *(sums or ()))
            own = pl.concat([self._frames.get(name, own.clear()), own], how="vertical_relaxed")
            self._frames[name] = (
                own if sums is None else own.group_by(labels, maintain_order=True).agg(pl.col(sums).sum())
            )

    @property
    def rows(self) -> int:
        return int(self._frames["scenarios"].filter(number=0).select(pl.sum("rows") + pl.sum("left_out")).item())

    @property
    def currencies(self) -> list[str]:
        return self._frames["scenarios"]["currency"].unique().sort().to_list()

    @functools.cached_property
    def groups(self) -> dict[str, str]:
        """The columns that tell groups apart, by the names that the user sees."""
        return self.book.titles(len(self.currencies))

    def _remarks(self) -> Iterator[Notice]:
        rules, matched = self.book.scenarios.rules, set(self._frames["matched"]["number"])
        for rule in (rule for number, rule in enumerate(rules) if rule.only and number not in matched):
            wanted = " and ".join(f"{self.book.headers[place]} {cell!r}" for place, cell in rule.only)
            yield Notice(f"in scenario {rule.scenario!r}, no contract has {wanted}, so that row moves nothing")
        if len(self.groups) > len(self.book.by):
            yield Notice("the book has several currencies, so each is totalled apart", Weight.NOTE)

    def left_out_in_words(self) -> list[str]:
        left_out, word = self.tables.left_out, self.book.table.source.row_word
        lines = [
            row["reason"] if row["scenario"] == BASE else f"{word} {row[word]}, in {row['scenario']}: {row['reason']}"
            for row in left_out.head(_NAMED).iter_rows(named=True)
        ]
        return lines + [f"and {len(left_out) - _NAMED:,} more"] * (len(left_out) > _NAMED)

    def _named(self, frame: pl.DataFrame) -> pl.DataFrame:
        names = pl.Series(self.book.scenarios.names)
        counted = frame.with_columns(pl.col("rows", "left_out").cast(pl.Int64))
        return counted.with_columns(scenario=names.gather(frame["number"]))

    def by_currency(self) -> pl.DataFrame:
        """The whole book in every scenario, unlisted ones too."""
        summed = self._frames["scenarios"].group_by("currency", "number").agg(pl.col(SUMS).sum())
        return self._named(summed.sort("currency", "number"))

    def grouped(self, name: str) -> pl.DataFrame:
        """A table of sums, with every one of its keys."""
        return self._frames[name].sort(self._layouts[name][0])

    def _shown(self, frame: pl.DataFrame, *columns: str) -> pl.DataFrame:
        return frame.select(*(pl.col(key).alias(name) for name, key in self.groups.items()), *columns)

    @functools.cached_property
    def tables(self) -> Tables:
        scenarios = self._named(self.grouped("scenarios"))
        listed = scenarios.filter(~pl.col("scenario").is_in(list(self.book.scenarios.unlisted)))
        greeks = self.grouped("greeks").with_columns(pl.col("rows", "left_out").cast(pl.Int64))
        resets = self._frames["resets"].sort(pl.col("distance").abs(), -pl.col("value").abs(), "line")
        resets = resets.head(int(resets["reset_now"].sum()) + exposures.NEAREST)
        return Tables(
            self._shown(listed, "scenario", *SUMS),
            self._shown(greeks, *exposures.names(self.book), "rows", "left_out"),
            self._shown(self.grouped("knots"), *exposures.KNOT, "amount"),
            self.book.listed(resets, *exposures.RESET),
            self.book.listed(self._frames["left_out"].sort("line", maintain_order=True), *exposures.LEFT_OUT),
        )
