"""The scheme that marches: it climbs the levels of rights, and reads today's price off the last."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.integral.marching import adjoint
from jaxreset._methods.integral.marching.collocation import Collocation
from jaxreset._methods.integral.marching.dated import OnDates
from jaxreset._methods.integral.marching.free import AtAnyTime
from jaxreset._methods.integral.marching.march import March, Settings
from jaxreset._methods.integral.marching.reward import SAMPLES, Premiums, Reward
from jaxreset._methods.integral.marching.room import Room
from jaxreset._methods.integral.marching.today import Marched, Today, Verdict
from jaxreset._methods.interface import TERM_SHEET, Cost, Gradient, Scheme
from jaxreset._model import calendar, payoff
from jaxreset._model.calendar import Calendar
from jaxreset._model.carry import LeastCarry, carry_unit
from jaxreset._model.horizon import Horizon
from jaxreset._numerics.batched import choose
from jaxreset._numerics.elementary import at_least, horner, log
from jaxreset._numerics.loops import scan_first
from jaxreset._numerics.target import in_reverse
from jaxreset._types.rows import CURVES, Estimate, Rows

_Found = TypeVar("_Found", Marched, Today)
_BOUNDARY_TOLERANCE = 2e-3  # of its logarithm, on rows that a later scheme could locate better
_LOWEST = -600.0  # the position of a call with no strike, whose exponential is still a float
_PATIENCE = 4  # times the turns that a price is given
LEAST_ADVERSE = 1e-5  # carry, in deviations. Any less is lost in the steps' tolerance, and is raised by this.
_LEAST_STAKE = 1e-4  # below which an adverse carry needs no care
_SLIGHT_CARRY, _MOST_CARE = 0.05, 0.01


def _looks_classic(rows: Rows) -> Array:
    """As `Rows.is_classic`, for a sheet that may have been padded with curves and dividends of zero."""
    sheet, names = rows.sheet_or_blank(), (*CURVES, "cash", "proportional")
    found = jnp.asarray(rows._replace(sheet=sheet._replace(**dict.fromkeys(names))).is_classic)
    for series in filter(None, (getattr(sheet, name) for name in names)):
        found &= (series.values == 0).all(axis=0)
    return found


def _offset(dates: Calendar) -> Array:
    """The position of an option whose strike is today's spot."""
    ends = jnp.stack([dates.today, dates.expiry])
    return jnp.asarray(dates.rows.sign * jnp.diff(dates.growth(ends) + dates.variance(ends) / 2, axis=0)[0])


def _position(dates: Calendar) -> Array:
    return at_least(_offset(dates) + dates.rows.sign * payoff.moneyness(dates.rows), _LOWEST)


def _with_care(rows: Rows) -> tuple[Calendar, Array]:
    """For derivatives: the calendar with some carry, and what to multiply the tolerance by.

    A rho's error is about the value's over the carry, so at a slight carry the tolerance shrinks with it.
    """
    carry = LeastCarry.of(rows)
    adverse = jnp.where(carry.stake > _LEAST_STAKE, carry.adverse, jnp.inf)
    moved = rows.moved(rate=jnp.where(adverse < LEAST_ADVERSE, rows.sign * LEAST_ADVERSE * carry_unit(rows), 0))
    return Calendar.without_cash(moved), jnp.clip(jnp.minimum(carry.favourable, adverse) / _SLIGHT_CARRY, _MOST_CARE, 1)


