"""The trapezoid rule for an integral that starts between two nodes.

On an even grid the rule is exact to all orders for a smooth function that dies away. Cutting the function off spoils
that. Integrating its piecewise interpolant instead restores a high order, and changes only the weights near the cut.
Nodes run along the last axis, and a cut's place has an axis of length 1 there.
"""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from jaxreset._numerics.elementary import combine, horner, materialize
from jaxreset._numerics.target import compact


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


def _each(polynomials: NDArray[Any], part: Array) -> Array:
    return materialize(horner(list(polynomials.reshape(*polynomials.shape, *(1,) * part.ndim)), part))


def cardinals(part: Array, reach: int) -> Array:
    """The weights that interpolate at a point so far along its cell, along a new first axis."""
    return _each(_cardinals(reach), part)


def corrections(cell: Array, part: Array, nodes: NDArray[Any], reach: int) -> Array:
    """What the weights gain over 0 below a cut and 1 above it, if it lies `part` of the way along this `cell`."""
    values = jnp.moveaxis(_each(_corrections(reach), part)[..., 0], 0, -1)
    places = jnp.clip(cell - nodes[0], -2 * reach, 2 * len(nodes)).astype(jnp.int32) + np.arange(
        1 - reach, reach + 1, dtype=np.int32
    )
    zeros = jnp.zeros((*values.shape[:-1], len(nodes)), part.dtype)
    return jnp.put_along_axis(zeros, jnp.where(places < 0, len(nodes), places), values, -1, inplace=False, mode="drop")


def beyond(cut: Array, nodes: NDArray[Any], reach: int) -> Array:
    """The weights for an integral from `cut` upward, in units of the spacing."""
    cell = jnp.floor(cut)
    return (cell < nodes) + corrections(cell, cut - cell, nodes, reach)


def first(holds: Array) -> Array:
    """The first node at which something holds, or else their number."""
    count = holds.shape[-1]
    return materialize(jnp.where(holds, np.arange(count, dtype=np.int32), count).min(axis=-1, keepdims=True))


def around(values: Array, nodes: Array) -> Array:
    """The values at some `nodes`, or at the nearest that there are, along a new first axis and with a last of 1."""
    near = jnp.take_along_axis(values, jnp.clip(nodes, 0, values.shape[-1] - 1), axis=-1, mode="promise_in_bounds")
    return materialize(jnp.moveaxis(near, -1, 0)[..., None])


def crossing(values: Array, cell: Array, reach: int) -> Array:
    """Where in this `cell` the polynomial through the nearest `values` is zero, given a change of sign there."""
    return root(around(values, cell + np.arange(1 - reach, reach + 1, dtype=np.int32)))


def root(near: Array, steps: int = 3) -> Array:
    """The same for the middle cell of some values along the first axis, by so many of Newton's `steps`."""
    reach = len(near) // 2
    terms = list(materialize(combine(_cardinals(reach).T.reshape(*(len(near),) * 2, *(1,) * (near.ndim - 1)), near)))
    slopes = [power * term for power, term in enumerate(terms)][1:]

    def newton(_: Array, part: Array) -> Array:
        slope = horner(slopes, part)
        part -= jnp.where(slope == 0, 0, horner(terms, part)) / jnp.where(slope == 0, 1, slope)
        return jnp.clip(part, 0, 1)

    chord = near[reach] - near[reach - 1]
    start = jnp.clip(-near[reach - 1] / jnp.where(chord == 0, 1, chord), 0, 1)
    return materialize(lax.fori_loop(0, steps, newton, start, unroll=not compact.value))


def near_weights(part: Array, reach: int) -> Array:
    """The `corrections` of only the nodes that have any, along a new first axis."""
    return _each(_corrections(reach), part)


def _runs(values: Array, starts: Array) -> tuple[Array, Array]:
    return values.ravel(), (starts + values.shape[-1] * np.arange(starts.size, dtype=np.int32).reshape(starts.shape))


def run(values: Array, starts: Array, length: int) -> Array:
    """So many neighbours along the last axis, which must all be there. The `starts` have the other axes."""
    flat, places = _runs(values, starts)
    numbers = lax.GatherDimensionNumbers((1,), (), (0,))
    found = lax.gather(flat, places.reshape(-1, 1), numbers, (length,), unique_indices=True, mode="promise_in_bounds")
    return found.reshape(*starts.shape, length)


def with_run(values: Array, starts: Array, added: Array) -> Array:
    """The values, with some `added` to such a `run`."""
    (flat, places), numbers = _runs(values, starts), lax.ScatterDimensionNumbers((1,), (), (0,))
    added = added.reshape(-1, added.shape[-1])
    found = lax.scatter_add(flat, places.reshape(-1, 1), added, numbers, unique_indices=True, mode="promise_in_bounds")
    return found.reshape(values.shape)
