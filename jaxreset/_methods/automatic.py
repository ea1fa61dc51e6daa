"""What `method=None` means: the best method for each row."""

from dataclasses import dataclass, field, replace

from jaxreset._methods.finite_difference.method import Extrapolated, FiniteDifference
from jaxreset._methods.integral.method import Integral
from jaxreset._methods.interface import Method, Scheme
from jaxreset._types.status import PricingError

_GRIDS = (Extrapolated(400, 80, 2e-5, beyond_integral=True), Extrapolated(1200, 240, 5e-5, beyond_integral=True))


@dataclass(frozen=True, repr=False)
class Automatic(Method):
    """The integral method wherever it applies, and finite differences for the rest."""

    _scope = FiniteDifference._scope
    _remedy = "its inputs are extreme, so try Integral(accuracy='fast'), or FiniteDifference with a finer grid"

    integral: Integral = field(default_factory=Integral)

    def __repr__(self) -> str:
        return "the default method"

    def _schemes(self) -> tuple[Scheme, ...]:
        return *self.integral._schemes(), *_GRIDS

    def _smooth_schemes(self, in_terms: bool = False) -> tuple[Scheme, ...]:
        # Derivatives in the terms lead away from the plain contract, so several rights need the grid there too.
        grid = replace(_GRIDS[0], tolerance=1e-3, beyond_integral=not in_terms)
        return *self.integral._smooth_schemes(in_terms), grid

    def _advising_schemes(self) -> tuple[Scheme, ...]:
        """For a boundary to follow. An error in it costs the holder only its square."""
        return *self.integral._schemes(), Extrapolated(160, 24, float("inf"))


def choose(method: Method | None) -> Method:
    if not isinstance(method, Method | None):
        raise PricingError(f"method is {method!r}: give None or a method object, such as jaxreset.Binomial(1000)")
    return method or Automatic()
