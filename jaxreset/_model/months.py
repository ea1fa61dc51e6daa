"""What happens to a policy in each month, and what it is worth if it is never reset.

Month m starts m months from today. Arrays have the batch last.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxreset._model.calendar import Calendar
from jaxreset._numerics import normal
from jaxreset._numerics.elementary import at_least, at_most, exp, keep, log, safe_sqrt
from jaxreset._types.rows import Rows


class Growth(NamedTuple):
    """Of the fund over one month, after its fees."""

    carry: Array  # ln of its expected growth
    variance: Array
    discount: Array

    @property
    def drift(self) -> Array:
        """Of its logarithm."""
        return self.carry - self.variance / 2


class Month(NamedTuple):
    growth: Growth
    death: Array  # the chance of it
    lapse: Array  # the same for a survivor, before it falls with the guarantee's value
    renews: Array  # whether it ends on an anniversary
    may_reset: Array  # at its start, given a reset left if it is elected


class Benefits(NamedTuple):
    """Present values. The net cost is the first two less the third."""

    maturity: Array
    death: Array
    fees: Array


def count(years: Array) -> Array:
    return jnp.round(12 * years).astype(jnp.int32)


def _in_a_month(yearly: Array) -> Array:
    return 1 - exp(log(1 - at_most(yearly, 1)) / 12)


def _in_year(table: Array, months: Array) -> Array:
    year = jnp.clip(months.astype(jnp.int32) // 12, 0, len(table) - 1)
    return jnp.take_along_axis(table, year[None], axis=0, mode="promise_in_bounds")[0]


class Life:
    def __init__(self, rows: Rows) -> None:
        self.fund, self._calendar = rows.policy, Calendar(rows)
        self._kept = keep(log(1 - (self.fund.guarantee_fee + self.fund.other_fees) / 12))

    def growth(self, number: Array) -> Growth:
        calendar = self._calendar
        ends = calendar.today + jnp.stack([number, number + 1]).astype(calendar.today.dtype)[:, None] / 12
        interest, yielded, variance = (
            jnp.diff(total(ends), axis=0)[0] for total in (calendar.interest, calendar.yielded, calendar.variance)
        )
        return keep(Growth(interest - yielded + self._kept, at_least(variance, 0), exp(-interest)))

    def month(self, number: Array) -> Month:
        fund = self.fund
        age, duration, cycle = ((x).astype(jnp.int32) for x in (fund.age, fund.duration, fund.automatic_every))
        age, duration = age + number, duration + number
        is_due = (duration % jnp.maximum(cycle, 1) == 0) & (cycle > 0)
        death = _in_a_month(fund.mortality_multiple * _in_year(fund.mortality, age))
        lapse = _in_a_month(fund.lapse + _in_year(fund.lapses, duration))
        may_reset = (age < fund.last_reset_age) & (is_due | (fund.resets_per_year > 0))
        return Month(self.growth(number), *keep((death, lapse, duration % 12 == 11, may_reset)))


def _put(strike: Array, forward: Array, variance: Array) -> Array:
    """Black's formula, undiscounted."""
    is_random = (variance > 0) & (strike > 0)
    deviation = jnp.where(is_random, safe_sqrt(variance), 1)
    d2 = keep(log(forward / jnp.where(is_random, strike, forward)) / deviation - deviation / 2)
    value = strike * normal.cdf(-d2) - forward * normal.cdf(-d2 - deviation)
    return at_least(jnp.where(is_random, value, strike - forward), 0)


def maturity_strike(rows: Rows) -> Array:
    fund = rows.policy
    return fund.maturity_level * jnp.where(fund.maturity_base > 0, fund.maturity_base, rows.strike)


def unreset(rows: Rows) -> Benefits:
    """With no resets and lapses that ignore the fund, a policy is a sum of puts less an annuity."""
    life, fund, months = Life(rows), rows.policy, count(rows.expiry)
    State = tuple[Array, Array, Array, Array, Array]

    def add(number: Array, state: State) -> State:
        weight, forward, variance, death, fees = state  # the weight is the chance of being in force, discounted
        month = life.month(number)
        fees += weight * forward * fund.guarantee_fee / 12
        weight, forward = weight * month.growth.discount, forward * exp(month.growth.carry)
        variance += month.growth.variance
        death += weight * month.death * _put(fund.death_level * rows.strike, forward, variance)
        new = weight * (1 - month.death) * (1 - month.lapse), forward, variance, death, fees
        return tuple(jnp.where(number < months, *pair) for pair in zip(new, state, strict=True))  # type: ignore[return-value]

    zero = jnp.zeros_like(rows.spot)
    weight, forward, variance, death, fees = lax.fori_loop(
        0, months.max(), add, (zero + 1, rows.spot, zero, zero, zero)
    )
    return Benefits(weight * _put(maturity_strike(rows), forward, variance), death, fees)
