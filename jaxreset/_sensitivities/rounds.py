"""First derivatives by forward-mode autodiff, in a few directions at a time.

Each *round* of one loop solves the rows again. The first two are at a lower vol and at a higher one, for volga.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.interface import Scheme
from jaxreset._numerics.roots import slopes_along, with_slope
from jaxreset._numerics.target import Target, compact, target
from jaxreset._runtime.sharing import Bundles, copied, for_members
from jaxreset._sensitivities.key_rates import PARALLEL, KeyRateBumps
from jaxreset._types.rows import Rows

OWN_VOL = 2  # the first round at the row's own vol


class InSpot(NamedTuple):
    """A first axis of 2 holds a derivative of the price, and the same derivative of its `error`."""

    price: Array  # NaN if it has not converged
    delta: Array
    gamma: Array
    reset_now: Array

    @classmethod
    def near(cls, scheme: Scheme, rows: Rows, near: Any) -> "InSpot":
        """From what the scheme has read of its solution."""

        def at(spot: Array) -> Array:
            found = scheme.evaluate(rows._replace(spot=spot), near)
            return jnp.stack([jnp.where(found.converged, found.price, jnp.nan), found.error, found.reset_now])

        (price, delta), (_, gamma) = with_slope(lambda spot: jnp.stack(with_slope(at, spot)), rows.spot)
        return cls(price[:2], delta[:2], gamma[:2], price[2])

    @classmethod
    def of(cls, scheme: Scheme, rows: Rows, solution: Any) -> "InSpot":
        return cls.near(scheme, rows, scheme.read(rows, solution))


class Round(NamedTuple):
    in_spot: InSpot
    slopes: Array  # (directions, 2, ...)
    delta_slope: Array  # in the first direction


def _side_by_side(scheme: Scheme, rows: Rows, bundles: Bundles | None, directions: Array, vol_shifts: Array) -> Round:
    """Some rounds in one solve, each on its own copy of the rows. They run along the first axis of every array."""
    rounds, size = vol_shifts.shape
    rows, bundles = copied(rows, bundles, rounds)
    bumps = KeyRateBumps(rows, rows.longest_life)

    def priced(steps: Array) -> Any:
        moved = bumps.moved(steps).moved(vol=vol_shifts.T.ravel())
        found = for_members(partial(InSpot.of, scheme), scheme, moved, scheme.solve(moved), bundles)
        return found[:2], found

    _, slopes, in_spot = slopes_along(priced, jnp.tile(jnp.moveaxis(directions, 0, -1), size))
    found = Round(in_spot, slopes[0], slopes[1][0, 0])
    by_round: Round = jax.tree.map(lambda x: jnp.moveaxis(x.reshape(*x.shape[:-1], -1, rounds), -1, 0), found)
    return by_round


def run(scheme: Scheme, rows: Rows, bundles: Bundles | None, shift: Array, order: Array, wanted: Array | int) -> Round:
    """For the directions of `KeyRateBumps` in this `order`, of which only so many are `wanted`.

    The rounds run along the first axis, and one that is not run holds zeros.
    """
    per_round, count = (
        1 if compact.value else min(len(PARALLEL), len(order)),
        len(KeyRateBumps(rows, rows.expiry).fields),
    )
    # The interpreter's time goes on starting each operation, so it takes several rounds for little more than one.
    rounds_per_solve = OWN_VOL + min(len(PARALLEL), len(order)) if target.value is Target.NUMPY else 1

    def solves(directions: Any) -> Any:
        return -(-(OWN_VOL * per_round + directions) // (rounds_per_solve * per_round))

    def add(solve: Array, found: Round) -> Any:
        rounds = solve * rounds_per_solve + jnp.arange(rounds_per_solve)
        places = jnp.maximum(rounds - OWN_VOL, 0)[:, None] * per_round + jnp.arange(per_round)
        directions = jax.nn.one_hot(order.take(places, mode="clip"), count, dtype=shift.dtype)
        vol_shifts = jnp.where(rounds < OWN_VOL, 2 * rounds - 1, 0)[:, None] * shift  # down, up, and then none
        new = _side_by_side(scheme, rows, bundles, directions, vol_shifts)
        return jax.tree.map(partial(lax.dynamic_update_slice_in_dim, start_index=rounds[0], axis=0), found, new)

    def blank(*own: int) -> Array:
        shape = (rows if bundles is None else bundles).spot.shape
        return jnp.zeros((solves(len(order)) * rounds_per_solve, *own, *shape), shift.dtype)

    start = Round(InSpot(blank(2), blank(2), blank(2), blank()), blank(per_round, 2), blank())
    found: Round = lax.fori_loop(0, solves(wanted), add, start)
    return found
