"""Critical strike multiples, and the boundary's limit at long times."""

import jax.numpy as jnp
from jax import Array, lax

from jaxreset._model import window
from jaxreset._model.reward import Reward
from jaxreset._numerics.elementary import log, tiny

_BISECTIONS = 56


def critical_log_multiples(reward: Reward) -> tuple[Array, Array]:
    """How far in the money, as |ln(multiple)|, a reset can be before the window is empty, and before the reward
    never rises. They give alpha_m and alpha_1 of Dai and Kwok's Theorem 3. Infinite if there is no such limit.
    """
    both = Reward.plain(*(jnp.broadcast_to(part, (2, *reward.drift.shape)) for part in reward[:2]))
    needs_new_high = jnp.array([[True], [False]])

    def possible(log_depth: Array) -> Array:
        trial = both._replace(log_multiple=both.sign * jnp.exp(log_depth))
        rise = window.rise(trial)
        new_high = trial.gain(jnp.full_like(log_depth, tiny(log_depth)), jnp.minimum(rise.end, 1e12)).mantissa > 0
        return rise.exists & (new_high | ~needs_new_high)

    def bisect(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        inside = possible(middle)
        return jnp.where(inside, middle, low), jnp.where(inside, high, middle)

    shallowest, deepest = jnp.full_like(both.drift, -50.0), log(jnp.full_like(both.drift, 100.0))
    low, high = lax.fori_loop(0, _BISECTIONS, bisect, (shallowest, deepest))
    depth = jnp.where(high == deepest, jnp.inf, jnp.exp(low))
    return depth[0], depth[1]


def perpetual_ratio(reward: Reward, rights: Array) -> Array:
    """The limit of boundary / strike, where the carry keeps the window open for ever. NaN otherwise.

    For puts this is the recursion of Kwok, Dai and Wu's talk. For calls the option tends to a share less a multiple
    of the strike's present value, and the same free-boundary problem holds for that multiple.
    """
    sign = reward.sign
    beta = -2 * reward.drift
    # The value of a new option per unit of spot, in the strike's discounting, for a put or for a call's shortfall.
    first = jnp.exp(reward.log_multiple + reward.log_discount - reward.drift * reward.extension)
    ratio = 1 + 1 / beta

    def one_more(count: Array, value: Array) -> Array:
        return jnp.where(count < rights, 1 + (value / ratio) ** (1 + beta) / beta, value)

    limit = ratio / lax.fori_loop(1, 64, one_more, first)
    # A call's reward tends to a discounted share, and only an undiscounted one leaves the two options comparable.
    limit = jnp.where((sign > 0) | (reward.log_discount == 0), limit, jnp.nan)
    return jnp.where(jnp.where(sign > 0, beta > 0, beta < -1), limit, jnp.nan)