@dataclass(frozen=True)
class Marching(Scheme):
    """Any term sheet without cash dividends."""

    title, features = "the solver for term sheets", TERM_SHEET - {"cash"}

    grid: Collocation
    tolerance: float  # of the price, against the row's scale
    least_plain_rights: int  # the papers' contract is left to other schemes if it has fewer
    # Terms in which it will be differentiated. At zero it would miss their slope, since it passes them over.
    nonzero: tuple[str, ...] = ()
    # For derivatives it takes more care at a slight carry, and gives up later, since a grid's are a poor substitute.
    for_slopes: bool = False
    on_dates: bool = False  # whether it is for the rows that have reset dates, or for the others
    is_ample: bool = True  # as for `Room`
    most_levels: int = 64  # of rights that any row may need

    def covers(self, rows: Rows) -> Any:
        # In an extreme market a march needs many steps, where one polynomial on a clock of its own does better.
        carry = (rows.rate - rows.dividend_yield) * rows.expiry
        is_moderate = (rows.variance >= payoff.CERTAIN) & (rows.variance < 5) & (carry * carry < 16 * rows.variance)
        is_left = rows.is_classic & ~(is_moderate & (rows.rights >= self.least_plain_rights))
        covered = rows.scheduled if self.on_dates else ~rows.scheduled & (rows.rights < jnp.inf) & ~is_left
        if "extension" in self.nonzero:
            covered = covered & (rows.extension > 0)
        if "proportional" in self.nonzero and rows.sheet and rows.sheet.proportional:
            covered = covered & (rows.sheet.proportional.values > 0).all(axis=0)
        return covered

    def narrowed(self, rows: Rows) -> "Marching":
        """Only reverse mode keeps anything for each level, so only there is it worth a kernel to have few."""
        if not (rows.rights > 1).any():
            return replace(self, most_levels=1)
        return replace(self, most_levels=4) if self.for_slopes and not (rows.rights > 4).any() else self

    def cost(self, rows: Rows) -> Cost:
        """A tape or an ample store grows with the lists, so long ones get a narrower tile.

        Much of a turn's time goes on starting its loops, so derivatives ask for 128, which their job halves.
        """
        size = rows.size_class
        short, long, longest = (128, 32, 16) if self.for_slopes else (64, 16, 8) if self.is_ample else (64, 64, 64)
        return Cost(
            seconds=size * (5e-7 if self.on_dates else 1.5e-6),
            tile=short if size <= 64 else long if size <= 512 else longest,
            width=max(2**16 // size, 1),
            least_shared=4 if self.for_slopes else 1.5,
            is_shortcut=not self.is_ample,
        )

    def work(self, rows: Rows, xp: Any) -> Any:
        if rows.sheet and (rows.features.keys() & {*CURVES, "proportional"} or rows.sheet.reset_times is not None):
            return 1000 * xp.minimum(rows.rights, 100) + rows.expiry
        # The carry decides whether the window closes, and how sharply the boundary bends.
        carry = rows.sign * (rows.rate - rows.dividend_yield) * rows.expiry / xp.sqrt(rows.variance + 1e-12)
        band = xp.round(8 * xp.clip(carry, -0.25, 0.5))
        return 1000 * xp.minimum(rows.rights, 100) + 100 * band + xp.minimum(rows.variance, 99)

    def _step_tolerance(self, dates: Calendar, steps: Array) -> Array:
        """Per share. Errors add up like random ones, and the price is at least that of a new option."""
        rows = dates.rows
        renewed = dates.unit_option(rows.sign, log(rows.strike_multiple), dates.today[None], dates.expiry)[0]
        scale = jnp.maximum(jnp.minimum(rows.spot / calendar.today(dates).share, 10), renewed)
        return lax.stop_gradient(self.tolerance * scale / jnp.sqrt(steps))

    def _climb(self, rows: Rows, finish: Callable[[March], tuple[Premiums | None, _Found]]) -> _Found:
        """Go through the levels of rights. All rows reach their top level together, so those with fewer start later."""
        dates, care = _with_care(rows) if self.for_slopes else (Calendar.without_cash(rows), 1.0)
        renews, room = dates.never_runs_out(), Room.of(dates.sheet, self.on_dates, self.most_levels > 1, self.is_ample)
        folding = self.tolerance / (100 if self.for_slopes else 8)  # a slope magnifies its error
        levels, settings = jnp.where(renews, 1, rows.rights), Settings(self.grid, room, folding)
        tolerance = care * self._step_tolerance(dates, levels * (9 + dates.count(dates.expiry)))
        zero = jnp.zeros_like(tolerance)

        def climb(left: Array, premiums: Premiums | None, error: Array) -> tuple[Premiums | None, _Found]:
            """With so many levels `left`, this one among them."""
            wanted = (left <= levels) & jnp.isfinite(error)
            expiry = dates.expiry + jnp.maximum(jnp.minimum(left, levels) - 1, 0) * rows.extension
            horizon = Horizon(dates, expiry, least_deviation=self.for_slopes * payoff.CERTAIN**0.5)
            reward = Reward(horizon, premiums, have_more=wanted & (left < levels))
            turns = wanted * (80 + 10 * dates.count(expiry)) * (_PATIENCE if self.for_slopes else 1)
            limits, kind = room.limits(dates.sheet, self.on_dates, turns), OnDates if self.on_dates else AtAnyTime
            premiums, found = finish(kind(settings, reward, tolerance, limits, wanted & (left > 1), renews))
            verdict = found.verdict._replace(error=lax.stop_gradient(jnp.hypot(found.verdict.error, error)))
            return premiums, found._replace(verdict=choose(wanted, verdict, Verdict(zero + jnp.inf, error, zero)))

        most = jnp.maximum(levels.max(), 1)
        if self.most_levels == 1:
            return climb(most, None, zero)[1]
        traced_once = jax.jit(climb)
        ground = Premiums.empty(zero, room.steps, 1 if self.on_dates else len(SAMPLES))
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(traced_once, most, ground, zero)[1])

        def rise(below: tuple[Premiums, _Found], done: Array) -> tuple[Any, None]:
            return traced_once(most - done, below[0], below[1].verdict.error), None

        found: _Found = scan_first(most, rise, (ground, blank), np.arange(self.most_levels, dtype=float), block=1)[0][1]
        return found

    def solve(self, rows: Rows) -> Marched:
        def finish(march: March) -> tuple[Premiums | None, Marched]:
            state = march.run()
            return state.premiums, Marched.of(state, Verdict.of(march, state))

        return self._climb(rows, finish)

    def read(self, rows: Rows, solution: Marched) -> Today:
        return solution.read(_position(Calendar.without_cash(rows)), self.grid.degree)

    def gradient(self, rows: Rows, moved: Callable[[Array], Rows], steps: Array) -> Gradient:
        def priced(steps: Array) -> tuple[Array, tuple[Estimate, Today]]:
            position = _position(Calendar.without_cash(own := moved(steps)))
            today = self._climb(own, lambda march: adjoint.value(march, position))
            return (estimate := self.evaluate(own, today)).price.sum(), (estimate, today)

        with in_reverse(True):
            slopes, (estimate, today) = jax.grad(priced, has_aux=True)(steps)
        return Gradient(estimate, slopes, None, today)

    def select(self, solution: Marched, which: Array) -> Marched:
        """The history's masses are picked out only as they are read."""
        history, near = solution.history, solution.history.field.near
        rest = solution._replace(history=history._replace(field=history.field._replace(near=None)))
        chosen: Marched = super().select(rest, which)
        field = chosen.history.field._replace(near=near, columns=which)
        return chosen._replace(history=chosen.history._replace(field=field))

    def evaluate(self, rows: Rows, solution: Today) -> Estimate:
        dates = Calendar.without_cash(rows)
        share, forward, european = calendar.today(dates)
        price = share * horner(list(solution.series), _position(dates) - solution.centre) + forward
        price = jnp.where(rows.rights > 0, price, european)
        price += lax.stop_gradient(jnp.maximum(european - price, 0))  # rights are never a burden
        boundary = rows.strike * jnp.exp(rows.sign * (solution.verdict.level - _offset(dates)))
        boundary = jnp.where(solution.verdict.level == jnp.inf, payoff.never(rows), boundary)
        error = share * solution.verdict.error
        is_located = (solution.verdict.level_error <= _BOUNDARY_TOLERANCE) | ~_looks_classic(rows)
        converged = (error <= self.tolerance * jnp.maximum(rows.scale, price)) & is_located
        return payoff.estimate(rows, price, boundary, error, converged, european)
