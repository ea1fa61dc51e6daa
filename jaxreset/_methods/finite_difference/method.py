"""The finite-difference method, as users choose it."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.exact import Exact
from jaxreset._methods.finite_difference.sweep import Level, reach, roll_back
from jaxreset._methods.interface import (
    TERM_SHEET,
    Cost,
    Differentiation,
    Gradient,
    Method,
    Request,
    Scheme,
    require_count,
)
from jaxreset._model import calendar, payoff
from jaxreset._model.carry import LeastCarry
from jaxreset._numerics.elementary import safe_sqrt
from jaxreset._numerics.target import in_reverse
from jaxreset._types.rows import Estimate, Rows
from jaxreset._types.status import PricingError

_LEAST_CARRY = LeastCarry(favourable=1e-3, adverse=1e-4, stake=5e-4)
_SLOPE_TOLERANCE = 1e-4
_REFINEMENTS = np.array([1, 2], np.int32)


@dataclass(frozen=True)
class SheetScheme(Scheme):
    """A scheme for any term sheet that the model defines."""

    features = TERM_SHEET

    def covers(self, rows: Rows) -> Any:
        covered = (rows.rights < jnp.inf) | rows.scheduled
        # After a reset with rights or time to spare, the escrow would make the strike a second state.
        return covered & (~rows.pays_cash | (rows.rights == 0) | (rows.rights == 1) & (rows.extension == 0))


@dataclass(frozen=True)
class Extrapolated(SheetScheme):
    """A grid and one twice as fine, with Richardson's extrapolation."""

    title = "finite differences"

    points: int
    steps: int
    tolerance: float
    # It can leave the papers' contracts to the integral method, or all that have no cash dividends.
    takes: Literal["all", "sheets", "cash"] = "all"
    has_levels: bool = True  # whether any row may have more than one right

    def for_slopes(self, last: bool, tolerance: float = _SLOPE_TOLERANCE) -> "Extrapolated":
        """The same, with derivatives that must agree between its two grids.

        Those can agree by chance, so a grid that has a finer one after it asks for more.
        """
        tolerance = max(tolerance, _SLOPE_TOLERANCE) / (1 if last else 2)
        return replace(self, slopes=Differentiation(0.05, _LEAST_CARRY, tolerance, keeps_part=last))

    def covers(self, rows: Rows) -> Any:
        return super().covers(rows) & {"all": True, "sheets": ~rows.is_classic, "cash": rows.pays_cash}[self.takes]

    def narrowed(self, rows: Rows) -> "Extrapolated":
        """A row with cash dividends has at most one right."""
        return replace(self, has_levels=self.takes != "cash" and bool((rows.rights > 1).any()))

    def cost(self, rows: Rows) -> Cost:
        seconds, width = 3e-8 * self.points * self.steps, 2**21 // (self.points + 8 * rows.size_class)
        tile = 32 if self.points < 800 else 8  # XLA does not vectorise well across 16 rows
        return Cost(seconds, tile, 2 ** int(math.log2(width)), is_rare=self.takes == "sheets")

    def work(self, rows: Rows, xp: Any) -> Any:
        return 1000 * xp.minimum(rows.rights, 100) + rows.expiry

    def evaluate(self, rows: Rows, solution: None) -> Estimate:
        dates = calendar.Calendar(rows)
        solve = functools.partial(roll_back, dates, self.points, self.steps, has_levels=self.has_levels)
        if self.takes == "sheets":  # a fallback should be small, and need not be fast
            return self._extrapolated(dates, *map(Level, *lax.map(solve, _REFINEMENTS)))
        return self._extrapolated(dates, solve(1), solve(2))

    def gradient(self, rows: Rows, moved: Callable[[Array], Rows], steps: Array) -> Gradient | None:
        """One pass back through each grid gives all its slopes.

        The loop over several rights has no reverse mode. And with no cash dividends, a fallback gets too few rows to
        repay the compiling.
        """
        if self.has_levels or (self.takes == "sheets" and rows.sheet_or_blank().cash is None):
            return None

        def value(bumps: Array, refinement: Array) -> tuple[Array, Level]:
            level = roll_back(calendar.Calendar(moved(bumps)), self.points, self.steps, refinement, has_levels=False)
            return level.value.sum(), level

        with in_reverse(True):
            slopes, levels = lax.map(functools.partial(jax.grad(value, has_aux=True), steps), _REFINEMENTS)

        def totals(bumps: Array, values: Array) -> tuple[Array, Estimate]:
            found = self._extrapolated(calendar.Calendar(moved(bumps)), *map(Level, values, *levels[1:]))
            return jnp.stack([found.price.sum(), found.error.sum()]), found

        # The price and its error depend on the bumps directly, and also through the two grids' values.
        (directly, by_values), estimate = jax.jacrev(totals, (0, 1), has_aux=True)(steps, levels.value)
        by_price, by_error = directly + (by_values[:, :, None] * slopes).sum(axis=1)
        return Gradient(estimate, by_price, by_error, None)

    def _extrapolated(self, dates: calendar.Calendar, coarse: Level, fine: Level) -> Estimate:
        rows = dates.rows
        share, forward, european = calendar.today(dates)
        correction = share * (fine.value - coarse.value) / 3
        price = share * fine.value + correction + forward
        price = jnp.where(rows.rights > 0, price + lax.stop_gradient(jnp.maximum(european - price, 0)), european)
        # The correction is the fine grid's error, and usually far above the extrapolation's. But it can cross zero,
        # and if dates crowd inside a cell, the order falls to one and leaves twice as much.
        # The swing is the part that moves with the boundary's place between two points. It also covers the tails.
        final = dates.today + rows.longest_life
        deviation = safe_sqrt(dates.variance(final[None]) - dates.variance(dates.today[None]))[0]
        cell = reach(self.points) / 5 / self.points  # about a tenth of the spacing, in deviations
        swing = jnp.minimum(rows.rights, 1) * share * jnp.minimum(deviation, 1) * cell**2
        error = 2 * jnp.abs(correction) + swing + lax.stop_gradient(share) * coarse.roughness
        converged = error <= self.tolerance * jnp.maximum(rows.scale, price)
        return payoff.estimate(rows, price, fine.boundary, error, converged, european)


