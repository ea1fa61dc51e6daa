"""A block of policies on shared paths of the market."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.guarantee.schemes import Induction
from jaxreset._methods.guarantee.strategy import ROUGH
from jaxreset._methods.interface import Scheme
from jaxreset._methods.monte_carlo.policies import Draws, Solved, Walk
from jaxreset._model.guarantee_dates import last_date
from jaxreset._model.laws.chain import TODAY_ONLY, Detail
from jaxreset._model.laws.law import family
from jaxreset._model.months import Flows
from jaxreset._projection import strategies, years
from jaxreset._projection.blocks import Block
from jaxreset._projection.paths import CHUNK, MONTHS, Paths, key_of
from jaxreset._projection.years import Amounts
from jaxreset._runtime import eager
from jaxreset._runtime.eager import Mask
from jaxreset._runtime.plan import in_turn
from jaxreset._runtime.sharing import Index
from jaxreset._types.rows import BEST, Rows
from jaxreset._types.status import Status

_RULE_LANES = 32
_MOST_LOSSES = 1 << 22  # that are held at once


def _walked(
    rows: Rows, solved: Solved | None, wanted: Array, numbers: Array, table: Array, detail: Detail, itemised: bool
) -> tuple[Array, Any]:
    """The `wanted` rows' losses on a chunk of paths; and if `itemised`, the sums of each month's flows over them.

    The `numbers` are the seed, the chunk's own, and that of its paths which count. The `table` is from `Paths.chunks`.
    """
    seed, chunk, count = numbers
    given = {"shocks" if table.dtype == jnp.float32 else "returns": table}

    def tally(total: tuple[Array, Any], number: Array, flows: Flows, discounts: tuple[Array, Array]) -> Any:
        loss, sums = total
        loss += discounts[1] * (flows.death_benefit + flows.maturity_benefit) - discounts[0] * flows.fees
        if itemised:
            sums = sums.at[number].add(jnp.where(np.arange(CHUNK) < count, jnp.stack(flows), 0).sum(axis=1))
        return loss, sums

    blank = jnp.zeros(CHUNK), jnp.zeros((MONTHS, len(Flows._fields))) if itemised else None
    lanes = jnp.flatnonzero(wanted, size=len(wanted))

    def one_policy(turn: Array, found: Any) -> Any:
        def own(tree: Any) -> Any:
            return jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, lanes[turn], 1, -1), tree)

        row = own(rows)
        walk = Walk(row, solved and Solved(own(solved.strategy), solved.renewals, own(solved.start)[0]), detail)
        total = walk.run(Draws(key_of(seed, chunk), **given), CHUNK, tally, blank)
        return jax.tree.map(lambda whole, part: whole.at[turn].set(part), found, total)

    start = jax.tree.map(lambda x: jnp.zeros((len(wanted), *x.shape)), blank)
    return lax.fori_loop(0, wanted.sum(), one_policy, start)


class Simulated(NamedTuple):
    """Some policies of a block."""

    index: Index
    losses: Amounts  # (policies, paths)
    yearly: Amounts | None  # the means of their flows


class Simulation:
    """With a `length` in years, it finds each policy's mean flows too."""

    def __init__(self, block: Block, paths: Paths, length: int | None = None) -> None:
        self.block, self.paths, self.length = block, paths, length

    def _run(self, index: Index, wanted: Mask, solved: Solved | None, detail: Detail) -> Simulated:
        """The `wanted` lanes, of which the first are these rows."""
        block, paths, kept = self.block, self.paths, index[wanted[: len(index)]]
        rows, static = block.taken(index, len(wanted)), {"detail": detail, "itemised": self.length is not None}
        months = max(int(last_date(rows, np)[wanted].max()), 1)
        losses, sums = np.empty((len(kept), paths.count)), np.zeros((len(kept), months, len(Flows._fields)))
        for chunk, part, table in paths.chunks(block, months):
            numbers = np.array([paths.seed, chunk, count := part.stop - part.start], np.int64)
            own, flows = block.call(_walked, rows, solved, wanted, numbers, table, **static)
            losses[:, part] = np.asarray(own)[: len(kept), :count]
            sums += 0 if flows is None else np.asarray(flows)[: len(kept), :months]
        if self.length is None:
            return Simulated(kept, losses, None)
        return Simulated(
            kept, losses, years.yearly(block.taken(kept), np.moveaxis(sums, -1, 0) / paths.count, self.length)
        )

    def _groups(self, scheme: Induction | None, index: Index) -> Iterator[tuple[Index, Mask, Solved | None]]:
        """Rows that a kernel takes together, which of its lanes are resolved, and what their holders follow."""
        if scheme is None:
            for own in np.split(index, range(_RULE_LANES, len(index), _RULE_LANES)):
                yield own, np.arange(_RULE_LANES) < len(own), None
            return
        for pool in strategies.solved(self.block, scheme, index):
            for own, _, start, strategy in pool:
                wanted = (np.arange(len(start)) < len(own)) & (np.asarray(strategy.error) <= scheme.shape.tolerance)
                yield own, wanted, Solved(strategy, pool.renewals, start)

    def results(self, valid: Mask, schemes: Sequence[Scheme], keep: Any) -> Any:
        """Give `keep` each `Simulated`, and return the status of every row.

        The best holder follows the first of the `schemes` that resolves the policy, as if it had no deposits or
        withdrawals. If none does, a rough grid may.
        """
        rows = eager.take(self.block.rows, np.arange(self.block.size))
        grids = [one for one in schemes if isinstance(one, Induction) and one.family == family(rows)]
        grids = [*grids, *(replace(grids[0], shape=ROUGH, restarts=restarts) for restarts in (False, True))]
        is_best = (rows.fund.reset_after == BEST) & (rows.expiry > 0)

        def attempt(scheme: Any, wanted: Mask) -> Mask:
            converged = np.zeros(len(wanted), bool)
            for index, lanes, solved in self._groups(scheme, np.flatnonzero(wanted)) if wanted.any() else ():
                for some in self._in_turns(lanes):
                    found = self._run(index, some, solved, scheme.shape.detail if scheme else TODAY_ONLY)
                    sound = np.isfinite(found.losses).all(axis=1)
                    keep(Simulated(found.index[sound], found.losses[sound], self.length and found.yearly[:, sound]))
                    converged[found.index[sound]] = True
            return converged

        offers: Any = [(None, ~is_best), *((grid, is_best & grid.covers(rows)) for grid in grids)]
        status = in_turn(offers, valid & (last_date(rows, np) <= self.paths.months), attempt)
        return np.where(valid & (status == Status.INVALID_INPUT), np.int8(Status.UNSUPPORTED), status)

    def _in_turns(self, wanted: Mask) -> Iterator[Mask]:
        """So few lanes at a time that their losses on all the paths fit in memory."""
        turns = (np.cumsum(wanted) - 1) // max(_MOST_LOSSES // self.paths.count, 1)
        return (wanted & (turns == turn) for turn in np.unique(turns[wanted]))
