"""The normal distribution, through Mills' ratio, so that far tails keep their relative accuracy."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxreset._numerics.elementary import EXACT, exp, horner, materialize

PEAK = 1 / math.sqrt(2 * math.pi)
_UNIT = 3.0  # x is measured in this unit, which keeps the fit well conditioned


def _mills_exactly(x: float) -> float:
    if x < 2:
        return math.erfc(x / math.sqrt(2)) * math.exp(x * x / 2) / (2 * PEAK)
    tail = x
    for depth in range(150, 0, -1):  # Laplace's continued fraction
        tail = x + depth / tail
    return 1 / tail


@functools.cache
def _rational(degree: int) -> tuple[list[float], list[float]]:
    """Numerator and denominator of a fit to Mills' ratio on [0, inf), by Sanathanan and Koerner's iteration."""
    t = (1 - np.cos(np.pi * (np.arange(200) + 0.5) / 200)) / 2
    x = t / (1 - t)
    ratio = np.array([_mills_exactly(_UNIT * point) for point in x])
    powers = x[:, None] ** np.arange(degree + 2)
    columns = np.hstack([powers[:, :-1] / ratio[:, None], -powers[:, 1:]])
    weight, solution = (1 - t) ** (degree + 1), np.zeros(2 * degree + 2)
    for _ in range(5):
        system = columns * weight[:, None]
        norms = np.linalg.norm(system, axis=0)
        solution += np.linalg.lstsq(system / norms, weight - system @ solution, rcond=1e-16)[0] / norms
        weight = 1 / (1 + powers[:, 1:] @ solution[degree + 1 :])
    return solution[: degree + 1].tolist(), [1.0, *solution[degree + 1 :].tolist()]


@functools.partial(jax.jit, static_argnums=1)
def _ratio(x: Array, degree: int) -> Array:
    numerator, denominator = _rational(degree)
    x = jnp.minimum(x * (1 / _UNIT), float(jnp.finfo(x.dtype).max) ** (0.9 / (degree + 1)))
    return horner(numerator, x) / horner(denominator, x)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def mills(x: Array, degree: int = EXACT) -> Array:
    """Mills' ratio N(-x) / n(x) for x >= 0, several times faster than `erfcx`. It is continued as an odd function."""
    side = jnp.where(x < 0, -1.0, 1.0).astype(x.dtype)
    return materialize(side * _ratio(side * x, degree), always=True)


@mills.defjvp
def _mills_jvp(degree: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,), (dx,) = primals, tangents
    ratio = mills(x, degree)
    # x M - 1 cancels for large x, where its asymptotic series takes over.
    far = 1 / jnp.maximum(x * x, 1e4)
    return ratio, materialize(jnp.where(x * x > 1e4, far * horner([-1, 3, -15, 105], far), x * ratio - 1) * dx)


def split_tail(x: Array, degree: int = EXACT) -> tuple[Array, Array]:
    """A step of 0 or 1, and the odd part of the tail: N(-x) = step + n(x) * odd.

    Both jump at 0. The step is read off the stored odd part, since XLA may compute `x` twice and round it differently.
    """
    odd = mills(x, degree)
    return (odd < 0).astype(x.dtype), odd


def pdf(x: Array, degree: int = EXACT) -> Array:
    return PEAK * exp(-0.5 * x * x, degree)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def pdf_and_cdf(x: Array, degree: int = EXACT) -> tuple[Array, Array]:
    density = pdf(x, degree)
    tail = density * _ratio(jnp.abs(x), degree)
    return density, materialize(jnp.where(x < 0, tail, 1 - tail), always=True)


@pdf_and_cdf.defjvp
def _pdf_and_cdf_jvp(
    degree: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (x,), (dx,) = primals, tangents
    density, chance = pdf_and_cdf(x, degree)
    return (density, chance), (-x * density * dx, density * dx)


def cdf(x: Array, degree: int = EXACT) -> Array:
    return pdf_and_cdf(x, degree)[1]
