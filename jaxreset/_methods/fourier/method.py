"""The Fourier method, as users choose it."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from jaxreset._methods.fourier.european import European, FourierScheme
from jaxreset._methods.fourier.schemes import AtAnyTime, OnDates
from jaxreset._methods.interface import Differentiation, Method, Request, Scheme
from jaxreset._model.laws.chain import Detail
from jaxreset._model.laws.law import Family
from jaxreset._types.status import PricingError

_LOOSENESS = {"fast": 10.0, "standard": 1.0, "high": 0.1}


class _Tiers(NamedTuple):
    """The ever finer grids that a row is tried on. Most rows stop at the first.

    The last is for a date a day from another or from today, and for a vol that is low beside the jumps.
    """

    european: tuple[int, ...]  # nodes, as is the next
    dated: tuple[int, ...]
    free: tuple[tuple[int, float], ...]  # the nodes and the effort in steps, for a reset at any time
    # The nodes, the effort and the variance's detail. For a reset at any time, `coarser` cuts the first and the last.
    heston: tuple[tuple[int, float, Detail], ...]


_TIERS = {
    "fast": _Tiers(
        european=(320, 2048, 16384),
        dated=(160, 1024, 4096),
        free=((256, 1), (768, 1.6), (4096, 3)),
        heston=((256, 1, Detail(18, 12, 9)), (1024, 1.6, Detail(36, 16, 11)), (2048, 3, Detail(64, 20, 12))),
    ),
    "standard": _Tiers(
        european=(640, 4096, 65536),
        dated=(320, 1024, 8192),
        free=((512, 1), (896, 1.3), (1792, 2.2), (6144, 3.5)),
        heston=((512, 1, Detail(28, 16, 11)), (1024, 1.6, Detail(48, 20, 12)), (2048, 3.5, Detail(96, 26, 14))),
    ),
    "high": _Tiers(
        european=(1280, 8192, 131072),
        dated=(640, 2048, 16384),
        free=((1024, 1), (2560, 1.5), (12288, 4)),
        heston=((1024, 1, Detail(56, 21, 12)), (2048, 2, Detail(112, 26, 14)), (4096, 4, Detail(192, 32, 16))),
    ),
}
_HESTON: tuple[Family, ...] = ("heston",)
_VOL_STEP, _FREE_VOL_STEP = 0.01, 0.03  # for volga. The vegas of a reset at any time are less smooth in the vol.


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
        return schemes(self.accuracy, bool(request.moved), ("lognormal", "jumps", "regimes"))


@functools.cache
def schemes(accuracy: str, for_slopes: bool, exact: tuple[Family, ...]) -> tuple[FourierScheme, ...]:
    """For Heston's model, and for these families of those whose states are `exact`."""
    tolerance, tiers = 1e-6 * _LOOSENESS[accuracy], _TIERS[accuracy]

    def in_turn(allowed: float, listed: list[FourierScheme]) -> Iterator[FourierScheme]:
        """With so much error `allowed` in their slopes."""
        most = allowed * max(_LOOSENESS[accuracy], 1) if for_slopes else None
        for tier, scheme in enumerate(listed):
            step = _FREE_VOL_STEP if isinstance(scheme, AtAnyTime) else _VOL_STEP
            slopes = Differentiation(step, None, most, keeps_part=scheme is listed[-1], lacks=("cash",))
            yield replace(scheme, tier=tier, slopes=slopes)

    def coarser(nodes: int, effort: float, detail: Detail) -> AtAnyTime:
        detail = Detail(detail.states * 6 // 7, detail.terms * 7 // 8, detail.tail - 1)
        return AtAnyTime(_HESTON, nodes * 3 // 4, 100 * tolerance, detail=detail, effort=effort)

    return (
        *in_turn(1e-4, [European((*exact, *_HESTON), nodes, tolerance / 100) for nodes in tiers.european]),
        *in_turn(1e-4, [OnDates(exact, nodes, tolerance) for nodes in tiers.dated]),
        *in_turn(1e-3, [AtAnyTime(exact, nodes, 10 * tolerance, effort=effort) for nodes, effort in tiers.free]),
        *in_turn(1e-3, [OnDates(_HESTON, nodes, 10 * tolerance, detail=detail) for nodes, _, detail in tiers.heston]),
        *in_turn(1e-2, [coarser(*tier) for tier in tiers.heston]),
    )
