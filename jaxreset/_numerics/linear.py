"""Small linear systems, one for each row of a batch.

LAPACK is kept out on purpose: it takes the batch one matrix at a time, and can deadlock inside `jit`. There is no
pivoting, so a matrix must have a strong diagonal. Shapes: matrix (n, n, batch), right sides (n, columns, batch).
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxreset._numerics.elementary import combine, materialize, total

_BLOCK = 10  # the most pivots that are taken one by one
_LONGEST_SUM = 20  # past this many terms, a library's matrix product beats an unrolled sum


def transform(weights: NDArray[np.floating], values: Array, longest: int = _LONGEST_SUM) -> Array:
    """Apply constant `weights` (n, ..., 1) to each row's `values` (n, batch). The `longest` sums are unrolled."""
    if len(values) <= longest:
        return combine(weights, values)
    return jnp.einsum("n...,nb->...b", weights[..., 0], values, precision="highest")


def transform_back(weights: NDArray[np.floating], values: Array) -> Array:
    """For each i, the sum over p of `values[p, i]` times the constant `weights[:, p, i]`: (i, n, batch)."""
    if len(weights) <= _LONGEST_SUM:
        return materialize(combine(weights.transpose(1, 2, 0, 3), values[:, :, None]))
    return jnp.einsum("npi,pib->inb", weights[..., 0], values, precision="highest")


def apply(matrix: Array, vector: Array) -> Array:
    """Each row's own `matrix` times its `vector` (n, batch)."""
    return materialize(total(matrix.swapaxes(0, 1) * materialize(vector)[:, None]))


def _gauss_jordan(system: Array, unrolled: bool) -> Array:
    """Solve an augmented system. Unrolled, it drops each finished column, but takes longer to compile."""
    size = len(system)
    rows = jnp.arange(size)[:, None, None]

    def eliminate(pivot: Array | int, column: Array, rest: Array) -> Array:
        row = rest[pivot] * materialize(1 / column[pivot])
        return materialize(jnp.where(rows == pivot, row, rest - column[:, None] * row))

    if not unrolled:
        return lax.fori_loop(0, size, lambda pivot, whole: eliminate(pivot, whole[:, pivot], whole), system)[:, size:]
    for pivot in range(size):
        system = eliminate(pivot, system[:, 0], system[:, 1:])
    return system


def _by_blocks(system: Array, unrolled: bool) -> Array:
    """Eliminate a block of unknowns at a time, which passes over the memory far fewer times."""
    if len(system) <= _BLOCK:
        return _gauss_jordan(system, unrolled)

    def less_product(base: Array, left: Array, right: Array) -> Array:
        return materialize(base - combine(left.swapaxes(0, 1)[:, :, None], right))

    first = materialize(_gauss_jordan(system[:_BLOCK], unrolled))
    rest = _by_blocks(less_product(system[_BLOCK:, _BLOCK:], system[_BLOCK:, :_BLOCK], first), unrolled)
    return jnp.concatenate([less_product(first[:, len(rest) :], first[:, : len(rest)], rest), rest])


def solve(matrix: Array, right: Array) -> Array:
    return _by_blocks(jnp.concatenate([matrix, right], axis=1), unrolled=len(matrix) <= 2 * _BLOCK)


def invert(matrix: Array) -> Array:
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)[:, :, None]
    return _gauss_jordan(jnp.concatenate([matrix, jnp.broadcast_to(identity, matrix.shape)], axis=1), unrolled=False)
