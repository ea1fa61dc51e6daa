"""A first guess at the boundary of a last right, from the reward at each time alone."""

import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.integral.grid import ChebyshevGrid
from jaxreset._model import vanilla
from jaxreset._model.reward import Reward
from jaxreset._numerics import normal
from jaxreset._numerics.elementary import exp, log, materialize


def indifference(
    reward: Reward, variance: Array, log_gain: Array, unit: Array, grid: ChebyshevGrid
) -> tuple[Array, Array]:
    """Roughly where the old option is worth as much as the reward, and its `steepness` there.

    `unit` is 1 + sign * H. The start is Bachelier's model, inverted to a few percent, and Newton's method follows.
    """
    sign, deviation, log_unit = reward.sign, jnp.sqrt(variance), log(unit)
    rarity = log(normal.PEAK * deviation) - log_gain
    rarity = materialize(jnp.maximum(rarity, 0) + log(1 + exp(-jnp.abs(rarity), 2)))
    distance = rarity / (rarity + 1.35) * jnp.sqrt(2 * rarity / (1 / variance + 1 / (4 + 2 * rarity)))

    def improve(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        option = vanilla.logs(sign, state[0], deviation, grid.degree)
        excess = option.odds - log_gain + jnp.where(sign < 0, log_unit, 0)
        return state[0] + sign * excess / option.steepness, option.steepness

    moneyness, steepness = lax.fori_loop(
        0, 1 + grid.nodes // 16, improve, (materialize(sign * distance - log_unit), distance)
    )
    return materialize((sign * (moneyness - reward.drift * variance), steepness))


def lead(steepness: Array, memory: Array, elapsed: Array, start: Array | float = 0.0) -> Array:
    """How far the boundary lies beyond the curve of indifference. The form is exact for one that moves steadily.

    As the window closes, a false root draws near from the far side. The terms in `elapsed` keep the guess short of it.
    """
    pace = jnp.maximum(1 / memory + 0.125 / elapsed, (0.125 + 0.4 * start / (start + elapsed)) / elapsed)
    return log(1 + 0.54 * steepness**2 / pace) / steepness
