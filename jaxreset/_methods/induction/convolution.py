"""The step of a lognormal market whose deviation spans only a few nodes. There a direct sum beats two transforms."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.induction.grid import Grid
from jaxreset._model.laws.law import Growth
from jaxreset._numerics.elementary import at_least, combine, exp, materialize
from jaxreset._numerics.target import in_reverse


class Taps(NamedTuple):
    weights: Array  # of the trapezoid rule, discounted: (taps, batch)
    exponent: Any  # in reverse mode, their logarithm as a quadratic in the node: (3, batch)


class Convolution:
    """It takes in `reach` nodes on each side. Past the ends of the grid, values go on as a + b exp(x)."""

    def __init__(self, grid: Grid, reach: int) -> None:
        self._spacing, self._nodes = grid.axis.step, np.arange(-reach, reach + 1.0)
        spacing = self._spacing[:, None]
        beyond = jnp.expm1(spacing * self._nodes) / jnp.expm1(spacing)
        # The change of exp(x) below the grid, over its rise in the first cell, and the same above it.
        self._downward, self._upward = materialize((beyond[:, :reach], beyond[:, -reach:] * exp(spacing)))

    def planned(self, growth: Growth) -> Taps:
        """For several steps at once, along a first axis."""
        spacing, (_, variance, carry, discount) = self._spacing, (part[:, None] for part in growth)
        variance = at_least(variance, spacing * spacing / 16)  # so coarse a grid is refused
        mean, rate = materialize(((carry - variance / 2) / spacing, -0.5 * spacing * spacing / variance))
        density = exp(rate * (self._nodes[:, None] - mean) ** 2)
        scale = materialize(discount / density.sum(axis=1, keepdims=True))
        exponent = jnp.concatenate([jnp.log(scale) + rate * mean * mean, -2 * rate * mean, rate], axis=1)
        return Taps(materialize(density * scale), exponent if in_reverse.value else None)

    def step(self, taps: Taps) -> Callable[[Array], Array]:
        return partial(self._mean, taps)

    def spread(self, taps: Taps, laws: Array) -> Array:
        """As `Transform.spread`. What passes an end of the grid falls on the two nodes that give the line there."""
        reach, wide = len(taps.weights) // 2, _spread(taps.weights, laws)
        below, above, nodes = wide[..., :reach], wide[..., -reach:], np.arange(laws.shape[-1])
        sums = below, below * self._downward, above, above * self._upward
        low, low_slope, high, high_slope = materialize([part.sum(axis=-1, keepdims=True) for part in sums])
        first, second, last_but_one, last = (1.0 * (nodes == node) for node in nodes[[0, 1, -2, -1]])
        ends = low * first + low_slope * (second - first) + high * last + high_slope * (last - last_but_one)
        return materialize(wide[..., reach:-reach] + ends)

    def _mean(self, taps: Taps, values: Array) -> Array:
        first, second, last_but_one, last = (values[..., node, None] for node in (0, 1, -2, -1))
        below, above = first + (second - first) * self._downward, last + (last - last_but_one) * self._upward
        extended = materialize(jnp.concatenate([materialize(below), values, materialize(above)], axis=-1))
        if taps.exponent is None:
            return _summed(taps.weights, extended)
        return _reversible(lax.stop_gradient(taps.weights), taps.exponent, extended)


def _summed(weights: Array, values: Array) -> Array:
    count = values.shape[-1] - len(weights) + 1
    return combine(weights[..., None], [values[..., shift : shift + count] for shift in range(len(weights))])


def _spread(weights: Array, laws: Array) -> Array:
    """The transpose of `_summed`."""
    zeros = jnp.zeros((*laws.shape[:-1], len(weights) - 1))
    padded = materialize(jnp.concatenate([zeros, laws, zeros], axis=-1))
    return materialize(_summed(materialize(weights[::-1]), padded))


@jax.custom_vjp
def _reversible(weights: Array, exponent: Array, values: Array) -> Array:
    """Autodiff would take a sum over the nodes for each tap, and pad out each one's share of the values."""
    return _summed(weights, values)


def _backward(kept: tuple[Array, Array], by_mean: Array) -> tuple[None, Array, Array]:
    (weights, values), by_mean = kept, materialize(by_mean)
    reach, others = len(weights) // 2, (*range(values.ndim - 2), -1)
    by_values, nodes = _spread(weights, by_mean), np.arange(-reach, reach + 1.0)[:, None]
    moments = [by_mean * _summed(materialize(weights * nodes**power), values) for power in (1, 2)]
    return None, jnp.stack([materialize(x).sum(axis=others) for x in (by_values * values, *moments)]), by_values


_reversible.defvjp(lambda weights, _, values: (_summed(weights, values), (weights, values)), _backward)
