"""One level of rights, rolled back from its expiry to today.

Values are undiscounted, for a strike of 1, at x = ln(forward / strike). Rewards are per share at the level's expiry.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.fourier import resets
from jaxreset._methods.fourier.schedule import Schedule, Totals
from jaxreset._methods.induction.grid import NOWHERE, Axis, Grid, scaled
from jaxreset._methods.induction.rollback import roll_back
from jaxreset._methods.induction.transform import Step, Transform
from jaxreset._model.calendar import INSTANT, JUST_BEFORE
from jaxreset._model.laws.law import Growth, Law
from jaxreset._numerics import cuts
from jaxreset._numerics.batched import choose
from jaxreset._numerics.elementary import at_least, log, materialize
from jaxreset._types.rows import Rows

FORBIDDEN = -1.0  # the reward when no reset is allowed
_LEAST_GAIN = 1e-9  # per share. With less at the far end of the grid, a reset is not said to be due anywhere.
_NEVER_HELD = 1e-8  # a call whose reward is within this of a whole share has its kink left off the grid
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


class Today(NamedTuple):
    """A level today, in the states that the market may be in: (states, batch, ...)."""

    axis: Axis
    gain: Array  # of a reset now, at each node
    pace: Any  # as `resets.at_any_time` takes it, or None
    reward: Array
    boundary: Array


class _Memory(NamedTuple):
    """What a reset at any time keeps from one step for the next."""

    years: Array
    fall: Array  # of the reward over the step, beyond what the market makes of it
    pace: Array  # as for `Today`
    accrued: Array | None  # the premium, times half the step's length, if there are jumps or switches


class _State(NamedTuple):
    values: Array
    reward: Array  # at the last date
    memory: Any
    record: Record


def _kink(sign: Array, reward: Array) -> Array:
    """The x at which the payoff equals a reward."""
    return -log(1 + sign * reward)


def intrinsic(sign: Array, x: Array) -> Array:
    """The payoff, over the larger of 1 and exp(x)."""
    one, level = scaled(x)
    return at_least(sign * (one - level), 0)


def spot_at(x: Array, carry: Array, strike: Array) -> Array:
    """A boundary in money, which is inf or 0 if it is nowhere."""
    is_found = ~(abs(x) > NOWHERE / 2)
    return jnp.where(is_found, strike * jnp.exp(jnp.where(is_found, x, 0) - carry), jnp.where(x > 0, jnp.inf, 0))


def _grid(plan: Plan, rewards: Array, below: Array, above: Array) -> Grid:
    """It covers the strike, and the kink that the best reward leaves."""
    sign = plan.rows.sign
    best = jnp.where(1 + sign * rewards > _NEVER_HELD, rewards, 0).max(axis=(0, 1), initial=0)
    kink = lax.stop_gradient(_kink(sign, best))
    low, high = jnp.minimum(kink, 0) - below, jnp.maximum(kink, 0) + above
    return Grid.of(jnp.where(sign > 0, low, high), sign * (high - low) / plan.nodes, plan.nodes)


def _boundary(plan: Plan, grid: Grid, gain: Array, pace: Any) -> Array:
    cell, part = resets.contact(gain, pace, grid.level) if plan.is_free else resets.turn(gain)
    is_due = (cell[..., 0] < grid.nodes - 1) & (gain[..., -1] > _LEAST_GAIN * grid.level[:, -1])
    found = jnp.where(
        cell[..., 0] < 0, -plan.rows.sign * NOWHERE, grid.axis.first + grid.axis.step * (cell + part)[..., 0]
    )
    return jnp.where(is_due, found, plan.rows.sign * NOWHERE)


class _OnDates:
    """The step back to one date, on which the holder may be allowed to reset."""

    layers, shortest = 1, INSTANT

    def __init__(self, plan: Plan, grid: Grid, expiry: Totals, date: tuple[Schedule, Array, Array, Array]) -> None:
        self.plan, self.grid, (self.date, self.reward, self.struck_at, self.fee) = plan, grid, date
        start, is_alive = self.date.start, self.date.later < expiry.time
        years = jnp.where(is_alive, self.date.later, expiry.time) - start.time
        variance = jnp.where(is_alive, self.date.later_variance, expiry.variance) - start.variance
        self.is_on = (years > self.shortest) & ~_is_final(start.time, expiry)
        self.growth = Growth(*materialize([jnp.where(self.is_on, part, 0) for part in (years, variance)]))

    def _struck(self, values: Array) -> Array:
        return self.grid.read(values, self.struck_at) / scaled(self.struck_at)[1]

    def roll(self, layer: Array, step: Step, state: _State) -> _State:
        held, reward, record = step(state.values), self.reward, Record()
        if "struck" in self.plan.records:
            struck = self._struck(held)
            reward = materialize(jnp.where(self.plan.renews & self.date.may_reset, struck - self.fee, reward))
            record = record._replace(struck=self.is_on * at_least(struck, reward))
        gain = materialize(reward[..., None] * self.grid.level - held)
        if "boundary" in self.plan.records:
            record = record._replace(boundary=_boundary(self.plan, self.grid, gain, None))
        return self._after(state, held, resets.on_a_date(gain), reward, None)._replace(record=record)

    def _after(self, old: _State, held: Array, premium: Array, reward: Array, memory: Any) -> _State:
        """Today's choice is left to each spot, since its kink would spoil an interpolation."""
        is_today = self.date.start.time <= self.plan.schedule.start.time[-1]
        new = held + jnp.where(is_today[:, None], 0, premium), memory
        values, memory = choose(self.is_on[:, None], new, (old.values, old.memory))
        return _State(values, jnp.where(self.is_on, reward, old.reward), memory, old.record)

    def record(self, state: _State) -> Record:
        return state.record


