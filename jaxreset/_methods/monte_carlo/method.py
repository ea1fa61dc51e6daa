"""The Monte Carlo method, as users choose it."""

import math
from dataclasses import KW_ONLY, dataclass

from jaxreset._methods.automatic import Automatic
from jaxreset._methods.interface import Method, Request, Scheme, require_count
from jaxreset._methods.monte_carlo.guarantees import GuaranteeMonteCarlo
from jaxreset._methods.monte_carlo.options import ModelSimulation, Simulation
from jaxreset._types.status import PricingError


@dataclass(frozen=True)
class MonteCarlo(Method):
    """A `method` that simulates the asset, resets on the solved boundaries, and averages the payoffs.

    It applies to options and to guarantees, under every model. No pricing formula is used, so agreement with another
    method confirms both that method's price and its reset policy. `Valuation.error` is the standard error. It gives no
    Greeks.

    Args:
        paths: How many paths to simulate, 2 or more. Memory does not grow with their number.
        seed: The seed of the random numbers, 0 or more. The same seed gives the same price.
        steps: How many times the holder updates the boundary, from 1 to 10,000. Between those times the asset is
            watched continuously, but jumps are put at the nearest of them. A `Guarantee` always takes one step a month.
        reset_after: A simple rule to follow in place of the boundary: reset once the asset has moved this far past
            the strike, as 0.1 for 10%. A floor measures its first move from today's spot. For a `Guarantee`, give the
            rule to its `Holder` instead.

    Raises:
        PricingError: If `paths`, `seed` or `steps` is not a whole number within its limits, or if `reset_after` is
            negative or not finite.

    Examples:
        A holder who resets after a rise of 20% gets less than the 13.58 of the optimal policy.

        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> result = jr.value(contract, market, jr.MonteCarlo(paths=20_000, steps=8, reset_after=0.2))
        >>> print(f"{result.price:.1f} +- {result.error:.1f}")
        12.9 +- 0.1
    """

    _scope = Automatic._scope
    _remedy = "the boundary that it follows could not be solved"
    _differentiable = False

    paths: int
    seed: int = 0
    _: KW_ONLY
    steps: int = 64
    reset_after: float | None = None

    def __post_init__(self) -> None:
        require_count("paths", self.paths, 2, 10**10)
        require_count("seed", self.seed, 0, 2**63 - 1)
        require_count("steps", self.steps, 1, 10_000)
        if self.reset_after is not None and not 0 <= self.reset_after < math.inf:
            raise PricingError(f"reset_after is {self.reset_after!r}: give a move of 0 or more, such as 0.1 for 10%")

    def _for(self, product: type) -> Method:
        if product is self._product:
            return self
        if self.reset_after is not None:
            raise PricingError("for a Guarantee the rule is the holder's: pass Holder(reset_after=...) instead")
        return GuaranteeMonteCarlo(self.paths, self.seed)._for(product)

    def _schemes(self, request: Request) -> tuple[Scheme, ...]:
        options, classes = (self.seed, self.paths, self.steps, self.reset_after), ((0, 1), (2, 4), (5, 16), (17, 64))
        lognormal = (Simulation(*options, *rights) for rights in classes)
        return *lognormal, *(ModelSimulation(*options, *rights, free) for rights in classes for free in (False, True))
