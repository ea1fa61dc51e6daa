"""The rung that marches: it climbs the levels of rights, and reads today's price off the last."""

import functools
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.integral.marching.collocation import Collocation
from jaxreset._methods.integral.marching.march import March, State
from jaxreset._methods.integral.marching.reward import Premiums, Reward
from jaxreset._methods.interface import Scheme
from jaxreset._model import calendar, payoff
from jaxreset._model.calendar import Calendar
from jaxreset._model.horizon import Horizon
from jaxreset._numerics.batched import choose
from jaxreset._numerics.elementary import approximation_error, at_least, at_most, horner, log
from jaxreset._types.rows import Estimate, Rows, Sheet

_FINAL_POINTS = 48  # on the panel that ends today, which the spot may see from very near
_NEAREST = 1e-3  # deviations of that panel. Any nearer to the boundary, the Taylor series takes over.
_ROUNDING = 1e-15  # of a value per share
_BOUNDARY_TOLERANCE = 2e-3  # of its logarithm, on rows that a later rung could locate better
_LOWEST = -600.0  # the position of a call with no strike, whose exponential is still a float


class Today(NamedTuple):
    """The value per share, as a series around one position."""

    centre: Array
    series: Array  # (3, batch)
    level: Array  # of the boundary; inf if no reset pays today
    error: Array
    level_error: Array


def _calendar(rows: Rows) -> Calendar:
    return Calendar(rows._replace(sheet=rows.sheet_or_blank()._replace(cash=None)))


def _looks_classic(rows: Rows) -> Array:
    """As `Rows.is_classic`, for a sheet that may have been padded with curves and dividends of zero."""
    sheet, names = rows.sheet_or_blank(), ("rate", "dividend_yield", "vol", "cash", "proportional")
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


def _read(march: March, state: State, position: Array) -> Today:
    place, history, degree = state.place, state.history, march.grid.degree
    last, variance, one = place.last, place.variance, jnp.ones_like(position)
    edge, deviation = last.level(one), jnp.sqrt(last.length)
    centre = jnp.where(place.has_last, at_most(position, edge - _NEAREST * deviation), position)
    local = history.at(centre[None], variance[None], degree)
    masses = last.masses(one, jnp.clip((edge - centre) / deviation / 3, _NEAREST / 3, 1), _FINAL_POINTS)
    lost, flow, bend = (jnp.where(place.has_last, part, 0) for part in masses.sums(centre, 0 * one, degree))
    series = jnp.stack([place.best + local.excess[0] - lost, flow - local.density[0], -(local.slope[0] + bend) / 2])

    # Short of a panel, today's reward may still be a new high, as on a date.
    gain, is_certain = place.offer - place.best, variance < payoff.CERTAIN
    gains_at_all = (place.offer > 0) | (place.steps == 0)
    is_high = ~place.has_last & (place.offer >= place.due) & ((gain > 0) | is_certain & gains_at_all)
    meeting = history.level(gain[None], variance[None], 0.01 * jnp.sqrt(variance), is_high & ~is_certain, degree)[0]
    meeting = jnp.where(is_certain, history.intrinsic_level(place.offer, 0.0), meeting)
    level = jnp.where(place.has_last, edge, jnp.where(is_high, meeting, jnp.inf))

    beyond = jnp.where(place.has_last, position >= edge, (position > history.top(variance)) | (series[0] < place.due))
    flat = jnp.stack([at_least(place.due, place.best), 0 * one, 0 * one])
    rounding = approximation_error(degree) * place.best + _ROUNDING
    error = jnp.sqrt(place.extent.squared_error) + 3 * march.slack + rounding
    # With no panel, only a reward well below the best shows for certain that the window is shut.
    unsettled = place.unsettled + jnp.sqrt(variance) * error / abs(last.gain.sum(axis=0))
    level_error = jnp.where(place.has_last, unsettled, jnp.where(gain < -10 * march.slack, 0, jnp.inf))
    errors = lax.stop_gradient((jnp.where(march.has_arrived(place), error, jnp.inf), level_error))
    return Today(*choose(beyond, (position, flat), (centre, series)), level, *errors)


