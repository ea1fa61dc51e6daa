"""How large a march's stores are, and how much of them each row may use."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxreset._methods.integral.marching.field import Capacity
from jaxreset._methods.integral.marching.masses import SLOT
from jaxreset._types.rows import CURVES, Sheet

_MOST_UNFOLDED = 16  # events in a series. With so few, folding would save less than it costs to compile.
_WHILE_FOLDING = 40  # slots that most rows stay within


class Limits(NamedTuple):
    """Each row's own. They do not count padding, or a row's result would depend on its neighbours."""

    turns: Array
    steps: Array
    slots: Array
    folds: Array


class Room(NamedTuple):
    steps: int
    history: Capacity
    echo: Capacity  # the adjoint's own field

    @classmethod
    def of(cls, sheet: Sheet, on_dates: bool, has_levels: bool, is_ample: bool) -> "Room":
        """Unless it `is_ample`, it holds only what most rows need, and so is quicker to clear.

        The sizes are round figures above what awkward term sheets use. A row that outgrows them is refused.
        """
        events = max([_MOST_UNFOLDED, *map(len, _series(sheet))])
        expansions = 0 if events <= _MOST_UNFOLDED else 16 if events <= 64 else 32
        steps, slots = _ample(events, on_dates)
        if not is_ample:
            has_curves = any(getattr(sheet, name) for name in CURVES)
            steps = 24 + events * (1 if on_dates else has_curves + 2 * bool(sheet.proportional))
            slots = _WHILE_FOLDING if expansions else steps + 8
        echoes = slots * (3 if has_levels else 1)
        # At any time, most readings are of a panel's few nodes.
        echo = Capacity(echoes, SLOT, expansions) if on_dates else Capacity(2 * echoes, SLOT // 2, expansions)
        return cls(steps, Capacity(slots, SLOT, expansions), echo)

    def limits(self, sheet: Sheet, on_dates: bool, turns: Array) -> Limits:
        counts = [((times > 0) & (times < jnp.inf)).sum(axis=0) for times in _series(sheet)]
        events = functools.reduce(jnp.maximum, counts, jnp.full(turns.shape, _MOST_UNFOLDED))
        steps, slots = _ample(events, on_dates)
        return Limits(
            turns, jnp.minimum(steps, self.steps), jnp.minimum(slots, self.history.slots), events > _MOST_UNFOLDED
        )


def _series(sheet: Sheet) -> list[Array]:
    dated = [knots.times for name in (*CURVES, "proportional") if (knots := getattr(sheet, name))]
    return dated if sheet.reset_times is None else [*dated, sheet.reset_times]


def _ample(events: Any, on_dates: bool) -> tuple[Any, Any]:
    """The steps and the unfolded slots to allow, if the longest series has so many."""
    return (64 + 4 * events, 96 + events) if on_dates else (8 * events, 96 + 2 * events)
