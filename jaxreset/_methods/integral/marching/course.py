"""Where the window opens and closes within a step, read off the reward at the step's samples."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.integral.marching.reward import SAMPLES
from jaxreset._numerics import interpolation
from jaxreset._numerics.elementary import at_least, horner, materialize, polynomial
from jaxreset._numerics.roots import rising_root


class Course(NamedTuple):
    """What the reward does over a step, up to the first point where the window opens or closes."""

    is_open: Array
    turns: Array  # whether there is such a point
    root: Array  # its r, or 1
    gain: Array  # the reward less its first value, as a polynomial over the step cut short there
    closing: Array  # roughly where the window will close, as a multiple of the shortened step
    error: Array  # of the polynomial, as far as it matters


def follow(rewards: Array, best: Array, slack: Array, wanted: Array) -> Course:
    """A gain over the `best` so far that is below `slack` is not worth a panel, and is taken in later."""
    nodes, index = jnp.asarray(SAMPLES)[:, None], jnp.arange(len(SAMPLES))[:, None]
    gains, lead = rewards - rewards[0], rewards[0] - best
    gain = interpolation.fit(SAMPLES, gains)
    slope = interpolation.derivative(gain)

    def first(found: Array) -> Array:
        return jnp.where(found, index, len(SAMPLES)).min(axis=0)

    threshold = jnp.maximum(-lead, 0) + slack
    rise = first(gains > threshold)
    # A reward that takes long to get going is far out of the money, and no polynomial follows its start.
    is_prompt = (rise < len(SAMPLES) // 3) | (lead > slack / 2) & (rise < len(SAMPLES))
    is_open = wanted & is_prompt & (lead > -3 * slack) & (first(gains < -3 * slack) > rise)
    slopes = polynomial(slope, 2 * nodes - 1)
    falls = (slopes < 0) & (jnp.diff(gains, axis=0, append=-jnp.inf) < 0)
    turn = jnp.where(is_open, first(falls & (index > rise)), rise)
    turns = wanted & (turn < len(SAMPLES))

    rising = materialize(jnp.where(is_open, -slope, gain.at[0].add(-threshold)))
    low, high = (jnp.where(turns, (nodes * (index == end)).sum(axis=0), 1) for end in (turn - 1, turn))
    root = rising_root(lambda r: horner(list(rising), 2 * r - 1), (low + high) / 2, low, high)
    shortened = interpolation.fit(SAMPLES, polynomial(gain, materialize(2 * root * nodes - 1)))

    decline = slopes[-2] - slopes[-1]
    closing = jnp.where(decline > 0, 1 + (1 - SAMPLES[-2] ** 2) * jnp.maximum(slopes[-1], 0) / decline, jnp.inf)
    # Far below the best reward a rough fit will do. But a turn that it puts near the start may not be there at all.
    error = interpolation.tail(gain)
    error = jnp.where(~is_open & (gains.max(axis=0) + 10 * error < threshold), 0, error / at_least(root, 1e-9))
    return Course(is_open, turns, root, shortened, *lax.stop_gradient((jnp.where(turns, 1, closing), error)))
