"""The change of time that makes a boundary smooth enough for one polynomial."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxreset._numerics.elementary import EXACT, asinh, at_least, materialize, safe_sqrt, sinh_cosh


class Moment(NamedTuple):
    phase: Array
    elapsed: Array  # variance since the window opened
    speed: Array  # d elapsed / d phase


class Clock(NamedTuple):
    """Runs from the window's start over `length` of variance as a `phase` runs from 0 to 1.

        sqrt(elapsed) = unit * sinh(grading * phase)

    The square absorbs the root at the start, and the grading spends nodes on a short inner time scale.
    Polynomials live in a third variable t, with phase = t + bend * t * (1 - t). The parabola turns where the
    window closes, which absorbs the boundary's square root there.
    """

    length: Array
    unit: Array
    grading: Array
    bend: Array

    @classmethod
    def fitted(cls, length: Array, closing: Array, inner: Array) -> "Clock":
        """`closing` is the elapsed variance at which the window closes, and `inner` the shortest scale of note."""
        fixed, closing, inner = lax.stop_gradient((length, closing, inner))
        stretch = jnp.sqrt(fixed / inner) + 1e-3
        grading = asinh(stretch)
        turn = jnp.maximum(asinh(jnp.sqrt(jnp.clip(closing / fixed, 1, 1e8)) * stretch) / grading, 1)
        bend = 1 / (2 * turn - 1 + 2 * safe_sqrt(turn * (turn - 1)))
        return materialize(cls(length, jnp.sqrt(length) / stretch, grading, bend), always=True)

    def phase(self, t: ArrayLike) -> Array:
        t = jnp.asarray(t)
        return t + self.bend * t * (1 - t)

    def argument(self, phase: Array) -> Array:
        """The t of a phase."""
        return 2 * phase / (1 + self.bend + safe_sqrt((1 - self.bend) ** 2 + 4 * self.bend * (1 - phase)))

    def at(self, phase: Array, degree: int = EXACT) -> Moment:
        sinh, cosh = sinh_cosh(self.grading * phase, degree)
        root = self.unit * sinh
        return Moment(phase, root * root, materialize(root * cosh * (2 * self.unit * self.grading)))

    def phase_at(self, elapsed: Array) -> Array:
        return materialize(asinh(jnp.sqrt(elapsed) / self.unit) / self.grading)

    def influence(self, elapsed: Array, today: Array) -> Array:
        """Roughly how much the boundary at this time matters to a price `today`, from 0 to 1.

        Seen from before the window, its last nodes stand for a stretch so short that diffusion smears them out.
        """
        left = self.length - elapsed
        return elapsed / self.length * jnp.minimum(2 * jnp.sqrt(left / at_least(today - elapsed, left)), 1)
