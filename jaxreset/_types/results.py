"""What the public calls return. Each field has the batch's shape: NumPy, or JAX under a transformation."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from jax.tree_util import register_dataclass


@register_dataclass
@dataclass(frozen=True, eq=False)
class Valuation:
    price: Any
    european: Any  # the same contract with no rights
    premium: Any  # price - european
    boundary: Any  # the spot at or beyond which to reset now; inf or 0 if none will do; NaN if it was not located
    reset_now: Any
    error: Any  # an estimate of the absolute error of `price`
    status: Any  # a `Status` code


@register_dataclass
@dataclass(frozen=True, eq=False)
class Greeks:
    """Plain derivatives of the price, per 1.00 of each input. On a curve, they are for a parallel shift."""

    price: Any
    delta: Any  # in spot
    gamma: Any  # in spot, twice
    vega: Any  # in vol: divide by 100 for a vol point
    theta: Any  # per year of calendar time, which brings the expiry and every other date nearer
    rho: Any  # in rate
    dividend_rho: Any  # in dividend_yield
    vanna: Any  # in spot and vol
    volga: Any  # in vol, twice
    status: Any
    # For a field that is a `Curve`, the derivative in each knot's value, along a last axis. Otherwise None.
    vega_by_knot: Any = None
    rho_by_knot: Any = None
    dividend_rho_by_knot: Any = None


@register_dataclass
@dataclass(frozen=True, eq=False)
class GuaranteeValuation(Valuation):
    """The price is the two benefits less the fees. `european` is the price with no resets, so they add `premium`."""

    maturity_benefit: Any
    death_benefit: Any
    fees: Any


@register_dataclass
@dataclass(frozen=True, eq=False, kw_only=True)
class GuaranteeGreeks(Greeks):
    """Time runs in months, so theta is twelve times the change over the next."""

    mortality_slope: Any  # in mortality_multiple
    lapse_slope: Any  # in the lapse rate, or in every year's at once


@register_dataclass
@dataclass(frozen=True, eq=False)
class Policy:
    """When a reset can pay, in years to expiry. None of these depends on today's expiry or spot."""

    tau_min: Any  # a reset can be optimal only between this and `tau_max`; both are 0 if it never is before expiry
    tau_max: Any  # inf if the window never closes
    tau_rising: Any  # from here on the reward rises with the time left
    perpetual_boundary: Any  # the boundary's limit as the time left grows
    status: Any


class CriticalMultiples(NamedTuple):
    alpha_m: Any  # past this strike multiple, a reset never pays before expiry
    alpha_1: Any  # past this, the reward never rises with the time left


@register_dataclass
@dataclass(frozen=True, eq=False)
class Implied:
    value: Any
    status: Any
