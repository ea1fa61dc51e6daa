"""Reading today's value off a finished march."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.integral.marching.history import SLOT, History, Masses
from jaxreset._methods.integral.marching.march import March, State
from jaxreset._model.payoff import CERTAIN
from jaxreset._numerics.batched import choose
from jaxreset._numerics.elementary import approximation_error, at_least, at_most

_FINAL_POINTS = 3 * SLOT  # on the panel that ends today, which the spot may see from very near
_NEAREST = 1e-3  # deviations of that panel. Any nearer to the boundary, the Taylor series takes over.
_ROUNDING = 1e-15  # of a value per share


class Verdict(NamedTuple):
    level: Array  # of the boundary; inf if no reset pays today
    error: Array  # of the value per share
    level_error: Array


class Today(NamedTuple):
    """The value per share, as a series around a position."""

    centre: Array
    series: Array  # three terms, along a first axis
    verdict: Verdict


class Marched(NamedTuple):
    """All that a march leaves. None of it depends on the spot or the strike."""

    history: History
    final: Masses  # of the panel that ends today, if there is one
    has_final: Array
    edge: Array  # that panel's boundary
    nearest: Array  # the last position short of it at which the masses can be summed
    variance: Array
    best: Array
    due: Array
    verdict: Verdict

    @classmethod
    def of(cls, march: March, state: State) -> "Marched":
        place, history, degree = state.place, state.history, march.grid.degree
        last, variance, one = place.last, place.variance, jnp.ones_like(place.variance)
        edge, final = last.level(one), last.masses(one, one * _NEAREST / 3, _FINAL_POINTS)

        # Short of a panel, today's reward may still be a new high, as on a date.
        gain, is_certain = place.offer - place.best, variance < CERTAIN
        gains_at_all = (place.offer > 0) | (place.steps == 0)
        is_high = ~place.has_last & (place.offer >= place.due) & ((gain > 0) | is_certain & gains_at_all)
        meeting = history.level(gain[None], variance[None], 0.01 * jnp.sqrt(variance), is_high & ~is_certain, degree)[0]
        meeting = jnp.where(is_certain, history.intrinsic_level(place.offer, 0.0), meeting)
        level = jnp.where(place.has_last, edge, jnp.where(is_high, meeting, jnp.inf))

        rounding = approximation_error(degree) * place.best + _ROUNDING
        error = jnp.sqrt(place.extent.squared_error) + 3 * march.slack + rounding
        # With no panel, only a reward well below the best shows for certain that the window is shut.
        unsettled = place.unsettled + jnp.sqrt(variance) * error / abs(last.gain.sum(axis=0))
        level_error = jnp.where(place.has_last, unsettled, jnp.where(gain < -10 * march.slack, 0, jnp.inf))
        verdict = Verdict(level, *lax.stop_gradient((jnp.where(march.has_arrived(place), error, jnp.inf), level_error)))
        nearest = edge - _NEAREST * jnp.sqrt(last.length)
        return cls(history, final, place.has_last, edge, nearest, variance, place.best, place.due, verdict)

    def read(self, position: Array, degree: int) -> Today:
        positions = position[None]
        centre = jnp.where(self.has_final, at_most(positions, self.nearest), positions)
        local = self.history.at(centre, self.variance[None], degree)
        sums = Masses(*(part[:, None] for part in self.final)).sums(centre, jnp.zeros(()), degree)
        lost, flow, bend = (jnp.where(self.has_final, part, 0) for part in sums)
        series = jnp.stack([self.best + local.excess - lost, flow - local.density, -(local.slope + bend) / 2])

        is_worthless = (positions > self.history.top(self.variance)) | (series[0] < self.due)
        beyond = jnp.where(self.has_final, positions >= self.edge, is_worthless)
        flat = jnp.stack([at_least(self.due, self.best) + 0 * positions, 0 * positions, 0 * positions])
        centre, series = choose(beyond, (positions, flat), (centre, series))
        return Today(centre[0], series[:, 0], self.verdict)
