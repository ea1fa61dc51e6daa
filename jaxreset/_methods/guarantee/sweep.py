"""A guarantee's events, going back through one policy year with one number of resets left, which is its *layer*.

Each *lane* is a policy, and counts its own policy years. Year 0 is the one in which its month 1 falls. Values are
(accounts, states, lanes, nodes), in one or three *accounts*: the net cost, and then the death benefit and the fees.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.guarantee import resets
from jaxreset._methods.guarantee.grid import FundGrid, Shape, on_grid, spacing
from jaxreset._methods.induction.convolution import Convolution
from jaxreset._methods.induction.grid import NOWHERE
from jaxreset._methods.induction.transform import Transform
from jaxreset._model import guarantee_dates
from jaxreset._model.guarantee_dates import Dates
from jaxreset._model.laws.law import Law
from jaxreset._model.months import YEAR, Life, Month
from jaxreset._numerics.elementary import materialize
from jaxreset._numerics.loops import scan_back, unless_idle
from jaxreset._types.rows import Fund, Rows

# What each account takes of a payment at maturity, of one at death, and of a fee.
_SHARES = np.array([[1.0, 0, 0], [1, 1, 0], [-1, 0, 1]])[..., None, None, None]


class Payments:
    """Those of one month, around the market's step."""

    def __init__(self, grid: FundGrid, fund: Fund, month: Month, matures: Array, accounts: int) -> None:
        at_maturity, at_death, fee = _SHARES[:, :accounts]
        self.matures, self.at_maturity = matures[:, None], at_maturity * grid.at_maturity
        self.at_death = at_death * month.death[:, None] * grid.at_death
        self.staying = (1 - month.death[:, None]) * (1 - month.lapse[:, None] * grid.lapsing)
        self.income = fee * (fund.guarantee_fee * month.growth.years)[:, None] * grid.grid.level

    def held(self, step: Callable[[Array], Array], later: Array) -> Array:
        """From the values on the next date, of a policy that is in force then, to those with no reset at the start."""
        ends = self.at_death + self.staying * jnp.where(self.matures, self.at_maturity, later)
        return jax.vmap(step)(materialize(ends)) + self.income


class Setting(NamedTuple):
    """What all the sweeps of one solve have in common."""

    shape: Shape
    accounts: int
    widening: Any = 1.0  # of the grids
    keeps_edges: bool = False
    is_real: bool = False  # whether each regime has its own drift, as in a projection


class Year(NamedTuple):
    values: Array  # at its start. In year 0 they are those of date 1, before any reset on it.
    # The rest have a first axis for the start of each month.
    at_the_money: Array  # if no reset is made: (months, accounts, states, lanes)
    reward: Array  # of a reset, for a fund of 1
    chance: Array  # that one is made, if the fund is within its edges: (months, lanes)
    neglected: Array
    edges: Any  # `as_ratios`: (months, EDGES, states, lanes); or None


def _life(rows: Rows) -> Life:
    """In a flat market it has no stub, so that policies with different ones can share a sweep."""
    dates = Dates.of(rows)
    return Life(on_grid(rows), dates._replace(elapsed=jnp.where(guarantee_dates.is_flat(rows, jnp), 0, dates.elapsed)))


