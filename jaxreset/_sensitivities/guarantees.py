"""Greeks of a guarantee. Each is a difference of solves on one grid, which costs a third of what autodiff would."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.guarantee.schemes import GuaranteeScheme
from jaxreset._model.guarantee_dates import later
from jaxreset._numerics.batched import choose
from jaxreset._numerics.roots import with_slope
from jaxreset._runtime.plan import Job, Outputs
from jaxreset._sensitivities.key_rates import PARALLEL, KeyRateBumps
from jaxreset._types.rows import Rows

SLOPES = {"mortality_multiple": "mortality_slope", "lapse": "lapse_slope"}
_FIRST_ORDER = {"rate": "rho", "dividend_yield": "dividend_rho"} | SLOPES
_TODAY, _LATER, _VOL, _VOL_TWICE = range(_SPECIAL := 4)  # the first rounds. Then comes one for each slope.


@dataclass(frozen=True)
class BumpedGreeks(Job):
    title, weight, takes_bundles = "Greeks", 8, False

    def __call__(self, scheme: Any, rows: Rows, bundles: Any = None) -> Outputs:
        return _greeks(scheme, rows)


def _greeks(scheme: GuaranteeScheme, rows: Rows) -> Outputs:
    restarts = rows.fund.restart_term > 0
    bumps = KeyRateBumps(rows, jnp.where(restarts, jnp.inf, rows.expiry))
    matters = jnp.append(np.ones(fixed := _SPECIAL + len(_FIRST_ORDER), bool), bumps.matter[len(PARALLEL) :])
    # The solves are smooth but for their noise, so each step is the root of that which suits its order.
    order, step, vol_step = jnp.argsort(~matters), scheme.noise ** (1 / 2), scheme.noise ** (1 / 3)

    def add(number: Array, found: Array) -> Array:
        """The price, delta, gamma and today's choice, after one move."""
        move = order[number]
        steps = step * jax.nn.one_hot(move, len(order), dtype=rows.spot.dtype)
        vol = vol_step * ((move == _VOL) + 2 * (move == _VOL_TWICE))
        moved = bumps.bumped(steps[fixed:, None]).moved(
            vol=vol, **dict(zip(_FIRST_ORDER, steps[_SPECIAL:fixed], strict=True))
        )
        moved, like = choose(move == _LATER, (later(rows, 1, jnp),) * 2, (moved, rows))
        solution, decided = scheme.solve(moved, like), jnp.where(move > _LATER, found[_TODAY, 3], jnp.nan)

        def price(spot: Array) -> Array:
            costs = scheme.evaluate(moved._replace(spot=spot), solution, decided)
            return jnp.stack([jnp.where(costs.converged, costs.price, jnp.nan), costs.reset_now])

        (value, delta), (_, gamma) = with_slope(lambda spot: jnp.stack(with_slope(price, spot)), rows.spot)
        return found.at[move].set(jnp.stack([value[0], delta[0], gamma[0], value[1]]))

    found = lax.fori_loop(0, matters.sum(), add, jnp.zeros((len(order), 4, len(rows.spot)), rows.spot.dtype))
    changes = jnp.where(matters[:, None, None], found - found[_TODAY], 0)
    vega, vanna = (2 * changes[_VOL, :2] - changes[_VOL_TWICE, :2] / 2) / vol_step
    volga = (changes[_VOL_TWICE, 0] - 2 * changes[_VOL, 0]) / vol_step**2
    greeks = {"delta": found[_TODAY, 1], "gamma": found[_TODAY, 2], "vega": vega, "vanna": vanna, "volga": volga}
    greeks["theta"] = 12 * changes[_LATER, 0]
    greeks |= dict(zip(_FIRST_ORDER.values(), changes[_SPECIAL:fixed, 0] / step, strict=True))
    converged = jnp.isfinite(changes[:, :3]).all(axis=(0, 1))
    return greeks | bumps.by_knot(changes[fixed:, 0] / step, greeks) | {"converged": converged}
