"""Roots for each row of a batch at once, and their derivatives by the implicit function theorem."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxreset._numerics import linear
from jaxreset._numerics.batched import iterate
from jaxreset._numerics.elementary import Tree, materialize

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


def slopes_along(function: Callable[[Array], tuple[Tree, Any]], directions: Array) -> tuple[Tree, Tree, Any]:
    """At zero: a function's first result, its slopes in some `directions` along a new first axis, and its second."""

    def along(direction: Array) -> Any:
        return jax.jvp(function, (jnp.zeros_like(directions[0]),), (direction,), has_aux=True)

    if len(directions) > 1:
        return jax.vmap(along, out_axes=(None, 0, None))(directions)
    value, slope, rest = along(directions[0])  # `vmap` would trace every loop again
    return value, jax.tree.map(lambda x: x[None], slope), rest


def rising_root(function: Callable[[Array], Array], guess: Array, low: Array, high: Array) -> Array:
    """Where an elementwise `function` rises through zero between `low` and `high`. Differentiated implicitly.

    Give `low == high` for elements that have no root to find: they come back as they are, with no derivative.
    """
    guess, low, high = lax.stop_gradient((guess, low, high))
    tolerance = float(jnp.finfo(low.dtype).eps) ** 0.7

    def search(function: Callable[[Array], Array], guess: Array) -> Array:
        def step(bracket: Bracket) -> tuple[Bracket, Array]:
            new = bracket.advance(*materialize(with_slope(function, bracket.point)))
            # A step much shorter than the last is Newton's, and leaves an error of about its square.
            size = jnp.abs(new.step)
            return new, jnp.where(100 * size < jnp.abs(new.previous_step), size * size, size) > tolerance

        return iterate(step, Bracket.around(guess, low, high), high - low > tolerance, _MAX_STEPS).point

    def divide(tangent: Callable[[Array], Array], change: Array) -> Array:
        slope = tangent(jnp.ones_like(low))
        found = (low < high) & (slope > 0)
        return jnp.where(found, change, 0) / jnp.where(found, slope, 1)

    root: Array = lax.custom_root(function, guess, search, divide)
    return root


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def implicit(equations: Callable[[Any, Array], tuple[Array, Array]], data: Any, root: Array) -> Array:
    """A `root` that is known already, as a function of the `data`.

    `equations(data, root)` gives the residuals and their Jacobian. It is traced only if a derivative is taken.
    """
    return root


@functools.partial(implicit.defjvp, symbolic_zeros=True)
def _implicit_jvp(equations: Any, primals: tuple[Any, Array], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
    (leaves, structure), root = jax.tree.flatten(primals[0]), implicit(equations, *primals)
    steps = {n: step for n, step in enumerate(jax.tree.leaves(tangents[0])) if not isinstance(step, SymbolicZero)}

    def residuals(moved: dict[int, Array]) -> tuple[Array, Array]:
        return equations(jax.tree.unflatten(structure, [moved.get(n, leaf) for n, leaf in enumerate(leaves)]), root)

    _, change, jacobian = jax.jvp(residuals, ({n: leaves[n] for n in steps},), (steps,), has_aux=True)
    return root, -linear.solve_for_slopes(jacobian, change)
