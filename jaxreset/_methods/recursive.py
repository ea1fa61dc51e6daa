"""Recursive integration: Dai, Kwok and Wu, equation (5.4), and Azimbayev and Kitapbayev, section 6."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.exact import Exact
from jaxreset._methods.interface import Cost, Method, Request, Scheme, require_count
from jaxreset._model import payoff
from jaxreset._model.reward import Reward
from jaxreset._model.vanilla import vanilla
from jaxreset._numerics import normal
from jaxreset._numerics.batched import iterate
from jaxreset._numerics.roots import rising_root
from jaxreset._types.rows import Estimate, Rows

_MOST_RIGHTS = 64
_Level = tuple[Array, Array, Array, Array]  # its rights, and at each time a reset's gain, its slope, and the boundary


def _march(rows: Rows, steps: int) -> tuple[Array, Array]:
    """The price and the boundary, from the trapezoid rule on times that are even in sqrt(variance)."""
    sign, reward = rows.sign, Reward.plain(rows.sign, payoff.reward_of(rows).drift)
    place, spacing = jnp.arange(steps + 1)[:, None], jnp.sqrt(rows.variance) / steps
    roots = place * spacing
    times = roots * roots

    def premium(position: Array, index: Array | int, boundary: Array, slope: Array, last: Array | float) -> Array:
        """`last` is the chance of being beyond the boundary at the time `index` itself."""
        gap = jnp.where(place < index, times[index] - times, 1)
        beyond = normal.cdf((position - boundary + reward.pull * gap) / jnp.sqrt(gap))
        weight = jnp.where(place < index, beyond, jnp.where(place == index, last / 2, 0)) / (1 + (place == 0))
        return spacing * (weight * jnp.maximum(slope, 0)).sum(axis=0)

    def option(sign: Array, position: Array, index: Array | int) -> Array:
        return vanilla(sign, rows.sign * position + reward.drift * times[index], roots[index])

    def solve(gain: Array, slope: Array) -> Array:
        def advance(index: Array, boundary: Array) -> Array:
            def shortfall(position: Array) -> Array:
                return gain[index] - option(sign, position, index) - premium(position, index, boundary, slope, 0.5)

            far = 8 * roots[index] + jnp.abs(reward.pull) * times[index]
            return boundary.at[index].set(rising_root(shortfall, boundary[index - 1] + spacing / 2, 0 * far, far))

        return lax.fori_loop(1, steps + 1, advance, jnp.zeros_like(times))

    def add_right(level: _Level) -> tuple[_Level, Array]:
        """A reset gains the new option, and the premium of the level below."""
        rights, _, slope, boundary = level
        extra = lax.map(lambda index: premium(0 * sign, index, boundary, slope, 0.0), place[:, 0])
        gain, slope = first_gain + extra, first_slope + jnp.asarray(jnp.gradient(extra, axis=0)) / spacing
        return (rights + 1, gain, slope, solve(gain, slope)), rights + 1 < rows.rights

    first_gain, zero = reward(times), jnp.zeros_like(times)
    first_slope = jnp.where(place > 0, 2 * roots * reward.slope(times).value, normal.PEAK)
    _, gain, slope, boundary = iterate(add_right, (zero[0], zero, zero, zero), rows.rights > 0, _MOST_RIGHTS)

    position, is_open = sign * payoff.moneyness(rows), slope[-1] > 0
    # The last weight falls from a half to nothing within one step of the boundary, which keeps the price continuous.
    last = normal.cdf(2 * (position - boundary[-1]) / jnp.sqrt(times[-1] - times[-2]))
    waiting = option(payoff.payoff_sign(rows), position, steps) + premium(position, steps, boundary, slope, last)
    reset = gain.max(axis=0) + payoff.forward(rows)
    beyond = is_open & (position >= boundary[-1]) | (rows.strike == 0) & (sign > 0)
    level = jnp.where(is_open, rows.strike * jnp.exp(sign * boundary[-1]), payoff.never(rows))
    return payoff.share(rows) * jnp.where(beyond, reset, jnp.maximum(waiting, reset)), level


@dataclass(frozen=True)
class Trapezoid(Scheme):
    title = "recursive integration"

    steps: int

    def covers(self, rows: Rows) -> Any:
        return rows.plain & (rows.rights < jnp.inf)

    def cost(self, rows: Rows) -> Cost:
        return Cost(1e-7 * self.steps**2, 16, 1024)

    def work(self, rows: Rows, xp: Any) -> Any:
        return rows.rights

    def evaluate(self, rows: Rows, solution: None) -> Estimate:
        (price, boundary), (coarse, _) = _march(rows, self.steps), _march(rows, self.steps // 2)
        carry = jnp.abs(payoff.carry(rows, rows.expiry))
        # Next to the boundary the rule is only of first order, and the two prices can agree by luck.
        blur = 0.05 * jnp.maximum(rows.scale, price) * (jnp.sqrt(rows.variance) + carry) / self.steps**1.5
        # Steps across which the drift outruns the diffusion miss the boundary layer, and the error with it.
        resolved = 2 * carry**2 < rows.variance * self.steps
        return payoff.estimate(rows, price, boundary, 1.5 * jnp.abs(price - coarse) + blur, resolved)


@dataclass(frozen=True)
class RecursiveIntegration(Method):
    """A `method` that solves the boundary's integral equation by the trapezoid rule, one time step after another.

    It covers options in a flat market with a strike multiple of 1, no extension, and any number of rights. It gives
    the boundary, but no Greeks. It is the method of Dai, Kwok and Wu, *Optimal shouting policies of options with
    strike reset right*, and for several rights of Azimbayev and Kitapbayev, *On the valuation of multiple reset
    options: integral equation approach*.

    Args:
        steps: Time steps, from 4 to 100,000. The work grows as their square, and the error falls as their power 1.5.

    Raises:
        PricingError: If `steps` is not a whole number within its limits.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> round(float(jr.price(contract, market, jr.RecursiveIntegration(steps=32))), 2)
        13.59
    """

    _scope = "it needs a flat market, a strike multiple of 1, and no extension"
    _remedy = "its drift is large beside its vol, so give it more steps"
    _differentiable = False

    steps: int

    def __post_init__(self) -> None:
        require_count("steps", self.steps, 4, 100_000)

    def _schemes(self, request: Request) -> tuple[Scheme, ...]:
        return Exact(), Trapezoid(self.steps)
