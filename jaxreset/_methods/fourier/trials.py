"""The scheme for an option with rights.

Each row is solved a few times, in *trials* that differ in their grids or their steps. The price is a fixed combination
of the trials, and other combinations measure its error. The same goes for its slopes.
"""

import abc
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.fourier import resets
from jaxreset._methods.fourier.european import FourierScheme, Solution
from jaxreset._methods.fourier.level import Today, intrinsic, spot_at
from jaxreset._methods.fourier.periods import Plan
from jaxreset._methods.fourier.sweep import MOST_LEVELS, Horizons, sweep
from jaxreset._methods.induction.grid import PROBES, Axis, scaled
from jaxreset._methods.interface import Cost, Gradient, power_of_two
from jaxreset._model import payoff
from jaxreset._model.calendar import JUST_BEFORE, Calendar
from jaxreset._model.laws.chain import TODAY_ONLY, Detail
from jaxreset._model.laws.law import Law, states
from jaxreset._numerics.batched import picked
from jaxreset._numerics.elementary import at_least, materialize
from jaxreset._numerics.target import in_reverse
from jaxreset._types.rows import Estimate, Rows


class Trials(NamedTuple):
    multiples: tuple[int, ...]  # of the steps
    widenings: tuple[float, ...]
    price: np.ndarray  # the weight of each
    # For each source of error, some rival checks: weights of the trials, whose sums would be zero if it had none.
    checks: tuple[np.ndarray, ...]

    def error(self, found: Array) -> Array:
        """From what each trial found."""
        return jnp.stack([abs(jnp.tensordot(rivals, found, 1)).max(axis=0) for rivals in self.checks]).sum(axis=0)


def _in_money(rows: Rows, solution: Solution, value: Array, x: Array, share: Array, bond: Array) -> Array:
    """The price, from the value in each of today's states."""
    mean = (solution.smile.chances[:, solution.which] * value).sum(axis=0)
    return jnp.where(x > 0, share, bond) * mean + rows.shout * rows.sign * (share - bond)


