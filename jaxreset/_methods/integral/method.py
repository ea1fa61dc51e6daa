"""The default method, and its accuracy presets."""

from dataclasses import dataclass, replace

from jaxreset._methods.exact import Exact
from jaxreset._methods.integral.grid import Grid
from jaxreset._methods.integral.premium import Rule
from jaxreset._methods.integral.schemes import Levels, Single, Table
from jaxreset._methods.interface import Method, Scheme
from jaxreset._types.status import PricingError

_EXACT = Exact()
_TABLE = Table(Rule(20, degree=5), 2e-8, 1e-6)

# Grids for a last right, by their number of nodes. Presets that share a grid share its compiled solver.
_6 = Grid(6, 7, skipped=1.5, steps=2, tolerance=0, degree=3)
_10 = Grid(10, 12, skipped=1.7, steps=2, tolerance=0, degree=5)
_18 = Grid(18, 20, skipped=1.3, steps=8, tolerance=1e-7, degree=7)
_48 = Grid(48, 64, skipped=1, crowding=0.05, steps=14, tolerance=1e-11)
_64 = Grid(64, 80, skipped=1, crowding=0.02, steps=16, tolerance=1e-12)
# And for each level of several rights.
_LEVEL_8 = Grid(8, 12, crowding=1, steps=8, tolerance=1e-5, degree=4, blend=10)
_LEVEL_14 = Grid(14, 20, crowding=1, steps=12, tolerance=1e-8, degree=6, blend=10)
_LEVEL_20 = Grid(20, 32, crowding=1, steps=12, tolerance=1e-12, blend=10)
_LEVEL_32 = Grid(32, 56, crowding=0.02, steps=14, tolerance=1e-12, blend=10)
_LEVEL_48 = replace(_LEVEL_32, nodes=48, points=80)

# Each solver: its grid, its premium rule, and the tolerances of price and boundary at which it accepts a row.
_LEVELS = Levels(_LEVEL_14, Rule(32, degree=6), 5e-7, 1e-4)
_SINGLE = Single(_18, Rule(48, degree=7), 8e-7, 1e-3)
_FINE_SINGLE = Single(_48, Rule(128, finest=1e-3), 8e-6, 2e-3, last=True)
_FINE_LEVELS = Levels(_LEVEL_32, Rule(112, finest=1e-3), 8e-6, 2e-3, last=True, least_rights=2)
_FINEST_LEVELS = Levels(_LEVEL_48, Rule(160, finest=1e-3), 4e-6, 2e-3, least_rights=2)

# Each ladder ends in the closed form again, for a vol so small beside the drift that rounding defeats the solver.
_LADDERS: dict[str, tuple[Scheme, ...]] = {
    "fast": (
        Table(Rule(10, finest=0.1, degree=3, reach=0.5), 1e-5, 8e-5, order=3, terms=8, most_rights=1),
        replace(_TABLE, tolerance=8e-5),
        _EXACT,
        Levels(_LEVEL_8, Rule(20, degree=4), 5e-5, 1e-2, most_rights=8),
        replace(_LEVELS, tolerance=1e-5, boundary_tolerance=1e-2),
        Single(_6, Rule(14, finest=0.15, degree=3, reach=1), 8e-5, 1e-2),
        replace(_SINGLE, tolerance=8e-5, boundary_tolerance=1e-2),
        replace(_FINE_SINGLE, tolerance=8e-4),
        replace(_FINE_LEVELS, tolerance=8e-4),
        Exact(1e-8),
    ),
    "standard": (
        _TABLE,
        _EXACT,
        replace(_TABLE, rule=Rule(32, degree=5), retry=True),
        replace(_LEVELS, most_rights=12),
        Levels(_LEVEL_20, Rule(64, finest=1e-3), 3e-7, 1e-4),
        Single(_10, Rule(24, finest=0.08, degree=5, reach=1), 8e-7, 1e-3),
        _SINGLE,
        _FINE_SINGLE,
        Single(_64, Rule(192, finest=1e-3), 8e-6, 2e-3),
        _FINEST_LEVELS,
        _FINE_LEVELS,  # quicker to compile, which matters under `jit`, where only the last rungs are used
        Exact(1e-10),
    ),
    "high": (
        _EXACT,
        Levels(_LEVEL_20, Rule(64, finest=1e-3), 5e-10, 1e-4, most_rights=12),
        Single(_18, Rule(64, finest=3e-3, degree=7), 2e-9, 1e-4),
        replace(_FINE_SINGLE, tolerance=5e-9, last=False),
        Single(_64, Rule(192, finest=1e-3), 8e-8, 2e-3, last=True),
        replace(_FINE_LEVELS, tolerance=8e-8),
        replace(_FINEST_LEVELS, tolerance=8e-8),
        Exact(1e-14),
    ),
}

