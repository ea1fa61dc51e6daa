"""Greeks, by forward-mode autodiff through the implicit solution."""

from __future__ import annotations

from typing import overload

from jaxreset._batch import plausible, traced
from jaxreset._batch.inputs import Batch, Terms
from jaxreset._batch.jobs import Sensitivities, room_for
from jaxreset._batch.policy_greeks import SLOPES
from jaxreset._batch.sheet_greeks import BY_KNOT
from jaxreset._methods.automatic import choose
from jaxreset._methods.interface import Method
from jaxreset._pricing import estimate, joined
from jaxreset._types.guarantee import Guarantee
from jaxreset._types.market import Market
from jaxreset._types.results import Greeks, GuaranteeGreeks

NAMES = ("delta", "gamma", "vega", "theta", "rho", "dividend_rho", "vanna", "volga")
POLICY_NAMES = tuple(SLOPES.values())


@overload
def greeks(contract: Guarantee, market: Market, method: Method | None = None) -> GuaranteeGreeks: ...
@overload
def greeks(contract: Terms, market: Market, method: Method | None = None) -> Greeks: ...
def greeks(contract: Terms, market: Market, method: Method | None = None) -> Greeks:
    """Compute the price of each contract and its derivatives, by automatic differentiation.

    They are plain derivatives: vega and the rhos are per 1.00, and theta is per year of calendar time. Gamma jumps at
    the reset boundary. On the boundary itself it has the value that it has inside the reset region.

    A Greek's error is measured by the error that it makes in the price over a natural move of its input, such as the
    spot itself for delta, or the vol itself for vega. For an option's gamma and first-order Greeks, that is within
    1e-4 of the largest of spot, strike and price, or else the row is `NOT_CONVERGED`. A bad row never raises an
    error. It is marked in `status`, and its numbers are NaN.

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
    method = batch.method(method)
    schemes, names = method._smooth_schemes(), NAMES + POLICY_NAMES * batch.is_guarantee
    priced = {name: x for name, x in estimate(batch, method, "price").items() if name in ("price", "status")}
    curves = {
        name: batch.series[f"{field}.values"] for field, name in BY_KNOT.items() if f"{field}.values" in batch.series
    }
    room = room_for(*names) | {name: values.shape[-1:] for name, values in curves.items()}
    result = traced.run(Sensitivities(), schemes, batch, room, method._dtype if batch.traced else "float64")
    return (GuaranteeGreeks if batch.is_guarantee else Greeks)(**joined(batch, result | priced, result["status"]))
