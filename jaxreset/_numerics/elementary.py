"""Elementary functions, arranged so that XLA vectorises them and autodiff stays finite."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from numpy.polynomial import Chebyshev, Polynomial

from jaxreset._numerics.target import Target, compact, in_reverse, target

_barrier = jax.jit(lax.optimization_barrier)
Tree = TypeVar("Tree")
# Approximations here and in `normal` take a degree. Each step is worth a digit and a half: 5 gives nine digits.
EXACT = 9  # the degree that is down to rounding
_HALVED_BIAS = 0x5FE6EB50C7B537A9  # from Robertson, *A brief history of InvSqrt*


def approximation_error(degree: int) -> float:
    """A bound on the relative error that the approximations of this degree leave in a sum of their values."""
    return 10 ** (-1.5 * degree - 0.5)


def materialize(values: Tree, always: bool = False) -> Tree:
    """Compute these arrays once. Left alone, XLA repeats cheap arithmetic in every loop that uses the result.

    That takes a loop, which is as slow to compile as seventy operations. So compact code does without, unless
    `always` says that more than so many would be repeated.
    """
    if not target.value.fuses_loops or (compact.value and not always):
        return values  # on a GPU a loop more is a launch more, and arithmetic is cheaper than memory
    kept: Tree = jax.tree.map(lax.optimization_barrier if target.value is Target.CPU else _called, values)
    return kept


def _called(x: Array) -> Array:
    """Without our options XLA removes barriers before it fuses loops. It does leave a call that is marked so."""
    with set_xla_metadata(inlineable="false"):
        return _barrier(x)


def only_in(wanted: Array, values: Tree) -> Tree:
    """The same values. In reverse mode nothing flows back to them through the other rows, which may hold nonsense."""
    if not in_reverse.value:
        return values
    guarded: Tree = jax.tree.map(lambda x: jnp.where(wanted, x, lax.stop_gradient(x)), values)
    return guarded


def widened(values: Tree, count: int) -> Tree:
    """In reverse mode on a CPU, with a first axis of so many copies.

    The transpose of a broadcast is a sum, which XLA vectorises only if it is over one short axis at a time.
    """
    if not (in_reverse.value and target.value.fuses_loops) or compact.value:
        return values
    return materialize(jax.tree.map(lambda x: jnp.broadcast_to(x, (count, *x.shape)), values))


def horner(coefficients: Sequence[Any], x: Array) -> Array:
    """Evaluate a polynomial whose coefficients run from the constant term up."""
    value: Array = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


@jax.custom_jvp
def polynomial(coefficients: Array, x: Array) -> Array:
    """`horner` with a polynomial for each row: (terms, batch). Derivatives in several directions share its slope."""
    return materialize(horner(list(coefficients), x))


@polynomial.defjvp
def _polynomial_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (coefficients, x), (change, dx) = primals, tangents
    powers = np.arange(len(coefficients), dtype=x.dtype)[:, None]
    slope = polynomial(materialize(jnp.roll(powers * coefficients, -1, axis=0)), x)
    return polynomial(coefficients, x), slope * dx + polynomial(change, x)


@jax.custom_jvp
@jax.jit
def log(x: Array) -> Array:
    """Natural logarithm, to rounding. Anything below the smallest normal number counts as that number.

    On a CPU, JAX 0.10 calls the C library for `jnp.log`, one element at a time. The series is five times quicker,
    which repays its code where a row has many logarithms.
    """
    info = jnp.finfo(x.dtype)
    if compact.value or x.ndim < 2:
        return jnp.log(jnp.maximum(x, info.tiny))
    x = materialize(x)
    integer = jnp.dtype(f"int{info.bits}")
    bits = lax.bitcast_convert_type(jnp.maximum(x, info.tiny), integer)
    # Split x into 2**exponent times a mantissa between sqrt(1/2) and sqrt(2).
    exponent = (bits - lax.bitcast_convert_type(jnp.asarray(math.sqrt(0.5), x.dtype), integer)) >> info.nmant
    mantissa = lax.bitcast_convert_type(bits - (exponent << info.nmant), x.dtype)
    ratio = (mantissa - 1) / (mantissa + 1)
    twice_atanh = ratio * horner([2 / odd for odd in range(1, 21, 2)], ratio * ratio)
    value = exponent.astype(jnp.int32).astype(x.dtype) * math.log(2) + twice_atanh
    return materialize(jnp.where(x < jnp.inf, value, x))


@log.defjvp
def _log_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,), (dx,) = primals, tangents
    return log(x), dx * (1 / jnp.where(x > jnp.finfo(x.dtype).tiny, x, jnp.inf))


@functools.cache
def _power_of_two(degree: int) -> list[float]:
    """A polynomial for 2**x, where |x| <= 1/2, that is exactly 1 at 0."""
    quotient = Chebyshev.interpolate(lambda x: np.expm1(x * math.log(2)) / x, degree | 1, (-0.5, 0.5))
    return [1.0, *map(float, quotient.cutdeg(degree).convert(kind=Polynomial).coef)]


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
@functools.partial(jax.jit, static_argnums=1)
def polynomial_exp(x: Array, degree: int) -> Array:
    """With no division, unlike XLA's."""
    info = jnp.finfo(x.dtype)
    power = at_most(at_least(x * (1 / math.log(2)), info.minexp - 1), info.maxexp)
    whole = jnp.floor(power + 0.5)
    # Adding this puts the biased exponent in the last bits, from where a shift moves it into place.
    bits = lax.bitcast_convert_type(whole + (2.0**info.nmant + info.maxexp - 1), jnp.dtype(f"int{info.bits}"))
    return lax.bitcast_convert_type(bits << info.nmant, x.dtype) * horner(_power_of_two(degree), power - whole)


