"""The pricing equation on an even grid, and one implicit step of it against an obstacle.

With position = sign * ln(forward / strike) and variance for time, the value per share obeys
W_v = (W'' + sign W') / 2 whatever the curves and dividends are. Arrays are (points, batch).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._numerics import interpolation, recurrence
from jaxreset._numerics.batched import if_any
from jaxreset._numerics.elementary import combine, horner, materialize, safe_sqrt

_STENCIL = np.arange(-2, 4)  # a quintic keeps gamma accurate
_ROUGHNESS = 400  # times its last term: a tenth of the fifth difference, which shows a jump in gamma


def rounded_maximum(values: Array, floor: Array) -> Array:
    """The larger of two functions, averaged over the cell where they cross, so that errors stay regular."""
    excess = materialize(floor - values)
    change = jnp.abs(jnp.asarray(jnp.gradient(excess, axis=0)))
    crossing = 2 * jnp.abs(excess) < change
    rounded = values + (excess + change / 2) ** 2 / (2 * jnp.where(crossing, change, 1))
    return jnp.where(crossing, rounded, jnp.where(excess > 0, floor, values))


class SpaceGrid(NamedTuple):
    sign: Array
    low: Array
    spacing: Array
    points: int
    stride: int  # cells between the points at which a smooth function is computed

    def at(self, places: np.ndarray) -> Array:
        return self.low + self.spacing * places[:, None]

    @property
    def positions(self) -> Array:
        return self.at(np.arange(self.points))

    def smooth(self, function: Callable[[Array], Array], wanted: Array) -> Array:
        """A costly function of the position that changes only on the scale of 1, by interpolation."""
        blocks = -(-self.points // self.stride)
        places = self.stride * np.arange(_STENCIL[0], blocks + _STENCIL[-1])
        known = if_any(wanted, lambda: function(self.at(places)))
        weights = interpolation.lagrange(_STENCIL.astype(np.float64), np.arange(self.stride)[:, None] / self.stride)
        values = combine(weights, [known[first : first + blocks, None] for first in range(len(_STENCIL))])
        return values.reshape(blocks * self.stride, -1)[: self.points]

    def step(self, values: Array, variance: Array, implicit: Array, obstacle: Array) -> Array:
        """Solve change = variance * operator (values + `implicit` * change), subject to values + change >= obstacle.

        This is Brennan and Schwartz's algorithm. The matrix has constant diagonals, so its factors do too.
        The weights make both a share and a bond exact, which is all that is left at the edges.
        """
        tilt = jnp.exp(self.sign * self.spacing / 2)
        weight = implicit * variance / (2 * self.spacing**2)
        up, down = weight * tilt, weight / tilt
        pivot = (1 + up + down + jnp.sqrt(1 + 2 * (up + down) + (up - down) ** 2)) / 2
        up, down = materialize((up / pivot, down / pivot))
        # The unknown is pivot * (values + implicit * change). Past the edges, the operator is zero.
        below, above = values[0] + (values[0] - values[1]) * tilt**2, values[-1] + (values[-1] - values[-2]) / tilt**2
        kept, moved = materialize((pivot * (1 - implicit), pivot * implicit))
        eliminated = recurrence.accumulate(values, down, pivot * (below - up * values[0]))
        found = recurrence.accumulate_back(eliminated, up, kept * values + moved * obstacle, pivot * above)
        return (found - kept * values) * materialize(1 / moved)

    def _near(self, values: Array, position: Array) -> tuple[Array, Array]:
        """The polynomial through the points around each row's position, and its argument there."""
        place = (position - self.low) / self.spacing
        cell = jnp.clip(jnp.floor(place), 2, self.points - 4)
        near = jnp.take_along_axis(values, cell.astype(int) + _STENCIL[:, None], axis=0)
        return interpolation.fit(_STENCIL.astype(np.float64), near), 2 * (place - cell) - 1

    def roughness(self, values: Array, position: Array) -> Array:
        """How far `read` may be off, where the boundary passes between its points."""
        coefficients = self._near(values, position)[0]
        return lax.stop_gradient(_ROUGHNESS * (abs(coefficients[-1]) + abs(coefficients[-2]) / 5))

    def read(self, values: Array, position: Array) -> Array:
        """Interpolate at one position for each row. Off the grid the value is a share and a bond."""
        place, last = (position - self.low) / self.spacing, self.points - 1
        coefficients, argument = self._near(values, position)
        inside = horner(list(coefficients), argument)

        below = place < 0
        edge, neighbour = jnp.where(below, values[:2], values[:-3:-1])
        beyond = jnp.where(below, place, place - last) * self.spacing
        inward = jnp.where(below, -1, 1) * self.spacing
        bond = jnp.expm1(jnp.minimum(-self.sign * beyond, 600)) / jnp.expm1(self.sign * inward)
        # Where the holder would reset, what slope is left at the edge is noise, and a call's bond would magnify it.
        outside = edge + jnp.where(below | (self.sign > 0), (neighbour - edge) * bond, 0)
        return jnp.where(below | (place > last), outside, inside)

    def crossing(self, excess: Array, tangent: Array) -> Array:
        """The position from which the value has no `excess` over the obstacle: inf if none, -inf if all.

        If the two are `tangent` there, the root of the excess is what runs straight to zero.
        """
        first = jnp.where(excess > 0, jnp.arange(self.points)[:, None] + 1, 0).max(axis=0)
        near = jnp.clip(first - jnp.where(tangent, 2, 0), 2, self.points - 1)
        far = near - 1 - tangent
        gaps = jnp.take_along_axis(excess, jnp.stack([far, near]), axis=0)
        gaps = jnp.where(tangent, safe_sqrt(gaps), gaps)
        place = jnp.clip(jnp.nan_to_num(near + (near - far) * gaps[1] / (gaps[0] - gaps[1])), first - 2, first + 1)
        position = jnp.where(first == 0, -jnp.inf, self.low + self.spacing * place)
        return jnp.where(first == self.points, jnp.inf, position)
