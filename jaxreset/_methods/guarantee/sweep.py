"""A guarantee's events, for the backward induction: month by month, with several maturities side by side.

Each *lane* is one maturity, of its own policy or of one that all share. Each layer is a number of resets left. Values
are (accounts, states, lanes, nodes), in one or three *accounts*: the net cost, and then the death benefit and the fees.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.guarantee import resets
from jaxreset._methods.guarantee.grid import MONTHS, FundGrid
from jaxreset._methods.induction.convolution import Convolution
from jaxreset._methods.induction.grid import NOWHERE
from jaxreset._methods.induction.rollback import Market, roll_back
from jaxreset._methods.induction.transform import Transform
from jaxreset._model.laws.law import Law
from jaxreset._model.months import Life, Month
from jaxreset._numerics.elementary import materialize
from jaxreset._numerics.loops import BLOCK
from jaxreset._types.rows import LONGEST_TERM, MOST_RESETS, Fund

LAYERS = MOST_RESETS + 1
_MOST_MONTHS = BLOCK * -(-(MONTHS + 12 * LONGEST_TERM + 2) // BLOCK)
# What each account takes of a payment at maturity, of one at death, and of a fee.
_SHARES = np.array([[1.0, 0, 0], [1, 1, 0], [-1, 0, 1]])[..., None, None, None]


class Date(NamedTuple):
    """The start of a month, for one number of resets left."""

    month: Array
    left: Array
    held: Array  # the values if no reset is made
    reward: Array  # of a reset, for a fund of 1: (accounts, states, lanes)
    chance: Array  # that one is made, if the fund is within its edges
    edges: Array
    neglected: Array  # so far


# Sees each date, and keeps what it wants in its notes.
Observer = Callable[[Date, Any], Any]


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
        return materialize(jax.vmap(step)(materialize(ends)) + self.income)


class Sweep(NamedTuple):
    """If the term restarts, lanes are consecutive maturities of one policy."""

    grid: FundGrid
    life: Life
    law: Law
    maturities: Array
    months: tuple[Array, Array]  # it runs from the second back to the first
    observe: Observer
    reach: int  # as for `Shape`

    def run(self, accounts: int, renewals: Array | None, notes: Any) -> tuple[Array | None, Any]:
        """`renewals` are what any new term is worth at the money: (months, layers, accounts, states)."""
        (first, end), lanes = self.months, len(self.maturities)
        values = jnp.zeros((LAYERS, accounts, self.law.chain.size, lanes, 2 * self.grid.half))
        grid, month = self.grid.grid, jnp.full_like(self.grid.grid.axis.step, 1 / 12)
        market: Market = Convolution(grid, self.reach) if self.reach else Transform(self.law, grid, month)
        start = _State(values, values[0, ..., 0], jnp.zeros(lanes), renewals, notes)
        numbers = end - 1 - np.arange(_MOST_MONTHS, dtype=np.int32)
        found = roll_back(market, partial(_Month, self), start, numbers, end - first)[0]
        return found.renewals, found.notes


class _State(NamedTuple):
    values: Array  # by layer
    below: Array  # the value at the money, with one reset fewer
    neglected: Array
    renewals: Array | None
    notes: Any


def _renewed(renewals: Array, month: Array, left: Array, lane: Array, at_the_money: Array) -> tuple[Array, Array]:
    """Take in what a new term is worth if it is a `lane` of this sweep, and give that out whichever found it."""
    lanes = at_the_money.shape[-1]
    found = at_the_money[..., jnp.clip(lane, 0, lanes - 1)]
    value = materialize(jnp.where((lane >= 0) & (lane < lanes), found, renewals[month, left]))
    renewals = lax.dynamic_update_slice(renewals, value[None, None], (month, left, 0 * left, 0 * left))
    return renewals, jnp.broadcast_to(value[..., None], at_the_money.shape)


class _Month:
    """Past a lane's allowance of resets, the layers repeat its last."""

    def __init__(self, sweep: Sweep, number: Array) -> None:
        self.sweep, self.number, self.month, self.fund = sweep, number, sweep.life.month(number), sweep.life.fund
        self.growth, self.most = self.month.growth, self.fund.resets_per_year.max().astype(jnp.int32)
        self.layers = jnp.where(number >= sweep.months[0], self.most + 1, 0)

    def roll(self, left: Array, step: Callable[[Array], Array], state: _State) -> _State:
        (grid, _, law, maturities, _, observe, _), number, fund = self.sweep, self.number, self.fund
        payments = Payments(grid, fund, self.month, maturities == number + 1, state.values.shape[1])
        held = payments.held(step, jnp.where(self.month.renews[:, None], state.values[self.most], state.values[left]))

        at_the_money, renewals, is_automatic = held[..., grid.half], state.renewals, fund.automatic_every > 0
        if renewals is not None:
            lane = number + fund.restart_term[0].astype(jnp.int32) - maturities[0]
            renewals, at_the_money = _renewed(renewals, number, left, lane, at_the_money)
        reward = materialize(jnp.where(is_automatic, at_the_money, state.below))
        is_allowed = self.month.may_reset & (is_automatic | (left > 0)) & (number < maturities)
        chance = fund.attention * is_allowed

        def reset() -> tuple[Array, Array, Array]:
            values, choice = resets.made(grid, held, reward, chance, fund.reset_after)
            neglected = choice.neglected[: len(law.chain.start)].max(axis=0)
            return values, choice.edges, (left <= fund.resets_per_year) * chance * neglected

        idle = held, jnp.full((resets.EDGES, *reward.shape[1:]), NOWHERE), jnp.zeros_like(chance)
        values, edges, more = lax.cond(is_allowed.any(), reset, lambda: idle)
        notes = observe(Date(number, left, held, reward, chance, edges, state.neglected + more), state.notes)
        below = jnp.where(left < fund.resets_per_year, at_the_money, state.below)
        values = lax.dynamic_update_index_in_dim(state.values, values, left, 0)
        return _State(values, below, state.neglected + more, renewals, notes)

    def record(self, state: _State) -> None:
        return None
