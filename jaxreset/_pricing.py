"""Prices, valuations and boundaries."""

from __future__ import annotations

import dataclasses
from typing import Any, overload

import jax
import numpy as np

from jaxreset._evaluation import estimate, joined
from jaxreset._inputs import failures, plausible
from jaxreset._inputs.batch import Batch, Terms
from jaxreset._methods.automatic import choose
from jaxreset._methods.interface import Method
from jaxreset._types.fields import Years, years
from jaxreset._types.guarantee import Guarantee
from jaxreset._types.market import Market
from jaxreset._types.models import Model
from jaxreset._types.results import Floats, GuaranteeValuation, Valuation
from jaxreset._types.status import PricingError, Status


def price(contract: Terms, market: Market, method: Method | None = None) -> Floats:
    """Price each contract, for a holder who resets optimally or who follows the rule that a guarantee gives.

    It works inside `jit`, `vmap`, `grad`, `jacfwd` and `hessian`, in every numeric field but `rights`. Traced inputs
    need JAX's `jax_enable_x64` setting, or `Integral("fast", dtype="float32")`. Concrete inputs need neither.

    Args:
        contract: The options or guarantees: a `Contract` or a `Guarantee`.
        market: The market. Its fields broadcast with the contract's.
        method: How to price, such as `Integral("high")` or `Binomial(1000)`. By default an option gets `Integral`
            where that applies, `Fourier` under a model of the smile, and finite differences elsewhere. A guarantee gets
            `Monthly`.

    Returns:
        The prices, in currency, in an array of the shape that all the fields broadcast to. It is a NumPy array, a
            NumPy scalar for a single contract, or a JAX array under a JAX transformation.

    Raises:
        PricingError: If any row is invalid or cannot be priced. Under a JAX transformation that row is NaN instead.
            Use `value` to mark such rows and price the rest.

    Warns:
        InputWarning: If a value is legal but so unusual that it is probably in the wrong unit.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> round(float(jr.price(contract, market)), 3)
        13.581
    """
    batch, method = plausible.checked(Batch(contract, market)), choose(method)
    result = estimate(batch, method, "price")
    failures.require(batch, result["status"], method)
    return result["price"]


@overload
def value(contract: Guarantee, market: Market, method: Method | None = None) -> GuaranteeValuation: ...
@overload
def value(contract: Terms, market: Market, method: Method | None = None) -> Valuation: ...
def value(contract: Terms, market: Market, method: Method | None = None) -> Valuation:
    """Price each contract, and give its reset boundary, an estimate of the error, and a status.

    A row that is invalid or cannot be priced never raises an error. It is marked in `status`, and its numbers are NaN.

    Args:
        contract: The options or guarantees: a `Contract` or a `Guarantee`.
        market: The market. Its fields broadcast with the contract's.
        method: How to price, such as `Integral("high")` or `Binomial(1000)`. By default an option gets `Integral`
            where that applies, `Fourier` under a model of the smile, and finite differences elsewhere. A guarantee gets
            `Monthly`.

    Returns:
        A `Valuation`, whose fields have the shape that all the inputs broadcast to. For a `Guarantee` it is a
            `GuaranteeValuation`, which also has the benefits and the fees.

    Raises:
        PricingError: If the call as a whole is unusable, as when the fields do not broadcast together, or a method
            for options is given a guarantee.

    Warns:
        InputWarning: If a value is legal but so unusual that it is probably in the wrong unit.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> result = jr.value(contract, market)
        >>> print(f"{result.price:.3f}, and reset at {result.boundary:.1f} or above")
        13.581, and reset at 163.7 or above
    """
    return valuation(plausible.checked(Batch(contract, market)), choose(method))


def valuation(batch: Batch, method: Method) -> Valuation:
    product = batch.product
    derived = ("premium", "status", *["european"] * bool(product.without_rights))
    result = estimate(batch, method, *(f.name for f in dataclasses.fields(product.valuation) if f.name not in derived))
    if product.without_rights:
        unreset = estimate(batch.replaced(product.without_rights), method, "price")
        result = joined(batch, result | {"european": unreset["price"]}, unreset["status"])
    return product.valuation(premium=result["price"] - result["european"], **result)


def at_times(contract: Terms, market: Market, times: Any) -> Batch:
    """The batch with `times` as its expiry, on new last axes. Today moves along the dates and curves to match."""
    times = years("times", times)
    axes = (None,) * np.ndim(times)
    batch = plausible.checked(Batch(contract, market))
    if not batch.traced and not isinstance(times, jax.core.Tracer) and not np.all((times >= 0) & (times <= 100)):
        raise PricingError(f"times run from {np.min(times):g} to {np.max(times):g}: give years to expiry, 0 to 100")

    def widen(record: Any) -> Any:
        changes = {}
        for name, value in vars(record).items():
            if (name == "holder" and value) or isinstance(value, Model):
                changes[name] = widen(value)
            elif dataclasses.is_dataclass(value) or name == "reset_times":
                changes[name] = jax.tree.map(lambda series: series[(..., *axes, slice(None))], value)
            elif np.ndim(value):
                own = getattr(record, "_axes", {}).get(name, 0)
                changes[name] = value[(..., *axes, *[slice(None)] * own)]
        return dataclasses.replace(record, **changes)

    terms, columns = batch.product.when_left(widen(contract), times)
    return Batch(terms, widen(market), **columns)


def boundary(contract: Terms, market: Market, times: Years, method: Method | None = None) -> Floats:
    """Find the spot at or beyond which the holder should reset, at each of several times to expiry.

    Today moves along the contract's dates and the market's curves to match each time. A `Guarantee` ages in the same
    way: it keeps its present base, and each anniversary renews its allowance of resets. Under `Heston` the boundary is
    for today's variance at every time, and under `Regimes` it is for today's likeliest regime.

    Args:
        contract: The options or guarantees: a `Contract` or a `Guarantee`.
        market: The market. Its fields broadcast with the contract's.
        times: Years to expiry, from 0 to 100, in an array of any shape.
        method: How to price, such as `Integral("high")` or `Binomial(1000)`. By default an option gets `Integral`
            where that applies, `Fourier` under a model of the smile, and finite differences elsewhere. A guarantee gets
            `Monthly`.

    Returns:
        The spots, in currency, with the shape of the batch followed by that of `times`. Where no spot will do, the
            boundary is `inf` for kinds that reset when the asset is high, and 0 for the others.

    Raises:
        PricingError: If any row is invalid, a time is out of range, or the method cannot locate a boundary.

    Warns:
        InputWarning: If a value is legal but so unusual that it is probably in the wrong unit.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> jr.boundary(contract, market, times=[5, 10]).round(1)  # with ten years left, it is better to wait
        array([163.7,   inf])
    """
    batch, method = at_times(contract, market, times), choose(method)
    if not method._locates_boundary:
        raise PricingError(f"{type(method).__name__} does not locate the boundary: use the default method")
    result = estimate(batch, method, "boundary")
    failures.require(batch, result["status"], method)
    if not batch.traced:
        failures.require(batch, np.where(np.isnan(result["boundary"]), Status.NOT_CONVERGED, Status.OK), method)
    return result["boundary"]
