"""A chunk of a block, reduced to sums by group that add up over chunks."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from jaxreset._book import advice
from jaxreset._book.cells import words
from jaxreset._book.columns import policies
from jaxreset._book.contracts import parsing, strict
from jaxreset._book.contracts.parsing import Parsed
from jaxreset._book.files.source import Chunk
from jaxreset._book.models import stacks
from jaxreset._book.notices import Notice, Weight
from jaxreset._book.projection import returns
from jaxreset._book.results import grouping, totals
from jaxreset._book.results.book import CHUNK, Priced
from jaxreset._book.results.grouping import GroupedBook
from jaxreset._book.settings import Reading, Task
from jaxreset._inputs.batch import Batch
from jaxreset._inputs.limits import LIMITS
from jaxreset._methods.guarantee.method import Monthly
from jaxreset._methods.interface import Request
from jaxreset._projection import blocks, tail
from jaxreset._projection import totals as projected
from jaxreset._projection.paths import Paths
from jaxreset._projection.years import NAMES
from jaxreset._types import progress
from jaxreset._types.models import Regimes
from jaxreset._types.status import PricingError, Status

COUNTS = ("policies", "rows", "simulated", "left_out")
TAIL = ("level", "cte", "standard_error", "quantile")
MOST_LOSSES = 50_000_000  # groups times paths


@dataclass(frozen=True)
class Choices:
    drift: tuple[float, ...] | None = None  # one for all, or one for each regime
    paths: int = 10_000
    seed: int = 0
    levels: tuple[float, ...] = (0.0, 0.7, 0.9, 0.95, 0.99)
    accuracy: Any = "standard"

    def __post_init__(self) -> None:
        if not self.levels:
            raise PricingError("levels is empty: give at least one, as 0.7 for CTE 70")
        tail.Tail(np.zeros(2)).quantile(self.levels)
        for drift in self.drift or ():
            if not LIMITS["drift"].admits(drift):
                raise PricingError(f"drift is {drift:g}: {LIMITS['drift'].remedy}")


class ProjectedBlock(GroupedBook):
    """Each chunk's result is one frame, whose column "table" tells its parts apart."""

    own_fields = policies.OF_PROJECTIONS

    def __init__(self, book: Any, reading: Reading, by: Sequence[str], choices: Choices) -> None:
        super().__init__(book, reading, Task(), by, ("year", *NAMES, *TAIL, *COUNTS))
        if not self.is_block:
            raise PricingError("this is a book of options, and only a block of policies can be projected")
        self.method = Monthly(choices.accuracy)
        self.choices = choices
        self.done: progress.Counter = progress.ignore  # is told of each few rows that are finished
        self.paths, self._said = {returns.ANY: Paths(choices.paths, choices.seed)}, list[Notice]()
        if reading.returns is not None:
            self._read_returns()

    def _read_returns(self) -> None:
        if self.choices.drift is not None:
            raise PricingError(f"returns have a drift of their own: leave out {advice.option(drift=...)}")
        with strict.inside("the file of returns"):
            found, document = returns.read(self.reading.returns, self.reading)
        self.paths = {name: Paths(0, self.choices.seed, own) for name, own in found.items()}
        self.side_files.paths["returns"], self._said = list(document.paths), list(document.notices)

    @property
    def path_count(self) -> int:
        return next(iter(self.paths.values())).count

    def count_rows(self) -> int:
        """For showing progress. Reading a text file once more costs nothing beside projecting it."""
        source = self.table.source
        return source.length or sum(len(chunk.frame) for chunk in source.chunks(CHUNK))

    @property
    def growth(self) -> str:
        """How the funds grow, in words."""
        if self.reading.returns is not None:
            return "by the returns that were given"
        if drift := self.choices.drift:
            listed = " and ".join(f"{100 * own:g}%" for own in drift)
            return f"at {listed} a year before fees" + ", by regime" * (len(drift) > 1)
        return "at each policy's own drift" if self.table.has("drift") else "at the market's rates, as in the price"

    def understood(self, in_full: bool = False) -> Iterator[str]:
        yield from super().understood(in_full)
        yield f"Funds grow {self.growth}."

    @property
    def further_settings(self) -> dict[str, Any]:
        digest = hashlib.sha256()
        for name, paths in self.paths.items():
            digest.update(name.encode() + (b"" if paths.returns is None else paths.returns.tobytes()))
        own = {
            "drift": self.choices.drift,
            "paths": self.path_count,
            "seed": self.choices.seed,
            "accuracy": self.choices.accuracy,
        }
        return {"risk": None, "projection": own | {"returns": digest.hexdigest(), "by": self.grouped_places}}

    def notices(self) -> Iterator[Notice]:
        yield from (*self.notices_of_reading(), *self._said)
        if self.table.has("drift") and (self.choices.drift or self.reading.returns is not None):
            given = advice.option(drift=...) if self.choices.drift else advice.option(returns=...)
            yield Notice(f"the block's own drift is not used, since {given} takes its place", Weight.NOTE)

    def _funds(self, parsed: Parsed) -> Any:
        """The name of each row's paths."""
        if returns.ANY in self.paths:
            return np.full(parsed.size, returns.ANY)
        names = words.names(totals.label(self, self.cells(parsed.chunk), "underlying"))
        remedy = f"give a column underlying with a fund from the returns, which are {', '.join(map(repr, self.paths))}"
        for row in (~names.is_in(list(self.paths))).arg_true():
            parsed.faults.setdefault(
                row, f"{self.table.locate(parsed.chunk, row)}: its fund is {names[row]!r}: {remedy}"
            )
        return names.to_numpy()

    def _batch(self, fields: dict[str, Any]) -> Batch:
        policy, market = parsing.records(fields)
        drift, has_regimes = (
            fields.get("drift") if self.reading.returns is None else None,
            isinstance(market.vol, Regimes),
        )
        if given := self.choices.drift:
            if len(given) > 1 and not has_regimes:
                raise PricingError(f"drift has {len(given)} values, and this policy's market has no regimes: give one")
            drift = np.array(given) if has_regimes else given[0]
        elif drift is not None and has_regimes:
            drift = drift[..., None]
        return blocks.posed("project", policy, market, drift, count=fields.get("quantity", 1.0))

    def _projected(self, parsed: Parsed, groups: Any, faults: dict[int, str]) -> Iterator[tuple[Any, projected.Totals]]:
        """Each batch's rows and totals."""
        funds, schemes = self._funds(parsed), self.method._schemes(Request())
        faults |= parsed.faults
        for index, fields in parsed.groups():
            every = np.arange(parsed.size)[index]
            for fund in np.unique(funds[every]):
                rows, paths = every[own := funds[every] == fund], self.paths[fund]
                try:
                    batch = self._batch({name: stacks.cut(value, own) for name, value in fields.items()})
                except PricingError as error:  # a curve or a drift that cannot serve these rows
                    faults |= self.refused(parsed, rows, error)
                    continue
                found = projected.by_group(batch, groups[rows], paths, schemes, self.done)
                faults |= self.explained(parsed, rows, tail.reasons(batch, paths, found.status))
                yield rows, found

    def _parts(self, parsed: Parsed) -> Iterator[tuple[str, pl.DataFrame]]:
        labels, faults = self.labels(parsed.chunk), dict[int, str]()
        groups, distinct = grouping.numbered(labels)
        require_room(len(distinct), self.path_count)
        losses, (is_in, is_simulated) = np.zeros((len(distinct), self.path_count)), np.zeros((2, parsed.size))
        for rows, found in self._projected(parsed, groups, faults):
            losses[found.groups] += found.losses
            is_in[rows], is_simulated[rows] = found.status == Status.OK, found.is_simulated
            years = found.yearly.shape[-1]
            amounts = {name: found.yearly[:, n].ravel() for n, name in enumerate(NAMES)}
            year = np.tile(np.arange(1, years + 1), len(found.groups))
            yield "cash_flows", distinct[np.repeat(found.groups, years)].with_columns(year=year, **amounts)

        held = np.where(is_in, parsed.values.get("quantity", 1.0), 0)
        counts = (np.bincount(groups, x, len(distinct)) for x in (held, is_in, is_simulated, 1 - is_in))
        yield "groups", distinct.with_columns(losses=pl.Series(losses), **dict(zip(COUNTS, counts, strict=True)))
        reasons = pl.Series([self.reading.voice.say(faults[row]) for row in sorted(faults)], dtype=pl.String)
        yield (
            "left_out",
            self.positions(parsed.chunk, labels)[pl.Series(sorted(faults), dtype=pl.Int64)].with_columns(
                reason=reasons
            ),
        )

    def priced(self, chunk: Chunk) -> Priced:
        parsed = self.parse(chunk)
        frames = [frame.with_columns(table=pl.lit(name)) for name, frame in self._parts(parsed)]
        return Priced(pl.concat(frames, how="diagonal_relaxed"), [*chunk.aside, *parsed.notices()])


def require_room(groups: int, paths: int) -> None:
    if groups * paths > MOST_LOSSES:
        raise PricingError(
            f"{groups:,} groups on {paths:,} paths are over the limit of {MOST_LOSSES:,} losses:"
            " take fewer paths, or larger groups"
        )
