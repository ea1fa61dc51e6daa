"""What each policy takes from the sweep that passes through it: how things stand after its stub.

A policy is read twice, along an axis of two *choices*: as it is, and as a reset today would leave it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.guarantee.pools import Seats
from jaxreset._methods.guarantee.sweep import LAYERS, Date, Observer

_AT_ONCE = 4  # readings


class Reading(NamedTuple):
    """Of date 1, as in the sweep's `Date`. Each field starts with the axes (choices, batch)."""

    held: Array  # (..., accounts, states, nodes)
    reward: Array  # (..., accounts, states)
    chance: Array
    step: Array
    horizon: Array  # the years that the chain's states cover
    error: Array  # infinite if the row's pool was passed over, or it had no seat

    @classmethod
    def blank(cls, size: int, accounts: int, states: int, nodes: int) -> "Reading":
        zero = jnp.zeros((2, size))
        held = jnp.zeros((2, size, accounts, states, nodes))
        return cls(held, held[..., 0], zero, zero + 1e-3, zero + 1, zero + jnp.inf)


def observer(seats: Seats) -> Observer:
    turns = jnp.where(seats.month < 0, -1, seats.month * LAYERS + seats.left).ravel()
    queue, lanes = jnp.argsort(turns), seats.maturities.shape

    def observe(date: Date, notes: Reading) -> Reading:
        turn = date.month * LAYERS + date.left
        start, stop = (turns < turn).sum(dtype=jnp.int32), (turns <= turn).sum(dtype=jnp.int32)

        def read(number: Array, notes: Reading) -> Reading:
            places = jnp.minimum(start + number * _AT_ONCE + jnp.arange(_AT_ONCE), stop - 1)
            choice, row = jnp.divmod(queue[places], seats.month.shape[1])
            lane, scalars = (
                seats.lane[choice, row],
                (date.chance, seats.step, seats.horizon, seats.error + date.neglected),
            )
            found = Reading(
                *(jnp.moveaxis(part[:, :, lane], 2, 0) for part in (date.held, date.reward)),
                *(jnp.broadcast_to(part, lanes)[lane] for part in scalars),
            )
            return jax.tree.map(lambda whole, part: whole.at[choice, row].set(part), notes, found)

        return lax.fori_loop(0, (stop - start + _AT_ONCE - 1) // _AT_ONCE, read, notes)

    return observe
