"""The method for guarantees, as users choose it."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

from jaxreset._methods.guarantee.grid import Shape
from jaxreset._methods.guarantee.pools import partition
from jaxreset._methods.guarantee.schemes import Convolution, Unreset
from jaxreset._methods.interface import Differentiation, Method, Request, Scheme
from jaxreset._types.guarantee import Guarantee
from jaxreset._types.status import PricingError

_fast = partial(Shape, width=3.8, tail=4.8, tolerance=1e-4)
_standard = partial(Shape, width=4.4, tail=5.5, tolerance=1e-5)
_high = partial(Shape, width=5.5, tail=6.5, tolerance=1e-7)
# The later grids are for a vol that is low beside the drift, or that varies much from month to month.
_PRESETS = {
    "fast": (_fast(half=80, reach=8), _fast(half=160, reach=16), _fast(half=1024, reach=56)),
    "standard": (_standard(half=128, reach=12), _standard(half=224, reach=20), _standard(half=1024, reach=56)),
    "high": (_high(half=512, reach=32), _high(half=2048, reach=96)),
}


@dataclass(frozen=True)
class Monthly(Method):
    """The `method` that values a `Guarantee` month by month, going back from maturity on a grid of fund values.

    It is what `method=None` means for a guarantee, and it does not apply to a `Contract`. It gives the reset boundary
    and Greeks.

    Args:
        accuracy: "fast", "standard" or "high", for an error of about 1e-4, 1e-5 or 1e-7 of the larger of the fund and
            the base.

    Raises:
        PricingError: If `accuracy` is none of those.

    Examples:
        >>> import jaxreset as jr
        >>> policy = jr.Guarantee(base=100, expiry=10, guarantee_fee=0.01, resets_per_year=2)
        >>> market = jr.Market(spot=100, rate=0.04, vol=0.18)
        >>> round(float(jr.price(policy, market, jr.Monthly(accuracy="standard"))), 2)
        16.91
    """

    _scope = "lapses that follow the fund need one base for both benefits: use MonteCarlo, with a holder who has a rule"
    _remedy = "a month's vol is too low beside the others or beside the drift, so try a lower accuracy, or MonteCarlo"
    _product, _otherwise = Guarantee, "None, or a method for options such as Integral"
    _partition = staticmethod(partition)

    accuracy: Literal["fast", "standard", "high"] = "standard"

    def __post_init__(self) -> None:
        if self.accuracy not in _PRESETS:
            raise PricingError(f"accuracy is {self.accuracy!r}: use {' or '.join(map(repr, _PRESETS))}")

    def _schemes(self, request: Request) -> tuple[Scheme, ...]:
        itemised, shapes = not set(request.outputs) <= {"price", "error"}, _PRESETS[self.accuracy]
        grids = (Convolution(shape, restarts, itemised) for restarts in (False, True) for shape in shapes)
        return Unreset(slopes=Differentiation(keeps_part=False)), *grids
