"""What a right to reset adds at the start of a step, from its `gain`: the reward less the value of holding on.

Nodes run toward the side on which the holder resets. The gain per share rises along them, so it turns only once.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Chebyshev, Polynomial

from jaxreset._numerics import cuts
from jaxreset._numerics.elementary import at_least, combine, horner, materialize, safe_sqrt

REACH = 6  # nodes on each side of a kink, whose weights it changes
_LOCATING = 5
_KNEE, _DEGREE = 1.5, 12  # of the variable and the polynomial in which the premium is fitted


def turn(gain: Array) -> tuple[Array, Array]:
    """The cell in which the gain turns positive, and how far along it. The cell is -1 if it always is."""
    cell = cuts.first(gain > 0) - 1
    return cell, cuts.crossing(gain, cell, _LOCATING)


def _weights(gain: Array) -> Array:
    """A step too short for the grid leaves ripples that can pass for the turn, so only a positive gain counts."""
    (cell, part), nodes = turn(gain), np.arange(gain.shape[-1], dtype=np.int32)
    is_inside = (cell >= 0) & (cell < nodes[-1])
    return materialize((gain > 0) + is_inside * cuts.corrections(cell, part, nodes, REACH))


@jax.custom_jvp
def on_a_date(gain: Array) -> Array:
    """The positive part, as the trapezoid rule should see it."""
    return _weights(gain) * gain


@on_a_date.defjvp
def _on_a_date_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """The gain is zero at the kink, so to first order it does not matter that the kink moves."""
    weights = _weights(*primals)
    return weights * primals[0], weights * tangents[0]


def time_beyond(distance: float) -> float:
    """The mean part of a step that a Brownian motion spends beyond a level, `distance` of its deviations away."""
    beyond, density = math.erfc(distance / math.sqrt(2)) / 2, math.exp(-(distance**2) / 2) / math.sqrt(2 * math.pi)
    return (1 + distance**2) * beyond - distance * density


@functools.cache
def _decay() -> list[float]:
    """A polynomial p in u = y / (y + knee), such that `time_beyond` is exp(-y (2 + u p)) / 2.

    Here y is a half less the gain over the `pace`. The slope of 2 at the boundary is what makes the value smooth there.
    """
    distances = np.linspace(0.01, 7, 700)
    premium = np.array([time_beyond(distance) for distance in distances])
    shortfall = 0.5 - premium + distances**2
    place = shortfall / (shortfall + _KNEE)
    wanted = (-np.log(2 * premium) / shortfall - 2) / place
    return [*map(float, Chebyshev.fit(place, wanted, _DEGREE, w=premium**0.25).convert(kind=Polynomial).coef)]


def _with_slopes(gain: Array, pace: Array) -> tuple[Array, Array, Array]:
    """`at_any_time`, and its slopes in the gain and in the pace. It is homogeneous in the two."""
    is_short = gain < pace / 2
    size = jnp.where(is_short, pace / 2 - gain, 1)
    is_near = is_short & (size < 80 * pace)  # further out, nothing is left of it
    size, unit = materialize((jnp.where(is_near, size, 1), jnp.where(is_near, pace, 1)))
    shortfall, place, rate = size / unit, size / (size + _KNEE * unit), Polynomial([2, *_decay()])
    part = jnp.exp(materialize(-shortfall * horner(rate.coef.tolist(), place))) / 2
    steepness = horner((rate + Polynomial([0, 1, -1]) * rate.deriv()).coef.tolist(), place)
    return (
        jnp.where(is_near, pace * part, jnp.where(is_short, 0, gain)),
        jnp.where(is_near, part * steepness, ~is_short),
        jnp.where(is_near, part * (1 + steepness * (shortfall - 0.5)), 0),
    )


@jax.custom_jvp
def at_any_time(gain: Array, pace: Array) -> Array:
    """For a right that may be used at any moment of the step. `pace` is what a whole step beyond the boundary loses.

    The right is worth that loss, times the part of the step that the asset would spend there. Near the boundary a
    value is a parabola above the reward, so d deviations short of it the gain is pace * (time_beyond(d) - d^2). That
    gives d, and so the premium, from the gain alone. With no pace it is the positive part.
    """
    return _with_slopes(gain, pace)[0]


@at_any_time.defjvp
def _at_any_time_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    premium, *slopes = _with_slopes(*primals)
    return premium, combine(materialize(slopes), tangents)


def contact(gain: Array, pace: Array, level: Array) -> tuple[Array, Array]:
    """As `turn`, at any time. The value meets the reward as a parabola, so the root of its excess runs to zero."""
    cell, earlier = cuts.first((gain > 0) & (gain >= pace / 2)) - 1, np.arange(1, 4, dtype=np.int32)
    near, pace, level = (cuts.around(jnp.broadcast_to(x, gain.shape), cell - earlier) for x in (gain, pace, level))
    last, middle, first = safe_sqrt((at_any_time(near, pace) - near) / level)
    bend = (last - 2 * middle + first) / 2
    fall = middle - last - bend
    denominator = fall + safe_sqrt(fall * fall - 4 * bend * last)
    return cell, jnp.clip(2 * last / at_least(denominator, 1e-100) - 1, -1, 2)
