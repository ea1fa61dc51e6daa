"""An option's Greeks from one order of autodiff, for a solver in which two would take minutes to compile.

The first-order Greeks come from the scheme's adjoint if it has one, and otherwise from `rounds`. Volga comes from two
more solves, at a lower vol and at a higher one.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.interface import VOL_STEP, Gradient, Scheme
from jaxreset._numerics.elementary import materialize
from jaxreset._numerics.target import compact
from jaxreset._runtime.sharing import Bundles, member_rows, spread
from jaxreset._sensitivities import accuracy, rounds
from jaxreset._sensitivities.key_rates import PARALLEL, KeyRateBumps
from jaxreset._sensitivities.rounds import OWN_VOL, InSpot
from jaxreset._types.rows import Rows

_SIDES = np.array([-1.0, 1.0])
_FEW_ROWS, _FEW_KNOTS = 8, 16  # for which compact code goes forward, since an adjoint is a larger program


class _Found(NamedTuple):
    in_spot: InSpot  # at the lower vol, the higher one and the row's own, along a first axis
    slopes: Array  # (directions, 2, ...), as in `rounds.Round`
    vegas: Any  # at the lower vol and the higher one. With smooth prices, this and the next may be None.
    vanna: Any


def _of_rounds(found: rounds.Round, slopes: Array) -> _Found:
    in_spot = InSpot(*(part[: OWN_VOL + 1] for part in found.in_spot))
    return _Found(in_spot, slopes, found.slopes[:OWN_VOL, 0, 0], found.delta_slope[OWN_VOL])


def _forward(scheme: Scheme, rows: Rows, bundles: Bundles | None, shift: Array, matter: Array) -> _Found:
    order = jnp.argsort(~matter)
    found = rounds.run(scheme, rows, bundles, shift, order, matter.sum())
    return _of_rounds(found, lax.collapse(found.slopes[OWN_VOL:], 0, 2)[jnp.argsort(order)])


def _in_reverse(scheme: Scheme, rows: Rows, shift: Array, gradient: Gradient) -> _Found:
    slopes = jnp.stack([gradient.slopes, 0 * gradient.slopes if gradient.errors is None else gradient.errors], axis=1)
    if not scheme.slopes.has_smooth_prices:
        return _of_rounds(rounds.run(scheme, rows, None, shift, jnp.zeros(1, int), 1), slopes)

    def beside(side: Array) -> InSpot:
        found = InSpot.of(scheme, moved := rows.moved(vol=side * shift), scheme.solve(moved))
        return found._replace(gamma=jnp.zeros_like(found.gamma))  # so that it is not computed

    sides, own = lax.map(beside, _SIDES), InSpot.near(scheme, rows, gradient.near)
    return _Found(InSpot(*(jnp.concatenate([x, y[None]]) for x, y in zip(sides, own, strict=True))), slopes, None, None)


def _adjoint(scheme: Scheme, rows: Rows, bumps: KeyRateBumps) -> Gradient | None:
    """If the scheme has one, and it is the quicker way."""
    if compact.value and len(rows.spot) <= _FEW_ROWS and rows.size_class <= _FEW_KNOTS:
        return None
    if not (scheme.slopes.has_smooth_prices or bumps.curves):
        return None
    return scheme.gradient(rows, bumps.moved, jnp.zeros((len(bumps.fields), len(rows.spot)), rows.spot.dtype))


def _in_vol(scheme: Scheme, found: _Found, shift: Array) -> dict[str, Array]:
    """Vanna and volga. They jump at the boundary, so a vol that puts the spot on the other side is left out."""
    (prices, deltas, _, reset_now), vega = found.in_spot, found.slopes[0, 0]
    steps, counts = _SIDES.reshape(2, *[1] * vega.ndim) * shift, reset_now[:OWN_VOL] == reset_now[OWN_VOL]

    def chords(values: Array) -> Array:
        return (values[:OWN_VOL, 0] - values[OWN_VOL, 0]) / steps

    def mean(sides: Array) -> Array:
        return jnp.where(counts.any(axis=0), (sides * counts).sum(axis=0) / counts.sum(axis=0), sides.mean(axis=0))

    if scheme.slopes.has_smooth_prices:
        return {"vanna": mean(chords(deltas)), "volga": mean(2 * (chords(prices) - vega) / steps)}
    return {"vanna": found.vanna, "volga": mean((found.vegas - vega) / steps)}


def greeks(scheme: Scheme, rows: Rows, bundles: Bundles | None) -> dict[str, Array]:
    """Rows that share a solve would each need a pass in reverse, and so go forward together."""
    bumps = KeyRateBumps(rows, rows.longest_life)
    shift = (scheme.slopes.vol_step or VOL_STEP) * accuracy.natural_moves(rows)["vol"] + 1e-9
    if gradient := bundles is None and _adjoint(scheme, rows, bumps):
        found = _in_reverse(scheme, rows, shift, gradient)
    else:
        found = _forward(scheme, rows, bundles, shift, bumps.matter)
    price, delta, gamma, _ = (part[OWN_VOL] for part in found.in_spot)

    converged = jnp.isfinite(found.in_spot.price[:, 0]).all(axis=0)
    converged &= spread(accuracy.are_resolved(scheme, rows, ["rate"])[0], bundles)
    if tolerance := scheme.slopes.tolerance:
        fields, errors = [*bumps.fields, "spot", "spot twice"], jnp.vstack([found.slopes[:, 1], delta[1:], gamma[1:]])
        flat = member_rows(rows, bundles), price[0].ravel(), fields, errors.reshape(len(fields), -1)
        converged &= accuracy.are_accurate(tolerance, *flat).all(axis=0).reshape(converged.shape)

    parallel, by_knot = jnp.split(found.slopes[:, 0], [len(PARALLEL)])
    greeks = dict(zip(PARALLEL.values(), parallel, strict=True)) | {"delta": delta[0], "gamma": gamma[0]}
    greeks = materialize(greeks | _in_vol(scheme, found, spread(shift, bundles)))
    converged &= jnp.isfinite(sum(greeks.values()) + by_knot.sum(axis=0))
    return greeks | bumps.by_knot(by_knot, greeks, bundles) | {"converged": converged}
