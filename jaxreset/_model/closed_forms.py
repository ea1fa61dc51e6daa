"""Contracts whose price needs no boundary to be solved."""

import jax.numpy as jnp
from jax import Array

from jaxreset._model import payoff
from jaxreset._model.reward import Reward
from jaxreset._model.vanilla import vanilla
from jaxreset._model.window import Window
from jaxreset._numerics import normal, quadrature
from jaxreset._numerics.elementary import at_least, log, safe_sqrt, tiny
from jaxreset._types.rows import Rows


def floor_value(reward: Reward, window: Window, variance: Array) -> Array:
    """Per-share value of a shout floor: the best reward still to come. Dai and Kwok, Theorems 4 and 6."""
    return reward(jnp.where(variance > window.start, jnp.minimum(variance, window.end), 0))


def reset_at_expiry(rows: Rows, final_reward: Array) -> Array:
    """Per-share value if the right is never used early: a European option on a shifted strike.

    Dai and Kwok, equation (16). A call whose reward is a whole share or more is reset at any spot.
    """
    unit = at_least(1 + rows.sign * final_reward, tiny(final_reward))
    moneyness = payoff.moneyness(rows) + log(unit) + payoff.carry(rows, rows.expiry)
    option = vanilla(payoff.payoff_sign(rows), moneyness, rows.vol * safe_sqrt(rows.expiry))
    return jnp.asarray((1 - rows.shout) * final_reward + unit * option)


def without_chance(rows: Rows) -> tuple[Array, Array]:
    """Per-share value and boundary when no variance is left before expiry.

    At zero vol the reward is monotonic, so the holder resets now or at expiry.
    """
    now, final = payoff.last_reward(rows, rows.expiry), payoff.last_reward(rows, jnp.zeros_like(rows.expiry))
    rising = (rows.sign * (rows.rate - rows.dividend_yield) <= 0) | (rows.expiry == 0)
    reset, waiting = now + payoff.forward(rows), reset_at_expiry(rows, final)

    # The spot at which the old option is worth the reward, or as far out of the money as the new one.
    unit = 1 + rows.sign * now
    worthless = jnp.exp(payoff.carry(rows, rows.extension)) / rows.strike_multiple
    ratio = jnp.where(now > 0, jnp.exp(-payoff.carry(rows, rows.expiry)) / unit, worthless)
    boundary = jnp.where(rising, jnp.where(unit > 0, rows.strike * ratio, jnp.inf), payoff.never(rows))
    beyond = rising & (rows.sign * (rows.spot - boundary) >= 0)
    return jnp.where(beyond, reset, waiting), boundary


def lookback(rows: Rows) -> Array:
    """Per-share value with unlimited rights: Goldman, Sosin and Gatto's floating-strike lookback.

    Their formula divides a difference by rate - yield. Near zero, that is the mean of a derivative instead.
    """
    sign, carry = rows.sign, payoff.carry(rows, rows.expiry)
    moneyness = payoff.moneyness(rows)
    beyond = sign * moneyness >= 0
    moneyness = jnp.where(beyond, 0, moneyness)
    deviation = rows.vol * safe_sqrt(rows.expiry)
    random = deviation > tiny(deviation) ** 0.5
    width = jnp.where(random, deviation, 1)
    middle, spread = sign * (moneyness / width + width / 2), sign * carry / width

    def mirrored(spread: Array) -> Array:
        """exp(-2 spread middle) N(middle - spread), without overflow."""
        step, odd = normal.split_tail(spread - middle)
        return step * jnp.exp(-2 * step * spread * middle) + normal.pdf(middle + spread) * odd

    small = jnp.abs(spread) * (1 + jnp.abs(middle)) < 0.1
    nodes, weights = (part[:, None].astype(width.dtype) for part in quadrature.gauss(5))
    between = jnp.where(small, spread, 0) * nodes
    mean = (weights * (normal.pdf(middle + between) + middle * mirrored(between))).sum(axis=0)
    quotient = (normal.cdf(middle + spread) - mirrored(spread)) / (2 * jnp.where(small, 1, spread))
    premium = jnp.where(random, width * jnp.where(small, mean, quotient), 0)

    option = vanilla(jnp.where(beyond, sign, payoff.payoff_sign(rows)), moneyness + carry, deviation)
    return option + premium + jnp.where(beyond, payoff.forward(rows), 0)
