"""Small linear systems, one for each row of a batch.

LAPACK is kept out on purpose: it takes the batch one matrix at a time, and can deadlock inside `jit`.
"""

import jax.numpy as jnp
from jax import Array, lax


def solve(matrix: Array, right: Array) -> Array:
    """Gauss-Jordan elimination without pivoting, for a `matrix` with a strong diagonal.

    Shapes: matrix (n, n, batch), right and the result (n, columns, batch).
    """
    size = len(matrix)
    rows = jnp.arange(size)[:, None, None]

    def eliminate(pivot: Array, system: Array) -> Array:
        row = system[pivot] / system[pivot, pivot]
        return jnp.where(rows == pivot, row, system - system[:, pivot][:, None] * row)

    solved: Array = lax.fori_loop(0, size, eliminate, jnp.concatenate([matrix, right], axis=1))
    return solved[:, size:]


def invert(matrix: Array) -> Array:
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)[:, :, None]
    return solve(matrix, jnp.broadcast_to(identity, matrix.shape))