class Sweep:
    """The grids and the market for some policies, up to a `horizon` in months. The rows `like` them set the spacing."""

    def __init__(self, rows: Rows, like: Rows, setting: Setting, horizon: Array | int = 0) -> None:
        shape, span = setting.shape, lax.stop_gradient(guarantee_dates.span(rows, jnp))
        self.setting, self.life = setting, _life(rows)
        self.horizon = jnp.maximum(span, jnp.maximum(horizon, 2)).astype(jnp.int32)
        self.dates = Dates(*(part.astype(jnp.int32) for part in self.life.dates))
        step, self.error = spacing(shape, _life(lax.stop_gradient(like)), span, self.horizon)
        self.is_resolved, self.step, self.years = self.error <= shape.tolerance, setting.widening * step, span / YEAR
        self.grid = FundGrid.of(shape.half, self.life.fund, self.step)
        drift = rows.fund.drift if setting.is_real else None
        self.law = Law(self.life.rows, shape.detail, self.years[:, None], setting.widening, drift)
        grid, month = self.grid.grid, jnp.full_like(step, 1 / YEAR)
        self.market: Any = Convolution(grid, shape.reach) if shape.reach else Transform(self.law, grid, month)
        self.allowance = self.life.fund.resets_per_year.astype(jnp.int32)

    def blank(self) -> Array:
        """Values that nothing reads, since they lie past maturity."""
        return jnp.zeros((self.setting.accounts, self.law.chain.size, *self.grid.grid.level.shape))

    def months(self, year: Array | int) -> Array:
        return self.dates.anniversary + YEAR * year + np.arange(YEAR, dtype=np.int32)[:, None]

    def year_of(self, month: Array) -> Array:
        return (month - self.dates.anniversary) // YEAR

    @property
    def leads_here(self) -> Array:
        """Whether a reset leads to the layer in which it is made, as an automatic one with no new term does."""
        return (self.life.fund.automatic_every > 0) & (self.life.fund.restart_term == 0)

    def years_to(self, maturity: Array) -> Array:
        """How many there are to sweep. A grid that is too coarse is passed over."""
        return jnp.where(self.is_resolved & (maturity > 1), self.year_of(maturity - 1) + 1, 0).max()

    def calendar(self, year: Array, left: Array, maturity: Array) -> tuple[Array, Month, Array, Array]:
        """A year's months and their numbers, whether a reset is allowed in each, and the `Year.chance` of it."""
        fund, numbers = self.life.fund, self.months(year)
        months = jax.vmap(self.life.month)(jnp.clip(numbers, 1, self.horizon - 1))
        is_allowed = months.may_reset & ((fund.automatic_every > 0) | (left > 0)) & (numbers > 0)
        return numbers, months, is_allowed.any(axis=1), fund.attention * (is_allowed & (numbers < maturity))

    def through(self, year: Array, left: Array, maturity: Array, later: Array, rewards: Array) -> Year:
        """From the `later` values, on the anniversary that ends the year.

        The `rewards` are those of each month. A reset that `leads_here` has no use for them.
        """
        (numbers, months, is_allowed, chances), leads_here = self.calendar(year, left, maturity), self.leads_here

        def back(later: Array, given: tuple[Any, ...]) -> tuple[Array, tuple[Any, ...]]:
            number, month, plan, is_allowed, chance, reward = given
            payments = Payments(self.grid, self.life.fund, month, maturity == number + 1, len(later))
            held = materialize(jnp.where(number[:, None] > 0, payments.held(self.market.step(plan), later), later))
            at_the_money = held[..., self.grid.half]
            reward = materialize(jnp.where(leads_here, at_the_money, reward) - self.setting.shape.reluctance)
            values, edges, neglected = self._reset(is_allowed, held, reward, chance)
            return values, (at_the_money, neglected, edges)

        given = numbers, months, self.market.planned(months.growth), is_allowed, chances * (numbers > 1), rewards
        values, (at_the_money, neglected, edges) = scan_back(back, later, materialize(given))
        rewards = jnp.where(leads_here, at_the_money, rewards)
        return Year(values, at_the_money, rewards, chances, chances * neglected, edges)

    def _reset(self, is_allowed: Array, held: Array, reward: Array, chance: Array) -> tuple[Array, Any, Array]:
        def kept(values: Array, edges: Array, neglected: Array) -> tuple[Array, Any, Array]:
            return values, resets.as_ratios(edges) if self.setting.keeps_edges else None, neglected

        def reset() -> tuple[Array, Any, Array]:
            values, choice = resets.made(self.grid, held, reward, chance, self.life.fund.reset_after)
            return kept(values, choice.edges, choice.neglected[: len(self.law.chain.start)].max(axis=0))

        idle = kept(held, jnp.full((resets.EDGES, *reward.shape[1:]), NOWHERE), jnp.zeros_like(chance))
        return unless_idle(is_allowed, reset, idle)
