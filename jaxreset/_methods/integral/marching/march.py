"""One level of rights, from its expiry back to today.

Each turn of the loop takes in any jump of the reward, and then tries a step toward the next knot, dividend or date.
If the step's error is too large, both are done again for a shorter one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.integral.marching import atom, collocation, control, course, panel
from jaxreset._methods.integral.marching.control import Control
from jaxreset._methods.integral.marching.history import SLOT, Extent, History
from jaxreset._methods.integral.marching.panel import Panel
from jaxreset._methods.integral.marching.reward import SAMPLES, Premiums, Reward
from jaxreset._model.calendar import INSTANT
from jaxreset._model.horizon import Horizon, Step
from jaxreset._model.payoff import CERTAIN
from jaxreset._numerics import interpolation
from jaxreset._numerics.batched import choose, if_any, while_loop, write
from jaxreset._numerics.elementary import at_least, materialize, polynomial, tiny

_NOT_ALLOWED = -1.0  # the reward when there is none
_ROOTS = SAMPLES[:, None]


class Place(NamedTuple):
    """Where the last good step ended."""

    time: Array
    variance: Array
    steps: Array
    offer: Array  # the reward there
    due: Array  # the best reward so far. The history may lag behind it, by a jump or by a negligible amount.
    extent: Extent  # of the history, without `last`
    last: Panel  # it joins the history once it is known how closely the next step will look at it
    has_last: Array
    age: Array  # the variance for which the boundary has run smoothly
    unsettled: Array  # how far the end of `last` may be from the true boundary

    @property
    def best(self) -> Array:
        return self.extent.best + jnp.where(self.has_last, self.last.gain.sum(axis=0), 0)


class State(NamedTuple):
    place: Place
    history: History
    premiums: Premiums | None  # if any row has several rights
    control: Control


class _Try(NamedTuple):
    step: Step
    is_free: Array  # whether the holder may reset all along it
    is_part: Array  # whether it stops short of the next event
    rewards: Array  # at its samples


@dataclass(frozen=True)
class March:
    reward: Reward
    grid: collocation.Collocation
    tolerance: Array  # of each step's part of today's error
    room: Array  # for steps, and for slots of history
    tabulates: Array  # whether a level above needs this one's premiums
    renews: Array  # whether a reset leaves the rights as they were

    @property
    def horizon(self) -> Horizon:
        return self.reward.horizon

    @property
    def slack(self) -> Array:
        """A gain in the reward that may be taken in late."""
        return self.tolerance / 10

    def run(self, store: Array, turns: Array) -> State:
        expiry, zero = self.horizon.expiry, jnp.zeros_like(self.tolerance)
        offer = self._if_allowed(self.reward.along(self.horizon.step(expiry, expiry), jnp.zeros((1, 1)))[0], expiry)
        due = at_least(offer, 0.0)
        history = History.empty(self.horizon.sign, store).with_final(due, zero == 0)
        blank = Panel(zero, zero + 1, *(jnp.zeros((size, len(zero))) for size in (2, len(SAMPLES), self.grid.nodes)))
        place = Place(expiry, zero, history.extent.slots, offer, due, history.extent, blank, zero > 0, zero, zero)
        start = State(place, history, self.reward.premiums and Premiums.empty(expiry, len(store)), Control.start(turns))
        return while_loop(lambda state: self._is_going(state).any(), self._turn, start)

    def has_arrived(self, place: Place) -> Array:
        return place.time <= self.horizon.calendar.today + INSTANT

    def _is_going(self, state: State) -> Array:
        extent = state.history.extent
        has_room = jnp.maximum(extent.slots, state.place.steps) + 2 <= self.room
        is_sound = jnp.isfinite(extent.squared_error + extent.edge.level)
        return ~self.has_arrived(state.place) & (state.control.turns > 0) & has_room & is_sound

    def _if_allowed(self, offer: Array, time: Array) -> Array:
        return jnp.where(self.horizon.calendar.may_reset(time[None])[0], offer, _NOT_ALLOWED)

    def _next_try(self, place: Place, length: Array) -> _Try:
        horizon, calendar = self.horizon, self.horizon.calendar
        event = calendar.before(place.time)
        step, is_free = horizon.step(place.time, event), calendar.is_free_from(event)

        # The nodes would not show a time scale far below the step: the time since expiry, or that of a fee or multiple.
        has_scale = (place.age == 0) & (calendar.sheet.reset_fee + abs(horizon.log_multiple) > 0)
        scale = place.variance + 0.4 * horizon.log_multiple**2
        negligible = 1000 * self.tolerance * jnp.sqrt(horizon.variance)
        longest = jnp.where(scale > 0, jnp.maximum(jnp.where(has_scale, 4, 40) * scale, negligible), jnp.inf)
        longest = jnp.minimum(longest, control.longest_step(step))
        part = jnp.minimum(length / -step.change.time, longest / step.change.variance)
        is_part = is_free & (part > 0) & (part < 0.7)
        step = step.first(lax.stop_gradient(jnp.where(is_part, part, 1)))
        return _Try(step, is_free, is_part, self.reward.along(step, jnp.asarray(_ROOTS)))

    def _turn(self, state: State) -> State:
        place, history, going = state.place, state.history, self._is_going(state)
        tried = self._next_try(place, state.control.length)
        due = jnp.where(going & tried.is_free, at_least(tried.rewards[0], place.due), place.due)
        at_expiry = going & (place.variance < CERTAIN)
        history = history.with_final(due, at_expiry)

        def lags(best: Array) -> Array:
            return going & ~at_expiry & (tried.step.change.variance > CERTAIN) & (due - best > 3 * self.slack)

        # How closely the history will be looked at. A panel's first nodes lie much nearer than its end.
        look = jnp.sqrt(jnp.maximum(tried.step.change.variance, 1e-8 * self.horizon.variance + CERTAIN))
        look = lax.stop_gradient(look * jnp.where(tried.is_free, 0.1, 1))
        stores = going & place.has_last & (history.extent.slots == place.extent.slots)
        history = self._stored(history, place.last, jnp.where(lags(place.best), 0, look), stores)

        jumps, share = lags(history.extent.best), state.control.share
        piece = if_any(
            jumps, lambda: atom.outermost(history, due, place.variance, look, share, jumps, self.grid.degree)
        )
        error = piece.error * control.influence(piece.width, self.horizon.variance - place.variance)
        accepted = jumps & (error <= self.tolerance)
        history = history.extended(piece.masses, piece.edge, error, accepted)

        counted = state.control.after_piece(jumps, accepted)._replace(turns=state.control.turns - going)
        state = State(place._replace(due=due), history, state.premiums, counted)
        return self._advance(state, tried, going & ~lags(history.extent.best))

    def _stored(self, history: History, last: Panel, look: Array, wanted: Array) -> History:
        masses = last.masses(jnp.ones_like(look), jnp.clip(look / jnp.sqrt(2 * last.length), 0.02, 1), SLOT)
        edge = last.edge(history.sign)
        return history.extended(masses._replace(variance=edge.variance + masses.variance), edge, 0.0, wanted)

    def _advance(self, state: State, tried: _Try, wanted: Array) -> State:
        """Solve the step, and move on if its error allows. If not, forget what this turn added to the history."""
        place, history, rewards = state.place, state.history, tried.rewards
        is_watched = wanted & tried.is_free & (tried.step.change.variance > CERTAIN)
        found = course.follow(rewards, history.extent.best, self.slack, is_watched)
        is_open, step = found.is_open, tried.step.first(found.root**2)
        end, length = step.at(1.0), at_least(step.change.variance, CERTAIN)

        # What the reward has gained already is spread over the panel.
        lead, gained = rewards[0] - history.extent.best, found.gain.sum(axis=0)
        gain = found.gain * jnp.where(is_open, 1 + lead / at_least(gained, tiny(lead)), 0)
        kink = history.kink(place.variance)
        recovery = jnp.where((kink > 0) & (gained > 0), kink * jnp.sqrt(length) / (2 * gained), jnp.inf)
        bends = panel.bends(found.closing, place.age, length, recovery)
        new = materialize(Panel(place.variance, length, bends, gain, place.last.shape))
        solved = if_any(is_open, lambda: collocation.solve(history, new, self.grid, is_open, self.tolerance / 3))
        solved = choose(is_open, solved, collocation.Solution(*map(jnp.zeros_like, solved)))
        new = new._replace(shape=solved.shape)

        offer, due, entry = self._at_the_end(state, tried._replace(step=step), found, new, wanted)
        misfit = jnp.where(self.tabulates, interpolation.tail(entry.coefficients), 0) if entry else 0
        misfit = jnp.where(is_watched, found.error + misfit, 0)
        error = control.step_error(new, solved.lasting, solved.swing + misfit, self.horizon.variance - end.variance)
        error, offer, due = materialize((error, offer, due), always=True)
        accepted, goes_on = wanted & (error <= self.tolerance), is_open & tried.is_part & ~found.turns

        extent = history.extent._replace(squared_error=history.extent.squared_error + error**2)
        age, last = jnp.where(goes_on, place.age + length, 0), choose(is_open, new, place.last)
        moved = Place(end.time, end.variance, place.steps + 1, offer, due, extent, last, is_open, age, solved.unsettled)
        moved = choose(accepted, moved, place)
        return State(
            moved,
            history._replace(extent=choose(wanted, moved.extent, history.extent)),
            entry and write(state.premiums, entry, moved.steps, accepted & self.tabulates),
            state.control.after_step(wanted, -step.change.time, error / self.tolerance, goes_on),
        )

    def _at_the_end(
        self, state: State, tried: _Try, found: course.Course, new: Panel, wanted: Array
    ) -> tuple[Array, Array, Premiums | None]:
        """The reward where the step ends, the best so far, and the step's entry for `Premiums`."""
        rewards, end, is_read = tried.rewards, tried.step.at(1.0), wanted & (self.tabulates | self.renews)
        offer = jnp.where(found.turns, rewards[0] + found.gain.sum(axis=0), rewards[-1])
        if state.premiums:
            values, options = if_any(is_read, lambda: self._struck(state.history, new, found.is_open, tried.step))
            values = at_least(values, state.place.due)
            offer = jnp.where(self.renews, values[-1] - self.horizon.fee(end), offer)
        offer = self._if_allowed(offer, end.time)
        passed = jnp.where(tried.is_free & ~found.turns & ~found.is_open, rewards.max(axis=0), _NOT_ALLOWED)
        due = at_least(at_least(offer, passed), state.place.due)
        if not state.premiums:
            return offer, due, None
        # An option that is just struck may be worth resetting again at once.
        again = jnp.where(tried.is_free, rewards[0] + polynomial(found.gain, jnp.asarray(2 * _ROOTS - 1)), due)
        premium = interpolation.fit(SAMPLES, at_least(values, again) - options)
        return offer, due, Premiums(state.place.time, end.time, premium)

    def _struck(self, history: History, new: Panel, is_open: Array, step: Step) -> tuple[Array, Array]:
        """At the step's samples, the value of an option that is just struck, with this level's rights and with none."""
        moment = step.at(jnp.asarray(_ROOTS))
        position = self.horizon.sign * (moment.carry - self.horizon.log_multiple + moment.variance / 2)
        excess = history.at(position, moment.variance, self.grid.degree).excess
        value = history.extent.best + jnp.where(position > history.top(moment.variance), 0, excess)

        def own() -> Array:
            ends = new.argument(jnp.asarray(_ROOTS[1:] ** 2))
            distance = abs(position[1:] - new.level(ends)) / (jnp.sqrt(new.length) * _ROOTS[1:])
            masses = new.masses(ends, jnp.clip(distance / 2, 0.02, 1), SLOT)
            gained = new.gained(ends) - masses.sums(position[1:], jnp.zeros(()), self.grid.degree)[0]
            return jnp.pad(jnp.where(is_open, gained, 0), [(1, 0), (0, 0)])

        return value + if_any(is_open, own), self.horizon.struck(moment)
