"""One policy on many paths: its fund month by month, and the cash that the insurer pays and takes.

Deaths and lapses are counted by their chances, as in an actuary's projection. Rows here are a batch of one.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.monte_carlo.holders import Best, ByRule, Standing
from jaxreset._model.guarantee_dates import last_date
from jaxreset._model.laws.law import Growth, Law
from jaxreset._model.months import YEAR, Flows, Life, Month
from jaxreset._numerics.elementary import EXACT, Tree, exp, materialize
from jaxreset._numerics.loops import unless_idle
from jaxreset._types.rows import Rows

_GOLDEN = (np.sqrt(5) - 1) / 2
# Adds a month's flows on each path to a total, given the month's number, and the discount factors of its two ends.
Tally = Callable[[Tree, Array, Flows, tuple[Array, Array]], Tree]


class Draws(NamedTuple):
    """The market's paths. They are the same for every policy, so that losses can be added path by path."""

    key: Array
    paths: int
    shocks: Any = None  # its normal ones, if they have been drawn for all policies at once: (months, paths)
    returns: Any = None  # or in the same shape, the logarithms of the user's own returns, in place of the model's

    def keys(self, number: Array) -> Array:
        """For a month's diffusion, for who looks at their policy, and for its jumps."""
        return jax.random.split(jax.random.fold_in(self.key, number), 3)


class Traits(NamedTuple):
    """What a policy may have. A kernel is quicker without the code for each."""

    restarts: bool = True
    has_habits: bool = True  # lapses that follow the fund, or a holder who does not always look


class _Paths(NamedTuple):
    standing: Standing
    maturity_base: Array
    surviving: Array  # the chance of neither dying nor lapsing so far


class _Step(NamedTuple):
    """What is known of a month before the policy goes through it."""

    number: Array
    month: Month
    discounts: tuple[Array, Array]
    state: Any  # of the vol at its start, as the holder's strategy numbers them
    growth: Array  # of the fund on each path, as a factor
    looks: Any
    prepared: Any  # by the holder


