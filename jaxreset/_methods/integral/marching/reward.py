"""What a reset hands over at any time, on one level of rights."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxreset._model.calendar import INSTANT
from jaxreset._model.horizon import Horizon, Step
from jaxreset._numerics import interpolation
from jaxreset._numerics.elementary import horner, materialize, safe_sqrt
from jaxreset._numerics.lookup import entry, search

SAMPLES = interpolation.lobatto(12)  # the r at which a step's reward is taken


class Premiums(NamedTuple):
    """What a level's rights add to an option that is just struck, on each of its steps: the next level's reward."""

    later: Array  # (steps, batch), falling
    ago: Array  # minus the earlier end, which rises
    coefficients: Array  # (steps, terms, batch), in 2r - 1

    @classmethod
    def empty(cls, expiry: Array, steps: int, terms: int) -> "Premiums":
        """The first entry stands for the expiry itself, where rights add nothing."""
        ago = jnp.where(jnp.arange(steps)[:, None] == 0, -expiry, jnp.inf)
        return cls(jnp.zeros_like(ago), ago, jnp.zeros((steps, terms, len(expiry)), expiry.dtype))

    def entry(self, number: Array, wanted: Array) -> "Premiums":
        """Each wanted row's own, and zeros for the others."""
        found = (entry(part, number.reshape(*[1] * (part.ndim - 1), -1))[0] for part in self)
        return Premiums(*(jnp.where(wanted, part, 0) for part in found))

    def at(self, time: Array, inside: Array) -> Array:
        """`inside` is the same time, moved a little to the side of a jump that is meant."""
        number = search(self.ago, -inside)
        later, earlier = entry(self.later, number), -entry(self.ago, number)
        part = (later - time) / jnp.where(later > earlier, later - earlier, jnp.inf)
        root = safe_sqrt(jnp.where(part > 1e-12, part, 0))
        coefficients = entry(self.coefficients, number[:, None])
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