class _AtAnyTime(_OnDates):
    """A step during which the holder may reset at any moment."""

    shortest = 0.0

    def _held(self, step: Step, state: _State) -> Array:
        """The terms of the value of holding on.

        A jump or a switch may carry the asset past the boundary within a step, and the holder then resets at once.
        That earns the premium where it lands, for half the step on average. It is added a step late.
        """
        law, exponent, accrued = self.plan.law, step.market.exponent, state.memory.accrued
        if accrued is None:
            return step.terms(state.values)
        terms = step.terms(state.values + law.chain.leaps(accrued) / (1 + step.years * law.chain.pace / 2))
        if law.jumps is None:
            return terms
        return materialize(terms + step.terms(accrued) * materialize(exponent / (1 - step.years * exponent / 2)))

    def _pace(self, step: Step, terms: Array, state: _State, fall: Array, gain: Array) -> Array:
        """What a step's delay loses at the boundary: the reward's `fall`, less what jumps and switches win back.

        Where the whole far side changes its mind at once, no value is curved as it is near a boundary. The pace is
        then held to what the step has lifted the value by, which is next to nothing.
        """
        grid, law, fall = self.grid, self.plan.law, fall * self.grid.level
        leaps = law.chain.leaps(gain) - (0 if law.jumps is None else grid.join(step.market.exponent * terms))
        pace = fall + jnp.minimum(step.years * leaps, fall / 2)
        lift = pace - gain - (state.values - state.reward[..., None] * grid.level)
        return materialize(at_least(jnp.minimum(pace, _SLACK * lift), 0))

    def _peak(self, old: _Memory, years: Array, fall: Array) -> Array:
        """Where the reward peaks between two times, a parabola says how much more than today's the holder can have."""
        is_peak = (old.fall > 0) & (fall < 0) & self.date.is_smooth[:, None]
        before, after = (jnp.where(is_peak, part, 1) for part in (old.years, years))
        rising, falling = jnp.where(is_peak, old.fall, 1) / before, jnp.where(is_peak, fall, 0) / after
        rise = (rising * after + falling * before) ** 2 / (4 * (rising - falling) * (before + after))
        return materialize(jnp.where(is_peak, rise - fall, 0))

    def roll(self, layer: Array, step: Step, state: _State) -> _State:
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
            record = record._replace(boundary=_boundary(self.plan, grid, gain, pace))
        accrued = None if old.accrued is None else premium * step.years / 2
        memory = _Memory(step.years, fall, pace[: len(old.pace)], accrued)
        return self._after(state, held, premium, self.reward, memory)._replace(record=record)


