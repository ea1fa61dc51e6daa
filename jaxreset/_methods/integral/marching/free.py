"""A march for a reset at any time. Each step runs toward the next knot or dividend, and is shortened if it fails."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.integral.marching import collocation, control, course, panel
from jaxreset._methods.integral.marching.history import History, Probe
from jaxreset._methods.integral.marching.march import NOT_ALLOWED, Effects, Known, March, Place, State, Trail
from jaxreset._methods.integral.marching.masses import SLOT
from jaxreset._methods.integral.marching.panel import Panel
from jaxreset._methods.integral.marching.reward import SAMPLES, Premiums
from jaxreset._model.horizon import Moment
from jaxreset._model.payoff import CERTAIN
from jaxreset._numerics import interpolation
from jaxreset._numerics.batched import choose, if_any
from jaxreset._numerics.elementary import at_least, materialize, polynomial, tiny
from jaxreset._types.fields import pytree

_ROOTS = SAMPLES[:, None]
_NEAREST_NODE = 0.1  # of a panel, in its deviations


class _Samples(NamedTuple):
    is_free: Array  # whether the holder may reset all along the step
    is_part: Array  # whether it stops short of the next event
    rewards: Array


@pytree("settings")
@dataclass(frozen=True)
class AtAnyTime(March):
    def _trail(self) -> Trail:
        zero, sizes = jnp.zeros_like(self.tolerance), (2, len(SAMPLES), self.settings.grid.nodes)
        return Trail(Panel(zero, zero + 1, *(jnp.zeros((size, len(zero))) for size in sizes)), zero > 0, zero, zero)

    def _longest(self, place: Place, trail: Trail) -> Array:
        """The nodes would not show a time scale far below the step: the time since expiry, or a fee's or multiple's."""
        horizon = self.horizon
        has_scale = (trail.age == 0) & (horizon.calendar.sheet.reset_fee + abs(horizon.log_multiple) > 0)
        scale = place.variance + 0.4 * horizon.log_multiple**2
        negligible = 1000 * self.tolerance * jnp.sqrt(horizon.variance)
        return jnp.where(scale > 0, jnp.maximum(jnp.where(has_scale, 4, 40) * scale, negligible), jnp.inf)

    def _choose(self, state: State, known: Known | None) -> tuple[State, Effects]:
        place, trail, calendar, going = state.place, _trail_of(state), self.horizon.calendar, state.attempt
        event = calendar.before(place.time)
        step, is_free = self.horizon.step(place.time, event), calendar.unlocked(event)
        longest = jnp.minimum(self._longest(place, trail), control.longest_step(step))
        part = jnp.minimum(state.control.length / -step.change.time, longest / step.change.variance)
        is_part = is_free & (part > 0) & (part < 0.7)
        step = step.first(lax.stop_gradient(jnp.where(is_part, part, 1)))
        rewards = self.reward.along(step, jnp.asarray(_ROOTS))
        due = jnp.where(going & is_free, at_least(rewards[0], place.due), place.due)
        looks_near = is_free & (self.tabulates | (rewards[1:].max(axis=0) > due))
        samples = _Samples(is_free, is_part, rewards)
        state = self._begun(state, step, due, jnp.where(looks_near, _NEAREST_NODE, 1), samples)

        history, look = state.history, jnp.where(state.attempt.lags(place.best, self.slack), 0, state.attempt.look)
        stores, last = going & trail.is_open & (history.extent.slots == place.extent.slots), trail.panel
        masses = last.masses(jnp.ones_like(look), jnp.clip(look / jnp.sqrt(2 * last.length), 0.02, 1), SLOT)
        edge = last.edge(history.sign)
        masses = masses._replace(variance=edge.variance + masses.variance)
        return state._replace(history=history.extended(masses, edge, 0.0, stores)), Effects(masses)

    def _advance(self, state: State, known: Known | None) -> tuple[State, Effects]:
        place, trail, history, tried = state.place, _trail_of(state), state.history, state.attempt
        (is_free, is_part, rewards), best = tried.more, history.extent.best
        wanted = tried.going & ~tried.lags(best, self.slack)
        is_watched = wanted & is_free & (tried.step.change.variance > CERTAIN)
        found = course.follow(rewards, best, self.slack, is_watched)
        is_open, step = found.is_open, tried.step.first(found.root**2)
        end, new = step.at(1.0), self._panel(state, found, at_least(step.change.variance, CERTAIN))
        solved = self._solved(history, new, is_open, known)
        new, probes = new._replace(shape=solved.shape), [Probe(solved.levels, solved.variance, is_open)]

        offer = self._if_allowed(jnp.where(found.turns, rewards[0] + found.gain.sum(axis=0), rewards[-1]), end.time)
        passed = jnp.where(is_free & ~found.turns & ~is_open, rewards.max(axis=0), NOT_ALLOWED)
        due, entry, misfit = at_least(at_least(offer, passed), tried.due), None, found.error
        if self.reward.premiums:
            moment, is_read = step.at(jnp.asarray(_ROOTS)), wanted & self.tabulates
            probes.append(Probe(self.horizon.struck_position(moment), moment.variance, is_read))
            seen = history.recalling(known.readings[1]) if known else history
            # An option that is just struck may be worth resetting again at once.
            again = jnp.where(is_free, rewards[0] + polynomial(found.gain, jnp.asarray(2 * _ROOTS - 1)), due)
            values = at_least(at_least(self._struck(seen, new, is_open, moment, is_read), tried.due), again)
            entry = Premiums(place.time, -end.time, interpolation.fit(SAMPLES, values - self.horizon.struck(moment)))
            misfit += jnp.where(self.tabulates, interpolation.tail(entry.coefficients), 0)

        swing = solved.swing + jnp.where(is_watched, misfit, 0)
        error = control.step_error(new, solved.lasting, swing, self.horizon.variance - end.variance)
        error, offer, due = materialize((error, offer, due), always=True)
        accepted = known.choices[2] if known else wanted & (error <= self.tolerance)

        goes_on = is_open & is_part & ~found.turns
        age = jnp.where(goes_on, trail.age + new.length, 0)
        trail = Trail(choose(is_open, new, trail.panel), is_open, age, solved.unsettled)
        extent = history.extent._replace(squared_error=history.extent.squared_error + error**2)
        moved = choose(accepted, Place(end.time, end.variance, place.steps + 1, offer, due, extent, trail), place)
        state = state._replace(
            place=moved,
            history=history._replace(extent=choose(wanted, moved.extent, history.extent)),
            control=state.control.after_step(wanted, -step.change.time, error / self.tolerance, goes_on),
        )
        return state, Effects(None, entry, tuple(probes), (solved.levels, solved.blend, accepted))

    def _panel(self, state: State, found: course.Course, length: Array) -> Panel:
        """With no boundary yet. What the reward has gained already is spread over it."""
        variance, trail, history = state.place.variance, _trail_of(state), state.history
        lead, gained = state.attempt.more.rewards[0] - history.extent.best, found.gain.sum(axis=0)
        spread = 1 + lead / at_least(jnp.where(found.is_open, gained, 1), tiny(lead))
        kink = history.kink(variance)
        recovery = jnp.where((kink > 0) & (gained > 0), kink * jnp.sqrt(length) / (2 * gained), jnp.inf)
        bends = panel.bends(found.closing, trail.age, length, recovery)
        return materialize(
            Panel(variance, length, bends, found.gain * jnp.where(found.is_open, spread, 0), trail.panel.shape)
        )

    def _solved(self, history: History, new: Panel, is_open: Array, known: Known | None) -> collocation.Solution:
        def solved(history: History, new: Panel) -> collocation.Solution:
            if known:
                return collocation.recall(history, new, self.settings.grid, *known.choices[:2])
            return collocation.solve(history, new, self.settings.grid, is_open, self.tolerance / 3)

        found = if_any(is_open, solved, history.recalling(known.readings[0]) if known else history, new)
        return choose(is_open, found, collocation.Solution(*map(jnp.zeros_like, found)))

    def _struck(self, history: History, new: Panel, is_open: Array, moment: Moment, wanted: Array) -> Array:
        """At the step's samples, the value of an option that is just struck, with this level's rights."""

        def own(new: Panel, position: Array) -> Array:
            ends = new.argument(jnp.asarray(_ROOTS[1:] ** 2))
            distance = abs(position[1:] - new.level(ends)) / (jnp.sqrt(new.length) * _ROOTS[1:])
            masses = new.masses(ends, jnp.clip(distance / 2, 0.02, 1), SLOT)
            gained = new.gained(ends) - masses.sums(position[1:], jnp.zeros(()), [0], self.degree)[0]
            return jnp.pad(jnp.where(is_open, gained, 0), [(1, 0), (0, 0)])

        position = self.horizon.struck_position(moment)
        earlier = if_any(
            wanted, lambda seen, *point: seen.value(*point, self.degree), history, position, moment.variance
        )
        return earlier + if_any(wanted & is_open, own, new, position)


def _trail_of(state: State) -> Trail:
    assert state.place.trail is not None
    return state.place.trail
