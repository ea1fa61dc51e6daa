"""Schemes that answer questions about the holder's exercise policy, in place of a price."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxreset._methods.integral import levels
from jaxreset._methods.integral.grid import ChebyshevGrid
from jaxreset._methods.integral.premium import Quadrature
from jaxreset._methods.interface import Cost, Scheme
from jaxreset._model import critical, payoff, window
from jaxreset._model.reward import Reward
from jaxreset._numerics.roots import with_slope
from jaxreset._types.rows import Rows

_LEAST_VOL = 1e-12  # times in years have reached their limits long before


class Times(NamedTuple):
    tau_min: Array
    tau_max: Array
    tau_rising: Array
    perpetual_boundary: Array
    converged: Array


def _with_some_vol(rows: Rows) -> Rows:
    return rows._replace(vol=jnp.maximum(rows.vol, _LEAST_VOL))


def _times(rows: Rows, start: Array, end: Array, rising: Array, converged: Array) -> Times:
    """From variances to years, adding the perpetual boundary."""
    reward = payoff.reward_of(rows)
    ratio = critical.perpetual_ratio(reward, rows.rights)
    as_floor = (rows.strike == 0) & (rows.sign > 0) | (rows.sign < 0) & (reward.log_discount > 0)
    never, unit = payoff.never(rows), rows.vol * rows.vol
    limit = jnp.where(as_floor, payoff.always(rows), jnp.where(jnp.isnan(ratio), never, rows.strike * ratio))
    return Times(start / unit, end / unit, rising / unit, jnp.where(end == jnp.inf, limit, never), converged)


@dataclass(frozen=True)
class LastRightTimes(Scheme):
    """The window of one right, from the sign of the reward's slope. No rights and unlimited ones are trivial."""

    def covers(self, rows: Rows) -> Any:
        return (rows.rights <= 1) | (rows.rights == jnp.inf)

    def evaluate(self, rows: Rows, solution: None) -> Times:
        rows = _with_some_vol(rows)
        reward, one, unlimited = payoff.reward_of(rows), rows.rights == 1, rows.rights == jnp.inf
        start, end = window.window(reward)
        end = jnp.where(one, end, jnp.where(unlimited, jnp.inf, 0))
        times = _times(rows, jnp.where(one, start, 0), end, jnp.where(one, window.rise_start(reward), 0), end == end)
        return times._replace(perpetual_boundary=jnp.where(unlimited, rows.strike, times.perpetual_boundary))


@dataclass(frozen=True)
class LevelTimes(Scheme):
    """The window of several rights on a plain contract, which opens at once and may close."""

    def covers(self, rows: Rows) -> Any:
        return rows.plain & (rows.rights > 1) & (rows.rights < jnp.inf)

    def cost(self, rows: Rows) -> Cost:
        return Cost(5e-4, 16, 1024)

    def evaluate(self, rows: Rows, solution: None) -> Times:
        rows = _with_some_vol(rows)
        reward = Reward.plain(rows.sign, payoff.reward_of(rows).drift)
        closes = rows.sign * reward.drift > jnp.where(rows.sign > 0, 0, 0.5)
        horizon, zero = jnp.full_like(reward.drift, 1e3), jnp.zeros_like(reward.drift)
        grid, rule = ChebyshevGrid(20, 32, crowding=1, tolerance=1e-12, blend=10), Quadrature(48, finest=1e-3)
        level = levels.solve(reward, horizon, jnp.where(closes, rows.rights, 0), grid, rule)
        found = (level.clock.length < horizon) & (level.errors.value < 1e-6 * level.best)
        return _times(rows, zero, jnp.where(closes, level.clock.length, jnp.inf), zero, found | ~closes)


class Multiples(NamedTuple):
    alpha_m: Array
    alpha_1: Array
    converged: Array


@dataclass(frozen=True)
class CriticalMultiples(Scheme):
    def covers(self, rows: Rows) -> Any:
        return rows.rights == 1

    def cost(self, rows: Rows) -> Cost:
        return Cost(1e-4, 16)

    def evaluate(self, rows: Rows, solution: None) -> Multiples:
        depths = critical.critical_log_multiples(payoff.reward_of(_with_some_vol(rows)))
        alpha_m, alpha_1 = (jnp.exp(rows.sign * depth) for depth in depths)
        return Multiples(alpha_m, alpha_1, alpha_m == alpha_m)


class RewardSlope(NamedTuple):
    slope: Array
    converged: Array


@dataclass(frozen=True)
class LastRewardSlope(Scheme):
    """d/d(expiry) of the last right's reward, by autodiff."""

    def covers(self, rows: Rows) -> Any:
        return rows.rights <= 1

    def evaluate(self, rows: Rows, solution: None) -> RewardSlope:
        slope = with_slope(lambda time: payoff.last_reward(rows, time), rows.expiry)[1]
        # At the money the reward starts like a square root.
        slope = jnp.where(rows.plain & (rows.expiry == 0) & (rows.vol > 0), jnp.inf, slope)
        return RewardSlope(jnp.where(rows.rights == 0, 0, slope), slope == slope)
