"""An option's events, for the backward induction: what the holder may do in one step.

Values are undiscounted, for a strike of 1, at x = ln(forward / strike). Rewards are per share at the level's expiry.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxreset._methods.fourier import resets
from jaxreset._methods.fourier.schedule import Schedule, Totals
from jaxreset._methods.induction.grid import NOWHERE, Grid, scaled
from jaxreset._methods.induction.transform import Step
from jaxreset._model.calendar import INSTANT, JUST_BEFORE
from jaxreset._model.laws.law import Growth, Law
from jaxreset._numerics import complexes
from jaxreset._numerics.batched import choose
from jaxreset._numerics.elementary import at_least, materialize
from jaxreset._types.rows import Rows

_LEAST_GAIN = 1e-9  # per share. With less at the far end of the grid, a reset is not said to be due anywhere.
_SLACK = 3  # a steady boundary lifts a value by at least half the pace in a step, and one that moves by a third


class Plan(NamedTuple):
    """What all the levels of a sweep have in common."""

    rows: Rows
    law: Law
    schedule: Schedule
    nodes: int
    renews: Array  # whether a reset leaves as many rights as there were
    is_free: bool  # whether resets are at any time, and not on dates
    records: tuple[str, ...]  # the fields of `Record` that are wanted


class Record(NamedTuple):
    """Of each date: (states, batch)."""

    struck: Any = None  # the value per share of an option that is struck then
    boundary: Any = None  # as an x


class Memory(NamedTuple):
    """What a reset at any time keeps from one step for the next."""

    years: Array
    fall: Array  # of the reward over the step, beyond what the market makes of it
    pace: Array  # as `resets.at_any_time` takes it, in today's states
    accrued: Array | None  # the premium, times half the step's length, if there are jumps or switches


class State(NamedTuple):
    values: Array
    reward: Array  # at the last date
    memory: Any
    record: Record


def boundary_of(plan: Plan, grid: Grid, gain: Array, pace: Any) -> Array:
    cell, part = resets.contact(gain, pace, grid.level) if plan.is_free else resets.turn(gain)
    is_due = (cell[..., 0] < grid.nodes - 1) & (gain[..., -1] > _LEAST_GAIN * grid.level[:, -1])
    found = jnp.where(
        cell[..., 0] < 0, -plan.rows.sign * NOWHERE, grid.axis.first + grid.axis.step * (cell + part)[..., 0]
    )
    return jnp.where(is_due, found, plan.rows.sign * NOWHERE)


class ToADate:
    """The step back to one date, on which the holder may be allowed to reset."""

    shortest = INSTANT

    def __init__(self, plan: Plan, grid: Grid, expiry: Totals, date: tuple[Schedule, Array, Array, Array]) -> None:
        self.plan, self.grid, (self.date, self.reward, self.struck_at, self.fee) = plan, grid, date
        start, is_alive = self.date.start, self.date.later < expiry.time
        years = jnp.where(is_alive, self.date.later, expiry.time) - start.time
        variance = jnp.where(is_alive, self.date.later_variance, expiry.variance) - start.variance
        self.is_on = (years > self.shortest) & ~is_final_at(start.time, expiry)
        self.growth = Growth(*materialize([jnp.where(self.is_on, part, 0) for part in (years, variance)]))

    def _struck(self, values: Array) -> Array:
        return self.grid.read(values, self.struck_at) / scaled(self.struck_at)[1]

    def roll(self, step: Step, state: State) -> State:
        held, reward, record = step(state.values), self.reward, Record()
        if "struck" in self.plan.records:
            struck = self._struck(held)
            reward = materialize(jnp.where(self.plan.renews & self.date.may_reset, struck - self.fee, reward))
            record = record._replace(struck=self.is_on * at_least(struck, reward))
        gain = materialize(reward[..., None] * self.grid.level - held)
        if "boundary" in self.plan.records:
            record = record._replace(boundary=boundary_of(self.plan, self.grid, gain, None))
        return self._after(state, held, resets.on_a_date(gain), reward, None)._replace(record=record)

    def _after(self, old: State, held: Array, premium: Array, reward: Array, memory: Any) -> State:
        """Today's choice is left to each spot, since its kink would spoil an interpolation."""
        is_today = self.date.start.time <= self.plan.schedule.start.time[-1]
        new = held + jnp.where(is_today[:, None], 0, premium), memory
        values, memory = choose(self.is_on[:, None], new, (old.values, old.memory))
        return State(values, jnp.where(self.is_on, reward, old.reward), memory, old.record)


