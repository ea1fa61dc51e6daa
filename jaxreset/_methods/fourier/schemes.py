"""The schemes for options under any model.

Each row is solved a few times, in *trials* that differ in their grids or their steps. The price is a fixed combination
of the trials, and other combinations measure its error.
"""

import abc
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.fourier import resets, schedule
from jaxreset._methods.fourier.level import Plan, Today, intrinsic, spot_at
from jaxreset._methods.fourier.sweep import MOST_LEVELS, Horizons, sweep
from jaxreset._methods.induction.european import Lewis, Smile
from jaxreset._methods.induction.grid import PROBES, WIDER, Axis, scaled
from jaxreset._methods.interface import TERM_SHEET, Cost, Scheme, power_of_two
from jaxreset._model import payoff
from jaxreset._model.calendar import JUST_BEFORE, Calendar
from jaxreset._model.laws.chain import Detail
from jaxreset._model.laws.law import Family, Law, family, states
from jaxreset._model.timeline import Timeline
from jaxreset._numerics.elementary import at_least, materialize
from jaxreset._types.rows import CURVES, MODELS, Estimate, Rows


class Solution(NamedTuple):
    """For all the rows of a tile. Those that are read are `which` of them, so that nothing large is copied."""

    which: Array
    smile: Smile
    # What a share and a unit of cash at expiry are worth today, and ln of their ratio.
    share: Array
    bond: Array
    carry: Array
    deviation: Array
    trials: Any = None  # a `Today` for each, along a first axis
    has_expired: Any = None
    leverage: Any = None  # how many of the first option's shares an error in the last one's can stand for


@dataclass(frozen=True)
class FourierScheme(Scheme):
    title, features = "the Fourier method", TERM_SHEET - {"cash"} | set(MODELS)

    families: tuple[Family, ...]
    nodes: int
    tolerance: float
    tier: int = 0  # how many coarser ones come before it
    has_curves: bool = True  # or dividends

    def covers(self, rows: Rows) -> Any:
        return np.bool_(family(rows) in self.families)

    def narrowed(self, rows: Rows) -> Any:
        return replace(self, has_curves=bool(rows.features.keys() & {*CURVES, "proportional"}))

    def _calendar(self, rows: Rows) -> Calendar:
        """Without the series that are there only as padding."""
        idle = dict.fromkeys(("cash", *(() if self.has_curves else (*CURVES, "proportional"))))
        return Calendar(rows._replace(sheet=rows.sheet and rows.sheet._replace(**idle)))

    def _european(self, horizons: Horizons) -> Solution:
        rows = horizons.calendar.rows
        years, variance, carry, payout = (part[1] - part[0] for part in horizons.ends)
        smile = Lewis(law := Law(rows), self.nodes, *horizons.reach[0]).curve(years, variance)
        deviation = lax.stop_gradient(law.deviation(years[:, None], variance[:, None])[:, 0])
        return Solution(jnp.arange(len(years)), smile, jnp.exp(-payout), jnp.exp(-payout - carry), carry, deviation)

    def select(self, solution: Solution, which: Any) -> Solution:
        return solution._replace(which=which)

    def _at_spot(self, rows: Rows, solution: Solution) -> tuple[Array, Array, Array, Array, Array]:
        """x; a share and the strike at expiry, in money; and the European price, with its error."""
        which, smile = solution.which, solution.smile
        x = payoff.moneyness(rows) + solution.carry[which]
        share, bond = rows.spot * solution.share[which], rows.strike * solution.bond[which]
        european = at_least(smile.read(which, payoff.payoff_sign(rows), x, share), 0)
        return x, share, bond, european, lax.stop_gradient(smile.error[which] * jnp.sqrt(share) * jnp.sqrt(bond))


