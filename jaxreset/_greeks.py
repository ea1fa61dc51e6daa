"""Greeks, by forward-mode autodiff through the implicit solution."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxreset._batch import plausible, traced
from jaxreset._batch.inputs import Batch
from jaxreset._batch.jobs import KnotSlopes, Sensitivities
from jaxreset._methods.automatic import choose
from jaxreset._methods.interface import Method, Scheme
from jaxreset._pricing import estimate
from jaxreset._types.contract import Contract
from jaxreset._types.market import Market
from jaxreset._types.results import Greeks
from jaxreset._types.status import Status

NAMES = ("delta", "gamma", "vega", "theta", "rho", "dividend_rho", "vanna", "volga")
_BY_KNOT = {"vol": "vega_by_knot", "rate": "rho_by_knot", "dividend_yield": "dividend_rho_by_knot"}


def _by_knot(batch: Batch, schemes: tuple[Scheme, ...]) -> dict[str, Any]:
    knots = {name: batch.series[f"{name}.values"].shape[-1] for name in _BY_KNOT if f"{name}.values" in batch.series}
    if not knots:
        return {}
    schemes = tuple(scheme for scheme in schemes if scheme.reads_sheet)
    if not schemes:
        return {_BY_KNOT[name]: np.full((*batch.shape, count), np.nan) for name, count in knots.items()}
    slopes = traced.run(KnotSlopes(), schemes, batch, {name: (count,) for name, count in knots.items()})
    return {_BY_KNOT[name]: slopes[name] for name in knots}


def greeks(contract: Contract, market: Market, method: Method | None = None) -> Greeks:
    """The price and its derivatives, for each contract. A bad row is marked, and never raises.

    They are plain derivatives: vega and the rhos per 1.00, and theta per year of calendar time. Gamma jumps at the
    reset boundary, and on the boundary itself has its value beyond it.

    >>> import jaxreset as jr
    >>> result = jr.greeks(jr.Contract("shout_floor", expiry=1), jr.Market(spot=100, rate=0.0, vol=0.2))
    >>> round(float(result.delta), 6), float(result.gamma)
    (0.079656, 0.0)
    """
    return sensitivities(plausible.checked(Batch(contract, market)), choose(method))


def sensitivities(batch: Batch, method: Method) -> Greeks:
    schemes = method._smooth_schemes()
    priced = estimate(batch, method, "price")
    result = traced.run(Sensitivities(), schemes, batch, NAMES, method._dtype if batch.traced else "float64")
    result |= _by_knot(batch, schemes)
    xp = jnp if batch.traced else np
    status = xp.where(priced["status"] == Status.OK, result.pop("status"), priced["status"])[()]
    result["price"] = priced["price"]
    if batch.traced or status.any():
        result = {name: xp.where((status == Status.OK).T, part.T, np.nan).T[()] for name, part in result.items()}
    return Greeks(status=status, **result)
