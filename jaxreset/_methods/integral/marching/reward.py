"""What a reset hands over at any time, on one level of rights."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxreset._model.calendar import INSTANT
from jaxreset._model.horizon import Horizon, Step
from jaxreset._numerics import interpolation
from jaxreset._numerics.batched import search
from jaxreset._numerics.elementary import horner, materialize, safe_sqrt

SAMPLES = interpolation.lobatto(12)  # the r at which a step's reward is taken


class Premiums(NamedTuple):
    """What a level's rights add to an option that is just struck, on each of its steps: the next level's reward."""

    later: Array  # (steps, batch), falling
    earlier: Array
    coefficients: Array  # (steps, terms, batch), in 2r - 1

    @classmethod
    def empty(cls, expiry: Array, steps: int) -> "Premiums":
        """The first entry stands for the expiry itself, where rights add nothing."""
        earlier = jnp.where(jnp.arange(steps)[:, None] == 0, expiry, -jnp.inf)
        return cls(jnp.zeros_like(earlier), earlier, jnp.zeros((steps, len(SAMPLES), len(expiry)), expiry.dtype))

    def at(self, time: Array, inside: Array) -> Array:
        """`inside` is the same time, moved a little to the side of a jump that is meant."""
        entry = jnp.minimum(search(-self.earlier, -inside), len(self.earlier) - 1)
        later, earlier = (jnp.take_along_axis(part, entry, axis=0) for part in (self.later, self.earlier))
        part = (later - time) / jnp.where(later > earlier, later - earlier, jnp.inf)
        root = safe_sqrt(jnp.where(part > 1e-12, part, 0))
        coefficients = jnp.take_along_axis(self.coefficients, entry[:, None], axis=0)
        return horner(list(materialize(coefficients).swapaxes(0, 1)), 2 * root - 1)


class Reward(NamedTuple):
    horizon: Horizon
    premiums: Premiums | None  # of the level below, if any row has one
    have_more: Array  # whether a reset leaves any rights

    def along(self, step: Step, roots: Array) -> Array:
        """G at these r of a step."""
        moment = step.at(roots)
        option = self.horizon.renewed(moment)
        if self.premiums:
            earlier = step.start.time + step.change.time
            inside = jnp.maximum(jnp.minimum(moment.time, step.start.time - INSTANT), earlier + INSTANT)
            option += jnp.where(self.have_more, self.premiums.at(moment.time, inside), 0)
        return self.horizon.reward(moment, option)
