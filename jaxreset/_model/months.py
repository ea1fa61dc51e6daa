"""What happens to a policy in each month, and what it is worth if it is never reset.

Months are the steps of `guarantee_dates`, so month 0 is the stub. Arrays have the batch last.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxreset._model.calendar import Calendar
from jaxreset._model.guarantee_dates import Dates
from jaxreset._model.laws.law import Growth
from jaxreset._numerics import normal
from jaxreset._numerics.batched import choose
from jaxreset._numerics.elementary import at_least, exp, log, materialize, safe_sqrt
from jaxreset._numerics.loops import BLOCK, scan_first
from jaxreset._types.rows import POLICY_YEARS, ULTIMATE, Rows

YEAR = 12  # months
_LONGEST = BLOCK * (YEAR * POLICY_YEARS // BLOCK + 1)  # of a term, in whole blocks of months


class Month(NamedTuple):
    growth: Growth  # of the fund, after its fees
    death: Array  # the chance of it
    lapse: Array  # the same for a survivor, before it falls with the guarantee's value
    renews: Array  # whether it ends on an anniversary
    may_reset: Array  # at its start, given a reset left if it is elected


class Benefits(NamedTuple):
    """Present values. The net cost is the first two less the third."""

    maturity: Array
    death: Array
    fees: Array


class AtMaturity(NamedTuple):
    weight: Array  # the chance of being in force, discounted
    forward: Array  # of the fund
    variance: Array  # the calendar's


def _within(years: Array, yearly: Array) -> Array:
    """The chance of an event in so short a time, at a constant force."""
    return jnp.where(yearly < 1, 1 - exp(years * log(1 - yearly)), 1)


def _in_year(table: Array, months: Array) -> Array:
    year = jnp.clip(months.astype(jnp.int32) // 12, 0, len(table) - 1)
    return jnp.take_along_axis(table, year[None], axis=0, mode="promise_in_bounds")[0]


class Life:
    def __init__(self, rows: Rows, dates: Dates | None = None) -> None:
        self.rows, self.fund, self._calendar = rows, rows.fund, Calendar(rows)
        self.dates = materialize(dates or Dates.of(rows))
        fees = (self.fund.guarantee_fee + self.fund.other_fees) / 12
        self._kept_in_stub, self._kept = materialize((log(1 - fees * (1 - self.dates.elapsed)), log(1 - fees)))

    def _ends(self, number: Array) -> Array:
        """In years from today."""
        dates = jnp.stack([number, number + 1]).reshape(2, -1)
        return jnp.where(dates > 0, dates - self.dates.elapsed, 0) / 12

    def growth(self, number: Array) -> Growth:
        calendar = self._calendar
        ends = calendar.today + self._ends(number)
        interest, yielded, variance = (
            jnp.diff(total(ends), axis=0)[0] for total in (calendar.interest, calendar.yielded, calendar.variance)
        )
        kept = jnp.where(number == 0, self._kept_in_stub, self._kept)
        years = (1 - (number == 0) * self.dates.elapsed) / 12
        return materialize(Growth(years, at_least(variance, 0), interest - yielded + kept, exp(-interest)))

    def month(self, number: Array) -> Month:
        fund, dates, is_stub, growth = self.fund, self.dates, number == 0, self.growth(number)
        duration, cycle = dates.duration.astype(jnp.int32) + number, fund.automatic_every.astype(jnp.int32)
        select = _in_year(fund.select, duration)
        ultimate = _in_year(fund.mortality, jnp.where(is_stub, fund.age, dates.age + number))
        death = _within(growth.years, fund.mortality_multiple * jnp.where(select == ULTIMATE, ultimate, select))
        lapse = _within(growth.years, fund.lapse + _in_year(fund.lapses, duration))
        is_due = (duration % jnp.maximum(cycle, 1) == 0) & (cycle > 0) & ~is_stub
        is_young = jnp.where(is_stub, fund.age < fund.last_reset_age, number < dates.too_old)
        may_reset = is_young & (is_due | (fund.resets_per_year > 0))
        return Month(growth, *materialize((death, lapse, duration % 12 == 11, may_reset)))


def _put(strike: Array, forward: Array, variance: Array) -> Array:
    """Black's formula, undiscounted."""
    is_random = (variance > 0) & (strike > 0) & (forward > 0)
    deviation = jnp.where(is_random, safe_sqrt(variance), 1)
    d2 = materialize(
        log(jnp.where(is_random, forward, 1) / jnp.where(is_random, strike, 1)) / deviation - deviation / 2
    )
    value = strike * normal.cdf(-d2) - forward * normal.cdf(-d2 - deviation)
    return at_least(jnp.where(is_random, value, strike - forward), 0)


def maturity_strike(rows: Rows) -> Array:
    fund = rows.fund
    return fund.maturity_level * jnp.where(fund.maturity_base > 0, fund.maturity_base, rows.strike)


def unreset(rows: Rows) -> tuple[Benefits, AtMaturity]:
    """With no resets and lapses that ignore the fund, a policy is a sum of puts less an annuity. These are Black's."""
    life, fund = Life(rows), rows.fund
    months = life.dates.maturity.astype(jnp.int32)
    State = tuple[Array, Array, Array, Array, Array]

    def add(state: State, number: Array) -> tuple[State, None]:
        weight, forward, variance, death, fees = state  # the weight is the chance of being in force, discounted
        month = life.month(number)
        fees += weight * forward * fund.guarantee_fee * month.growth.years
        weight, forward = weight * month.growth.discount, forward * exp(month.growth.carry)
        variance += month.growth.variance
        death += weight * month.death * _put(fund.death_level * rows.strike, forward, variance)
        new = weight * (1 - month.death) * (1 - month.lapse), forward, variance, death, fees
        return choose(number < months, new, state), None

    zero = jnp.zeros_like(rows.spot)
    start, numbers = (zero + 1, rows.spot, zero, zero, zero), np.arange(_LONGEST, dtype=np.int32)
    weight, forward, variance, death, fees = scan_first(months.max(), add, start, numbers)[0]
    at_maturity = weight * _put(maturity_strike(rows), forward, variance)
    return Benefits(at_maturity, death, fees), AtMaturity(weight, forward, variance)
