"""What the public calls return. Each field has the batch's shape: NumPy, or JAX under a transformation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from jax import Array
from jax.tree_util import register_dataclass
from numpy.typing import NDArray

# A batch with no axes gives NumPy scalars, which have the methods of an array.
Floats: TypeAlias = NDArray[np.float64] | Array
Booleans: TypeAlias = NDArray[np.bool_] | Array
Statuses: TypeAlias = NDArray[np.int8] | Array  # the codes of `Status`


@register_dataclass
@dataclass(frozen=True, eq=False)
class Valuation:
    """What `value` returns: the price of each contract, its parts, and whether to reset today.

    Each field has the shape that the inputs broadcast to. It is a NumPy array, a NumPy scalar for a single contract,
    or a JAX array under a JAX transformation.

    Attributes:
        price: The contract's value today, in currency.
        european: The price of the same contract with no rights.
        premium: What the rights add: `price` - `european`.
        boundary: The spot at or beyond which to reset now. If no spot will do, it is `inf` for kinds that reset when
            the asset is high, and 0 for the others. It is NaN if the method did not locate it.
        reset_now: Whether it is optimal to reset at today's spot.
        error: An estimate of the absolute error of `price`, in currency.
        status: The `Status` code of each row. A row that is not `OK` has NaN for its numbers.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> result = jr.value(contract, market)
        >>> print(f"{result.price:.2f} = {result.european:.2f} + {result.premium:.2f}")
        13.58 = 8.95 + 4.63
    """

    price: Floats
    european: Floats
    premium: Floats
    boundary: Floats
    reset_now: Booleans
    error: Floats
    status: Statuses


@register_dataclass
@dataclass(frozen=True, eq=False)
class Greeks:
    """What `greeks` returns: the price of each contract, and its derivatives.

    They are plain derivatives, per 1.00 of each input, and are not scaled to a point or a day. Where the input is a
    `Curve`, they are for a parallel shift of it.

    Each field has the shape that the inputs broadcast to. It is a NumPy array, a NumPy scalar for a single contract,
    or a JAX array under a JAX transformation. The fields by knot have one more axis, which is the last.

    Attributes:
        price: The contract's value today, in currency.
        delta: The derivative in the spot.
        gamma: The second derivative in the spot.
        vega: The derivative in the vol. Divide it by 100 for one vol point.
        theta: The derivative in calendar time, per year. Passing time brings the expiry and every other date nearer.
        rho: The derivative in the rate.
        dividend_rho: The derivative in the dividend yield.
        vanna: The mixed second derivative, in the spot and the vol.
        volga: The second derivative in the vol.
        status: The `Status` code of each row. A row that is not `OK` has NaN for its numbers.
        vega_by_knot: If the vol is a `Curve`, the derivative in each knot's value. Otherwise None.
        rho_by_knot: The same for the rate.
        dividend_rho_by_knot: The same for the dividend yield.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> result = jr.greeks(contract, market)
        >>> print(f"{result.vega / 100:.4f} for a vol point")
        0.9532 for a vol point
    """

    price: Floats
    delta: Floats
    gamma: Floats
    vega: Floats
    theta: Floats
    rho: Floats
    dividend_rho: Floats
    vanna: Floats
    volga: Floats
    status: Statuses
    vega_by_knot: Floats | None = None
    rho_by_knot: Floats | None = None
    dividend_rho_by_knot: Floats | None = None


@register_dataclass
@dataclass(frozen=True, eq=False)
class GuaranteeValuation(Valuation):
    """What `value` returns for a `Guarantee`: a `Valuation`, with the benefits and fees that make up the price.

    Amounts are present values, in currency, and each field has the shape that the inputs broadcast to.

    Attributes:
        price: The insurer's net cost: `maturity_benefit` + `death_benefit` - `fees`.
        european: The price of the same policy with no resets.
        premium: What the resets add: `price` - `european`.
        boundary: The value of the fund at or above which to reset now, or `inf` if none will do.
        reset_now: Whether the holder resets at today's value of the fund.
        error: An estimate of the absolute error of `price`.
        status: The `Status` code of each row. A row that is not `OK` has NaN for its numbers.
        maturity_benefit: What the insurer pays to top up the fund at maturity.
        death_benefit: What the insurer pays to top up the fund at death.
        fees: The guarantee fees that the insurer collects.

    Examples:
        >>> import jaxreset as jr
        >>> policy = jr.Guarantee(base=100, expiry=10, guarantee_fee=0.01, resets_per_year=2)
        >>> result = jr.value(policy, jr.Market(spot=100, rate=0.04, vol=0.18))
        >>> print(f"{result.price:.2f} = {result.maturity_benefit:.2f} - {result.fees:.2f}")
        16.91 = 26.43 - 9.52
    """

    maturity_benefit: Floats
    death_benefit: Floats
    fees: Floats


@register_dataclass
@dataclass(frozen=True, eq=False, kw_only=True)
class GuaranteeGreeks(Greeks):
    """What `greeks` returns for a `Guarantee`: `Greeks`, with derivatives in the holder's deaths and lapses too.

    They are plain derivatives of the insurer's net cost, per 1.00 of each input. Where the input is a `Curve`, they
    are for a parallel shift of it. Each field has the shape that the inputs broadcast to, and those by knot have one
    more axis, which is the last.

    Attributes:
        price: The insurer's net cost, in currency.
        delta: The derivative in the fund's value.
        gamma: The second derivative in the fund's value.
        vega: The derivative in the vol. Divide it by 100 for one vol point.
        theta: Twelve times the change over the next month, since a policy's time runs in months.
        rho: The derivative in the rate.
        dividend_rho: The derivative in the dividend yield.
        vanna: The mixed second derivative, in the fund's value and the vol.
        volga: The second derivative in the vol.
        status: The `Status` code of each row. A row that is not `OK` has NaN for its numbers.
        vega_by_knot: If the vol is a `Curve`, the derivative in each knot's value. Otherwise None.
        rho_by_knot: The same for the rate.
        dividend_rho_by_knot: The same for the dividend yield.
        mortality_slope: The derivative in the holder's `mortality_multiple`.
        lapse_slope: The derivative in the holder's lapse rate. With `Lapses`, every year's rate moves at once.

    Examples:
        >>> import jaxreset as jr
        >>> policy = jr.Guarantee(base=100, expiry=10, holder=jr.Holder(age=60, lapse=0.05))
        >>> result = jr.greeks(policy, jr.Market(spot=100, rate=0.04, vol=0.18))
        >>> print(f"{result.lapse_slope / 100:.4f} for a point more of lapses")
        -0.4083 for a point more of lapses
    """

    mortality_slope: Floats
    lapse_slope: Floats


@register_dataclass
@dataclass(frozen=True, eq=False)
class Policy:
    """What `policy` returns: the window of times to expiry in which a reset can be optimal.

    This is the holder's optimal policy, and has nothing to do with an insurance policy, which is a `Guarantee`. Times
    are years to expiry. No field depends on today's expiry or spot.

    Each field has the shape that the inputs broadcast to. It is a NumPy array, a NumPy scalar for a single contract,
    or a JAX array under a JAX transformation.

    Attributes:
        tau_min: A reset can be optimal only with a time left between this and `tau_max`. Both are 0 if it never is
            before expiry.
        tau_max: The other end of the window, or `inf` if the window never closes.
        tau_rising: The time left from which the reward of a reset starts to rise with the time left.
        perpetual_boundary: The limit of the reset boundary as the time left grows, in currency. If no spot will do in
            that limit, it is `inf` for kinds that reset when the asset is high, and 0 for the others.
        status: The `Status` code of each row. A row that is not `OK` has NaN for its numbers.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> window = jr.policy(contract, market)
        >>> print(f"from {window.tau_min:.3f} to {window.tau_max:.3f} years before expiry")
        from 0.000 to 8.905 years before expiry
    """

    tau_min: Floats
    tau_max: Floats
    tau_rising: Floats
    perpetual_boundary: Floats
    status: Statuses


class CriticalMultiples(NamedTuple):
    """What `critical_multiples` returns: the two strike multiples at which the holder's policy changes its form.

    "Past" means above for a put, and below for a call. The names are those of Dai and Kwok, *Options with combined
    reset rights on strike and maturity*. It is a named tuple, and each field has the shape of the batch.

    Attributes:
        alpha_m: Past this strike multiple, a reset never pays before expiry.
        alpha_1: Past this strike multiple, the reward of a reset never rises with the time left.

    Examples:
        >>> import jaxreset as jr
        >>> alpha_m, alpha_1 = jr.critical_multiples(jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03))
        >>> print(f"{alpha_m:.3f} {alpha_1:.3f}")
        1.195 1.236
    """

    alpha_m: Floats
    alpha_1: Floats


@register_dataclass
@dataclass(frozen=True, eq=False)
class Implied:
    """What `implied` and `implied_vol` return: the value of one field that gives each quote.

    Each field has the shape that the inputs broadcast to. It is a NumPy array, a NumPy scalar for a single contract,
    or a JAX array under a JAX transformation.

    Attributes:
        value: The value that was found, in the field's own unit. It is NaN in a row that is not `OK`.
        status: The `Status` code of each row. It is `NO_SOLUTION` if no single value gives the quote.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> found = jr.implied_vol([13.5807, -1], contract, market)
        >>> found.value.round(4)
        array([0.2, nan])
        >>> [jr.Status(code).name for code in found.status]
        ['OK', 'NO_SOLUTION']
    """

    value: Floats
    status: Statuses
