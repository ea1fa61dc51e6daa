"""The Black-Scholes value of a European option, per share to be delivered at expiry.

Throughout, `sign` is +1 for a put and -1 for a call, `moneyness` is ln(forward / strike), and `deviation` is
vol * sqrt(time).
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxreset._numerics import normal
from jaxreset._numerics.elementary import EXACT, at_least, exp, log, materialize, tiny


class Parts(NamedTuple):
    """The value as sign * (cash * strike / forward - share) + tail * exp(exponent).

    Kept apart, the parts give logarithms and differences with neither underflow nor cancellation.
    """

    cash: Array  # 1 where the strike is more likely paid than not, else 0
    share: Array  # the same for the share
    cash_tail: Array  # what the strike's leg adds to `tail`, before `sign`
    tail: Array
    exponent: Array


def parts(sign: Array, moneyness: Array, deviation: Array, degree: int = EXACT) -> Parts:
    d1 = materialize(sign * (moneyness / deviation + deviation / 2), always=True)
    d2 = materialize(d1 - sign * deviation, always=True)
    (cash, cash_odd), (share, share_odd) = normal.split_tail(d2, degree), normal.split_tail(d1, degree)
    return Parts(cash, share, normal.PEAK * cash_odd, sign * normal.PEAK * (cash_odd - share_odd), -0.5 * d1 * d1)


def _cash_leg(split: Parts, moneyness: Array, degree: int = EXACT) -> Array:
    return split.cash * exp(-split.cash * moneyness, degree)


@functools.partial(jax.jit, static_argnums=3)
def _with_slopes(sign: Array, moneyness: Array, deviation: Array, degree: int) -> tuple[Array, Array, Array]:
    """The value, and its slopes in the moneyness and in the deviation."""
    least = tiny(deviation) ** 0.5
    random, split = deviation > least, parts(sign, moneyness, at_least(deviation, least), degree)
    cash, density = _cash_leg(split, moneyness, degree), exp(split.exponent, degree)
    smooth = at_least(sign * (cash - split.share) + split.tail * density, 0)
    is_in = sign * moneyness < 0
    value = jnp.where(random, smooth, jnp.where(is_in, sign * (cash - split.cash), 0))
    # With no deviation, some vega remains exactly at the money.
    by_deviation = normal.PEAK * jnp.where(random, density, moneyness == 0)
    by_moneyness = -sign * jnp.where(random, cash + split.cash_tail * density, is_in * cash)
    return materialize(value, always=True), by_moneyness, by_deviation


@functools.partial(jax.custom_jvp, nondiff_argnums=(3,))
def vanilla(sign: Array, moneyness: Array, deviation: Array, degree: int = EXACT) -> Array:
    """The option's value, down to zero deviation."""
    return _with_slopes(sign, *materialize((moneyness, deviation), always=True), degree)[0]


@vanilla.defjvp
def _vanilla_jvp(degree: int, primals: tuple[Array, Array, Array], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    value, by_moneyness, by_deviation = _with_slopes(primals[0], *materialize(primals[1:], always=True), degree)
    return value, materialize(by_moneyness) * tangents[1] + materialize(by_deviation) * tangents[2]


class Logs(NamedTuple):
    """The value in forms that stay accurate far from the money."""

    odds: Array  # ln(value / room)
    room: Array  # 1 - value for a call, whose value cannot pass 1; 1 for a put
    steepness: Array  # how fast `odds` falls as sign * moneyness rises
    bending: Array  # how fast ln(steepness) rises with it


@functools.partial(jax.jit, static_argnums=3)
def logs(sign: Array, moneyness: Array, deviation: Array, degree: int = EXACT) -> Logs:
    degree = min(degree + 2, EXACT)  # the value is a difference, which loses some digits
    moneyness, deviation = materialize((moneyness, deviation), always=True)  # so that the rest compiles once a shape
    split = parts(sign, moneyness, deviation, degree)
    cash = _cash_leg(split, moneyness)
    # Far out of the money only the tail is left, and its exponent is factored out.
    shift = jnp.where(split.cash + split.share == 0, split.exponent, 0)
    density = exp(split.exponent, degree)
    weight = jnp.where(split.cash + split.share == 0, 1, density)
    tail = split.tail * weight
    value = at_least(sign * (cash - split.share) + tail, tiny(tail))
    room = jnp.where(sign < 0, at_least(1 - split.share + cash - split.tail * density, tiny(tail)), 1)
    value, room = materialize((value, room))
    inverse = 1 / (value * room)
    cash_leg = cash + split.cash_tail * weight
    steepness = cash_leg * inverse
    spare = jnp.where(sign < 0, 2 * room - 1, 1)
    bending = steepness * spare - sign - normal.PEAK * weight / (cash_leg * deviation)
    return materialize(Logs(shift + log(value * value * inverse), room, steepness, bending))
