"""How long a step to try, and what its errors cost today."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.integral.marching.panel import Panel
from jaxreset._model.horizon import Step
from jaxreset._model.payoff import CERTAIN
from jaxreset._numerics.elementary import at_least, exp

# These are fitted, and `scripts/stress.py` holds them to account.
_RACING = 8  # deviations of a panel that its boundary must travel to be too fast for one slot
_STEPPED = 1e-3  # the part of the panel's gain that is then misplaced
# An error that swings about zero along a panel mostly cancels in a price.
_LASTING_SWING = 0.05  # the part that is left, seen from afar
_NEAR_SWING = 0.6  # and from the panel's own end


def influence(extent: Array, variance: Array) -> Array:
    """Roughly the chance of a reset on so long a stretch of the boundary, with this much variance on the way there."""
    return lax.stop_gradient(jnp.minimum(extent / jnp.sqrt(at_least(variance, CERTAIN)), 1))


def longest_step(step: Step) -> Array:
    """The most variance over which the samples can be trusted to show all that the reward does.

    It can turn within a variance of 1, or of the time that the carry needs to outrun a deviation.
    """
    drift = step.change.carry / at_least(step.change.variance, CERTAIN)
    return jnp.maximum(4 / (1 + drift**2 / 2), jnp.minimum(4 * step.start.variance, 1 + step.start.variance / 2))


def step_error(panel: Panel, lasting: Array, swing: Array, to_today: Array) -> Array:
    """By the maximum principle, today's error is the mean of the error on the boundary, at the time of the reset."""
    length, gain, travel = panel.length, panel.gain.sum(axis=0), 2 * abs(panel.shape[1::2].sum(axis=0))
    nearness = (length / at_least(length + to_today, CERTAIN)) ** 8
    on_boundary = lasting + (_LASTING_SWING + _NEAR_SWING * nearness) * swing
    # A slot's point masses show as steps if the boundary raced through them, until diffusion smooths them out.
    squared = at_least(travel**2, CERTAIN)
    racing = (squared / (squared + _RACING**2 * length)) ** 3
    stepped = _STEPPED * abs(gain) * racing * exp(-10 * (length + 2 * abs(to_today)) / squared, 3)
    return lax.stop_gradient(influence(jnp.sqrt(length) + travel, to_today) * on_boundary + stepped)


class Control(NamedTuple):
    turns: Array  # of the loop that a row has left
    length: Array  # of the next step to try, in years
    failed: Array  # whether the last try did
    share: Array  # of the next piece of an atom to try
    was_undone: Array  # whether this turn's step failed, and took back the pieces before it

    @classmethod
    def start(cls, turns: Array) -> "Control":
        one = jnp.ones(turns.shape)
        return cls(turns, one * jnp.inf, one < 0, one, one < 0)

    def after_piece(self, tried: Array, accepted: Array) -> "Control":
        return self._replace(share=jnp.where(tried, jnp.where(accepted, 1, self.share / 2), self.share))

    def after_step(self, tried: Array, length: Array, error: Array, is_part: Array) -> "Control":
        """`error` is a part of the tolerance. If the step `is_part` of a longer stretch, the next goes on from it."""
        accepted, room = error <= 1, jnp.nan_to_num(error**-0.5)
        longer = jnp.where(is_part, length * jnp.clip(3 * room, 2, jnp.where(self.failed, 4, 20)), 4 * self.length)
        length = lax.stop_gradient(jnp.where(accepted, longer, length * jnp.clip(0.7 * room, 0.2, 0.5)))
        # A row that keeps failing holds up its neighbours, and is better left to another method.
        turns = self.turns - 3 * (tried & ~accepted & self.failed)
        length, failed = jnp.where(tried, length, self.length), jnp.where(tried, ~accepted, self.failed)
        return Control(turns, length, failed, self.share, tried & ~accepted)