class Walk:
    def __init__(self, row: Rows, law: Law, holder: ByRule | Best, draws: Draws, traits: Traits) -> None:
        self.row, self.terms, self.life = row, row.fund, Life(row)
        self.law, self.holder, self.draws, self.traits = law, holder, draws, traits

    def _market(self, numbers: Array, growth: Growth, state: Array) -> tuple[Array, tuple[Any, Array]]:
        """The vol's state after a year; and its number and the move of ln(fund) in each month."""
        law, (_, count, shocks, returns) = self.law, self.draws

        def nearest(state: Array) -> Array | None:
            return law.chain.nearest(state) if law.chain.size > 1 else None

        if returns is not None:  # a step between the policy's own dates takes a part of each of two months from today
            elapsed, earlier = self.life.dates.elapsed, (numbers > 0)[:, None] * returns[jnp.maximum(numbers - 1, 0)]
            moves = elapsed * earlier + (1 - elapsed) * returns[numbers] + self.life.kept(numbers[:, None])
            return state, (jax.vmap(nearest)(jnp.stack([state] * YEAR)), moves)

        def move(state: Array, given: tuple[Array, Growth, Any]) -> tuple[Array, tuple[Any, Array]]:
            keys, (years, variance, carry, _), shock = self.draws.keys(given[0]), *given[1:]
            later, diffused, _ = law.diffusion(keys[0], state, years[0], variance[0], shock)
            return later, (nearest(state), carry + diffused + law.leap(keys[2], years[0], count))

        given = numbers, growth, None if shocks is None else lax.dynamic_slice_in_dim(shocks, numbers[0], YEAR)
        if law.has_chain or law.has_leaps:
            return lax.scan(move, state, given)
        return state, jax.vmap(move, (None, 0))(state, given)[1]

    def _looks(self, numbers: Array) -> Array:
        """Each policy turns the draws by an amount of its own, so that a block's holders do not all look at once."""
        terms, count = self.terms, self.draws.paths
        turn = _GOLDEN * 1000 * (terms.age + _GOLDEN * terms.duration + self.row.expiry)

        def drawn(number: Array) -> Array:
            return (jax.random.uniform(self.draws.keys(number)[1], (count,), jnp.float32) + turn) % 1 < terms.attention

        return unless_idle(terms.attention < 1, lambda: jax.vmap(drawn)(numbers), jnp.ones((YEAR, count), bool))

    def _maturity(self, last_reset: Array) -> Array:
        term, first = (months.astype(jnp.int32) for months in (self.terms.restart_term, self.life.dates.maturity))
        return jnp.where((last_reset >= 0) & (term > 0), last_reset + term, first) if self.traits.restarts else first

    def _reset(self, step: _Step, standing: Standing) -> tuple[Standing, Array]:
        (fund, base, left, last_reset), number, state = standing, step.number, 0 if step.state is None else step.state
        now = self.holder.reset_now[state if len(self.holder.reset_now) > 1 else 0, 0]
        elects = jnp.where(number == 0, now, self.holder.elects(number, step.prepared, standing, state)) & (left > 0)
        elects = elects if step.looks is None else elects & step.looks
        is_reset = (elects | (self.terms.automatic_every > 0)) & step.month.may_reset & (fund > base)
        is_reset = materialize(is_reset & (number < self._maturity(last_reset)))
        left = jnp.where(
            step.month.renews, self.terms.resets_per_year.astype(jnp.int32), jnp.maximum(left - is_reset, 0)
        )
        last_reset = materialize(jnp.where(is_reset, number, last_reset)) if self.traits.restarts else last_reset
        return Standing(fund, *materialize((jnp.where(is_reset, fund, base), left)), last_reset), is_reset

    def _transferred(self, amounts: tuple[Array, ...], years: Array) -> tuple[Array, ...]:
        """The fund and then its two bases, after a month's deposit and withdrawal."""
        if (deposit := self.terms.yearly_deposit) is not None:
            amounts = tuple(amount + deposit * years for amount in amounts)
        if (withdrawal := self.terms.yearly_withdrawal) is not None:
            kept = jnp.where(withdrawal > 0, jnp.maximum(1 - withdrawal * years / amounts[0], 0), 1)
            amounts = materialize(tuple(amount * kept for amount in amounts))
        return amounts

    def _lapsing(self, fund: Array, base: Array) -> Array | float:
        if not self.traits.has_habits:
            return 1.0
        terms, excess = self.terms, jnp.where(fund > 0, base / fund, jnp.inf) - self.terms.lapse_threshold
        deterred = jnp.where(terms.lapse_sensitivity > 0, terms.lapse_sensitivity * excess, 0)
        return jnp.clip(1 - deterred, terms.lapse_floor, 1)

    def _at_maturity(self, fund: Array, base: Array, apart: Array) -> Array:
        return jnp.maximum(self.terms.maturity_level * jnp.where(self.terms.maturity_base > 0, apart, base) - fund, 0)

    def _month(self, paths: _Paths, step: _Step, may_reset: bool) -> tuple[_Paths, Flows]:
        terms, month, standing, is_reset = self.terms, step.month, paths.standing, jnp.zeros(1, bool)
        if may_reset:
            standing, is_reset = self._reset(step, standing)
        start, base, apart = self._transferred((standing.fund, standing.base, paths.maturity_base), month.growth.years)
        fund, to_go = materialize(start * step.growth), self._maturity(standing.last_reset) - step.number
        surviving = materialize(paths.surviving * (1 - month.death) * (1 - month.lapse * self._lapsing(fund, base)))
        at_death = paths.surviving * month.death * jnp.maximum(terms.death_level * base - fund, 0)
        flows = Flows(
            in_force=jnp.where(to_go > 1, surviving, 0),
            fees=jnp.where(to_go > 0, paths.surviving * (terms.guarantee_fee * month.growth.years) * start, 0),
            death_benefit=jnp.where(to_go > 0, at_death, 0),
            maturity_benefit=jnp.where(to_go == 1, surviving * self._at_maturity(fund, base, apart), 0),
            resets=paths.surviving * is_reset,
        )
        return _Paths(standing._replace(fund=fund, base=base), apart, surviving), flows

    def _today(self) -> tuple[_Paths, Array]:
        """And the vol's state. With the user's own returns, that is the likeliest, and stays so."""
        row, count, chain = self.row, self.draws.paths, self.law.chain
        state = self.law.begin(self.draws.key, count)
        if self.draws.returns is not None and len(chain.start) > 1:
            state = jnp.full_like(state, chain.start.argmax())
        today = row.spot, row.strike, row.rights.astype(jnp.int32), np.int32(-1), self.terms.maturity_base
        *standing, apart = (jnp.broadcast_to(part, count) for part in today)
        return _Paths(Standing(*standing), apart, jnp.ones(count if self.traits.has_habits else 1)), state

    def _steps(self, year: Array, state: Array, discount: Array) -> tuple[_Step, Array]:
        """A year's, given the vol's state and the discount factor at its start. And the state at its end."""
        numbers = materialize(YEAR * year + np.arange(YEAR, dtype=np.int32))
        months = jax.vmap(self.life.month)(numbers)
        state, (states, moves) = self._market(numbers, self.life.real(months.growth), state)
        ends = materialize(discount * jnp.cumprod(months.growth.discount, axis=0))
        discounts = materialize(jnp.concatenate([discount[None], ends[:-1]])), ends
        looks, prepared = self._looks(numbers) if self.traits.has_habits else None, self.holder.prepared(numbers)
        return _Step(numbers, months, discounts, states, exp(moves, EXACT - 1), looks, materialize(prepared)), state

    def run(self, tally: Tally[Tree], total: Tree, in_full: bool = False) -> Tree:
        """Code `in_full` is slower to compile, and twice as quick to run.

        It has each year's months written out, and a second loop for the years after the last chance to reset.
        """
        (paths, state), one, terms = self._today(), jnp.ones_like(self.row.spot), self.terms
        due = (self.row.expiry == 0) * self._at_maturity(*paths.standing[:2], paths.maturity_base)
        total = tally(total, jnp.int32(0), Flows(0 * one, 0 * one, 0 * one, due, 0 * one), (one, one))

        def one_year(may_reset: bool, year: Array, carried: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
            def one_month(own: tuple[_Paths, Tree], step: _Step) -> tuple[tuple[_Paths, Tree], None]:
                paths, flows = self._month(own[0], step, may_reset)
                return (paths, tally(own[1], step.number, flows, step.discounts)), None

            steps, state = self._steps(year, *carried[1:])
            return lax.scan(one_month, carried[0], steps, unroll=in_full)[0], state, steps.discounts[1][-1]

        months = last_date(self.row, jnp)
        young_for = jnp.where(
            terms.resets_per_year + terms.automatic_every > 0, jnp.maximum(self.life.dates.too_old, 1), 0
        )
        years, resetting = (-(-x[0].astype(jnp.int32) // YEAR) for x in (months, jnp.minimum(young_for, months)))
        carried = lax.fori_loop(
            np.int32(0), resetting if in_full else years, partial(one_year, True), ((paths, total), state, one)
        )
        carried = lax.fori_loop(resetting, years, partial(one_year, False), carried) if in_full else carried
        found: Tree = carried[0][1]
        return found
