"""Simulating one contract's asset, with a holder who resets whenever the spot passes a threshold."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.monte_carlo.sampling import CHUNK
from jaxreset._model import payoff
from jaxreset._model.calendar import INSTANT
from jaxreset._model.laws.law import Law
from jaxreset._numerics.elementary import log
from jaxreset._types.rows import Rows


class Schedule(NamedTuple):
    """One contract along its rising times: (times,), or (times, levels, states) with a level for each right used."""

    time: Array
    growth: Array  # of the log forward since today
    variance: Array
    discount: Array
    escrow: Array
    thresholds: Array  # spots for the first right, and multiples of the strike for the others
    watched: Array  # whether the holder can also reset between this time and the one before


class Clauses(NamedTuple):
    first: Array  # the index of today in the schedule
    expiry: Array
    fee: Array
    struck_escrow: Array


class _Holders(NamedTuple):
    risky: Array  # the spot less the escrow
    state: Array  # of the vol
    strike: Array
    used: Array
    alive: Array
    cash: Array  # discounted to today


def payments(row: Rows, law: Law, schedule: Schedule, clauses: Clauses, key: Array) -> Array:
    """The discounted cash flows on each of `CHUNK` paths.

    The extreme of each step is drawn from the Brownian bridge, so a threshold is watched continuously. The jumps of
    each half of a step are put at its nearer end.
    """
    sign, levels, (first, expiry, fee, struck_escrow) = row.sign, schedule.thresholds.shape[1], clauses

    def reset(holders: _Holders, when: Schedule, start: Array, extreme: Array) -> _Holders:
        """Use a right at each threshold that the spot passes as it runs from `start` to `extreme`."""
        state = law.chain.nearest(holders.state)
        left_out = (1 - struck_escrow) * when.escrow  # of a new strike

        def use(level: Array, carried: tuple[_Holders, Array]) -> tuple[_Holders, Array]:
            holders, spot = carried
            threshold = when.thresholds[level][state] * jnp.where(level > 0, holders.strike, 1)
            is_next = (jnp.minimum(holders.used, levels - 1) == level) & (holders.used < row.rights)
            passed = holders.alive & is_next & (sign * (extreme - threshold) >= 0)
            spot = jnp.where(passed & (sign * (threshold - spot) > 0), threshold, spot)
            strike = jnp.where(passed, row.strike_multiple * (spot - left_out), holders.strike)
            locked = row.shout * sign * left_out * schedule.discount[-1]
            cash = holders.cash + jnp.where(passed, locked - fee * spot * when.discount, 0)
            return holders._replace(strike=strike, used=holders.used + passed, cash=cash), spot

        return lax.fori_loop(0, levels, use, (holders, start))[0]

    def arrive(holders: _Holders, now: Schedule) -> _Holders:
        spot = holders.risky + now.escrow
        holders = reset(holders, now, spot, spot)
        ends = holders.alive & (now.time >= expiry + holders.used * row.extension - INSTANT)
        due = jnp.maximum(sign * (holders.strike - spot), 0) + row.shout * sign * (spot - row.strike)
        return holders._replace(alive=holders.alive & ~ends, cash=holders.cash + jnp.where(ends, now.discount * due, 0))

    def at(index: Array) -> Schedule:
        return Schedule(*(part[index] for part in schedule))

    def advance(step: Array, holders: _Holders) -> _Holders:
        before, now = at(first + step), at(first + step + 1)
        shock_key, bridge_key = jax.random.split(jax.random.fold_in(key, step))
        years = now.time - before.time
        state, move, variance = law.diffusion(shock_key, holders.state, years, now.variance - before.variance)
        early, late = (jnp.exp(law.leap(jax.random.fold_in(bridge_key, half), years / 2, CHUNK)) for half in (0, 1))
        chance = 1 - jax.random.uniform(bridge_key, (CHUNK,), jnp.float32).astype(variance.dtype)
        move += now.growth - before.growth
        furthest = (move + sign * jnp.sqrt(move * move - 2 * variance * log(chance))) / 2

        # Between two times the holder watches the mean of their thresholds, or none unless both can be reached.
        never = payoff.never(row)
        usable = now.watched & (before.thresholds != never) & (now.thresholds != never)
        thresholds = jnp.where(usable, (before.thresholds + now.thresholds) / 2, never)
        start, escrow = holders.risky * early, (before.escrow + now.escrow) / 2
        between = now._replace(thresholds=thresholds, escrow=escrow, discount=jnp.sqrt(before.discount * now.discount))
        holders = reset(holders, between, start + escrow, start * jnp.exp(furthest) + escrow)
        return arrive(holders._replace(risky=start * jnp.exp(move) * late, state=state), now)

    one, today = jnp.ones(CHUNK, schedule.time.dtype), at(first)
    risky, state = one * (row.spot - today.escrow), law.begin(key, CHUNK)
    holders = arrive(_Holders(risky, state, one * row.strike, 0 * one, one > 0, 0 * one), today)
    return lax.fori_loop(0, len(schedule.time) - 1 - first, advance, holders).cash
