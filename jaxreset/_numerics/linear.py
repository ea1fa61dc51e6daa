"""Small linear systems, one for each row of a batch.

LAPACK is kept out on purpose: it takes the batch one matrix at a time, and can deadlock inside `jit`.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxreset._numerics.elementary import keep

_UNROLLED = 24  # up to this size, dropping each finished column is worth the longer compilation


def solve(matrix: Array, right: Array) -> Array:
    """Gauss-Jordan elimination without pivoting, for a `matrix` with a strong diagonal.

    Shapes: matrix (n, n, batch), right and the result (n, columns, batch).
    """
    size = len(matrix)
    rows = jnp.arange(size)[:, None, None]

    def eliminate(pivot: Array | int, column: Array, rest: Array) -> Array:
        row = rest[pivot] * keep(1 / column[pivot])
        return keep(jnp.where(rows == pivot, row, rest - column[:, None] * row))

    system = jnp.concatenate([matrix, right], axis=1)
    if size > _UNROLLED or right.shape[1] > 1:
        return lax.fori_loop(0, size, lambda pivot, whole: eliminate(pivot, whole[:, pivot], whole), system)[:, size:]
    for pivot in range(size):
        system = eliminate(pivot, system[:, 0], system[:, 1:])
    return system


def invert(matrix: Array) -> Array:
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)[:, :, None]
    return solve(matrix, jnp.broadcast_to(identity, matrix.shape))
