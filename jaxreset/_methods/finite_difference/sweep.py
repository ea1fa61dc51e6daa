"""Rolling each level of rights back from its expiry to today."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.finite_difference.grid import SpaceGrid, rounded_maximum
from jaxreset._methods.finite_difference.obstacle import FORBIDDEN, Obstacle, Struck
from jaxreset._model import payoff
from jaxreset._model.calendar import JUST_BEFORE, Calendar
from jaxreset._model.horizon import Horizon, Moment
from jaxreset._model.timeline import Timeline
from jaxreset._numerics import recurrence
from jaxreset._numerics.batched import choose, if_any
from jaxreset._numerics.elementary import at_least, log, materialize
from jaxreset._numerics.loops import repeated, unless_idle

# By refinement. 16 fine cells span only 8 coarse ones, so the grids' difference shows this error too.
_STRIDES = {1: 10, 2: 16}


class Level(NamedTuple):
    """One level of rights, rolled back. Values are per share at that level's own expiry."""

    value: Array  # today, at today's spot and strike
    boundary: Array
    roughness: Array  # of the values around the spot


class _State(NamedTuple):
    values: Array
    moment: Moment
    reward: Array
    best: Array  # of the rewards so far
    struck: Struck | None


def reach(points: int) -> float:
    """Deviations from anything of note to the grid's edge. The tail beyond is then about 1 / (2 points^2) of one."""
    return math.sqrt(max(4 * math.log(points) - 6.2, 9))


def _grid(horizon: Horizon, final: Array, points: int, deviations: float, stride: int, widening: Any) -> SpaceGrid:
    """Around the strike, every position at which an option is struck, and the kink that each reward leaves.

    Those kinks are placed by moving the `final` reward's along with the forward, whether or not that reset is allowed.
    It is `widening` times as wide as that needs. The excess lies on the side where nothing can overflow.
    """
    calendar, sign = horizon.calendar, horizon.sign
    times = jnp.concatenate([calendar.today[None], horizon.expiry[None], calendar.events])
    times = jnp.where((times > calendar.today) & (times <= horizon.expiry), times, calendar.today)
    carry = horizon.total.carry - calendar.growth(times)
    carry = jnp.stack([carry.min(axis=0), carry.max(axis=0)])
    kink = -log(at_least(1 + sign * jnp.maximum(final[None], 0), 1e-3))
    landmarks = lax.stop_gradient(sign * jnp.concatenate([carry, carry - horizon.log_multiple, carry + kink]))
    margin = lax.stop_gradient(deviations * jnp.sqrt(abs(horizon.variance)) + horizon.variance / 2 + 1e-7)
    low, high = landmarks.min(axis=0) - margin, landmarks.max(axis=0) + margin
    whole = recurrence.BLOCK ** (3 if points > 256 else 1)  # a few more cells make whole blocks
    cells, spacing = points + -(points + 1) % whole, widening * (high - low) / points
    start = jnp.where(sign < 0, high - cells * spacing, low)
    return SpaceGrid(sign, *materialize((start, spacing)), cells + 1, stride)


