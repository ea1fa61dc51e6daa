"""Simulating one contract's asset, with a holder who resets whenever the spot passes a threshold."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._model.calendar import INSTANT
from jaxreset._numerics.elementary import log
from jaxreset._types.rows import Rows


class Plan(NamedTuple):
    """One contract along its rising times: (times,), or (times, levels) with a level for each right used so far."""

    time: Array
    growth: Array  # of the log forward since today
    variance: Array
    discount: Array
    escrow: Array
    thresholds: Array  # spots for the first right, and multiples of the strike for the others
    watched: Array  # whether the holder can also reset between this time and the one before


class Terms(NamedTuple):
    first: Array  # the index of today in the plan
    expiry: Array
    fee: Array
    struck_escrow: Array


class _Holders(NamedTuple):
    lognormal: Array  # the spot less the escrow
    strike: Array
    used: Array
    alive: Array
    cash: Array  # discounted to today


def payments(row: Rows, plan: Plan, terms: Terms, key: Array, count: int) -> Array:
    """The discounted cash flows on each of `count` paths.

    The extreme of each step is drawn from the Brownian bridge, so a threshold is watched continuously.
    """
    sign, levels, (first, expiry, fee, struck_escrow) = row.sign, plan.thresholds.shape[1], terms

    def reset(
        holders: _Holders, thresholds: Array, start: Array, extreme: Array, escrow: Array, discount: Array
    ) -> _Holders:
        """Use a right at each threshold that the spot passes as it runs from `start` to `extreme`."""

        def use(level: Array, state: tuple[_Holders, Array]) -> tuple[_Holders, Array]:
            holders, spot = state
            threshold = thresholds[level] * jnp.where(level > 0, holders.strike, 1)
            is_next = (jnp.minimum(holders.used, levels - 1) == level) & (holders.used < row.rights)
            passed = holders.alive & is_next & (sign * (extreme - threshold) >= 0)
            spot = jnp.where(passed & (sign * (threshold - spot) > 0), threshold, spot)
            strike = jnp.where(passed, row.strike_multiple * (spot - (1 - struck_escrow) * escrow), holders.strike)
            locked = row.shout * sign * (1 - struck_escrow) * escrow * plan.discount[-1]
            cash = holders.cash + jnp.where(passed, locked - fee * spot * discount, 0)
            return holders._replace(strike=strike, used=holders.used + passed, cash=cash), spot

        return lax.fori_loop(0, levels, use, (holders, start))[0]

    def arrive(holders: _Holders, now: Plan) -> _Holders:
        spot = holders.lognormal + now.escrow
        holders = reset(holders, now.thresholds, spot, spot, now.escrow, now.discount)
        ends = holders.alive & (now.time >= expiry + holders.used * row.extension - INSTANT)
        payoff = jnp.maximum(sign * (holders.strike - spot), 0) + row.shout * sign * (spot - row.strike)
        return holders._replace(
            alive=holders.alive & ~ends, cash=holders.cash + jnp.where(ends, now.discount * payoff, 0)
        )

    def at(index: Array) -> Plan:
        return Plan(*(part[index] for part in plan))

    def advance(step: Array, holders: _Holders) -> _Holders:
        before, now = at(first + step), at(first + step + 1)
        shock_key, bridge_key = jax.random.split(jax.random.fold_in(key, step))
        variance = jnp.maximum(now.variance - before.variance, 0)
        shock = jax.random.normal(shock_key, (count,), jnp.float32).astype(variance.dtype)
        chance = 1 - jax.random.uniform(bridge_key, (count,), jnp.float32).astype(variance.dtype)
        move = now.growth - before.growth - variance / 2 + jnp.sqrt(variance) * shock
        furthest = (move + sign * jnp.sqrt(move * move - 2 * variance * log(chance))) / 2

        # Between two times the holder watches the mean of their thresholds, or none unless both can be reached.
        never = jnp.where(sign > 0, jnp.inf, 0)
        usable = now.watched & (before.thresholds != never) & (now.thresholds != never)
        thresholds = jnp.where(usable, (before.thresholds + now.thresholds) / 2, never)
        start, escrow = holders.lognormal, (before.escrow + now.escrow) / 2
        discount = jnp.sqrt(before.discount * now.discount)
        holders = reset(holders, thresholds, start + escrow, start * jnp.exp(furthest) + escrow, escrow, discount)
        return arrive(holders._replace(lognormal=start * jnp.exp(move)), now)

    one, today = jnp.ones(count, plan.time.dtype), at(first)
    holders = arrive(_Holders(one * (row.spot - today.escrow), one * row.strike, 0 * one, one > 0, 0 * one), today)
    paid: Array = lax.fori_loop(0, len(plan.time) - 1 - first, advance, holders).cash
    return paid
