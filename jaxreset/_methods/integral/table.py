"""Plain boundaries that the solver worked out ahead of time. `scripts/make_table.py` writes the files.

In variance time a plain boundary depends on one number alone, carry = sign * (rate - yield) / vol^2. The table
covers every carry, in pieces that are even in carry / (1 + |carry|). Each piece holds polynomials in that
coordinate for the length of a clock, and for the coefficients of the boundary and of the reward's slope.
"""

import functools
from dataclasses import dataclass
from importlib import resources
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from jaxreset._methods.integral.premium import Sample
from jaxreset._numerics.elementary import EXACT, exp, horner, materialize, polynomial, safe_sqrt

_COMMON_RIGHTS = 4  # these get finer pieces


@dataclass(frozen=True)
class Layout:
    """A file is (rights, then put or call, then piece; order; 1 + 2 * terms). A window that closes has length < 0."""

    file: str
    rights: int
    order: int  # coefficients in the carry
    terms: int  # coefficients in time
    common_pieces: int
    error_per_right: float  # what each level of the solver that made it adds to its relative error
    tail: float = 1  # the terms in time that are left out, as a multiple of what `Tabulated.error` expects

    def pieces(self, rights: Any) -> Any:
        """How many the range of the carry is cut into."""
        return 64 + (self.common_pieces - 64) * (rights <= _COMMON_RIGHTS)

    def pieces_before(self, rights: Array) -> Array:
        return 2 * (64 * (rights - 1) + (self.common_pieces - 64) * jnp.minimum(rights - 1, _COMMON_RIGHTS))


USUAL = Layout("table.npy", rights=16, order=5, terms=14, common_pieces=256, error_per_right=1.5e-8)
FINE = Layout("fine_table.npy", rights=4, order=7, terms=24, common_pieces=128, error_per_right=5e-11, tail=4)


def _economy(count: int, kept: int) -> NDArray[np.float64]:
    """The matrix that shortens a polynomial on [-1, 1] at the least cost, by dropping its highest Chebyshev terms."""
    if kept == count:
        return np.eye(count)
    shortened = [chebyshev.cheb2poly(chebyshev.poly2cheb(power)[:kept]) for power in np.eye(count)]
    return np.array([np.pad(row, (0, kept - len(row))) for row in shortened])


@functools.cache
def _load(layout: Layout, order: int, terms: int, dtype: np.dtype) -> NDArray[np.floating]:
    with resources.files(__package__).joinpath(layout.file).open("rb") as file:
        whole = _economy(layout.order, order).T @ np.load(file)
    length, *polynomials = np.split(whole, [1, 1 + layout.terms], axis=-1)
    parts = [length, *(part @ _economy(layout.terms, terms) for part in polynomials)]
    return np.concatenate(parts, axis=-1).reshape(len(whole), -1).astype(dtype)


class Tabulated(NamedTuple):
    """A boundary on the clock variance = length * phase^2."""

    length: Array
    closes: Array  # whether the window closes at the end of the clock; if not, the table just stops there
    decay: Array  # the rate of the exponential that is factored out of the slope
    shape: Array  # monomial coefficients of boundary / sqrt(variance)
    growth: Array  # and of the reward's slope * sqrt(variance) * exp(decay * variance)

    @property
    def error(self) -> Array:
        """Relative to the premium, from the highest Chebyshev terms.

        A window that closes has its worst fit at the end, where the reward has all but stopped growing.
        """
        highest = jnp.abs(self.shape[-1]) + jnp.abs(self.growth[-1] / self.growth[0])
        return highest / 2 ** (len(self.shape) - 2) / jnp.where(self.closes, 16, 4)

    def sample(self, phase: Array, degree: int = EXACT) -> Sample:
        t = materialize(jnp.where(self.closes, 1 - 2 * safe_sqrt(1 - phase), 2 * phase - 1))
        root_length = jnp.sqrt(self.length)
        root = root_length * phase
        level = root * polynomial(self.shape, t)
        slope = polynomial(self.growth, t) * exp(-self.decay * root * root, degree) / root
        return Sample(root * root, 2 * root_length * root, slope, level)


def look_up(layout: Layout, sign: Array, drift: Array, rights: Array, order: int, terms: int) -> Tabulated:
    """Each row's boundary, with only `order` coefficients in the carry and `terms` in time."""
    carry = sign * drift
    size = 1 + jnp.where(carry < 0, -carry, carry)
    half = layout.pieces(rights).astype(carry.dtype) / 2
    place = (carry / size + 1) * half
    piece = jnp.clip(jnp.floor(place), jnp.where(carry < 0, 0, half), jnp.where(carry < 0, half, 2 * half) - 1)
    index = (layout.pieces_before(rights) + jnp.where(sign < 0, 2 * half, 0) + piece).astype(jnp.int32)
    entries = _load(layout, order, terms, drift.dtype)
    found = materialize(jnp.take(entries, materialize(index), axis=0, mode="clip")).reshape(len(index), order, -1)
    within = materialize(2 * (place - piece) - 1)
    values = materialize(horner([found[:, power] for power in range(order)], within[:, None]))
    # Flat, or XLA would keep the layout and stride through it.
    values = materialize(values.T.ravel()).reshape(-1, len(index))
    length, decay = materialize((jnp.abs(values[0]) / size**2, jnp.where(carry < 0, drift, 0)))
    return Tabulated(length, values[0] < 0, decay, values[1 : 1 + terms], values[1 + terms :])
