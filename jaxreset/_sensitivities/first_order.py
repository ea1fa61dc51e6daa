"""An option's Greeks from one order of autodiff, for a solver in which two would take minutes to compile.

Each *round* of one loop takes first derivatives in a few directions. Volga is a difference of vegas, so the first two
rounds are at a lower vol and at a higher one.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.interface import VOL_STEP, Scheme
from jaxreset._numerics.roots import slopes_along, with_slope
from jaxreset._numerics.target import Target, compact, target
from jaxreset._runtime.sharing import Bundles, copied, for_members, member_rows, spread
from jaxreset._sensitivities import accuracy
from jaxreset._sensitivities.key_rates import PARALLEL, KeyRateBumps
from jaxreset._types.rows import Rows

_OWN_VOL = 2  # the first round at the row's own vol


class _Round(NamedTuple):
    """An axis of 2 holds a derivative of the price, and the same derivative of its `error`."""

    slopes: Array  # (directions, 2, ...)
    in_spot: Array  # the price, delta, gamma, and delta's slope in the first direction: (4, 2, ...)
    reset_now: Array


def _by_spot(scheme: Scheme, rows: Rows, solution: Any) -> tuple[Array, tuple[Array, Array]]:
    """The price and delta, and then gamma and whether to reset now."""
    near = scheme.read(rows, solution)

    def at(spot: Array) -> Array:
        found = scheme.evaluate(rows._replace(spot=spot), near)
        return jnp.stack([jnp.where(found.converged, found.price, jnp.nan), found.error, found.reset_now])

    pair, slopes = with_slope(lambda spot: jnp.stack(with_slope(at, spot)), rows.spot)
    return pair[:, :2], (slopes[1, :2], pair[0, 2])


def _side_by_side(scheme: Scheme, rows: Rows, bundles: Bundles | None, directions: Array, vol_shifts: Array) -> _Round:
    """Some rounds in one solve, each on its own copy of the rows. They run along the first axis of every array."""
    rounds, size = vol_shifts.shape
    rows, bundles = copied(rows, bundles, rounds)
    bumps = KeyRateBumps(rows, rows.longest_life)

    def priced(steps: Array) -> Any:
        moved = bumps.bumped(steps[len(PARALLEL) :]).moved(vol=vol_shifts.T.ravel())
        moved = moved.moved(**dict(zip(PARALLEL, steps, strict=False)))
        return for_members(partial(_by_spot, scheme), scheme, moved, scheme.solve(moved), bundles)

    pair, slopes, (gamma, reset_now) = slopes_along(priced, jnp.tile(jnp.moveaxis(directions, 0, -1), size))
    found = _Round(slopes[:, 0], jnp.stack([*pair, gamma, slopes[0, 1]]), reset_now)
    return _Round(*(jnp.moveaxis(x.reshape(*x.shape[:-1], -1, rounds), -1, 0) for x in found))


def _rounds(scheme: Scheme, rows: Rows, bundles: Bundles | None, order: Array, wanted: Array, shift: Array) -> _Round:
    """For the directions in this `order`, of which only so many are `wanted`. A round that is not run holds zeros."""
    per_round = 1 if compact.value else len(PARALLEL)
    # The interpreter's time goes on starting each operation, so it takes several rounds for little more than one.
    rounds_per_solve = _OWN_VOL + len(PARALLEL) if target.value is Target.NUMPY else 1

    def solves(directions: Any) -> Any:
        return -(-(_OWN_VOL * per_round + directions) // (rounds_per_solve * per_round))

    def add(solve: Array, found: _Round) -> _Round:
        rounds = solve * rounds_per_solve + jnp.arange(rounds_per_solve)
        places = jnp.maximum(rounds - _OWN_VOL, 0)[:, None] * per_round + jnp.arange(per_round)
        directions = jax.nn.one_hot(order.take(places, mode="clip"), len(order), dtype=shift.dtype)
        vol_shifts = jnp.where(rounds < _OWN_VOL, 2 * rounds - 1, 0)[:, None] * shift  # down, up, and then none
        new = _side_by_side(scheme, rows, bundles, directions, vol_shifts)
        return _Round._make(map(partial(lax.dynamic_update_slice_in_dim, start_index=rounds[0], axis=0), found, new))

    most, shape = solves(len(order)) * rounds_per_solve, (rows if bundles is None else bundles).spot.shape
    blank = _Round(*(jnp.zeros((most, *own, *shape), shift.dtype) for own in ((per_round, 2), (4, 2), ())))
    found: _Round = lax.fori_loop(0, solves(wanted), add, blank)
    return found


def _volga(found: _Round, shift: Array) -> Array:
    """It jumps at the boundary, so a vol that puts the spot on the other side is left out."""
    down, up, vega = found.slopes[: _OWN_VOL + 1, 0, 0]
    slopes, counts = (
        jnp.stack([vega - down, up - vega]) / shift,
        found.reset_now[:_OWN_VOL] == found.reset_now[_OWN_VOL],
    )
    return jnp.where(counts.any(axis=0), (slopes * counts).sum(axis=0) / counts.sum(axis=0), slopes.mean(axis=0))


def greeks(scheme: Scheme, rows: Rows, bundles: Bundles | None) -> dict[str, Array]:
    bumps = KeyRateBumps(rows, rows.longest_life)
    matters = jnp.append(jnp.ones(len(PARALLEL), bool), bumps.matter)
    order = jnp.argsort(~matters)
    shift = (scheme.slopes.vol_step or VOL_STEP) * accuracy.natural_moves(rows)["vol"] + 1e-9
    found = _rounds(scheme, rows, bundles, order, matters.sum(), shift)
    by_direction, in_spot = lax.collapse(found.slopes[_OWN_VOL:], 0, 2)[jnp.argsort(order)], found.in_spot[_OWN_VOL]

    converged = jnp.isfinite(found.in_spot[:, 0, 0]).all(axis=0)
    converged &= spread(accuracy.are_resolved(scheme, rows, ["rate"])[0], bundles)
    if tolerance := scheme.slopes.tolerance:
        fields, errors = [*PARALLEL, *bumps.fields, "spot", "spot twice"], jnp.vstack([by_direction, in_spot[1:3]])
        flat = member_rows(rows, bundles), in_spot[0, 0].ravel(), fields, errors[:, 1].reshape(len(fields), -1)
        converged &= accuracy.are_accurate(tolerance, *flat).all(axis=0).reshape(converged.shape)

    parallel, by_knot = jnp.split(by_direction[:, 0], [len(PARALLEL)])
    greeks = dict(zip((*PARALLEL.values(), "delta", "gamma", "vanna"), (*parallel, *in_spot[1:, 0]), strict=True))
    greeks["volga"] = _volga(found, spread(shift, bundles))
    converged &= jnp.isfinite(sum(greeks.values()) + by_knot.sum(axis=0))
    return greeks | bumps.by_knot(by_knot, greeks, bundles) | {"converged": converged}
