"""Greeks of a guarantee. Most are differences of solves on one grid, which policies can share.

On curves, one pass in reverse gives the slopes in every knot, and the other first-order ones with them.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.guarantee.schemes import GuaranteeScheme
from jaxreset._model.guarantee_dates import later
from jaxreset._numerics.batched import choose
from jaxreset._numerics.roots import with_slope
from jaxreset._runtime.plan import Job, Outputs
from jaxreset._sensitivities.key_rates import KeyRateBumps
from jaxreset._types.rows import Rows

SLOPES = {"mortality_multiple": "mortality_slope", "lapse": "lapse_slope"}
_FIRST_ORDER = {"rate": "rho", "dividend_yield": "dividend_rho"} | SLOPES
_TODAY, _LATER, _VOL, _VOL_TWICE = range(_SPECIAL := 4)  # the first rounds. Then comes one for each slope.


@dataclass(frozen=True)
class BumpedGreeks(Job):
    title, weight, takes_bundles = "Greeks", 8, False

    def __call__(self, scheme: Any, rows: Rows, bundles: Any = None) -> Outputs:
        return _greeks(scheme, rows)


def _bumped(scheme: GuaranteeScheme, rows: Rows, rounds: int, step: float, vol_step: float) -> Array:
    """The price, delta, gamma and today's choice, in each of so many rounds."""

    def add(move: Array, found: Array) -> Array:
        steps = step * jax.nn.one_hot(move - _SPECIAL, len(_FIRST_ORDER), dtype=rows.spot.dtype)
        vol = vol_step * ((move == _VOL) + 2 * (move == _VOL_TWICE))
        moved = rows.moved(vol=vol, **dict(zip(_FIRST_ORDER, steps, strict=True)))
        moved, like = choose(move == _LATER, (later(rows, 1, jnp),) * 2, (moved, rows))
        solution, decided = scheme.solve(moved, like), jnp.where(move > _LATER, found[_TODAY, 3], jnp.nan)

        def price(spot: Array) -> Array:
            costs = scheme.evaluate(moved._replace(spot=spot), solution, decided)
            return jnp.stack([jnp.where(costs.converged, costs.price, jnp.nan), costs.reset_now])

        (value, delta), (_, gamma) = with_slope(lambda spot: jnp.stack(with_slope(price, spot)), rows.spot)
        return found.at[move].set(jnp.stack([value[0], delta[0], gamma[0], value[1]]))

    return lax.fori_loop(0, rounds, add, jnp.zeros((rounds, 4, len(rows.spot)), rows.spot.dtype))


def _in_reverse(scheme: GuaranteeScheme, rows: Rows, bumps: KeyRateBumps) -> Array:
    """The slopes of `_FIRST_ORDER`, and then those in the knots."""

    def moved(steps: Array) -> Rows:
        parallel, by_knot = jnp.split(steps, [len(_FIRST_ORDER)])
        return bumps.bumped(by_knot).moved(**dict(zip(_FIRST_ORDER, parallel, strict=True)))

    steps = jnp.zeros((len(_FIRST_ORDER) + bumps.ends[-1], len(rows.spot)), rows.spot.dtype)
    return scheme.adjoint(rows, moved, steps).slopes


def _greeks(scheme: GuaranteeScheme, rows: Rows) -> Outputs:
    # The solves are smooth but for their noise, so each step is the root of that which suits its order.
    bumps, step, vol_step = KeyRateBumps(rows, rows.expiry), scheme.noise ** (1 / 2), scheme.noise ** (1 / 3)
    found = _bumped(scheme, rows, _SPECIAL + (0 if bumps.curves else len(_FIRST_ORDER)), step, vol_step)
    changes = found - found[_TODAY]
    slopes = _in_reverse(scheme, rows, bumps) if bumps.curves else changes[_SPECIAL:, 0] / step
    parallel, by_knot = jnp.split(slopes, [len(_FIRST_ORDER)])

    vega, vanna = (2 * changes[_VOL, :2] - changes[_VOL_TWICE, :2] / 2) / vol_step
    volga = (changes[_VOL_TWICE, 0] - 2 * changes[_VOL, 0]) / vol_step**2
    greeks = {"delta": found[_TODAY, 1], "gamma": found[_TODAY, 2], "vega": vega, "vanna": vanna, "volga": volga}
    greeks |= {"theta": 12 * changes[_LATER, 0]} | dict(zip(_FIRST_ORDER.values(), parallel, strict=True))
    converged = jnp.isfinite(changes[:, :3]).all(axis=(0, 1)) & jnp.isfinite(slopes).all(axis=0)
    return greeks | bumps.by_knot(by_knot, greeks) | {"converged": converged}
