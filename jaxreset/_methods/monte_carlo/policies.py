"""One policy on many paths: its fund month by month, and the cash that the insurer pays and takes.

Deaths and lapses are counted by their chances, as in an actuary's projection. Only the best holder's boundaries come
from the grid. Rows here are a batch of one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.guarantee import resets
from jaxreset._methods.guarantee.renewals import Renewals
from jaxreset._methods.guarantee.resets import EDGES, TIE
from jaxreset._methods.guarantee.strategy import Strategy
from jaxreset._model.guarantee_dates import last_date
from jaxreset._model.laws.chain import Detail
from jaxreset._model.laws.law import Law
from jaxreset._model.months import YEAR, Flows, Life, Month
from jaxreset._numerics.batched import picked
from jaxreset._numerics.elementary import Tree, exp, materialize
from jaxreset._numerics.loops import unless_idle
from jaxreset._types.rows import Rows

_GOLDEN = (np.sqrt(5) - 1) / 2
# Adds a month's flows on each path to a total, given the month's number, and the discount factors of its two ends.
Tally = Callable[[Tree, Array, Flows, tuple[Array, Array]], Tree]


class Solved(NamedTuple):
    """What the best holder follows."""

    strategy: Strategy
    renewals: Renewals | None  # if a reset starts a new term
    start: Array  # the month of those that is the policy's date 0


class Draws(NamedTuple):
    """The market's paths. They are the same for every policy, so that losses can be added path by path."""

    key: Array
    shocks: Any = None  # its normal ones, if they have been drawn for all policies at once: (months, paths)
    returns: Any = None  # or in the same shape, the logarithms of the user's own returns, in place of the model's

    def keys(self, number: Array) -> Array:
        """For a month's diffusion, for who looks at their policy, and for its jumps."""
        return jax.random.split(jax.random.fold_in(self.key, number), 3)


class _Paths(NamedTuple):
    fund: Array
    base: Array
    x: Array  # ln(fund / base)
    maturity_base: Array
    left: Array
    last_reset: Array  # the date of it, or -1
    state: Array  # of the vol
    in_force: Array


