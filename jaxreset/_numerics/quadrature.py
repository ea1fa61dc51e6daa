"""Gauss-Legendre rules for integrands with a square root, and a narrow feature, at their upper end."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxreset._numerics import linear
from jaxreset._numerics.elementary import EXACT, asinh, materialize, sinh_cosh


@functools.cache
def gauss(count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def even(count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """A rule on [0, 1] for an even function: half of a symmetric rule, with the order of the whole.

    A sine draws its nodes a little toward 1, where the boundary's integrands are rough.
    """
    nodes, weights = (part[count:] for part in np.polynomial.legendre.leggauss(2 * count))
    angle = 1.2
    return np.sin(angle * nodes) / np.sin(angle), angle * np.cos(angle * nodes) / np.sin(angle) * weights


def crowded(width: Array, count: int, degree: int = EXACT) -> tuple[Array, Array]:
    """A rule on [0, 1] for a function of root = sqrt(1 - x) that changes on the scale root ~ `width`.

    The nodes are even in asinh(root / width). Returns 1 - x and the weights, along a new first axis. The rule is held
    still under differentiation, since the integral does not depend on it.
    """
    width = lax.stop_gradient(width)
    nodes, weights = (part.astype(width.dtype).reshape(-1, *[1] * width.ndim) for part in gauss(count))
    span = asinh(1 / width)
    sinh, cosh = sinh_cosh(nodes * span, degree)
    root = width * sinh
    return root * root, 2 * root * cosh * (width * span) * weights


def early(count: int) -> int:
    """The index of a node of `crowded` that stands for the small values of x."""
    return 4 * count // 5


def error(terms: Array) -> Array:
    """Estimate the error of the sum of a Gauss rule's `terms`, from the integrand's Legendre coefficients.

    The error is about the coefficient of twice the highest degree that the terms show, so their decay is carried on.
    """
    count = len(terms)
    degrees = [*range(count // 2, count // 2 + 4), count - 2, count - 1]
    legendre = np.polynomial.legendre.legvander(2 * gauss(count)[0] - 1, count - 1)[:, degrees, None]
    sizes = materialize(jnp.abs(linear.transform(legendre.astype(terms.dtype), terms, longest=48)))
    # The coefficients swing as they decay, so one pair may be small by chance.
    middle, top = jnp.maximum(sizes[0] + sizes[1], sizes[2] + sizes[3]), sizes[4] + sizes[5]
    decay = jnp.where(top < middle, top / middle, 1)
    return top * decay * (1 + 2 * decay)  # if it is slow, the next coefficients count too
