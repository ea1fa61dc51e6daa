"""A march on reset dates. Every gain is an atom, and a step only moves on to the next date."""

from dataclasses import dataclass

import jax.numpy as jnp

from jaxreset._methods.integral.marching.history import Probe
from jaxreset._methods.integral.marching.march import Effects, Known, March, Place, State
from jaxreset._methods.integral.marching.reward import Premiums
from jaxreset._numerics.batched import choose, if_any
from jaxreset._numerics.elementary import at_least
from jaxreset._types.fields import pytree


@pytree("settings")
@dataclass(frozen=True)
class OnDates(March):
    def _trail(self) -> None:
        return None

    def _choose(self, state: State, known: Known | None) -> tuple[State, Effects]:
        time = state.place.time
        step = self.horizon.step(time, self.horizon.calendar.before(time))
        return self._begun(state, step, state.place.due, 1.0), Effects()

    def _advance(self, state: State, known: Known | None) -> tuple[State, Effects]:
        place, history, tried, one = state.place, state.history, state.attempt, jnp.ones((1, 1))
        wanted, end = tried.going & ~tried.lags(history.extent.best, self.slack), tried.step.at(1.0)
        offer, effects = self.reward.along(tried.step, one)[0], Effects()
        if self.reward.premiums:
            is_read = wanted & (self.tabulates | self.renews)
            probe = Probe(self.horizon.struck_position(end)[None], end.variance[None], is_read)
            seen = history.recalling(known.readings[0]) if known else history
            value = if_any(is_read, lambda seen, *point: seen.value(*point, self.degree), seen, *probe[:2])
            value = at_least(value[0], place.due)
            offer = jnp.where(self.renews, value - self.horizon.fee(end), offer)
        offer = self._if_allowed(offer, end.time)
        due = at_least(offer, place.due)
        if self.reward.premiums:  # an option that is just struck may be worth resetting again at once
            premium = at_least(value, due) - self.horizon.struck(end)
            effects = Effects(entry=Premiums(place.time, -end.time, premium[None]), probes=(probe,))
        moved = Place(end.time, end.variance, place.steps + 1, offer, due, history.extent, None)
        return state._replace(place=choose(wanted, moved, place)), effects
