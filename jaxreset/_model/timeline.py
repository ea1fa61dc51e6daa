"""Sharing out a budget of time steps among the stretches between events."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxreset._model.calendar import INSTANT
from jaxreset._numerics.elementary import materialize
from jaxreset._numerics.lookup import search


class Timeline(NamedTuple):
    """Stretches from an end back to a start. Each row's own come first, and the rest have no length and no steps."""

    marks: Array  # (stretches + 1, batch), falling
    steps: Array  # (stretches, batch)

    @classmethod
    def between(cls, start: Array, end: Array, events: Array, budget: Array | int, least: int) -> "Timeline":
        """Each stretch gets `least` steps, and a share of the `budget` that goes with the root of its length."""
        inside = (events > start + INSTANT) & (events < end - INSTANT)
        marks = jnp.concatenate([end[None], -jnp.sort(-jnp.where(inside, events, start), axis=0), start[None]])
        lengths = lax.stop_gradient(marks[:-1] - marks[1:])
        is_stretch = (lengths > INSTANT) | (jnp.arange(len(lengths)) == 0)[:, None]
        shares = jnp.cumsum(jnp.where(is_stretch, jnp.sqrt(lengths) + 1e-30, 0), axis=0)
        shared = jnp.diff(jnp.round(budget * shares / shares[-1]).astype(jnp.int32), axis=0, prepend=0)
        return cls(marks, least * is_stretch + shared)

    @property
    def stretches(self) -> Array:
        """How many the row with the most has."""
        return jnp.where(self.steps.any(axis=1), jnp.arange(len(self.steps)) + 1, 0).max()

    def times(self, capacity: int) -> Array:
        """Every step's end, falling from the first mark, and then the last mark again up to `capacity` in all.

        Each stretch is even in the square root of the time to its end.
        """
        ends = jnp.cumsum(self.steps, axis=0)
        step = jnp.minimum(jnp.arange(capacity)[:, None], ends[-1])
        stretch = search(ends, step)
        last, steps, mark, following = (
            jnp.take_along_axis(part, stretch, axis=0) for part in (ends, self.steps, self.marks[:-1], self.marks[1:])
        )
        part = (1 - (last - step) / steps.astype(mark.dtype)) ** 2
        return materialize(mark * (1 - part) + following * part)