class _Sweep:
    """Crank and Nicolson's scheme, on steps that are even in the root of the time since the last event."""

    def __init__(
        self, obstacle: Obstacle, grid: Callable[[Horizon, Array], SpaceGrid], tabulates: Array, renews: Array
    ) -> None:
        self.obstacle, self.tabulates, self.renews = obstacle, tabulates, renews
        self.horizon, self.calendar = obstacle.horizon, obstacle.horizon.calendar
        self.is_struck = tabulates | renews | (self.calendar.rows.strike > 0)
        self.end = self.horizon.step(self.horizon.expiry, self.horizon.expiry).start
        final = obstacle.reward(self.end)
        self.final, self.grid = jnp.where(self.allowed(self.end), final, FORBIDDEN), grid(self.horizon, final)

    def allowed(self, moment: Moment) -> Array:
        return self.calendar.may_reset(moment.time[None])[0]

    def intrinsic(self, position: Array) -> Array:
        sign = self.horizon.sign
        return sign * (jnp.where(self.is_struck, jnp.exp(-sign * position), 0) - 1)

    def waiting(self, values: Array, moment: Moment, wanted: Array) -> Array:
        """The value of an option that is just struck."""
        position = self.horizon.sign * (moment.carry - self.horizon.log_multiple)
        return if_any(wanted, lambda: self.grid.read(values, position)) if self.obstacle.below else 0 * position

    def run(self, timeline: Timeline, capacity: int, longest: int) -> _State:
        """It has at most `capacity` steps in all, and at most `longest` in one stretch."""
        best = at_least(self.final, 0.0)
        values = rounded_maximum(self.intrinsic(self.grid.positions), best)
        at_once = at_least(self.horizon.struck(self.end), best)
        struck = self.obstacle.below and Struck.empty(best, capacity).extended(self.end.time, at_once, self.tabulates)
        start = _State(values, self.end, self.final, best, struck)
        stretch = functools.partial(self._stretch, timeline, longest)
        return repeated(timeline.stretches, len(timeline.steps), stretch, start)

    def _stretch(self, timeline: Timeline, longest: int, number: Array, state: _State) -> _State:
        calendar, grid, obstacle = self.calendar, self.grid, self.obstacle
        later, earlier, steps = timeline.marks[number], timeline.marks[number + 1], timeline.steps[number]
        stretch, owed = self.horizon.step(later, earlier), calendar.owed(earlier[None])[0]
        is_free, is_last = (steps > 0) & calendar.is_free_from(earlier), earlier <= calendar.today

        def offered(state: _State, moment: Moment, reward: Array, wanted: Array) -> _State:
            """With a reset allowed at this one moment."""

            def taken() -> Array:
                floor = obstacle.on(grid, moment, owed, reward, wanted)
                return jnp.where(wanted, rounded_maximum(state.values, floor), state.values)

            return state._replace(values=lax.cond(wanted.any(), taken, lambda: state.values))

        def recorded(state: _State, moment: Moment, reward: Array, allowed: Array, wanted: Array) -> _State:
            reward = jnp.where(allowed, reward, FORBIDDEN)
            value = at_least(self.waiting(state.values, moment, self.tabulates), reward)
            best = at_least(jnp.where(owed > 0, 0, reward), state.best)
            moment, reward, best = choose(wanted, (moment, reward, best), (state.moment, state.reward, state.best))
            struck = state.struck and state.struck.extended(moment.time, value, wanted & self.tabulates)
            return _State(state.values, moment, reward, best, struck)

        # The last chance to reset cum dividend.
        cum, is_cum = stretch.start._replace(time=later - JUST_BEFORE), is_free & calendar.goes_ex(later)
        reward = obstacle.reward(cum)
        state = offered(recorded(state, cum, reward, is_cum, is_cum), cum, reward, is_cum)

        def advance(index: Array, state: _State) -> _State:
            is_on, count = index < steps, jnp.maximum(steps, 1).astype(later.dtype)
            moment = stretch.at(jnp.minimum((index + 1) / count, 1))
            variance = at_least(stretch.change.variance, 0.0) * jnp.where(is_on, (2 * index + 1) / count**2, 0)
            implicit = jnp.where(index == 0, 1.0, 0.5)
            # While cash is owed the obstacle is another, and nothing reads this.
            reward = unless_idle(is_free & is_on & (owed <= 0), lambda: obstacle.reward(moment), state.reward)
            floor = obstacle.on(grid, moment, owed, reward, is_free & is_on)
            values = grid.step(state.values, variance, implicit, floor)
            return recorded(state._replace(values=values), moment, reward, is_free, is_free & is_on)

        state = repeated(steps.max(), longest, advance, state)

        # A reset date.
        end, is_single = stretch.at(1.0), (steps > 0) & ~is_free
        allowed = is_single & self.allowed(end)
        renewed = self.waiting(state.values, end, self.renews) - self.horizon.fee(end)
        reward = jnp.where(self.renews, renewed, obstacle.reward(end))
        state = recorded(state, end, reward, allowed, is_single)
        # Today's is left to `today`, since its kink would spoil an interpolation.
        return offered(state, end, reward, allowed & ~is_last)

    def today(self, state: _State) -> Level:
        calendar, grid, obstacle, sign = self.calendar, self.grid, self.obstacle, self.horizon.sign
        moment, owed = state.moment, calendar.owed(calendar.today[None])[0]
        escrow, allowed = calendar.escrow(calendar.today[None])[0], self.allowed(moment)
        lognormal = calendar.rows._replace(spot=calendar.rows.spot - escrow)
        is_far = self.is_struck | (owed == 0)
        moneyness = jnp.where(is_far, payoff.moneyness(lognormal), log(lognormal.spot / obstacle.unit))
        spot = sign * (moneyness + moment.carry)

        # With no variance left nothing has moved, and the payoff is known better than the grid can hold it.
        still = self.horizon.variance < payoff.CERTAIN
        exact = at_least(self.intrinsic(jnp.clip(spot, -600, 600)), state.best)
        value = jnp.where(still & (owed == 0), exact, grid.read(state.values, spot))
        now = jnp.where(allowed & (owed > 0), obstacle.with_cash(spot, moment, owed), state.reward)

        floor = obstacle.on(grid, moment, owed, state.reward, allowed)
        crossing = grid.crossing(state.values - floor - 1e-13 * (1 + abs(state.values)), ~calendar.scheduled & ~still)
        boundary = obstacle.unit * jnp.exp(sign * crossing - moment.carry)
        is_near = ~still & ~calendar.scheduled & (abs(spot - crossing) < 4 * grid.spacing)
        roughness = jnp.where(is_near, grid.roughness(state.values, spot), 0)
        return Level(at_least(now, value), boundary + jnp.where(jnp.isfinite(crossing), escrow, 0), roughness)


