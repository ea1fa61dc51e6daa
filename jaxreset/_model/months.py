"""What happens to a policy in each month, and what it is worth if it is never reset.

Months are the steps of `guarantee_dates`, so month 0 is the stub. Arrays have the batch last.
"""

from typing import Any, NamedTuple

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
_NUMBERS = np.arange(BLOCK * (YEAR * POLICY_YEARS // BLOCK + 1), dtype=np.int32)  # of a term's months, in whole blocks


class Month(NamedTuple):
    growth: Growth  # of the fund, after its fees
    death: Array  # the chance of it
    lapse: Array  # the same for a survivor, before it falls with the guarantee's value
    renews: Array  # whether it ends on an anniversary
    may_reset: Array  # at its start, given a reset left if it is elected


class Flows(NamedTuple):
    """What is expected of one month, for a policy that is in force today. Nothing is discounted."""

    in_force: Any  # at its end, after any maturity
    fees: Any  # at its start
    death_benefit: Any  # at its end, as is the next
    maturity_benefit: Any
    resets: Any  # at its start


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

    def kept(self, number: Array) -> Array:
        """ln of the part of the fund that a month's fees leave."""
        return jnp.where(number == 0, self._kept_in_stub, self._kept)

    def growth(self, number: Array) -> Growth:
        calendar = self._calendar
        ends = calendar.today + self._ends(number)
        interest, yielded, variance = (
            jnp.diff(total(ends), axis=0)[0] for total in (calendar.interest, calendar.yielded, calendar.variance)
        )
        years = (1 - (number == 0) * self.dates.elapsed) / 12
        return materialize(Growth(years, at_least(variance, 0), interest - yielded + self.kept(number), exp(-interest)))

    def real(self, growth: Growth, drift: Array | None = None) -> Growth:
        """With a `drift` in place of the rate. By default it is the fund's own, if it has one, in its first regime."""
        if self.fund.drift is None:
            return growth
        drift = self.fund.drift[0] if drift is None else drift
        return growth._replace(carry=growth.carry + log(growth.discount) + drift * growth.years)

    def carries(self, growth: Growth) -> tuple[Array, Array]:
        """The least and the most, at the market's prices or in any regime of the real world."""
        if (drift := self.fund.drift) is None:
            return growth.carry, growth.carry
        low, high = (self.real(growth, extreme).carry for extreme in (drift.min(axis=0), drift.max(axis=0)))
        return jnp.minimum(low, growth.carry), jnp.maximum(high, growth.carry)

    def _death_rate(self, age: Array, duration: Array) -> Array:
        fund, select = self.fund, _in_year(self.fund.select, duration)
        rate = fund.mortality_multiple * jnp.where(select == ULTIMATE, _in_year(fund.mortality, age), select)
        if fund.improvement is None:
            return rate
        before, after = (_in_year(fund.improvement[turned::2], age) for turned in (0, 1))
        return rate * jnp.where(age % YEAR < fund.turn, before, after)

    def month(self, number: Array) -> Month:
        fund, dates, is_stub, growth = self.fund, self.dates, number == 0, self.growth(number)
        duration, cycle = dates.duration.astype(jnp.int32) + number, fund.automatic_every.astype(jnp.int32)
        death = _within(growth.years, self._death_rate(jnp.where(is_stub, fund.age, dates.age + number), duration))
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


class _Outlook(NamedTuple):
    """On some date, of a policy that is never reset."""

    in_force: Array
    forward: Array  # of the fund
    variance: Array

    @classmethod
    def today(cls, rows: Rows) -> "_Outlook":
        return cls(jnp.ones_like(rows.spot), rows.spot, jnp.zeros_like(rows.spot))

    def after(self, rows: Rows, month: Month) -> tuple["_Outlook", Array, Array]:
        """A month later; and that month's fees and death benefit."""
        fund, growth = rows.fund, month.growth
        fees = self.in_force * self.forward * fund.guarantee_fee * growth.years
        forward, variance = self.forward * exp(growth.carry), self.variance + growth.variance
        death = self.in_force * month.death * _put(fund.death_level * rows.strike, forward, variance)
        return _Outlook(self.in_force * (1 - month.death) * (1 - month.lapse), forward, variance), fees, death

    def at_maturity(self, rows: Rows) -> Array:
        return self.in_force * _put(maturity_strike(rows), self.forward, self.variance)


def unreset(rows: Rows) -> tuple[Benefits, AtMaturity]:
    """With no resets and lapses that ignore the fund, a policy is a sum of puts less an annuity. These are Black's."""
    life = Life(rows)
    months = life.dates.maturity.astype(jnp.int32)
    State = tuple[_Outlook, Array, Array]

    def add(state: State, number: Array) -> tuple[State, None]:
        """The chance of being in force is discounted as it goes."""
        month = life.month(number)
        (outlook, fees, death), discount = state[0].after(rows, month), month.growth.discount
        new = outlook._replace(in_force=discount * outlook.in_force), state[1] + discount * death, state[2] + fees
        return choose(number < months, new, state), None

    zero = jnp.zeros_like(rows.spot)
    outlook, death, fees = scan_first(months.max(), add, (_Outlook.today(rows), zero, zero), _NUMBERS)[0]
    return Benefits(outlook.at_maturity(rows), death, fees), AtMaturity(*outlook)


def unreset_flows(rows: Rows) -> Flows:
    """The same policies, with any drift: (months, batch)."""
    life = Life(rows)
    months = life.dates.maturity.astype(jnp.int32)

    def add(old: _Outlook, number: Array) -> tuple[_Outlook, tuple[Array, ...]]:
        month = life.month(number)
        new, fees, death = old.after(rows, month._replace(growth=life.real(month.growth)))
        return choose(number < months, new, old), (new.in_force, fees, death)

    last, (in_force, fees, death) = scan_first(months.max(), add, _Outlook.today(rows), _NUMBERS)
    is_live, is_last = _NUMBERS[:, None] < months, _NUMBERS[:, None] == months - 1
    in_force, fees, death = (jnp.where(is_live, part, 0) for part in (in_force, fees, death))
    return Flows(in_force * ~is_last, fees, death, is_last * last.at_maturity(rows), jnp.zeros_like(fees))
