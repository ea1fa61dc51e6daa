"""The state of the market: flat numbers, or curves, dividends and models."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxreset._types import labels
from jaxreset._types.fields import Numbers, Years, assign, is_traced, numbers, pytree, require_years, years
from jaxreset._types.models import Heston, Jumps, Regimes
from jaxreset._types.status import PricingError


def _dated(owner: str, times: Any, **series: Numbers) -> dict[str, Any]:
    """Check that the times rise and that each series has a value for each, along its last axis."""
    times = years(f"{owner} times", times)
    fields = {"times": times} | {name: numbers(f"{owner} {name}", value) for name, value in series.items()}
    labels.require_aligned({f"{owner} {name}": value for name, value in fields.items()})
    if np.ndim(times) == 0 or np.shape(times)[-1] == 0:
        raise PricingError(f"{owner} times are {times}: give a list of at least one time, in years")
    for name, value in fields.items():
        if np.ndim(value) == 0:
            fields[name] = (jnp if isinstance(value, jax.Array) else np).full(np.shape(times)[-1], value)
        elif np.shape(value)[-1] != np.shape(times)[-1]:
            raise PricingError(f"{owner} has {np.shape(times)[-1]} times but {np.shape(value)[-1]} {name}")
    if not isinstance(times, jax.core.Tracer):
        times = np.asarray(times)
        require_years(f"{owner} times", times)
        if not ((np.diff(times) > 0).all() and (times >= 0).all() and np.isfinite(times).all()):
            raise PricingError(f"{owner} times are {times.tolist()}: sort them, each once, from 0 years up")
    return fields


@pytree()
@dataclass(frozen=True, eq=False)
class Curve:
    """A term structure, to give as the `rate`, `dividend_yield` or `vol` of a `Market`.

    For a rate or a yield, forward rates are flat between the knots. For a vol, total variance is linear between them.
    The first value holds before the first knot, and the last forward rate or forward vol holds after the last.

    Knots run along the last axis of each argument. Any axes before it broadcast with the batch, so that each row can
    have a curve of its own.

    Args:
        times: The knots, in years from today: rising, and from 0 up.
        values: A decimal a year for each knot, or one for all. For a rate or a yield they are continuously compounded
            zero rates. For a vol they are Black vols.

    Raises:
        PricingError: If there are no times, if they do not rise, if one is negative or looks like a date (1,000 or
            more), or if there are not as many values as times.

    Examples:
        >>> import jaxreset as jr
        >>> rates = jr.Curve([1, 2, 5], [0.03, 0.035, 0.04])
        >>> market = jr.Market(spot=100, rate=rates, vol=jr.Curve([0.5, 2], [0.28, 0.24]))
        >>> market.vol.values
        array([0.28, 0.24])
    """

    times: Years
    values: Numbers

    def __post_init__(self) -> None:
        assign(self, **_dated("Curve", self.times, values=self.values))

    @classmethod
    def from_discount_factors(cls, times: Years, factors: Numbers) -> Curve:
        """Build a curve of zero rates from discount factors.

        Args:
            times: The knots, in years from today: rising, and from 0 up.
            factors: What 1 paid at each time is worth today. A factor at time 0 must be 1.

        Returns:
            The curve of continuously compounded zero rates. A knot at time 0 takes the rate of the next one.

        Raises:
            PricingError: If a factor is not between 0 and 3, if one at time 0 is not 1, if no time is after today, or
                if `Curve` would refuse the times.

        Examples:
            >>> import jaxreset as jr
            >>> jr.Curve.from_discount_factors([0, 1, 3], [1, 0.9704, 0.9139]).values.round(4)
            array([0.03, 0.03, 0.03])
        """
        knots, bonds = _dated("Curve", times, factors=factors).values()
        xp: Any = jnp if is_traced((knots, bonds)) else np
        if xp is np:
            knots, bonds = np.asarray(knots), np.asarray(bonds, np.float64)
            if not np.all((bonds > 0) & (bonds < 3) & ((knots > 0) | (abs(bonds - 1) < 1e-9))):
                raise PricingError(f"discount factors are {bonds.tolist()}: give parts of 1, with 1 itself at time 0")
            if not np.all(knots[..., -1] > 0):
                raise PricingError("a discount factor for today alone gives no rate: add a later one")
        rates = -xp.log(bonds) / xp.where(knots > 0, knots, 1)
        return cls(knots, xp.where(knots > 0, rates, xp.roll(rates, -1, axis=-1)))


@pytree("strike_at")
@dataclass(frozen=True, eq=False)
class Dividends:
    """Dividends at known times, which a `Market` pays on top of any `dividend_yield`.

    Dates run along the last axis of each argument, and any axes before it broadcast with the batch. One amount may
    stand for all the dates.

    Args:
        times: When the asset goes ex-dividend, in years from today, rising. A reset at that very time sees the spot
            after the drop. Today's spot is also taken to be after the drop, so a dividend at time 0 is left out.
        cash: Amounts in currency. They follow the escrowed model, in which the spot less the present value of the
            dividends due by expiry is lognormal. They need a contract with at most one right and no extension.
        proportional: The fraction of the spot that each dividend pays out: 0.02 is 2%.
        strike_at: The spot from which a reset takes its strike when there are cash dividends. It is the "quoted" spot,
            or, as in QuantLib, the "escrowed" one, which is less their present value. A shout locks in its gain on
            the quoted spot either way.

    Raises:
        PricingError: If there are no times, if they do not rise, if one is negative or looks like a date (1,000 or
            more), if there are not as many amounts as times, or if `strike_at` is neither of its two names.

    Examples:
        >>> import jaxreset as jr
        >>> market = jr.Market(spot=100, rate=0.04, vol=0.2, dividends=jr.Dividends([0.4, 1.4], cash=2))
        >>> market.dividends.cash
        array([2., 2.])
    """

    times: Years
    _: KW_ONLY
    cash: Numbers = 0.0
    proportional: Numbers = 0.0
    strike_at: Literal["quoted", "escrowed"] = "quoted"

    def __post_init__(self) -> None:
        if self.strike_at not in ("quoted", "escrowed"):
            raise PricingError(f"strike_at is {self.strike_at!r}: use 'quoted' or 'escrowed'")
        assign(self, **_dated("Dividends", self.times, cash=self.cash, proportional=self.proportional))


@pytree()
@dataclass(frozen=True, eq=False, kw_only=True)
class Market:
    """An asset and the law that it follows, or a batch of them.

    Each number may be a scalar, a list, a NumPy or JAX array, or a pandas or polars column. The fields broadcast with
    each other and with the contract's. Rates, yields and vols are decimals a year, so 20% is 0.2, and each may be a
    `Curve`. A market with no `Curve` and no `Dividends` is called flat.

    The asset is lognormal, as in Black and Scholes, unless it is given a model of the smile: `Regimes` or `Heston` as
    its `vol`, `jumps`, or both.

    Args:
        spot: The asset's price today, in currency, above 0. For a `Guarantee` it is the fund's value, and may be 0.
        rate: The risk-free rate, continuously compounded, from -1 to 1.
        vol: The volatility of the asset's diffusion, from 0 to 5. It may also be `Regimes` or `Heston`.
        dividend_yield: The asset's yield, continuously compounded, from -1 to 1.
        dividends: Dividends at known times, on top of the yield. They do not apply to a `Guarantee`.
        jumps: Jumps in the asset, on top of any vol: `Merton` or `Kou`.

    Raises:
        PricingError: If a field holds anything but what is described here, or if the total variance of a vol curve
            falls from one knot to the next, which is an arbitrage.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> markets = jr.Market(spot=[[90], [100]], rate=0.06, vol=[0.1, 0.2, 0.3], dividend_yield=0.03)
        >>> jr.price(contract, markets).shape
        (2, 3)
    """

    spot: Numbers
    rate: Numbers | Curve
    vol: Numbers | Curve | Regimes | Heston
    dividend_yield: Numbers | Curve = 0.0
    dividends: Dividends | None = None
    jumps: Jumps | None = None

    def __post_init__(self) -> None:
        if isinstance(self.vol, Jumps):
            raise PricingError(f"vol is a {type(self.vol).__name__}: give that as jumps, and the diffusion's vol here")
        records: dict[str, Any] = {"spot": (), "rate": Curve, "vol": (Curve, Regimes, Heston), "dividend_yield": Curve}
        for name, allowed in records.items():
            if not isinstance(getattr(self, name), allowed):
                assign(self, **{name: numbers(name, getattr(self, name))})
        if not isinstance(self.jumps, Jumps | None):
            raise PricingError(f"jumps is a {type(self.jumps).__name__}: give a jaxreset.Merton or a jaxreset.Kou")
        if not isinstance(self.dividends, Dividends | None):
            raise PricingError(f"dividends is a {type(self.dividends).__name__}: give a jaxreset.Dividends")
        if isinstance(self.vol, Curve) and not is_traced(self.vol):
            variance = np.asarray(self.vol.values, np.float64) ** 2 * np.asarray(self.vol.times)
            falling = np.argwhere(np.diff(variance) < -1e-12 * variance[..., 1:])
            if len(falling):
                raise PricingError(
                    f"vol has a total variance that falls from knot {falling[0, -1]} to the next, which is an"
                    " arbitrage: vol^2 * time must not fall, so raise the later vol"
                )
