"""The default method, and its accuracy presets."""

import itertools
from dataclasses import dataclass, replace
from typing import Literal

from jaxreset._methods.exact import Exact
from jaxreset._methods.integral import table
from jaxreset._methods.integral.grid import ChebyshevGrid
from jaxreset._methods.integral.marching.collocation import Collocation
from jaxreset._methods.integral.marching.scheme import LEAST_ADVERSE, Marching
from jaxreset._methods.integral.premium import Quadrature
from jaxreset._methods.integral.schemes import Levels, Single, Table
from jaxreset._methods.interface import VOL_STEP, Differentiation, Method, Request, Scheme
from jaxreset._model.carry import LeastCarry
from jaxreset._types.status import PricingError

NON_PLAIN_FIELDS = {"strike_multiple", "extension", "sheet"}  # a slope in one leads away from the plain contract
_QUICK = ChebyshevGrid(nodes=6, points=7, skipped=1.5, steps=2, tolerance=0, degree=3)
_QUICK_QUADRATURE = Quadrature(points=14, finest=0.15, degree=3, reach=1)
_USUAL = ChebyshevGrid(nodes=10, points=12, skipped=1.7, steps=2, tolerance=0, degree=5)
_USUAL_QUADRATURE = Quadrature(points=24, finest=0.08, degree=5, reach=1)
_SECOND = ChebyshevGrid(nodes=12, points=16, skipped=1.5, steps=6, tolerance=1e-7, degree=6)
_CLOSE = ChebyshevGrid(nodes=20, points=24, skipped=1.3, steps=10, tolerance=1e-7, degree=7)
_CLOSER = ChebyshevGrid(nodes=28, points=32, skipped=1.3, steps=10, tolerance=1e-11)
_CLOSE_LEVEL = ChebyshevGrid(nodes=20, points=32, crowding=1, steps=12, tolerance=1e-12, blend=10)
# For extreme markets, with one right and with several.
_FINE = ChebyshevGrid(nodes=80, points=112, skipped=1, crowding=0.02, steps=16, tolerance=1e-12)
_FINE_LEVEL = ChebyshevGrid(nodes=48, points=80, crowding=0.02, steps=14, tolerance=1e-12, blend=10)


def _last_resorts(tolerance: float) -> tuple[Single, Levels]:
    one, several = (Quadrature(points, finest=1e-3) for points in (256, 160))
    return (
        Single(_FINE, one, tolerance, boundary_tolerance=2e-3, last=True),
        Levels(_FINE_LEVEL, several, tolerance, boundary_tolerance=2e-3, last=True, least_rights=2),
    )


# The papers' contract goes to these in turn.
_FLAT: dict[str, tuple[Scheme, ...]] = {
    "fast": (
        Table(Quadrature(points=12, finest=0.1, degree=3, reach=0.5), floor=1e-5, tolerance=8e-5, kept=(4, 10)),
        Single(_QUICK, _QUICK_QUADRATURE, tolerance=8e-5, boundary_tolerance=1e-2, takes_plain=False),
        Single(_CLOSE, Quadrature(points=48, degree=7), tolerance=8e-5, boundary_tolerance=1e-2),
        *_last_resorts(tolerance=8e-4),
    ),
    "standard": (
        Table(Quadrature(points=20, degree=5), floor=2e-8, tolerance=1e-6),
        Single(_USUAL, _USUAL_QUADRATURE, tolerance=8e-7, boundary_tolerance=2e-3, takes_plain=False),
        Single(_SECOND, Quadrature(points=36, degree=6), tolerance=8e-7, boundary_tolerance=2e-3, takes_plain=False),
        Single(_CLOSE, Quadrature(points=48, degree=7), tolerance=8e-7, boundary_tolerance=2e-3),
        *_last_resorts(tolerance=8e-6),
    ),
    "high": (
        Table(Quadrature(points=32, finest=5e-3, degree=7), floor=1e-10, tolerance=5e-10, layout=table.FINE),
        Levels(
            _CLOSE_LEVEL, Quadrature(points=64, finest=1e-3), tolerance=5e-10, boundary_tolerance=1e-4, most_rights=12
        ),
        Single(_CLOSE, Quadrature(points=64, finest=3e-3, degree=7), tolerance=2e-9, boundary_tolerance=1e-4),
        Single(_CLOSER, Quadrature(points=80, finest=2e-3), tolerance=2e-9, boundary_tolerance=1e-4),
        *_last_resorts(tolerance=8e-8),
    ),
}
_UNTABULATED = table.USUAL.rights + 1
# Every other contract needs one scheme, since a march chooses its own steps.
_MARCHES = {
    "fast": Marching(Collocation(nodes=4, points=5, degree=4), tolerance=2e-5, least_plain_rights=_UNTABULATED),
    "standard": Marching(Collocation(nodes=5, points=6, degree=5), tolerance=8e-7, least_plain_rights=_UNTABULATED),
    "high": Marching(Collocation(nodes=6, points=9, degree=7), tolerance=6e-8, least_plain_rights=2),
}
# The closed forms come last, since they also take a vol so small beside the drift that rounding defeats the solvers.
_CLOSED_FORMS = {"fast": Exact(negligible=1e-8), "standard": Exact(negligible=1e-10), "high": Exact(negligible=1e-14)}

