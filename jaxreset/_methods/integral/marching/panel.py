"""A stretch on which the best reward grows smoothly, and the boundary is one polynomial."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.integral.marching.history import Edge
from jaxreset._methods.integral.marching.masses import Masses
from jaxreset._numerics import interpolation, quadrature
from jaxreset._numerics.elementary import materialize, polynomial, safe_sqrt

_SOONEST_CLOSING = 1.01  # the equation has a double root where the window closes, so the last node must stay clear
_MOST_CROWDING = 0.7


def bends(closing: Array, age: Array, length: Array, recovery: Array) -> Array:
    """For a window that closes at `closing` times the panel's length, and has run smoothly for `age` before it.

    After a jump in the reward, the boundary takes `recovery` squared of the panel to regain its course. Otherwise
    that is infinite.
    """
    closing, age, length, recovery = lax.stop_gradient(
        (jnp.clip(closing, _SOONEST_CLOSING, 1e6), age, length, recovery)
    )
    at_the_end = 1 / (2 * closing - 1 + 2 * jnp.sqrt(closing * (closing - 1)))
    at_the_end -= (1 - at_the_end) * jnp.minimum(1 / (1 + 1.5 * recovery), _MOST_CROWDING)
    # This makes t even in the root of the time since the last knot.
    at_the_start = 2 * jnp.sqrt(age) / (jnp.sqrt(age) + jnp.sqrt(age + length)) - 1
    return jnp.stack([at_the_end, at_the_start])


class Panel(NamedTuple):
    """As t runs from 0 to 1, the variance runs over start + length * part(t).

    That is one parabola t + bend * t * (1 - t) after another. A first bend of 1 absorbs the boundary's square root
    where the window closes, and a second of -1 its root after a knot. After a jump, a negative first bend draws the
    nodes nearer still to the start.
    """

    start: Array
    length: Array
    bends: Array
    gain: Array  # H less its value at the start, as a polynomial in 2 sqrt(part) - 1
    shape: Array  # the boundary, as a polynomial in 2t - 1

    def part(self, t: Array) -> Array:
        for bend in self.bends:
            t = t * (1 + bend - bend * t)
        return t

    def chord(self, t: Array, other: Array) -> Array:
        """The slope of `part` between two values of t."""
        slope = jnp.ones(())
        for bend in self.bends:
            slope *= 1 + bend * (1 - t - other)
            t, other = (x * (1 + bend - bend * x) for x in (t, other))
        return slope

    def argument(self, part: Array) -> Array:
        """The t of a part."""
        for bend in self.bends[::-1]:
            part = materialize(2 * part / (1 + bend + safe_sqrt((1 + bend) ** 2 - 4 * bend * part)))
        return part

    def level(self, t: Array) -> Array:
        return polynomial(self.shape, 2 * t - 1)

    def gained(self, t: Array) -> Array:
        return polynomial(self.gain, materialize(2 * jnp.sqrt(self.part(t)) - 1))

    def behind(self, end: Array, back: Array) -> tuple[Array, Array]:
        """At t = `end` - `back`: dH/dt, and the variance from there to `end`."""
        t = end - back
        root = materialize(jnp.sqrt(self.part(t)))
        rate = polynomial(interpolation.derivative(self.gain), 2 * root - 1) * self.chord(t, t) / root
        return rate, self.length * back * self.chord(end, t)

    def masses(self, end: Array, width: Array, count: int) -> Masses:
        """The panel up to t = `end`, with variances counted from there. `width` is as in `quadrature.crowded`."""
        back, weight = quadrature.crowded(width, count)
        rate, gap = self.behind(end, end * back)
        mass = materialize(end * weight * rate)
        # Share out what the rule misses of the gain.
        mass += (self.gained(end) - mass.sum(axis=0)) * weight
        return materialize(Masses(mass, self.level(materialize(end * (1 - back))), -gap))

    def edge(self, sign: Array) -> Edge:
        t = jnp.array([[0.6], [1.0]])
        variance, level = self.start + self.length * self.part(t), self.level(t)
        pace = jnp.diff(level - sign * variance / 2, axis=0) / jnp.diff(jnp.sqrt(variance), axis=0)
        growth = jnp.diff(self.gained(t), axis=0) / jnp.diff(variance, axis=0)
        return Edge(level[1], self.start + self.length, 0 * sign, *lax.stop_gradient((pace[0], growth[0])))
