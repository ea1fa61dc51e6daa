"""The scheme that marches: it climbs the levels of rights, and reads today's price off the last."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.integral.marching.collocation import Collocation
from jaxreset._methods.integral.marching.history import SLOT, Masses
from jaxreset._methods.integral.marching.march import March
from jaxreset._methods.integral.marching.reward import Premiums, Reward
from jaxreset._methods.integral.marching.today import Marched, Today, Verdict
from jaxreset._methods.interface import TERM_SHEET, Cost, Scheme
from jaxreset._model import calendar, payoff
from jaxreset._model.calendar import Calendar
from jaxreset._model.carry import LeastCarry, carry_unit
from jaxreset._model.horizon import Horizon
from jaxreset._numerics.batched import choose
from jaxreset._numerics.elementary import at_least, horner, log
from jaxreset._types.rows import CURVES, Estimate, Rows, Sheet

_BOUNDARY_TOLERANCE = 2e-3  # of its logarithm, on rows that a later scheme could locate better
_LOWEST = -600.0  # the position of a call with no strike, whose exponential is still a float
_PATIENCE = 4  # times the turns that a price is given
LEAST_ADVERSE = 1e-5  # carry, in deviations. Any less is lost in the steps' tolerance, and is raised by this.
_LEAST_STAKE = 1e-4  # below which an adverse carry needs no care
_SLIGHT_CARRY, _MOST_CARE = 0.05, 0.01


def _calendar(rows: Rows) -> Calendar:
    return Calendar(rows._replace(sheet=rows.sheet_or_blank()._replace(cash=None)))


def _looks_classic(rows: Rows) -> Array:
    """As `Rows.is_classic`, for a sheet that may have been padded with curves and dividends of zero."""
    sheet, names = rows.sheet_or_blank(), (*CURVES, "cash", "proportional")
    found = jnp.asarray(rows._replace(sheet=sheet._replace(**dict.fromkeys(names))).is_classic)
    for series in filter(None, (getattr(sheet, name) for name in names)):
        found &= (series.values == 0).all(axis=0)
    return found


def _room(sheet: Sheet) -> tuple[int, Array]:
    """The slots of history that any row may need, and each row's own limit.

    That does not count padding, or a row's result would depend on its neighbours.
    """
    dated = (sheet.rate, sheet.dividend_yield, sheet.vol, sheet.proportional)
    series = [knots.times for knots in dated if knots] + ([] if sheet.reset_times is None else [sheet.reset_times])
    own = [((times > 0) & (times < jnp.inf)).sum(axis=0) for times in series]
    return 8 * max([16, *map(len, series)]), 8 * functools.reduce(jnp.maximum, own, jnp.asarray(16))


def _offset(dates: Calendar) -> Array:
    """The position of an option whose strike is today's spot."""
    ends = jnp.stack([dates.today, dates.expiry])
    return jnp.asarray(dates.rows.sign * jnp.diff(dates.growth(ends) + dates.variance(ends) / 2, axis=0)[0])


def _position(dates: Calendar) -> Array:
    return at_least(_offset(dates) + dates.rows.sign * payoff.moneyness(dates.rows), _LOWEST)