@dataclass(frozen=True)
class FiniteDifference(Method):
    """A `method` for options that solves the pricing equation on a grid.

    It takes curves, dividends, reset dates, lock-outs and fees, and gives the boundary and Greeks. The scheme is of
    second order: Crank and Nicolson's in time, with a damped start after every date, and central differences in the
    log of the forward. Each step allows for a reset by Brennan and Schwartz's algorithm. The results of two grids,
    one twice as fine as the other, are extrapolated, and their difference gives `Valuation.error`.

    Args:
        points: Intervals in space on the coarser grid, from 16 to 20,000.
        steps: Steps in time on the coarser grid, from 4 to 20,000. Each date and each knot of a curve adds a few.
        tolerance: The error to allow, as a fraction of the largest of spot, strike and price. A row whose estimated
            error is above it is solved again on grids three times as fine, and is `NOT_CONVERGED` if that is not
            enough. Greeks are held to five times this tolerance, or to 1e-4 if that is larger.

    Raises:
        PricingError: If `points` or `steps` is not a whole number within its limits, or `tolerance` is not positive.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> method = jr.FiniteDifference(points=100, steps=20, tolerance=1e-3)
        >>> round(float(jr.price(contract, market, method)), 2)
        13.58
    """

    _scope = "unlimited rights on a term sheet need reset dates, and cash dividends need one right and no extension"
    _remedy = "give it more points and steps, or a wider tolerance"

    points: int = 400
    steps: int = 80
    tolerance: float = 2e-5

    def __post_init__(self) -> None:
        require_count("points", self.points, 16, 20_000)
        require_count("steps", self.steps, 4, 20_000)
        if not self.tolerance > 0:
            raise PricingError(f"tolerance is {self.tolerance!r}: give a positive number, such as 1e-5")

    def _schemes(self, request: Request) -> tuple[Scheme, ...]:
        grids = [Extrapolated(self.points * fine, self.steps * fine, self.tolerance) for fine in (1, 3)]
        if request.moved:
            grids = [grid.for_slopes(grid is grids[-1], 5 * self.tolerance) for grid in grids]
        return Exact(), *grids
