"""Adding up the chunks of a projection into its tables."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from jaxreset._book.notices import Notice, Notices, Weight
from jaxreset._book.projection.block import COUNTS, TAIL, ProjectedBlock, require_room
from jaxreset._book.results import grouping
from jaxreset._book.results.book import Priced
from jaxreset._projection.tail import Tail
from jaxreset._projection.years import NAMES

CHUNK = 1 << 17  # rows
ALL = "(all)"  # in place of a group's cells, for the whole block
_NAMED = 5  # of the policies that were left out, in a summary


class Tables(NamedTuple):
    cash_flows: pl.DataFrame
    tail: pl.DataFrame
    losses: pl.DataFrame
    left_out: pl.DataFrame


class Sums(NamedTuple):
    """By some keys."""

    counts: pl.DataFrame  # a row for each group
    losses: Any  # (groups, paths), in the same order
    flows: pl.DataFrame  # a row for each group and year

    def merged(self, keys: list[str]) -> "Sums":
        """With one row for the rows that have the same keys, and in their order."""
        order = self.counts.select(pl.arg_sort_by(keys, maintain_order=True)).to_series()
        numbers, _ = grouping.numbered(self.counts[order].select(keys))
        losses = np.zeros((numbers.max(initial=-1) + 1, self.losses.shape[1]))
        for number, row in zip(numbers, order, strict=True):
            losses[number] += self.losses[row]
        counts = self.counts[order].group_by(keys, maintain_order=True).agg(pl.col(COUNTS).sum())
        return Sums(counts, losses, self.flows.group_by(*keys, "year").agg(pl.col(NAMES).sum()).sort(*keys, "year"))

    def lasting(self, keys: list[str]) -> pl.DataFrame:
        """The flows, up to the last year in which each group has any."""
        last = pl.col("year").filter(pl.any_horizontal(pl.col(NAMES) != 0)).max().over(keys)
        return self.flows.filter(pl.col("year") <= last.fill_null(1))

    def tails(self, levels: tuple[float, ...]) -> pl.DataFrame:
        """A row for each group and level. A group with no policy in it has no measures."""
        tails = [Tail(losses) for losses in self.losses]
        measures = {name: np.ravel([getattr(tail, name)(levels) for tail in tails]) for name in TAIL[1:]}
        table = self.counts[np.repeat(np.arange(len(tails)), len(levels))]
        table = table.with_columns(level=np.tile(np.array(levels, float), len(tails)), **measures)
        return table.with_columns(pl.when(pl.col("rows") > 0).then(pl.col(name)).otherwise(np.nan) for name in measures)


class Run:
    """It holds sums by group and a list of the policies that failed, and never a number for each policy."""

    def __init__(self, block: ProjectedBlock, parts: Iterable[Priced]) -> None:
        self.block, self.notices, faults = block, Notices(block.notices()), []
        sums: list[Sums] = []
        for frame, notices in parts:
            sums = [self._added([*sums, self._sums(frame)])]
            faults.append(frame.filter(table="left_out").select("line", "id", "underlying", "currency", "reason"))
            self.notices.add(notices)
        counts = sums[0].counts.with_columns(pl.col(COUNTS[1:]).cast(pl.Int64))
        self.groups = sums[0]._replace(counts=counts)
        self.whole, self._faults = self.groups.merged(["currency"]), pl.concat(faults)
        self.notices.add(self._remarks())

    def _sums(self, frame: pl.DataFrame) -> Sums:
        keys, groups = self.block.keys, frame.filter(table="groups")
        schema = {"year": pl.Int64, **dict.fromkeys(NAMES, pl.Float64)}
        frame = frame.with_columns(pl.lit(None, kind).alias(name) for name, kind in schema.items() if name not in frame)
        losses = groups["losses"].explode().to_numpy().reshape(-1, self.block.path_count) if len(groups) else None
        losses = np.zeros((0, self.block.path_count)) if losses is None else losses
        return Sums(groups.select(*keys, *COUNTS), losses, frame.filter(table="cash_flows").select(*keys, *schema))

    def _added(self, sums: list[Sums]) -> Sums:
        counts, losses, flows = zip(*sums, strict=True)
        joined = Sums(
            pl.concat(counts, how="vertical_relaxed"), np.vstack(losses), pl.concat(flows, how="vertical_relaxed")
        )
        require_room(len((merged := joined.merged(self.block.keys)).counts), self.block.path_count)
        return merged

    def count(self, name: str) -> Any:
        """One of the `COUNTS`, for the whole block."""
        return self.whole.counts[name].sum()

    @functools.cached_property
    def titles(self) -> dict[str, str]:
        return self.block.titles(len(self.whole.counts))

    def _remarks(self) -> Iterator[Notice]:
        if len(self.titles) > len(self.block.by):
            yield Notice("the block has several currencies, so each is totalled apart", Weight.NOTE)
        if (simulated := self.count("simulated")) and self.block.reading.returns is None:
            text = "are means over the paths, since the grid cannot take their deposits, withdrawals or market"
            yield Notice(f"the cash flows of {simulated:,} rows {text}", Weight.NOTE)

    def left_out_in_words(self) -> list[str]:
        first, rest = self._faults.head(_NAMED), len(self._faults) - _NAMED
        lines = [f"{name} at {reason}" if name else reason for name, reason in first.select("id", "reason").rows()]
        return lines + [f"and {rest:,} more"] * (rest > 0)

    def _shown(self, frame: pl.DataFrame, *columns: str) -> pl.DataFrame:
        return frame.select(*(pl.col(key).alias(name) for name, key in self.titles.items()), *columns)

    def _tails(self) -> pl.DataFrame:
        """A CTE is not the sum of its groups', so the whole block has rows of its own, before theirs."""
        block = self.block
        currencies = [
            key
            for key, place in zip(block.keys, block.grouped_places, strict=True)
            if place == block.grouped_places[-1]
        ]
        keys, whole = [key for key in block.keys if key not in currencies], self.whole.tails(block.choices.levels)
        whole = whole.with_columns(**dict.fromkeys(currencies, "currency"), **dict.fromkeys(keys, pl.lit(ALL)))
        if keys:
            by_group = self.groups.tails(block.choices.levels).with_columns(pl.col(keys).cast(pl.String))
            whole = pl.concat([whole, by_group], how="diagonal")
        return self._shown(whole, *TAIL, *COUNTS)

    def _losses(self) -> pl.DataFrame:
        currencies, paths = self.whole.losses.shape
        losses = {"path": np.tile(np.arange(1, paths + 1), currencies), "loss": self.whole.losses.ravel()}
        table = self.whole.counts[np.repeat(np.arange(currencies), paths)].with_columns(**losses)
        loss = pl.when(pl.col("rows") > 0).then("loss").otherwise(np.nan)
        return table.select(*["currency"] * (currencies > 1), "path", loss, "left_out")

    @functools.cached_property
    def tables(self) -> Tables:
        keys = self.block.keys
        flows = self.groups.lasting(keys).join(self.groups.counts, keys, "full", nulls_equal=True, coalesce=True)
        flows = self._shown(flows.sort(*keys, "year"), "year", *NAMES, *COUNTS)
        return Tables(flows, self._tails(), self._losses(), self.block.listed(self._faults, "reason"))
