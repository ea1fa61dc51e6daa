"""Greeks, by forward-mode autodiff through the implicit solution."""

from jaxreset._batch import plausible, traced
from jaxreset._batch.inputs import Batch, Terms
from jaxreset._batch.jobs import Sensitivities, room_for
from jaxreset._batch.policy_greeks import SLOPES
from jaxreset._batch.sheet_greeks import BY_KNOT
from jaxreset._methods.automatic import choose
from jaxreset._methods.interface import Method
from jaxreset._pricing import estimate, joined
from jaxreset._types.market import Market
from jaxreset._types.results import Greeks, GuaranteeGreeks

NAMES = ("delta", "gamma", "vega", "theta", "rho", "dividend_rho", "vanna", "volga")
POLICY_NAMES = tuple(SLOPES.values())


def greeks(contract: Terms, market: Market, method: Method | None = None) -> Greeks:
    """The price and its derivatives, for each contract. A bad row is marked, and never raises.

    They are plain derivatives: vega and the rhos per 1.00, and theta per year of calendar time. Gamma jumps at the
    reset boundary, and on the boundary itself has its value beyond it. For a `Guarantee` they are `GuaranteeGreeks`.

    An option's gamma and first-order Greeks are good to 1e-4 of its scale over a natural move of each input, or else
    its row is `NOT_CONVERGED`.

    >>> import jaxreset as jr
    >>> result = jr.greeks(jr.Contract("shout_floor", expiry=1), jr.Market(spot=100, rate=0.0, vol=0.2))
    >>> round(float(result.delta), 6), float(result.gamma)
    (0.079656, 0.0)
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
