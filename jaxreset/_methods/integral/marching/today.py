"""Reading today's value off a finished march."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.integral.marching.history import History
from jaxreset._methods.integral.marching.march import March, State, Trail
from jaxreset._methods.integral.marching.masses import SLOT, Masses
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

    @classmethod
    def of(cls, march: March, state: State) -> "Verdict":
        place, history, trail, variance = state.place, state.history, state.place.trail, state.place.variance
        error = jnp.sqrt(place.extent.squared_error) + 3 * march.slack + _ROUNDING
        error += (approximation_error(march.degree) + march.limits.folds * march.settings.folding) * place.best

        # Short of a panel, today's reward may still be a new high, as on a date.
        gain, is_certain = place.offer - place.best, variance < CERTAIN
        gains_at_all = (place.offer > 0) | (place.steps == 0)
        is_high = (
            (place.offer >= place.due)
            & ((gain > 0) | is_certain & gains_at_all)
            & ~(trail.is_open if trail else is_certain & False)
        )
        meeting = history.level(
            gain[None], variance[None], 0.01 * jnp.sqrt(variance), is_high & ~is_certain, march.degree
        )
        meeting = jnp.where(is_certain, history.intrinsic_level(place.offer, 0.0), meeting[0])
        # With no panel, only a reward well below the best shows for certain that the window is shut.
        level, level_error = jnp.where(is_high, meeting, jnp.inf), jnp.where(gain < -10 * march.slack, 0, jnp.inf)
        if trail:
            unsettled = trail.unsettled + jnp.sqrt(variance) * error / abs(trail.panel.gain.sum(axis=0))
            level, level_error = choose(
                trail.is_open, (trail.panel.level(jnp.ones_like(gain)), unsettled), (level, level_error)
            )
        return cls(level, *lax.stop_gradient((jnp.where(march.has_arrived(place), error, jnp.inf), level_error)))


class Today(NamedTuple):
    """The value per share, as a series around a position."""

    centre: Array
    series: Array  # three terms, along a first axis
    verdict: Verdict


class _Final(NamedTuple):
    """The panel that ends today."""

    masses: Masses
    is_open: Array  # whether there is one
    edge: Array  # its boundary
    nearest: Array  # the last position short of that at which the masses can be summed

    @classmethod
    def of(cls, trail: Trail) -> "_Final":
        last, one = trail.panel, jnp.ones_like(trail.age)
        edge, masses = last.level(one), last.masses(one, one * _NEAREST / 3, _FINAL_POINTS)
        return cls(masses, trail.is_open, edge, edge - _NEAREST * jnp.sqrt(last.length))


class Marched(NamedTuple):
    """All that a march leaves. None of it depends on the spot or the strike."""

    history: History
    final: _Final | None
    variance: Array
    best: Array
    due: Array
    verdict: Verdict

    @classmethod
    def of(cls, state: State, verdict: Verdict) -> "Marched":
        place = state.place
        return cls(
            state.history, place.trail and _Final.of(place.trail), place.variance, place.best, place.due, verdict
        )

    def centre(self, position: Array) -> Array:
        """Where the history is read for it: (1, batch)."""
        final = self.final
        return (jnp.where(final.is_open, at_most(position, final.nearest), position) if final else position)[None]

    def read(self, position: Array, degree: int) -> Today:
        positions, centre, final = position[None], self.centre(position), self.final
        excess, density, slope, *_ = self.history.at(centre, self.variance[None], degree)
        if final:
            masses = Masses(*(part[:, None] for part in final.masses[:3]))
            lost, flow, bend = (
                jnp.where(final.is_open, x, 0) for x in masses.sums(centre, jnp.zeros(()), range(3), degree)
            )
            excess, density, slope = excess - lost, density - flow, slope + bend
        series = jnp.stack([self.best + excess, -density, -slope / 2])

        beyond = (positions > self.history.top(self.variance)) | (series[0] < self.due)
        if final:
            beyond = jnp.where(final.is_open, positions >= final.edge, beyond)
        flat = jnp.stack([at_least(self.due, self.best) + 0 * positions, 0 * positions, 0 * positions])
        centre, series = choose(beyond, (positions, flat), (centre, series))
        return Today(centre[0], series[:, 0], self.verdict)
