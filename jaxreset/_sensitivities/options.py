"""An option's Greeks, by two orders of forward-mode autodiff where the scheme allows it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxreset._methods.interface import Scheme
from jaxreset._model import payoff
from jaxreset._numerics.elementary import materialize
from jaxreset._numerics.roots import with_slope
from jaxreset._runtime.plan import Job, Outputs
from jaxreset._runtime.sharing import Bundles, for_members
from jaxreset._sensitivities import accuracy, first_order
from jaxreset._sensitivities.key_rates import PARALLEL
from jaxreset._types.rows import Rows


@dataclass(frozen=True)
class OptionGreeks(Job):
    title, weight = "Greeks", 8

    def __call__(self, scheme: Scheme, rows: Rows, bundles: Bundles | None = None) -> Outputs:
        if scheme.slopes.vol_step or scheme.slopes.tolerance or rows.sheet:
            return first_order.greeks(scheme, rows, bundles)
        found: Outputs = for_members(partial(_greeks, scheme), scheme, rows, _taylor_series(scheme, rows), bundles)
        return found


def _taylor_series(scheme: Scheme, rows: Rows) -> Any:
    """The solution, its first two derivatives in the vol, and its first in each of the other parameters."""

    def solution(steps: Array) -> Any:
        return scheme.solve(rows.moved(**dict(zip(PARALLEL, steps, strict=True))))

    vol, *others = np.eye(len(PARALLEL), dtype=rows.spot.dtype)
    (value, by_vol), linear = jax.linearize(lambda steps: jax.jvp(solution, (steps,), (vol,)), 0 * vol)
    return value, by_vol, linear(vol)[1], jax.vmap(lambda step: linear(step)[0], out_axes=0)(np.array(others))


def _twice(function: Callable[[Array], Array], zero: Array) -> tuple[Array, Array, Array]:
    """The value, the slope and the curvature of a function of one step."""
    (value, slope), (_, curvature) = with_slope(lambda step: with_slope(function, step), zero)
    return value, slope, curvature


def _greeks(scheme: Scheme, rows: Rows, solution: Any) -> Outputs:
    """In three passes, from which the compiler can drop all that is zero or unused."""

    def price(**steps: Array) -> Array:
        def series(value: Array, by_vol: Array, by_vol_twice: Array, others: Array) -> Array:
            slopes = (by_vol + steps.get("vol", 0) / 2 * by_vol_twice, *others)
            moves = (steps[name] * slope for name, slope in zip(PARALLEL, slopes, strict=True) if name in steps)
            return sum(moves, value)

        moved = rows.moved(**steps)
        found = scheme.evaluate(moved, scheme.read(moved, jax.tree.map(series, *solution)))
        return jnp.where(found.converged, found.price, jnp.nan)

    zero, fields = jnp.zeros((), rows.spot.dtype), ["rate"] if scheme.slopes.by_scaling else list(PARALLEL)[1:]
    value, vega, volga = _twice(lambda step: price(vol=step), zero)
    (_, delta, gamma), (_, vanna, _) = with_slope(lambda vol: _twice(lambda x: price(vol=vol, spot=x), zero), zero)
    slopes = jax.jacfwd(lambda steps: price(**dict(zip(fields, steps, strict=True))))(
        jnp.zeros(len(fields), zero.dtype)
    )
    greeks = {"delta": delta, "gamma": gamma, "vega": vega, "vanna": vanna, "volga": volga}
    greeks |= {PARALLEL[name]: slope for name, slope in zip(fields, slopes.T, strict=True)}
    if scheme.slopes.by_scaling:
        scaled = payoff.slopes_by_scaling(rows, value, vega, greeks["rho"])
        greeks |= {"dividend_rho": scaled["dividend_yield"], "theta": -scaled["expiry"]}
    greeks, is_sound = materialize(greeks), accuracy.are_resolved(scheme, rows, ["rate"])[0]
    return greeks | {"converged": is_sound & jnp.isfinite(value + sum(greeks.values()))}
