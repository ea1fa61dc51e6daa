"""When the holder should reset, and what a reset is worth."""

from __future__ import annotations

import dataclasses

import jax.numpy as jnp
import numpy as np

from jaxreset._evaluation import concrete_rows, estimate, run
from jaxreset._inputs import failures
from jaxreset._inputs.batch import Batch
from jaxreset._methods import exercise_policy as schemes
from jaxreset._methods.automatic import choose
from jaxreset._methods.interface import Request
from jaxreset._pricing import at_times
from jaxreset._runtime.plan import Plan, scalars
from jaxreset._sensitivities.slopes import Slope
from jaxreset._types import kinds
from jaxreset._types.contract import Contract
from jaxreset._types.fields import Years
from jaxreset._types.kinds import Kinds
from jaxreset._types.market import Market
from jaxreset._types.results import CriticalMultiples, Floats, Policy
from jaxreset._types.status import PricingError, Status


def policy(contract: Contract, market: Market) -> Policy:
    """Find the window of times to expiry in which a reset can be optimal, and the boundary's limit at long times.

    The window is that of Dai and Kwok, *Options with combined reset rights on strike and maturity*. It needs a flat
    lognormal market and a free reset at any time. Other rows are `UNSUPPORTED`, and so are those that have several
    rights together with a strike multiple or an extension, since their resets need not form one window. `boundary`
    works for all of them.

    A bad row never raises an error. It is marked in `status`, and its numbers are NaN.

    Args:
        contract: The options. Their expiry does not affect the result.
        market: The market. Its fields broadcast with the contract's, and its spot does not affect the result.

    Returns:
        A `Policy`, whose fields have the shape that all the inputs broadcast to.

    Raises:
        PricingError: If given a `Guarantee`, or if the fields do not broadcast together.

    Examples:
        >>> import jaxreset as jr
        >>> market = jr.Market(spot=1, rate=0.06, dividend_yield=0.02, vol=0.2)
        >>> round(float(jr.policy(jr.Contract("reset_put", strike=1, expiry=1), market).tau_max), 3)
        5.712
    """
    plan = Plan((schemes.LastRightTimes(), schemes.LevelTimes()), scalars(*schemes.Times._fields[:-1]))
    return Policy(**run(Batch(contract, market).require_options("policy"), plan))


def critical_multiples(market: Market, kind: Kinds = "reset_put") -> CriticalMultiples:
    """Find the strike multiples past which an early reset never pays, and past which its reward never rises with time.

    They are alpha_m and alpha_1 in Dai and Kwok, *Options with combined reset rights on strike and maturity*, for one
    right and no extension. For puts they are above 1, or `inf` if the rate does not exceed the yield. For calls they
    are below 1, or 0.

    Args:
        market: A flat market. Its spot does not affect the result.
        kind: The kind of contract, as for `Contract`, or an array of kinds that broadcasts with the market.

    Returns:
        The pair `CriticalMultiples`, as multiples of the spot.

    Raises:
        PricingError: If any row is invalid, or the market has curves, dividends or a model.

    Examples:
        >>> import jaxreset as jr
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> round(float(jr.critical_multiples(market, "reset_put").alpha_m), 3)
        1.195
    """
    batch = Batch(Contract(kind, strike=1, expiry=1), market)
    result = run(batch, Plan((schemes.CriticalMultiples(),), scalars(*CriticalMultiples._fields)))
    _require_flat(batch, "critical_multiples")
    failures.require(batch, result.pop("status"), choose(None))
    return CriticalMultiples(**result)


def _require_flat(batch: Batch, call: str) -> None:
    if not batch.require_options(call).is_flat:
        raise PricingError(
            f"{call} needs a flat market with a lognormal asset, and a free reset at any time:"
            " use `boundary` for other terms and models"
        )


