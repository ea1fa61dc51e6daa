"""Newton's method inside a bracket, for each element of an array at once."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._numerics.elementary import Tree

_MAX_STEPS = 80  # enough for bisection alone to reach rounding


class Bracket(NamedTuple):
    """The state of a search for the point where a function rises through zero."""

    low: Array
    high: Array
    point: Array
    step: Array
    previous_step: Array

    @classmethod
    def around(cls, guess: Array, low: Array, high: Array) -> "Bracket":
        width = high - low
        return cls(low, high, jnp.clip(guess, low, high), width, width)

    def advance(self, value: Array, slope: Array) -> "Bracket":
        """Take Newton's step from `point`, or bisect if that leaves the bracket or is not gaining fast enough."""
        low = jnp.where(value < 0, self.point, self.low)
        high = jnp.where(value < 0, self.high, self.point)
        newton = self.point - value / slope
        gaining = 2 * jnp.abs(newton - self.point) <= jnp.abs(self.previous_step)
        point = jnp.where((low <= newton) & (newton <= high) & gaining, newton, (low + high) / 2)
        return Bracket(low, high, point, point - self.point, self.step)


def with_slope(function: Callable[[Array], Tree], x: Array) -> tuple[Tree, Tree]:
    """An elementwise function and its derivative."""
    value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
    return value, slope


def rising_root(function: Callable[[Array], Array], guess: Array, low: Array, high: Array) -> Array:
    """Where an elementwise `function` rises through zero between `low` and `high`. Differentiated implicitly.

    Give `low == high` for elements that have no root to find: they come back as they are, with no derivative.
    """
    guess, low, high = lax.stop_gradient((guess, low, high))
    tolerance = float(jnp.finfo(low.dtype).eps) ** 0.7

    def search(function: Callable[[Array], Array], guess: Array) -> Array:
        def moving(bracket: Bracket) -> Array:
            # A step much shorter than the last is Newton's, and leaves an error of about its square.
            step = jnp.abs(bracket.step)
            return jnp.where(100 * step < jnp.abs(bracket.previous_step), step * step, step) > tolerance

        def step(state: tuple[int, Bracket]) -> tuple[int, Bracket]:
            count, bracket = state
            advanced = bracket.advance(*with_slope(function, bracket.point))
            return count + 1, jax.tree.map(lambda new, old: jnp.where(moving(bracket), new, old), advanced, bracket)

        start = (0, Bracket.around(guess, low, high))
        return lax.while_loop(lambda state: (state[0] < _MAX_STEPS) & moving(state[1]).any(), step, start)[1].point

    def divide(linear: Callable[[Array], Array], change: Array) -> Array:
        slope = linear(jnp.ones_like(low))
        found = (low < high) & (slope > 0)
        return jnp.where(found, change, 0) / jnp.where(found, slope, 1)

    root: Array = lax.custom_root(function, guess, search, divide)
    return root
