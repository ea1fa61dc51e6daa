"""The boundary of a last right, for any strike multiple and extension."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.integral import equation
from jaxreset._methods.integral.clock import Clock
from jaxreset._methods.integral.equation import Anchor, Grid, Nodes, Points, Shape
from jaxreset._methods.integral.premium import Sample
from jaxreset._model import vanilla
from jaxreset._model.reward import Reward, Scaled
from jaxreset._model.window import Window
from jaxreset._numerics import chebyshev, normal
from jaxreset._numerics.elementary import at_least, keep, log, tiny


class _Indifference(NamedTuple):
    """Where the old option is worth as much as the reward."""

    log_gain: Array  # ln H
    room: Array
    level: Array
    steepness: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Frame:
    """Everything about one boundary that is known before it is solved."""

    reward: Reward  # scaled so that its gain is H
    start: Array
    clock: Clock
    anchored: bool = field(metadata={"static": True})  # whether polynomials measure from the curve of indifference

    @classmethod
    def covering(
        cls, reward: Reward, final: Array, window: Window, variance: Array, anchored: bool, bend: float
    ) -> "Frame":
        """The frame up to today's `variance`. `bend` is the clock's, if the window closes before that."""
        length = jnp.minimum(variance, window.end) - window.start
        # The weights were tuned against fine grids. Scales below the floor are left unresolved.
        inner = 0.1 * (window.start + reward.extension + 0.5 * reward.log_multiple**2)
        inner = jnp.minimum(jnp.maximum(inner, (1e-12 if anchored else 1e-7) * length), 1 / (reward.drift**2 + 0.25))
        clock = Clock.fitted(length, window.end - window.start, inner, jnp.where(variance < window.end, 0.95, bend))
        scaled = reward._replace(log_discount=reward.log_discount - log(1 + reward.sign * final))
        return cls(keep(scaled), window.start, clock, anchored)

    def slope(self, elapsed: Array) -> Scaled:
        return self.reward.slope(self.start + elapsed)

    def anchor(self, elapsed: Array, slope: Scaled) -> Anchor:
        one = jnp.ones((), elapsed.dtype)
        return Anchor(self.indifference(elapsed, slope).level if self.anchored else 0 * one, one)

    def indifference(self, elapsed: Array, slope: Scaled) -> _Indifference:
        """The boundary lies just beyond this curve, and shares its singularities.

        Any smooth curve near it would serve, so a fixed number of Newton steps is as good as a converged root.
        """
        reward, variance = self.reward, self.start + elapsed
        sign, deviation = reward.sign, jnp.sqrt(variance)
        # So close to the start that the gain is lost in rounding, the slope is constant.
        age = self.start + reward.extension
        rounding = float(jnp.finfo(age.dtype).eps) ** 0.45
        close = elapsed * (age + reward.log_multiple**2) < rounding * age * age
        linear = Scaled(slope.mantissa * elapsed, slope.exponent)
        gain = jax.tree.map(lambda a, b: jnp.where(close, a, b), linear, reward.gain(self.start, elapsed))
        log_gain = keep(gain.log)
        unit = at_least(1 + sign * jnp.exp(log_gain), 4 * float(jnp.finfo(age.dtype).eps))
        log_unit = log(unit)
        odds = log_gain - jnp.where(sign < 0, log_unit, 0)

        def improve(moneyness: Array, odds: Array, deviation: Array, sign: Array) -> tuple[Array, Array]:
            option = vanilla.logs(sign, moneyness, deviation)
            return keep(moneyness + sign * (option.odds - odds) / option.steepness), option.steepness

        # Start from Bachelier's model, inverted to within a few percent.
        rarity = log(normal.PEAK * deviation) - log_gain
        rarity = keep(jnp.maximum(rarity, 0) + log(1 + jnp.exp(-jnp.abs(rarity))))
        distance = rarity / (rarity + 1.35) * jnp.sqrt(2 * rarity / (1 / variance + 1 / (4 + 2 * rarity)))
        moneyness, fixed = lax.stop_gradient((keep(sign * distance - log_unit), (odds, deviation, sign)))
        if self.anchored:
            moneyness = lax.fori_loop(0, 2, lambda _, point: improve(point, *fixed)[0], moneyness)
        moneyness, steepness = improve(moneyness, odds, deviation, sign)
        level = sign * (moneyness - reward.drift * variance)
        return keep(_Indifference(log_gain, jnp.where(sign < 0, unit, 1), level, lax.stop_gradient(steepness)))


class Boundary(NamedTuple):
    frame: Frame
    shape: Shape  # with Chebyshev coefficients for its values

    def sample(self, phase: Array) -> Sample:
        frame = self.frame
        _, elapsed, speed = frame.clock.at(phase)
        slope = frame.slope(elapsed)
        level = frame.anchor(elapsed, slope).base + chebyshev.evaluate(self.shape.values, frame.clock.argument(phase))
        return Sample(frame.start + elapsed, speed, slope.value, level)


def solve(frame: Frame, grid: Grid, wanted: Array, today: Array) -> Boundary:
    """Solve the `wanted` rows. The others come back with an infinite error, and never hold up the iteration.

    `today` is the variance to expiry, which may lie past the end of the frame.
    """
    reward, layout = frame.reward, grid.lay(frame.clock)
    elapsed = layout.node.elapsed
    variance, slope = frame.start + elapsed, frame.slope(elapsed)
    curve = frame.indifference(elapsed, slope)
    # A drift away from the boundary, or a late start, presses it onto the curve of indifference.
    memory = curve.room * jnp.exp(curve.log_gain - slope.exponent) / at_least(slope.mantissa, tiny(elapsed))
    freedom = lax.stop_gradient(elapsed / variance / (1 + jnp.minimum(reward.pull, 0) ** 2 * memory))

    earlier = frame.slope(layout.point.elapsed)
    weight = layout.weight * earlier.mantissa * jnp.exp(earlier.exponent - keep(earlier.exponent.max(axis=0)))
    points = Points(frame.anchor(layout.point.elapsed, earlier), layout.gap, weight)
    # Seen from before the window, its last nodes stand for a stretch so short that diffusion smears them out.
    left = frame.clock.length - elapsed
    smear = jnp.minimum(2 * jnp.sqrt(left / at_least(today - variance, left)), 1)
    nodes = Nodes(
        variance=variance,
        anchor=points.anchor._replace(base=curve.level) if frame.anchored else points.anchor,
        log_gain=curve.log_gain,
        room=curve.room,
        blend=(3 if frame.anchored else 30) * freedom,
        influence=lax.stop_gradient(jnp.where(wanted, elapsed / frame.clock.length * smear, 0)),
        stride=1 / curve.steepness,
    )
    # The boundary starts about 0.8 strides beyond the curve, and draws away to 3.6 as the reward flattens out.
    flatness = log(jnp.maximum(memory / (2 * variance), 1))
    lead = 0.8 + 2.8 * flatness / (2 + flatness)
    shape = equation.solve(grid, reward, nodes, points, curve.level + lead * freedom / curve.steepness)
    return Boundary(
        frame, shape._replace(values=chebyshev.fit(shape.values), error=jnp.where(wanted, shape.error, jnp.inf))
    )
