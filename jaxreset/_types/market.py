"""The state of the market: flat numbers, or curves and dividends."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxreset._types import labels
from jaxreset._types.fields import Numbers, assign, is_traced, numbers, pytree, require_years, years
from jaxreset._types.status import PricingError


def _dated(owner: str, times: Numbers, **series: Numbers) -> dict[str, Any]:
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
    """A term structure, for `Market.rate`, `dividend_yield` or `vol`.

    For a rate or a yield, `values` are continuously compounded zero rates, and forwards are flat between the knots.
    For a vol they are Black vols, and total variance is linear between the knots. The first value holds before the
    first knot, and the last forward rate or forward vol after the last.

    Knots run along the last axis. Any axes before it broadcast with the batch.
    """

    times: Numbers
    values: Numbers

    def __post_init__(self) -> None:
        assign(self, **_dated("Curve", self.times, values=self.values))

    @classmethod
    def from_discount_factors(cls, times: Numbers, factors: Numbers) -> "Curve":
        """The curve of zero rates at which 1 paid at each of `times` is worth `factors` today.

        >>> import jaxreset as jr
        >>> jr.Curve.from_discount_factors([0, 1, 3], [1, 0.9704, 0.9139]).values.round(4)
        array([0.03, 0.03, 0.03])
        """
        times, factors = _dated("Curve", times, factors=factors).values()
        xp: Any = jnp if is_traced((times, factors)) else np
        if xp is np:
            times, factors = np.asarray(times), np.asarray(factors, np.float64)
            if not np.all((factors > 0) & (factors < 3) & ((times > 0) | (abs(factors - 1) < 1e-9))):
                raise PricingError(f"discount factors are {factors.tolist()}: give parts of 1, with 1 itself at time 0")
            if not np.all(times[..., -1] > 0):
                raise PricingError("a discount factor for today alone gives no rate: add a later one")
        rates = -xp.log(factors) / xp.where(times > 0, times, 1)
        return cls(times, xp.where(times > 0, rates, xp.roll(rates, -1, axis=-1)))


@pytree("strike_at")
@dataclass(frozen=True, eq=False)
class Dividends:
    """Dividends at known times, in years from today, on top of any `dividend_yield`.

    Args:
        times: when the asset goes ex-dividend. A reset at that very time sees the spot after the drop, and so does
            today's spot: a dividend at time 0 is left out.
        cash: amounts, in the escrowed model: the spot less the present value of those due by expiry is lognormal.
            For contracts with one right and no extension.
        proportional: the part of the spot that each pays out.
        strike_at: what a reset strikes at: the "quoted" spot, or, as in QuantLib, the "escrowed" one. A shout
            locks in its gain on the quoted spot either way.
    """

    times: Numbers
    _: KW_ONLY
    cash: Numbers = 0.0
    proportional: Numbers = 0.0
    strike_at: str = "quoted"

    def __post_init__(self) -> None:
        if self.strike_at not in ("quoted", "escrowed"):
            raise PricingError(f"strike_at is {self.strike_at!r}: use 'quoted' or 'escrowed'")
        assign(self, **_dated("Dividends", self.times, cash=self.cash, proportional=self.proportional))


@pytree()
@dataclass(frozen=True, eq=False, kw_only=True)
class Market:
    """The asset and its Black-Scholes parameters. Fields are scalars or arrays, and broadcast with the contract's.

    Rates, yields and vols are decimals a year, continuously compounded: 20% is 0.2. Each may be a `Curve`.
    """

    spot: Numbers
    rate: Numbers | Curve
    vol: Numbers | Curve
    dividend_yield: Numbers | Curve = 0.0
    dividends: Dividends | None = None

    def __post_init__(self) -> None:
        for name in ("spot", "rate", "vol", "dividend_yield"):
            if name == "spot" or not isinstance(getattr(self, name), Curve):
                assign(self, **{name: numbers(name, getattr(self, name))})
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
