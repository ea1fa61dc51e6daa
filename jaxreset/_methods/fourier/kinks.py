"""The error from a kink that a step is too short to smooth, such as one between two dates a day apart.

It is the square of the spacing, times the density where the kink lies. It comes and goes with the kink's place in its
cell, so two grids would too often agree by chance.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxreset._methods.fourier.schedule import Schedule
from jaxreset._model.calendar import INSTANT
from jaxreset._model.laws.law import Law

_FACTOR = 0.06  # with a margin, which `scripts/stress.py --model-grids` puts to the test


def _surviving(law: Law, z: Array, years: Array, variance: Array) -> Array:
    """The most that a step leaves of a wave. Heston's variance is taken at its mean: two wider grids check it."""
    chain, convexity = law.chain, (z * z - z).real / 2
    own = chain.characteristic(z, years, chain.size) if chain.is_exact else jnp.exp(chain.variance(years) * convexity)
    return own.max(axis=0) * jnp.exp(variance * convexity + years * law.exponent(z).real)


def error(law: Law, dates: Schedule, spacing: Array) -> Array:
    """Over all the dates, as a part of the larger of the forward and the strike.

    Their kinks lie at unrelated places in their cells, so their errors add in squares.
    """
    shortest_wave = 0.5 + 1j * np.pi / spacing[:, None]

    def squared_error(years: Array, variance: Array, years_by_then: Array, variance_by_then: Array) -> Array:
        spread = variance_by_then + law.chain.variance(years_by_then).min(axis=0) + spacing[:, None] ** 2
        return _surviving(law, shortest_wave, years, variance) ** 2 / spread

    time, variance = dates.start[:2]
    spans = dates.later - time, dates.later_variance - variance, time - time[-1], variance - variance[-1]
    squares = jax.vmap(squared_error)(*(span[..., None] for span in spans))[..., 0]
    return _FACTOR * spacing**2 * jnp.sqrt(jnp.where((spans[0] > INSTANT) & dates.may_reset, squares, 0).sum(axis=0))
