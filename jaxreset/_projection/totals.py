"""Cash flows and losses together, added up by group."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxreset._inputs.batch import Batch
from jaxreset._methods.interface import Scheme
from jaxreset._projection import blocks, expectations
from jaxreset._projection.blocks import Block
from jaxreset._projection.paths import Paths
from jaxreset._projection.simulation import Simulated, Simulation
from jaxreset._projection.years import NAMES, Amounts
from jaxreset._runtime.eager import Mask
from jaxreset._runtime.sharing import Index
from jaxreset._types import progress
from jaxreset._types.status import Status


class Totals(NamedTuple):
    """Each policy is in both sums, or in neither."""

    groups: Index  # the numbers of those that have any policy here
    yearly: Amounts  # (groups, flows, years)
    losses: Amounts  # (groups, paths)
    status: Any  # of each policy, as is the next
    is_simulated: Mask  # whether its flows are means over the paths, since the grid has none for it

    @classmethod
    def blank(cls, groups: Index, length: int, paths: int) -> "Totals":
        own, size = np.unique(groups), len(groups)
        sums = np.zeros((len(own), len(NAMES), length)), np.zeros((len(own), paths))
        return cls(own, *sums, np.empty(size, np.int8), np.zeros(size, bool))


def _of_block(
    block: Block, valid: Mask, groups: Index, count: Amounts, paths: Paths, schemes: Any, length: int
) -> Totals:
    totals = Totals.blank(groups, length, paths.count)
    exact = expectations.of(block, valid & (paths.returns is None), schemes, length)
    places, is_exact = np.searchsorted(totals.groups, groups), exact.status == Status.OK

    def keep(found: Simulated) -> None:
        index, is_simulated = found.places, bool(found.yearly.size)
        yearly = found.yearly if is_simulated else exact.yearly[:, index]
        for own, policy in enumerate(index):
            totals.losses[places[policy]] += count[policy] * found.losses[own]
            totals.yearly[places[policy]] += count[policy] * yearly[:, own]
        totals.is_simulated[index] = is_simulated

    losses_alone = Simulation(block, paths).run(is_exact, keep)
    totals.status[:] = np.where(is_exact, losses_alone, Simulation(block, paths, length).run(valid & ~is_exact, keep))
    return totals


def by_group(batch: Batch, groups: Index, paths: Paths, schemes: Sequence[Scheme], done: progress.Counter) -> Totals:
    """Weighted by the batch's "count". With the user's own returns, all flows are means over those."""
    length, count = blocks.years_in(batch), batch.column("count")
    totals = Totals.blank(groups, length, paths.count)

    def work(block: Block, valid: Mask, where: Index) -> tuple[Index, Totals]:
        return where, _of_block(block, valid, groups[where], count[where], paths, schemes, length)

    def add(result: tuple[Index, Totals]) -> None:
        where, found = result
        places = np.searchsorted(totals.groups, found.groups)
        totals.yearly[places] += found.yearly
        totals.losses[places] += found.losses
        totals.status[where], totals.is_simulated[where] = found.status, found.is_simulated
        done(len(where))

    blocks.each(batch, work, add)
    return totals