# Derivatives need a premium rule that resolves the narrow scales next to the boundary.
_SMOOTH_FINE_SINGLE = replace(_FINE_SINGLE, rule=Rule(128, finest=2e-4), least_drifts=(1e-4, 1e-6))
_SMOOTH = (
    replace(_TABLE, rule=Rule(26, finest=2e-4, degree=5)),
    _EXACT,
    replace(_LEVELS, rule=Rule(40, finest=2e-4, degree=6), tolerance=5e-6, boundary_tolerance=1e-2),
    Single(_18, Rule(64, finest=2e-4, degree=7), 2e-6, 1e-2, least_drifts=(2e-4, 2e-6)),
    _SMOOTH_FINE_SINGLE,
    replace(_FINE_LEVELS, rule=Rule(112, finest=2e-4)),
    Exact(1e-10),
)


@dataclass(frozen=True)
class Integral(Method):
    """Solve the integral equation for the reset boundary, then integrate the premium over it.

    This is the formulation of Dai, Kwok and Wu, *Optimal shouting policies of options with strike reset right*,
    solved for all times at once by Newton's method where they march in time. Each row climbs a ladder of ever
    finer grids until its own error estimate meets the preset. See docs/method.md.

    Args:
        accuracy: "fast", "standard" or "high": about 1e-4, 1e-6 or 1e-9 of the largest of spot, strike and price.
        dtype: "float32" computes in single precision, for GPUs with slow float64. Only with `accuracy="fast"`.

    >>> import jaxreset as jr
    >>> contract, market = jr.Contract("reset_put", strike=1, expiry=1), jr.Market(spot=1, rate=0.03, vol=0.4)
    >>> round(float(jr.price(contract, market, jr.Integral(accuracy="fast"))), 3)
    0.197
    """

    _scope = "it needs a flat market, a free reset at any time, and one right unless the terms are plain"
    _remedy = "its inputs are extreme, so try FiniteDifference or a lower accuracy"

    accuracy: str = "standard"
    dtype: str = "float64"

    def __post_init__(self) -> None:
        if self.accuracy not in _LADDERS:
            raise PricingError(f"accuracy is {self.accuracy!r}: use one of {', '.join(_LADDERS)}")
        if self.dtype not in ("float64", "float32"):
            raise PricingError(f"dtype is {self.dtype!r}: use 'float64' or 'float32'")
        if self.dtype == "float32" and self.accuracy != "fast":
            raise PricingError(f"float32 cannot reach accuracy {self.accuracy!r}: use accuracy='fast', or float64")

    def _schemes(self) -> tuple[Scheme, ...]:
        return _LADDERS[self.accuracy]

    def _smooth_schemes(self, in_terms: bool = False) -> tuple[Scheme, ...]:
        if in_terms:
            return _EXACT, replace(_SMOOTH_FINE_SINGLE, softening=3e-8), Exact(1e-10)
        return _SMOOTH[1:] if self.accuracy == "high" else _SMOOTH

    @property
    def _dtype(self) -> str:
        return self.dtype
