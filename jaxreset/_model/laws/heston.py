"""Heston's variance.

The model is affine: a step carries exp(z x + w v) back to exp(z x + a + b v), with a and b in closed form. So values
at some variances are fitted by a sum of exponentials exp(w v), and each of those is carried back exactly. A step of
any length then needs no matrix exponential, and a variance that touches zero needs no boundary condition.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._model.laws.chain import Chain, Detail
from jaxreset._numerics import complexes, linear, normal, quadrature
from jaxreset._numerics.elementary import materialize, safe_sqrt
from jaxreset._types.fields import stored
from jaxreset._types.models import Heston

_LEAST_KAPPA, _LEAST_VARIANCE = 1e-9, 1e-6
_RIDGE = 1e-7  # exponentials are nearly dependent, and this keeps rounding in their fit near 1e-9
_STEPS_A_YEAR, _STEPS_A_RETURN = 24, 10  # the fewest that a path takes; a return to the mean lasts 1 / kappa
_SPARSE = 1.5  # Andersen's ratio of variance to squared mean, from which the next variance may be zero


class SquareRoot(Chain):
    """Its first state is today's variance. The others cover `horizon` years, `widening` times as loosely as usual."""

    is_exact = False

    def __init__(self, model: Heston, shift: Array, detail: Detail, horizon: Array, widening: Array | float) -> None:
        v0, kappa, theta, self.sigma, self.rho = map(
            stored, (model.v0, model.kappa, model.theta, model.sigma, model.rho)
        )
        self.v0, self.theta = (v + shift * (2 * safe_sqrt(v) + shift) for v in (v0, theta))
        self.size, self.start, self.kappa = 1 + detail.states, jnp.ones_like(v0)[None], kappa + _LEAST_KAPPA
        self.turnover, self.states = self.kappa, self.v0[None]
        if detail.states:
            states, self.powers, self._fit = lax.stop_gradient(self._discretised(detail, horizon, widening))
            self.states = materialize(jnp.concatenate([self.states, states]))

    def _remembered(self, years: Array) -> Array:
        """The integral of exp(-kappa t)."""
        return -jnp.expm1(-self.kappa * years) / self.kappa

    def _discretised(self, detail: Detail, horizon: Array, widening: Array | float) -> tuple[Array, Array, Array]:
        """The states, the powers w, and the matrix that takes values in the first to multiples of each exp(w v)."""
        v0, theta, kappa, sigma, memory = lax.stop_gradient(
            (self.v0, self.theta, self.kappa, self.sigma, self._remembered(horizon))
        )
        last = v0 + (theta - v0) * kappa * memory
        usual = jnp.maximum(jnp.maximum(v0, last), _LEAST_VARIANCE)
        # The root of the variance is nearly normal. Values bend like the root of v + `bend`.
        spread = widening * (0.15 * jnp.sqrt(usual) + sigma * jnp.sqrt(detail.tail * memory / 2))
        top, bend = (jnp.sqrt(usual) + spread) ** 2, jnp.minimum(v0, last) / 4 + usual / 16
        nodes, weights = (part[:, None, None] for part in quadrature.gauss(detail.states))
        states = 2 * bend * jnp.expm1(nodes * jnp.log1p(top / (2 * bend)))
        rarity = jnp.maximum(jnp.sqrt(states) - jnp.sqrt(usual), 0) / spread
        roots = np.sqrt(weights) * jnp.exp(-0.4 * detail.tail * rarity**2)

        steepest = (detail.terms / 5 * widening**2) ** 1.5 / bend
        powers = -((steepest * top) ** np.linspace(0, 1, detail.terms - 1)[:, None, None]) / top
        powers = jnp.concatenate([0 * powers[:1], powers])
        inverse = linear.least_squares((roots[:, None] * jnp.exp(states[:, None] * powers))[..., 0], _RIDGE)
        return materialize((states, powers, inverse * roots[..., 0]))

    def _affine(self, z: Array, years: Array, power: Array | float) -> tuple[Array, Array, Array]:
        """a and b, and whether the mean is infinite, which it can be only for a real z outside [0, 1].

        They solve Riccati's equation b' = sigma^2 b^2 / 2 - pull b + convexity, in a form that holds at sigma = 0.
        """
        convexity, pull = (z * z - z).real / 2, self.kappa - self.rho * self.sigma * z
        is_martingale = convexity == 0  # at z = 0 or 1 either root will do, and this one never cancels
        root = jnp.sqrt(jnp.where(is_martingale, 1, pull * pull - 2 * self.sigma**2 * convexity))
        root = materialize(jnp.where(is_martingale, pull, root))
        limit = materialize(2 * convexity / jnp.where(is_martingale, 1, pull + root))
        memory = materialize(years * complexes.relative_expm1(-root * years))
        excess = materialize((power - limit) * memory)
        crowding = materialize(-(self.sigma**2) / 2 * excess)
        a = self.kappa * self.theta * (limit * years + excess * complexes.relative_log1p(crowding))
        b = power - (root * excess + (power - limit) * crowding) / (1 + crowding)
        # b passes through infinity with 1 + crowding at zero. If the root is imaginary, that happens at this angle.
        has_turned = abs(root.imag) * years / 2 >= jnp.arctan2(abs(root.imag), -pull.real)
        return materialize(a), materialize(b), jnp.where(root.imag == 0, crowding.real <= -1, has_turned)

    def variance(self, years: Array) -> Array:
        return self.theta * years + (self.states - self.theta) * self._remembered(years)

    def characteristic(self, z: Array, years: Array, states: int) -> Array:
        a, b, _ = self._affine(z, years, 0.0)
        return complexes.exp(a + b * self.states[:states])

    def cumulant(self, z: Array, years: Array) -> Array:
        a, b, is_infinite = self._affine(z + 0j, years, 0.0)
        return jnp.where(is_infinite, jnp.inf, (a + b * self.v0).real)

    def terms(self, values: Array) -> Array:
        return materialize(jnp.einsum("tsb,sbn->tbn", self._fit, values[1:], precision="highest"))

    def transition(self, z: Array, years: Array, states: int) -> Array:
        """Half of a step's time goes here, and it goes quicker in one long loop over terms and frequencies."""
        a, b, _ = self._affine(z, years, self.powers)
        terms, batch, _ = a.shape
        a, b = (part.swapaxes(0, 1).reshape(batch, -1) for part in (a, b))
        (a_real, a_imag, b_real, b_imag), v = materialize((a.real, a.imag, b.real, b.imag)), self.states[:states]
        found = complexes.exp(lax.complex(a_real + b_real * v, a_imag + b_imag * v))
        return found.reshape(len(v), batch, terms, -1).swapaxes(1, 2)

    def begin(self, key: Array, paths: int) -> Array:
        return jnp.broadcast_to(self.v0[0], paths)

    def advance(self, key: Array, state: Array, years: Array) -> tuple[Array, Array, Array, Array]:
        count = jnp.ceil(years * jnp.maximum(_STEPS_A_YEAR, _STEPS_A_RETURN * self.kappa[0, 0])).astype(jnp.int32)
        step = functools.partial(self._step, years / jnp.maximum(count, 1))
        start = state, jnp.zeros_like(state), jnp.zeros_like(state)
        state, noise, variance = lax.fori_loop(0, count, lambda n, old: step(jax.random.fold_in(key, n), *old), start)
        rho = self.rho[0]
        return state, rho * noise - rho**2 * variance / 2, (1 - rho**2) * variance, variance

    def _step(self, years: Array, key: Array, v: Array, noise: Array, total: Array) -> tuple[Array, Array, Array]:
        """Andersen, *Efficient simulation of the Heston stochastic volatility model*: the quadratic-exponential step.

        It adds to the integral of sqrt(v) dZ, and to that of v.
        """
        kappa, theta, sigma, memory = self.kappa[0], self.theta[0], self.sigma[0] + 1e-9, self._remembered(years)[0]
        mean = v + (theta - v) * kappa * memory + 1e-30
        ratio = sigma**2 * memory * (v * (1 - kappa * memory) + theta * kappa * memory / 2) / mean**2 + 1e-30
        shock, inverse = jax.random.normal(key, v.shape), 2 / jnp.minimum(ratio, _SPARSE)
        centre = inverse - 1 + jnp.sqrt(inverse * (inverse - 1))
        quadratic = (2 * jnp.sqrt(centre) * shock + shock**2 - 1) / (1 + centre)
        above_zero = 2 / (ratio + 1)
        exponential = jnp.maximum(jnp.log(above_zero / normal.cdf(-shock)), 0) / above_zero - 1
        surprise = mean * jnp.where(ratio < _SPARSE, quadratic, exponential)
        integral = jnp.maximum(theta * years + (v - theta) * memory + surprise * years / 2, 0)
        return jnp.maximum(mean + surprise, 0), noise + (1 + kappa * years / 2) * surprise / sigma, total + integral

    def nearest(self, state: Array) -> Array:
        return abs(jnp.sqrt(self.states[..., 0]) - jnp.sqrt(state)).argmin(axis=0).astype(jnp.int32)
