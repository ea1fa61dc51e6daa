"""Gauss-Legendre rules for integrands with a square root, and a narrow feature, at their upper end."""

import functools

import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxreset._numerics.elementary import asinh, sinh_cosh


@functools.cache
def gauss(count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def crowded(width: Array, *counts: int) -> tuple[Array, Array]:
    """Rules on [0, 1] for a function of root = sqrt(1 - x) that changes on the scale root ~ `width`.

    The nodes are even in asinh(root / width). Returns 1 - x and the weights, with one rule after another along a
    new first axis. The rules are held still under differentiation, since the integral does not depend on them.
    """
    width = lax.stop_gradient(width)
    nodes, weights = (
        np.concatenate(part).astype(width.dtype).reshape(-1, *[1] * width.ndim)
        for part in zip(*map(gauss, counts), strict=True)
    )
    span = asinh(1 / width)
    sinh, cosh = sinh_cosh(nodes * span)
    root = width * sinh
    return root * root, 2 * root * cosh * (width * span) * weights
