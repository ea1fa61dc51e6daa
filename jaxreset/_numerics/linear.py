"""Small linear systems, one for each row of a batch.

LAPACK is kept out on purpose: it takes the batch one matrix at a time, and can deadlock inside `jit`. There is no
pivoting, so a matrix must have a strong diagonal. Shapes: matrix (n, n, batch), right sides (n, columns, batch).
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxreset._numerics.elementary import combine, materialize, total
from jaxreset._numerics.target import compact

_BLOCK = 12  # the most pivots that are taken one by one
_LONGEST_SUM = 20  # past this many terms, a library's matrix product beats an unrolled sum


def transform(weights: NDArray[np.floating], values: Array, longest: int = _LONGEST_SUM) -> Array:
    """Apply constant `weights` (n, ..., 1) to each row's `values` (n, batch). The `longest` sums are unrolled."""
    if len(values) <= longest and not compact.value:
        return combine(weights, values)
    return jnp.einsum("n...,nb->...b", weights[..., 0], values, precision="highest")


def transform_back(weights: NDArray[np.floating], values: Array) -> Array:
    """For each i, the sum over p of `values[p, i]` times the constant `weights[:, p, i]`: (i, n, batch)."""
    if len(weights) <= _LONGEST_SUM and not compact.value:
        return materialize(combine(weights.transpose(1, 2, 0, 3), values[:, :, None]))
    return jnp.einsum("npi,pib->inb", weights[..., 0], values, precision="highest")


def apply(matrix: Array, vector: Array) -> Array:
    """Each row's own `matrix` times its `vector` (n, batch)."""
    return materialize(total(matrix.swapaxes(0, 1) * materialize(vector, always=True)[:, None]), always=True)


def _gauss_jordan(system: Array, first: Array | int = 0) -> Array:
    """Reduce the columns of some rows, from the `first` on, to the identity."""
    rows = np.arange(len(system))[:, None, None]

    def eliminate(pivot: Array, system: Array) -> Array:
        column = lax.dynamic_index_in_dim(system, first + pivot, 1)
        row = materialize(system[pivot] / column[pivot])
        return jnp.where(rows == pivot, row, system - materialize(column) * row)

    return lax.fori_loop(0, len(system), eliminate, system)


def _by_blocks(system: Array) -> Array:
    """Eliminate a block of unknowns at a time, which passes over the memory far fewer times."""
    size = max(divisor for divisor in range(1, _BLOCK + 1) if len(system) % divisor == 0)

    def eliminate(block: Array, system: Array) -> Array:
        rows = _gauss_jordan(lax.dynamic_slice_in_dim(system, block * size, size), block * size)
        columns = materialize(lax.dynamic_slice_in_dim(system, block * size, size, 1))
        rest = system - combine(columns.swapaxes(0, 1)[:, :, None], rows)
        return lax.dynamic_update_slice_in_dim(rest, rows, block * size, 0)

    return _gauss_jordan(system) if size == len(system) else lax.fori_loop(0, len(system) // size, eliminate, system)


def solve(matrix: Array, right: Array) -> Array:
    system = jnp.concatenate([matrix, right], axis=1)
    if compact.value or len(system) > _BLOCK or right.shape[1] > 1:
        return _by_blocks(system)[:, len(system) :]
    # Unrolled, each pivot can drop its finished column.
    for pivot in range(len(system)):
        column, rest = system[:, :1], system[:, 1:]
        row = rest[pivot] * materialize(1 / column[pivot])
        system = materialize(jnp.where(np.arange(len(system))[:, None, None] == pivot, row, rest - column * row))
    return system


def least_squares(matrix: Array, ridge: float) -> Array:
    """The pseudo-inverse of each (rows, columns, batch), with Tikhonov's `ridge`, by modified Gram-Schmidt.

    The matrix is stacked on the ridge times the identity, which becomes the ridge times the inverse of the factor R.
    """
    height, width, size = matrix.shape
    stacked = jnp.concatenate([matrix, jnp.broadcast_to(ridge * np.eye(width)[..., None], (width, width, size))])

    def orthogonalise(number: Array, stacked: Array) -> Array:
        column = lax.dynamic_index_in_dim(stacked, number, 1)
        column /= jnp.sqrt((column**2).sum(axis=0))
        places = np.arange(width)[:, None]
        later = stacked - column * (column * stacked).sum(axis=0) * (places > number)
        return jnp.where(places == number, column, later)

    top, bottom = jnp.split(lax.fori_loop(0, width, orthogonalise, stacked), [height])
    return (bottom[:, None] * top).sum(axis=2) / ridge


def solve_for_slopes(matrix: Array, vector: Array) -> Array:
    """For one `vector` (n, batch). The matrix is inverted once, for all directions and all orders of derivative."""
    identity = jnp.broadcast_to(np.eye(len(matrix), dtype=matrix.dtype)[:, :, None], matrix.shape)
    return _solved(matrix, solve(lax.stop_gradient(matrix), identity), vector)


@jax.custom_jvp
def _solved(matrix: Array, inverse: Array, vector: Array) -> Array:
    return apply(inverse, vector)


@_solved.defjvp
def _solved_jvp(primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    solution = _solved(*primals)
    return solution, _solved(*primals[:2], tangents[2] - apply(tangents[0], solution))
