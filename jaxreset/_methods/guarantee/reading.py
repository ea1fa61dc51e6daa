"""What each policy takes from the sweep that passes through it: how things stand after its stub.

A policy is read twice, along an axis of two *choices*: as it is, and as a reset today would leave it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxreset._methods.guarantee.grid import Shape
from jaxreset._methods.guarantee.pools import Seats
from jaxreset._methods.guarantee.resets import EDGES
from jaxreset._methods.guarantee.sweep import LANES, STATES, Observer, Step
from jaxreset._numerics.elementary import log
from jaxreset._types.rows import Rows

_MARGIN = 2  # nodes more than two months' reach, since the fund lies between nodes and gamma weighs the tails
_AT_ONCE = 16  # readings


class Reading(NamedTuple):
    """For a base of 1. Each field ends with the axes (choices, batch)."""

    ends: Array  # the values on date 2, around the fund: (accounts, nodes, ...)
    centre: Array  # the node in the middle of those
    step: Array
    # A reset on date 1, as in the sweep's `Step`.
    reward: Array
    chance: Array
    edges: Array
    error: Array  # infinite if the row's pool was passed over, or it had no seat
    line: Array  # the net cost on date 2 at every node, if it was asked for

    @classmethod
    def blank(cls, shape: Shape, accounts: int, size: int, with_line: bool) -> "Reading":
        def zeros(*axes: int) -> Array:
            return jnp.zeros((*axes, 2, size))

        ends, line = zeros(accounts, len(offsets(shape))), zeros(2 * (shape.half + shape.reach) * with_line)
        return cls(ends, zeros(), zeros() + 1e-3, zeros(accounts), zeros(), zeros(EDGES), zeros() + jnp.inf, line)

    def of(self, choices: NDArray[np.intp]) -> "Reading":
        return Reading(*(part[..., choices, :] for part in self))

    def centred_on(self, x: Array, shape: Shape) -> "Reading":
        """The net cost with no reset today, around another fund."""
        own = self.of(np.array([0]))
        centre = _centre(x, own.step[0], shape)
        ends = _around(own.line[:, 0], jnp.arange(len(x)), centre, own.step[0], shape)
        return own._replace(ends=ends[None, :, None], centre=centre[None], reward=own.reward[:1])


def offsets(shape: Shape) -> NDArray[np.intp]:
    return np.arange(-2 * shape.reach - _MARGIN, 2 * shape.reach + _MARGIN + 1)[:, None]


def _centre(x: Array, step: Array, shape: Shape) -> Array:
    return lax.stop_gradient(jnp.clip(jnp.round(x / step), -shape.last, shape.last))


def _around(ends: Array, lane: Array, centre: Array, step: Array, shape: Shape) -> Array:
    """The values at `offsets` from the centre. Past the extended grid they go on as a + b * fund."""
    nodes = centre.astype(jnp.int32) + offsets(shape) + shape.half + shape.reach
    inside = jnp.clip(nodes, 0, len(ends) - 1)
    lower = jnp.minimum(inside, len(ends) - 2)
    rise = (ends[lower + 1, lane] - ends[lower, lane]) / jnp.expm1(step)
    return ends[lower, lane] + rise * jnp.expm1((nodes - lower) * step)


def observer(rows: Rows, shape: Shape, seats: Seats) -> Observer:
    turns = jnp.where(seats.month < 0, -1, seats.month * STATES + seats.left).ravel()
    queue, x = jnp.argsort(turns), log(rows.spot / rows.strike)

    def observe(step: Step, notes: Reading) -> Reading:
        turn = step.month * STATES + step.left
        start, stop = (turns < turn).sum(dtype=jnp.int32), (turns <= turn).sum(dtype=jnp.int32)

        def read(number: Array, notes: Reading) -> Reading:
            places = jnp.minimum(start + number * _AT_ONCE + jnp.arange(_AT_ONCE), stop - 1)
            choice, row = jnp.divmod(queue[places], len(x))
            lane = seats.lane[choice, row]
            spacing, reward, chance, edges, error = (
                jnp.broadcast_to(part, (*part.shape[:-1], LANES))[..., lane]
                for part in (seats.step, step.reward, step.chance, step.edges, seats.error + step.neglected)
            )
            centre = _centre(jnp.where(choice == 0, x[row], 0), spacing, shape)
            error += (abs(centre) == shape.last) * shape.outside_error
            ends = jnp.stack([_around(own, lane, centre, spacing, shape) for own in step.ends])
            line = step.ends[0][: len(notes.line), lane]
            found = Reading(ends, centre, spacing, reward, chance, edges, error, line)
            return jax.tree.map(lambda whole, part: whole.at[..., choice, row].set(part), notes, found)

        return lax.fori_loop(0, (stop - start + _AT_ONCE - 1) // _AT_ONCE, read, notes)

    return observe
