"""The grid in x = ln(fund / base), and what a month does on it. Arrays are (nodes, lanes), for a base of 1."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._model.months import Growth, Life
from jaxreset._numerics import cuts
from jaxreset._numerics.batched import choose
from jaxreset._numerics.elementary import at_least, combine, exp, log, materialize
from jaxreset._numerics.lognormal import NOWHERE
from jaxreset._types.rows import BEST, LAST_RESET_AGE, Fund, Rows

MONTHS = 12 * LAST_RESET_AGE + 1  # in which a reset can be made
CUT_REACH = 8  # nodes on each side of a cut, whose weights it changes
_LEAST_LEVEL = 1e-9  # a benefit at a lower level is worth less than this part of the base
_LEAST_SENSITIVITY = 1e-6
# Bounds on what the cuts cost, with one node to a monthly deviation. `scripts/stress.py` puts them to the test.
_KINK, _JUMP, _TWO_KINKS = 3e-4, 2e-4, 6e-4


def _normal(deviations: float) -> float:
    return math.exp(-(deviations**2) / 2) / math.sqrt(2 * math.pi)


class Shape(NamedTuple):
    half: int  # nodes on each side of x = 0
    reach: int  # nodes on each side that a month's Gaussian takes in
    width: float  # of the grid past its outermost kink, in deviations of the whole term
    tail: float  # of the Gaussian that is kept, in its own deviations
    tolerance: float  # of the larger of the fund and the base

    @property
    def last(self) -> int:
        """The node on each side past which a value is taken to be linear in the fund."""
        return self.half - 3

    @property
    def outside_error(self) -> float:
        """For a fund off the grid, from the slope that is lost with the tail."""
        return _normal(self.width) / self.width


def on_grid(rows: Rows) -> Rows:
    """A maturity benefit on a base of its own is no part of a sweep."""
    fund = rows.fund
    return rows.placed(maturity_level=jnp.where(fund.maturity_base > 0, 0, fund.maturity_level))


def _lapse_floor_at(fund: Fund) -> Array:
    """Where lapses stop falling."""
    found = -log(1 + (1 - fund.lapse_floor) / jnp.maximum(fund.lapse_sensitivity, _LEAST_SENSITIVITY))
    return jnp.where(fund.lapse_sensitivity > 0, found, -NOWHERE)


def deterred(fund: Fund, depth: Any, below: Callable[[Array], Any]) -> Any:
    """The part of the lapses that a guarantee in the money prevents, on a grid or as a `Piecewise`.

    `depth` is base / fund - 1, and `below(x)` is 1 where the fund is below that x, and 0 elsewhere.
    """
    floor_at = _lapse_floor_at(fund)
    is_floored, is_in_the_money = below(floor_at), below(jnp.zeros_like(floor_at))
    return depth * (is_in_the_money - is_floored) * fund.lapse_sensitivity + is_floored * (1 - fund.lapse_floor)


def kinks(fund: Fund) -> tuple[Array, Array]:
    """The lowest and the highest x at which anything bends, apart from the best holder's boundary."""
    levels = [jnp.where(level > _LEAST_LEVEL, log(level), 0) for level in (fund.maturity_level, fund.death_level)]
    floor = jnp.where(fund.lapse_sensitivity > 0, _lapse_floor_at(fund), 0)
    found = jnp.stack([*levels, floor, log(1 + jnp.maximum(fund.reset_after, 0))])
    return jnp.minimum(found.min(axis=0), 0), found.max(axis=0)


def _error(shape: Shape, fund: Fund, step: Array, deviations: Array) -> Array:
    """What a grid may be off by, from the deviations of the quietest month, the wildest month and the whole term."""
    density, wildest, whole = deviations[0] / step, deviations[1], deviations[2]
    tails = whole * (_normal(shape.width) / shape.width**2 + shape.tail * _normal(shape.tail) / 2)
    aliased = 2 * MONTHS * exp(-2 * (np.pi * density) ** 2)  # the trapezoid rule's error for a Gaussian
    can_jump = (fund.restart_term > 0) | (fund.reset_after != BEST)
    unresolved = exp(-((np.pi * density) ** 2) / 2) / 2  # of the Gaussian, by the interpolant at a cut
    at_cuts = (_KINK / density**5 + unresolved) * (wildest + whole / 20) + _JUMP * can_jump / density**8
    return tails + aliased + at_cuts + _TWO_KINKS * fund.lapse_sensitivity * wildest**2 / density**3


