"""The times at which a sweep stops, and what the calendar says at each."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._model.calendar import JUST_BEFORE, Calendar
from jaxreset._model.timeline import Timeline
from jaxreset._numerics.elementary import materialize
from jaxreset._numerics.lookup import search
from jaxreset._numerics.loops import BLOCK


class Totals(NamedTuple):
    """What has accumulated by some times."""

    time: Array
    variance: Array
    growth: Array
    payout: Array

    @classmethod
    def at(cls, calendar: Calendar, time: Array) -> "Totals":
        payout = calendar.payout(time)
        return materialize(cls(time, calendar.variance(time), calendar.interest(time) - payout, payout))


class Schedule(NamedTuple):
    """Each field is (dates, batch). Times fall from the last at which a reset can be made, and then stay at today."""

    start: Totals  # of each step, which is the earlier of its two ends
    later: Array  # the time of its other end
    later_variance: Array
    may_reset: Array  # at the start
    is_smooth: Array  # whether the reward runs on smoothly from the step before

    @classmethod
    def of(cls, calendar: Calendar, times: Array, is_smooth: Any = False) -> "Schedule":
        """The first step has no length."""
        filling = [(0, -(len(times) + 1) % BLOCK + 1), (0, 0)]
        times, is_smooth = (jnp.pad(x, filling, mode="edge") for x in jnp.broadcast_arrays(times, is_smooth))
        start = Totals.at(calendar, times)
        later, later_variance = (jnp.concatenate([part[:1], part[:-1]]) for part in start[:2])
        return cls(start, later, later_variance, calendar.may_reset(times), is_smooth)

    @property
    def steps(self) -> Array:
        """The steps that the row with the most needs."""
        return (self.later > self.start.time[-1]).sum(axis=0, dtype=jnp.int32).max(initial=1)


def on_dates(calendar: Calendar, last: Array) -> Schedule:
    dates = jnp.where(calendar.unlocked(calendar.sheet.reset_times), calendar.sheet.reset_times, 0)
    return Schedule.of(calendar, Timeline.between(calendar.today, last, dates, 0, 1).marks)


def at_any_time(calendar: Calendar, timeline: Timeline, multiple: Array, capacity: int) -> Schedule:
    """With a `multiple` of each free stretch's steps, which shrink toward both its ends as a squared sine does.

    A stretch that ends with a dividend starts with the last chance to reset before it. A lock-out takes one step.
    """
    later, earlier = timeline.marks[:-1], timeline.marks[1:]
    is_free = calendar.is_free_from(earlier)
    steps = jnp.where(is_free, multiple * timeline.steps, jnp.minimum(timeline.steps, 1))
    is_cum = is_free & (steps > 0) & calendar.goes_ex(later)
    ends = jnp.cumsum(steps + is_cum, axis=0, dtype=jnp.int32)
    number = jnp.minimum(jnp.arange(1, capacity + 1, dtype=jnp.int32)[:, None], ends[-1])
    stretch = search(ends, number)
    end, steps, later, earlier = (jnp.take_along_axis(x, stretch, axis=0) for x in (ends, steps, later, earlier))
    left = lax.stop_gradient(jnp.sin(np.pi / 2 * (end - number) / steps) ** 2)
    times = jnp.where(end - number == steps, later - JUST_BEFORE, earlier + left * (later - earlier))
    is_smooth = jnp.pad(end - number < steps - 1, [(1, 0), (0, 0)])
    return Schedule.of(calendar, jnp.concatenate([timeline.marks[:1], times]), is_smooth)
