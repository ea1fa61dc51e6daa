"""The boundary's integral equation, collocated at Chebyshev nodes, and the Newton solver for it.

Value matching alone is ill conditioned when diffusion dominates, and smooth pasting alone is unstable when drift
does. Their weighted sum is a Robin condition, which is sound in both. Since the solver never imposes value matching
by itself, what is left of that condition measures the error.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxreset._methods.integral.clock import Clock, Moment
from jaxreset._model import vanilla
from jaxreset._model.reward import Reward
from jaxreset._numerics import chebyshev, linear, normal, quadrature
from jaxreset._numerics.elementary import at_least, combine, keep, log, tiny

_SMOOTHING = [1 / 16, 4 / 16, 6 / 16, 4 / 16, 1 / 16]


class Layout(NamedTuple):
    """A grid on a batch of clocks."""

    node: Moment  # (nodes, batch)
    point: Moment  # (points, nodes, batch), as are the rest
    gap: Array  # the variance from the point to its node
    weight: Array  # for an integral over the variance


@dataclass(frozen=True)
class Grid:
    """How finely to solve. The quadrature is the same for every row, so all its matrices are constants."""

    nodes: int
    points: int  # of each node's integral
    crowding: float = 10.0  # the `width` of that rule, as in `quadrature.crowded`
    tolerance: float = 1e-8  # on the square of Newton's last step, which is about the error that it leaves
    steps: int = 25
    degree: int = normal.EXACT

    @functools.cached_property
    def rule(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The points in the clock's t, and their weights: (points, nodes, 1)."""
        nodes, weights = (part[:, None, None] for part in quadrature.gauss(self.points))
        span = np.arcsinh(1 / self.crowding)
        root, speed = self.crowding * np.sinh(nodes * span), self.crowding * span * np.cosh(nodes * span)
        ends = chebyshev.nodes(self.nodes)
        return ends * (1 - root**2), ends * 2 * root * speed * weights

    @functools.cached_property
    def interpolation(self) -> NDArray[np.float64]:
        """From the nodes to the points: (nodes, points, nodes, 1)."""
        return chebyshev.lagrange(self.nodes, self.rule[0])

    def lay(self, clock: Clock) -> Layout:
        dtype = clock.length.dtype
        ends, (t, weight) = chebyshev.nodes(self.nodes), self.rule
        node, point = clock.at(clock.phase(ends.astype(dtype))), clock.at(clock.phase(t.astype(dtype)))
        # Close to the node a difference of times would cancel, and the trapezoid rule is exact enough.
        back = (ends - t).astype(dtype) * (1 + clock.bend * (1 - ends - t).astype(dtype))
        close = back < float(jnp.finfo(dtype).eps) ** 0.35 * node.phase
        gap = jnp.where(close, back * (node.speed + point.speed) / 2, node.elapsed - point.elapsed)
        weights = weight.astype(dtype) * (1 + clock.bend * (1 - 2 * t).astype(dtype)) * point.speed
        return Layout(node, point, gap, weights)


class Anchor(NamedTuple):
    """The boundary is base + scale * shape(t), and the polynomial `shape` is the unknown."""

    base: Array
    scale: Array


class Nodes(NamedTuple):
    """The equation's data at each node: (nodes, batch). Boundaries are sign * ln(spot / shifted strike)."""

    variance: Array
    anchor: Anchor
    log_gain: Array  # ln H
    room: Array  # 1 - H for a call, 1 for a put
    blend: Array  # the weight of smooth pasting
    influence: Array  # roughly how much the node matters to the price, from 0 to 1
    stride: Array  # the longest move of the boundary that one Newton step may make


class Points(NamedTuple):
    """The equation's data at each quadrature point of each node: (points, nodes, batch)."""

    anchor: Anchor
    gap: Array  # the variance from the point to the node
    weight: Array  # in proportion to the part of H gained at the point


class Shape(NamedTuple):
    values: Array  # (nodes, batch)
    error: Array  # of the value per share that this boundary gives, at any spot
    ripple: Array  # and what a spot right by the boundary may add to that
    grain: Array  # the variance between the last two nodes, over which the ripple fades
    uncertainty: Array  # of the boundary's last point


class _Conditions(NamedTuple):
    residual: Array
    matching: Array  # the value-matching part of the residual
    steepness: Array
    by_node: Array  # the residual's derivative in the boundary at its own node
    by_point: Array  # and at each of its quadrature points


