"""When the holder should reset, and what a reset is worth."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxreset._batch import concrete, failures, traced
from jaxreset._batch.inputs import Batch
from jaxreset._batch.jobs import Slope, Value, room_for
from jaxreset._methods import policy as schemes
from jaxreset._methods.automatic import choose
from jaxreset._pricing import at_times, estimate
from jaxreset._types import kinds
from jaxreset._types.contract import Contract
from jaxreset._types.fields import Numbers
from jaxreset._types.market import Market
from jaxreset._types.results import CriticalMultiples, Policy
from jaxreset._types.status import PricingError, Status


def policy(contract: Contract, market: Market) -> Policy:
    """The times to expiry at which a reset can be optimal, and the boundary's limit at long times.

    A bad row is marked, and never raises. Rows with term-sheet features, or with several rights and a strike
    multiple or an extension, are `UNSUPPORTED`: their resets need not form one window. `boundary` works for them.

    >>> import jaxreset as jr
    >>> market = jr.Market(spot=1, rate=0.06, dividend_yield=0.02, vol=0.2)
    >>> round(float(jr.policy(jr.Contract("reset_put", strike=1, expiry=1), market).tau_max), 4)
    5.7121
    """
    rungs = schemes.LastRightTimes(), schemes.LevelTimes()
    batch = Batch(contract, market).require_options("policy")
    return Policy(**traced.run(Value(), rungs, batch, room_for(*schemes.Times._fields[:-1])))


def critical_multiples(market: Market, kind: Any = "reset_put") -> CriticalMultiples:
    """The strike multiples past which an early reset never pays, and past which the reward never rises with time.

    They are Dai and Kwok's alpha_m and alpha_1, for no extension. For puts they are above 1, or `inf` if the rate
    does not exceed the yield. For calls they are below 1, or 0.

    Raises:
        PricingError: if any row is invalid or has curves or dividends.
    """
    batch = Batch(Contract(kind, strike=1, expiry=1), market)
    result = traced.run(Value(), (schemes.CriticalMultiples(),), batch, room_for(*CriticalMultiples._fields))
    _require_flat(batch, "critical_multiples")
    failures.require(batch, result.pop("status"), choose(None))
    return CriticalMultiples(**result)


def _require_flat(batch: Batch, call: str) -> None:
    if not batch.require_options(call).is_flat:
        raise PricingError(f"{call} needs a flat market and a free reset at any time: use `boundary` for other terms")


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


def _checked(contract: Contract, market: Market, times: Numbers, call: str) -> Batch:
    batch = at_times(contract, market, times)
    _require_flat(batch, call)
    if not batch.traced:
        valid = concrete.checked_rows(batch, 0, batch.size)[1]
        failures.require(batch, batch.restore(np.where(valid, Status.OK, Status.INVALID_INPUT)), choose(None))
    return batch


def reward(contract: Contract, market: Market, times: Numbers) -> Any:
    """What a reset is worth per unit of spot, at each of `times` years to expiry: shape batch + `times.shape`.

    This is the papers' P(tau + delta): the price of the new option, with its remaining rights. For a shout call or
    put it is that of the matching reset option. With no rights it is 0.

    Raises:
        PricingError: if any row is invalid or cannot be priced.
    """
    option = _new_option(_checked(contract, market, times, "reward"))
    result = estimate(option, choose(None), "price")
    failures.require(option, result["status"], choose(None))
    return result["price"] * (option.contract.strike > 0)


def reward_slope(contract: Contract, market: Market, times: Numbers) -> Any:
    """d/dtau of exp(dividend_yield * tau) * `reward`, by autodiff: the papers' P'(tau).

    A reset before expiry can be optimal only where this is positive.

    Raises:
        PricingError: if any row is invalid or cannot be priced.
    """
    batch, method = _checked(contract, market, times, "reward_slope"), choose(None)
    result = traced.run(Value(), (schemes.LastRewardSlope(),), batch, room_for("slope"))
    several = np.asarray(batch.contract.rights) > 1
    if not several.any():
        return result["slope"]

    option = _new_option(batch)
    moved = traced.run(Slope("expiry"), method._smooth_schemes(), option, room_for("price", "slope"))
    failures.require(option, moved["status"], method)
    xp = jnp if batch.traced else np
    dividend_yield, time = batch.fields["dividend_yield"], batch.contract.expiry
    slope = xp.exp(dividend_yield * time) * (dividend_yield * moved["price"] + moved["slope"])
    at_the_start = (option.contract.expiry == 0) & (option.contract.strike == 1) & (batch.fields["vol"] > 0)
    return xp.where(several, xp.where(at_the_start, np.inf, slope), result["slope"])[()]
