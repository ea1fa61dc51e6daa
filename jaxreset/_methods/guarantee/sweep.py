"""Going back month by month, for several maturities side by side.

Each *lane* is one maturity, of its own policy or of one that all share. It has a value at every node for each number of
resets left, in one or three *accounts*: the net cost, and then the death benefit and the fees.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.guarantee import resets
from jaxreset._methods.guarantee.grid import CUT_REACH, FundGrid
from jaxreset._model.months import Life
from jaxreset._numerics.elementary import materialize
from jaxreset._numerics.lognormal import NOWHERE
from jaxreset._types.rows import MOST_RESETS

LANES = 32
STATES = MOST_RESETS + 1
Accounts = tuple[Array, ...]


class Step(NamedTuple):
    """One month, for one number of resets left."""

    month: Array
    left: Array
    ends: Accounts  # the values at the month's end, on the extended grid
    reward: Array  # of a reset at its start, for a fund of 1: (accounts, lanes)
    chance: Array  # that one is made, if the fund is within its edges
    edges: Array
    neglected: Array  # so far


# Sees each step, and keeps what it wants in its notes.
Observer = Callable[[Step, Any], Any]


class _State(NamedTuple):
    values: Accounts  # each (states, nodes, lanes)
    ends: Accounts  # which are carried only so that they are written in place
    neglected: Array
    renewals: Array | None
    notes: Any


def flows(at_maturity: Any, at_death: Any, fee: Any) -> tuple[tuple[Any, Any, Any], ...]:
    """For each account: what it gets at maturity, at death, and at the month's start."""
    return (at_maturity, at_death, -fee), (0, at_death, 0), (0, 0, fee)


def _renewed(renewals: Array, month: Array, left: Array, lane: Array, at_the_money: Array) -> tuple[Array, Array]:
    """Take in what a new term is worth if it is a `lane` of this sweep, and give that out whichever found it."""
    found = at_the_money[:, jnp.clip(lane, 0, LANES - 1)]
    value = materialize(jnp.where((lane >= 0) & (lane < LANES), found, renewals[month, left]))
    return lax.dynamic_update_slice(renewals, value[None, None], (month, left, 0 * left)), value[:, None]


def sweep(
    grid: FundGrid,
    life: Life,
    maturities: Array,
    months: tuple[Array, Array],
    accounts: int,
    renewals: Array | None,
    observe: Observer,
    notes: Any,
) -> tuple[Array | None, Any]:
    """From the end of `months` back to their start.

    If the term restarts, lanes are consecutive maturities of one policy. `renewals` then holds what a new term is worth
    at the money, by the month that starts it and the resets then left: (months, states, accounts).
    """
    fund, half, upper = life.fund, grid.shape.half, grid.shape.half - CUT_REACH
    allowance, is_automatic = fund.resets_per_year, fund.automatic_every > 0
    most, fee = allowance.max().astype(jnp.int32), materialize(grid.fund * fund.guarantee_fee / 12)

    def reset(values: Accounts, left: Array, reward: Array, chance: Array) -> tuple[Accounts, Array, Array]:
        def gain(own: Array, prize: Array) -> Array:
            return prize * grid.fund[upper:] - _slab(own, left, upper)

        choice = resets.choose(grid, materialize(gain(values[0], reward[0])), fund.reset_after)
        weights = materialize(chance * choice.weights)
        after = (_slab(own, left, upper) + weights * gain(own, x) for own, x in zip(values, reward, strict=True))
        values = tuple(_with_slab(own, left, upper, x) for own, x in zip(values, after, strict=True))
        return values, choice.edges, (left <= allowance) * chance * choice.neglected

    def back(number: Array, state: _State) -> _State:
        month = life.month(number)
        taps, matures = grid.taps(month.growth), maturities == number + 1
        staying = materialize((1 - month.death) * (1 - month.lapse * grid.lapsing))
        paid = flows(grid.at_maturity, materialize(month.death * grid.at_death), fee)[:accounts]

        def at_end(own: Array, left: Array, at_maturity: Any, at_death: Any) -> Array:
            return at_death + staying * jnp.where(matures, at_maturity, jnp.where(month.renews, own[most], own[left]))

        def with_left(left: Array, carried: tuple[_State, Array]) -> tuple[_State, Array]:
            """States rise, since a reset leads to the one below. Past a lane's allowance they repeat its last."""
            (values, ends, neglected, renewals, notes), below = carried
            ends = tuple(
                grid.extended(at_end(own, left, due, death), end)
                for own, end, (due, death, _) in zip(values, ends, paid, strict=True)
            )
            values = tuple(
                _with_slab(own, left, 0, grid.expected(end, taps) + income)
                for own, end, (*_, income) in zip(values, ends, paid, strict=True)
            )
            at_the_money = materialize(jnp.stack([own[left, half] for own in values]))
            if renewals is not None:
                lane = number + fund.restart_term[0].astype(jnp.int32) - maturities[0]
                renewals, at_the_money = _renewed(renewals, number, left, lane, at_the_money)
            reward = materialize(jnp.where(is_automatic, at_the_money, below))
            is_allowed = month.may_reset & (is_automatic | (left > 0)) & (number < maturities)
            chance = fund.attention * is_allowed
            # A loop of one turn or none, since a branch would copy the values.
            idle = values, jnp.full((resets.EDGES, LANES), NOWHERE), jnp.zeros(LANES)
            turns = is_allowed.any().astype(jnp.int32)
            values, edges, more = lax.fori_loop(0, turns, lambda _, old: reset(old[0], left, reward, chance), idle)
            notes = observe(Step(number, left, ends, reward, chance, edges, neglected + more), notes)
            state = _State(values, ends, neglected + more, renewals, notes)
            return state, jnp.where(left < allowance, at_the_money, below)

        return lax.fori_loop(0, most + 1, with_left, (state, jnp.zeros((accounts, LANES))))[0]

    first, end = months
    values, ends = jnp.zeros((STATES, 2 * half, LANES)), jnp.zeros((2 * (half + grid.shape.reach), LANES))
    start = _State((values,) * accounts, (ends,) * accounts, jnp.zeros(LANES), renewals, notes)
    found = lax.fori_loop(0, end - first, lambda done, state: back(end - 1 - done, state), start)
    return found.renewals, found.notes


def _slab(values: Array, left: Array, node: int) -> Array:
    return lax.dynamic_slice(values, (left, jnp.int32(node), jnp.int32(0)), (1, values.shape[1] - node, LANES))[0]


def _with_slab(values: Array, left: Array, node: int, slab: Array) -> Array:
    return lax.dynamic_update_slice(values, slab[None], (left, jnp.int32(node), jnp.int32(0)))
