"""Boundaries for any number of rights on a plain contract. Each level is the reward of the next.

Azimbayev and Kitapbayev, section 5, with the reward's slope found by differentiating under the premium integral.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.integral import equation, guess
from jaxreset._methods.integral.clock import Clock
from jaxreset._methods.integral.equation import Nodes, Points
from jaxreset._methods.integral.errors import Errors, estimate_errors
from jaxreset._methods.integral.grid import ChebyshevGrid
from jaxreset._methods.integral.premium import Quadrature, Sample
from jaxreset._model import vanilla
from jaxreset._model.reward import Reward, Scaled
from jaxreset._numerics import chebyshev, linear, normal
from jaxreset._numerics.elementary import EXACT, at_least, exp, log, materialize, tiny
from jaxreset._numerics.roots import rising_root


def _first_slope(reward: Reward, variance: Array, degree: int = EXACT) -> tuple[Array, Array]:
    """The slope of the last right's reward, and a positive envelope that grows and decays as it does."""
    diffusion, carry, exponent = reward.slope_terms(variance, degree)
    size = exp(exponent, degree)
    return materialize(((diffusion - carry) * size, (diffusion + jnp.where(carry < 0, -carry, carry)) * size))


class Level(NamedTuple):
    """The boundary and the reward when `rights` are left, from expiry to the horizon or the window's end."""

    reward: Reward  # of the last right
    rights: Array
    clock: Clock
    shape: Array  # Chebyshev coefficients of boundary / phase
    surplus: Array  # and of what the further rights add to the reward's slope, over the envelope
    best: Array  # the reward at the end of the clock
    errors: Errors  # with the error of the value summed over the levels so far

    def slope(self, variance: Array, surplus: Array, degree: int) -> Array:
        first, envelope = _first_slope(self.reward, variance, degree)
        return first + envelope * surplus

    def sample(self, phase: Array, degree: int = EXACT) -> Sample:
        _, elapsed, speed = self.clock.at(phase, degree)
        t = self.clock.argument(phase)
        slope = self.slope(elapsed, chebyshev.evaluate(self.surplus, t), degree)
        return Sample(elapsed, speed, slope, phase * chebyshev.evaluate(self.shape, t))

    def premium_at_the_money(self, rule: Quadrature, variance: Array) -> tuple[Array, Array, Array]:
        """What these rights add to the next reward, that premium's slope, and this level's boundary."""
        pull, end = self.reward.pull, jnp.where(variance < self.clock.length, self.clock.phase_at(variance), 1)
        last = materialize(self.sample(end))
        mass, z, inverse_gap = rule.integrand(self, end, last, pull, jnp.zeros_like(end), variance)
        density, chance = normal.pdf_and_cdf(z, rule.degree)
        gain = (mass * chance).sum(axis=0)
        slope = materialize(mass * density * inverse_gap * (pull - z * inverse_gap / 2)).sum(axis=0)
        return materialize((jnp.where(self.rights > 0, gain, 0), jnp.where(self.rights > 0, slope, 0), last.level))


def _closing(below: Level, rule: Quadrature, horizon: Array) -> tuple[Array, Array]:
    """How far the next level runs, and an estimate of where its window closes, even if past the horizon."""
    reward = below.reward
    carry = jnp.maximum(reward.sign * reward.drift, 0)

    def decline(log_variance: Array) -> Array:
        variance = jnp.exp(log_variance)
        first, envelope = _first_slope(reward, variance)
        return -(first + below.premium_at_the_money(rule, variance)[1]) / envelope

    # Even with 64 rights the window is shut long before this cap, past which the slope would underflow.
    top = lax.stop_gradient(log(jnp.minimum(horizon, 60 / carry**2)))
    at_top, before = lax.stop_gradient(decline(top - jnp.array([[0], [0.02]], top.dtype)))
    can_close = carry > jnp.where(reward.sign > 0, 0, 0.5)
    closes = can_close & (at_top > 0)
    guess = log(jnp.where(below.rights > 0, below.clock.length * (1 + 0.7 / below.rights), 0.375 / carry**2))
    low = jnp.where(closes, jnp.minimum(top - 1, log(0.01 / (1 + carry**2))), top)
    length = jnp.where(closes, jnp.exp(rising_root(decline, guess, low, top)), horizon)
    ahead = jnp.where(can_close & (at_top > before), jnp.exp(0.02 * at_top / (before - at_top)), jnp.inf)
    return length, length * jnp.where(closes, 1, ahead)


