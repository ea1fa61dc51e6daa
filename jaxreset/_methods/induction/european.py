"""European options from the characteristic function, by Lewis's integral along Re z = 1/2.

The trapezoid rule takes the difference from Black's formula at the model's own mean variance, which is the same for a
put and a call. That difference is small and smooth however short the option is, and is zero far from the strike.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.induction.grid import STENCIL, Axis, scaled
from jaxreset._model.laws.law import Law
from jaxreset._model.vanilla import vanilla
from jaxreset._numerics import complexes
from jaxreset._numerics.batched import picked
from jaxreset._numerics.elementary import exp, materialize, safe_sqrt
from jaxreset._numerics.loops import scan_first


class Lewis:
    """For options that last up to `years`, with this much `variance` from the calendar. Those are (batch,)."""

    def __init__(self, law: Law, nodes: int, below: Array, above: Array) -> None:
        self.law, self.nodes, self.axis = law, nodes, Axis(-below, (below + above) / nodes)
        self.width = (below + above)[:, None]
        frequency = 2 * np.pi / self.width * np.arange(nodes // 2 + 1)
        self.z, self.convexity = materialize((0.5 + 1j * frequency, -(0.25 + frequency**2) / 2))
        self.exponent, self.payoff = law.exponent(self.z), materialize(1 / (2 * self.width * self.convexity))

    def _terms(self, years: Array, variance: Array, x: Array, states: int) -> Array:
        """The difference's terms at x, over exp(x / 2)."""
        chain, years, variance = self.law.chain, years[:, None], variance[:, None]
        own = chain.characteristic(self.z, years, states)
        if self.law.jumps is not None:
            own *= complexes.exp(years * self.exponent)
        lognormal = exp(chain.variance(years)[:states] * self.convexity) if self.law.has_chain else 1
        turn = complexes.exp(variance * self.convexity + 1j * self.z.imag * x[:, None])
        return (own - lognormal) * turn * self.payoff

    def _deviation(self, years: Array, variance: Array) -> Array:
        """That Black's formula is given, in every state."""
        return safe_sqrt(variance + self.law.chain.variance(years[:, None])[..., 0])

    def per_share(self, sign: Array, years: Array, variance: Array, x: Array, count: Array) -> tuple[Array, Array]:
        """For the first `count` of some options, each (options, batch), from every state: (options, states, batch).

        The second result estimates what the terms beyond the last come to, taking them to fall as 1 / omega^2.
        """
        place = (x - self.axis.first) / self.axis.step
        near = jnp.where(is_near := (place > 0) & (place < self.nodes), x, 0)
        weights = np.r_[1, np.full(self.nodes // 2 - 1, 2.0), 1]

        def summed(_: None, option: tuple[Array, Array, Array]) -> tuple[None, tuple[Array, Array]]:
            terms = self._terms(*option, self.law.chain.size)
            return None, ((weights * terms.real).sum(axis=-1), lax.stop_gradient(terms[..., -1]))

        difference, last = scan_first(count, summed, None, (years, variance, near))[1]
        black = vanilla(*jnp.broadcast_arrays(sign, x[:, None], jax.vmap(self._deviation)(years, variance)))
        is_wanted, unit = jnp.arange(len(x))[:, None, None] < count, jnp.where(is_near, jnp.exp(-near / 2), 0)[:, None]
        return jnp.where(is_wanted, black + unit * difference, 0), lax.stop_gradient(self.nodes * unit * abs(last))

    def _revivals(self, years: Array, variance: Array) -> Array:
        """A bound on as many terms again. Jumps that are all of one size bring them back after they have died away."""
        chain, last = self.law.chain, self.z[:, -1:]
        diffused = (chain.start * abs(chain.characteristic(last, years, len(chain.start)))).sum(axis=0)
        z = self.z + last - 0.5
        sizes = exp(years * self.law.exponent(z).real + variance * self.convexity[:, -1:]) / z.imag**2
        return (2 * diffused / self.width * sizes).sum(axis=-1)

    def curve(self, years: Array, variance: Array) -> "Smile":
        """From today's states, at every x."""
        chances = self.law.chain.start
        terms = (chances * self._terms(years, variance, self.axis.first, len(chances))).sum(axis=0)
        deviation = self._deviation(years, variance)[: len(chances)]
        # What interpolation misses of a wave grows as this power of its frequency, and the series ends at the last.
        error = 4 * (abs(terms) * np.linspace(0, 1, terms.shape[-1]) ** (2 * STENCIL - 4)).sum(axis=-1)
        error += 0 if self.law.jumps is None else lax.stop_gradient(self._revivals(years[:, None], variance[:, None]))
        return Smile(self.axis, self.nodes * jnp.fft.irfft(terms, self.nodes), chances[..., 0], deviation, error)


class Smile(NamedTuple):
    """The European option at every strike, for some rows."""

    axis: Axis
    difference: Array  # from Black's formula, over exp(x / 2): (batch, nodes)
    chances: Array  # (states, batch), as is the next
    deviation: Array
    error: Array

    def read(self, which: Array, sign: Array, x: Array, share: Array) -> Array:
        """In money, from the rows `which`, given what a share at expiry is worth."""
        axis, nodes = Axis(*(part[which] for part in self.axis)), self.difference.shape[-1]
        place = (x - axis.first) / axis.step
        near = jnp.where(is_near := (place > STENCIL) & (place < nodes - STENCIL - 1), x, 0)
        difference = axis.read(lambda at: picked(self.difference, nodes * which + at), nodes, near) / scaled(near)[0]
        black = (self.chances[:, which] * vanilla(*jnp.broadcast_arrays(sign, x, self.deviation[:, which]))).sum(axis=0)
        return share * (black + jnp.where(is_near, difference * jnp.exp(-near / 2), 0))