@dataclass(frozen=True)
class European(FourierScheme):
    title = "the characteristic function"

    def covers(self, rows: Rows) -> Any:
        return super().covers(rows) & (rows.rights == 0)

    def cost(self, rows: Rows) -> Cost:
        return Cost(3e-8 * self.nodes, power_of_two(2**13 / self.nodes), 2**22 // self.nodes, 4, self.tier > 0, False)

    def solve(self, rows: Rows) -> Solution:
        return self._european(Horizons.of(self._calendar(rows), self.tolerance / 10))

    def evaluate(self, rows: Rows, solution: Solution) -> Estimate:
        _, share, bond, european, error = self._at_spot(rows, solution)
        error += self.tolerance / 10 * jnp.minimum(share, bond)  # from beyond the grid
        converged = error <= self.tolerance * jnp.maximum(rows.scale, european)
        return payoff.estimate(rows, european, payoff.never(rows), error, converged, european)


class Trials(NamedTuple):
    multiples: tuple[int, ...]  # of the steps
    widenings: tuple[float, ...]
    price: np.ndarray  # the weight of each
    checks: np.ndarray  # (checks, trials): weights whose sums would be zero if there were no error


@dataclass(frozen=True)
class Resetting(FourierScheme):
    trials: ClassVar[Trials]
    is_free: ClassVar[bool]

    detail: Detail = Detail()  # noqa: RUF009
    has_levels: bool = True  # whether any row may have more than one right

    def narrowed(self, rows: Rows) -> Any:
        return replace(super().narrowed(rows), has_levels=bool((rows.rights > 1).any()))

    @abc.abstractmethod
    def _schedules(self, horizons: Horizons, deviation: Array) -> Any:
        """A function from a trial's multiple of the steps to its `Schedule`."""

    def cost(self, rows: Rows) -> Cost:
        values = self.nodes * states(rows, self.detail)
        seconds = 1e-8 * values * max(self.detail.terms / 6, 1) * (200 if self.is_free else 20)
        width = power_of_two(2**22 / (values * max(self.detail.terms, states(rows, self.detail), 4)))
        return Cost(seconds, power_of_two(2 ** (12 if self.is_free else 14) / values), width, least_shared=2, is_rare=self.tier > 0)

    def work(self, rows: Rows, xp: Any) -> Any:
        return 1000 * xp.where(rows.rights < np.inf, rows.rights, 1) + rows.expiry

    def solve(self, rows: Rows) -> Solution:
        horizons = Horizons.of(calendar := self._calendar(rows), self.tolerance)
        solution, time = self._european(horizons), horizons.ends.time
        schedule_for = self._schedules(horizons, solution.deviation)

        def trial(setting: tuple[Array, Array]) -> Today:
            multiple, widening = setting
            law, records = Law(rows, self.detail, (time[2] - time[0])[:, None], widening), ("struck",) * self.has_levels
            plan = Plan(calendar.rows, law, schedule_for(multiple), self.nodes, horizons.renews, self.is_free, records)
            return sweep(plan, horizons, widening, MOST_LEVELS if self.has_levels else 1)[0]

        trials = lax.map(trial, (np.array(self.trials.multiples, np.int32), np.array(self.trials.widenings)))
        leverage = jnp.exp(at_least(horizons.ends.payout[1] - horizons.ends.payout[2], 0))
        return solution._replace(trials=trials, has_expired=rows.expiry <= 2 * JUST_BEFORE, leverage=leverage)

    def _values(self, sign: Array, solution: Solution, x: Array) -> Array:
        """Each trial's at some x (points, batch), over the larger of 1 and exp(x): (trials, states, points, batch)."""
        trials, which, level = solution.trials, solution.which, scaled(x)[1]
        axis = Axis(*(part[:, None, None, which] for part in trials.axis))
        number, state = (np.arange(count).reshape(-1, *(1,) * (3 - n)) for n, count in enumerate(trials.gain.shape[:2]))

        def read(table: Array) -> Array:
            return materialize(axis.read(lambda places: table[number, state, which, places], self.nodes, x))

        gain, reward = read(trials.gain), trials.reward[:, :, None, which] * level
        held = jnp.where(solution.has_expired[which], intrinsic(sign, x), reward - gain)
        pace = at_least(read(trials.pace), 0) if self.is_free else jnp.zeros(())
        return held + resets.at_any_time(reward - held, pace)

    def evaluate(self, rows: Rows, solution: Solution) -> Estimate:
        x, share, bond, european, error = self._at_spot(rows, solution)
        which, chances, unit = solution.which, solution.smile.chances[:, solution.which], jnp.where(x > 0, share, bond)
        values = self._values(rows.sign, solution, x + np.r_[0, PROBES][:, None] * solution.deviation[which])
        reward = jnp.tensordot(self.trials.price, solution.trials.reward[..., which], 1) * scaled(x)[1]
        value = at_least(jnp.tensordot(self.trials.price, values[:, :, 0], 1), reward)
        price = unit * (chances * value).sum(axis=0) + rows.shout * rows.sign * (share - bond)
        price += lax.stop_gradient(jnp.maximum(european - price, 0))

        misses = abs(jnp.tensordot(self.trials.checks, (chances[:, None] * values).sum(axis=1), 1)).sum(axis=0)
        tolerance = self.tolerance
        error += unit * (misses[0] + lax.stop_gradient(misses.max(axis=0) - misses[0]))
        error += tolerance / 20 * lax.stop_gradient(unit * solution.leverage[which])  # from beyond the grid
        converged = error <= tolerance * jnp.maximum(rows.scale, price)
        return payoff.estimate(rows, price, self._boundary(rows, solution), error, converged, european)

    def _boundary(self, rows: Rows, solution: Solution) -> Array:
        likeliest = solution.smile.chances.argmax(axis=0)
        found = jnp.take_along_axis(solution.trials.boundary, likeliest[None, None], axis=1)[:, 0]
        finest = found[np.argmax(self.trials.price)]
        x = jnp.where((abs(found - finest) < solution.deviation / 4).all(axis=0), self.trials.price @ found, finest)
        return spot_at(x[solution.which], solution.carry[solution.which], rows.strike)


@dataclass(frozen=True)
class OnDates(Resetting):
    """Each step is exact in time, so a second grid is the only check that it needs."""

    trials, is_free = Trials((1, 1), (1, WIDER), np.array([1.0, 0]), np.array([[2.0, -2]])), False

    def covers(self, rows: Rows) -> Any:
        return super().covers(rows) & (rows.rights > 0) & rows.scheduled

    def _schedules(self, horizons: Horizons, deviation: Array) -> Any:
        found = schedule.on_dates(horizons.calendar, horizons.expiry(horizons.levels - 1))
        return lambda multiple: found


def _extrapolated(multiples: tuple[int, ...] = (1, 2, 4, 8, 5)) -> Trials:
    """Richardson's extrapolation of the first four. The last is on another grid, and on times of its own."""
    steps = np.array(multiples, float)
    errors = np.array([steps**0, steps**-1.5, steps**-2, np.log(steps) / steps**2])

    def weights(*used: int, at: np.ndarray = np.eye(4)[0]) -> np.ndarray:  # noqa: B008
        found = np.zeros(len(steps))
        found[[*used]] = np.linalg.solve(errors[: len(used), used], at[: len(used)])
        return found

    last_term, unforeseen = weights(1, 2, 3) - weights(0, 1, 2), weights(0, 1, 2, 3, at=errors[:, 4]) - np.eye(5)[4]
    return Trials(multiples, (1, 1, 1, 1, WIDER), weights(0, 1, 2, 3), np.array([last_term / 2, 5 * unforeseen]))


def _near_expiry(calendar: Calendar, law: Law) -> Array:
    """Two more times to stop at, or else 0, where a strong carry makes the reward peak within a step of expiry."""
    span = jnp.maximum(calendar.rows.expiry / 64, JUST_BEFORE)
    ends = calendar.expiry - span * np.arange(2)[:, None]
    variance, carry = (
        total[0] - total[1] for total in (calendar.variance(ends), calendar.interest(ends) - calendar.yielded(ends))
    )
    variance += law.chain.variance(span[:, None])[..., 0].min(axis=0)
    left = lax.stop_gradient(span * variance / (carry**2 + 1e-100)) * np.array([[4], [64]])
    return jnp.where(left < calendar.rows.expiry / 16, calendar.expiry - left, 0)


@dataclass(frozen=True)
class AtAnyTime(Resetting):
    """With N steps, the error is a series in N^-1.5, ln(N) / N^2, 1 / N^2 and so on, right up to the boundary."""

    trials, is_free = _extrapolated(), True

    effort: float = 1.0
    has_extensions: bool = True  # with several rights

    def covers(self, rows: Rows) -> Any:
        return super().covers(rows) & (rows.rights > 0) & (rows.rights < np.inf) & ~rows.scheduled

    def narrowed(self, rows: Rows) -> Any:
        has_extensions = bool(((rows.rights > 1) & (rows.extension != 0)).any())
        return replace(super().narrowed(rows), has_extensions=has_extensions)

    def _schedules(self, horizons: Horizons, deviation: Array) -> Any:
        calendar, law = horizons.calendar, Law(horizons.calendar.rows)
        events = [calendar.bends, _near_expiry(calendar, law)]
        if self.has_extensions:
            events.append(horizons.expiry(jnp.minimum(np.arange(MOST_LEVELS - 1)[:, None], horizons.levels - 1)))
        events, last = jnp.concatenate(events), horizons.expiry(horizons.levels - 1)
        # The coarsest trial's steps. Its error grows with the deviation, the rights, and the chain's changes of state.
        fineness = self.effort * (1e-5 / self.tolerance) ** 0.45
        most, least = int(np.ceil(48 * fineness)), int(np.ceil(1.5 * max(fineness, self.effort)))
        size = (
            jnp.minimum(deviation, 2) * (1 + law.chain.pace[:, 0] * (last - calendar.today) / 2) * horizons.levels**0.5
        )
        budget = jnp.clip(jnp.round(lax.stop_gradient(17 * fineness * size**0.45) - least), 2, most)
        timeline = Timeline.between(calendar.today, last, events, budget, least)
        capacity = max(self.trials.multiples) * (most + least * len(timeline.steps)) + len(timeline.steps)
        return lambda multiple: schedule.at_any_time(calendar, timeline, multiple, capacity)