class WhileWatching(ToADate):
    """A step during which the holder may reset at any moment."""

    shortest = 0.0

    def _held(self, step: Step, state: State) -> Array:
        """The terms of the value of holding on.

        A jump or a switch may carry the asset past the boundary within a step, and the holder then resets at once.
        That earns the premium where it lands, for half the step on average. It is added a step late. The two divisors
        differ from 1 only at a higher order, and keep the sum stable where a step sees many jumps or switches.
        """
        law, exponent, accrued = self.plan.law, step.market.exponent, state.memory.accrued
        if accrued is None:
            return step.terms(state.values)
        terms = step.terms(state.values + law.chain.leaps(accrued) / (1 + step.years * law.chain.turnover / 2))
        if law.jumps is None:
            return terms
        leaps = materialize(complexes.divided(exponent, 1 - step.years * exponent / 2))
        return materialize(terms + step.terms(accrued) * leaps)

    def _pace(self, step: Step, terms: Array, state: State, fall: Array, gain: Array) -> Array:
        """What a step's delay loses at the boundary: the reward's `fall`, less what jumps and switches win back.

        At the boundary the pricing equation leaves the value a curvature that balances just this, which is what
        `resets.at_any_time` needs. Leaps that lead further past the boundary add to the loss. They are held to half the
        fall, since far from the boundary the gain is no guide to them.

        Where the whole far side changes its mind at once, no value is curved as it is near a boundary. The pace is
        then held to what the step has lifted the value by, which is next to nothing.
        """
        grid, law, fall = self.grid, self.plan.law, fall * self.grid.level
        leaps = law.chain.leaps(gain) - (0 if law.jumps is None else grid.join(step.market.exponent * terms))
        pace = fall + jnp.minimum(step.years * leaps, fall / 2)
        lift = pace - gain - (state.values - state.reward[..., None] * grid.level)
        return materialize(at_least(jnp.minimum(pace, _SLACK * lift), 0))

    def _peak(self, old: Memory, years: Array, fall: Array) -> Array:
        """Where the reward peaks between two times, a parabola says how much more than today's the holder can have."""
        is_peak = (old.fall > 0) & (fall < 0) & self.date.is_smooth[:, None]
        before, after = (jnp.where(is_peak, part, 1) for part in (old.years, years))
        rising, falling = jnp.where(is_peak, old.fall, 1) / before, jnp.where(is_peak, fall, 0) / after
        rise = (rising * after + falling * before) ** 2 / (4 * (rising - falling) * (before + after))
        return materialize(jnp.where(is_peak, rise - fall, 0))

    def roll(self, step: Step, state: State) -> State:
        grid, old, reward, record = self.grid, state.memory, self.reward[..., None], Record()
        held = grid.join(terms := self._held(step, state))
        fall, gain = materialize((reward - step.of_shares(state.reward[..., None]), reward * grid.level - held))
        pace, peak = self._pace(step, terms, state, fall, gain), self._peak(old, step.years, fall)
        held = jnp.where(peak > 0, jnp.maximum(held, (reward + peak) * grid.level), held)
        premium = materialize(jnp.where(peak > 0, 0, resets.at_any_time(gain, pace)))
        if "struck" in self.plan.records:
            struck, near = self._struck(jnp.stack([held, pace]))
            record = record._replace(struck=self.is_on * (struck + resets.at_any_time(self.reward - struck, near)))
        if "boundary" in self.plan.records:
            record = record._replace(boundary=boundary_of(self.plan, grid, gain, pace))
        accrued = None if old.accrued is None else premium * step.years / 2
        memory = Memory(step.years, fall, pace[: len(old.pace)], accrued)
        return self._after(state, held, premium, self.reward, memory)._replace(record=record)


def is_final_at(time: Array, expiry: Totals) -> Array:
    """Whether a time is the expiry, the last chance before a dividend on that day, or later."""
    return time >= expiry.time - 2 * JUST_BEFORE