class Walk:
    """Without `solved`, the holder has a rule."""

    def __init__(self, row: Rows, solved: Solved | None, detail: Detail) -> None:
        self.row, self.terms, self.solved, self.life = row, row.fund, solved, Life(row)
        self.law = Law(row, detail, solved and solved.strategy.horizon[0][:, None], drift=row.fund.drift)
        self.allowance = self.terms.resets_per_year.astype(jnp.int32)
        self.reset_now = solved.strategy.reset_now if solved else resets.made_today(row, self.law.chain.start[..., 0])

    def _elects(self, number: Array, paths: _Paths) -> Array:
        """Whether the fund is where the holder resets, on a later date than today."""
        if self.solved is None:
            return paths.x >= jnp.log1p(self.terms.reset_after) - TIE
        (strategy, renewals, start), size = self.solved, self.law.chain.size
        year, month = jnp.divmod(number - self.life.dates.anniversary[0].astype(jnp.int32), YEAR)
        own, state = materialize(strategy.edges[year, :, month]), self.law.chain.nearest(paths.state)
        state = state if size > 1 else 0

        def at(table: Array, place: Array) -> list[Array]:
            return [picked(table, (place * EDGES + edge) * size + state) for edge in range(EDGES)]

        if renewals is None:
            return resets.is_within(at(own, strategy.top - paths.left), paths.x)
        began = start + jnp.maximum(paths.last_reset, 1)
        of_new = at(renewals.edges, jnp.maximum(renewals.place(began, start + number, paths.left, self.allowance), 0))
        edges = zip(of_new, at(own, 1 * (paths.last_reset == 0)), strict=True)
        return resets.is_within([jnp.where(paths.last_reset > 0, new, old) for new, old in edges], paths.x)

    def _looks(self, number: Array, draws: Draws, count: int) -> Array:
        """Each policy turns the draws by an amount of its own, so that a block's holders do not all look at once."""

        def drawn() -> Array:
            turn = _GOLDEN * 1000 * (self.terms.age + _GOLDEN * self.terms.duration + self.row.expiry)
            return (jax.random.uniform(draws.keys(number)[1], (count,), jnp.float32) + turn) % 1 < self.terms.attention

        return unless_idle(self.terms.attention < 1, drawn, jnp.ones(count, bool))

    def _maturity(self, last_reset: Array) -> Array:
        term, first = (months.astype(jnp.int32) for months in (self.terms.restart_term, self.life.dates.maturity))
        if self.solved and self.solved.renewals is None:
            return first
        return jnp.where((last_reset >= 0) & (term > 0), last_reset + term, first)

    def _reset(self, number: Array, month: Month, paths: _Paths, looks: Array) -> tuple[_Paths, Array]:
        now = self.reset_now[self.law.chain.nearest(paths.state), 0] if len(self.reset_now) > 1 else self.reset_now[0]
        elects = jnp.where(number == 0, now, self._elects(number, paths)) & (paths.left > 0) & looks
        is_reset = (elects | (self.terms.automatic_every > 0)) & month.may_reset & (paths.x > 0)
        is_reset = materialize(is_reset & (number < self._maturity(paths.last_reset)))
        return paths._replace(
            base=jnp.where(is_reset, paths.fund, paths.base),
            x=jnp.where(is_reset, 0, paths.x),
            left=jnp.where(month.renews, self.allowance, jnp.maximum(paths.left - is_reset, 0)),
            last_reset=jnp.where(is_reset, number, paths.last_reset),
        ), is_reset

    def _transferred(self, paths: _Paths, years: Array) -> _Paths:
        if (deposit := self.terms.yearly_deposit) is not None:
            fund, base, apart = (part + deposit * years for part in (paths.fund, paths.base, paths.maturity_base))
            x = jnp.where(deposit > 0, jnp.log(fund / base), paths.x)
            paths = paths._replace(fund=fund, base=base, x=x, maturity_base=apart)
        if (withdrawal := self.terms.yearly_withdrawal) is not None:
            kept = jnp.where(withdrawal > 0, jnp.maximum(1 - withdrawal * years / paths.fund, 0), 1)
            fund, base, apart = (part * kept for part in (paths.fund, paths.base, paths.maturity_base))
            paths = paths._replace(fund=fund, base=base, x=jnp.where(kept > 0, paths.x, -jnp.inf), maturity_base=apart)
        return paths

    def _moved(self, number: Array, month: Month, paths: _Paths, draws: Draws) -> _Paths:
        growth, state = month.growth, paths.state
        if (returns := draws.returns) is None:
            keys, shock = draws.keys(number), None if draws.shocks is None else materialize(draws.shocks[number])
            state, move, _ = self.law.diffusion(keys[0], state, growth.years[0], growth.variance[0], shock)
            move += growth.carry + self.law.leap(keys[2], growth.years[0], len(state))
        else:  # a step between the policy's own dates takes a part of each of two months from today
            elapsed = self.life.dates.elapsed
            move = (number > 0) * elapsed * returns[jnp.maximum(number - 1, 0)] + (1 - elapsed) * returns[number]
            move += self.life.kept(number)
        x = materialize(paths.x + move)
        return paths._replace(x=x, fund=paths.base * exp(x), state=state)

    def _shortfall(self, paths: _Paths) -> Array:
        """At maturity."""
        base = jnp.where(self.terms.maturity_base > 0, paths.maturity_base, paths.base)
        return jnp.maximum(self.terms.maturity_level * base - paths.fund, 0)

    def _month(self, number: Array, month: Month, paths: _Paths, draws: Draws) -> tuple[_Paths, Flows]:
        terms, in_force = self.terms, paths.in_force
        paths, is_reset = self._reset(number, month, paths, self._looks(number, draws, len(in_force)))
        paths = self._transferred(paths, month.growth.years)
        fees = in_force * paths.fund * (terms.guarantee_fee * month.growth.years)
        paths = self._moved(number, month, paths, draws)

        at_death = in_force * month.death * jnp.maximum(terms.death_level * paths.base - paths.fund, 0)
        ratio = jnp.where(paths.fund > 0, paths.base / paths.fund, jnp.inf)
        deterred = jnp.where(terms.lapse_sensitivity > 0, terms.lapse_sensitivity * (ratio - terms.lapse_threshold), 0)
        staying = (1 - month.death) * (1 - month.lapse * jnp.clip(1 - deterred, terms.lapse_floor, 1))
        survivors, matures = materialize(in_force * staying), self._maturity(paths.last_reset) == number + 1
        at_maturity, later = jnp.where(matures, survivors * self._shortfall(paths), 0), jnp.where(matures, 0, survivors)
        flows = Flows(later, fees, at_death, at_maturity, in_force * is_reset)
        return paths._replace(in_force=later), Flows(*(jnp.where(in_force > 0, part, 0) for part in flows))

    def run(self, draws: Draws, count: int, tally: Tally[Tree], total: Tree) -> Tree:
        """On so many paths. With the user's own returns, the vol stays in the state that is likeliest today."""
        row, state = self.row, self.law.begin(draws.key, count)
        if draws.returns is not None and len(self.law.chain.start) > 1:
            state = jnp.full_like(state, self.law.chain.start.argmax())
        today = row.spot, row.strike, jnp.log(row.spot / row.strike), self.terms.maturity_base
        counts = row.rights.astype(jnp.int32), np.int32(-1), state, 1.0 * (row.expiry > 0)
        paths, one = _Paths._make(jnp.broadcast_to(part, count) for part in (*today, *counts)), jnp.ones_like(row.spot)
        nothing = Flows._make(jnp.zeros((len(Flows._fields), count)))
        due = nothing._replace(maturity_benefit=(row.expiry == 0) * self._shortfall(paths))

        last, State = last_date(row, jnp)[0].astype(jnp.int32), tuple[_Paths, Array, Tree]

        def one_year(year: Array, carried: State) -> State:
            months = jax.vmap(self.life.month)(YEAR * year + np.arange(YEAR, dtype=np.int32))
            months = materialize(months._replace(growth=self.life.real(months.growth)))

            def one_month(place: Array, carried: State) -> State:
                (paths, discount, total), number = carried, YEAR * year + place
                month = materialize(jax.tree.map(lambda x: x[place], months))
                (paths, flows), later = self._month(number, month, paths, draws), discount * month.growth.discount
                return paths, later, tally(total, number, flows, (discount, later))

            return lax.fori_loop(jnp.int32(0), jnp.minimum(last - YEAR * year, YEAR), one_month, carried)

        start = paths, one, tally(total, jnp.int32(0), due, (one, one))
        found: Tree = lax.fori_loop(jnp.int32(0), -(-last // YEAR), one_year, start)[2]
        return found