class Equation:
    """The collocated equation for a batch of boundaries."""

    def __init__(self, grid: Grid, reward: Reward, nodes: Nodes, points: Points) -> None:
        self.grid, self.reward, self.nodes, self.points = grid, reward, nodes, points
        self.interpolation = grid.interpolation.astype(nodes.variance.dtype)
        self.weight = points.weight / points.weight.sum(axis=0)
        self.root_gap = jnp.sqrt(at_least(points.gap, tiny(points.gap)))
        self.inverse_gap = 1 / self.root_gap
        self.deviation = jnp.sqrt(nodes.variance)
        self.odds = nodes.log_gain - log(nodes.room)
        self.headroom = jnp.where(reward.sign < 0, jnp.exp(self.odds), 0)

    def conditions(self, values: Array) -> _Conditions:
        """Evaluate the equation for the shape that takes `values` at the nodes."""
        reward, nodes, points = self.reward, self.nodes, self.points
        at_nodes = nodes.anchor.base + nodes.anchor.scale * values
        at_points = points.anchor.base + points.anchor.scale * combine(self.interpolation, values)
        z = (at_nodes - at_points + reward.pull * points.gap) / self.root_gap
        flow = self.weight * normal.pdf(z) * self.inverse_gap
        reset = keep((self.weight * normal.cdf(z, self.grid.degree)).sum(axis=0))
        pasting = keep(at_least(flow.sum(axis=0), tiny(flow)))

        option = vanilla.logs(reward.sign, reward.sign * at_nodes + reward.drift * nodes.variance, self.deviation)
        waiting, room = at_least(1 - reset, float(jnp.finfo(z.dtype).eps)), 1 + self.headroom * reset
        matching = option.odds - self.odds - log(waiting / room)
        slopes = log(option.steepness * waiting * room / ((1 + self.headroom) * pasting))
        residual = matching + nodes.blend * (matching + slopes)

        by_reset = 1 / waiting + (1 + 2 * nodes.blend) * self.headroom / room
        by_reset, by_pasting = keep((by_reset, nodes.blend / pasting))
        by_point = keep(-flow * (by_reset + by_pasting * z * self.inverse_gap))
        direct = nodes.blend * option.bending - (1 + nodes.blend) * option.steepness
        return _Conditions(residual, matching, option.steepness, direct - by_point.sum(axis=0), by_point)

    def jacobian(self, conditions: _Conditions) -> Array:
        by_shape = conditions.by_point * self.points.anchor.scale
        history = combine(self.interpolation.transpose(1, 2, 0, 3), by_shape[:, :, None])
        diagonal = np.eye(self.grid.nodes, dtype=history.dtype)[:, :, None]
        return keep(history + diagonal * keep(conditions.by_node * self.nodes.anchor.scale)[:, None])


def _newton(equation: Equation, guess: Array) -> tuple[Array, _Conditions]:
    """Iterate each row until its own step is small, so that no row depends on its neighbours."""
    grid, nodes = equation.grid, equation.nodes
    stride = nodes.stride / nodes.anchor.scale
    State = tuple[Array, Array, _Conditions, Array]

    def step(state: State) -> State:
        count, values, conditions, moving = state
        change = linear.solve(equation.jacobian(conditions), conditions.residual[:, None])[:, 0] / stride
        values = jnp.where(moving, values - jnp.clip(change, -1, 1) * stride, values)
        large = (change * change * nodes.influence).max(axis=0) > grid.tolerance
        return count + 1, values, equation.conditions(values), moving & large

    start = (jnp.asarray(0), guess, equation.conditions(guess), jnp.ones(guess.shape[-1], bool))
    return lax.while_loop(lambda state: (state[0] < grid.steps) & state[3].any(), step, start)[1:3]


def solve(grid: Grid, reward: Reward, nodes: Nodes, points: Points, guess: Array) -> Shape:
    """Find the boundary, starting from a `guess` of it at the nodes.

    Derivatives come from the implicit function theorem, not from the iterations.
    """
    nodes, points, guess = keep((nodes, points, guess))
    fixed = Equation(grid, *lax.stop_gradient((reward, nodes, points)))
    root, at_root = _newton(fixed, lax.stop_gradient((guess - nodes.anchor.base) / nodes.anchor.scale))
    inverse = linear.invert(fixed.jacobian(at_root))

    def tangent_solve(jacobian: Callable[[Array], Array], change: Array) -> Array:
        step: Array = lax.custom_linear_solve(jacobian, change, lambda _, right: (inverse * right).sum(axis=1))
        return step

    equation = Equation(grid, reward, nodes, points)
    values = lax.custom_root(lambda values: equation.conditions(values).residual, root, lambda _, x: x, tangent_solve)

    nodes = fixed.nodes
    unsolved = jnp.abs(at_root.residual) / (1 + nodes.blend)
    weight = jnp.exp(nodes.log_gain) * nodes.room * nodes.influence
    # Most of a defect alternates from node to node, and cancels in a price. Smoothing leaves the part that does not.
    # The factors cover 99% of the errors that were measured against fine grids.
    defect = at_root.matching * weight
    lasting = jnp.abs(combine(_SMOOTHING, [defect[lag : grid.nodes - 4 + lag] for lag in range(5)])).max(axis=0)
    return Shape(
        values,
        error=0.9 * lasting + 0.5 * (unsolved * weight).max(axis=0),
        ripple=0.45 * jnp.abs(defect).max(axis=0),
        grain=nodes.variance[-1] - nodes.variance[-2],
        # The last point is extrapolated, and is off by up to ten times the move that would cure the last defects.
        uncertainty=10 * ((jnp.abs(at_root.matching) + unsolved) / at_root.steepness)[-2:].max(axis=0),
    )
