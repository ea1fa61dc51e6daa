"""The reset at the start of a month: on which nodes it is made, and with what weights.

It can change only the *upper* nodes, which start a few below x = 0.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxreset._methods.guarantee.grid import CUT_REACH, FundGrid
from jaxreset._numerics import cuts
from jaxreset._numerics.elementary import log, materialize, total
from jaxreset._numerics.lognormal import NOWHERE
from jaxreset._types.rows import BEST

EDGES = 3  # of the region in which a reset is made: where it starts, where it ends, and where it starts again
_LOCATING = 5  # nodes on each side of the boundary
_UNCORRECTED = 1 / (12 * np.sqrt(2 * np.pi))  # the trapezoid rule's error at a kink, under a Gaussian's peak


class Choice(NamedTuple):
    weights: Array  # (upper nodes, lanes)
    edges: Array  # in x, with `NOWHERE` for each that it lacks: (EDGES, lanes)
    neglected: Array  # for a fund of 1, the most that further boundaries can cost


def choose(grid: FundGrid, gain: Array, reset_after: Array) -> Choice:
    """The best holder resets wherever the fund is above the base and that gains, as a new term may do at once.

    The first change of the gain's sign is located. Any other is left at a node, and counts as an error.
    For a stub, which needs the region itself, those are placed on the chord between their nodes.
    """
    count, is_best = grid.shape.half - 16, reset_after == BEST
    nodes, cells = np.arange(-CUT_REACH, grid.shape.half)[:, None], np.arange(count, dtype=float)[:, None]
    here, following = (gain[CUT_REACH + shift :][:count] for shift in (0, 1))
    turns = (here > 0) != (following > 0)
    cell = materialize(total(jnp.where(turns, cells, count), jnp.minimum))
    levels = grid.fund[grid.shape.half :][:count]
    neglected = total(jnp.where(turns & (cells > cell) & is_best, abs(here - following) / levels, 0)) * _UNCORRECTED
    near = cell.astype(jnp.int32) + CUT_REACH + np.arange(1 - _LOCATING, _LOCATING + 1)[:, None]
    part = cuts.crossing(materialize(jnp.take_along_axis(gain, near, axis=0, mode="promise_in_bounds")))

    at_once, is_found = gain[CUT_REACH] > 0, (cell < count) & is_best
    turn = materialize(jnp.where(is_found, jnp.where(at_once, -1, 1), 0) * cuts.corrections(part, CUT_REACH))
    # The best holder's rule is a threshold of 0, which is the other end of the region if it starts at once.
    weights = jnp.where(at_once | ~is_best, grid.rule - (nodes > 0), 0) + ((nodes > 0) & ((gain > 0) | ~is_best))

    chords = materialize(jnp.where(turns & (cells > cell), cells + here / jnp.where(turns, here - following, 1), count))
    second = materialize(total(chords, jnp.minimum))
    third = total(jnp.where(chords > second, chords, count), jnp.minimum)
    first = jnp.where(is_found, cell + part, count)
    places = jnp.where(at_once, jnp.stack([0 * first, first, second]), jnp.stack([first, second, third]))
    by_rule = jnp.where(np.arange(EDGES)[:, None] == 0, log(1 + reset_after), NOWHERE)
    edges = jnp.where(is_best, jnp.where(places < count, places * grid.step, NOWHERE), by_rule)
    return Choice(weights + cuts.placed(turn, cell, nodes), edges, neglected)


def is_within(edges: Array, x: Array) -> Array:
    start, end, again = edges
    return (x >= start) & (x < end) | (x >= again)