def _next_level(below: Level, horizon: Array, grid: ChebyshevGrid, rule: Quadrature, wanted: Array) -> Level:
    reward, rights = below.reward, below.rights + 1
    length, closing = _closing(below, rule, horizon)
    clock = Clock.fitted(length, closing, 1 / (reward.drift**2 + 0.25))
    layout = grid.lay(clock)

    variance = jnp.concatenate([layout.node.elapsed, length[None]])
    premium, extra_slope, level_below = below.premium_at_the_money(rule, variance)
    gain = reward(variance) + premium
    best, gain, variance = gain[-1], gain[:-1], variance[:-1]
    surplus = materialize(extra_slope[:-1] / _first_slope(reward, variance)[1])
    earlier = materialize(linear.transform(grid.interpolation.astype(surplus.dtype), surplus))
    weight = layout.weight * below.slope(layout.point.elapsed, earlier, grid.degree)

    option = vanilla.logs(reward.sign, reward.drift * variance, jnp.sqrt(variance))
    room = jnp.where(reward.sign < 0, at_least(option.room - premium[:-1], 1e-15 * option.room), 1)
    memory = gain * room / at_least(below.slope(variance, surplus, grid.degree), tiny(gain) * room)
    freedom = 1 / (1 + jnp.minimum(reward.pull, 0) ** 2 * gain * option.room / _first_slope(reward, variance)[1])
    # The first curve of indifference is the strike. Later boundaries start at about 1.4 / (rights + 0.92) deviations.
    first = guess.lead(option.steepness, memory, variance)
    # Where the window closes, a false root lies just beyond the true one. The last level's shape stays clear of it.
    stretched = layout.node.phase * chebyshev.evaluate(below.shape, jnp.asarray(grid.basis.nodes, length.dtype))
    previous = jnp.where(closing <= length, stretched * jnp.sqrt(length / below.clock.length), level_below[:-1])
    start = jnp.where(rights > 1, previous * (rights - 0.08) / (rights + 0.92), first)
    influence = jnp.where(wanted, clock.influence(variance, horizon), 0)
    hints = lax.stop_gradient((memory, grid.blend * freedom, influence, 0.5 * start))
    nodes = Nodes(variance, layout.node.phase, log(gain), room, *hints)
    points = Points(materialize(layout.point.phase), layout.gap, Scaled(weight, jnp.zeros(1, weight.dtype)))
    (shape, _), last = equation.solve(grid, reward, nodes, points, start)
    value, level = estimate_errors(grid, *lax.stop_gradient((reward.pull, nodes)), last)
    return Level(
        reward,
        rights,
        clock,
        shape,
        grid.basis.fit(surplus),
        best,
        Errors(below.errors.value + 2 * value, level),
    )


def solve(reward: Reward, horizon: Array, rights: Array, grid: ChebyshevGrid, rule: Quadrature) -> Level:
    """Climb to each row's own number of rights, in a loop that is compiled once however many there are."""
    zero, coefficients = jnp.zeros_like(horizon), jnp.zeros((grid.nodes, *horizon.shape), horizon.dtype)
    clock = Clock.fitted(horizon, horizon, horizon)
    ground = Level(reward, zero, clock, coefficients, coefficients, zero, Errors(zero, zero))

    def climb(below: Level) -> Level:
        wanted = below.rights < rights
        above = _next_level(below, horizon, grid, rule, wanted)
        level: Level = jax.tree.map(lambda new, old: jnp.where(wanted, new, old), above, below)
        return level

    return lax.while_loop(lambda level: (level.rights < rights).any(), climb, ground)
