"""The backward induction itself. It knows no model and no product."""

from collections.abc import Callable
from typing import Any, Protocol

from jax import Array, lax

from jaxreset._model.laws.law import Growth
from jaxreset._numerics.loops import scan_first


class Market(Protocol):
    """The market's part of each step."""

    def step(self, growth: Growth) -> Callable[[Array], Array]:
        """From values at its end to their discounted mean at its start. They are (states, batch, nodes)."""


class Period(Protocol):
    """A product's part of one step.

    Its state holds one or more *layers* of values, such as one for each number of resets left. They are taken in
    rising order, so that a reset can lead to the layer below.
    """

    growth: Growth
    layers: Any

    def roll(self, layer: Array, step: Any, state: Any) -> Any:
        """Add what is paid at the end, carry that back by the market's `step`, and make the choices at the start."""

    def record(self, state: Any) -> Any:
        """What to keep from each date."""


def roll_back(market: Market, period_of: Callable[[Any], Period], state: Any, dates: Any, count: Array) -> Any:
    """Go through the first `count` of the `dates`, which fall. Returns the last state, and the records."""

    def back(state: Any, date: Any) -> tuple[Any, Any]:
        period = period_of(date)
        step = market.step(period.growth)
        state = lax.fori_loop(0, period.layers, lambda layer, state: period.roll(layer, step, state), state)
        return state, period.record(state)

    return scan_first(count, back, state, dates)
