"""The boundary's integral equation, collocated on a grid, and the Newton solver for it.

Value matching alone is ill conditioned when diffusion dominates, and smooth pasting alone is unstable when drift
does. Their weighted sum is a Robin condition, which is sound in both. Since the solver never imposes value matching
by itself, what is left of that condition measures the error.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.integral.grid import ChebyshevGrid
from jaxreset._model import vanilla
from jaxreset._model.reward import Reward, Scaled
from jaxreset._numerics import linear, normal, quadrature
from jaxreset._numerics.batched import iterate
from jaxreset._numerics.elementary import at_least, exp, inverse_sqrt, log, materialize, tiny, total
from jaxreset._numerics.roots import implicit


class Nodes(NamedTuple):
    """The equation's data at each node: (nodes, batch). Boundaries are sign * ln(spot / shifted strike)."""

    variance: Array
    scale: Array  # the boundary is scale * shape(t), and the polynomial `shape` is the unknown
    log_gain: Array  # ln H
    room: Array  # 1 - H for a call, 1 for a put
    memory: Array  # H * room / H': the variance over which the reward made most of its gain
    blend: Array  # the weight of smooth pasting
    influence: Array  # roughly how much the node matters to the price, from 0 to 1
    stride: Array  # the longest move of the boundary that one Newton step may make


class Points(NamedTuple):
    """The equation's data at each quadrature point of each node: (points, nodes, batch)."""

    scale: Array
    gap: Array  # the variance from the point to the node
    gain: Scaled  # H' du


class Stretch(NamedTuple):
    """A function by which a change of the shape is multiplied before it is fitted with a polynomial."""

    nodes: Array
    inverse: Array  # at the points


class Shape(NamedTuple):
    coefficients: Array
    change: Array | None  # given a `Stretch`: the coefficients of a zero that carries all the derivatives


class _Conditions(NamedTuple):
    residual: Array
    matching: Array  # the value-matching part of the residual
    steepness: Array
    flow: Array  # the terms of the smooth-pasting integral, which are also the derivatives of the other
    matching_by_flow: Array
    by_node: Array  # the residual's derivative in the boundary at its own node
    by_point: Array  # and at each of its quadrature points


class Iterate(NamedTuple):
    values: Array
    step: Array  # the last one, in strides
    matching: Array  # what that step leaves of value matching
    steepness: Array


