"""A term sheet as functions of calendar time: curves, dividends, and when a reset is allowed.

Times are years on the sheet's own clock, on which today is `sheet.today`. They have shape (times, batch).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._model import payoff
from jaxreset._model.curves import accumulated
from jaxreset._model.vanilla import vanilla
from jaxreset._numerics.elementary import keep, log, safe_sqrt
from jaxreset._types.rows import Knots, Rows, Sheet

INSTANT = 1e-10  # years: two dates this close are the same date
_JUST_BEFORE = 10 * INSTANT  # the last chance to reset cum dividend
_EX = 9 * INSTANT  # any later than this before its date, a dividend has been paid


class Calendar:
    def __init__(self, rows: Rows) -> None:
        zero = jnp.zeros_like(rows.spot)
        self.rows, self.sheet = rows, rows.sheet or Sheet(zero, zero, zero)
        self.today = self.sheet.today
        self.expiry = self.today + rows.expiry
        dates = self.sheet.reset_times
        self.scheduled = zero > 0 if dates is None else ~jnp.isnan(dates[0])

    def _integral(self, flat: Array, curve: Knots | None, power: int, time: Array) -> Array:
        if curve is None:
            return flat**power * time
        return keep(accumulated(jnp, curve.times, (curve.values + flat) ** power * curve.times, time))

    def variance(self, time: Array) -> Array:
        return self._integral(self.rows.vol, self.sheet.vol, 2, time)

    def interest(self, time: Array) -> Array:
        """-ln of the discount factor."""
        return self._integral(self.rows.rate, self.sheet.rate, 1, time)

    def payout(self, time: Array) -> Array:
        """-ln of what is left of a share after its yield and its proportional dividends."""
        paid = self._integral(self.rows.dividend_yield, self.sheet.dividend_yield, 1, time)
        if (dividends := self.sheet.proportional) is None:
            return paid
        return paid - (log(1 - dividends.values)[:, None] * (dividends.times[:, None] <= time + _EX)).sum(axis=0)

    def growth(self, time: Array) -> Array:
        return self.interest(time) - self.payout(time)

    def escrow(self, time: Array) -> Array:
        """The part of the spot that stands for cash dividends still to come by expiry."""
        if (cash := self.sheet.cash) is None:
            return jnp.zeros_like(time)
        worth = jnp.where(cash.times <= self.expiry + _EX, cash.values * jnp.exp(-self.growth(cash.times)), 0)
        return (worth[:, None] * (cash.times[:, None] > time + _EX)).sum(axis=0) * jnp.exp(self.growth(time))

    @property
    def struck_escrow(self) -> Array | float:
        """1 if a reset's strike counts the escrow, as the quoted spot does, and 0 if not."""
        return 1.0 if self.sheet.escrowed_strike is None else 1 - self.sheet.escrowed_strike

    def unlocked(self, time: Array) -> Array:
        return (self.sheet.first_reset <= 0) | (time >= self.sheet.first_reset - INSTANT)

    def may_reset(self, time: Array) -> Array:
        if self.sheet.reset_times is None:
            return self.unlocked(time)
        return self.unlocked(time) & (~self.scheduled | _among(time, self.sheet.reset_times))

    def single_chances(self, time: Array) -> Array:
        """Where the right to reset, or its worth, appears at a stroke as time runs back: on a date, or cum dividend."""
        cash = self.sheet.cash
        cum_dividend = False if cash is None else _among(time, cash.times - _JUST_BEFORE)
        return self.may_reset(time) & (self.scheduled | cum_dividend)

    def events(self) -> Array:
        """The times at which something jumps or bends, in no order."""
        sheet = self.sheet
        times = [sheet.first_reset[None]]
        times += [curve.times for curve in (sheet.rate, sheet.dividend_yield, sheet.vol) if curve is not None]
        if sheet.cash is not None:
            times += [sheet.cash.times, sheet.cash.times - _JUST_BEFORE]
        if sheet.reset_times is not None:
            times.append(jnp.where(self.scheduled, sheet.reset_times, jnp.inf))
        return jnp.concatenate(times)

    def unit_option(self, sign: Array, log_strike: Array, time: Array, expiry: Array) -> Array:
        """The European option at `time`, per share at `expiry`, for a strike of exp(`log_strike`) times the spot."""
        moneyness = self.growth(expiry[None]) - self.growth(time) - log_strike
        return vanilla(sign, moneyness, safe_sqrt(self.variance(expiry[None]) - self.variance(time)))


def _among(time: Array, dates: Array) -> Array:
    dates = jnp.sort(lax.stop_gradient(jnp.nan_to_num(dates, nan=jnp.inf)), axis=0)
    place = search(dates, time - INSTANT)
    return jnp.abs(jnp.take_along_axis(dates, jnp.minimum(place, len(dates) - 1), axis=0) - time) <= INSTANT


def search(ordered: Array, values: Array) -> Array:
    """For each column, how many of `ordered` lie below each of `values`."""
    return jax.vmap(jnp.searchsorted, in_axes=1, out_axes=1)(*lax.stop_gradient((ordered, values)))


def timeline(start: Array, end: Array, events: Array, steps: int, refinement: int = 1) -> tuple[Array, Array]:
    """Times from `end` back to `start` that land on every event, and which steps begin a stretch between events.

    Each stretch is even in the square root of the time to its end. `refinement` splits every step alike, which
    keeps errors regular enough to extrapolate.
    """
    inside = (events > start + INSTANT) & (events < end - INSTANT)
    marks = jnp.concatenate([end[None], -jnp.sort(-jnp.where(inside, events, start), axis=0), start[None]])
    lengths = marks[:-1] - marks[1:]
    fixed = lax.stop_gradient(lengths)
    is_stretch = (fixed > INSTANT / 2) | (jnp.arange(len(lengths)) == 0)[:, None]
    weights = jnp.where(is_stretch, jnp.sqrt(fixed) + 1e-30, 0)
    # Every stretch gets two steps, and the rest are shared out.
    total = steps + 2 * len(lengths)
    spare = total - 2 * is_stretch.sum(axis=0)
    shares = jnp.cumsum(weights, axis=0)
    ends = refinement * (2 * jnp.cumsum(is_stretch, axis=0) + jnp.round(spare * shares / shares[-1]).astype(int))

    step = jnp.broadcast_to(jnp.arange(1, total * refinement + 1)[:, None], (total * refinement, len(start)))
    stretch = search(ends, step)
    first, last, mark, following = (
        jnp.take_along_axis(part, stretch, axis=0)
        for part in (jnp.concatenate([jnp.zeros_like(ends[:1]), ends[:-1]]), ends, marks[:-1], marks[1:])
    )
    part = ((step - first) / (last - first)).astype(start.dtype) ** 2
    return keep((jnp.concatenate([end[None], mark * (1 - part) + following * part]), step == first + 1))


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
    european = calendar.unit_option(payoff.payoff_sign(rows), log_strike, now, calendar.expiry)[0]
    return Today(share, rows.shout * rows.sign * (share - bond), share * european)
