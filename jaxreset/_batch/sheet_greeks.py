"""Greeks from a solver that loops over a term sheet, where a second order of autodiff would take minutes to compile.

One loop takes first derivatives in a few directions at a time. Volga is a difference of two vegas.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._batch import slope_checks
from jaxreset._batch.sharing import Bundles, solved_for, spread
from jaxreset._methods.interface import Scheme
from jaxreset._model.calendar import INSTANT
from jaxreset._numerics.roots import with_slope
from jaxreset._types.rows import Knots, Rows

BY_KNOT = {"vol": "vega_by_knot", "rate": "rho_by_knot", "dividend_yield": "dividend_rho_by_knot"}
_PARALLEL = {"vol": "vega", "time": "theta", "rate": "rho", "dividend_yield": "dividend_rho"}
_AT_ONCE = len(_PARALLEL)


class Bends:
    """The knots of all the rows' curves, as one list of directions in which to move."""

    def __init__(self, rows: Rows, last: Array) -> None:
        self.rows, self.sheet = rows, rows.sheet_or_blank()
        self.curves: dict[str, Knots] = {name: curve for name in BY_KNOT if (curve := getattr(self.sheet, name))}
        self.ends = np.cumsum([len(curve.times) for curve in self.curves.values()], dtype=int)
        # Whether any row that lives until `last` needs the slope in each.
        before = [jnp.pad(curve.times[:-1], [(1, 0), (0, 0)]) for curve in self.curves.values()]
        times = jnp.concatenate([last[None][:0], *before])
        self.matter = ((times > 0) & (times <= last + INSTANT)).any(axis=1)

    @property
    def fields(self) -> list[str]:
        return [name for name, curve in self.curves.items() for _ in curve.times]

    def _by_curve(self, listed: Array) -> Iterator[tuple[str, Knots, Array]]:
        return zip(self.curves, self.curves.values(), jnp.split(listed, self.ends), strict=False)

    def bent(self, steps: Array) -> Rows:
        bent = {
            name: curve._replace(values=curve.values + step[:, None]) for name, curve, step in self._by_curve(steps)
        }
        return self.rows._replace(sheet=self.sheet._replace(**bent))

    def by_knot(self, slopes: Array, greeks: dict[str, Array], bundles: Bundles | None = None) -> dict[str, Array]:
        """The first knot that is not padding gets what the others leave of the parallel slope."""
        found = {}
        for name, curve, own in self._by_curve(slopes):
            is_first = spread(jnp.diff(1 * (curve.times > 0), axis=0, prepend=0) > 0, bundles)
            others = jnp.where(is_first, 0, own)
            found[BY_KNOT[name]] = jnp.where(is_first, greeks[_PARALLEL[name]] - others.sum(axis=0), others)
        return found


class _Found(NamedTuple):
    """An axis of 2 holds a derivative of the price, and the same derivative of its `error`."""

    by_direction: Array  # (directions, 2, ...)
    in_spot: Array  # the price, delta, gamma and vanna: (4, 2, ...)
    by_vol: Array  # vega, and whether to reset now, at a lower vol, at a higher one and at the row's own: (3, 2, ...)
    settled: Array


def _volga(by_vol: Array, shift: Array) -> Array:
    """It jumps at the boundary, so a vol that puts the spot on the other side is left out."""
    (down, up, vega), (*resets, reset_now) = by_vol.swapaxes(0, 1)
    slopes, counts = jnp.stack([vega - down, up - vega]) / shift, jnp.stack(resets) == reset_now
    return jnp.where(counts.any(axis=0), (slopes * counts).sum(axis=0) / counts.sum(axis=0), slopes.mean(axis=0))


def sheet_greeks(scheme: Scheme, rows: Rows, bundles: Bundles | None = None) -> dict[str, Array]:
    """For the rows, or for the bundles that they lead."""
    bends = Bends(rows, rows.sheet_or_blank().today + rows.expiry + jnp.minimum(rows.rights, 64) * rows.extension)
    matters = jnp.append(jnp.ones(_AT_ONCE, bool), bends.matter)
    count = len(matters)
    order = jnp.pad(jnp.argsort(~matters), (0, _AT_ONCE), constant_values=count)
    shift = scheme.vol_step * slope_checks.natural_moves(rows)["vol"] + 1e-9

    def by_spot(rows: Rows, solution: Any) -> tuple[Array, tuple[Array, Array]]:
        def at(spot: Array) -> Array:
            found = scheme.evaluate(rows._replace(spot=spot), solution)
            return jnp.stack([jnp.where(found.settled, found.price, jnp.nan), found.error, found.reset_now])

        pair, slopes = with_slope(lambda spot: jnp.stack(with_slope(at, spot)), rows.spot)
        return pair[:, :2], (slopes[1, :2], pair[0, 2])

    def priced(steps: Array, vol_shift: Array) -> Any:
        """The price and delta, and then gamma and whether to reset now."""
        moved = bends.bent(steps[_AT_ONCE:]).moved(vol=vol_shift)
        return solved_for(scheme, moved.moved(**dict(zip(_PARALLEL, steps[:_AT_ONCE], strict=True))), bundles, by_spot)

    def add(number: Array, found: _Found) -> _Found:
        """Rounds -2 and -1 are for volga."""
        chosen = lax.dynamic_slice_in_dim(order, jnp.maximum(number, 0) * _AT_ONCE, _AT_ONCE)
        directions = jax.nn.one_hot(chosen, count, dtype=shift.dtype)
        vol_shift = jnp.where(number < 0, (2 * number + 3) * shift, 0)

        def along(direction: Array) -> tuple[Array, Array, tuple[Array, Array]]:
            return jax.jvp(lambda steps: priced(steps, vol_shift), (jnp.zeros(count),), (direction,), has_aux=True)

        pair, slopes, (gamma, reset_now) = jax.vmap(along, out_axes=(None, 0, None))(directions)
        return _Found(
            found.by_direction.at[chosen].set(slopes[:, 0], mode="drop"),
            jnp.where(number == 0, jnp.stack([*pair, gamma, slopes[0, 1]]), found.in_spot),
            found.by_vol.at[number + 2].set(jnp.stack([slopes[0, 0, 0], reset_now]), mode="drop"),
            found.settled & jnp.isfinite(pair[0, 0]),
        )

    shape = (rows if bundles is None else bundles).spot.shape
    blanks = (jnp.zeros((length, 2, *shape), shift.dtype) for length in (count, 4, 3))
    start = _Found._make([*blanks, jnp.ones(shape, bool)])
    by_direction, in_spot, by_vol, settled = lax.fori_loop(-2, -(-matters.sum() // _AT_ONCE), add, start)
    settled &= spread(slope_checks.are_resolved(scheme, rows, ["rate"])[0], bundles)
    if tolerance := scheme.slope_limits.tolerance:
        fields, errors = [*_PARALLEL, *bends.fields, "spot", "spot twice"], jnp.vstack([by_direction, in_spot[1:3]])
        settled &= slope_checks.are_accurate(tolerance, rows, in_spot[0, 0], fields, errors[:, 1]).all(axis=0)

    parallel, by_knot = jnp.split(by_direction[:, 0], [_AT_ONCE])
    greeks = dict(zip((*_PARALLEL.values(), "delta", "gamma", "vanna"), (*parallel, *in_spot[1:, 0]), strict=True))
    greeks["volga"] = _volga(by_vol, spread(shift, bundles))
    settled &= jnp.isfinite(sum(greeks.values()) + by_knot.sum(axis=0))
    return greeks | bends.by_knot(by_knot, greeks, bundles) | {"settled": settled}