class Equation:
    """The collocated equation for a batch of boundaries."""

    def __init__(self, grid: ChebyshevGrid, reward: Reward, nodes: Nodes, points: Points) -> None:
        self.grid, self.reward, self.nodes, self.points = grid, reward, nodes, points
        self.interpolation = grid.interpolation.astype(nodes.variance.dtype)
        self.weight, self.missing = materialize(self._weights())
        self.inverse_gap = inverse_sqrt(at_least(points.gap, tiny(points.gap)), grid.degree)
        self.deviation = materialize(jnp.sqrt(nodes.variance))
        self.odds = materialize(nodes.log_gain - log(nodes.room))
        self.headroom = materialize(jnp.where(reward.sign < 0, jnp.exp(self.odds), 0))

    def _weights(self) -> tuple[Array, Array]:
        """The part of H that is gained at each point, and what those parts miss of the whole."""
        mantissa, exponent = self.points.gain
        if self.grid.crowding is None:
            # The even rule is exact for N(z) - 1/2, and not for the half, so that must come from H itself.
            weight = materialize(mantissa * exp(exponent - self.nodes.log_gain, self.grid.degree))
            return weight, 1 - total(weight)
        largest = materialize(exponent.max(axis=0))
        weight = materialize(mantissa * exp(exponent - largest, self.grid.degree))
        whole = materialize(weight.sum(axis=0))
        # A little of H goes missing where H' is rough, early on. More than that is a spike that the rule cannot follow.
        missing = 1 - whole * jnp.exp(largest - self.nodes.log_gain)
        missing = materialize(jnp.where(jnp.abs(missing) < 1e-4, missing, 0))
        is_early = np.arange(len(weight))[:, None, None] == quadrature.early(len(weight))
        return weight * materialize((1 - missing) / whole) + jnp.where(is_early, missing, 0), jnp.zeros(
            (), weight.dtype
        )

    def _rise(self, values: Array) -> Array:
        """How far a shape lifts the boundary from each point to its node."""
        return self.nodes.scale * values - self.points.scale * linear.transform(self.interpolation, values)

    def conditions(self, values: Array, rise: Array | None = None) -> _Conditions:
        """Evaluate the equation for the shape that takes `values` at the nodes."""
        reward, nodes, points, degree = self.reward, self.nodes, self.points, self.grid.degree
        z = materialize(((self._rise(values) if rise is None else rise) + reward.pull * points.gap) * self.inverse_gap)
        density, chance = normal.pdf_and_cdf(z, degree)
        flow = self.weight * density * self.inverse_gap
        reset = materialize(total(self.weight * chance) + self.missing / 2)
        pasting = materialize(at_least(total(materialize(flow)), tiny(flow)))

        moneyness = reward.sign * nodes.scale * values + reward.drift * nodes.variance
        option = vanilla.logs(reward.sign, moneyness, self.deviation, degree)
        waiting, room = at_least(1 - reset, float(jnp.finfo(z.dtype).eps)), 1 + self.headroom * reset
        matching = option.odds - self.odds - log(waiting / room)
        slopes = log(option.steepness * waiting * room / ((1 + self.headroom) * pasting))
        residual = matching + nodes.blend * (matching + slopes)

        by_flow = 1 / waiting + self.headroom / room
        by_reset, by_pasting = materialize((by_flow + 2 * nodes.blend * self.headroom / room, nodes.blend / pasting))
        by_point = materialize(-flow * (by_reset + by_pasting * z * self.inverse_gap))
        by_node = nodes.blend * option.bending - (1 + nodes.blend) * option.steepness - materialize(total(by_point))
        return _Conditions(residual, matching, option.steepness, flow, by_flow, by_node, by_point)

    def changed(self, values: Array, change: Array, stretch: Stretch) -> tuple[Array, Array]:
        """The residual after a `change` of the values, and its Jacobian in that."""
        between = stretch.inverse * linear.transform(self.interpolation, stretch.nodes * change)
        found = self.conditions(
            values + change, self._rise(values) + self.nodes.scale * change - self.points.scale * between
        )
        return found.residual, self.jacobian(found, stretch)

    def jacobian(self, conditions: _Conditions, stretch: Stretch | None = None) -> Array:
        by_point = conditions.by_point * self.points.scale
        history = linear.transform_back(self.interpolation, by_point * stretch.inverse if stretch else by_point)
        history = history * stretch.nodes if stretch else history
        diagonal = np.eye(self.grid.nodes, dtype=history.dtype)[:, :, None]
        return history + diagonal * materialize(conditions.by_node * self.nodes.scale)[:, None]

    def improve(self, values: Array) -> Iterate:
        """One step of Newton's method. What it leaves is predicted, which saves evaluating the equation again."""
        found, scale = self.conditions(values), self.nodes.scale
        stride = self.nodes.stride / scale
        step = materialize(-linear.solve(self.jacobian(found), found.residual[:, None])[:, 0] / stride)
        move = materialize(jnp.clip(step, -1, 1) * stride)
        through_history = found.matching_by_flow * materialize(total(materialize(found.flow * self._rise(move))))
        matching = found.matching + through_history - found.steepness * scale * move
        return Iterate(values + move, step, matching, found.steepness)


def solve(
    grid: ChebyshevGrid, reward: Reward, nodes: Nodes, points: Points, guess: Array, stretch: Stretch | None = None
) -> tuple[Shape, Iterate]:
    """The shape and the solver's last iterate, starting from a `guess` of the boundary at the nodes.

    Derivatives come from the implicit function theorem, not from the iterations.
    """
    data, guess = (reward, materialize(nodes), points), materialize(lax.stop_gradient(guess / nodes.scale))
    fixed = Equation(grid, *lax.stop_gradient(data))
    weight = materialize(fixed.nodes.influence * jnp.exp(fixed.nodes.log_gain - fixed.nodes.log_gain[-1]))

    def step(old: Iterate) -> tuple[Iterate, Array]:
        new = fixed.improve(old.values)
        return new, (new.step * new.step * weight).max(axis=0) > grid.tolerance

    def equations(data: tuple[Reward, Nodes, Points], values: Array) -> tuple[Array, Array]:
        found = (equation := Equation(grid, *data)).conditions(values)
        return found.residual, equation.jacobian(found)

    last = iterate(step, Iterate(guess, guess, guess, guess), jnp.ones(guess.shape[-1], bool), grid.steps)
    if stretch is None:
        return Shape(grid.basis.fit(implicit(equations, data, last.values)), None), last
    change = implicit(
        lambda given, change: Equation(grid, *given[0]).changed(given[1], change, given[2]),
        (data, last.values, stretch),
        jnp.zeros_like(guess),
    )
    return Shape(grid.basis.fit(last.values), grid.basis.fit(stretch.nodes * change)), last
