"""Chebyshev interpolation on [0, 1]."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from jaxreset._numerics.elementary import combine, keep


@functools.cache
def nodes(count: int) -> NDArray[np.float64]:
    """Points of the first kind, rising, as a column. They avoid both ends."""
    return (chebyshev.chebpts1(count)[:, None] + 1) / 2


@functools.cache
def transform(count: int) -> NDArray[np.float64]:
    """The matrix that takes values at the nodes to coefficients."""
    return np.asarray(np.linalg.inv(chebyshev.chebvander(2 * nodes(count)[:, 0] - 1, count - 1)), np.float64)


def fit(values: Array) -> Array:
    """Coefficients of the polynomial through `values`, whose first axis runs over the nodes."""
    return combine(transform(len(values)).T[:, :, None].astype(values.dtype), values)


def evaluate(coefficients: Array, t: Array) -> Array:
    """Clenshaw's recurrence. Each of the `coefficients` broadcasts against `t`."""
    twice = 4 * t - 2
    current, previous = coefficients[-1], jnp.zeros_like(coefficients[-1])
    for index in range(len(coefficients) - 2, 0, -1):
        current, previous = twice * current + (coefficients[index] - previous), current
    return keep(twice / 2 * current + (coefficients[0] - previous))


def lagrange(count: int, t: NDArray[np.float64]) -> NDArray[np.float64]:
    """The weight of each node's value in the polynomial at `t`, along a new first axis."""
    return np.moveaxis(chebyshev.chebvander(2 * t - 1, count - 1) @ transform(count), -1, 0)