def _new_option(batch: Batch) -> Batch:
    """What a reset hands over, for a spot of 1."""
    contract, kind = batch.contract, batch.fields["kind"]
    terms = {"strike_multiple": contract.strike_multiple, "extension": contract.extension}
    option = Contract(
        np.where(kinds.SIGN[kind] > 0, "reset_put", "reset_call"),
        strike=np.where(np.asarray(contract.rights) > 0, 1, 0) * contract.strike_multiple,
        expiry=contract.expiry + contract.extension,
        rights=np.maximum(contract.rights, 1) - 1,
        **terms,
    )
    return Batch(option, dataclasses.replace(batch.market, spot=np.ones(batch.shape)))


def _checked(contract: Contract, market: Market, times: Years, call: str) -> Batch:
    batch = at_times(contract, market, times)
    _require_flat(batch, call)
    if not batch.traced:
        valid = concrete_rows(batch, 0, batch.size)[1]
        failures.require(batch, batch.restore(np.where(valid, Status.OK, Status.INVALID_INPUT)), choose(None))
    return batch


def reward(contract: Contract, market: Market, times: Years) -> Floats:
    """Compute what a reset is worth per unit of spot, at each of several times to expiry.

    The reward is the price of the new option that a reset hands over, with its remaining rights. For a shout call or
    put it is that of the matching reset option, and with no rights it is 0. It is P(tau + delta) in Dai and Kwok,
    *Options with combined reset rights on strike and maturity*.

    Args:
        contract: The options, with no reset dates, lock-out or fee.
        market: A market with no curves, dividends or model. Its fields broadcast with the contract's.
        times: Years to expiry at the moment of the reset, from 0 to 100, in an array of any shape.

    Returns:
        The rewards, as fractions of the spot, with the shape of the batch followed by that of `times`.

    Raises:
        PricingError: If any row is invalid or cannot be priced, or if the contract or the market has terms that are
            ruled out above.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> jr.reward(contract, market, times=[1, 5]).round(4)
        array([0.0627, 0.0895])
    """
    option = _new_option(_checked(contract, market, times, "reward"))
    result = estimate(option, choose(None), "price")
    failures.require(option, result["status"], choose(None))
    return result["price"] * (option.contract.strike > 0)


def reward_slope(contract: Contract, market: Market, times: Years) -> Floats:
    """Compute how fast the reward of a reset grows with the time to expiry, by automatic differentiation.

    With tau for the time to expiry, this is the derivative in tau of exp(dividend_yield * tau) * `reward`. A reset
    before expiry can be optimal only where it is positive. It is P'(tau) in Dai, Kwok and Wu, *Optimal shouting
    policies of options with strike reset right*.

    Args:
        contract: The options, with no reset dates, lock-out or fee.
        market: A market with no curves, dividends or model. Its fields broadcast with the contract's.
        times: Years to expiry at the moment of the reset, from 0 to 100, in an array of any shape.

    Returns:
        The slopes, per unit of spot and per year, with the shape of the batch followed by that of `times`.

    Raises:
        PricingError: If any row is invalid or cannot be priced, or if the contract or the market has terms that are
            ruled out above.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> jr.reward_slope(contract, market, times=[1, 10]).round(5)
        array([ 0.02469, -0.00049])
    """
    batch, method = _checked(contract, market, times, "reward_slope"), choose(None)
    result = run(batch, Plan((schemes.LastRewardSlope(),), scalars("slope")))
    several = np.asarray(batch.contract.rights) > 1
    if not several.any():
        return result["slope"]

    option = _new_option(batch)
    smooth = method._schemes(Request(moved=frozenset({"expiry"})))
    moved = run(option, Plan(smooth, scalars("price", "slope"), Slope("expiry")))
    failures.require(option, moved["status"], method)
    xp = jnp if batch.traced else np
    dividend_yield, time = batch.fields["dividend_yield"], batch.contract.expiry
    slope = xp.exp(dividend_yield * time) * (dividend_yield * moved["price"] + moved["slope"])
    at_the_start = (option.contract.expiry == 0) & (option.contract.strike == 1) & (batch.fields["vol"] > 0)
    return xp.where(several, xp.where(at_the_start, np.inf, slope), result["slope"])[()]
