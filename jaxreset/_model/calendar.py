"""A term sheet as functions of calendar time: curves, dividends, and when a reset is allowed.

Times are years on the sheet's own clock, on which today is `sheet.today`. They have shape (times, batch).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxreset._model import payoff
from jaxreset._model.curves import Accumulation
from jaxreset._model.vanilla import vanilla
from jaxreset._numerics.elementary import log, materialize, safe_sqrt
from jaxreset._numerics.lookup import LONGEST_SCANNED, Marks, Staircase, entry, search
from jaxreset._types.fields import by_attributes
from jaxreset._types.rows import Knots, Rows

INSTANT = 1e-10  # years: two dates this close are the same date
JUST_BEFORE = 10 * INSTANT  # the last chance to reset cum dividend
_EX = 9 * INSTANT  # any later than this before its date, a dividend has been paid


@by_attributes
class Calendar:
    def __init__(self, rows: Rows) -> None:
        self.rows, self.sheet = rows, rows.sheet_or_blank()
        self.today = self.sheet.today
        self.expiry = self.today + rows.expiry
        dates, dividends = self.sheet.reset_times, self.sheet.proportional
        self.scheduled = jnp.zeros(rows.expiry.shape, bool) if dates is None else ~jnp.isnan(dates[0])
        self._drops = None if dividends is None else Staircase.of(dividends.times, -log(1 - dividends.values))
        self.variance = _integral(rows.vol * (rows.vol_model is None), self.sheet.vol, 2)  # a model has its own
        self.interest = _integral(rows.rate, self.sheet.rate, 1)  # -ln of the discount factor
        self.yielded = _integral(rows.dividend_yield, self.sheet.dividend_yield, 1)
        self._cash = None
        if (cash := self.sheet.cash) is not None:
            worth = jnp.where(cash.times <= self.expiry + _EX, cash.values * jnp.exp(-self.growth(cash.times)), 0)
            self._cash = Staircase.of(-cash.times, materialize(worth))  # going back in time
        # The times at which the reward jumps or bends, in no order. Those that do not matter are 0.
        self.events = self._events()
        self._marks, self._dates = Marks.of(self.events), None if dates is None else Marks.of(dates)

    @classmethod
    def without_cash(cls, rows: Rows) -> "Calendar":
        """For rows whose cash dividends are all zero, or fall after expiry."""
        return cls(rows._replace(sheet=rows.sheet_or_blank()._replace(cash=None)))

    def dropped(self, time: Array) -> Array:
        """-ln of what is left of a share after its proportional dividends."""
        if self._drops is None:
            return jnp.zeros_like(time)
        return materialize(self._drops.at(time + _EX))

    def payout(self, time: Array) -> Array:
        return self.yielded(time) + self.dropped(time)

    def growth(self, time: Array) -> Array:
        return self.interest(time) - self.payout(time)

    def owed(self, time: Array) -> Array:
        """The cash dividends still to come by expiry, discounted to time 0 at the asset's own growth."""
        if self._cash is None:
            return jnp.zeros_like(time)
        return materialize(self._cash.at(-(time + _EX)))

    def escrow(self, time: Array) -> Array:
        """The part of the spot that stands for them."""
        return self.owed(time) if self._cash is None else self.owed(time) * jnp.exp(self.growth(time))

    @property
    def struck_escrow(self) -> Array | float:
        """1 if a reset's strike counts the escrow, as the quoted spot does, and 0 if not."""
        return 1.0 if self.sheet.escrowed_strike is None else 1 - self.sheet.escrowed_strike

    def unlocked(self, time: Array) -> Array:
        return (self.sheet.first_reset <= 0) | (time >= self.sheet.first_reset - INSTANT)

    def may_reset(self, time: Array) -> Array:
        if self._dates is None:
            return self.unlocked(time)
        return self.unlocked(time) & (~self.scheduled | (self._dates.last_before(time + INSTANT) >= time - INSTANT))

    def is_free_from(self, time: Array) -> Array:
        """Whether the holder may reset at every moment after this one."""
        return ~self.scheduled & self.unlocked(time)

    def goes_ex(self, time: Array) -> Array:
        """Whether a dividend is paid at this very time."""
        around = jnp.vstack([time - 2 * _EX, time])
        owed, dropped = (total(around).reshape(2, *time.shape) for total in (self.owed, self.dropped))
        return (owed[0] != owed[1]) | (dropped[0] != dropped[1])

    def _events(self) -> Array:
        sheet = self.sheet
        times = [curve.times[:-1] for curve in (sheet.rate, sheet.dividend_yield, sheet.vol) if curve is not None]
        if sheet.proportional is not None:  # cash dividends have the same times
            times.append(sheet.proportional.times)
        times = [jnp.where(self.scheduled, 0, part) for part in (sheet.first_reset[None], *times)]
        if sheet.reset_times is not None:
            times.append(jnp.where(self.scheduled, sheet.reset_times, 0))
        events = jnp.concatenate(times)
        return materialize(jnp.where(self.unlocked(events), events, 0))

    @property
    def bends(self) -> Array:
        """The events but for the reset dates."""
        return self.events[: len(self.events) - len(() if self.sheet.reset_times is None else self.sheet.reset_times)]

    def before(self, time: Array) -> Array:
        """The last event before `time`, or else today."""
        last = self._marks.last_before(time[None] - INSTANT)[0]
        return materialize(jnp.where(last > self.today + INSTANT, last, self.today))

    def count(self, end: Array) -> Array:
        """How many events there are from today to `end`, but for any at time 0."""
        return ((self.events > jnp.maximum(self.today - INSTANT, 0)) & (self.events <= end + INSTANT)).sum(axis=0)

    def never_runs_out(self) -> Array:
        """Whether there is a right for every reset date. With no extension, a second reset on one gains nothing."""
        rows = self.rows
        return self.scheduled & (rows.rights > jnp.maximum(self.count(self.expiry), 1)) & (rows.extension == 0)

    def unit_option(self, sign: Array, log_strike: Array, time: Array, expiry: Array) -> Array:
        """The European option at `time`, per share at `expiry`, for a strike of exp(`log_strike`) times the spot."""
        moneyness = self.growth(expiry[None]) - self.growth(time) - log_strike
        return vanilla(sign, moneyness, safe_sqrt(self.variance(expiry[None]) - self.variance(time)))


