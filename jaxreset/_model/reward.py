"""What the holder gets for using the last right, as a function of the variance left to expiry."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxreset._model.vanilla import parts, vanilla
from jaxreset._numerics import normal
from jaxreset._numerics.elementary import EXACT, at_least, exp, inverse_sqrt, log, materialize, safe_sqrt


class Scaled(NamedTuple):
    """The number mantissa * exp(exponent), which may be too small for a float."""

    mantissa: Array
    exponent: Array

    @property
    def value(self) -> Array:
        return self.mantissa * jnp.exp(self.exponent)

    @property
    def log(self) -> Array:
        return log(self.mantissa) + self.exponent


class Reward(NamedTuple):
    """G(s), the value per share of the new option: e^{q tau} P(tau + delta) in Dai and Kwok's symbols.

    Time is measured as variance, s = vol^2 * tau.
    """

    sign: Array  # +1 for a put, -1 for a call
    drift: Array  # (rate - dividend_yield) / vol^2
    log_multiple: Array  # ln(strike_multiple)
    extension: Array  # as variance
    log_discount: Array  # -dividend_yield * extension in years

    @classmethod
    def plain(cls, sign: Array, drift: Array) -> "Reward":
        zero = jnp.zeros_like(drift)
        return cls(sign, drift, zero, zero, zero)

    @property
    def pull(self) -> Array:
        """The drift of the log spot toward the boundary, with the share as numeraire."""
        return self.sign * (self.drift + 0.5)

    def _moneyness(self, variance: Array) -> Array:
        return self.drift * (variance + self.extension) - self.log_multiple

    def __call__(self, variance: Array) -> Array:
        deviation = safe_sqrt(variance + self.extension)
        return jnp.exp(self.log_discount) * vanilla(self.sign, self._moneyness(variance), deviation)

    def slope_terms(self, variance: Array, degree: int = EXACT) -> tuple[Array, Array, Array]:
        """G'(s) = (diffusion - carry) * exp(exponent): returns the three. Dai and Kwok, equation (8)."""
        inverse = inverse_sqrt(variance + self.extension, degree)
        moneyness = self._moneyness(variance)
        d2 = materialize(self.sign * (moneyness - (variance + self.extension) / 2) * inverse)
        shift = jnp.where(d2 < 0, 0, -0.5 * d2 * d2)
        density = normal.PEAK * exp(-0.5 * d2 * d2 - shift, degree)
        step, odd = normal.split_tail(d2, degree)
        chance = step + density * odd
        return density * inverse / 2, self.sign * self.drift * chance, shift - moneyness + self.log_discount

    def slope(self, variance: Array, degree: int = EXACT) -> Scaled:
        diffusion, carry, exponent = self.slope_terms(variance, degree)
        return materialize(Scaled(diffusion - carry, exponent))

    def gain(self, start: Array, elapsed: Array) -> Scaled:
        """G(start + elapsed) - G(start), accurate even if it is tiny beside G or beside 1."""
        moneyness = self._moneyness(start)
        first = parts(self.sign, moneyness, jnp.sqrt(start + self.extension))
        last = parts(self.sign, self._moneyness(start + elapsed), jnp.sqrt(start + elapsed + self.extension))
        cash_change = last.cash * materialize(jnp.expm1(-self.drift * elapsed * last.cash)) + (last.cash - first.cash)
        cash = exp(-moneyness * jnp.maximum(first.cash, last.cash))
        change = self.sign * (cash * cash_change - (last.share - first.share))
        shift = jnp.where(change == 0, jnp.maximum(first.exponent, last.exponent), 0)
        tails = last.tail * exp(last.exponent - shift) - first.tail * exp(first.exponent - shift)
        # `change` is zero wherever `shift` is not, but its derivative need not be.
        return materialize(Scaled(change * exp(-at_least(shift, -60)) + tails, shift + self.log_discount))
