"""The integral method's schemes for the papers' contract."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.integral import levels, single, table
from jaxreset._methods.integral.errors import Errors
from jaxreset._methods.integral.grid import ChebyshevGrid
from jaxreset._methods.integral.premium import Quadrature, Worth
from jaxreset._methods.interface import Cost, Gradient, Scheme
from jaxreset._model import closed_forms, payoff
from jaxreset._model.reward import Reward
from jaxreset._model.window import Window, window
from jaxreset._numerics.elementary import log, materialize, only_in
from jaxreset._numerics.loops import pulled_back
from jaxreset._numerics.roots import with_slope
from jaxreset._numerics.target import in_reverse
from jaxreset._types.rows import Estimate, Rows


def _plain_reward(rows: Rows) -> Reward:
    return Reward.plain(rows.sign, payoff.reward_of(rows).drift)


def _solvable(rows: Rows, most_rights: int) -> Any:
    return (rows.rights >= 1) & (rows.rights <= most_rights) & (rows.variance >= payoff.CERTAIN)


@dataclass(frozen=True)
class Table(Scheme):
    """Plain contracts, on tabulated boundaries."""

    title = "the table"

    rule: Quadrature
    floor: float  # the least relative error that the table and the rule leave in an integral
    tolerance: float
    layout: table.Layout = table.USUAL
    kept: tuple[int, int] | None = None  # a lower order and fewer terms than the layout's

    def covers(self, rows: Rows) -> Any:
        return rows.plain & _solvable(rows, self.layout.rights)

    def cost(self, rows: Rows) -> Cost:
        return Cost(has_loops=False)

    def gradient(self, rows: Rows, moved: Callable[[Array], Rows], steps: Array) -> Gradient:
        """Scaling leaves so few fields that going forward in each is quicker than a pass in reverse."""

        def priced(fields: dict[str, Any]) -> tuple[Array, Estimate]:
            return (found := self.evaluate(rows._replace(**fields), None)).price, found

        fields = {name: getattr(rows, name) for name in ("spot", "strike", "rate", "vol")}
        _, linear, estimate = jax.linearize(priced, fields, has_aux=True)

        def slope(name: str) -> Array:
            """Differentiating the linear map in one field drops all its work for the others, which zeros would not."""
            return with_slope(lambda x: linear(fields | {name: x}), fields[name])[1]

        slopes = {name: slope(name) for name in fields}
        slopes |= payoff.slopes_by_scaling(rows, estimate.price, slopes["vol"], slopes["rate"])
        _, back = pulled_back(lambda steps: {name: getattr(moved(steps), name) for name in slopes}, steps)
        return Gradient(estimate, back(slopes)[0], None, None)

    def evaluate(self, rows: Rows, solution: None) -> Estimate:
        reward, variance = _plain_reward(rows), rows.variance
        kept = self.kept or (self.layout.order, self.layout.terms)
        curve = table.look_up(self.layout, rows.sign, reward.drift, rows.rights, *kept)
        is_open = variance < curve.length
        end = jnp.where(is_open, jnp.sqrt(variance / curve.length), 1)
        best = jnp.where(rows.rights == 1, reward(jnp.where(is_open, variance, curve.length)), jnp.nan)
        worth = self.rule.worth(rows, curve, end, is_open, jnp.zeros_like(end), best)
        # With several rights the reward is itself an integral, which nothing checks.
        integral = jnp.where((rows.rights > 1) & (worth.premium == 0), worth.gain, worth.premium)
        floor = jnp.maximum(self.floor, self.layout.error_per_right * rows.rights)
        error = worth.error + lax.stop_gradient((self.layout.tail * curve.error + floor) * jnp.abs(integral))
        converged = (is_open | curve.closes) & (error <= self.tolerance * jnp.maximum(rows.scale, worth.price))
        return payoff.estimate(rows, worth.price, worth.boundary, error, converged)


@dataclass(frozen=True)
class _Solver(Scheme):
    """A scheme that solves the integral equation."""

    grid: ChebyshevGrid
    rule: Quadrature
    tolerance: float  # of the price, against the row's scale
    boundary_tolerance: float  # of the boundary's logarithm
    last: bool = False  # in the last scheme, a sound price stands even if its boundary is in doubt

    def cost(self, rows: Rows) -> Cost:
        points = self.grid.nodes * self.grid.points
        tile, width = (2 ** (floats // points).bit_length() for floats in (2**13, 2**21))
        return Cost(1e-7 * points, max(tile, 8), width, least_shared=4, is_rare=self.grid.nodes >= 12)

    def _judge(self, rows: Rows, worth: Worth, errors: Errors) -> Estimate:
        """Accept or refuse each row."""
        shortfall = jnp.maximum(payoff.european(rows) - worth.price, 0)  # rights are never a burden
        error = worth.error + errors.value * payoff.share(rows) + shortfall
        finite = (rows.strike > 0) & (worth.boundary != payoff.never(rows))
        distance = jnp.clip(jnp.abs(log(worth.boundary / rows.strike)), 1, 700)
        located = ~finite | (errors.level <= self.boundary_tolerance * distance)
        priced = error <= self.tolerance * jnp.maximum(rows.scale, worth.price)
        estimate = payoff.estimate(rows, worth.price, worth.boundary, error, priced & (located | self.last))
        return estimate._replace(boundary=jnp.where(located, worth.boundary, jnp.nan))


@dataclass(frozen=True)
class Levels(_Solver):
    """Plain contracts with any number of rights."""

    title = "the solver for several rights"

    least_rights: int = 1
    most_rights: int = 64  # errors compound from level to level faster than the defects show

    def covers(self, rows: Rows) -> Any:
        return rows.plain & _solvable(rows, self.most_rights) & (rows.rights >= self.least_rights)

    def work(self, rows: Rows, xp: Any) -> Any:
        return rows.rights

    def solve(self, rows: Rows) -> levels.Level:
        rule = Quadrature(self.grid.points + 8, finest=1e-3, degree=self.grid.degree)
        return levels.solve(_plain_reward(rows), rows.variance, rows.rights, self.grid, rule)

    def evaluate(self, rows: Rows, solution: levels.Level) -> Estimate:
        one = jnp.ones_like(rows.spot)
        is_open = solution.clock.length > (1 - 8 * jnp.finfo(one.dtype).eps) * rows.variance
        worth = self.rule.worth(rows, solution, one, is_open, 0 * one, solution.best)
        # The defects do not show the quadrature of the rewards, which only the last scheme makes negligible.
        unseen = 0 if self.last else (rows.rights > 1) * self.tolerance / 10 * solution.best
        return self._judge(rows, worth, solution.errors._replace(value=solution.errors.value + unseen))


class _LastRight(NamedTuple):
    boundary: single.Boundary
    window: Window
    final: Array  # the reward at expiry
    best: Array  # the highest reward still to come


@dataclass(frozen=True)
class Single(_Solver):
    """One right, with any strike multiple and extension."""

    title = "the solver for one right"

    # Added to the extension, as a part of the expiry. It rounds the reward's root at a multiple of 1, whose
    # derivative would magnify the grid's error.
    softening: float = 0.0
    # A new option far in the money gains by the carry alone, so the boundary depends on the carry's logarithm, and a
    # derivative in it magnifies the grid's error. So a drift is moved out of this band. The edges
    # are in deviations: one where the carry works for the reward, and one where it works against it.
    least_drifts: tuple[float, float] = (1e-12, 1e-12)
    is_stretched: bool = False  # as in `Frame.stretch`, for derivatives
    takes_plain: bool = True  # a coarse grid need not try the plain rows that the table has refused
    # The slopes in the multiple and the extension are singular at a plain contract. For those it takes only the rows
    # whose terms give them a time scale of this part of their variance.
    least_inner: float = 0.0
    # Next to the boundary, its error shows in full in the Greeks. So a spot within so many deviations of it is refused.
    clearance: float = 0.0
    is_plain: bool = False  # whether every row is known to be

    def covers(self, rows: Rows) -> Any:
        covered = _solvable(rows, 1) & (self.takes_plain | ~rows.plain)
        # The time scale of an extension is far easier to resolve than that of a multiple.
        inner = (rows.strike_multiple - 1) ** 2 + 100 * rows.vol * rows.vol * rows.extension
        return covered & (inner > self.least_inner * rows.variance) if self.least_inner else covered

    def narrowed(self, rows: Rows) -> "Single":
        return replace(self, is_plain=not (self.softening or (~rows.plain).any()))

    def work(self, rows: Rows, xp: Any) -> Any:
        """Under a carry that works against the reward, the window has one end to search for, or two."""
        against = rows.sign * (rows.rate - rows.dividend_yield) > 0
        return xp.asarray(against * (1 + (rows.sign * (rows.strike_multiple - 1) > 0)), np.int8)

    @staticmethod
    def _needs_boundary(rows: Rows, window: Window, best: Array) -> Array:
        """Otherwise the window lies further from expiry than today, or a call is worth resetting at any spot."""
        return jnp.asarray((window.start < rows.variance) & (window.end > 0) & (1 + rows.sign * best > 0))

    def _with_some_drift(self, rows: Rows) -> Rows:
        if self.is_plain:
            return rows
        depth = rows.sign * log(rows.strike_multiple)
        far_in = (depth > 0) & (depth**2 > 4 * rows.vol**2 * rows.extension)
        carry, unit = rows.sign * (rows.rate - rows.dividend_yield), rows.vol / jnp.sqrt(rows.expiry)
        rounding = 4 * jnp.finfo(carry.dtype).eps * abs(rows.rate)
        low, high = (jnp.maximum(edge * unit, rounding) for edge in self.least_drifts)
        move = jnp.where(
            carry > jnp.where(high > low, -low, 0), jnp.maximum(high - carry, 0), jnp.minimum(-low - carry, 0)
        )
        return rows._replace(rate=rows.rate + lax.stop_gradient(jnp.where(far_in, rows.sign * move, 0)))

    def solve(self, rows: Rows) -> _LastRight:
        rows = self._with_some_drift(rows)
        reward, variance = payoff.reward_of(rows), rows.variance
        softening = max(self.softening, float(jnp.finfo(variance.dtype).eps) ** 1.9)
        reward = materialize(reward._replace(extension=reward.extension + softening * variance))
        span = window(reward, self.is_plain)
        final, best = materialize((reward(jnp.zeros_like(variance)), closed_forms.floor_value(reward, span, variance)))
        wanted = self._needs_boundary(rows, span, best)
        is_used = wanted & ~((rows.strike == 0) & (rows.sign > 0))
        frame = single.Frame.covering(*only_in(is_used, (reward, final, span, variance)), self.grid)
        return _LastRight(single.solve(frame, self.grid, wanted, variance, self.is_stretched), span, final, best)

    def gradient(self, rows: Rows, moved: Callable[[Array], Rows], steps: Array) -> Gradient:
        """No derivative enters this solver's loops, so JAX can transpose it as it is."""

        def priced(steps: Array) -> tuple[Array, tuple[Estimate, _LastRight]]:
            solution = self.solve(own := moved(steps))
            return (estimate := self.evaluate(own, solution)).price.sum(), (estimate, solution)

        with in_reverse(True):
            slopes, (estimate, solution) = jax.grad(priced, has_aux=True)(steps)
        return Gradient(estimate, slopes, None, solution)

    def evaluate(self, rows: Rows, solution: _LastRight) -> Estimate:
        rows, (boundary, span, final, best) = self._with_some_drift(rows), solution
        is_open = (span.start < rows.variance) & (rows.variance < span.end)
        # As a floor if the strike no longer matters, and otherwise as if the right were used at expiry.
        as_floor = (1 + rows.sign * best <= 0) | (rows.strike == 0) & (rows.sign > 0)
        solved = self._needs_boundary(rows, span, best) & ~as_floor
        worth = self.rule.worth(*only_in(solved, (rows, boundary, boundary.frame.end, is_open, final, best)))
        share = payoff.share(rows)
        price = share * jnp.where(as_floor, best + payoff.forward(rows), closed_forms.reset_at_expiry(rows, final))
        level = jnp.where(as_floor & is_open, payoff.always(rows), payoff.never(rows))
        worth = worth._replace(
            price=jnp.where(solved, worth.price, price),
            boundary=jnp.where(solved, worth.boundary, level),
            error=jnp.where(solved, worth.error, 0),
        )
        # An error in the boundary costs nothing to a holder who is well past it.
        errors, past = boundary.errors, rows.sign * log(rows.spot / worth.boundary)
        exposed = solved & ~(past > errors.level + errors.value)
        # At a vast variance a call's reward rounds to a whole share, which settles the price but hides the boundary.
        hidden = (1 + rows.sign * best <= 0) & (rows.dividend_yield * rows.extension >= 0)
        # The boundary turns vertical as the window closes, so there a tenfold error is still a slight one in time.
        vertical = self.last & (rows.variance > 0.999 * span.end)
        level = jnp.where(solved, errors.level / jnp.where(vertical, 10, 1), jnp.where(hidden, jnp.nan, 0))
        if self.clearance:
            level = jnp.where(solved & (past * past < self.clearance**2 * rows.variance), jnp.inf, level)
        return self._judge(rows, worth, Errors(jnp.where(exposed, errors.value * (1 + rows.sign * final), 0), level))
