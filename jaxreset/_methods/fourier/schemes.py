"""The steps and the trials for resets on dates, and for resets at any time."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.fourier import kinks, schedule
from jaxreset._methods.fourier.sweep import MOST_LEVELS, Horizons
from jaxreset._methods.fourier.trials import Resetting, Trials
from jaxreset._methods.induction.grid import WIDER
from jaxreset._model.calendar import JUST_BEFORE, Calendar
from jaxreset._model.laws.law import Law, roughly
from jaxreset._model.timeline import Timeline
from jaxreset._types.rows import Rows


@dataclass(frozen=True)
class OnDates(Resetting):
    """Each step is exact in time, so other grids are the only check that it needs."""

    is_free = False

    @property
    def trials(self) -> Trials:
        widenings = (1, *WIDER[: 2 if self.detail.states or self.tier else 1])
        first, *others = np.eye(len(widenings))
        return Trials((1,) * len(widenings), widenings, first, (2 * (first - np.array(others)),))

    def covers(self, rows: Rows) -> Any:
        return super().covers(rows) & (rows.rights > 0) & rows.scheduled

    def _schedules(self, horizons: Horizons) -> Any:
        found = schedule.on_dates(horizons.calendar, horizons.expiry(horizons.levels - 1))
        return lambda multiple: found

    def _unseen(self, horizons: Horizons, spacing: Array) -> Array:
        first, below = horizons.reach.sum(axis=1)  # the widths of the first level's grid, and of the others'
        spacing = abs(spacing) * jnp.where(horizons.levels > 1, below / first, 1)
        law, dates = Law(horizons.calendar.rows), self._schedules(horizons)(1)
        return super()._unseen(horizons, spacing) + kinks.error(law, dates, spacing)


@functools.cache
def _extrapolated(multiples: tuple[int, ...] = (1, 2, 4, 8, 5)) -> Trials:
    """Richardson's extrapolation of the first four. The last is on another grid, and on times of its own."""
    steps = np.array(multiples, float)
    errors = np.array([steps**0, steps**-1.5, steps**-2, np.log(steps) / steps**2])

    def weights(*used: int, at: Any = (1, 0, 0, 0)) -> np.ndarray:
        found = np.zeros(len(steps))
        found[[*used]] = np.linalg.solve(errors[: len(used), used], at[: len(used)])
        return found

    price, unforeseen = weights(0, 1, 2, 3), weights(0, 1, 2, 3, at=errors[:, 4]) - np.eye(5)[4]
    # Either of these may be small by chance. The factors are margins, which `scripts/stress.py` puts to the test.
    last_term, later_terms = weights(1, 2, 3) - weights(0, 1, 2), price - weights(2, 3)
    checks = 8 * unforeseen[None], 0.8 * np.array([last_term, later_terms])
    return Trials(multiples, (1, 1, 1, 1, WIDER[0]), price, checks)


def _near_expiry(calendar: Calendar, law: Law) -> Array:
    """Two more times to stop at, or else 0, where a strong carry makes the reward peak within a step of expiry."""
    span = jnp.maximum(calendar.rows.expiry / 64, JUST_BEFORE)
    ends = calendar.expiry - span * np.arange(2)[:, None]
    variance, carry = (
        total[0] - total[1] for total in (calendar.variance(ends), calendar.interest(ends) - calendar.yielded(ends))
    )
    variance += law.chain.variance(span[:, None])[..., 0].min(axis=0)
    left = lax.stop_gradient(span * variance / (carry**2 + 1e-100)) * np.array([[4], [64]])
    return jnp.where(left < calendar.rows.expiry / 16, calendar.expiry - left, 0)


@dataclass(frozen=True)
class AtAnyTime(Resetting):
    """With N steps, the error is a series in N^-1.5, ln(N) / N^2, 1 / N^2 and so on, right up to the boundary."""

    is_free = True

    effort: float = 1.0
    has_extensions: bool = True  # with several rights

    @property
    def trials(self) -> Trials:
        return _extrapolated()

    def covers(self, rows: Rows) -> Any:
        return super().covers(rows) & (rows.rights > 0) & (rows.rights < np.inf) & ~rows.scheduled

    def work(self, rows: Rows, xp: Any) -> Any:
        """It rises with the steps, roughly as `_schedules` finds them."""
        vol, changes = roughly(rows)
        return 1e6 * rows.rights + vol * rows.expiry**0.5 * (1 + changes * rows.expiry / 2)

    def narrowed(self, rows: Rows) -> Any:
        has_extensions = bool(((rows.rights > 1) & (rows.extension != 0)).any())
        return replace(super().narrowed(rows), has_extensions=has_extensions)

    def _schedules(self, horizons: Horizons) -> Any:
        calendar, law = horizons.calendar, Law(horizons.calendar.rows)
        events = [calendar.bends, _near_expiry(calendar, law)]
        if self.has_extensions:
            events.append(horizons.expiry(jnp.minimum(np.arange(MOST_LEVELS - 1)[:, None], horizons.levels - 1)))
        last = horizons.expiry(horizons.levels - 1)
        # The coarsest trial's steps. Its error grows with the deviation, the rights, and the chain's changes of state.
        fineness = self.effort * (1e-5 / self.tolerance) ** 0.45
        most, least = int(np.ceil(60 * fineness)), int(np.ceil(1.5 * max(fineness, self.effort)))
        changes = law.chain.turnover[:, 0] * (last - calendar.today)
        size = jnp.minimum(horizons.deviation, 2) * (1 + changes / 2) * horizons.levels**0.5
        budget = jnp.clip(jnp.round(lax.stop_gradient(21 * fineness * size**0.45) - least), 2, most)
        timeline = Timeline.between(calendar.today, last, jnp.concatenate(events), budget, least)
        capacity = max(self.trials.multiples) * (most + least * len(timeline.steps)) + len(timeline.steps)
        return lambda multiple: schedule.at_any_time(calendar, timeline, multiple, capacity)
