"""Greeks, by autodiff through the implicit solution."""

from __future__ import annotations

import dataclasses
from typing import overload

from jaxreset._evaluation import estimate, joined, run
from jaxreset._inputs import plausible
from jaxreset._inputs.batch import Batch, Terms
from jaxreset._methods.automatic import choose
from jaxreset._methods.interface import Method, Request
from jaxreset._runtime.plan import Plan, scalars
from jaxreset._sensitivities.key_rates import BY_KNOT
from jaxreset._types import progress
from jaxreset._types.guarantee import Guarantee
from jaxreset._types.market import Market
from jaxreset._types.results import Greeks, GuaranteeGreeks
from jaxreset._types.rows import CURVES


def names(greeks: type) -> list[str]:
    """Those of a result's fields that hold one derivative for each row."""
    return [f.name for f in dataclasses.fields(greeks) if f.name not in ("price", "status", *BY_KNOT.values())]


@overload
def greeks(contract: Guarantee, market: Market, method: Method | None = None) -> GuaranteeGreeks: ...
@overload
def greeks(contract: Terms, market: Market, method: Method | None = None) -> Greeks: ...
def greeks(contract: Terms, market: Market, method: Method | None = None) -> Greeks:
    """Compute the price of each contract and its derivatives.

    They come from automatic differentiation, apart from some second-order ones and some of a guarantee's, which are
    differences. On curves, the slopes in all the knots come from one pass in reverse, whatever their number.

    They are plain derivatives: vega and the rhos are per 1.00, and theta is per year of calendar time. Gamma jumps at
    the reset boundary. On the boundary itself it has the value that it has inside the reset region.

    A Greek's error is measured by the error that it makes in the price over a natural move of its input, such as the
    spot itself for delta, or the vol itself for vega. For an option's gamma and first-order Greeks, that is within
    1e-4 of the largest of spot, strike and price, or else the row is `NOT_CONVERGED`. `Series` makes no such check.
    A bad row never raises an error. It is marked in `status`, and its numbers are NaN.

    It works under `jit` and `vmap`, but cannot be differentiated further. For other derivatives, apply `jax.grad` to
    `price`.

    Args:
        contract: The options or guarantees: a `Contract` or a `Guarantee`.
        market: The market. Its fields broadcast with the contract's.
        method: How to price, as for `price`. `Binomial`, `RecursiveIntegration` and `MonteCarlo` give no Greeks.

    Returns:
        The `Greeks`, whose fields have the shape that all the inputs broadcast to. For a `Guarantee` they are
            `GuaranteeGreeks`.

    Raises:
        PricingError: If the call as a whole is unusable, as when the method gives no Greeks.

    Warns:
        InputWarning: If a value is legal but so unusual that it is probably in the wrong unit.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> result = jr.greeks(contract, market)
        >>> print(f"delta {result.delta:.4f}, vega {result.vega:.2f}")
        delta -0.1234, vega 95.32
    """
    return sensitivities(plausible.checked(Batch(contract, market)), choose(method))


def sensitivities(batch: Batch, method: Method) -> Greeks:
    product, method = batch.product, method._for(batch.product.terms)
    method._require_derivatives()
    curves = {name: batch.series.get(f"{field}.values") for field, name in BY_KNOT.items()}
    shapes = *scalars(*names(product.greeks)), *((name, x.shape[-1:]) for name, x in curves.items() if x is not None)
    plan = Plan(method._schemes(Request(moved=frozenset(CURVES))), shapes, product.greeks_job, method._partition)
    with progress.task("Computing Greeks"):
        priced = estimate(batch, method, "price")
        found = run(batch, plan, method._dtype if batch.traced else "float64")
    return product.greeks(**joined(batch, found | priced, found["status"]))
