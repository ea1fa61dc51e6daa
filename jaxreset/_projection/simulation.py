"""A block of policies on shared paths of the market."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.guarantee.schemes import Induction
from jaxreset._methods.guarantee.strategy import FOR_PATHS
from jaxreset._methods.monte_carlo.holders import FEW_LINES, Best, ByRule, Solved, has_one_edge
from jaxreset._methods.monte_carlo.policies import Draws, Traits, Walk
from jaxreset._model.guarantee_dates import last_date, span
from jaxreset._model.laws.chain import TODAY_ONLY, Detail
from jaxreset._model.laws.law import Law, family
from jaxreset._model.months import YEAR, Flows
from jaxreset._projection import strategies, years
from jaxreset._projection.blocks import Block
from jaxreset._projection.paths import CHUNK, MONTHS, Paths, key_of
from jaxreset._projection.years import Amounts
from jaxreset._runtime.eager import Mask
from jaxreset._runtime.plan import in_turn
from jaxreset._runtime.sharing import Index
from jaxreset._types.rows import BEST, Rows
from jaxreset._types.status import Status

_RULE_LANES = 32
_MOST_LOSSES = 1 << 22  # that are held at once


class _Form(NamedTuple):
    """What a kernel is compiled for."""

    detail: Detail
    itemised: bool
    traits: Traits = Traits()
    is_simple: bool = False  # whether any strategy has few lines, and one edge


def _walked(rows: Rows, solved: Solved | None, wanted: Array, numbers: Array, table: Array, form: _Form) -> Any:
    """The `wanted` rows' losses on a chunk of paths; and if `itemised`, the sums of each month's flows over them.

    The `numbers` are the seed, the chunk's own, and that of its paths which count. The `table` is from `Paths.chunks`.
    """
    (seed, chunk, count), lanes = numbers, jnp.flatnonzero(wanted, size=len(wanted))
    draws = Draws(key_of(seed, chunk), CHUNK, **{"shocks" if table.dtype == jnp.float32 else "returns": table})
    blank = jnp.zeros(CHUNK), jnp.zeros((MONTHS, len(Flows._fields))) if form.itemised else None

    def tally(total: tuple[Array, Any], number: Array, flows: Flows, discounts: tuple[Array, Array]) -> Any:
        loss, sums = total
        loss += discounts[1] * (flows.death_benefit + flows.maturity_benefit) - discounts[0] * flows.fees
        if form.itemised:
            counted = jnp.stack([jnp.where(np.arange(CHUNK) < count, flow, 0) for flow in flows])
            sums = sums.at[number].add(counted.sum(axis=1))
        return loss, sums

    def one_policy(turn: Array, found: Any) -> Any:
        row = jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, lanes[turn], 1, -1), rows)
        horizon = solved and solved.strategy.branches.horizon[lanes[turn], None, None]
        law = Law(row, form.detail, horizon, drift=row.fund.drift)
        holder = Best(row, solved, lanes[turn], form.is_simple) if solved else ByRule(row, law)
        total = Walk(row, law, holder, draws, form.traits).run(tally, blank, in_full=not form.itemised)
        return jax.tree.map(lambda whole, part: whole.at[turn].set(part), found, total)

    start = jax.tree.map(lambda x: jnp.zeros((len(wanted), *x.shape)), blank)
    return lax.fori_loop(0, wanted.sum(), one_policy, start)


class _Group(NamedTuple):
    """Rows that a kernel takes together."""

    places: Index  # in the block. The next two may have spare lanes after these.
    rows: Rows
    resolved: Mask
    solved: Solved | None = None  # if the holders have no rule
    detail: Detail = TODAY_ONLY
    is_simple: bool = False


class Simulated(NamedTuple):
    """Some policies of a block."""

    places: Index
    losses: Amounts  # (policies, paths)
    yearly: Amounts  # the means of their flows, for as many years as were asked for


class Simulation:
    """With a `length` in years, it finds each policy's mean flows too."""

    def __init__(self, block: Block, paths: Paths, length: int = 0) -> None:
        self.block, self.paths, self.length = block, paths, length

    def _form(self, group: _Group) -> _Form:
        """Mean flows are seldom wanted, so one kernel serves them all."""
        if self.length:
            return _Form(group.detail, True)
        fund = group.rows.fund
        traits = Traits(bool(fund.restart_term.any()), bool(fund.lapse_sensitivity.any() or (fund.attention < 1).any()))
        return _Form(group.detail, False, traits, group.is_simple)

    def _run(self, group: _Group, wanted: Mask) -> Simulated:
        """Some of its lanes. One whose fund overflows is dropped."""
        block, paths, kept, rows = self.block, self.paths, group.places[wanted[: len(group.places)]], group.rows
        months, form = max(int(last_date(rows, np)[wanted].max()), 1), self._form(group)
        losses, sums = np.empty((len(kept), paths.count)), np.zeros((len(kept), months, len(Flows._fields)))
        for chunk, part, table in paths.chunks(block, months):
            numbers = np.array([paths.seed, chunk, count := part.stop - part.start], np.int64)
            own, flows = block.call(_walked, rows, group.solved, wanted, numbers, table, form=form)
            losses[:, part] = np.asarray(own)[: len(kept), :count]
            if self.length:
                sums += np.asarray(flows)[: len(kept), :months]
        yearly, sound = np.zeros((0, len(kept), 0)), np.isfinite(losses).all(axis=1)
        if self.length:
            yearly = years.yearly(block.taken(kept), np.moveaxis(sums, -1, 0) / paths.count, self.length)
        return Simulated(kept[sound], losses[sound], yearly[:, sound])

    def _groups(self, scheme: Induction | None, index: Index) -> Iterator[_Group]:
        """With no `scheme`, the holders have rules."""
        block = self.block
        if scheme is None:
            for own in np.split(index, range(_RULE_LANES, len(index), _RULE_LANES)):
                yield _Group(own, block.taken(own, _RULE_LANES), np.arange(_RULE_LANES) < len(own))
            return
        for pool in strategies.solved(block, scheme, index):
            has_simple_renewals = pool.renewals is None or has_one_edge(pool.renewals.edges)
            for own, rows, start, strategy in pool:
                resolved = (np.arange(len(start)) < len(own)) & (np.asarray(strategy.error) <= scheme.shape.tolerance)
                lines, years = (
                    2 if scheme.restarts else int(rows.fund.resets_per_year.max()) + 1,
                    int(span(rows, np).max()) // YEAR + 2,
                )
                edges = np.asarray(strategy.edges)[:years, :lines]
                is_simple = has_simple_renewals and lines <= FEW_LINES and has_one_edge(edges)
                solved = Solved(strategy, pool.renewals, start)
                yield _Group(own, block.taken(own, len(start)), resolved, solved, scheme.shape.detail, is_simple)

    def _in_turns(self, wanted: Mask) -> Iterator[Mask]:
        """So few lanes at a time that their losses on all the paths fit in memory."""
        turns = (np.cumsum(wanted) - 1) // max(_MOST_LOSSES // self.paths.count, 1)
        return (wanted & (turns == turn) for turn in np.unique(turns[wanted]))

    def run(self, valid: Mask, keep: Callable[[Simulated], object]) -> Any:
        """Give `keep` the results, a few policies at a time, and return the status of every row."""
        rows = self.block.whole
        is_best, kind = (rows.fund.reset_after == BEST) & (rows.expiry > 0), family(rows)

        def attempt(scheme: Any, wanted: Mask) -> Mask:
            converged = np.zeros(len(wanted), bool)
            for group in self._groups(scheme, np.flatnonzero(wanted)) if wanted.any() else ():
                for lanes in self._in_turns(group.resolved):
                    keep(found := self._run(group, lanes))
                    converged[found.places] = True
            return converged

        grids = (Induction(kind, shape, restarts, False) for restarts in (False, True) for shape in FOR_PATHS[kind])
        offers: Any = [(None, ~is_best), *((grid, is_best & grid.covers(rows)) for grid in grids)]
        is_covered = last_date(rows, np) <= self.paths.months
        return np.where(valid & ~is_covered, np.int8(Status.UNSUPPORTED), in_turn(offers, valid & is_covered, attempt))
