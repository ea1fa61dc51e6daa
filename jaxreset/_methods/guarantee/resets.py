"""The reset at the start of a month: on which nodes it is made, and with what weights.

It can change only the *upper* nodes, which start a few below x = 0.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxreset._methods.guarantee.grid import CUT_REACH, Grid
from jaxreset._numerics import cuts
from jaxreset._numerics.elementary import keep, total

_LOCATING = 5  # nodes on each side of the boundary
_UNCORRECTED = 1 / (12 * np.sqrt(2 * np.pi))  # the trapezoid rule's error at a kink, under a Gaussian's peak


class Choice(NamedTuple):
    weights: Array  # (upper nodes, lanes)
    boundary: Array  # the least x at which the best holder resets, or inf
    neglected: Array  # for a fund of 1, the most that further boundaries can cost


def choose(grid: Grid, gain: Array, is_best: Array) -> Choice:
    """The best holder resets wherever the fund is above the base and that gains, as a new term may do at once.

    The first change of the gain's sign is located. Any other is left at a node, and counts as an error.
    """
    count = grid.shape.half - 16
    nodes, cells = np.arange(-CUT_REACH, grid.shape.half)[:, None], np.arange(count, dtype=float)[:, None]
    here, following = (gain[CUT_REACH + shift :][:count] for shift in (0, 1))
    turns = (here > 0) != (following > 0)
    cell = keep(total(jnp.where(turns, cells, count), jnp.minimum))
    levels = grid.fund[grid.shape.half :][:count]
    neglected = total(jnp.where(turns & (cells > cell) & is_best, abs(here - following) / levels, 0)) * _UNCORRECTED
    near = cell.astype(jnp.int32) + CUT_REACH + np.arange(1 - _LOCATING, _LOCATING + 1)[:, None]
    part = cuts.crossing(keep(jnp.take_along_axis(gain, near, axis=0, mode="promise_in_bounds")))

    at_once, is_found = gain[CUT_REACH] > 0, (cell < count) & is_best
    turn = keep(jnp.where(is_found, jnp.where(at_once, -1, 1), 0) * cuts.corrections(part, CUT_REACH))
    # The best holder's rule is a threshold of 0, which is the other end of the region if it starts at once.
    weights = jnp.where(at_once | ~is_best, grid.rule - (nodes > 0), 0) + ((nodes > 0) & ((gain > 0) | ~is_best))
    boundary = jnp.where(at_once, 0, jnp.where(is_found, (cell + part) * grid.step, jnp.inf))
    return Choice(weights + cuts.placed(turn, cell, nodes), boundary, neglected)
