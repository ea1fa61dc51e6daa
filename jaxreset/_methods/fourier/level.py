"""One level of rights, rolled back from its expiry to today. Values and rewards are as in `periods`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.fourier import resets
from jaxreset._methods.fourier.periods import (
    Memory,
    Plan,
    Record,
    State,
    ToADate,
    WhileWatching,
    boundary_of,
    is_final_at,
)
from jaxreset._methods.fourier.schedule import Totals
from jaxreset._methods.induction.grid import NOWHERE, Axis, Grid, scaled
from jaxreset._methods.induction.transform import Transform
from jaxreset._model.calendar import INSTANT
from jaxreset._numerics import cuts
from jaxreset._numerics.elementary import at_least, log, materialize
from jaxreset._numerics.loops import scan_first

FORBIDDEN = -1.0  # the reward when no reset is allowed
_NEVER_HELD = 1e-8  # a call whose reward is within this of a whole share has its kink left off the grid


class Today(NamedTuple):
    """A level today, in the states that the market may be in: (states, batch, ...)."""

    axis: Axis
    gain: Array  # of a reset now, at each node
    pace: Any  # as `resets.at_any_time` takes it, or None
    reward: Array
    boundary: Array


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


def fees(plan: Plan, expiry: Totals) -> Array:
    """Of a reset on each date, per share at this expiry."""
    return plan.rows.sheet_or_blank().reset_fee * jnp.exp(expiry.payout - plan.schedule.start.payout)


def _grid(plan: Plan, rewards: Array, below: Array, above: Array) -> Grid:
    """It covers the strike, and the kink that the best reward leaves."""
    sign = plan.rows.sign
    best = jnp.where(1 + sign * rewards > _NEVER_HELD, rewards, 0).max(axis=(0, 1), initial=0)
    kink = lax.stop_gradient(_kink(sign, best))
    low, high = jnp.minimum(kink, 0) - below, jnp.maximum(kink, 0) + above
    return Grid.of(jnp.where(sign > 0, low, high), sign * (high - low) / plan.nodes, plan.nodes)


def solve(plan: Plan, expiry: Totals, rewards: Array, reach: tuple[Array, Array]) -> tuple[Today, Record]:
    """`rewards` are (dates, states, batch), and the grid will `reach` so far below and above its kinks."""
    rows, schedule, seen = plan.rows, plan.schedule, len(plan.law.chain.start)
    time, sign = schedule.start.time, rows.sign
    struck_at = expiry.growth - schedule.start.growth - log(rows.strike_multiple)
    fee, is_allowed = fees(plan, expiry), schedule.may_reset & (time <= expiry.time + INSTANT)
    rewards = materialize(jnp.where(is_allowed[:, None], at_least(rewards - fee[:, None], FORBIDDEN), FORBIDDEN))
    grid, is_final = _grid(plan, rewards, *reach), is_final_at(time, expiry)[:, None]

    last = jnp.take_along_axis(rewards, jnp.where(is_final, rewards, -2).argmax(axis=0)[None], axis=0)[0]
    kink, floor = _kink(sign, at_least(last, 0)), at_least(last, 0)[..., None] * grid.level
    cut = jnp.clip((kink - grid.axis.first) / grid.axis.step, -grid.nodes, 2 * grid.nodes)[..., None]
    holds = 1 - cuts.beyond(cut, np.arange(grid.nodes), resets.REACH)
    values = floor + holds * (sign[:, None] * (1 - grid.level) - floor)

    record = Record(**dict.fromkeys(plan.records, jnp.zeros_like(last)))
    zeros, kind = jnp.zeros_like(values), WhileWatching if plan.is_free else ToADate
    memory = Memory(zeros[0, :, :1], zeros[..., :1], zeros[:seen], zeros if plan.law.has_leaps else None)
    start, dates = State(values, last, memory if plan.is_free else None, record), (schedule, rewards, struck_at, fee)
    dates = jax.tree.map(lambda x: jnp.concatenate([x[1:], x[-1:]]), dates)  # the first has no length
    market = Transform(plan.law, grid)

    def back(state: State, date: Any) -> tuple[State, Record]:
        period = kind(plan, grid, expiry, date)
        state = period.roll(market.step(period.growth), state)
        return state, state.record

    end, record = scan_first(schedule.steps - 1, back, start, dates)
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
    boundary = jnp.where(is_final[-1], final_boundary[:seen], boundary_of(plan, grid, gain, pace))
    return Today(grid.axis, gain, pace, end.reward[:seen], boundary), record
