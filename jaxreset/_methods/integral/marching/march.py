"""One level of rights, from its expiry back to today: what a march on dates and one at any time have in common.

Each *turn* of the loop has three *phases*. It chooses a step, takes in any jump of the reward, and takes the step.
A phase changes no store itself. It says what is to be written, and what it has read, so that `adjoint.py` can go back
through it alone.
"""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.integral.marching import atom, control
from jaxreset._methods.integral.marching.collocation import Collocation
from jaxreset._methods.integral.marching.control import Control
from jaxreset._methods.integral.marching.field import Field
from jaxreset._methods.integral.marching.history import Extent, History, Probe, Reading
from jaxreset._methods.integral.marching.masses import Masses
from jaxreset._methods.integral.marching.panel import Panel
from jaxreset._methods.integral.marching.reward import Premiums, Reward
from jaxreset._methods.integral.marching.room import Limits, Room
from jaxreset._model.calendar import INSTANT
from jaxreset._model.horizon import Horizon, Step
from jaxreset._model.payoff import CERTAIN
from jaxreset._numerics.batched import if_any, while_loop, write
from jaxreset._numerics.elementary import at_least

NOT_ALLOWED = -1.0  # the reward when there is none


class Trail(NamedTuple):
    """The last step, if the window was open on it. It joins the history once it is known how closely the next looks."""

    panel: Panel
    is_open: Array
    age: Array  # the variance for which the boundary has run smoothly
    unsettled: Array  # how far the panel's end may be from the true boundary


class Place(NamedTuple):
    """Where the last good step ended."""

    time: Array
    variance: Array
    steps: Array
    offer: Array  # the reward there
    due: Array  # the best reward so far. The history may lag behind it, by a jump or by a negligible amount.
    extent: Extent  # of the history, without the trail
    trail: Trail | None

    @property
    def best(self) -> Array:
        trail = self.trail
        return self.extent.best + (jnp.where(trail.is_open, trail.panel.gain.sum(axis=0), 0) if trail else 0)


class Attempt(NamedTuple):
    """The step that a turn tries."""

    step: Step
    due: Array  # with the reward at its start
    going: Array  # the rows that try it
    look: Array  # the deviation from which it will look at the history
    more: Any = None

    def lags(self, best: Array, slack: Array) -> Array:
        """Whether a history with this `best` must catch up before the step."""
        has_variance = (self.step.start.variance >= CERTAIN) & (self.step.change.variance > CERTAIN)
        return self.going & has_variance & (self.due - best > 3 * slack)


class State(NamedTuple):
    place: Place
    history: History
    premiums: Premiums | None  # if any row has several rights
    control: Control
    attempt: Any = None  # within a turn


class Effects(NamedTuple):
    """What a phase asks to have stored, and what it has read."""

    masses: Masses | None = None  # for the rows whose count of slots has risen
    entry: Premiums | None = None  # for those whose count of steps has
    probes: tuple[Probe, ...] = ()  # where it has read the history
    choices: Any = None  # what it has found by searching that


class Known(NamedTuple):
    """What lets a phase be done again with no history."""

    readings: tuple[Reading, ...]
    choices: Any


Phase = Callable[["March", State, Known | None], tuple[State, Effects]]


@dataclass(frozen=True)
class Settings:
    grid: Collocation
    room: Room
    folding: float  # the tolerance of an expansion