@dataclass(frozen=True)
class Panels(Scheme):
    """Any term sheet without cash dividends."""

    reads_sheet: ClassVar[bool] = True
    noise: ClassVar[float] = 1e-6

    grid: Collocation
    tolerance: float  # of the price, against the row's scale
    least_plain_rights: int  # the papers' contract is left to other rungs if it has fewer
    # Terms in which it will be differentiated. At zero it would miss their slope, since it passes them over.
    nonzero: tuple[str, ...] = ()

    def covers(self, rows: Rows) -> Any:
        # In an extreme market a march needs many steps, where one polynomial on a clock of its own does better.
        carry = (rows.rate - rows.dividend_yield) * rows.expiry
        is_moderate = (rows.variance >= payoff.CERTAIN) & (rows.variance < 5) & (carry * carry < 16 * rows.variance)
        is_left = rows.is_classic & ~(is_moderate & (rows.rights >= self.least_plain_rights))
        covered = ((rows.rights < jnp.inf) | rows.scheduled) & ~rows.pays_cash & ~is_left
        if "extension" in self.nonzero:
            covered = covered & (rows.extension > 0)
        if "proportional" in self.nonzero and rows.sheet and rows.sheet.proportional:
            covered = covered & (rows.sheet.proportional.values > 0).all(axis=0)
        return covered

    def _step_tolerance(self, dates: Calendar, steps: Array) -> Array:
        """Per share. Errors add up like random ones, and the price is at least that of a new option."""
        rows = dates.rows
        renewed = dates.unit_option(rows.sign, log(rows.strike_multiple), dates.today[None], dates.expiry)[0]
        scale = jnp.maximum(jnp.minimum(rows.spot / calendar.today(dates).share, 10), renewed)
        return lax.stop_gradient(self.tolerance * scale / jnp.sqrt(steps))

    def solve(self, rows: Rows) -> Today:
        dates = _calendar(rows)
        position, renews = _position(dates), dates.never_runs_out()
        levels = jnp.where(renews, 1, rows.rights)
        tolerance = self._step_tolerance(dates, levels * (9 + dates.count(dates.expiry)))
        slots, room = _room(dates.sheet)

        def goes_up(below: tuple[Array, Premiums, Today]) -> Array:
            return (below[0] < levels) & jnp.isfinite(below[2].error)

        def climb(below: tuple[Array, Premiums, Today]) -> tuple[Array, Premiums, Today]:
            (done, premiums, old), wanted = below, goes_up(below)
            expiry = dates.expiry + jnp.maximum(levels - done - 1, 0) * rows.extension
            reward = Reward(Horizon(dates, expiry), premiums, have_more=wanted & (done > 0))
            march = March(reward, self.grid, tolerance, room, done + 1 < levels, renews)
            state = march.run(slots, turns=jnp.where(wanted, 80 + 10 * dates.count(expiry), 0))
            new = _read(march, state, position)
            return done + 1, state.premiums, choose(wanted, new._replace(error=jnp.hypot(new.error, old.error)), old)

        zero = jnp.zeros_like(position)
        ground = (zero, Premiums.empty(zero, slots), Today(zero, jnp.stack([zero] * 3), zero + jnp.inf, zero, zero))
        return lax.while_loop(lambda below: goes_up(below).any(), climb, ground)[2]

    def evaluate(self, rows: Rows, solution: Today) -> Estimate:
        dates = _calendar(rows)
        share, forward, european = calendar.today(dates)
        price = share * horner(list(solution.series), _position(dates) - solution.centre) + forward
        price = jnp.where(rows.rights > 0, price, european)
        price += lax.stop_gradient(jnp.maximum(european - price, 0))  # rights are never a burden
        boundary = rows.strike * jnp.exp(rows.sign * (solution.level - _offset(dates)))
        boundary = jnp.where(solution.level == jnp.inf, payoff.never(rows), boundary)
        error = share * solution.error
        is_located = (solution.level_error <= _BOUNDARY_TOLERANCE) | ~_looks_classic(rows)
        settled = (error <= self.tolerance * jnp.maximum(rows.scale, price)) & is_located
        return payoff.estimate(rows, price, boundary, error, settled)._replace(european=european)
