"""All the masses so far: the recent ones in slots, and the old ones folded into a few expansions.

An expansion can cover a stretch about half as long as its age. So their number grows only as the logarithm of the
steps, and the work of a march stays nearly in proportion to those.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.integral.marching.expansion import TERMS, Expansion
from jaxreset._methods.integral.marching.masses import Masses
from jaxreset._numerics.batched import while_loop, write
from jaxreset._numerics.elementary import materialize
from jaxreset._numerics.lookup import entry

_KEPT = 4  # of the latest slots, which are seldom smooth enough to fold
_MOST_TRIES = 3  # at once. They must outpace the new slots.


class Capacity(NamedTuple):
    slots: int
    points: int  # in a slot
    expansions: int = 0


class _Far(NamedTuple):
    expansions: Array  # (capacity, the numbers of an `Expansion`, batch), from the oldest
    used: Array
    folded: Array  # slots
    cursor: Array  # the next slot to try. One that is still rough does not hold up the others.


def _packed(expansion: Expansion) -> Array:
    return jnp.concatenate([jnp.stack(expansion[:3]), expansion.terms])


def _unpacked(numbers: Array) -> Expansion:
    return Expansion(numbers[0], numbers[1], numbers[2], numbers[3:])


def _spliced(store: Array, place: Array, wanted: Array, end: Array, following: Array | None = None) -> Array:
    """Without each wanted row's entry at its `place`, of those up to its `end`. The `following` one may be new."""

    def move(index: Array, store: Array) -> Array:
        later = store[index + 1] if following is None else jnp.where(index == place, following, store[index + 1])
        moved = materialize(jnp.where(wanted & (index >= place), later, store[index]), always=True)
        return lax.dynamic_update_index_in_dim(store, moved, index, 0)

    return lax.fori_loop(jnp.where(wanted, place, len(store)).min(), jnp.where(wanted, end - 1, 0).max(), move, store)


def _picked(store: Array, place: Array, wanted: Array) -> Array:
    """Each wanted row's own entry. Few places differ, so a pass over those is quicker than a gather."""
    first, last = jnp.where(wanted, place, len(store)).min(), jnp.where(wanted, place, -1).max()
    return lax.fori_loop(first, last + 1, lambda n, old: jnp.where(place == n, store[n], old), jnp.zeros_like(store[0]))


class Field(NamedTuple):
    """Its owner counts the slots that are filled, and may take back those that it has not yet offered to be folded."""

    near: Any  # (slots, the fields of `Masses`, points, batch)
    far: _Far | None
    columns: Array | None = None  # of `near`, if it is that of another batch

    @classmethod
    def empty(cls, capacity: Capacity, size: int, has_dipoles: bool = False) -> "Field":
        zero = jnp.zeros(size, jnp.int32)
        far = _Far(jnp.zeros((capacity.expansions, 3 + TERMS, size)), zero, zero, zero)
        return cls(jnp.zeros((capacity.slots, 3 + has_dipoles, capacity.points, size)), far if len(far[0]) else None)

    def unfolded(self, count: Array) -> Array:
        """How many of so many slots are still in the store."""
        return count if self.far is None else count - self.far.folded

    def with_slot(self, count: Array, masses: Masses, wanted: Array) -> "Field":
        """After the first `count`."""
        return self._replace(near=write(self.near, jnp.stack(jax.tree.leaves(masses)), self.unfolded(count), wanted))

    def sums(self, count: Array, position: Array, variance: Array, orders: Sequence[int], degree: int) -> Any:
        """As for `Masses`, over the first `count` slots, at (points, batch) positions."""

        def over(used: Array, source: Callable[[Array, Array], Any], start: Any) -> Any:
            def add(number: Array, sums: Any) -> Any:
                return tuple(map(jnp.add, sums, source(number, number < used).sums(position, variance, orders, degree)))

            return lax.fori_loop(0, used.max(), add, start)

        def slot(number: Array, is_used: Array) -> Masses:
            stored = self.near[number] if self.columns is None else self.near[number][..., self.columns]
            return Masses(*materialize(jnp.where(is_used, stored, 0))[:, :, None])

        sums = over(self.unfolded(count), slot, (jnp.zeros_like(position),) * len(orders))
        if (far := self.far) is None:
            return sums
        return over(far.used, lambda n, is_used: _unpacked(materialize(jnp.where(is_used, far[0][n], 0))), sums)

    def folded(self, count: Array, end: Array, now: Array, tolerance: float, wanted: Array) -> "Field":
        """Fold what can be of the first `count` of the `end` slots, if they will be felt only from `now` on."""
        if self.far is None:
            return self

        def is_left(field: Any) -> Array:
            return wanted & (field.far.cursor < field.unfolded(count) - _KEPT)

        def attempt(state: tuple[Array, Any]) -> tuple[Array, Field]:
            tries, field = state
            left, far = is_left(field), _merged(field.far, now, tolerance, is_left(field))
            found = Expansion.of(Masses(*_picked(field.near, far.cursor, left)), now)
            folds = left & (far.used < len(far.expansions)) & found.is_within(tolerance, now)
            expansions = write(far.expansions, _packed(found), far.used, folds)
            near = _spliced(field.near, far.cursor, folds, field.unfolded(end))
            return tries + 1, Field(
                near, _Far(expansions, far.used + folds, far.folded + folds, far.cursor + (left & ~folds))
            )

        field: Any = while_loop(
            lambda state: (state[0] < _MOST_TRIES) & is_left(state[1]).any(), attempt, (jnp.int32(0), self)
        )[1]
        return Field(field.near, field.far._replace(cursor=jnp.where(is_left(field) | ~wanted, field.far.cursor, 0)))


def _merged(far: _Far, now: Array, tolerance: float, wanted: Array) -> _Far:
    """With the two neighbours that are nearest for their age made into one, if that is within the tolerance."""
    _, levels, variances, _ = _unpacked(lax.stop_gradient(far.expansions).swapaxes(0, 1))
    distances = (abs(jnp.diff(variances, axis=0)) + jnp.diff(levels, axis=0) ** 2) / (now - variances[1:])
    distances = jnp.where(np.arange(1, len(levels))[:, None] < far.used, jnp.nan_to_num(abs(distances), nan=0), jnp.inf)
    least = materialize(distances.min(axis=0))
    first = jnp.where(distances > least, len(levels), np.arange(len(distances), dtype=np.int32)[:, None]).min(axis=0)

    pair = entry(far.expansions, (first + np.arange(2, dtype=np.int32)[:, None])[:, None])
    found = _unpacked(materialize(pair.swapaxes(0, 1))).merged()
    merges = wanted & (least < 1) & found.is_within(tolerance, now)
    expansions = _spliced(far.expansions, first, merges, far.used, materialize(_packed(found), always=True))
    return far._replace(expansions=expansions, used=far.used - merges)
