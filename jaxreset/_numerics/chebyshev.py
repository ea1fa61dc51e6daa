"""Chebyshev interpolation on [0, 1]."""

import functools
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from jaxreset._numerics import linear
from jaxreset._numerics.elementary import materialize


@dataclass(frozen=True)
class Basis:
    """The polynomials through `count` points of the first kind, which avoid both ends.

    With some `skipped` points left out next to 0, the rest are close to Gauss-Jacobi nodes. They give up accuracy
    near 0, and in return a singularity there does not spoil the rest of the range.
    """

    count: int
    skipped: float = 0.0

    @functools.cached_property
    def nodes(self) -> NDArray[np.float64]:
        """Rising, as a column."""
        angles = np.pi * (np.arange(self.count)[::-1, None] + 0.5) / (self.count + self.skipped)
        return (1 + np.cos(angles)) / 2

    @functools.cached_property
    def _transform(self) -> NDArray[np.float64]:
        """The matrix that takes values at the nodes to coefficients."""
        return np.asarray(np.linalg.inv(chebyshev.chebvander(2 * self.nodes[:, 0] - 1, self.count - 1)), np.float64)

    def fit(self, values: Array) -> Array:
        """Coefficients of the polynomial through `values`, whose first axis runs over the nodes."""
        return materialize(linear.transform(self._transform.T[:, :, None].astype(values.dtype), values))

    def tail(self, values: Array) -> Array:
        """The size of the two highest terms of the polynomial through `values`, as it shows at the nodes."""
        nodes = self.nodes[:, 0]
        highest = 1 / np.prod(4 * (nodes[:, None] - nodes) + np.eye(self.count), axis=1)  # a divided difference
        rules = np.stack([highest, highest * (nodes - nodes[-1])], axis=1)
        rules /= np.abs(rules).sum(axis=0)
        return jnp.abs(linear.transform(rules[:, :, None].astype(values.dtype), values)).sum(axis=0)

    def lagrange(self, t: NDArray[np.float64]) -> NDArray[np.float64]:
        """The weight of each node's value in the polynomial at `t`, along a new first axis."""
        return np.moveaxis(chebyshev.chebvander(2 * t - 1, self.count - 1) @ self._transform, -1, 0)


def evaluate(coefficients: Array, t: Array) -> Array:
    """Clenshaw's recurrence. Each of the `coefficients` broadcasts against `t`."""
    twice = materialize(4 * t - 2)
    current, previous = coefficients[-1], jnp.zeros_like(coefficients[-1])
    for index in range(len(coefficients) - 2, 0, -1):
        current, previous = twice * current + (coefficients[index] - previous), current
    return materialize(twice / 2 * current + (coefficients[0] - previous), always=True)
