"""Old masses as one series in the kernels of a single centre, which is as cheap to sum as a few of them.

This is the Hermite expansion of Greengard and Strain, *The fast Gauss transform*. Once heat has spread well beyond
the masses' own extent, the series converges fast, and it only improves from then on.

Read the terms as a power series in w. To move their centre down by x and on by a variance t, multiply that series by
exp(x w + t w^2 / 2).
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.integral.marching.masses import Masses, standardised
from jaxreset._model.payoff import CERTAIN
from jaxreset._numerics import normal
from jaxreset._numerics.elementary import at_least, combine, materialize, tiny

TERMS = 24
_CHECKED = range(TERMS - 3, TERMS)  # the terms that stand for all that are left out
_FACTORIALS = np.cumprod(np.maximum(np.arange(TERMS), 1.0))


def _shifts(offset: Array, gap: Array) -> Array:
    """The coefficients of exp(offset w + gap w^2 / 2), along a new first axis, by Horner's rule in offset^2."""
    offset, gap = materialize((offset, gap / 2), always=True)
    orders, found, power = np.arange(TERMS)[:, None, None], jnp.zeros(()), jnp.ones(())
    for pairs in range(TERMS // 2):
        left = orders - 2 * pairs
        factors = (left >= 0) / _FACTORIALS[abs(left)] / _FACTORIALS[pairs]
        found, power = found * jnp.where(left >= 0, offset * offset, 1) + factors * power, power * gap
    return materialize(found * jnp.where(orders % 2, offset, 1), always=True)


def _centre(weights: Array, levels: Array, variances: Array) -> tuple[Array, Array, Array]:
    """The whole weight, and the point mass whose heat has the same mean and spread."""
    weight = lax.stop_gradient(weights.sum(axis=0))
    shares = lax.stop_gradient(weights + tiny(weight)) / (weight + len(weights) * tiny(weight))
    level = materialize((shares * levels).sum(axis=0))
    return weight, level, materialize((shares * (variances - (levels - level) ** 2)).sum(axis=0))


class Expansion(NamedTuple):
    weight: Array  # of its masses, without their signs
    level: Array
    variance: Array
    terms: Array  # what multiplies the kernel of each order

    @classmethod
    def of(cls, masses: Masses, now: Array) -> "Expansion":
        weights = abs(masses.mass)
        if masses.dipole is not None:
            weights += abs(masses.dipole) / jnp.sqrt(at_least(now - masses.variance, CERTAIN))
        weight, level, variance = _centre(weights, masses.level, masses.variance)
        shifts = _shifts(masses.level - level, variance - masses.variance)

        def summed(strengths: Array) -> Array:
            return materialize(combine(strengths, shifts.swapaxes(0, 1)))

        dipoles = 0 if masses.dipole is None else jnp.pad(summed(masses.dipole)[:-1], [(1, 0), (0, 0)])
        return cls(weight, level, variance, summed(masses.mass) + dipoles)

    def merged(self) -> "Expansion":
        """Of several, which run along the first axis, or the second in `terms`."""
        weight, level, variance = _centre(*self[:3])
        padded = materialize(jnp.pad(self.terms, [(TERMS, 0), (0, 0), (0, 0)]), always=True)
        lagged = [padded[TERMS - lag : 2 * TERMS - lag] for lag in range(TERMS)]
        terms = combine(_shifts(self.level - level, variance - self.variance), lagged)
        return Expansion(weight, level, variance, materialize(terms, always=True).sum(axis=1))

    def is_within(self, tolerance: float, now: Array) -> Array:
        """Whether its error from `now` on is within this part of its weight. The kernels' bound is Cramer's."""
        inverse = 1 / jnp.sqrt(at_least(now - self.variance, CERTAIN))
        sizes = [abs(self.terms[order]) * inverse**order * np.sqrt(_FACTORIALS[order - 1]) for order in _CHECKED]
        return jnp.asarray(normal.PEAK * sum(sizes) <= tolerance * self.weight)

    def sums(self, position: Array, variance: Array, orders: Sequence[int], degree: int) -> tuple[Array, ...]:
        """As for `Masses`, by Clenshaw's recurrence for Hermite's polynomials."""
        z, inverse = standardised(position - self.level, variance - self.variance, degree)
        density, chance = normal.pdf_and_cdf(-z, degree)
        by_next, by_second = materialize((z * inverse, inverse * inverse))

        def series(order: int) -> Array:
            near = far = jnp.zeros(())
            for power in range(TERMS + order - 2, -1, -1):
                own = self.terms[power + 1 - order] if power + 1 >= order else 0
                near, far = own - (power + 1) * by_second * far + by_next * near, near
            return near * density * inverse + (0 if order else self.terms[0] * chance)

        return tuple(map(series, orders))