def roll_back(calendar: Calendar, points: int, steps: int, refinement: Any, has_levels: bool) -> Level:
    """Solve each level from the last right to each row's first, with `refinement` times the points and steps.

    That is 1 or 2. If it is traced, one program serves both grids, and the coarse one spends its spare points on width.
    """
    finest = refinement if isinstance(refinement, int) else 2
    rows, renews = calendar.rows, calendar.never_runs_out()
    levels, zero = jnp.where(renews, 1, rows.rights), jnp.zeros_like(rows.spot)
    stride = _STRIDES[refinement if isinstance(refinement, int) else 1]
    least = 2 + steps // 14  # between two events
    longest = finest * (steps + least)
    capacity = 1 + finest * steps + (1 + finest * least) * (len(calendar.events) + 1)
    # Positions measure the forward from the strike. A floor has none, and measures from today's spot.
    unit = jnp.where(rows.strike > 0, rows.strike, lax.stop_gradient(rows.spot))

    grid = functools.partial(
        _grid, points=points * finest, deviations=reach(points), stride=stride, widening=finest / refinement
    )

    def add_level(state: tuple[Array, Struck | None, Level]) -> tuple[Array, Struck | None, Level]:
        done, below, old = state
        wanted, is_lower = done < levels, done + 1 < levels
        horizon = Horizon(calendar, calendar.expiry + jnp.maximum(levels - done - 1, 0) * rows.extension)
        marks, counts = Timeline.between(calendar.today, horizon.expiry, calendar.events, steps, least)
        obstacle = Obstacle(horizon, below, wanted & (done > 0), unit)
        sweep = _Sweep(obstacle, grid, is_lower, renews)
        found = sweep.run(Timeline(marks, jnp.where(wanted, refinement * counts, 0)), capacity, longest)
        return done + 1, found.struck, choose(wanted, sweep.today(found), old)

    ground = (zero, Struck.empty(zero, capacity) if has_levels else None, Level(zero, payoff.never(rows), zero))
    if not has_levels:
        return add_level(ground)[2]
    return lax.while_loop(lambda state: (state[0] < levels).any(), add_level, ground)[2]
