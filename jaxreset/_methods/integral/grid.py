"""Where the boundary's equation is collocated, and where its integrals are sampled."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxreset._methods.integral.clock import Clock, Moment
from jaxreset._numerics import chebyshev, quadrature
from jaxreset._numerics.elementary import EXACT, materialize


class Layout(NamedTuple):
    """A grid on a batch of clocks."""

    node: Moment  # (nodes, batch)
    point: Moment  # (points, nodes, batch), as are the rest
    gap: Array  # the variance from the point to its node
    weight: Array  # for an integral over the variance


@dataclass(frozen=True)
class ChebyshevGrid:
    """How finely to solve. The quadrature is the same for every row, so all its matrices are constants."""

    nodes: int
    points: int  # of each node's integral
    skipped: float = 0.0  # nodes left out at the start of the window, which matters least to a price
    # The `width` of a rule that follows narrow spikes, as in `quadrature.crowded`. With none, the rule is
    # `quadrature.even`, which needs a third fewer points in an ordinary market.
    crowding: float | None = None
    steps: int = 25  # of Newton's method, at most
    tolerance: float = 1e-8  # on the square of its last step, which is about the error that it leaves
    degree: int = EXACT
    blend: float = 1.0  # the weight of smooth pasting against value matching, where diffusion dominates

    @functools.cached_property
    def basis(self) -> chebyshev.Basis:
        return chebyshev.Basis(self.nodes, self.skipped)

    @functools.cached_property
    def rule(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The points in the clock's t, and their weights: (points, nodes, 1)."""
        if self.crowding is None:
            root, weights = quadrature.even(self.points)
        else:
            nodes, weights = quadrature.gauss(self.points)
            span = np.arcsinh(1 / self.crowding)
            root, weights = (
                self.crowding * np.sinh(nodes * span),
                self.crowding * span * np.cosh(nodes * span) * weights,
            )
        ends = self.basis.nodes
        return ends * (1 - root**2)[:, None, None], ends * (2 * root * weights)[:, None, None]

    @functools.cached_property
    def interpolation(self) -> NDArray[np.float64]:
        """From the nodes to the points: (nodes, points, nodes, 1)."""
        return self.basis.lagrange(self.rule[0])

    def lay(self, clock: Clock) -> Layout:
        dtype = clock.length.dtype
        ends, (t, weight) = self.basis.nodes, self.rule
        node, point = (clock.at(clock.phase(part.astype(dtype)), self.degree) for part in (ends, t))
        gap = node.elapsed - point.elapsed
        if self.crowding is not None:
            # Close to the node a difference of times would cancel, and the trapezoid rule is exact enough.
            back = (ends - t).astype(dtype) * (1 + clock.bend * (1 - ends - t).astype(dtype))
            close = back < float(jnp.finfo(dtype).eps) ** 0.35 * node.phase
            gap = jnp.where(close, back * (node.speed + point.speed) / 2, gap)
        weights = weight.astype(dtype) * (1 + clock.bend * (1 - 2 * t).astype(dtype)) * point.speed
        return Layout(node, point, materialize(gap), weights)