# Derivatives need a premium rule that resolves the narrow scales next to the boundary. The least carries
# are where a rho's error nears 1e-4 of the scale, and `scripts/stress.py` holds them to that.
_FINEST = 2e-4
_SMOOTH_TABLE = Table(
    Quadrature(points=26, finest=_FINEST, degree=5), floor=2e-8, tolerance=1e-6, slopes=Differentiation(by_scaling=True)
)
_BY_PRICES = Differentiation(4e-3, has_smooth_prices=True, keeps_part=False)
_SMOOTH_SINGLE = Single(
    _USUAL,
    Quadrature(points=28, finest=_FINEST, degree=5),
    tolerance=2e-6,
    boundary_tolerance=1e-2,
    least_drifts=(1e-8, 2e-6),
    clearance=0.01,
    takes_plain=False,
    slopes=_BY_PRICES._replace(carry=LeastCarry(favourable=1e-2, adverse=1e-4, stake=0)),
)
_SMOOTH_CLOSE = Single(
    ChebyshevGrid(nodes=16, points=20, skipped=1.4, steps=4, tolerance=0, degree=6),
    Quadrature(points=48, finest=_FINEST, degree=6),
    tolerance=2e-6,
    boundary_tolerance=1e-2,
    least_drifts=(1e-8, 1e-6),
    is_stretched=True,
    slopes=_BY_PRICES._replace(carry=LeastCarry(favourable=1e-8, adverse=1e-5, stake=0)),
)
_SMOOTH_FINE = replace(
    _SMOOTH_CLOSE,
    grid=ChebyshevGrid(nodes=48, points=64, skipped=1, crowding=0.05, steps=14, tolerance=1e-11),
    rule=Quadrature(points=128, finest=_FINEST),
    tolerance=8e-6,
    boundary_tolerance=2e-3,
    last=True,
    slopes=_BY_PRICES._replace(carry=LeastCarry(favourable=1e-8, adverse=1e-6, stake=8e-3), keeps_part=True),
)
_MARCH_SLOPES = _BY_PRICES._replace(
    carry=LeastCarry(favourable=3e-4, adverse=LEAST_ADVERSE, stake=6e-3), keeps_part=True
)
_SMOOTH_FINE_LEVELS = Levels(
    replace(_FINE_LEVEL, nodes=32, points=56),
    Quadrature(points=112, finest=_FINEST),
    tolerance=8e-6,
    boundary_tolerance=2e-3,
    last=True,
    least_rights=2,
    slopes=Differentiation(VOL_STEP),
)


