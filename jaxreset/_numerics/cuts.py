"""The trapezoid rule for an integral that starts between two nodes.

On an even grid the rule is exact to all orders for a smooth function that dies away. Cutting the function off spoils
that. Integrating its piecewise interpolant instead restores a high order, and changes only the weights near the cut.
"""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from jaxreset._numerics.elementary import combine, horner, materialize


@functools.cache
def _cardinals(reach: int) -> NDArray[Any]:
    """Lagrange's polynomials on the nodes 1 - reach to reach: (terms, nodes)."""
    nodes = np.arange(1.0 - reach, reach + 1)
    products = [Polynomial.fromroots(nodes[nodes != node]) for node in nodes]
    return np.array([(product / product(node)).coef for product, node in zip(products, nodes, strict=True)]).T


@functools.cache
def _corrections(reach: int) -> NDArray[Any]:
    """What the weights of those nodes gain over 0 or 1, as polynomials in the cut's place between nodes 0 and 1."""
    integrals = np.polynomial.polynomial.polyint(_cardinals(reach))
    from_zero = np.cumsum(integrals.sum(axis=0))  # node j has the same weight in cell n as node j - n in cell 0
    integrals[0] -= from_zero - (np.arange(2 * reach) >= reach)
    return -integrals


def corrections(part: Array, reach: int) -> Array:
    """For a cut so far along its cell: (2 * reach, batch)."""
    return materialize(horner(list(_corrections(reach)[..., None]), part))


def placed(values: Array, cell: Array, nodes: NDArray[Any]) -> Array:
    """`values` on the nodes around each row's `cell`, and zero on the rest."""
    offset, out = nodes - cell + (len(values) // 2 - 1), jnp.zeros((), values.dtype)
    for place, value in enumerate(values):
        out = jnp.where(offset == place, value, out)
    return out


def beyond(cut: Array, nodes: NDArray[Any], reach: int) -> Array:
    """The weights for an integral from `cut` upward, in units of the spacing: (nodes, batch)."""
    cell = jnp.floor(cut)
    return (cell < nodes) + placed(corrections(cut - cell, reach), cell, nodes)


def crossing(values: Array) -> Array:
    """Where in the middle cell the polynomial through `values` is zero, given a change of sign there."""
    reach = len(values) // 2
    terms = list(materialize(combine(_cardinals(reach).T[..., None], values)))
    slopes = [power * term for power, term in enumerate(terms)][1:]
    chord = values[reach] - values[reach - 1]
    part = -values[reach - 1] / jnp.where(chord == 0, 1, chord)
    for _ in range(3):
        slope = horner(slopes, part)
        part = materialize(jnp.clip(part - horner(terms, part) / jnp.where(slope == 0, jnp.inf, slope), 0, 1))
    return part
