"""Simulating options: the times to stop at, and the thresholds that the holder follows at each."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxreset._methods.finite_difference.method import Extrapolated, SheetScheme
from jaxreset._methods.fourier import sweep
from jaxreset._methods.fourier.european import European
from jaxreset._methods.integral.method import Integral
from jaxreset._methods.interface import Request, Runner
from jaxreset._methods.monte_carlo.paths import Clauses, Schedule, payments
from jaxreset._methods.monte_carlo.sampling import Sampling
from jaxreset._model import payoff
from jaxreset._model.calendar import JUST_BEFORE, Calendar, today
from jaxreset._model.laws.chain import Detail
from jaxreset._model.laws.law import Law, family, states
from jaxreset._model.timeline import Timeline
from jaxreset._types.rows import MODELS, Estimate, Rows

# An error in the boundary that the holder follows costs only its square.
_FOR_BOUNDARIES = *Integral()._schemes(Request()), Extrapolated(points=160, steps=24, tolerance=float("inf"))
_NODES, _DETAIL, _TAIL = 1024, Detail(48, 12, 8), 1e-5
_EUROPEAN = European(("jumps", "regimes", "heston"), 8192, 1e-7)


def _law(rows: Rows, times: Array) -> Law:
    return Law(rows, _DETAIL, (times[-1] - times[0])[:, None])


@dataclass(frozen=True)
class Simulation(SheetScheme, Sampling):
    """Of a lognormal asset. Each boundary comes from a solve of its own."""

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

    def _boundaries(self, calendar: Calendar, times: Array) -> Array:
        """(times, levels, states, batch)."""
        return calendar.rows.prepared[1].reshape(len(times), self.most, 1, -1)

    def _european(self, calendar: Calendar) -> Array:
        return today(calendar).european

    def _thresholds(self, calendar: Calendar, times: Array) -> Array:
        rows = calendar.rows
        if self.reset_after is None:
            return self._boundaries(calendar, times)
        base = jnp.where(jnp.arange(self.most)[:, None] > 0, 1, jnp.where(rows.strike > 0, rows.strike, rows.spot))
        threshold = base * (1 + rows.sign * self.reset_after)
        threshold = jnp.where(calendar.may_reset(times)[:, None], threshold, payoff.never(rows))
        return jnp.repeat(threshold[:, :, None], states(rows, _DETAIL), axis=2)

    def evaluate(self, rows: Rows, solution: None) -> Estimate:
        calendar, numbers = Calendar(rows), rows.prepared[0]
        times, first = self._times(calendar)
        growth, variance, interest = calendar.growth(times), calendar.variance(times), calendar.interest(times)
        thresholds = self._thresholds(calendar, times)
        watched = jnp.broadcast_to(~calendar.scheduled, times.shape)
        discount = jnp.exp(interest[0] - interest)
        schedule = Schedule(times, growth, variance, discount, calendar.escrow(times), thresholds, watched)
        european = self._european(calendar)
        struck_escrow = calendar.struck_escrow * jnp.ones_like(european)
        clauses = Clauses(first, calendar.expiry, calendar.sheet.reset_fee, struck_escrow)

        def mean(row: Rows, schedule: Schedule, clauses: Clauses, centre: Array) -> tuple[Array, Array]:
            law = _law(jax.tree.map(lambda x: x[..., None], row), schedule.time[:, None])
            return self.mean(lambda key: payments(row, law, schedule, clauses, key)[None] - centre, numbers)

        bare = rows._replace(sheet=None, prepared=None)
        (premium,), error = jax.vmap(mean, in_axes=-1, out_axes=-1)(bare, schedule, clauses, european)
        now = thresholds[first, 0, Law(rows).chain.start[..., 0].argmax(axis=0), jnp.arange(len(first))]
        boundary = jnp.where(rows.rights > 0, now, payoff.never(rows))
        converged = ~jnp.isnan(thresholds).any(axis=(0, 1, 2))
        return payoff.estimate(rows, european + premium, boundary, error, converged, european)


@dataclass(frozen=True)
class ModelSimulation(Simulation):
    """Under any other model. One sweep gives every boundary, in every state."""

    features = Simulation.features - {"cash"} | set(MODELS)

    is_free: bool  # whether it takes the rows that may reset at any time, or the others

    def covers(self, rows: Rows) -> Any:
        return (
            super().covers(rows) & (family(rows) != "lognormal") & (~rows.scheduled if self.is_free else rows.scheduled)
        )

    def prepare(self, rows: Rows, runner: Runner) -> Any:
        return Sampling.prepare(self, rows, runner), None

    def _boundaries(self, calendar: Calendar, times: Array) -> Array:
        law = _law(calendar.rows, times)
        return sweep.boundaries(calendar, law, times[::-1], self.is_free, self.most, _NODES, _TAIL)[::-1]

    def _european(self, calendar: Calendar) -> Array:
        return _EUROPEAN.evaluate(calendar.rows, _EUROPEAN.solve(calendar.rows)).price
