"""The Fourier method, as users choose it."""

import functools
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from jaxreset._methods.fourier.european import European, FourierScheme
from jaxreset._methods.fourier.schemes import AtAnyTime, OnDates
from jaxreset._methods.interface import Differentiation, Method, Request, Scheme
from jaxreset._model.laws.chain import Detail
from jaxreset._model.laws.law import Family
from jaxreset._types.status import PricingError

_LOOSENESS = {"fast": 10.0, "standard": 1.0, "high": 0.1}


class _Tier(NamedTuple):
    """The grids of one of three attempts. Most rows stop at the first."""

    european: int  # nodes, as are the next two
    dated: int
    free: int
    effort: float  # in steps, for a reset at any time
    heston: int  # nodes, with reset dates. At any time it takes three quarters of them.
    detail: Detail  # of Heston's variance, likewise


# The last is for a date a day from another or from today, and for a vol that is low beside the jumps.
_TIERS = {
    "fast": (
        _Tier(320, 160, 256, 1, 256, Detail(18, 12, 9)),
        _Tier(2048, 1024, 768, 1.6, 1024, Detail(36, 16, 11)),
        _Tier(16384, 4096, 4096, 3, 2048, Detail(64, 20, 12)),
    ),
    "standard": (
        _Tier(640, 320, 512, 1, 512, Detail(28, 16, 11)),
        _Tier(4096, 1024, 1024, 1.6, 1024, Detail(48, 20, 12)),
        _Tier(65536, 8192, 6144, 3.5, 2048, Detail(96, 26, 14)),
    ),
    "high": (
        _Tier(1280, 640, 1024, 1, 1024, Detail(56, 21, 12)),
        _Tier(8192, 2048, 2048, 2, 2048, Detail(112, 26, 14)),
        _Tier(131072, 16384, 12288, 4, 4096, Detail(192, 32, 16)),
    ),
}
_HESTON: tuple[Family, ...] = ("heston",)
_VOL_STEP = 0.01


@dataclass(frozen=True)
class Fourier(Method):
    """The `method` for options under jumps, regimes or Heston's model. It goes back from expiry by Fourier transforms.

    It is what `method=None` means for those, and it prices a lognormal market too. It takes curves, proportional
    dividends, reset dates, lock-outs and fees, and gives the boundary and Greeks. Each row is solved on two grids or
    more, whose differences give `Valuation.error`, and on finer ones until that is within the tolerance.

    Args:
        accuracy: "fast", "standard" or "high". At "standard", the tolerance is 1e-6 of the largest of spot, strike and
            price with reset dates, and 1e-5 for a reset at any time. Under Heston's model it is ten times those.
            "fast" allows ten times as much, and "high" a tenth.

    Raises:
        PricingError: If `accuracy` is none of those.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=3, reset_times=[1, 2])
        >>> market = jr.Market(spot=100, rate=0.04, vol=0.14, jumps=jr.Merton(intensity=0.5, mean=-0.2, deviation=0.15))
        >>> round(float(jr.price(contract, market, jr.Fourier("high"))), 4)
        12.7182
    """

    _scope = "unlimited rights need reset dates, and cash dividends must be given as proportional ones"
    _remedy = "its vol may be too low beside its jumps or its carry, so try a lower accuracy, or MonteCarlo"

    accuracy: Literal["fast", "standard", "high"] = "standard"

    def __post_init__(self) -> None:
        if self.accuracy not in _LOOSENESS:
            raise PricingError(f"accuracy is {self.accuracy!r}: use {' or '.join(map(repr, _LOOSENESS))}")

    def _schemes(self, request: Request) -> tuple[Scheme, ...]:
        return schemes(self.accuracy, bool(request.moved), ("lognormal", "leaps"))


@functools.cache
def schemes(accuracy: str, for_slopes: bool, exact: tuple[Family, ...]) -> tuple[FourierScheme, ...]:
    """For Heston's model, and for these families of those whose states are `exact`."""
    tolerance = 1e-6 * _LOOSENESS[accuracy]
    found: list[FourierScheme] = []
    for number, tier in enumerate(_TIERS[accuracy]):

        def slopes(allowed: float, is_last: bool = number == 2) -> Differentiation:
            allowed *= max(_LOOSENESS[accuracy], 1)
            return Differentiation(
                _VOL_STEP, None, allowed if for_slopes else None, keeps_part=is_last, lacks=("cash",)
            )

        states, terms, tail = tier.detail
        coarser: dict[str, Any] = {"detail": Detail(states * 6 // 7, terms * 7 // 8, tail - 1), "effort": tier.effort}
        found += [
            European((*exact, *_HESTON), tier.european, tolerance / 100, number, slopes=slopes(1e-4)),
            OnDates(exact, tier.dated, tolerance, number, slopes=slopes(1e-4)),
            OnDates(_HESTON, tier.heston, 10 * tolerance, number, detail=tier.detail, slopes=slopes(1e-3)),
            AtAnyTime(exact, tier.free, 10 * tolerance, number, effort=tier.effort, slopes=slopes(1e-3)),
            AtAnyTime(_HESTON, tier.heston * 3 // 4, 100 * tolerance, number, **coarser, slopes=slopes(1e-2)),
        ]
    return tuple(found)
