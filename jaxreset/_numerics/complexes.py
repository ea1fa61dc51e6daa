"""Functions of complex arrays. On a CPU, XLA takes sines and arctangents one at a time, and these vectorise."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Chebyshev, Polynomial

from jaxreset._numerics.elementary import EXACT, horner, log, materialize, polynomial_exp
from jaxreset._numerics.target import in_reverse, target

_SMALL = 0.01  # below this size, a series takes the place of a quotient that would lose digits
_SERIES = 8  # terms of it
_LONG = 1 << 15  # values in a loop, from which a quicker exponential repays its code


@functools.cache
def _even(function: Callable[[Any], Any], largest: float, degree: int) -> list[float]:
    """An even function as a polynomial in the square of its argument, which is at most `largest`."""
    fitted = Chebyshev.interpolate(lambda square: function(np.sqrt(square)), degree, (0, largest**2))
    return [*map(float, fitted.convert(kind=Polynomial).coef)]


def _cosine(turns: Any) -> Any:
    return np.cos(2 * np.pi * turns)


def _sine(turns: Any) -> Any:
    return np.sin(2 * np.pi * turns) / turns


def _arctangent(x: Any) -> Any:
    return np.arctan(x) / x


@jax.custom_jvp
@jax.jit
def exp(z: Array) -> Array:
    if not target.value.fuses_loops:
        return jnp.exp(z)
    turns = z.imag * (0.5 / math.pi)
    turns -= jnp.floor(turns + 0.5)
    size, square = polynomial_exp(z.real, EXACT + 1) if z.size > _LONG else jnp.exp(z.real), turns * turns
    cosine, sine = horner(_even(_cosine, 0.5, 10), square), turns * horner(_even(_sine, 0.5, 10), square)
    return materialize(lax.complex(size * cosine, size * sine), always=True)


@exp.defjvp
def _exp_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = exp(*primals)
    return value, value * tangents[0]


@jax.custom_jvp
@jax.jit
def _log(z: Array) -> Array:
    if not target.value.fuses_loops:
        return jnp.log(z)
    square = z.real**2 + z.imag**2
    # The tangent of half the angle to the real axis, and then of a quarter of it.
    half = z.imag / (jnp.sqrt(square) + abs(z.real))
    quarter = half / (1 + jnp.sqrt(1 + half * half))
    angle = 4 * quarter * horner(_even(_arctangent, math.tan(math.pi / 8), 10), quarter * quarter)
    angle = jnp.where(z.real < 0, jnp.where(z.imag < 0, -math.pi, math.pi) - angle, angle)
    return materialize(lax.complex(log(square) / 2, angle), always=True)


@_log.defjvp
def _log_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return _log(*primals), tangents[0] * (1 / primals[0])


def _quotient(numerator: Callable[[Array], Array], series: list[float], z: Array) -> Array:
    is_small = z.real**2 + z.imag**2 < _SMALL**2
    large = jnp.where(is_small, 1, z)
    return jnp.where(is_small, horner(series, z), numerator(large) / large)


def relative_expm1(z: Array) -> Array:
    """(exp(z) - 1) / z, down to z = 0."""
    return _quotient(lambda z: exp(z) - 1, [1 / math.factorial(n + 1) for n in range(_SERIES)], z)


def relative_log1p(z: Array) -> Array:
    """ln(1 + z) / z, down to z = 0."""
    return _quotient(lambda z: _log(1 + z), [(-1) ** n / (n + 1) for n in range(_SERIES)], z)


def divided(numerator: Array, z: Array) -> Array:
    """For a z whose square cannot overflow. XLA's own quotient guards against that, at three times the cost."""
    return numerator * z.conj() * (1 / (z.real**2 + z.imag**2))


@jax.custom_vjp
def _reversible_rfft(x: Array) -> Array:
    return jnp.fft.rfft(x)


def _rfft_transposed(_: None, terms: Array) -> tuple[Array]:
    half = terms.shape[-1] - 1
    return (jnp.fft.irfft(terms.conj() * (half * np.r_[2.0, np.ones(half - 1), 2.0])),)


_reversible_rfft.defvjp(lambda x: (jnp.fft.rfft(x), None), _rfft_transposed)


def rfft(x: Array) -> Array:
    """Of an even number of values. In reverse mode JAX would take a complex transform, which costs twice as much."""
    return _reversible_rfft(x) if in_reverse.value else jnp.fft.rfft(x)
