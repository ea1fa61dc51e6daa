"""How far to trust a boundary, from what its solver left over.

These are estimates and not bounds. Their factors were fitted against fine grids, to cover 99% of the errors in
ordinary markets and in extreme ones. `scripts/stress.py` holds them to that.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxreset._methods.integral.equation import Iterate, Nodes
from jaxreset._methods.integral.grid import ChebyshevGrid
from jaxreset._numerics.elementary import combine, exp, log, materialize

_SMOOTHING = [1 / 16, 4 / 16, 6 / 16, 4 / 16, 1 / 16]


class Errors(NamedTuple):
    value: Array  # the error of the value per share that the boundary gives, at any spot
    level: Array  # and of the boundary's last point


def estimate_errors(
    grid: ChebyshevGrid, pull: Array, nodes: Nodes, last: Iterate, rounding: Array | float = 0.0
) -> Errors:
    """`rounding` is an error in the equation at the last node that the defects cannot show."""
    gain = materialize(exp(nodes.log_gain) * nodes.room)
    weight, steepness = gain * nodes.influence, last.steepness[-1]
    unsolved = jnp.minimum(last.step**2, jnp.abs(last.step))
    defect = materialize(last.matching * weight)
    # Most of a defect alternates from node to node, and cancels in a price. Smoothing leaves the part that does not.
    lasting = jnp.abs(combine(_SMOOTHING, [defect[lag : grid.nodes - 4 + lag] for lag in range(5)])).max(axis=0)

    # Under a strong drift or a fast-growing reward, the equation forgets its past within the gap between two nodes.
    # Both conditions then hold at the nodes however wrong the polynomial is between them, and the defect goes blind.
    length, odds = nodes.variance[-1] - nodes.variance[0], nodes.log_gain[-2:] - log(nodes.room[-2:])
    growth = jnp.abs(odds[1] - odds[0]) / (nodes.variance[-1] - nodes.variance[-2]) * length
    blindness = 35 * (pull**2 * length + growth) / grid.nodes**2
    unresolved = grid.basis.tail(last.values) * nodes.scale[-1]

    def between_nodes(seen: Array, unit: Array | float) -> Array:
        if grid.crowding is None:  # this rule fails there too
            return seen * blindness * (1 + blindness)
        return jnp.minimum(seen * blindness, unresolved * unit)

    value = (0.5 if grid.crowding is None else 1.5) * lasting
    value += between_nodes(jnp.abs(defect).max(axis=0), 0.3 * steepness * weight[-1])
    value += 0.1 * (unsolved * weight).max(axis=0)
    value += 0.016 * grid.skipped / grid.nodes**2 * gain[0]  # before the first node, the polynomial only extrapolates

    # The last point is extrapolated too. The flatter the reward, the further it must move to cure a defect.
    move = 10 * ((jnp.abs(last.matching) + unsolved)[-2:].max(axis=0) + rounding) / steepness
    level = move * (1 + 0.1 * nodes.memory[-1] / length) + between_nodes(move, 3)
    return Errors(value, level)
