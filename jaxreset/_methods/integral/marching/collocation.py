"""The equation for one panel's boundary, and the Newton solver for it.

Value matching alone is ill conditioned, and shows no error at the nodes. So a little of smooth pasting is added, and
what is left of the two measures the error.
"""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxreset._methods.integral.marching.history import History
from jaxreset._methods.integral.marching.panel import Panel
from jaxreset._numerics import interpolation, linear, normal, quadrature
from jaxreset._numerics.batched import iterate
from jaxreset._numerics.elementary import at_least, combine, inverse_sqrt, log, materialize, safe_sqrt, tiny, total
from jaxreset._numerics.roots import implicit

_NEWTON_STEPS = 8
_PASTING = 0.2  # the weight of smooth pasting against value matching, where diffusion dominates


@dataclass(frozen=True)
class Collocation:
    """Where a panel's equation is imposed, and where each node's integral over the panel is sampled."""

    nodes: int
    points: int
    degree: int  # of the approximations to exp and N

    @functools.cached_property
    def ends(self) -> NDArray[np.float64]:
        """All but Radau's nodes. With one so near the end, a panel hands no error on to the start of the next."""
        roots = np.polynomial.legendre.legroots([0] * (self.nodes - 1) + [-0.95, 1])
        return (1 + np.real(roots))[:, None] / 2  # newer versions of NumPy give them a complex type

    @functools.cached_property
    def weights(self) -> NDArray[np.float64]:
        """Of the nodes, in an integral over the panel."""
        t, weights = quadrature.gauss(self.nodes)
        return (interpolation.lagrange(self.ends[:, 0], t) @ weights)[:, None]

    @functools.cached_property
    def rule(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """How far back each point lies from its node, and its weight: (points, nodes, 1)."""
        root, weight = (part[:, None, None] for part in quadrature.even(self.points))
        return self.ends * root**2, self.ends * 2 * root * weight

    @functools.cached_property
    def rise(self) -> NDArray[np.float64]:
        """From the boundary at the nodes, to its rise from each point to its node: (nodes, points, nodes, 1)."""
        at_points = interpolation.lagrange(self.ends[:, 0], self.ends - self.rule[0])
        return np.eye(self.nodes)[:, None, :, None] - at_points


class _Conditions(NamedTuple):
    residual: Array
    jacobian: Array
    mismatch: Array  # of value matching alone
    mismatch_by_level: Array
    reach: Array  # the move of the boundary over which the equation stays close to linear


class _Equation(NamedTuple):
    """A weighted sum of the logarithms of value matching and of smooth pasting, at the nodes."""

    grid: Collocation
    history: History
    variance: Array  # (nodes, batch)
    gained: Array
    mass: Array  # (points, nodes, batch)
    inverse_gap: Array
    blend: Array

    def conditions(self, levels: Array) -> _Conditions:
        grid = self.grid
        local = self.history.at(levels, self.variance, grid.degree)
        z = materialize(linear.transform(grid.rise, levels) * self.inverse_gap)
        density, chance = normal.pdf_and_cdf(z, grid.degree)
        flows = materialize(self.mass * density * self.inverse_gap)
        # The rule is exact for N(z) - 1/2, and not for the half.
        lost, flow = materialize((self.gained / 2 - combine(self.mass, chance - 0.5), total(flows)))

        floors = jnp.stack([local.excess_floor] * 2 + [local.density_floor] * 2)
        sides = jnp.stack([local.excess, lost, local.density, flow])
        sides = materialize(at_least(sides + floors, floors / 2 + tiny(z)))
        matching, pasting = log(sides[::2] / sides[1::2])

        by_point = materialize(flows * (1 / sides[1] + self.blend / sides[3] * z * self.inverse_gap))
        by_node = self.blend * local.slope / sides[2] - local.density / sides[0]
        identity = np.eye(grid.nodes)[:, :, None]
        jacobian = linear.transform_back(grid.rise, by_point) + identity * materialize(by_node)[:, None]
        by_level = linear.transform_back(grid.rise, flows) - identity * local.density[:, None]
        reach = jnp.minimum(sides[0] / sides[2], jnp.sqrt(self.variance - self.history.extent.edge.variance))
        return _Conditions(matching + self.blend * pasting, jacobian, local.excess - lost, by_level, reach)


class _Iterate(NamedTuple):
    levels: Array
    mismatch: Array
    unsolved: Array  # what more steps could change of the value
    last_move: Array  # at the last node


def _newton(equation: _Equation, guess: Array, masses: Array, wanted: Array, tolerance: Array) -> _Iterate:
    """`masses` are the parts of the gain that the nodes stand for."""

    def improve(old: _Iterate) -> tuple[_Iterate, Array]:
        found = equation.conditions(old.levels)
        step = materialize(-linear.solve(found.jacobian, found.residual[:, None])[:, 0] / found.reach)
        move = materialize(jnp.clip(step, -2, 2) * found.reach)
        mismatch = found.mismatch + linear.apply(found.mismatch_by_level, move)
        unsolved = total(masses * jnp.minimum(step * step, 1)) / 2
        return _Iterate(old.levels + move, mismatch, unsolved, abs(move[-1] * step[-1])), unsolved > tolerance

    return iterate(improve, _Iterate(guess, jnp.zeros_like(guess), 0 * tolerance, 0 * tolerance), wanted, _NEWTON_STEPS)


def _guess(history: History, start: Array, variance: Array, gained: Array, wanted: Array, degree: int) -> Array:
    edge, deviation = history.extent.edge, jnp.sqrt(variance - start)
    onward = edge.pace * (jnp.sqrt(variance) - jnp.sqrt(start)) + history.sign * (variance - start) / 2
    # A kink spreads like a normal distribution, whose tail the new gain must match. Polya's formula inverts that.
    tail = 1 / (2 + 2.3 * edge.density * deviation / at_least(gained, tiny(gained)))
    leap = deviation * safe_sqrt(-np.pi / 2 * log(4 * tail * (1 - tail)))
    # Where the window opens or the reward turns sharply, search. A boundary at rest would lose half of the gain.
    turn = gained[1] / (variance[1] - start) / edge.growth
    is_sharp = jnp.where(
        edge.density > 0, tail[-1] > 0.45, ~((turn > 0.3) & (turn < 2) & (onward[-1] > -deviation[-1]))
    )
    opens = (history.extent.slots == 0) | (edge.variance < start * (1 - 1e-9)) | is_sharp
    found = history.level(0.4 * abs(gained), variance, 3 * deviation, wanted & opens, degree)
    return jnp.where(opens, found, edge.level + jnp.where(edge.density > 0, leap, onward))


class Solution(NamedTuple):
    shape: Array
    levels: Array  # at the nodes, as is the next
    variance: Array
    blend: Array
    lasting: Array  # the error of the value on the boundary, on average over the panel
    swing: Array  # and how far it swings about that
    unsettled: Array  # the error of the boundary itself, at the end


def _data(history: History, panel: Panel, grid: Collocation) -> tuple[History, Array, Array, Array, Array]:
    """The fields of `_Equation`, but for its first and last."""
    ends, (back, weight) = jnp.asarray(grid.ends), grid.rule
    variance, gained = materialize((panel.start + panel.length * panel.part(ends), panel.gained(ends)), always=True)
    rate, gap = panel.behind(ends, jnp.asarray(back))
    return history, variance, gained, materialize(rate * weight), inverse_sqrt(gap)


def _shape(grid: Collocation, data: tuple[Any, ...], levels: Array) -> Array:
    """Its derivatives come from the implicit function theorem, not from the iterations."""
    levels = implicit(lambda data, levels: _Equation(grid, *data).conditions(levels)[:2], data, levels)
    return interpolation.fit(grid.ends[:, 0], levels)


def solve(history: History, panel: Panel, grid: Collocation, wanted: Array, tolerance: Array) -> Solution:
    ends, data = jnp.asarray(grid.ends), _data(history, panel, grid)
    guess = materialize(_guess(*lax.stop_gradient((history, panel.start, *data[1:3])), wanted, grid.degree))

    # Smooth pasting turns unstable where the boundary moves faster than the asset diffuses.
    blend = lax.stop_gradient(_PASTING / (1 + (guess[-1] - guess[0]) ** 2 / panel.length))
    masses, tolerance = lax.stop_gradient((abs(panel.behind(ends, 0 * ends)[0] * grid.weights), tolerance))
    last = _newton(_Equation(grid, *lax.stop_gradient(data), blend), guess, masses, wanted, tolerance)
    weighted = grid.weights * panel.chord(ends, ends) * last.mismatch
    mean = weighted.sum(axis=0)
    # The mismatch at the nodes is the defect in smooth pasting, times that condition's weight.
    swing = abs(weighted).sum(axis=0) * (4 / _PASTING)
    shape = _shape(grid, (*data, blend), last.levels)
    unsettled = lax.stop_gradient(abs(shape[-1]) / 2 ** (grid.nodes - 2)) + last.last_move
    return Solution(shape, last.levels, data[1], blend, abs(mean) + last.unsolved, swing, unsettled)


def recall(history: History, panel: Panel, grid: Collocation, levels: Array, blend: Array) -> Solution:
    """A solution that is known already, for its derivatives. It has no errors."""
    data, (levels, blend) = _data(history, panel, grid), lax.stop_gradient((levels, blend))
    return Solution(_shape(grid, (*data, blend), levels), levels, data[1], blend, *[jnp.zeros_like(blend)] * 3)
