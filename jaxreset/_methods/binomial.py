"""The binomial tree of Dai, Kwok and Wu, equation (5.5)."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.exact import Exact
from jaxreset._methods.interface import Cost, Method, Request, Scheme, require_count
from jaxreset._model import payoff
from jaxreset._types.rows import Estimate, Rows


def _sweep(row: Rows, life: Array, moneyness: Array, rewards: Array, every_step: bool) -> Array:
    """Roll one contract's tree back, per unit of spot, since the reward is then the same at every node.

    Returns the value of waiting at `moneyness` after each step. A tree holds that node only at every other step,
    so unless `every_step` asks for both trees, only the last is meaningful.
    """
    steps = len(rewards) - 1
    jump = row.vol * jnp.sqrt(life / steps)
    chance = (jnp.expm1(payoff.carry(row, life / steps)) - jnp.expm1(-jump)) / (2 * jnp.sinh(jump))
    discount = jnp.exp(-row.rate * life / steps)
    up, down = discount * chance * jnp.exp(jump), discount * (1 - chance) * jnp.exp(-jump)
    nodes = moneyness + jump * jnp.arange(-steps, steps + 1, 1 if every_step else 2)
    final = jnp.maximum(row.sign * jnp.expm1(jnp.minimum(-nodes, 600)), 0)

    def back(waiting: Array, reward: Array) -> tuple[Array, Array]:
        values = jnp.maximum(waiting, reward)
        if every_step:
            return jnp.pad(up * values[2:] + down * values[:-2], 1), waiting[steps]
        return jnp.pad(up * values[1:] + down * values[:-1], (0, 1)), waiting[0]

    last, centres = lax.scan(back, final, rewards[:-1], unroll=2)
    return jnp.append(centres, last[steps if every_step else 0])


def _life(rows: Rows, rights: Array | int) -> Array:
    """The years from today to expiry, once only so many `rights` are left."""
    return rows.expiry + (rows.rights - rights) * rows.extension


def _price(row: Rows, steps: int) -> tuple[Array, Array]:
    """One contract's price, and whether to reset now."""
    fractions = jnp.arange(steps + 1) / steps

    def add_right(rights: Array, rewards: Array) -> Array:
        life = _life(row, rights)
        struck = jnp.maximum(_sweep(row, life, -jnp.log(row.strike_multiple), rewards, True), rewards)
        wanted = fractions * _life(row, rights + 1) + row.extension
        return jnp.interp(jnp.sqrt(wanted), jnp.sqrt(fractions * life), struck)

    times = fractions * _life(row, 1)
    rewards = payoff.last_reward(row, times) * jnp.exp(-row.dividend_yield * times)
    rewards = lax.fori_loop(1, row.rights.astype(int), add_right, rewards)
    waiting = _sweep(row, row.expiry, payoff.moneyness(row), rewards, False)[-1]
    price = row.spot * jnp.maximum(waiting, rewards[-1]) + payoff.share(row) * payoff.forward(row)
    return price, rewards[-1] >= waiting


def _stable(rows: Rows, steps: int) -> Any:
    """Whether the probabilities stay in [0, 1] on the longest tree."""
    return (rows.rate - rows.dividend_yield) ** 2 * _life(rows, 1) <= rows.vol**2 * steps


@dataclass(frozen=True)
class Tree(Scheme):
    title = "the tree"

    steps: int
    extrapolate: bool

    def covers(self, rows: Rows) -> Any:
        coarsest = self.steps // 2 if self.extrapolate else self.steps
        return (rows.rights < jnp.inf) & (rows.variance > 0) & _stable(rows, coarsest)

    def cost(self, rows: Rows) -> Cost:
        return Cost(5e-10 * self.steps**2, 4 if self.steps <= 2000 else 1, max(2**22 // self.steps, 1))

    def work(self, rows: Rows, xp: Any) -> Any:
        return rows.rights

    def evaluate(self, rows: Rows, solution: None) -> Estimate:
        half = max(self.steps // 2, 1)
        price, reset_now = jax.vmap(lambda row: _price(row, self.steps))(rows)
        change = jnp.where(_stable(rows, half), price - jax.vmap(lambda row: _price(row, half)[0])(rows), 0)
        # The error swings with the strike's place between nodes, so the change alone can be small by luck.
        carry = jnp.abs(payoff.carry(rows, rows.expiry))
        deviation = rows.vol * jnp.sqrt(_life(rows, 1))
        swing = 0.15 * jnp.sqrt(rows.rights) * jnp.maximum(rows.scale, price) * (deviation + carry) / self.steps
        if self.extrapolate:
            price, swing = price + change * half / (self.steps - half), 2 * swing
        estimate = payoff.estimate(rows, price, price * jnp.nan, 1.5 * jnp.abs(change) + swing, price == price)
        return estimate._replace(reset_now=reset_now)


@dataclass(frozen=True)
class Binomial(Method):
    """The Cox-Ross-Rubinstein tree with a reset allowed at every node, as a `method` for options in a flat market.

    It converges at first order, and its memory is linear in the steps. It gives no boundary and no Greeks. It is the
    tree of Dai, Kwok and Wu, *Optimal shouting policies of options with strike reset right*.

    Args:
        steps: Time steps in the tree, up to 1,000,000. Each further right has a tree of its own with as many.
        extrapolate: Whether to add the change in price from a tree of half as many steps, as the paper does.

    Raises:
        PricingError: If `steps` is not a whole number from 1 up to its limit, or from 2 with `extrapolate`.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> round(float(jr.price(contract, market, jr.Binomial(steps=100))), 2)
        13.57
    """

    _scope = "it needs a flat market, at most 64 rights, some vol, and steps enough to keep its probabilities in [0, 1]"
    _remedy = "its values overflowed, so try the default method"
    _differentiable = False
    _locates_boundary = False

    steps: int
    extrapolate: bool = False

    def __post_init__(self) -> None:
        require_count("steps", self.steps, 2 if self.extrapolate else 1, 1_000_000)

    def _schemes(self, request: Request) -> tuple[Scheme, ...]:
        return Exact(), Tree(self.steps, self.extrapolate)
