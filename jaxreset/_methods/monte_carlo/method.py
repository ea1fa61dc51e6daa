"""The Monte Carlo method, as users choose it."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxreset._methods.finite_difference.method import Extrapolated, FiniteDifference, SheetScheme
from jaxreset._methods.integral.method import Integral
from jaxreset._methods.interface import Method, Request, Runner, Scheme, require_count
from jaxreset._methods.monte_carlo.guarantees import GuaranteeMonteCarlo
from jaxreset._methods.monte_carlo.paths import Clauses, Schedule, payments
from jaxreset._methods.monte_carlo.sampling import Sampling
from jaxreset._model import payoff
from jaxreset._model.calendar import JUST_BEFORE, Calendar, today
from jaxreset._model.timeline import Timeline
from jaxreset._types.rows import Estimate, Rows
from jaxreset._types.status import PricingError

# An error in the boundary that the holder follows costs only its square.
_FOR_BOUNDARIES = *Integral()._schemes(Request()), Extrapolated(points=160, steps=24, tolerance=float("inf"))


@dataclass(frozen=True)
class Simulation(SheetScheme, Sampling):
    steps: int
    reset_after: float | None
    fewest: int  # rights of the rows that it takes
    most: int

    def covers(self, rows: Rows) -> Any:
        # With unlimited rights, every reset after the first has the same boundary.
        is_endless = (rows.rights == jnp.inf) & (self.fewest == 2)
        return super().covers(rows) & ((rows.rights >= self.fewest) & (rows.rights <= self.most) | is_endless)

    def _times(self, calendar: Calendar) -> tuple[Array, Array]:
        """Rising, with today repeated at the front as padding, and the index of the last such."""
        rows = calendar.rows
        expiries = calendar.expiry + jnp.minimum(jnp.arange(self.most + 1)[:, None], rows.rights) * rows.extension
        events = [calendar.events, expiries[:-1]]
        if (cash := calendar.sheet.cash) is not None:
            events.append(jnp.where(cash.values > 0, cash.times - JUST_BEFORE, 0))
        timeline = Timeline.between(calendar.today, expiries[-1], jnp.concatenate(events), self.steps, least=2)
        capacity = 1 + self.steps + 2 * len(timeline.steps)
        return timeline.times(capacity)[::-1], capacity - 1 - timeline.steps.sum(axis=0)

    def _later(self, rows: Rows) -> list[Array]:
        """The time, expiry, strike and rights at each step and number of rights used. A NaN expiry allows no reset."""
        calendar = Calendar(rows)
        (times, first), used = self._times(calendar), jnp.arange(self.most)[:, None]
        life = calendar.expiry + used * rows.extension - times[:, None]
        matters = (jnp.arange(len(times))[:, None] >= first) & calendar.may_reset(times)
        expiry = jnp.where(matters[:, None] & (life > -1e-9) & (used < rows.rights), jnp.maximum(life, 0), jnp.nan)
        parts = times[:, None], expiry, jnp.where(used > 0, 1, rows.strike), rows.rights - used
        return [jnp.broadcast_to(part, life.shape).reshape(-1, len(first)) for part in parts]

    def prepare(self, rows: Rows, runner: Runner) -> Any:
        """With the boundaries to follow, unless the holder has a rule: (times * levels, batch)."""
        if self.reset_after is not None:
            return super().prepare(rows, runner), None
        xp, size = runner.xp, len(rows.spot)
        now, expiry, strike, rights = (part.ravel() for part in runner.call(self._later, rows))
        later = jax.tree.map(lambda x: xp.tile(x, len(now) // size), rows)
        sheet = later.sheet and later.sheet._replace(today=now)
        later = later._replace(expiry=expiry, strike=strike, rights=rights, sheet=sheet)
        found = runner.find("boundary", _FOR_BOUNDARIES, later, may_reset := ~xp.isnan(expiry))
        boundaries = xp.where(may_reset, found, xp.where(later.sign > 0, xp.inf, 0))
        return super().prepare(rows, runner), boundaries.reshape(-1, size)

    def _thresholds(self, calendar: Calendar, times: Array, boundaries: Array | None) -> Array:
        rows = calendar.rows
        if boundaries is not None:
            return boundaries.reshape(len(times), self.most, -1)
        base = jnp.where(jnp.arange(self.most)[:, None] > 0, 1, jnp.where(rows.strike > 0, rows.strike, rows.spot))
        threshold = base * (1 + rows.sign * self.reset_after)
        return jnp.where(calendar.may_reset(times)[:, None], threshold, payoff.never(rows))

    def evaluate(self, rows: Rows, solution: None) -> Estimate:
        calendar, (numbers, boundaries) = Calendar(rows), rows.prepared
        times, first = self._times(calendar)
        growth, variance, interest = calendar.growth(times), calendar.variance(times), calendar.interest(times)
        thresholds = self._thresholds(calendar, times, boundaries)
        watched = jnp.broadcast_to(~calendar.scheduled, times.shape)
        discount = jnp.exp(interest[0] - interest)
        schedule = Schedule(times, growth, variance, discount, calendar.escrow(times), thresholds, watched)
        european = today(calendar).european
        struck_escrow = calendar.struck_escrow * jnp.ones_like(european)
        clauses = Clauses(first, calendar.expiry, calendar.sheet.reset_fee, struck_escrow)

        def mean(row: Rows, schedule: Schedule, clauses: Clauses, centre: Array) -> tuple[Array, Array]:
            return self.mean(lambda key: payments(row, schedule, clauses, key)[None] - centre, numbers)

        bare = rows._replace(sheet=None, prepared=None)
        (premium,), error = jax.vmap(mean, in_axes=-1, out_axes=-1)(bare, schedule, clauses, european)
        now = jnp.take_along_axis(thresholds[:, 0], first[None], axis=0)[0]
        boundary = jnp.where(rows.rights > 0, now, payoff.never(rows))
        converged = ~jnp.isnan(thresholds).any(axis=(0, 1))
        return payoff.estimate(rows, european + premium, boundary, error, converged, european)


@dataclass(frozen=True)
class MonteCarlo(Method):
    """A `method` that simulates the asset, resets on the solved boundaries, and averages the payoffs.

    It applies to options and to guarantees. No pricing formula is used, so agreement with another method confirms
    both that method's price and its reset policy. `Valuation.error` is the standard error. It gives no Greeks.

    Args:
        paths: How many paths to simulate, 2 or more. Memory does not grow with their number.
        seed: The seed of the random numbers, 0 or more. The same seed gives the same price.
        steps: How many times the holder updates the boundary, from 1 to 10,000. Between those times the asset is
            watched continuously. A `Guarantee` always takes one step a month.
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

    _scope = FiniteDifference._scope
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
        if self.reset_after is not None and not 0 <= self.reset_after < jnp.inf:
            raise PricingError(f"reset_after is {self.reset_after!r}: give a move of 0 or more, such as 0.1 for 10%")

    def _for(self, product: type) -> Method:
        if product is self._product:
            return self
        if self.reset_after is not None:
            raise PricingError("for a Guarantee the rule is the holder's: pass Holder(reset_after=...) instead")
        return GuaranteeMonteCarlo(self.paths, self.seed)._for(product)

    def _schemes(self, request: Request) -> tuple[Scheme, ...]:
        classes = (0, 1), (2, 4), (5, 16), (17, 64)
        return tuple(Simulation(self.seed, self.paths, self.steps, self.reset_after, *rights) for rights in classes)
