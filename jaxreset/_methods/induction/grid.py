"""An even grid in x = ln(forward / strike), and the transform of values on it. Arrays are (..., batch, nodes).

Past its last kink a value is a + b exp(x), with one such pair at each end. So for just one pair A, B the rest,

    (value - A - B exp(x)) / exp(x / 2),

joins up smoothly from one end to the other, and is a Fourier series. A value is thus a sum of terms exp(z x), with
z = 0, 1 and 1/2 + i omega, and needs no padding or fading at the ends.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxreset._numerics import complexes, cuts
from jaxreset._numerics.elementary import combine, exp, materialize

NOWHERE = 1e3  # an x that is never reached
# How much wider the checking grids are. Heston's model and the finer tiers use both, lest one agree by chance.
WIDER = 1.25, 1.12
PROBES = np.array([-0.15, 0.15])  # how far beside the spot they are compared too, lest they agree there by chance
STENCIL = 6  # nodes on each side of a point, from which its value is interpolated
BASELINE = 64  # the part of the grid from which the line at each end is found


class Axis(NamedTuple):
    """Where the nodes are. Each field is (batch,), or broadcasts with the points that are read."""

    first: Array
    step: Array  # which is negative if x falls along the grid

    def read(
        self, at: Callable[[Array], Array], nodes: int, x: Array, legs: tuple[Array, Array] | None = None
    ) -> Array:
        """The value at x. `at` gives the values at nodes, along a new first axis.

        The `legs` are 1 and exp(x) in the unit of the result, which by default is the larger of the two.
        """
        place, gap = materialize((x - self.first) / self.step), _gap(nodes)
        cell = jnp.clip(jnp.floor(place), STENCIL - 1, nodes - STENCIL - 1)
        is_inside, end = (place >= cell) & (place <= cell + 1), jnp.where(place < cell, 0, nodes - 1 - gap)
        first = materialize(jnp.where(is_inside, cell + 1 - STENCIL, end).astype(jnp.int32))
        offsets = np.arange(2 * STENCIL, dtype=np.int32).reshape(-1, *(1,) * place.ndim)
        # Beyond the grid, two nodes give the line at its end.
        near = materialize(at(materialize(first + jnp.where(is_inside, offsets, gap * np.minimum(offsets, 1)))))
        inside = combine(cuts.cardinals(materialize(jnp.where(is_inside, place - cell, 0)), STENCIL), near)
        one, level = legs or scaled(x)
        slope = (near[1] - near[0]) / jnp.expm1(gap * self.step)
        outside = (near[0] - slope) * one + slope * exp(-(self.first + end * self.step)) * level
        return jnp.where(is_inside, inside * one, outside)


def scaled(x: Array) -> tuple[Array, Array]:
    """1 and exp(x), over the larger of the two."""
    ratio = jnp.exp(jnp.where(x > 0, -x, x))
    return jnp.where(x > 0, ratio, 1), jnp.where(x > 0, 1, ratio)


def _gap(nodes: int) -> int:
    """Even, so that a ripple from node to node does not tilt the line."""
    return 2 * max(nodes // (2 * BASELINE), 1)


class Grid(NamedTuple):
    axis: Axis
    level: Array  # exp(x)
    root: Array  # exp(x / 2)
    inverse_root: Array
    z: Array  # of each term: (batch, 2 + frequencies)
    lines: Array  # the weights in A and B of two nodes at each end: (4, 2, batch, 1)

    @classmethod
    def of(cls, first: Array, step: Array, nodes: int) -> "Grid":
        axis, first, step = Axis(first, step), first[:, None], step[:, None]
        root = exp((first + step * np.arange(nodes)) / 2)
        z = 0.5 + 2j * np.pi / (nodes * step) * np.arange(nodes // 2 + 1)
        z = jnp.concatenate([jnp.broadcast_to(np.arange(2) + 0j, (len(z), 2)), z], axis=1)

        # The weights of the four nodes in a and b, at the start and at the end.
        gap, unit = _gap(nodes), np.eye(4)[..., None, None]
        start, end = ((unit[low + 1] - unit[low]) / jnp.expm1(gap * step) for low in (0, 2))
        a, b = unit[0] - start, start * jnp.exp(-first)
        c, d = unit[2] - end, end * jnp.exp(-first - (nodes - 1 - gap) * step)
        wrap = jnp.exp(-nodes * step / 2)
        lines = jnp.stack([a - wrap * c, d - wrap * b], axis=1) / (1 - wrap)
        return cls(axis, *materialize((root * root, root, 1 / root, z, lines)))

    @property
    def nodes(self) -> int:
        return self.level.shape[-1]

    def split(self, values: Array) -> Array:
        """The multiple of each exp(z x), up to a constant factor for each."""
        gap = _gap(self.nodes)
        ends = [values[..., node, None] for node in (0, gap, -1 - gap, -1)]
        bond, share = materialize([combine(self.lines[:, which], ends) for which in range(2)])
        waves = complexes.rfft((values - bond - share * self.level) * self.inverse_root)
        return jnp.concatenate([bond, share, waves], axis=-1)

    def join(self, terms: Array) -> Array:
        bond, share = materialize((terms[..., :1].real, terms[..., 1:2].real))
        return materialize(bond + share * self.level + self.root * jnp.fft.irfft(terms[..., 2:], self.nodes))

    def refined(self, values: Array, finer: "Grid") -> Array:
        """On a grid of the same span with more nodes."""
        terms, ratio = self.split(values), finer.nodes / self.nodes
        weights = np.r_[1, 1, np.full(self.nodes // 2, ratio), ratio / 2]  # the last wave counted only once
        return finer.join(
            jnp.pad(terms * weights, [(0, 0)] * (terms.ndim - 1) + [(0, (finer.nodes - self.nodes) // 2)])
        )

    def read(self, values: Array, x: Array, legs: tuple[Array, Array] | None = None) -> Array:
        """As `Axis.read`, at one x for each row: (..., batch)."""

        def at(places: Array) -> Array:
            places = places.T.reshape(*(1,) * (values.ndim - 2), *places.shape[::-1])
            return jnp.moveaxis(jnp.take_along_axis(values, places, axis=-1, mode="promise_in_bounds"), -1, 0)

        return self.axis.read(at, self.nodes, x, legs)