def _is_final(time: Array, expiry: Totals) -> Array:
    """Whether a time is the expiry, the last chance before a dividend on that day, or later."""
    return time >= expiry.time - 2 * JUST_BEFORE


def solve(plan: Plan, expiry: Totals, rewards: Array, reach: tuple[Array, Array]) -> tuple[Today, Record]:
    """`rewards` are (dates, states, batch), and the grid will `reach` so far below and above its kinks."""
    rows, schedule, seen = plan.rows, plan.schedule, len(plan.law.chain.start)
    time, sign = schedule.start.time, rows.sign
    struck_at = expiry.growth - schedule.start.growth - log(rows.strike_multiple)
    fees = rows.sheet_or_blank().reset_fee * jnp.exp(expiry.payout - schedule.start.payout)
    is_allowed = schedule.may_reset & (time <= expiry.time + INSTANT)
    rewards = materialize(jnp.where(is_allowed[:, None], at_least(rewards - fees[:, None], FORBIDDEN), FORBIDDEN))
    grid, is_final = _grid(plan, rewards, *reach), _is_final(time, expiry)[:, None]

    last = jnp.take_along_axis(rewards, jnp.where(is_final, rewards, -2).argmax(axis=0)[None], axis=0)[0]
    kink, floor = _kink(sign, at_least(last, 0)), at_least(last, 0)[..., None] * grid.level
    cut = jnp.clip((kink - grid.axis.first) / grid.axis.step, -grid.nodes, 2 * grid.nodes)[..., None]
    holds = 1 - cuts.beyond(cut, np.arange(grid.nodes), resets.REACH)
    values = floor + holds * (sign[:, None] * (1 - grid.level) - floor)

    record = Record(**dict.fromkeys(plan.records, jnp.zeros_like(last)))
    zeros, period = jnp.zeros_like(values), _AtAnyTime if plan.is_free else _OnDates
    memory = _Memory(zeros[0, :, :1], zeros[..., :1], zeros[:seen], zeros if plan.law.has_leaps else None)
    start, dates = _State(values, last, memory if plan.is_free else None, record), (schedule, rewards, struck_at, fees)
    dates = jax.tree.map(lambda x: jnp.concatenate([x[1:], x[-1:]]), dates)  # the first has no length
    end, record = roll_back(
        Transform(plan.law, grid), partial(period, plan, grid, expiry), start, dates, schedule.count - 1
    )
    record = jax.tree.map(lambda x: jnp.roll(x, 1, axis=0), record)
    pace = end.memory and end.memory.pace

    final_boundary = jnp.where(last >= 0, jnp.clip(kink, -NOWHERE, NOWHERE), sign * NOWHERE)
    if "struck" in plan.records:
        at_once = (intrinsic(sign, struck_at) / scaled(struck_at)[1])[:, None]
        at_once = jnp.maximum(at_once, jnp.where((time < expiry.time - INSTANT)[:, None], last, rewards))
        record = record._replace(struck=jnp.where(is_final, at_once, record.struck))
    if "boundary" in plan.records:
        record = record._replace(boundary=jnp.where(is_final, final_boundary, record.boundary))
    gain = materialize(end.reward[:seen, :, None] * grid.level - end.values[:seen])
    boundary = jnp.where(is_final[-1], final_boundary[:seen], _boundary(plan, grid, gain, pace))
    return Today(grid.axis, gain, pace, end.reward[:seen], boundary), record
