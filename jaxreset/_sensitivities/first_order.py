"""An option's Greeks from one order of autodiff, for a solver in which two would take minutes to compile.

One loop takes first derivatives in a few directions at a time. Volga is a difference of two vegas.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.interface import VOL_STEP, Scheme
from jaxreset._numerics.roots import slopes_along, with_slope
from jaxreset._numerics.target import compact
from jaxreset._runtime.sharing import Bundles, for_members, member_rows, spread
from jaxreset._sensitivities import accuracy
from jaxreset._sensitivities.key_rates import PARALLEL, KeyRateBumps
from jaxreset._types.rows import Rows


class _Found(NamedTuple):
    """An axis of 2 holds a derivative of the price, and the same derivative of its `error`."""

    by_direction: Array  # (directions, 2, ...)
    in_spot: Array  # the price, delta, gamma and vanna: (4, 2, ...)
    by_vol: Array  # vega, and whether to reset now, at a lower vol, at a higher one and at the row's own: (3, 2, ...)
    converged: Array


def _volga(by_vol: Array, shift: Array) -> Array:
    """It jumps at the boundary, so a vol that puts the spot on the other side is left out."""
    (down, up, vega), (*resets, reset_now) = by_vol.swapaxes(0, 1)
    slopes, counts = jnp.stack([vega - down, up - vega]) / shift, jnp.stack(resets) == reset_now
    return jnp.where(counts.any(axis=0), (slopes * counts).sum(axis=0) / counts.sum(axis=0), slopes.mean(axis=0))


def greeks(scheme: Scheme, rows: Rows, bundles: Bundles | None) -> dict[str, Array]:
    bumps, at_once = KeyRateBumps(rows, rows.longest_life), 1 if compact.value else len(PARALLEL)
    matters = jnp.append(jnp.ones(len(PARALLEL), bool), bumps.matter)
    count = len(matters)
    order = jnp.pad(jnp.argsort(~matters), (0, at_once), constant_values=count)
    shift = (scheme.slopes.vol_step or VOL_STEP) * accuracy.natural_moves(rows)["vol"] + 1e-9

    def by_spot(rows: Rows, solution: Any) -> tuple[Array, tuple[Array, Array]]:
        near = scheme.read(rows, solution)

        def at(spot: Array) -> Array:
            found = scheme.evaluate(rows._replace(spot=spot), near)
            return jnp.stack([jnp.where(found.converged, found.price, jnp.nan), found.error, found.reset_now])

        pair, slopes = with_slope(lambda spot: jnp.stack(with_slope(at, spot)), rows.spot)
        return pair[:, :2], (slopes[1, :2], pair[0, 2])

    def priced(steps: Array, vol_shift: Array) -> Any:
        """The price and delta, and then gamma and whether to reset now."""
        moved = bumps.bumped(steps[len(PARALLEL) :]).moved(vol=vol_shift)
        moved = moved.moved(**dict(zip(PARALLEL, steps, strict=False)))
        return for_members(by_spot, scheme, moved, scheme.solve(moved), bundles)

    def add(number: Array, found: _Found) -> _Found:
        """Rounds -2 and -1 are for volga."""
        chosen = lax.dynamic_slice_in_dim(order, jnp.maximum(number, 0) * at_once, at_once)
        directions = jax.nn.one_hot(chosen, count, dtype=shift.dtype)
        vol_shift = jnp.where(number < 0, (2 * number + 3) * shift, 0)
        pair, slopes, (gamma, reset_now) = slopes_along(lambda steps: priced(steps, vol_shift), directions)
        return _Found(
            found.by_direction.at[chosen].set(slopes[:, 0], mode="drop"),
            jnp.where(number == 0, jnp.stack([*pair, gamma, slopes[0, 1]]), found.in_spot),
            found.by_vol.at[number + 2].set(jnp.stack([slopes[0, 0, 0], reset_now]), mode="drop"),
            found.converged & jnp.isfinite(pair[0, 0]),
        )

    shape = (rows if bundles is None else bundles).spot.shape
    blanks = (jnp.zeros((length, 2, *shape), shift.dtype) for length in (count, 4, 3))
    start = _Found._make([*blanks, jnp.ones(shape, bool)])
    by_direction, in_spot, by_vol, converged = lax.fori_loop(-2, -(-matters.sum() // at_once), add, start)
    converged &= spread(accuracy.are_resolved(scheme, rows, ["rate"])[0], bundles)
    if tolerance := scheme.slopes.tolerance:
        fields, errors = [*PARALLEL, *bumps.fields, "spot", "spot twice"], jnp.vstack([by_direction, in_spot[1:3]])
        flat = member_rows(rows, bundles), in_spot[0, 0].ravel(), fields, errors[:, 1].reshape(len(fields), -1)
        converged &= accuracy.are_accurate(tolerance, *flat).all(axis=0).reshape(shape)

    parallel, by_knot = jnp.split(by_direction[:, 0], [len(PARALLEL)])
    greeks = dict(zip((*PARALLEL.values(), "delta", "gamma", "vanna"), (*parallel, *in_spot[1:, 0]), strict=True))
    greeks["volga"] = _volga(by_vol, spread(shift, bundles))
    converged &= jnp.isfinite(sum(greeks.values()) + by_knot.sum(axis=0))
    return greeks | bumps.by_knot(by_knot, greeks, bundles) | {"converged": converged}
