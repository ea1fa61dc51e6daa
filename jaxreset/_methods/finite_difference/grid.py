"""The pricing equation on an even grid, and one implicit step of it against an obstacle.

With position = sign * ln(forward / strike) and variance for time, the value per share obeys
W_v = (W'' + sign W') / 2 whatever the curves and dividends are. Arrays are (batch, points) here, so that a
single contract vectorises too.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._numerics.elementary import keep, safe_sqrt

_STENCIL = np.arange(-2, 4)  # a quintic keeps gamma accurate


def _shifted(values: Array, by: int) -> Array:
    """Move each value `by` places up the grid, bringing in zeros."""
    return lax.pad(values, jnp.zeros((), values.dtype), [(0, 0, 0), (by, -by, 0)])


def _recur(values: Array, factor: Array, direction: int, join: Callable[[Array, Array], Array]) -> Array:
    """Solve x[i] = join(values[i], factor * x[i - direction]) by doubling, in a logarithmic number of passes."""
    reach = 1
    while reach < values.shape[1]:
        values = keep(join(values, factor * _shifted(values, direction * reach)))
        factor, reach = keep(factor * factor), 2 * reach
    return values


def rounded_maximum(values: Array, floor: Array) -> Array:
    """The larger of two functions, averaged over the cell where they cross, so that errors stay regular."""
    excess = floor - values
    change = jnp.abs(jnp.asarray(jnp.gradient(excess, axis=1)))
    crossing = 2 * jnp.abs(excess) < change
    return jnp.where(crossing, values + (excess + change / 2) ** 2 / (2 * change), jnp.where(excess > 0, floor, values))


class Grid(NamedTuple):
    """Each field is (batch, 1)."""

    sign: Array
    low: Array
    spacing: Array

    def positions(self, points: int) -> Array:
        return self.low + self.spacing * jnp.arange(points, dtype=self.low.dtype)

    def step(self, values: Array, variance: Array, obstacle: Array) -> Array:
        """Solve (1 - variance * operator) result = values, subject to result >= obstacle.

        This is Brennan and Schwartz's algorithm. The matrix has constant diagonals, so its factors do too.
        The weights make both a share and a bond exact, which is all that is left at the edges.
        """
        tilt = jnp.exp(self.sign * self.spacing / 2)
        weight = variance / (2 * self.spacing**2)
        up, down = keep((weight * tilt, weight / tilt))
        rises = jnp.diff(values, axis=1)
        change = jnp.pad(up * rises[:, 1:] - down * rises[:, :-1], [(0, 0), (1, 1)])
        pivot = (1 + up + down + jnp.sqrt(1 + 2 * (up + down) + (up - down) ** 2)) / 2
        eliminated = _recur(keep(change / pivot), down / pivot, 1, jnp.add)
        free = values + _recur(eliminated, up / pivot, -1, jnp.add)
        return free + _recur(keep(jnp.where(obstacle > free, obstacle - free, 0)), up / pivot, -1, _larger)

    def read(self, values: Array, position: Array) -> Array:
        """Interpolate at one position for each row. Off the grid the value is a share and a bond."""
        points = values.shape[1]
        place = (position[:, None] - self.low) / self.spacing
        cell = jnp.clip(jnp.floor(place), 2, points - 4)
        near = jnp.take_along_axis(values, cell.astype(int) + _STENCIL, axis=1)
        offset, inside = place - cell, jnp.zeros_like(place)
        for index, node in enumerate(_STENCIL):
            term = near[:, index : index + 1]
            for other in _STENCIL[node != _STENCIL]:
                term = term * (offset - other) / (node - other)
            inside += term

        below = place < 0
        edge, neighbour = (
            jnp.where(below, values[:, :1], values[:, -1:]),
            jnp.where(below, values[:, 1:2], values[:, -2:-1]),
        )
        beyond = jnp.where(below, place, place - (points - 1)) * self.spacing
        bond = jnp.expm1(jnp.minimum(-self.sign * beyond, 600)) / jnp.expm1(
            self.sign * jnp.where(below, -1, 1) * self.spacing
        )
        # Where the holder would reset, what slope is left at the edge is noise, and a call's bond would magnify it.
        outside = edge + jnp.where(below | (self.sign > 0), (neighbour - edge) * bond, 0)
        return jnp.where(below | (place > points - 1), outside, inside)[:, 0]

    def crossing(self, excess: Array, tangent: Array) -> Array:
        """The position from which the value has no `excess` over the obstacle: inf if none, -inf if all.

        If the two are `tangent` there, the root of the excess is what runs straight to zero.
        """
        points = excess.shape[1]
        first = jnp.max(jnp.where(excess > 0, jnp.arange(points) + 1, 0), axis=1, keepdims=True)
        near = jnp.clip(first - jnp.where(tangent[:, None], 2, 0), 2, points - 1)
        far = near - 1 - tangent[:, None]
        gaps = jnp.take_along_axis(excess, jnp.concatenate([far, near], axis=1), axis=1)
        gaps = jnp.where(tangent[:, None], safe_sqrt(gaps), gaps)
        place = near + (near - far) * gaps[:, 1:] / (gaps[:, :1] - gaps[:, 1:])
        place = jnp.clip(jnp.nan_to_num(place), first - 2, first + 1)
        position = jnp.where(first == 0, -jnp.inf, self.low + self.spacing * place)
        return jnp.where(first == points, jnp.inf, position)[:, 0]


def _larger(first: Array, second: Array) -> Array:
    return jnp.where(second > first, second, first)
