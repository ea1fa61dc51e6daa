"""Prices, valuations and boundaries."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxreset._batch import concrete, failures, plausible, traced
from jaxreset._batch.inputs import Batch, Terms
from jaxreset._batch.jobs import Value, room_for
from jaxreset._batch.policies import passed_until
from jaxreset._methods.automatic import choose
from jaxreset._methods.interface import Method
from jaxreset._types.fields import Numbers, is_traced, years
from jaxreset._types.market import Market
from jaxreset._types.results import GuaranteeValuation, Valuation
from jaxreset._types.status import PricingError, Status


def estimate(batch: Batch, method: Method, *names: str) -> dict[str, Any]:
    """Some fields of each row's `Estimate`, and its status."""
    method = batch.method(method) if names == ("price",) else batch.method(method)._with_parts()
    if batch.traced:
        return traced.value(batch, method)
    return concrete.run(Value(), method._schemes(), batch, room_for(*names), method._dtype)


def price(contract: Terms, market: Market, method: Method | None = None) -> Any:
    """The price of each contract, in an array of the shape that all fields broadcast to.

    It works inside `jit`, `vmap`, `grad`, `jacfwd` and `hessian`.

    Raises:
        PricingError: if any row is invalid or cannot be priced. Under a JAX transformation, that row is NaN.

    >>> import jaxreset as jr
    >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
    >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
    >>> round(float(jr.price(contract, market)), 4)
    13.5807
    """
    batch, method = plausible.checked(Batch(contract, market)), choose(method)
    result = estimate(batch, method, "price")
    failures.require(batch, result["status"], method)
    return result["price"]


def value(contract: Terms, market: Market, method: Method | None = None) -> Valuation:
    """The price of each contract, with its reset boundary, error and status. A bad row is marked, and never raises.

    For a `Guarantee` it is a `GuaranteeValuation`, which has the parts of the price too.
    """
    return valuation(plausible.checked(Batch(contract, market)), choose(method))


def valuation(batch: Batch, method: Method) -> Valuation:
    method = batch.method(method)
    result = estimate(batch, method, *method._outputs)
    if not batch.is_guarantee:
        return Valuation(premium=result["price"] - result["european"], **result)
    unreset = estimate(batch.without_resets(), method, "price")
    result = joined(batch, result | {"european": unreset["price"]}, unreset["status"])
    return GuaranteeValuation(premium=result["price"] - result["european"], **result)


def joined(batch: Batch, result: dict[str, Any], other: Any) -> dict[str, Any]:
    """The results of two runs, blank in each row that failed in either. `other` is the second one's status."""
    xp = jnp if batch.traced else np
    status = xp.where(result["status"] == Status.OK, other, result["status"])[()]
    if batch.traced or status.any():
        is_ok = (status == Status.OK).T
        result = {name: xp.where(is_ok, x.T, False if x.dtype == bool else np.nan).T[()] for name, x in result.items()}
    return result | {"status": status}


def at_times(contract: Terms, market: Market, times: Numbers) -> Batch:
    """The batch with `times` as its expiry, on new last axes. Today moves along the dates and curves to match."""
    times = years("times", times)
    axes = (None,) * np.ndim(times)
    batch = plausible.checked(Batch(contract, market))
    if not batch.traced and not isinstance(times, jax.core.Tracer) and not np.all((times >= 0) & (times <= 100)):
        raise PricingError(f"times run from {np.min(times):g} to {np.max(times):g}: give years to expiry, 0 to 100")

    def widen(record: Any) -> Any:
        changes = {}
        for name, value in vars(record).items():
            if name == "holder" and value:
                changes[name] = widen(value)
            elif dataclasses.is_dataclass(value) or name == "reset_times":
                changes[name] = jax.tree.map(lambda series: series[(..., *axes, slice(None))], value)
            elif np.ndim(value):
                changes[name] = value[(..., *axes)]
        return dataclasses.replace(record, **changes)

    if batch.is_guarantee:
        policy, xp = widen(contract), jnp if is_traced((contract, times)) else np
        return Batch(policy, widen(market), passed=passed_until(policy, times, xp))
    # The contract's own expiry is replaced, but still counts toward the batch's shape.
    spread = np.zeros(np.shape(contract.expiry) + (1,) * len(axes))
    wide = widen(contract)
    ahead = dataclasses.replace(wide, expiry=times + spread)
    return Batch(ahead, widen(market), last_day=wide.expiry)


def boundary(contract: Terms, market: Market, times: Numbers, method: Method | None = None) -> Any:
    """The spot at or beyond which to reset, at each of `times` years to expiry: shape batch + `times.shape`.

    Where no spot will do, it is `inf` for kinds that reset when the asset is high, and 0 for the others. A
    `Guarantee` ages along with the times, on its present base, and each anniversary renews its allowance.

    Raises:
        PricingError: if any row is invalid, or the method cannot locate its boundary.
    """
    batch, method = at_times(contract, market, times), choose(method)
    if not method._locates_boundary:
        raise PricingError(f"{type(method).__name__} does not locate the boundary: use the default method")
    result = estimate(batch, method, "boundary")
    failures.require(batch, result["status"], method)
    if not batch.traced:
        failures.require(batch, np.where(np.isnan(result["boundary"]), Status.NOT_CONVERGED, Status.OK), method)
    return result["boundary"]
