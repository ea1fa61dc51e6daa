"""The Fourier method, as users choose it."""

import functools
from dataclasses import dataclass
from typing import Literal

from jaxreset._methods.fourier.european import European, FourierScheme
from jaxreset._methods.fourier.schemes import AtAnyTime, OnDates
from jaxreset._methods.interface import Differentiation, Method, Request, Scheme
from jaxreset._model.laws.chain import Detail
from jaxreset._model.laws.law import Family
from jaxreset._types.status import PricingError

_LOOSENESS = {"fast": 10.0, "standard": 1.0, "high": 0.1}
# The nodes of ever finer grids. Most rows stop at the first. The last is for a date a day from another, or from today.
_NODES = {"fast": (160, 1024, 4096), "standard": (320, 1024, 8192), "high": (640, 2048, 16384)}
# For Heston's variance, on each of those grids.
_DETAILS = {
    "fast": (Detail(14, 9, 8), Detail(32, 14, 10), Detail(64, 20, 12)),
    "standard": (Detail(24, 12, 10), Detail(64, 18, 12), Detail(128, 26, 14)),
    "high": (Detail(48, 16, 12), Detail(128, 24, 14), Detail(256, 32, 16)),
}
_EFFORTS = (1.0, 2.0, 4.0)  # on each, in steps for a reset at any time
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
        0.0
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
    tolerance, heston = 1e-6 * _LOOSENESS[accuracy], ("heston",)
    found: list[FourierScheme] = []
    for tier, (nodes, detail, effort) in enumerate(zip(_NODES[accuracy], _DETAILS[accuracy], _EFFORTS, strict=True)):

        def slopes(allowed: float, is_last: bool = tier == 2) -> Differentiation:
            allowed *= _LOOSENESS[accuracy] if accuracy == "fast" else 1
            return Differentiation(
                _VOL_STEP, tolerance=allowed if for_slopes else None, keeps_part=is_last, lacks=("cash",)
            )

        half = Detail(detail.states * 2 // (3, 3, 5)[tier], detail.terms * 5 // 6, detail.tail - 2)
        wide = (nodes * 8 // 5, nodes, nodes // 4)[tier]
        found += [
            European((*exact, *heston), 2 * nodes * 2**tier, tolerance / 100, tier, slopes=slopes(1e-4)),
            OnDates(exact, nodes, tolerance, tier, slopes=slopes(1e-4)),
            OnDates(heston, wide, 10 * tolerance, tier, detail=detail, slopes=slopes(1e-3)),
            AtAnyTime(exact, nodes if tier else wide, 10 * tolerance, tier, effort=effort, slopes=slopes(1e-3)),
            AtAnyTime(heston, wide, 100 * tolerance, tier, detail=half, effort=effort, slopes=slopes(1e-2)),
        ]
    return tuple(found)
