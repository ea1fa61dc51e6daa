"""A jump in the best reward, as on a reset date or before a dividend.

The value becomes the larger of itself and the new reward. That is a mass P(y) dy at each position beyond the one
where the two meet.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.integral.marching.history import SLOT, Edge, History, Masses
from jaxreset._numerics import quadrature
from jaxreset._numerics.elementary import at_least, tiny

_WIDEST = 10  # deviations that one slot's rule can span, if it is to be seen from next to it
_GROWTH = 5  # of each further slot's distance from the boundary


class Piece(NamedTuple):
    """The outermost part of an atom that fits in one slot. The rest is then a smaller atom."""

    masses: Masses
    edge: Edge
    width: Array
    error: Array


def outermost(
    history: History, reward: Array, variance: Array, deviation: Array, share: Array, wanted: Array, degree: int
) -> Piece:
    """`deviation` is that of the step to the next time when the value is needed. `share` narrows the piece."""
    gain, top = reward - history.extent.best, history.top(variance)
    meeting = history.level(gain[None], variance[None], deviation, wanted, degree)[0]
    whole = lax.stop_gradient(jnp.maximum(top - meeting, 0))
    width = share * jnp.where(whole > _WIDEST * deviation, whole * (1 - 1 / _GROWTH), whole)
    low = jnp.where(whole > 0, top - width, meeting)

    nodes, weights = quadrature.gauss(SLOT - 1)
    positions = low + width * np.append(0, nodes)[:, None]
    local = history.at(positions[:1], variance[None], degree)
    terms = width * weights[:, None] * history.at(positions[1:], variance[None], degree).density
    # What excess is left beyond the top belongs there.
    masses = terms.at[-1].add(local.excess[0] - terms.sum(axis=0))

    # The search was rough, and has no derivative. One more mass makes up for both, to second order.
    rest = jnp.where(width == whole, gain - local.excess[0], 0)
    shift = jnp.clip(-rest / at_least(local.density[0], tiny(rest)), -deviation, deviation)
    found = Masses(
        jnp.concatenate([rest[None], masses]),
        positions.at[0].add(shift / 2),
        jnp.broadcast_to(variance, positions.shape),
    )
    error = quadrature.error(terms) + abs(rest) * (shift / deviation) ** 2 / 24
    edge = Edge(low + shift, variance, lax.stop_gradient(local.density[0]), *jnp.zeros((2, len(low))))
    return Piece(found, edge, width, lax.stop_gradient(error))
