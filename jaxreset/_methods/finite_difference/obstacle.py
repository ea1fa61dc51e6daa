"""What a reset is worth on the grid. It depends on the position only through cash dividends."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxreset._methods.finite_difference.grid import SpaceGrid
from jaxreset._model.horizon import Horizon, Moment
from jaxreset._model.vanilla import vanilla
from jaxreset._numerics.batched import if_any
from jaxreset._numerics.elementary import exp, log, safe_sqrt
from jaxreset._numerics.lookup import search

FORBIDDEN = -1e30  # the obstacle when no reset is allowed
_DEGREE = 5  # of the approximations to exp and N, whose nine digits are more than any grid keeps


class Struck(NamedTuple):
    """A level's value when just struck by a reset, at each of its steps: the reward of the level above."""

    times: Array  # (steps, batch), falling, and then -inf
    values: Array
    filled: Array

    @classmethod
    def empty(cls, like: Array, steps: int) -> "Struck":
        zero = jnp.zeros((steps, len(like)), like.dtype)
        return cls(zero - jnp.inf, zero, jnp.zeros(len(like), jnp.int32))

    def extended(self, time: Array, value: Array, wanted: Array) -> "Struck":
        place = jnp.where(wanted, self.filled, len(self.times)), jnp.arange(len(time))
        times, values = (old.at[place].set(new, mode="drop") for old, new in zip(self, (time, value), strict=False))
        return Struck(times, values, self.filled + wanted)

    def at(self, time: Array) -> Array:
        """An option's value is smooth in the root of its life. With no extension, `time` is one of the `times`."""
        after = jnp.clip(search(-self.times, -time[None]), 1, self.filled - 1) - jnp.array([[1], [0]])
        times, (first, second) = (jnp.take_along_axis(part, after, axis=0) for part in (self.times, self.values))
        near, far, wanted = safe_sqrt(self.times[0] - jnp.concatenate([times, time[None]]))
        return first + jnp.where(far > near, (wanted - near) / (far - near), 1) * (second - first)


class Obstacle(NamedTuple):
    horizon: Horizon
    below: Struck | None  # if any row has a level below
    have_more: Array  # whether a reset leaves any rights
    unit: Array  # the strike from which positions are measured

    def reward(self, moment: Moment) -> Array:
        """If no cash dividend is to come."""
        option = self.horizon.renewed(moment)
        if below := self.below:
            option = jnp.where(self.have_more, if_any(self.have_more, lambda: below.at(moment.time)), option)
        return self.horizon.reward(moment, option)

    def with_cash(self, position: Array, moment: Moment, owed: Array) -> Array:
        """`owed` is as in `Calendar.owed`."""
        horizon, calendar = self.horizon, self.horizon.calendar
        # The escrow's part of the lognormal spot.
        ratio = owed / self.unit * exp(horizon.total.carry - horizon.sign * position, _DEGREE)
        moneyness = moment.carry - horizon.log_multiple - log(1 + ratio * calendar.struck_escrow)
        option = vanilla(horizon.sign, moneyness, safe_sqrt(moment.variance), _DEGREE)
        # A shout locks in the quoted spot, even where the new option is struck at the escrowed one.
        locked = calendar.rows.shout * horizon.sign * (1 - calendar.struck_escrow) * exp(-moment.carry)
        return option + locked * ratio - horizon.fee(moment) * (1 + ratio)

    def on(self, grid: SpaceGrid, moment: Moment, owed: Array, reward: Array, allowed: Array) -> Array:
        flat = jnp.where(allowed, reward, FORBIDDEN)
        shape, has_cash = (grid.points, len(flat)), allowed & (owed > 0)
        if self.horizon.calendar.sheet.cash is None:
            return jnp.broadcast_to(flat, shape)
        varying = grid.smooth(lambda position: self.with_cash(position, moment, owed), has_cash)
        return jnp.where(has_cash, varying, flat)
