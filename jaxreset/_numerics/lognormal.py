"""Means of powers of a lognormal quantity, over a part of its range."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxreset._numerics import normal
from jaxreset._numerics.elementary import exp

_LEAST_VARIANCE = 1e-30  # so that a sure thing has moments too


class Lognormal(NamedTuple):
    """The law of exp(y), by the mean and the variance of y."""

    mean: Array
    variance: Array

    def moment(self, power: int) -> Any:
        return exp(power * self.mean + power**2 * self.variance / 2) if power else 1.0

    def above(self, level: Any, power: int) -> Array:
        """The mean of exp(`power` y), counted only where y is above the `level`."""
        return self.moment(power) * normal.cdf(self._distance(level, power))

    def below(self, level: Any, power: int) -> Array:
        return self.moment(power) * normal.cdf(-self._distance(level, power))

    def _distance(self, level: Any, power: int) -> Array:
        return (self.mean + power * self.variance - level) / jnp.sqrt(self.variance + _LEAST_VARIANCE)
