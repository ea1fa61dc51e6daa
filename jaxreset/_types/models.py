"""Models of the smile, as users give them: what they all share, and those that take the place of a vol."""

from __future__ import annotations

import abc
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxreset._types.fields import Limit, Numbers, assign, is_traced, numbers, pytree
from jaxreset._types.status import PricingError

MOST_REGIMES = 8
_VARIANCE = Limit(0, 25, "give a variance from 0 to 25: a vol of 20% is 0.04", typical=0.04, rare=4)


class Model:
    """A frozen dataclass of parameters. In `Rows` each has the batch last, and any axes of its own flattened."""

    _limits: ClassVar[dict[str, Limit]]  # of each parameter
    _axes: ClassVar[dict[str, int]] = {}  # how many last axes are a parameter's own, if it has any

    def __post_init__(self) -> None:
        assign(self, **{name: numbers(name, value) for name, value in vars(self).items()})


class Jumps(Model, abc.ABC):
    """Jumps in ln(spot) that are independent of each other and of all else: a Lévy process."""

    @abc.abstractmethod
    def _exponent(self, z: Array) -> Array:
        """ln of the mean of exp(z * a year's jumps), for complex z, or inf where there is no such mean."""

    @abc.abstractmethod
    def _sample(self, key: Array, years: Array, paths: int) -> Array:
        """The sum of the jumps in so many years, on each path."""


@pytree()
@dataclass(frozen=True, eq=False, kw_only=True)
class Regimes(Model):
    """A vol that switches at random among a few regimes, to give as the `vol` of a `Market`.

    The holder sees which regime the market is in. So a price is the mean of the regimes' prices, weighted by `start`,
    and a boundary is that of the likeliest regime. Vega moves every regime's vol at once.

    Regimes run along the last axis of `vols` and `start`, and the last two of `switching`. Any axes before those
    broadcast with the batch. A value outside its limits fails only its own row, when that is priced.

    Args:
        vols: The vol in each regime, from 0 to 5. There may be up to eight regimes.
        switching: `switching[i][j]` is the risk-neutral rate a year of moving from regime i to regime j, from 0 to
            1,000. The diagonal is ignored.
        start: The chance of being in each regime today. They must sum to 1.

    Raises:
        PricingError: If a field holds anything but numbers, or if they do not agree on the number of regimes.

    Examples:
        >>> import jaxreset as jr
        >>> vol = jr.Regimes(vols=[0.12, 0.27], switching=[[0, 0.5], [2.5, 0]], start=[1, 0])
        >>> contract = jr.Contract("reset_put", strike=100, expiry=3)
        >>> round(float(jr.price(contract, jr.Market(spot=100, rate=0.04, vol=vol))), 2)
        7.97
    """

    vols: Numbers
    switching: Numbers
    start: Numbers

    _limits: ClassVar = {
        "vols": Limit(0, 5, "give decimals from 0 to 5: 20% is 0.2", typical=0.2, rare=2),
        "switching": Limit(0, 1000, "give rates a year, from 0 to 1,000"),
        "start": Limit(0, 1, "give chances from 0 to 1, which sum to 1"),
    }
    _axes: ClassVar = {"vols": 1, "switching": 2, "start": 1}

    def __post_init__(self) -> None:
        super().__post_init__()
        count = np.shape(self.vols)[-1] if np.ndim(self.vols) else 0
        if not 1 <= count <= MOST_REGIMES:
            raise PricingError(f"Regimes has {count or 'no list of'} vols: give a list of 1 to {MOST_REGIMES}")
        for name, axes in self._axes.items():
            if (shape := np.shape(getattr(self, name)))[-axes:] != (count,) * axes:
                raise PricingError(f"Regimes has {count} vols, so {name} needs shape {(count,) * axes}, not {shape}")

    def _with_vols(self, moved: Callable[[Any], Any]) -> Regimes:
        return replace(self, vols=moved(self.vols))

    @classmethod
    def from_monthly(cls, vols: Numbers, leaving: Numbers, start: Numbers | None = None) -> Regimes:
        """Build two regimes from monthly figures, as actuaries quote them.

        The rates of switching are those that give these chances of being in the other regime a month later.

        Args:
            vols: The standard deviation of a month's log return, in each of the two regimes.
            leaving: The chance of leaving each regime in a month. The two must sum to less than 1.
            start: The chance of being in each regime today. By default these are the chances in the long run.

        Returns:
            The regimes, with vols and rates by the year.

        Raises:
            PricingError: If `vols` or `leaving` is not a pair, or if the chances of leaving are not as described.

        Examples:
            >>> import jaxreset as jr
            >>> academy = jr.Regimes.from_monthly(vols=[0.0346, 0.0622], leaving=[0.0443, 0.1926])
            >>> academy.vols.round(3), academy.start.round(3)
            (array([0.12 , 0.215]), array([0.813, 0.187]))
        """
        monthly, chances = numbers("vols", vols), numbers("leaving", leaving)
        if {np.shape(monthly)[-1:], np.shape(chances)[-1:]} != {(2,)}:
            raise PricingError("from_monthly is for two regimes: give a pair of vols, and a pair of chances of leaving")
        xp: Any = jnp if is_traced(chances) else np
        both = chances.sum(axis=-1, keepdims=True)
        if xp is np and (np.any(chances < 0) or np.any((both <= 0) | (both >= 1))):
            raise PricingError(f"leaving is {chances.tolist()}: give chances whose sum is above 0 and below 1")
        rates = -12 * xp.log1p(-both) * chances / both
        start = chances[..., ::-1] / both if start is None else start
        return cls(vols=monthly * 12**0.5, switching=rates[..., None] * (1 - np.eye(2)), start=start)