def spacing(shape: Shape, life: Life, span: Array, horizon: Array) -> tuple[Array, Array]:
    """The finest spacing that serves every `span` of months up to the `horizon`, and the error to expect of it.

    The grid must reach so far that the value beyond it is a + b * fund, and each month's Gaussian must fit its reach.
    The stub's need not be resolved.
    """

    def spreads(growth: Growth) -> Array:
        """Variance, and how far the fund can drift back to the kinks: up, and down with itself as the numeraire."""
        return jnp.stack([growth.variance, *jnp.maximum(jnp.stack([growth.drift, -growth.drift - growth.variance]), 0)])

    def add(number: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        sums, most, widest, least, wildest = state
        growth = life.growth(number)
        leaving = lax.cond(number >= span.max(), lambda: spreads(life.growth(number - span.max())), lambda: 0 * sums)
        sums = sums + spreads(growth) - leaving
        wide = shape.tail * jnp.sqrt(growth.variance) + abs(growth.drift) + growth.variance
        quietest = jnp.where(number > 0, jnp.minimum(least, growth.variance), least)
        new = sums, jnp.maximum(most, sums), jnp.maximum(widest, wide), quietest, jnp.maximum(wildest, growth.variance)
        return choose(number < horizon, new, state)

    zero = jnp.zeros((3, len(horizon)))
    start = zero, zero, zero[0], zero[0] + jnp.inf, zero[0]
    _, (variance, up, down), widest, *extremes = lax.fori_loop(0, horizon.max(), add, start)
    low, high = kinks(life.fund)
    extent = jnp.maximum(up - low, down + high) + shape.width * jnp.sqrt(variance)
    step = jnp.maximum(jnp.maximum(extent / shape.half, widest / (shape.reach + 0.5)), 1e-9)
    error = _error(shape, life.fund, step, jnp.sqrt(jnp.stack([*extremes, variance])))
    return lax.stop_gradient((step, error))


def gaussian(distances: Any, step: Array, growth: Growth) -> Array:
    """The trapezoid rule's weights, discounted, for nodes at so many steps from where the fund starts."""
    rate = materialize(-0.5 / jnp.maximum(growth.variance, step * step / 16))  # a grid that is so coarse is refused
    density = materialize(exp(rate * (distances * step - growth.drift) ** 2))
    return density * materialize(growth.discount / density.sum(axis=0))


class FundGrid(NamedTuple):
    shape: Shape
    step: Array
    fund: Array  # exp(x)
    at_maturity: Array
    at_death: Array
    lapsing: Array  # the multiple of the chance of a lapse
    rule: Array  # the weights of the upper nodes at which a rule resets
    downward: Array  # the fund's fall below the grid, over its rise in the first cell
    upward: Array  # its growth above the grid

    @classmethod
    def of(cls, shape: Shape, fund: Fund, step: Array) -> "FundGrid":
        nodes = np.arange(-shape.half, shape.half, dtype=float)[:, None]
        level = materialize(exp(nodes * step))

        def beyond(x: Array) -> Array:
            return materialize(cuts.beyond(x / step, nodes, CUT_REACH))

        def shortfall(promised: Array) -> Array:
            return jnp.where(promised > _LEAST_LEVEL, (promised - level) * (1 - beyond(log(promised))), 0)

        lapsing = 1 - deterred(fund, 1 / level - 1, lambda x: 1 - beyond(x))
        rule = beyond(log(1 + at_least(fund.reset_after, 0)))[shape.half - CUT_REACH :]
        outside = step * np.arange(1, shape.reach + 1)[:, None]
        ends = jnp.expm1(-outside[::-1]) / jnp.expm1(step), exp(outside)
        arrays = level, shortfall(fund.maturity_level), shortfall(fund.death_level), lapsing, rule, *ends
        return cls(shape, step, *materialize(arrays))

    def taps(self, growth: Growth) -> Array:
        return materialize(gaussian(np.arange(-self.shape.reach, self.shape.reach + 1.0)[:, None], self.step, growth))

    def extended(self, values: Array, room: Array) -> Array:
        """By `reach` nodes at each end: as a + b * fund below, and as b * fund above, where nothing is promised."""
        reach = self.shape.reach
        room = lax.dynamic_update_slice_in_dim(room, values, reach, 0)
        first, second, last = materialize((room[reach], room[reach + 1], room[-reach - 1]))
        room = lax.dynamic_update_slice_in_dim(room, first + (second - first) * self.downward, 0, 0)
        return lax.dynamic_update_slice_in_dim(room, last * self.upward, len(room) - reach, 0)

    def expected(self, extended: Array, taps: Array) -> Array:
        """From values at a month's end to their discounted mean at its start."""
        return combine(taps, [extended[shift : shift + 2 * self.shape.half] for shift in range(len(taps))])
