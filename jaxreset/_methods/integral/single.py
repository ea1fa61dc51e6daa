"""The boundary of a last right, for any strike multiple and extension."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.integral import equation, guess
from jaxreset._methods.integral.clock import Clock
from jaxreset._methods.integral.equation import Nodes, Points, Shape, Stretch
from jaxreset._methods.integral.errors import Errors, estimate_errors
from jaxreset._methods.integral.grid import ChebyshevGrid
from jaxreset._methods.integral.premium import Sample
from jaxreset._model.reward import Reward, Scaled
from jaxreset._model.window import Window
from jaxreset._numerics import chebyshev
from jaxreset._numerics.elementary import EXACT, at_least, exp, log, materialize, tiny, widened


class Frame(NamedTuple):
    """Everything about one boundary that is known before it is solved."""

    reward: Reward  # scaled so that its gain is H
    start: Array
    clock: Clock
    end: Array  # the phase of today, or of the window's end if that comes first

    @classmethod
    def covering(cls, reward: Reward, final: Array, window: Window, variance: Array, grid: ChebyshevGrid) -> "Frame":
        """The frame up to today's `variance`."""
        # Where the window closes the equation has a double root, so the grid stops short, and its polynomial runs on.
        # The gap shrinks as the square of the spacing of the last nodes: 6% with ten nodes, and 0.01% with 48.
        today, closing = variance - window.start, window.end - window.start
        length = jnp.minimum(today, closing * (1 - 600 / grid.nodes**4))
        # The weights were tuned against fine grids. A scale too short for the grid is left unresolved.
        inner = 0.04 * (window.start + reward.extension) + 0.14 * reward.log_multiple**2
        inner = jnp.where(inner > 0, jnp.maximum(inner, 10 ** -(5 + grid.nodes / 8) * length), jnp.inf)
        inner = jnp.minimum(inner, 1 / (reward.drift**2 + 0.25))
        clock = Clock.fitted(length, closing, inner)
        end = jnp.where(today < closing, clock.phase_at(today), lax.stop_gradient(clock.phase_at(closing)))
        scaled = reward._replace(log_discount=reward.log_discount - log(1 + reward.sign * final))
        return cls(materialize(scaled), window.start, clock, jnp.where(length < today, end, 1))

    def slope(self, elapsed: Array, degree: int) -> Scaled:
        return self.reward.slope(self.start + elapsed, degree)

    def log_gain(self, elapsed: Array, slope: Scaled) -> Array:
        """ln H. So close to the start that the gain is lost in rounding, the slope is constant."""
        age = self.start + self.reward.extension
        rounding = float(jnp.finfo(age.dtype).eps) ** 0.45
        close = elapsed * (age + self.reward.log_multiple**2) < rounding * age * age
        linear, gain = Scaled(slope.mantissa * elapsed, slope.exponent), self.reward.gain(self.start, elapsed)
        return materialize(jax.tree.map(lambda a, b: jnp.where(close, a, b), linear, gain).log, always=True)

    def stretch(self, elapsed: Array, degree: int) -> Array:
        """A `Stretch` for a carry that is slight, and favours a reset in the money. It is the mean slope of H.

        Near expiry such a reward gains by the carry alone, so a change in the rate moves the boundary in proportion to
        1 / carry. Further on the move is ordinary. No polynomial follows that, but one can follow the move times this.
        """
        frame, elapsed = lax.stop_gradient((self, elapsed))
        sign, drift, log_multiple, *_ = frame.reward
        mean_slope = frame.log_gain(elapsed, frame.slope(elapsed, degree)) - log(elapsed)
        return exp(jnp.where((sign * drift < 0) & (sign * log_multiple > 0), mean_slope, 0))


class Boundary(NamedTuple):
    frame: Frame
    shape: Shape
    errors: Errors

    def sample(self, phase: Array, degree: int = EXACT) -> Sample:
        frame = self.frame
        _, elapsed, speed = frame.clock.at(phase, degree)
        slope = frame.slope(elapsed, degree)
        level = chebyshev.evaluate(self.shape.coefficients, t := frame.clock.argument(phase))
        if self.shape.change is not None:
            level += chebyshev.evaluate(self.shape.change, t) / frame.stretch(elapsed, degree)
        return Sample(frame.start + elapsed, speed, slope.mantissa * exp(slope.exponent, degree), level)


def solve(frame: Frame, grid: ChebyshevGrid, wanted: Array, today: Array, is_stretched: bool) -> Boundary:
    """Solve the `wanted` rows. The others come back with an infinite error, and never hold up the iteration.

    `today` is the variance to expiry, which may lie past the end of the frame.
    """
    whole, frame = frame, widened(frame, grid.nodes)
    reward, layout = frame.reward, grid.lay(frame.clock)
    elapsed = layout.node.elapsed
    variance, slope = frame.start + elapsed, frame.slope(elapsed, grid.degree)
    log_gain = frame.log_gain(elapsed, slope)
    unit = materialize(at_least(1 + reward.sign * exp(log_gain), 4 * float(jnp.finfo(elapsed.dtype).eps)))
    room = jnp.where(reward.sign < 0, unit, 1)
    memory = materialize(room * exp(log_gain - slope.exponent, 2) / at_least(slope.mantissa, tiny(elapsed)))

    level, steepness = guess.indifference(*lax.stop_gradient((reward, variance, log_gain, unit)), grid)
    lead = guess.lead(steepness, memory, elapsed, frame.start)
    # A drift away from the boundary, or a late start, presses it onto the curve of indifference.
    freedom = elapsed / variance / (1 + jnp.minimum(reward.pull, 0) ** 2 * memory)
    influence = jnp.where(wanted, frame.clock.influence(elapsed, today - frame.start), 0)
    hints = lax.stop_gradient((memory, grid.blend * freedom, influence, 1 / steepness))
    nodes = Nodes(variance, jnp.ones((1, 1), elapsed.dtype), log_gain, room, *hints)
    earlier = frame.slope(layout.point.elapsed, grid.degree)
    points = Points(nodes.scale, layout.gap, Scaled(layout.weight * earlier.mantissa, earlier.exponent))
    stretch = None
    if is_stretched:
        stretch = Stretch(frame.stretch(elapsed, grid.degree), 1 / frame.stretch(layout.point.elapsed, grid.degree))
    shape, last = equation.solve(grid, reward, nodes, points, level + lead, stretch)
    rounding = 10 * jnp.finfo(room.dtype).eps / room[-1]  # the room is a difference from 1
    found = estimate_errors(grid, *lax.stop_gradient((whole.reward.pull, nodes, last, rounding)))
    # With next to no vol, rounding can send the solver astray and hide that from its defects. But a boundary always
    # lies near where it would be with no vol: the smaller the reward, the more deviations away.
    certain = -reward.sign * (log(unit) + reward.drift * variance)
    leeway = jnp.sqrt(variance * (1000 + 4 * jnp.maximum(-log_gain, 0))) + variance + rounding
    sound = wanted & (jnp.abs(last.values - certain) < leeway).all(axis=0)
    return Boundary(whole, shape, Errors(*(jnp.where(sound, part, jnp.inf) for part in found)))
