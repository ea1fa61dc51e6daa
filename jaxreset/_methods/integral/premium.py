"""The premium integral: from a solved boundary to a price."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array, lax

from jaxreset._model import payoff
from jaxreset._model.vanilla import vanilla
from jaxreset._numerics import normal, quadrature
from jaxreset._numerics.elementary import (
    EXACT,
    approximation_error,
    at_least,
    inverse_sqrt,
    log,
    materialize,
    tiny,
    total,
)
from jaxreset._types.rows import Rows

_NEAR = 1e-3  # within this many local deviations of the boundary, a Taylor series is good to 1e-12


class Sample(NamedTuple):
    """A boundary at some phases of its clock."""

    variance: Array
    speed: Array  # d variance / d phase
    slope: Array  # H', the rate at which the reward grows
    level: Array  # b, the boundary itself


class Curve(Protocol):
    def sample(self, phase: Array, degree: int = EXACT) -> Sample: ...


class Integrand(NamedTuple):
    """The parts of the premium integral, with the points along the first axis."""

    mass: Array  # H' du
    z: Array
    inverse_gap: Array  # 1 / sqrt(s - u)


class Worth(NamedTuple):
    price: Array
    boundary: Array
    error: Array  # of the quadrature
    gain: Array  # what the reward has gained since expiry, in money: the most that the premium can be
    premium: Array  # the integral, in money: 0 where the price is the reward, or within a hair of it


@dataclass(frozen=True)
class Quadrature:
    """The quadrature for the premium."""

    points: int
    finest: float = 0.03  # the narrowest `width`. Prices need no less, but gamma lives at the narrowest scale.
    degree: int = EXACT
    reach: float = 0.25  # the squared `width`, as a part of the time that the asset needs to reach the boundary

    def integrand(
        self, curve: Curve, end: Array, last: Sample, pull: Array, position: Array, variance: Array
    ) -> Integrand:
        """Integrate from the start of the clock to the phase `end`, where the boundary is `last`."""
        span = end * last.speed
        # The integrand turns on once the asset has had time to reach the boundary, and off as the drift takes over.
        distance = self.reach * ((position - last.level) ** 2 + jnp.abs(variance - last.variance)) / span
        width = jnp.sqrt(jnp.minimum(jnp.maximum(distance, self.finest**2), 1 / (pull * pull * span + 0.01)))
        back, weight = quadrature.crowded(materialize(width), self.points, self.degree)
        point = curve.sample(end * (1 - back), self.degree)
        gap = at_least(variance - point.variance, 4 * jnp.finfo(span.dtype).eps * variance)
        inverse_gap = inverse_sqrt(gap, self.degree)
        z = materialize((position - point.level + pull * gap) * inverse_gap)
        return Integrand(materialize(end * weight * point.speed * point.slope, always=True), z, inverse_gap)

    def worth(self, rows: Rows, curve: Curve, end: Array, is_open: Array, final: Array, best: Array) -> Worth:
        """Price the rows. `final` is the reward at expiry, and `best` the highest still to come, or NaN if unknown."""
        end, is_open, final, best = materialize((end, is_open, final, best))
        sign, variance, carry = rows.sign, rows.variance, payoff.carry(rows, rows.expiry)
        pull = sign * (carry / variance + 0.5)
        unit = 1 + sign * final
        moneyness = payoff.moneyness(rows) + log(unit)
        step = float(jnp.finfo(end.dtype).eps) ** 0.25
        edge = curve.sample(end * jnp.array([[1], [1 - step]], end.dtype))
        last = materialize(Sample(*(part[0] for part in edge)))

        terms = self.integrand(curve, end, last, pull, sign * moneyness, variance)
        chance = normal.cdf(terms.z, self.degree)
        # H' is rough early on, where the chance hardly changes. So what the rule misses of H is put back there.
        early = lax.stop_gradient(chance[quadrature.early(self.points)])
        gains, mass = materialize((terms.mass * (chance - early), total(terms.mass)))
        best = jnp.where(jnp.isnan(best), final + unit * mass, best)
        missing = (best - final) / unit - mass
        premium = materialize(total(gains) + early * (mass + missing))
        astray = jnp.abs(missing) / at_least(mass, tiny(mass))
        # That place may be wrong, which costs nothing only if the asset stays far from the boundary throughout.
        misplaced = jnp.abs(missing) * jnp.minimum(
            jnp.minimum(3 * jnp.sqrt(astray), 1e6 * materialize(total(chance, jnp.maximum))), 1
        )
        error = lax.stop_gradient(quadrature.error(gains) + misplaced) + approximation_error(self.degree) * mass
        option = vanilla(payoff.payoff_sign(rows), moneyness + carry, jnp.sqrt(variance))
        waiting = (1 - rows.shout) * final + unit * (option + premium)

        # No quadrature resolves gamma right up to the boundary, but the pricing equation gives the series there.
        reset = best + payoff.forward(rows)
        span = end * last.speed
        approach = pull + (last.level - edge.level[1]) / (step * span)
        inside = last.level - sign * moneyness
        near = is_open & (inside <= _NEAR * inverse_sqrt(1 / span + approach**2))
        inside = jnp.where(near & (inside > 0), inside, 0)
        series = reset + unit * last.slope * inside**2 * (1 + 2 / 3 * approach * inside)
        # Clamp the value alone, so that an error in its last digits cannot wipe out a derivative.
        waiting += lax.stop_gradient(jnp.maximum(reset - waiting, 0))

        closed_form = near | (rows.strike == 0) & (sign > 0)
        share = payoff.share(rows)
        return Worth(
            price=share * jnp.where(closed_form, series, waiting),
            boundary=jnp.where(is_open, rows.strike / unit * jnp.exp(sign * last.level), payoff.never(rows)),
            error=jnp.where(closed_form, 0, share * unit * error),
            gain=share * (best - final),
            premium=jnp.where(closed_form, 0, share * unit * premium),
        )