@dataclass(frozen=True)
class March(abc.ABC):
    settings: Settings
    reward: Reward
    tolerance: Array  # of each step's part of today's error
    limits: Limits
    tabulates: Array  # whether a level above needs this one's premiums
    renews: Array  # whether a reset leaves the rights as they were

    @abc.abstractmethod
    def _trail(self) -> Trail | None:
        """Before the first step."""

    @abc.abstractmethod
    def _choose(self, state: State, known: Known | None) -> tuple[State, Effects]:
        """Begin an `Attempt`."""

    @abc.abstractmethod
    def _advance(self, state: State, known: Known | None) -> tuple[State, Effects]:
        """Take its step, unless the history still lags. If that fails, forget all that was added for it."""

    @property
    def phases(self) -> tuple[Phase, ...]:
        return type(self)._choose, type(self)._jump, type(self)._advance

    @property
    def horizon(self) -> Horizon:
        return self.reward.horizon

    @property
    def degree(self) -> int:
        return self.settings.grid.degree

    @property
    def slack(self) -> Array:
        """A gain in the reward that may be taken in late."""
        return self.tolerance / 10

    def start(self) -> State:
        expiry, zero, below = self.horizon.expiry, jnp.zeros_like(self.tolerance), self.reward.premiums
        offer = self._if_allowed(self.reward.along(self.horizon.step(expiry, expiry), jnp.zeros((1, 1)))[0], expiry)
        due, field = at_least(offer, 0.0), Field.empty(self.settings.room.history, len(zero))
        history = History.empty(self.horizon.sign, field).with_final(due, zero == 0)
        place = Place(expiry, zero, history.extent.slots, offer, due, history.extent, self._trail())
        premiums = below and Premiums.empty(expiry, *below.coefficients.shape[:2])
        return State(place, history, premiums, Control.start(self.limits.turns))

    def run(self) -> State:
        return while_loop(lambda state: self.is_going(state).any(), lambda state: self.turn(state)[0], self.start())

    def has_arrived(self, place: Place) -> Array:
        return place.time <= self.horizon.calendar.today + INSTANT

    def is_going(self, state: State) -> Array:
        extent, slots = state.history.extent, state.history.field.unfolded(state.history.extent.slots)
        has_room = (slots + 2 <= self.limits.slots) & (state.place.steps + 2 <= self.limits.steps)
        is_sound = jnp.isfinite(extent.squared_error + extent.edge.level)
        return ~self.has_arrived(state.place) & (state.control.turns > 0) & has_room & is_sound

    def turn(self, state: State, takes_notes: bool = False) -> tuple[State, list[Known]]:
        going, notes = self.is_going(state), []
        state = state._replace(attempt=going)
        for phase in self.phases:
            old, (state, effects) = state, phase(self, state, None)
            if takes_notes:
                readings = tuple(old.history.reading(probe, self.degree) for probe in effects.probes)
                # Unless it sees that the field is read before it is written, XLA copies the whole of it.
                readings, field = lax.optimization_barrier((readings, state.history.field))
                state = state._replace(history=state.history._replace(field=field))
                notes.append(Known(readings, effects.choices))
            state = self._with(effects, old, state)
        place, history = state.place, state.history
        field = history.field.folded(
            place.extent.slots, history.extent.slots, place.variance, self.settings.folding, going & self.limits.folds
        )
        return state._replace(history=history._replace(field=field), attempt=None), notes

    def _with(self, effects: Effects, old: State, new: State) -> State:
        if effects.masses:
            slots, history = old.history.extent.slots, new.history
            field = history.field.with_slot(slots, effects.masses, history.extent.slots > slots)
            new = new._replace(history=history._replace(field=field))
        if effects.entry:
            steps = new.place.steps
            new = new._replace(
                premiums=write(new.premiums, effects.entry, steps, self.tabulates & (steps > old.place.steps))
            )
        return new

    def _if_allowed(self, offer: Array, time: Array) -> Array:
        return jnp.where(self.horizon.calendar.may_reset(time[None])[0], offer, NOT_ALLOWED)

    def _begun(self, state: State, step: Step, due: Array, nearness: Array | float, more: Any = None) -> State:
        """`nearness` is the part of the step's deviation from which it looks at the history."""
        going, look = state.attempt, jnp.sqrt(jnp.maximum(step.change.variance, 1e-8 * self.horizon.variance + CERTAIN))
        step = step._replace(start=step.start._replace(variance=state.place.variance))
        history = state.history.with_final(due, going & (state.place.variance < CERTAIN))
        return state._replace(
            history=history, attempt=Attempt(step, due, going, lax.stop_gradient(look * nearness), more)
        )

    def _jump(self, state: State, known: Known | None) -> tuple[State, Effects]:
        """Take in one piece of an atom, if its error allows."""
        place, history, tried = state.place, state.history, state.attempt
        jumps = tried.lags(history.extent.best, self.slack)

        def found(history: History, due: Array, variance: Array, readings: tuple[Reading, ...]) -> atom.Piece:
            jump = atom.Jump(history, due, variance, tried.look, self.degree)
            if known:
                return jump.outermost(known.choices[0], state.control.share, readings)
            return jump.outermost(jump.meeting(jumps), state.control.share)

        piece = if_any(jumps, found, history, tried.due, place.variance, known.readings if known else ())
        error = piece.error * control.influence(piece.width, self.horizon.variance - place.variance)
        accepted = known.choices[1] if known else jumps & (error <= self.tolerance)
        counted = state.control.after_piece(jumps, accepted)._replace(turns=state.control.turns - tried.going)
        state = state._replace(history=history.extended(piece.masses, piece.edge, error, accepted), control=counted)
        return state, Effects(piece.masses, None, piece.probes(accepted), (piece.meeting, accepted))
