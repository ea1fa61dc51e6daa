"""The times to expiry at which a last right can be worth using: where the reward sets new highs.

Dai and Kwok's analysis of the sign of theta (Lemmas 1 and 2), extended to calls and to any yield.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._model.reward import Reward
from jaxreset._numerics.elementary import log, materialize, only_in, safe_sqrt, tiny
from jaxreset._numerics.roots import rising_root

_LATEST = 1e12  # the variance that stands for infinity in the searches


class Window(NamedTuple):
    """Variances to expiry. An empty window has start = end = 0; one that never closes has end = inf."""

    start: Array
    end: Array


class Rise(NamedTuple):
    """The one stretch on which the reward rises, in the new option's own variance (the extension included)."""

    exists: Array
    inside: Array  # a point of the stretch
    end: Array


def trend(reward: Reward, log_variance: Array) -> Array:
    """A well-scaled function with the sign of the reward's slope, for rewards whose carry works against them."""
    diffusion, carry, _ = reward._replace(extension=jnp.zeros_like(reward.drift)).slope_terms(jnp.exp(log_variance))
    return log(diffusion) - log(carry)


def steepest(reward: Reward) -> Array:
    """The variance at which the reward is most inclined to rise: the first root of Dai and Kwok's quadratic p2."""
    carry, distance = reward.sign * reward.drift, -reward.sign * reward.log_multiple
    divisor = 1 + 2 * carry * distance + safe_sqrt(1 + 4 * carry * distance + distance**2)
    return materialize(jnp.clip(2 * distance**2 / jnp.where(divisor > 0, divisor, 1), tiny(reward.drift), _LATEST))


def rise(reward: Reward) -> Rise:
    carry, distance = reward.sign * reward.drift, -reward.sign * reward.log_multiple
    inside = lax.stop_gradient(steepest(reward))
    low = log(inside)
    high = jnp.full_like(low, _LATEST)
    exists = (carry <= 0) | (distance >= 0) | (trend(reward, low) > 0)
    closes = exists & (carry > jnp.where(reward.sign > 0, 0, 0.5))
    # 0.375 / carry^2 is the critical variance of a plain contract with a large carry. The rest is a rough fit.
    pace = jnp.where(reward.sign > 0, carry + 0.22, carry - 0.5)
    guess = (0.375 + jnp.maximum(pace * distance, 0)) / jnp.where(closes, pace * (carry + 0.15 * reward.sign + 0.05), 1)
    end = rising_root(lambda x: -trend(only_in(closes, reward), x), log(guess), low, jnp.where(closes, log(high), low))
    return Rise(exists, inside, jnp.where(closes, jnp.exp(end), jnp.inf))


def falls_at_first(reward: Reward) -> Array:
    """Whether the new option is so far in the money that a little more time makes it worth less."""
    in_the_money = reward.sign * reward.log_multiple > 0
    own = jnp.maximum(reward.extension, tiny(reward.drift))
    return in_the_money & (reward.sign * reward.drift > 0) & (own < steepest(reward)) & (trend(reward, log(own)) < 0)


def rise_start(reward: Reward) -> Array:
    """The variance to expiry from which the reward rises: the papers' tau_1 less the extension. 0 if it never does."""
    stretch = rise(reward)
    late = stretch.exists & falls_at_first(reward)
    high = log(stretch.inside)
    low = jnp.where(late, log(jnp.maximum(reward.extension, tiny(reward.drift))), high)
    root = rising_root(lambda x: trend(reward, x), high - 1, low, high)
    return jnp.where(late, jnp.exp(root) - reward.extension, 0)


@functools.partial(jax.jit, static_argnums=1)
def window(reward: Reward, is_plain: bool = False) -> Window:
    stretch = rise(reward)
    end = stretch.end - reward.extension
    if is_plain:  # a reward at the money rises from the start
        return Window(jnp.zeros_like(end), end)
    # A gain is measured from a variance that is not quite zero.
    origin = jnp.full_like(end, tiny(reward.drift))
    last = jnp.clip(lax.stop_gradient(end), tiny(reward.drift), _LATEST)
    late = falls_at_first(reward)
    opens = stretch.exists & (end > 0) & (~late | (reward.gain(origin, last).mantissa > 0))

    def mean_slope(log_variance: Array) -> Array:
        variance = jnp.exp(log_variance)
        return only_in(opens & late, reward).gain(origin, variance).value / variance

    high = log(last)
    # In Bachelier's model, time value makes up for the carry when the new option is about this many deviations deep.
    depth = jnp.sqrt(jnp.maximum(-2 * log(reward.drift * reward.log_multiple) - 4.4, 1.5))
    guess = 2 * log(jnp.abs(reward.log_multiple) / depth)
    low = jnp.where(opens & late, guess - 20, high)
    start = jnp.exp(rising_root(mean_slope, guess, low, high))
    return materialize(Window(jnp.where(opens & late, start, 0), jnp.where(opens, end, 0)), always=True)