@pytree()
@dataclass(frozen=True, eq=False, kw_only=True)
class Heston(Model):
    """A variance that moves at random, to give as the `vol` of a `Market`.

    The variance v follows dv = kappa (theta - v) dt + sigma sqrt(v) dZ, under the risk-neutral measure. It may touch
    zero, as it does when 2 kappa theta < sigma^2. The holder sees it, and a boundary is for today's variance. Vega
    moves sqrt(v0) and sqrt(theta) together. With `Merton` jumps, this is Bates' model.

    Each parameter broadcasts with the batch. A value outside its limits fails only its own row, when that is priced.
    The model is from Heston, *A closed-form solution for options with stochastic volatility*.

    Args:
        v0: Today's variance, from 0 to 25: a vol of 20% is 0.04.
        kappa: The speed a year at which the variance returns to `theta`, from 0 to 100.
        theta: The variance in the long run, from 0 to 25.
        sigma: The vol of the variance, from 0 to 10.
        rho: The correlation of dZ with the spot's own noise, from -1 to 1.

    Raises:
        PricingError: If a field holds anything but numbers.

    Examples:
        >>> import jaxreset as jr
        >>> vol = jr.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7)
        >>> market = jr.Market(spot=100, rate=0.04, vol=vol, dividend_yield=0.01)
        >>> round(float(jr.price(jr.Contract("reset_put", strike=100, expiry=3), market)), 1)
        12.1
    """

    v0: Numbers
    kappa: Numbers
    theta: Numbers
    sigma: Numbers
    rho: Numbers

    _limits: ClassVar = {
        "v0": _VARIANCE,
        "kappa": Limit(0, 100, "give a speed a year, from 0 to 100"),
        "theta": _VARIANCE,
        "sigma": Limit(0, 10, "give a decimal from 0 to 10: 60% is 0.6", typical=0.5),
        "rho": Limit(-1, 1, "give a correlation from -1 to 1: -70% is -0.7", typical=0.5),
    }

    def _with_vols(self, moved: Callable[[Any], Any]) -> Heston:
        """A root that is moved below zero keeps its sign when it is squared, so that its row fails."""
        v0, theta = (moved(np.sqrt(variance)) for variance in (self.v0, self.theta))
        return replace(self, v0=v0 * abs(v0), theta=theta * abs(theta))
