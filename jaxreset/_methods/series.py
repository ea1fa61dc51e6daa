"""Goard's series for the price and the boundary, from *Alternative pricing methods for shout call options*.

Her Kummer functions are written here as repeated integrals of erfc, I_n(y) = i^n erfc(-y / 2), which is one
formula on both sides of the strike. In her variables, t = vol * sqrt(expiry / 2) and k = 2 (rate - yield) / vol^2.
A call is a put with t reversed, so both have the same coefficients.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxreset._methods.exact import Exact
from jaxreset._methods.interface import Method, Request, Scheme, require_count
from jaxreset._model import payoff
from jaxreset._numerics import normal
from jaxreset._numerics import power_series as ps
from jaxreset._numerics.elementary import horner
from jaxreset._types.rows import Estimate, Rows

_SPARE = 3  # terms past the last, which estimate the error
_TRUSTED = 1e-4  # of the row's scale


def _mismatch(k: complex, weights: ps.Series, boundary: ps.Series) -> NDArray[np.complex128]:
    """The series of what is left of value matching and smooth pasting: her (9a) and (9b)."""
    one, t, t2 = (ps.monomial(weights, power) for power in range(3))

    def erfc_and_slope(y: ps.Series) -> list[ps.Series]:
        slope = 2 / math.sqrt(math.pi) * ps.exp(-ps.times(y, y) / 4)
        return [slope, ps.chain(math.erfc(-y[0].real / 2), slope / 2, y)]

    integrals = erfc_and_slope(boundary)  # I_-1, I_0, ...
    value, slope = 0 * one, 0 * one
    for n in range(1, len(weights)):
        integrals.append((ps.times(boundary, integrals[-1]) + integrals[-2]) / (2 * n))
        value = value + weights[n] * ps.times(ps.monomial(one, n), integrals[-1])
        slope = slope + weights[n] * ps.times(ps.monomial(one, n), integrals[-2]) / 2

    x, a, bond = ps.times(t, boundary), (k - 1) / 2, ps.exp(-k * t2)
    put = (ps.times(bond, erfc_and_slope((1 - k) * t)[1]) - erfc_and_slope(-(1 + k) * t)[1]) / 2
    shares, factor = ps.times(ps.exp(x), put + one), ps.exp(a * x + (k + 1) ** 2 / 4 * t2)
    pasted = ps.times(ps.times(t, factor), (a + 1) * shares - a * bond)
    return np.array([value - ps.times(factor, shares - bond), slope - pasted])


def _solve(k: complex, terms: int) -> NDArray[np.complex128]:
    """Match the powers of t one at a time. Each fixes one more weight and one more term of the boundary."""
    weights, boundary = np.zeros((2, terms + 1), complex)
    weights[1] = boundary[0] = 1
    for n in range(1, terms + 1):
        # The first power is a nonlinear problem. The others are linear, and a unit step gives the exact Jacobian.
        step = 1e-7 if n == 1 else 1.0
        for _ in range(8 if n == 1 else 2):
            miss = _mismatch(k, weights, boundary)[:, n]
            by_weight = _mismatch(k, weights + step * ps.monomial(weights, n), boundary)[:, n]
            by_boundary = _mismatch(k, weights, boundary + step * ps.monomial(weights, n - 1))[:, n]
            change = np.linalg.solve(np.array([by_weight - miss, by_boundary - miss]).T / step, miss)
            weights[n] -= change[0]
            boundary[n - 1] -= change[1]
    return np.array([weights[1:], boundary[:-1]])


@functools.cache
def coefficients(terms: int) -> NDArray[np.float64]:
    """The weights of t^n I_n and the boundary's s_(n-1), as polynomials in k: (2, n from 1, power of k).

    Goard's D_n is -weight / (sqrt(pi) 2^n).
    """
    circle = np.exp(2j * np.pi * np.arange(terms) / terms)
    return np.tril(np.fft.fft(np.stack([_solve(k, terms) for k in circle], axis=-1)).real / terms)


@dataclass(frozen=True)
class Expansion(Scheme):
    title = "the series"

    terms: int

    def covers(self, rows: Rows) -> Any:
        return rows.plain & (rows.rights == 1)

    def evaluate(self, rows: Rows, solution: None) -> Estimate:
        reward, sign = payoff.reward_of(rows), rows.sign
        k, t = 2 * reward.drift, sign * jnp.sqrt(rows.variance / 2)
        count = self.terms + _SPARE
        powers = jnp.stack([t**n for n in range(1, count + 1)])
        weights, shifts = horner(list(np.moveaxis(coefficients(count), -1, 0)[..., None]), k) * powers
        level = shifts[: self.terms].sum(axis=0)

        def shout_terms(x: Array) -> Array:
            y = x / t
            integrals = [2 * math.sqrt(2) * normal.pdf(y / math.sqrt(2)), 2 * normal.cdf(y / math.sqrt(2))]
            for n in range(1, count + 1):
                integrals.append((y * integrals[-1] + integrals[-2]) / (2 * n))
            exponent = -(k - 1) / 2 * x - (k + 1) ** 2 / 4 * t * t - rows.dividend_yield * rows.expiry
            return sign * rows.strike * jnp.exp(exponent) * weights * jnp.stack(integrals[2:])

        x = payoff.moneyness(rows)
        beyond = sign * (x - level) >= 0
        shout = shout_terms(jnp.where(beyond, level, x))
        share, forward = payoff.share(rows), payoff.forward(rows._replace(shout=jnp.ones_like(x)))
        waiting = shout[: self.terms].sum(axis=0) - (1 - rows.shout) * share * forward
        price = jnp.where(beyond, share * (reward(rows.variance) + payoff.forward(rows)), waiting)

        error = 3 * jnp.abs(shout[self.terms :]).sum(axis=0)
        # The series knows nothing of the window's closing, which is also where it stops converging.
        trusted = (reward.slope(rows.variance).mantissa > 0) & (jnp.abs(shifts[self.terms :]).sum(axis=0) < 0.02)
        converged = trusted & (error <= _TRUSTED * rows.scale)
        return payoff.estimate(rows, price, rows.strike * jnp.exp(level), error, converged)


@dataclass(frozen=True)
class Series(Method):
    """A `method` that expands the price and the boundary in powers of the square root of the time to expiry.

    It covers options in a flat market with one right, a strike multiple of 1 and no extension. It is good for short
    expiries, and where the rate less the yield is small beside the vol. The series is from Goard, *Alternative
    pricing methods for shout call options*.

    The terms that follow the last one give an estimate of the error. A row is `NOT_CONVERGED` if that is above 1e-4
    of the larger of spot and strike, or if its expiry is beyond `Policy.tau_max`, where the series stops converging.

    Args:
        terms: How many terms to sum, from 1 to 16.

    Raises:
        PricingError: If `terms` is not a whole number within its limits.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("shout_call", strike=100, expiry=0.25)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> round(float(jr.price(contract, market, jr.Series(terms=5))), 3)
        5.553
    """

    _scope = "it needs a flat market, one right, a strike multiple of 1, and no extension"
    _remedy = "the series diverges at long expiries and large drifts, so use the default method"

    terms: int = 7

    def __post_init__(self) -> None:
        require_count("terms", self.terms, 1, 16)

    def _schemes(self, request: Request) -> tuple[Scheme, ...]:
        return Exact(), Expansion(self.terms)
