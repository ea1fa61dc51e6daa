"""Functions of a lognormal quantity exp(y) whose means have a closed form."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxreset._numerics import normal
from jaxreset._numerics.elementary import exp, log, materialize

NOWHERE = 1e3  # a y that is never reached
_LEAST_VARIANCE = 1e-30  # so that a sure thing has a mean too


class Term(NamedTuple):
    """weight * exp(power * y) where y is `below` a level, and 0 elsewhere."""

    weight: Any
    power: int = 0
    below: Any = NOWHERE


@dataclass(frozen=True)
class Piecewise:
    """A sum of terms. Sums and products of such functions are such functions."""

    terms: tuple[Term, ...]

    @classmethod
    def of(cls, *terms: Term) -> "Piecewise":
        return cls(terms)

    @classmethod
    def put(cls, strike: Array) -> "Piecewise":
        return cls.of(Term(strike, 0, level := log(strike)), Term(-1.0, 1, level))

    def __add__(self, other: "Piecewise") -> "Piecewise":
        return Piecewise(self.terms + other.terms)

    def __sub__(self, other: "Piecewise") -> "Piecewise":
        return self + other * -1.0

    def __mul__(self, other: Any) -> "Piecewise":
        factors = other.terms if isinstance(other, Piecewise) else (Term(other),)
        pairs = ((a, b) for a in self.terms for b in factors)
        return Piecewise(
            tuple(Term(a.weight * b.weight, a.power + b.power, _lower(a.below, b.below)) for a, b in pairs)
        )

    def mean(self, centre: Array, variance: Array) -> Array:
        """If y is normal. All terms are taken in one pass, which leaves little to compile."""
        weights, powers, levels = zip(*self.terms, strict=True)
        rank = max(map(np.ndim, (centre, *weights, *levels)))

        def stacked(parts: Any) -> Array:
            whole = jnp.stack(jnp.broadcast_arrays(*parts))
            return materialize(whole.reshape(len(whole), *(1,) * (rank + 1 - whole.ndim), *whole.shape[1:]))

        power = np.reshape(powers, (-1, *(1,) * rank)).astype(float)
        inverse_deviation = materialize((variance + _LEAST_VARIANCE) ** -0.5)
        distance = materialize((stacked(levels) - centre - power * variance) * inverse_deviation)
        return (stacked(weights) * exp(power * (centre + power * variance / 2)) * normal.cdf(distance)).sum(axis=0)


def _lower(first: Any, second: Any) -> Any:
    return second if first is NOWHERE else first if second is NOWHERE else jnp.minimum(first, second)
