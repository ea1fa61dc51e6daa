"""The method for guarantees, as users choose it."""

import functools
from dataclasses import dataclass
from typing import Literal

from jaxreset._methods.guarantee.grid import Shape
from jaxreset._methods.guarantee.pools import partition
from jaxreset._methods.guarantee.schemes import Induction, Unreset
from jaxreset._methods.interface import Differentiation, Method, Request, Scheme
from jaxreset._model.laws.chain import Detail
from jaxreset._model.laws.law import Family
from jaxreset._types.guarantee import Guarantee
from jaxreset._types.status import PricingError

_TOLERANCES = {
    "fast": {"lognormal": 1e-4, "jumps": 1e-4, "regimes": 1e-4, "heston": 5e-4},
    "standard": {"lognormal": 1e-5, "jumps": 1e-5, "regimes": 1e-5, "heston": 5e-5},
    "high": {"lognormal": 1e-7, "jumps": 1e-6, "regimes": 1e-6, "heston": 5e-6},
}
# The nodes on each side of ever finer grids. The later ones are for a vol that is low beside the drift or the jumps, or
# that varies much from month to month.
_HALVES: dict[str, dict[Family, tuple[int, ...]]] = {
    "fast": {
        "lognormal": (80, 192, 1024),
        "jumps": (160, 384, 2048),
        "regimes": (128, 384, 2048),
        "heston": (256, 768),
    },
    "standard": {
        "lognormal": (128, 224, 1280),
        "jumps": (192, 320, 640, 4096),
        "regimes": (160, 256, 640, 4096),
        "heston": (480, 1024, 2048),
    },
    "high": {
        "lognormal": (512, 2560),
        "jumps": (512, 1024, 8192),
        "regimes": (512, 1024, 8192),
        "heston": (1024, 3072),
    },
}
_REACHES = {80: 9, 128: 13, 192: 18, 224: 20}  # of a direct sum, on the lognormal grids that are coarse enough for one
_DETAILS = {
    "fast": (Detail(16, 10, 8), Detail(32, 14, 10)),
    "standard": (Detail(24, 14, 10), Detail(32, 16, 11), Detail(48, 19, 12)),
    "high": (Detail(40, 18, 12), Detail(64, 22, 14)),
}


@functools.cache
def _shapes(accuracy: str) -> list[tuple[Family, Shape]]:
    """The first grid is only as wide as the tolerance needs. A fund that lies beyond it goes on to a wider one."""
    found = []
    for family, halves in _HALVES[accuracy].items():
        for tier, half in enumerate(halves):
            tolerance = _TOLERANCES[accuracy][family]
            shape = Shape(half, tolerance * (0.3 if tier else 8), tolerance)
            if family == "heston":
                shape = shape._replace(detail=_DETAILS[accuracy][tier])
            if family == "lognormal":
                shape = shape._replace(reach=_REACHES.get(half, 0))
            found.append((family, shape))
    return found


@dataclass(frozen=True)
class Monthly(Method):
    """The `method` that values a `Guarantee` month by month, going back from maturity on a grid of fund values.

    It is what `method=None` means for a guarantee, and it does not apply to a `Contract`. It gives the reset boundary
    and Greeks.

    Args:
        accuracy: "fast", "standard" or "high", for an error of about 1e-4, 1e-5 or 1e-7 of the larger of the fund and
            the base. Under jumps or regimes the last is 1e-6, and under Heston's model they are 5e-4, 5e-5 and 5e-6.

    Raises:
        PricingError: If `accuracy` is none of those.

    Examples:
        >>> import jaxreset as jr
        >>> policy = jr.Guarantee(base=100, expiry=10, guarantee_fee=0.01, resets_per_year=2)
        >>> market = jr.Market(spot=100, rate=0.04, vol=0.18)
        >>> round(float(jr.price(policy, market, jr.Monthly(accuracy="standard"))), 2)
        16.91
    """

    _scope = (
        "deposits and withdrawals need MonteCarlo. So do lapses that follow the fund where each benefit has its own"
        " base, and the holder must then have a rule"
    )
    _remedy = "a month's vol is too low beside the others, the drift or the jumps: try a lower accuracy, or MonteCarlo"
    _product, _otherwise = Guarantee, "None, or a method for options such as Integral"
    _partition = staticmethod(partition)

    accuracy: Literal["fast", "standard", "high"] = "standard"

    def __post_init__(self) -> None:
        if self.accuracy not in _HALVES:
            raise PricingError(f"accuracy is {self.accuracy!r}: use {' or '.join(map(repr, _HALVES))}")

    def _schemes(self, request: Request) -> tuple[Scheme, ...]:
        itemised, shapes = not set(request.outputs) <= {"price", "error"}, _shapes(self.accuracy)
        grids = (Induction(*shape, restarts, itemised) for restarts in (False, True) for shape in shapes)
        return Unreset(slopes=Differentiation(keeps_part=False)), *grids
