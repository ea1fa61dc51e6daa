"""Polynomials of low degree on [0, 1], kept as coefficients of the powers of 2t - 1 along the first axis."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.polynomial import polyvander
from numpy.typing import NDArray

from jaxreset._numerics import linear
from jaxreset._numerics.elementary import materialize


def lobatto(count: int) -> NDArray[np.float64]:
    """Chebyshev's extreme points, which include both ends."""
    return (1 - np.cos(np.pi * np.arange(count) / (count - 1))) / 2


def _fitting(nodes: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(np.linalg.inv(polyvander(2 * nodes - 1, len(nodes) - 1)), np.float64)


def fit(nodes: NDArray[np.float64], values: Array) -> Array:
    """The polynomial through `values`: (nodes, batch)."""
    return materialize(linear.transform(_fitting(nodes).T[:, :, None], materialize(values)))


def lagrange(nodes: NDArray[np.float64], t: NDArray[np.float64]) -> NDArray[np.float64]:
    """The weight of each node's value in the polynomial at `t`, along a new first axis."""
    return np.moveaxis(polyvander(2 * t - 1, len(nodes) - 1) @ _fitting(nodes), -1, 0)


def derivative(coefficients: Array) -> Array:
    """In 2t - 1. The result has as many terms, the last of them zero."""
    return materialize(jnp.roll(np.arange(len(coefficients))[:, None] * coefficients, -1, axis=0))


def tail(coefficients: Array) -> Array:
    """The size of the two highest Chebyshev terms, which stands for the error of a fit."""
    return (abs(coefficients[-1]) + 2 * abs(coefficients[-2])) / 2 ** (len(coefficients) - 2)
