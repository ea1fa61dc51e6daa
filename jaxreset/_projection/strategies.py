"""Solving for when holders reset: a pool at a time, and within it a few policies at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxreset._methods.guarantee import pools
from jaxreset._methods.guarantee.renewals import Renewals
from jaxreset._methods.guarantee.schemes import Induction
from jaxreset._methods.guarantee.strategy import Strategy, renewals_of
from jaxreset._methods.interface import power_of_two
from jaxreset._model.guarantee_dates import Dates
from jaxreset._projection.blocks import Block, without_transfers
from jaxreset._runtime.kernels import are_few
from jaxreset._runtime.sharing import Index
from jaxreset._types.rows import Rows

_MOST_SWEPT = 2**13  # values in one layer of the lanes that go side by side
_WEIGHT = 3  # a projection's time, in prices


class Lanes(NamedTuple):
    """Policies that were solved side by side."""

    places: Index  # in the block. The other fields may have spare lanes after these.
    rows: Rows
    start: Index  # the month of the pool's renewals that is each one's date 0
    strategy: Strategy


class Pool:
    """Policies that share their renewals, from the youngest on. If the term does not restart, any policies will do."""

    def __init__(self, block: Block, scheme: Induction, index: Index) -> None:
        self.block, self.shape = block._replace(rows=without_transfers(block.rows)), scheme.shape
        self.index, self.youngest = index, self.block.taken(index[:1])
        self.is_few = are_few(scheme.cost(self.youngest), _WEIGHT * block.total, block.total)
        self.renewals: Renewals | None = None
        if scheme.restarts:
            self.renewals = block.call(renewals_of, self.youngest, is_few=self.is_few, shape=self.shape)

    def __iter__(self) -> Iterator[Lanes]:
        values = self.shape.values(self.youngest) * (1 if self.renewals is None else 2)  # a lane for each choice
        width = 1 if self.block.total == 1 else power_of_two(_MOST_SWEPT / values)
        for first in range(0, len(self.index), width):
            rows = self.block.taken(index := self.index[first : first + width], width)
            start = (Dates.of(rows, np).age - Dates.of(self.youngest, np).age).astype(np.int32)
            strategy = self.block.call(Strategy.of, rows, self.renewals, start, is_few=self.is_few, shape=self.shape)
            yield Lanes(index, rows, start, strategy)


def solved(block: Block, scheme: Induction, index: Index) -> Iterator[Pool]:
    """Of some rows, at least one, in the block's own order."""
    if not scheme.restarts:
        yield Pool(block, scheme, index)
        return
    rows = without_transfers(block.taken(index))
    numbers, ages = pools.numbered(rows, np), Dates.of(rows, np).age
    for own in np.split(np.lexsort((ages, numbers)), np.flatnonzero(np.diff(numbers)) + 1):
        yield Pool(block, scheme, index[own])
