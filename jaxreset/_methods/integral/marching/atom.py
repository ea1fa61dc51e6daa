"""A jump in the best reward, as on a reset date or before a dividend.

The value becomes the larger of itself and the new reward. That is a mass P(y) dy at each position beyond the one
where the two meet.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.integral.marching.history import Edge, History, Probe, Reading
from jaxreset._methods.integral.marching.masses import SLOT, Masses
from jaxreset._numerics import quadrature
from jaxreset._numerics.elementary import at_least, tiny

_WIDEST = 10  # deviations that one slot's rule can span, if it is to be seen from next to it
_GROWTH = 5  # of each further slot's distance from the boundary


class Piece(NamedTuple):
    """The outermost part of an atom that fits in one slot. The rest is then a smaller atom."""

    masses: Masses
    edge: Edge
    meeting: Array
    low: Array
    width: Array
    error: Array

    def probes(self, wanted: Array) -> tuple[Probe, Probe]:
        variance = self.edge.variance[None]
        return Probe(self.low[None], variance, wanted), Probe(self.masses.level[1:], variance, wanted, lowest=1)


class Jump(NamedTuple):
    history: History
    reward: Array
    variance: Array
    deviation: Array  # of the step to the next time when the value is needed
    degree: int

    def meeting(self, wanted: Array) -> Array:
        """Roughly where the value meets the reward."""
        gain = self.reward - self.history.extent.best
        return self.history.level(gain[None], self.variance[None], self.deviation, wanted, self.degree)[0]

    def outermost(self, meeting: Array, share: Array, readings: tuple[Reading, ...] = ()) -> Piece:
        """`share` narrows the piece. Any `readings` are those of its `probes`, and stand in for the history."""
        history, reward, variance, deviation, degree = self
        gain, top = reward - history.extent.best, history.top(variance)
        whole = lax.stop_gradient(jnp.maximum(top - meeting, 0))
        width = share * jnp.where(whole > _WIDEST * deviation, whole * (1 - 1 / _GROWTH), whole)
        low = jnp.where(whole > 0, top - width, meeting)

        nodes, weights = quadrature.gauss(SLOT - 1)
        positions = low + width * np.append(0, nodes)[:, None]
        at_low, within = map(history.recalling, readings) if readings else (history, history)
        local = at_low.at(positions[:1], variance[None], degree)
        terms = width * weights[:, None] * within.density(positions[1:], variance[None], degree)
        # What excess is left beyond the top belongs there.
        masses = terms + (np.arange(SLOT - 1) == SLOT - 2)[:, None] * (local.excess[0] - terms.sum(axis=0))

        # The search was rough, and has no derivative. One more mass makes up for both, to second order.
        rest = jnp.where(width == whole, gain - local.excess[0], 0)
        shift = jnp.clip(-rest / at_least(local.density[0], tiny(rest)), -deviation, deviation)
        found = Masses(
            jnp.concatenate([rest[None], masses]),
            positions + (np.arange(SLOT) == 0)[:, None] * shift / 2,
            jnp.broadcast_to(variance, positions.shape),
        )
        error = quadrature.error(terms) + abs(rest) * (shift / deviation) ** 2 / 24
        edge = Edge(low + shift, variance, lax.stop_gradient(local.density[0]), *jnp.zeros((2, len(low))))
        return Piece(found, edge, meeting, low, width, lax.stop_gradient(error))