class _Steady(NamedTuple):
    rate: Array

    def __call__(self, time: Array) -> Array:
        return self.rate * time


class _Scanned(NamedTuple):
    line: Accumulation

    def __call__(self, time: Array) -> Array:
        return materialize(self.line.at(jnp, time))


class _Searched(NamedTuple):
    starts: Array  # of the pieces
    totals: Array  # by then
    slopes: Array

    def __call__(self, time: Array) -> Array:
        piece = search(self.starts[1:], jnp.maximum(time, 0), "right")
        start, total, slope = (entry(part, piece) for part in self)
        return materialize(total + slope * (time - start))


def _integral(flat: Array, curve: Knots | None, power: int) -> _Steady | _Scanned | _Searched:
    """From time 0, of a power of a field. With a curve, `flat` is a shift of it."""
    if curve is None:
        return _Steady(flat**power)
    totals = (curve.values + flat) ** power * curve.times
    line = materialize(Accumulation.through(jnp, curve.times, totals))
    if len(totals) <= LONGEST_SCANNED:
        return _Scanned(line)
    return _Searched(line.starts, jnp.pad(totals[:-1], [(1, 0), (0, 0)]), line.slopes)


class Today(NamedTuple):
    """What a price needs from a term sheet besides the value per share, in money."""

    share: Array  # one share at expiry
    forward: Array  # what a shout option is worth beyond its reset option; 0 for the other kinds
    european: Array


def today(calendar: Calendar) -> Today:
    rows, now, expiry = calendar.rows, calendar.today[None], calendar.expiry[None]
    spot = rows.spot - calendar.escrow(now)[0]
    share = spot * jnp.exp(calendar.payout(now) - calendar.payout(expiry))[0]
    bond = rows.strike * jnp.exp(calendar.interest(now) - calendar.interest(expiry))[0]
    log_strike = -payoff.moneyness(rows._replace(spot=spot))
    european = calendar.unit_option(payoff.payoff_sign(rows), log_strike, now, calendar.expiry).reshape(spot.shape)
    return Today(share, rows.shout * rows.sign * (share - bond), share * european)
