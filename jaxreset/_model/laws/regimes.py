"""A vol that switches among regimes."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._model.laws.chain import Chain
from jaxreset._numerics.elementary import combine, exp, horner, materialize
from jaxreset._numerics.target import in_reverse
from jaxreset._types.fields import stored
from jaxreset._types.models import Regimes

_SQUARINGS = 22
_FASTEST_DECAY = 2.0**_SQUARINGS  # that so many can follow. Nothing is left of a value long before.


def _exponential_of_two(matrix: Array) -> Array:
    """In closed form, since the eigenvalues are real: the middle of the diagonal, plus or less a root."""
    (a, b), (c, d) = matrix
    middle, half = (a + d) / 2, (a - d) / 2
    square = materialize(half * half + b * c)
    is_small = square < 1e-4
    root = materialize(jnp.sqrt(jnp.where(is_small, 1, square)))
    high, low = exp(middle + jnp.where(is_small, 0, root)), exp(middle - root)
    even = jnp.where(is_small, high * horner([1, 1 / 2, 1 / 24, 1 / 720], square), (high + low) / 2)
    odd = jnp.where(is_small, high * horner([1, 1 / 6, 1 / 120, 1 / 5040], square), (high - low) / (2 * root))
    identity = np.eye(2)[..., None, None]
    return materialize(identity * materialize(even) + materialize(odd) * (matrix - identity * middle))


def _exponential(matrix: Array) -> Array:
    """Of matrices along the first two axes, by scaling and squaring. Less the identity, they keep their digits."""
    if len(matrix) == 2 and not jnp.iscomplexobj(matrix):
        return _exponential_of_two(matrix)

    def product(left: Array, right: Array) -> Array:
        return combine(left.swapaxes(0, 1)[:, :, None], right)

    small = materialize(jnp.where(matrix.real < -_FASTEST_DECAY, -1, matrix / _FASTEST_DECAY))
    change = small + product(small, materialize(small / 2 + product(small, small) / 6))
    change = lax.fori_loop(0, _SQUARINGS, lambda _, change: 2 * change + product(change, change), change)
    return materialize(np.eye(len(matrix))[..., None, None] + change)


class Switching(Chain):
    def __init__(self, model: Regimes, shift: Array, drifts: Array | None = None) -> None:
        vols, switching, self.start = map(stored, (model.vols, model.switching, model.start))
        self.size, self.variances, self.drifts = len(vols), (vols + shift) ** 2, drifts
        self.rates = switching.reshape(self.size, *vols.shape)
        self.leaving, self._identity = self.rates.sum(axis=1), np.eye(self.size)[..., None, None]
        self.generator, self.turnover = self.rates - self._identity * self.leaving, self.leaving.max(axis=0)
        self.least_variance = self.variances.min(axis=0)

    def variance(self, years: Array) -> Array:
        """As if it forgot its state at one rate, which with two regimes it does."""
        inflow = self.rates.sum(axis=0)
        turnover = inflow.sum(axis=0) / max(self.size - 1, 1) + 1e-6
        lasting = (inflow * self.variances).sum(axis=0) / (inflow.sum(axis=0) + 1e-30)
        return lasting * years - (self.variances - lasting) * jnp.expm1(-turnover * years) / turnover

    def characteristic(self, z: Array, years: Array, states: int) -> Array:
        return combine(np.ones(self.size), self.transition(z, years, states).swapaxes(0, 1))

    def transition(self, z: Array, years: Array, states: int) -> Array:
        own = self.variances * materialize((z * z - z).real / 2)
        own = own if self.drifts is None else own + self.drifts * z
        return _exponential(years * (self.generator + self._identity * own))[:states]

    def leaps(self, values: Array) -> Array:
        found = combine(self.generator.swapaxes(0, 1), jnp.unstack(values))
        # The way back would otherwise repeat all that uses this, once for each regime.
        return materialize(found) if in_reverse.value else found

    def begin(self, key: Array, paths: int) -> Array:
        return _drawn(key, jnp.broadcast_to(self.start.ravel(), (paths, self.size)))

    def advance(self, key: Array, state: Array, years: Array) -> tuple[Array, Array, Array, Array]:
        """Exactly, a switch at a time."""
        yearly = self.variances[..., 0] if self.drifts is None else jnp.hstack([self.variances, self.drifts])[..., 0]

        def stay(carried: Any) -> Any:
            key, state, left, totals = carried
            key, waits, moves = jax.random.split(key, 3)
            spent = jnp.fmin(jax.random.exponential(waits, state.shape) / self.leaving.ravel()[state], left)
            following = jnp.where(spent < left, _drawn(moves, self.rates[..., 0, 0][state]), state)
            return key, following, left - spent, totals + yearly.T[:, state] * spent

        start = key, state, jnp.broadcast_to(years, state.shape), jnp.zeros((yearly.shape[1], *state.shape))
        _, state, _, totals = lax.while_loop(lambda carried: (carried[2] > 0).any(), stay, start)
        return state, totals[1:].sum(axis=0), totals[0], totals[0]


def _drawn(key: Array, weights: Array) -> Array:
    """A regime for each path, from its own weights: (paths, regimes)."""
    totals = jnp.cumsum(weights, axis=1)
    return (totals[:, :-1] <= jax.random.uniform(key, (len(totals), 1)) * totals[:, -1:]).sum(axis=1, dtype=jnp.int32)