@polynomial_exp.defjvp
def _polynomial_exp_jvp(degree: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = materialize(polynomial_exp(primals[0], degree))
    return value, value * tangents[0]


def exp(x: Array, degree: int = EXACT) -> Array:
    """The exponential. Below the exact degree it is a polynomial, at half the cost.

    It gets a loop of its own, since LLVM does not vectorise a long loop that has one in it.
    """
    return materialize(jnp.exp(x) if degree >= EXACT else polynomial_exp(x, degree))


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
@functools.partial(jax.jit, static_argnums=1)
def _newton_inverse_sqrt(x: Array, steps: int) -> Array:
    """Halving and negating the bits of a float64 does that to its exponent, for a start within 3.5%."""
    root = lax.bitcast_convert_type(_HALVED_BIAS - (lax.bitcast_convert_type(x, jnp.int64) >> 1), x.dtype)
    for _ in range(steps):
        root *= 1.5 - (0.5 * x) * root * root
    return root


@_newton_inverse_sqrt.defjvp
def _newton_inverse_sqrt_jvp(steps: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root = materialize(_newton_inverse_sqrt(primals[0], steps))
    return root, -0.5 * root**3 * tangents[0]


def inverse_sqrt(x: Array, degree: int = EXACT) -> Array:
    """Of a positive number. Below the exact degree, a CPU is quicker with no division.

    XLA turns any division by a square root into `rsqrt`, which without AVX-512 is four times slower than this.
    """
    if degree >= EXACT or compact.value or x.dtype != jnp.float64 or not target.value.fuses_loops:
        return materialize(jnp.sqrt(1 / x))
    return materialize(_newton_inverse_sqrt(x, 3 if degree <= 4 else 4))


def asinh(x: Array) -> Array:
    """Inverse hyperbolic sine of a positive number."""
    return log(x + jnp.sqrt(x * x + 1))


def sinh_cosh(x: Array, degree: int = EXACT) -> tuple[Array, Array]:
    """Both functions of a positive number, from one exponential."""
    up = exp(x, degree + 2)  # the difference loses some digits
    down = 1 / up
    series = x * horner([1, 1 / 6, 1 / 120, 1 / 5040], x * x)
    return materialize(jnp.where(x < 0.03, series, (up - down) / 2), always=True), (up + down) / 2


@jax.custom_jvp
def safe_sqrt(x: Array) -> Array:
    """Square root that is zero, with a zero derivative, at and below zero.

    The usual stand-in of 1 for the unused branch is unsafe. XLA may compute `x` twice, once with a fused multiply-add,
    and so find it positive in one place but not in the other.
    """
    return jnp.where(x > 0, jnp.sqrt(jnp.abs(x)), 0)


@safe_sqrt.defjvp
def _safe_sqrt_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """The slope is a finite factor, or else reverse mode would multiply zero by infinity."""
    root = safe_sqrt(*primals)
    return root, tangents[0] * (0.5 / jnp.where(root > 0, root, jnp.inf))


def at_least(x: Array, floor: Any) -> Array:
    """Like `jnp.maximum`, but a tie follows `x` alone, which gives one-sided derivatives."""
    return jnp.where(x < floor, floor, x)


def at_most(x: Array, ceiling: Any) -> Array:
    """Like `jnp.minimum`, but a tie follows `x` alone."""
    return jnp.where(x > ceiling, ceiling, x)


def tiny(like: Array) -> float:
    """A number that stands for zero in a guard, and whose cube is still normal: 5e-93, or 4e-12 in float32."""
    return float(float(jnp.finfo(like.dtype).tiny) ** 0.3)


def combine(weights: Any, terms: Any) -> Array:
    """The sum over the first axis of weights * terms, unrolled: XLA fuses that into one fast loop, unlike a dot."""
    value: Array = weights[0] * terms[0]
    for index in range(1, len(weights)):
        value = value + weights[index] * terms[index]
    return value


def total(terms: Array, add: Any = jnp.add) -> Array:
    """The sum over a short first axis. One loop over a few slices at a time is quicker than XLA's reduction."""
    if compact.value:
        return add.reduce(terms, axis=0)
    while len(terms) % 4 == 0:
        first, second, third, fourth = terms.reshape(4, -1, *terms.shape[1:])
        terms = add(add(first, second), add(third, fourth))
    return functools.reduce(add, terms)


def total_of(function: Callable[..., Array], *arrays: Any) -> Array:
    """The `total` of an elementwise function. The arrays are sliced first, or XLA would store its values whole."""
    if compact.value:
        return function(*arrays).sum(axis=0)
    quarters = jax.tree.map(lambda x: x.reshape(4, -1, *x.shape[1:]), arrays)
    first, second, third, fourth = (function(*jax.tree.map(lambda x, n=n: x[n], quarters)) for n in range(4))
    return total(materialize((first + second) + (third + fourth)))