@dataclass(frozen=True)
class Integral(Method):
    """The `method` that solves an integral equation for the reset boundary, and then integrates the premium over it.

    It is what `method=None` uses for options wherever it applies, which is everywhere but with cash dividends. It
    gives the boundary and Greeks. The formulation is that of Dai, Kwok and Wu, *Optimal shouting policies of options
    with strike reset right*.

    For their contract, which has a flat market and a free reset at any time, the boundary is solved for all times at
    once. With curves, dividends, reset dates, a lock-out or a fee, it is solved one time step after another. Each row
    is given to finer and finer solvers, until its own error estimate meets the accuracy that was asked for.

    Args:
        accuracy: "fast", "standard" or "high", for an error of about 1e-4, 1e-6 or 1e-9 of the largest of spot, strike
            and price. Where the boundary is solved step by step, "high" is 1e-7.
        dtype: "float64", or "float32" to compute in single precision, for GPUs on which float64 is slow. "float32"
            needs `accuracy="fast"`, and does not cover the terms that are solved step by step.

    Raises:
        PricingError: If `accuracy` or `dtype` is none of those, or if "float32" is given another accuracy than "fast".

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> round(float(jr.price(contract, market, jr.Integral(accuracy="fast"))), 2)
        13.58
    """

    _scope = "it takes no cash dividends and no term sheet in float32, and unlimited rights on one need reset dates"
    _remedy = "its inputs are extreme, so try FiniteDifference or a lower accuracy"

    accuracy: Literal["fast", "standard", "high"] = "standard"
    dtype: Literal["float64", "float32"] = "float64"

    def __post_init__(self) -> None:
        if self.accuracy not in _FLAT:
            raise PricingError(f"accuracy is {self.accuracy!r}: use one of {', '.join(_FLAT)}")
        if self.dtype not in ("float64", "float32"):
            raise PricingError(f"dtype is {self.dtype!r}: use 'float64' or 'float32'")
        if self.dtype == "float32" and self.accuracy != "fast":
            raise PricingError(f"float32 cannot reach accuracy {self.accuracy!r}: use accuracy='fast', or float64")

    def _schemes(self, request: Request) -> tuple[Scheme, ...]:
        if request.moved:
            return self._for_slopes(request.moved)
        flat, marching = _FLAT[self.accuracy], self._marches(_MARCHES[self.accuracy])
        # For many plain rights, a march is quicker than the finest grid, but less exact.
        solvers = flat + marching if self.accuracy == "high" else flat[:-1] + marching + flat[-1:]
        return *solvers, _CLOSED_FORMS[self.accuracy]

    def _marches(self, march: Marching) -> tuple[Scheme, ...]:
        sizes = itertools.product((False, True), repeat=2) if self.dtype == "float64" else ()
        return tuple(replace(march, on_dates=on_dates, is_ample=is_ample) for on_dates, is_ample in sizes)

    def _for_slopes(self, moved: frozenset[str]) -> tuple[Scheme, ...]:
        march = _MARCHES["high" if self.accuracy == "high" else "standard"]
        nonzero = tuple(sorted(moved & {"extension", "proportional"}))
        march = replace(march, nonzero=nonzero, for_slopes=True, slopes=_MARCH_SLOPES)
        coarse = () if self.accuracy == "high" else (_SMOOTH_SINGLE, _SMOOTH_CLOSE)
        if not moved & NON_PLAIN_FIELDS:
            quick = (_SMOOTH_TABLE, *coarse) if coarse else ()
            return *quick, _SMOOTH_FINE, *self._marches(march), _CLOSED_FORMS["standard"], _SMOOTH_FINE_LEVELS
        apart = (replace(one, least_inner=0.3 if "extension" in moved else 1e-3) for one in coarse)
        marches = self._marches(replace(march, least_plain_rights=1 if "sheet" in moved else 2))
        return *apart, replace(_SMOOTH_FINE, softening=3e-8), *marches, _CLOSED_FORMS["standard"]

    @property
    def _dtype(self) -> str:
        return self.dtype
