"""The reset at the start of a month: on which nodes it is made, and with what weights.

It can change only the *upper* nodes, which start a few below x = 0. Arrays are (states, lanes, upper nodes).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.guarantee.grid import CUT_REACH, FundGrid
from jaxreset._methods.induction.grid import NOWHERE
from jaxreset._numerics import cuts
from jaxreset._numerics.elementary import log, materialize
from jaxreset._numerics.target import in_reverse
from jaxreset._types.rows import BEST, Rows

EDGES = 3  # of the region in which a reset is made: where it starts, where it ends, and where it starts again
TIE = 1e-12  # a fund this near its threshold, as a part of it, has reached it
_LOCATING = 5  # nodes on each side of the boundary
_UNCORRECTED = 1 / (12 * np.sqrt(2 * np.pi))  # the trapezoid rule's error at a kink, under a Gaussian's peak


class Choice(NamedTuple):
    """The first four have a last axis of length 1."""

    at_once: Array  # whether the region starts at the base
    start: Array  # of the upper nodes whose weights the boundary changes
    part: Array  # of its cell, at which the boundary lies
    direction: Array  # 1 if the region starts there, -1 if it ends there, and 0 if there is no boundary
    edges: Array  # in x, with `NOWHERE` for each that it lacks: (EDGES, states, lanes)
    neglected: Array  # for a fund of 1, the most that further boundaries can cost: (states, lanes)


def choose(grid: FundGrid, gain: Array, reset_after: Array) -> Choice:
    """The best holder resets wherever the fund is above the base and that gains, as a new term may do at once.

    The first change of the gain's sign is located. Any other is left at a node, and counts as an error.
    Among the edges, those are placed on the chord between their nodes.
    """
    count, is_best = grid.half - 2 * CUT_REACH, (reset_after == BEST)[:, None]
    cells = np.arange(count, dtype=np.int32)
    here, following = (gain[..., CUT_REACH + shift :][..., :count] for shift in (0, 1))
    turns = (here > 0) != (following > 0)
    cell = cuts.first(turns)
    near = cuts.run(gain, cell[..., 0] + 1 + CUT_REACH - _LOCATING, 2 * _LOCATING)
    part, others = cuts.root(materialize(jnp.moveaxis(near, -1, 0)))[..., None], turns & (cells > cell)
    changes = abs(here - following) * grid.grid.inverse_root[:, grid.half :][:, :count] ** 2
    neglected = jnp.where(others & is_best, changes, 0).sum(axis=-1) * _UNCORRECTED
    at_once, is_found = gain[..., CUT_REACH, None] > 0, (cell < count) & is_best

    chords = materialize(jnp.where(others, cells + here / jnp.where(turns, here - following, 1), count))
    second = chords.min(axis=-1, keepdims=True)
    third = jnp.where(chords > second, chords, count).min(axis=-1, keepdims=True)
    first = jnp.where(is_found, cell + part, count)
    places = jnp.where(at_once, jnp.stack([0 * first, first, second]), jnp.stack([first, second, third]))[..., 0]
    by_rule = jnp.where(np.arange(EDGES)[:, None, None] == 0, log(1 + reset_after), NOWHERE)
    edges = jnp.where(is_best[:, 0], jnp.where(places < count, places * grid.grid.axis.step, NOWHERE), by_rule)
    return Choice(at_once, cell + 1, part, jnp.where(is_found, jnp.where(at_once, -1.0, 1.0), 0), edges, neglected)


def made(grid: FundGrid, held: Array, reward: Array, chance: Array, reset_after: Array) -> tuple[Array, Choice]:
    """Values (accounts, states, lanes, nodes) after a reset with this `reward` for a fund of 1, and this `chance`."""
    upper = materialize(reward[..., None] * grid.grid.level[:, grid.upper :] - held[..., grid.upper :])
    gains, is_above = reward[..., None] * grid.grid.level - held, np.arange(2 * grid.half) > grid.half
    has_rule = (reset_after != BEST)[:, None]
    # The boundary is where a reset gains nothing, so to first order it may be held still.
    choice = choose(grid, lax.stop_gradient(upper[0]) if in_reverse.value else upper[0], reset_after)
    # The best holder's rule is a threshold of 0, which is the other end of the region if it starts at once.
    weights = jnp.where(choice.at_once | has_rule, grid.rule - is_above, 0) + (is_above & ((gains[0] > 0) | has_rule))
    values = materialize(held + chance[:, None] * weights * gains)

    starts = jnp.broadcast_to(choice.start[..., 0], held.shape[:-1])
    near = jnp.moveaxis(cuts.near_weights(choice.part[..., 0], CUT_REACH), 0, -1)
    added = materialize(chance[:, None] * choice.direction * near * cuts.run(upper, starts, 2 * CUT_REACH))
    return cuts.with_run(values, starts + grid.upper, added), choice


def made_today(rows: Rows, gain: Array) -> Array:
    """Whether a holder who looks resets today, given what that would `gain` in each of today's states."""
    rule = rows.fund.reset_after
    wants = jnp.where(rule == BEST, gain > 0, rows.spot >= rows.strike * (1 + rule) * (1 - TIE))
    return wants & (rows.spot > rows.strike) & rows.may_elect


def as_ratios(edges: Array) -> Array:
    """Of the fund to the base, for keeping. Single precision holds all of a policy's in 13 MB for each state."""
    return jnp.exp(edges).astype(jnp.float32)
