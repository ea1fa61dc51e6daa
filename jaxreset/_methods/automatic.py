"""What `method=None` means: the best method for each row."""

from dataclasses import dataclass, field, replace

from jaxreset._methods.finite_difference.method import Extrapolated
from jaxreset._methods.fourier import method as fourier
from jaxreset._methods.guarantee.method import Monthly
from jaxreset._methods.integral.method import NON_PLAIN_FIELDS, Integral
from jaxreset._methods.interface import Method, Request, Scheme
from jaxreset._types.status import PricingError

# A tolerance is on the finer grid's error, and the extrapolation is several times better. The few term sheets that the
# integral method refuses go straight to the last grid, which comes near its accuracy.
_GRIDS = {
    "fast": (
        Extrapolated(points=128, steps=16, tolerance=2e-4, takes="cash"),
        Extrapolated(points=576, steps=80, tolerance=2e-4, takes="sheets"),
    ),
    "standard": (
        Extrapolated(points=383, steps=32, tolerance=2e-5, takes="cash"),
        Extrapolated(points=767, steps=80, tolerance=2e-5, takes="cash"),
        Extrapolated(points=1600, steps=240, tolerance=2e-5, takes="sheets"),
    ),
    "high": (
        Extrapolated(points=1200, steps=160, tolerance=2e-6, takes="cash"),
        Extrapolated(points=4000, steps=480, tolerance=1e-6, takes="sheets"),
    ),
}


@dataclass(frozen=True, repr=False)
class Automatic(Method):
    """The integral method wherever it applies, the Fourier method for models, and finite differences for the rest."""

    _scope = (
        "unlimited rights on a term sheet or under a model need reset dates, and cash dividends need one right, no"
        " extension and a lognormal market, so give them as proportional ones"
    )
    _remedy = (
        "its inputs are extreme, so try Integral(accuracy='fast') or FiniteDifference with a finer grid, or under a"
        " model Fourier(accuracy='fast') or MonteCarlo"
    )

    integral: Integral = field(default_factory=Integral)

    def __repr__(self) -> str:
        return "the default method"

    def _schemes(self, request: Request) -> tuple[Scheme, ...]:
        for_models = fourier.schemes(self.integral.accuracy, bool(request.moved), ("jumps", "regimes"))
        return *self._lognormal(request), *for_models

    def _lognormal(self, request: Request) -> tuple[Scheme, ...]:
        if not request.moved:
            return *self.integral._schemes(request), *_GRIDS[self.integral.accuracy]
        # Derivatives in the terms lead away from the plain contract, so several rights may need the grid there too.
        first, last = Extrapolated(800, 160, 1e-3), Extrapolated(1600, 400, 1e-3)
        if not request.moved & NON_PLAIN_FIELDS:
            first, last = replace(first, takes="cash"), replace(last, takes="sheets")
        return *self.integral._schemes(request), first.for_slopes(last=False), last.for_slopes(last=True)

    def _for(self, product: type) -> Method:
        return self if product is self._product else Monthly(self.integral.accuracy)._for(product)


def choose(method: Method | None) -> Method:
    if not isinstance(method, Method | None):
        raise PricingError(f"method is {method!r}: give None or a method object, such as jaxreset.Binomial(1000)")
    return method or Automatic()
