"""A term sheet as seen from one expiry, in stretches over which everything accumulates at a steady rate."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxreset._model.calendar import Calendar
from jaxreset._model.vanilla import vanilla
from jaxreset._numerics.elementary import at_least, exp, log, materialize, safe_sqrt
from jaxreset._types.fields import by_attributes


class Moment(NamedTuple):
    """A time, and what accumulates from then to the expiry."""

    time: Array
    variance: Array
    carry: Array  # ln(forward / spot)
    payout: Array  # ln(shares at expiry that a share grows into)


class Step(NamedTuple):
    """A stretch back in time with no knot or dividend inside. As r goes from 0 to 1, it runs start + change * r^2."""

    start: Moment  # cum dividend
    change: Moment

    def at(self, root: Array | float) -> Moment:
        return materialize(Moment(*(start + change * root * root for start, change in zip(*self, strict=True))))

    def first(self, part: Array) -> "Step":
        return Step(self.start, Moment(*(part * change for change in self.change)))


@by_attributes
class Horizon:
    """Values are per share delivered at `expiry`.

    At a multiple of 1 a new option's slope in the multiple is a half, until it jumps at expiry itself. A
    `least_deviation` takes that jump away, which no polynomial could follow.
    """

    def __init__(self, calendar: Calendar, expiry: Array, least_deviation: float = 0.0) -> None:
        self.calendar, self.expiry, self.least_deviation = calendar, expiry, jnp.full_like(expiry, least_deviation)
        self.sign, self.log_multiple = calendar.rows.sign, log(calendar.rows.strike_multiple)
        times = jnp.stack([expiry, expiry + calendar.rows.extension])
        totals = Moment(times, calendar.variance(times), calendar.growth(times), calendar.payout(times))
        self.total, self.extension = materialize(_split(totals), always=True)
        self.variance = self.total.variance - calendar.variance(calendar.today[None])[0]  # from today

    def step(self, later: Array, earlier: Array) -> Step:
        """If a knot or a dividend lies between, only its end is right."""
        calendar, total, times = self.calendar, self.total, jnp.stack([later, earlier])
        payout = calendar.yielded(times) + calendar.dropped(earlier[None])
        carry = total.carry - calendar.interest(times) + payout
        variance = total.variance - calendar.variance(times)
        return materialize(_split(Moment(times, variance, carry, total.payout - payout)), always=True)

    def struck(self, moment: Moment) -> Array:
        """The European option that is struck at this moment."""
        deviation = at_least(safe_sqrt(moment.variance), self.least_deviation)
        return vanilla(self.sign, moment.carry - self.log_multiple, deviation)

    def struck_position(self, moment: Moment) -> Array:
        """Its place in the coordinate in which values obey the heat equation."""
        return jnp.asarray(self.sign * (moment.carry - self.log_multiple + moment.variance / 2))

    def renewed(self, moment: Moment) -> Array:
        """The same with the extension, per share at its own expiry."""
        return self.struck(jax.tree.map(jnp.add, moment, self.extension))

    def fee(self, moment: Moment) -> Array:
        return self.calendar.sheet.reset_fee * exp(moment.payout)

    def reward(self, moment: Moment, option: Array) -> Array:
        """G, if a reset hands over an `option` that is worth this much per share at the extended expiry."""
        return materialize(exp(-self.extension.payout) * option - self.fee(moment))


def _split(ends: Moment) -> Step:
    return Step(Moment(*(part[0] for part in ends)), Moment(*(part[1] - part[0] for part in ends)))
