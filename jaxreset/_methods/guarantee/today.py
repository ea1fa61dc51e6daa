"""Reading each policy's value from the sweep that passes through it.

The first month is integrated afresh from the policy's own fund, so nothing is interpolated.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxreset._methods.guarantee.grid import Shape, gaussian
from jaxreset._methods.guarantee.pools import Seats
from jaxreset._methods.guarantee.sweep import LANES, STATES, Observer, Step
from jaxreset._model.months import Growth
from jaxreset._numerics.elementary import log
from jaxreset._numerics.roots import with_slope
from jaxreset._types.rows import Rows

_MARGIN = 2  # nodes more than a sweep's reach, since the fund lies between nodes and gamma weighs the tails
_AT_ONCE = 16  # rows


class Reading(NamedTuple):
    """What a row takes from its sweep, for a base of 1. Its error is infinite if its pool was passed over."""

    ends: Array  # the values a month from now, around the fund: (accounts, nodes, batch)
    centre: Array  # the node in the middle of those
    reward: Array  # (accounts, batch)
    boundary: Array
    error: Array
    step: Array

    @classmethod
    def blank(cls, shape: Shape, accounts: int, size: int) -> "Reading":
        ends, reward, zero = (jnp.zeros((*axes, size)) for axes in ((accounts, len(_offsets(shape))), (accounts,), ()))
        return cls(ends, zero, reward, zero, zero + jnp.inf, zero + 1)

    def held(self, rows: Rows, shape: Shape, growth: Growth) -> Array:
        """Each account if there is no reset today, before this month's fee. Past the grid it is linear in the fund."""
        step = self.step
        x, edge = log(rows.spot / rows.strike), (shape.half - _MARGIN - 1) * step
        inside = jnp.where(abs(x) <= edge, x, jnp.sign(x) * edge)

        def mean(x: Array) -> Array:
            return (gaussian(self.centre + _offsets(shape) - x / step, step, growth) * self.ends).sum(axis=1)

        value, slope = with_slope(mean, inside)
        return rows.strike * (value + slope * jnp.expm1(x - inside))


def _offsets(shape: Shape) -> NDArray[np.intp]:
    return np.arange(-shape.reach - _MARGIN, shape.reach + _MARGIN + 1)[:, None]


def observer(rows: Rows, shape: Shape, seats: Seats) -> Observer:
    turns = jnp.where(seats.month < 0, -1, seats.month * STATES + rows.rights.astype(jnp.int32))
    queue, x = jnp.argsort(turns), lax.stop_gradient(log(rows.spot / rows.strike))
    edge = shape.half - _MARGIN - 1

    def observe(step: Step, notes: Reading) -> Reading:
        turn = step.month * STATES + step.left
        start, stop = (turns < turn).sum(dtype=jnp.int32), (turns <= turn).sum(dtype=jnp.int32)

        def read(number: Array, notes: Reading) -> Reading:
            index = queue[jnp.minimum(start + number * _AT_ONCE + jnp.arange(_AT_ONCE), stop - 1)]
            lane = seats.lane[index]
            reward, boundary, error, spacing = (
                jnp.broadcast_to(part, (*part.shape[:-1], LANES))[..., lane]
                for part in (step.reward, step.boundary, seats.error + step.neglected, seats.step)
            )
            centre = jnp.clip(jnp.round(x[index] / spacing), -edge, edge)
            error += (abs(centre) == edge) * shape.outside_error
            nodes = centre.astype(jnp.int32) + _offsets(shape) + shape.half + shape.reach
            ends = jnp.stack([own[nodes, lane] for own in step.ends])
            found = Reading(ends, centre, reward, boundary, error, spacing)
            written: Reading = jax.tree.map(lambda whole, part: whole.at[..., index].set(part), notes, found)
            return written

        return lax.fori_loop(0, (stop - start + _AT_ONCE - 1) // _AT_ONCE, read, notes)

    return observe