def _with_care(rows: Rows) -> tuple[Rows, Array]:
    """For derivatives: the rows with some carry, and what to multiply their tolerance by.

    A rho's error is about the value's over the carry, so at a slight carry the tolerance shrinks with it.
    """
    carry = LeastCarry.of(rows)
    adverse = jnp.where(carry.stake > _LEAST_STAKE, carry.adverse, jnp.inf)
    moved = rows.moved(rate=jnp.where(adverse < LEAST_ADVERSE, rows.sign * LEAST_ADVERSE * carry_unit(rows), 0))
    return moved, jnp.clip(jnp.minimum(carry.favourable, adverse) / _SLIGHT_CARRY, _MOST_CARE, 1)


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
    has_levels: bool = True  # whether any row may have more than one right

    def covers(self, rows: Rows) -> Any:
        # In an extreme market a march needs many steps, where one polynomial on a clock of its own does better.
        carry = (rows.rate - rows.dividend_yield) * rows.expiry
        is_moderate = (rows.variance >= payoff.CERTAIN) & (rows.variance < 5) & (carry * carry < 16 * rows.variance)
        is_left = rows.is_classic & ~(is_moderate & (rows.rights >= self.least_plain_rights))
        covered = ((rows.rights < jnp.inf) | rows.scheduled) & ~is_left
        if "extension" in self.nonzero:
            covered = covered & (rows.extension > 0)
        if "proportional" in self.nonzero and rows.sheet and rows.sheet.proportional:
            covered = covered & (rows.sheet.proportional.values > 0).all(axis=0)
        return covered

    def narrowed(self, rows: Rows) -> "Marching":
        return replace(self, has_levels=bool((rows.rights > 1).any()))

    def cost(self, rows: Rows) -> Cost:
        size = rows.size_class
        return Cost(7e-5 * (size / 16) ** 1.5, {16: 64, 64: 32}.get(size, 4), max(2**16 // size, 1), least_shared=1.5)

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

    def solve(self, rows: Rows) -> Marched:
        rows, care = _with_care(rows) if self.for_slopes else (rows, 1.0)
        dates = _calendar(rows)
        renews = dates.never_runs_out()
        levels = jnp.where(renews, 1, rows.rights)
        tolerance = care * self._step_tolerance(dates, levels * (9 + dates.count(dates.expiry)))
        slots, room = _room(dates.sheet)
        Level = tuple[Array, Premiums | None, Marched]  # with how many levels are left above it

        def climb(left: Array, premiums: Premiums | None, store: Array, error: Array) -> Level:
            """All rows reach their top level together, so those with fewer rights start later."""
            wanted = (left <= levels) & jnp.isfinite(error)
            expiry = dates.expiry + jnp.maximum(jnp.minimum(left, levels) - 1, 0) * rows.extension
            horizon = Horizon(dates, expiry, least_deviation=self.for_slopes * payoff.CERTAIN**0.5)
            reward = Reward(horizon, premiums, have_more=wanted & (left < levels))
            march = March(reward, self.grid, tolerance, room, wanted & (left > 1), renews)
            turns = (80 + 10 * dates.count(expiry)) * (_PATIENCE if self.for_slopes else 1)
            state = march.run(store, jnp.where(wanted, turns, 0))
            found = Marched.of(march, state)
            verdict = found.verdict._replace(error=jnp.hypot(found.verdict.error, error))
            zero = jnp.zeros_like(error)
            idle = Verdict(zero + jnp.inf, error, zero)
            return left - 1, state.premiums, found._replace(verdict=choose(wanted, verdict, idle))

        most, zero = jnp.maximum(levels.max(), 1), jnp.zeros_like(tolerance)
        premiums, store = Premiums.empty(zero, slots), jnp.zeros((slots, len(Masses._fields), SLOT, len(zero)))
        if not self.has_levels:
            return climb(most, None, store, zero)[2]
        traced_once = jax.jit(climb)
        ground = jax.tree.map(jnp.zeros_like, jax.eval_shape(traced_once, most, premiums, store, zero)[2])
        levelled: Level = lax.while_loop(
            lambda below: below[0] > 0,
            lambda below: traced_once(*below[:2], below[2].history.masses, below[2].verdict.error),
            (most, premiums, ground),
        )
        return levelled[2]

    def read(self, rows: Rows, solution: Marched) -> Today:
        return solution.read(_position(_calendar(rows)), self.grid.degree)

    def select(self, solution: Marched, which: Array) -> Marched:
        """The history's masses are picked out only as they are read."""
        masses = solution.history.masses
        chosen: Marched = super().select(solution._replace(history=solution.history._replace(masses=None)), which)
        return chosen._replace(history=chosen.history._replace(masses=masses, columns=which))

    def evaluate(self, rows: Rows, solution: Today) -> Estimate:
        dates = _calendar(rows)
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
