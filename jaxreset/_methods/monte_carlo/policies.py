"""One policy on many paths: its fund month by month, and the cash that the insurer pays and takes.

Deaths and lapses are counted by their chances, as in an actuary's projection. Rows here are a batch of one.
"""

from collections.abc import Callable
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
    in_force: Array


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

    def _month(self, paths: _Paths, step: _Step) -> tuple[_Paths, Flows]:
        terms, month, in_force = self.terms, step.month, paths.in_force
        standing, is_reset = self._reset(step, paths.standing)
        fund, base, apart = self._transferred((standing.fund, standing.base, paths.maturity_base), month.growth.years)
        fees, fund = in_force * (terms.guarantee_fee * month.growth.years) * fund, materialize(fund * step.growth)
        at_death = in_force * month.death * jnp.maximum(terms.death_level * base - fund, 0)
        survivors = materialize(in_force * (1 - month.death) * (1 - month.lapse * self._lapsing(fund, base)))
        matures = self._maturity(standing.last_reset) == step.number + 1
        at_maturity, later = survivors * matures * self._at_maturity(fund, base, apart), survivors * ~matures
        flows = Flows(later, fees, at_death, at_maturity, in_force * is_reset)
        return _Paths(standing._replace(fund=fund, base=base), apart, later), flows

    def _today(self) -> tuple[_Paths, Array]:
        """And the vol's state. With the user's own returns, that is the likeliest, and stays so."""
        row, count, chain = self.row, self.draws.paths, self.law.chain
        state = self.law.begin(self.draws.key, count)
        if self.draws.returns is not None and len(chain.start) > 1:
            state = jnp.full_like(state, chain.start.argmax())
        today = row.spot, row.strike, row.rights.astype(jnp.int32), np.int32(-1), self.terms.maturity_base
        *standing, apart = (jnp.broadcast_to(part, count) for part in today)
        return _Paths(Standing(*standing), apart, (row.expiry > 0) * jnp.ones(count if any(self.traits) else 1)), state

    def run(self, tally: Tally[Tree], total: Tree, unroll: bool = False) -> Tree:
        """To `unroll` each year's months takes longer to compile, and about half as long to run."""
        (paths, state), one, life = self._today(), jnp.ones_like(self.row.spot), self.life
        due = (self.row.expiry == 0) * self._at_maturity(*paths.standing[:2], paths.maturity_base)
        total = tally(total, jnp.int32(0), Flows(0 * one, 0 * one, 0 * one, due, 0 * one), (one, one))

        def one_month(carried: tuple[_Paths, Tree], step: _Step) -> tuple[tuple[_Paths, Tree], None]:
            paths, flows = self._month(carried[0], step)
            return (paths, tally(carried[1], step.number, flows, step.discounts)), None

        def one_year(year: Array, carried: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
            numbers = materialize(YEAR * year + np.arange(YEAR, dtype=np.int32))
            months = jax.vmap(life.month)(numbers)
            state, (states, moves) = self._market(numbers, life.real(months.growth), carried[1])
            ends = materialize(carried[2] * jnp.cumprod(months.growth.discount, axis=0))
            discounts = materialize(jnp.concatenate([carried[2][None], ends[:-1]])), ends
            looks = self._looks(numbers) if self.traits.has_habits else None
            prepared = materialize(self.holder.prepared(numbers))
            steps = _Step(numbers, months, discounts, states, exp(moves, EXACT - 1), looks, prepared)
            return lax.scan(one_month, carried[0], steps, unroll=unroll)[0], state, ends[-1]

        years = -(-last_date(self.row, jnp)[0].astype(jnp.int32) // YEAR)
        found: Tree = lax.fori_loop(jnp.int32(0), years, one_year, ((paths, total), state, one))[0][1]
        return found