@dataclass(frozen=True)
class Resetting(FourierScheme):
    is_free: ClassVar[bool]

    detail: Detail = TODAY_ONLY
    has_levels: bool = True  # whether any row may have more than one right

    def narrowed(self, rows: Rows) -> Any:
        return replace(self, has_levels=bool((rows.rights > 1).any()))

    @property
    @abc.abstractmethod
    def trials(self) -> Trials: ...

    @abc.abstractmethod
    def _schedules(self, horizons: Horizons) -> Any:
        """A function from a trial's multiple of the steps to its `Schedule`."""

    def _unseen(self, horizons: Horizons, spacing: Array) -> Array | float:
        """As in `Solution`. This much may come from beyond the grid."""
        return self.tolerance / 10

    def cost(self, rows: Rows) -> Cost:
        values = self.nodes * states(rows, self.detail)
        seconds = 1e-8 * values * max(self.detail.terms / 6, 1) * (200 if self.is_free else 20)
        width = power_of_two(2**22 / (values * max(states(rows, TODAY_ONLY), 4)))  # a transition is square in regimes
        tile = power_of_two(2 ** (12 if self.is_free else 14) / values)
        return Cost(seconds, tile, width, least_shared=2, bundle=1, is_rare=self.tier > 0)

    def work(self, rows: Rows, xp: Any) -> Any:
        return 1000 * xp.where(rows.rights < np.inf, rows.rights, 1) + rows.expiry

    @property
    def _settings(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.trials.multiples, np.int32), np.array(self.trials.widenings)

    def _trial(self, horizons: Horizons, schedules: Any, multiple: Array, widening: Array) -> Today:
        rows, years = horizons.calendar.rows, horizons.ends.time[2] - horizons.ends.time[0]
        law, records = Law(rows, self.detail, years[:, None], widening), ("struck",) * self.has_levels
        # The wildest regime sets a grid's width, and the calmest its spacing.
        nodes = self.nodes * 5 // 4 if states(rows, TODAY_ONLY) > 1 else self.nodes
        plan = Plan(rows, law, schedules(multiple), nodes, horizons.renews, self.is_free, records)
        return sweep(plan, horizons, widening, MOST_LEVELS if self.has_levels else 1)[0]

    def _solution(self, horizons: Horizons, trials: Today) -> Solution:
        has_expired = horizons.calendar.rows.expiry <= 2 * JUST_BEFORE
        # An error in the last option's shares can stand for so many of the first one's.
        leverage = jnp.exp(at_least(horizons.ends.payout[1] - horizons.ends.payout[2], 0))
        unseen = leverage * self._unseen(horizons, trials.axis.step[0])
        return self._european(horizons)._replace(trials=trials, has_expired=has_expired, unseen=unseen)

    def solve(self, rows: Rows) -> Solution:
        horizons = Horizons.of(Calendar.without_cash(rows), self.tolerance)
        trial = functools.partial(self._trial, horizons, self._schedules(horizons))
        return self._solution(horizons, lax.map(lambda setting: trial(*setting), self._settings))

    def gradient(self, rows: Rows, moved: Callable[[Array], Rows], steps: Array) -> Gradient:
        """One pass back through each trial gives all its slopes."""

        def priced(steps: Array, setting: tuple[Array, Array]) -> tuple[Array, Today]:
            horizons = Horizons.of(Calendar.without_cash(own := moved(steps)), self.tolerance)
            today = self._trial(horizons, self._schedules(horizons), *setting)
            solution = self._solution(horizons, jax.tree.map(lambda x: x[None], today))
            x, share, bond, *_ = self._at_spot(own, solution)
            value = self._values(own.sign, solution, x[None])[0, :, 0]
            return _in_money(own, solution, value, x, share, bond).sum(), today

        with in_reverse(True):
            slopes, trials = lax.map(functools.partial(jax.grad(priced, has_aux=True), steps), self._settings)
        solution = self._solution(Horizons.of(Calendar.without_cash(rows), self.tolerance), trials)
        found = jnp.tensordot(self.trials.price, slopes, 1), self.trials.error(slopes)
        return Gradient(self.evaluate(rows, solution), *found, solution)

    def _values(self, sign: Array, solution: Solution, x: Array) -> Array:
        """Each trial's at some x (points, batch), over the larger of 1 and exp(x): (trials, states, points, batch)."""
        trials, which, level = solution.trials, solution.which, scaled(x)[1]
        axis = Axis(*(part[:, None, None, which] for part in trials.axis))
        count, size, batch, nodes = trials.gain.shape
        starts = nodes * (batch * np.arange(count * size, dtype=np.int32).reshape(count, size, 1, 1) + which)

        def read(table: Array) -> Array:
            return materialize(axis.read(lambda places: picked(table, starts + places), nodes, x))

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
        price = _in_money(rows, solution, value, x, share, bond)
        price += lax.stop_gradient(jnp.maximum(european - price, 0))

        misses = self.trials.error((chances[:, None] * values).sum(axis=1))
        error += unit * (misses[0] + lax.stop_gradient(misses.max(axis=0) - misses[0]))
        error += lax.stop_gradient(unit * solution.unseen[which])
        converged = error <= self.tolerance * jnp.maximum(rows.scale, price)
        return payoff.estimate(rows, price, self._boundary(rows, solution), error, converged, european)

    def _boundary(self, rows: Rows, solution: Solution) -> Array:
        likeliest = solution.smile.chances.argmax(axis=0)
        found = jnp.take_along_axis(solution.trials.boundary, likeliest[None, None], axis=1)[:, 0]
        finest = found[np.argmax(self.trials.price)]
        x = jnp.where((abs(found - finest) < solution.deviation / 4).all(axis=0), self.trials.price @ found, finest)
        return spot_at(x[solution.which], solution.carry[solution.which], rows.strike)
