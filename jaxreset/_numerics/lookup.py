"""Looking up times in each row's own list, in a time that hardly grows with the list. Lists are (entries, batch).

A pass over a short list is quicker than a search, since it is vectorised across the rows.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

LONGEST_SCANNED = 64  # of the lists whose entries are summed
_LONGEST_UNSORTED = 2048  # and of those that are only compared. A sort is slow in XLA.


def search(ordered: Array, values: Array, side: str = "left") -> Array:
    """For each row, how many of `ordered` lie below each of `values`. From the "right", equal ones count too.

    `searchsorted` would copy the whole list into another layout at each call.
    """
    (ordered, values), length = lax.stop_gradient((ordered, values)), len(ordered)

    def halve(done: Array, count: Array) -> Array:
        trial = count + (jnp.int32(1 << length.bit_length() - 1) >> done)
        last = entry(ordered, trial - 1)
        return jnp.where((trial <= length) & (last < values if side == "left" else last <= values), trial, count)

    start = jnp.zeros((len(values), max(ordered.shape[1], values.shape[1])), jnp.int32)
    return lax.fori_loop(np.int32(0), np.int32(length.bit_length()), halve, start)


def entry(table: Array, places: Array) -> Array:
    return jnp.take_along_axis(table, places, axis=0, mode="clip")


class Marks(NamedTuple):
    """Times in no order. A NaN is none."""

    times: Array

    @classmethod
    def of(cls, times: Array) -> "Marks":
        return cls(jnp.sort(times, axis=0) if len(times) > _LONGEST_UNSORTED else times)

    def last_before(self, limits: Array) -> Array:
        """For (points, batch) limits. It is -inf if there is none."""
        if len(self.times) <= _LONGEST_UNSORTED:
            return jnp.where(self.times[:, None] < limits, self.times[:, None], -jnp.inf).max(axis=0)
        count = search(self.times, limits)
        return jnp.where(count > 0, entry(self.times, count - 1), -jnp.inf)


class Staircase(NamedTuple):
    """A sum that jumps at some times."""

    times: Array
    values: Array  # the jumps, or in a long list their running sums

    @classmethod
    def of(cls, times: Array, jumps: Array) -> "Staircase":
        if len(times) <= LONGEST_SCANNED:
            return cls(times, jumps)
        times, jumps = lax.sort((times, jumps), dimension=0, num_keys=1)
        return cls(times, jnp.cumsum(jumps, axis=0))

    def at(self, time: Array) -> Array:
        """With the jump at that very time."""
        if len(self.times) <= LONGEST_SCANNED:
            return jnp.where(self.times[:, None] <= time, self.values[:, None], 0).sum(axis=0)
        count = search(self.times, time, "right")
        return jnp.where(count > 0, entry(self.values, count - 1), 0)
