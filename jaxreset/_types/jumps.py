"""Laws of jumps. Each is its parameters, its characteristic exponent and a sampler, and nothing else knows its name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._numerics import complexes
from jaxreset._types.fields import Limit, Numbers, pytree, stored
from jaxreset._types.models import Jumps

_INTENSITY = Limit(0, 1000, "give jumps a year, from 0 to 1,000")
_AT_ONCE = 256  # jumps that are drawn


def _compound(key: Array, expected: Array, paths: int, sizes: Callable[[Array], Array]) -> Array:
    """The sum on each path of a Poisson number of jumps. They are drawn for all paths together, and dealt at random."""
    counting, key = jax.random.split(key)
    count = jax.random.poisson(counting, expected * paths)

    def deal(number: Array, sums: Array) -> Array:
        dealing, drawing = jax.random.split(jax.random.fold_in(key, number))
        is_drawn = number * _AT_ONCE + jnp.arange(_AT_ONCE) < count
        return sums.at[jax.random.randint(dealing, (_AT_ONCE,), 0, paths)].add(is_drawn * sizes(drawing))

    return lax.fori_loop(0, -(-count // _AT_ONCE), deal, jnp.zeros(paths))


@pytree()
@dataclass(frozen=True, eq=False, kw_only=True)
class Merton(Jumps):
    """Normal jumps in ln(spot), to give as the `jumps` of a `Market`.

    The parameters are risk-neutral. The drift makes up for the jumps, so forwards do not change. Each parameter
    broadcasts with the batch, and a value outside its limits fails only its own row, when that is priced. The model
    is from Merton, *Option pricing when underlying stock returns are discontinuous*.

    Args:
        intensity: The mean number of jumps a year, from 0 to 1,000.
        mean: The mean of a jump in ln(spot), from -3 to 3: -0.2 is a fall of about 18%.
        deviation: Its standard deviation, from 0 to 2.

    Raises:
        PricingError: If a field holds anything but numbers.

    Examples:
        >>> import jaxreset as jr
        >>> jumps = jr.Merton(intensity=0.5, mean=-0.2, deviation=0.15)
        >>> market = jr.Market(spot=100, rate=0.04, vol=0.14, dividend_yield=0.01, jumps=jumps)
        >>> round(float(jr.price(jr.Contract("reset_put", strike=100, expiry=3), market)), 2)
        14.03
    """

    intensity: Numbers
    mean: Numbers
    deviation: Numbers

    _limits: ClassVar = {
        "intensity": _INTENSITY,
        "mean": Limit(-3, 3, "give a decimal from -3 to 3: a fall of about 10% is -0.1", typical=0.1, rare=1.5),
        "deviation": Limit(0, 2, "give a decimal from 0 to 2: 15% is 0.15", typical=0.1, rare=1.5),
    }

    def _exponent(self, z: Array) -> Array:
        intensity, mean, deviation = map(stored, (self.intensity, self.mean, self.deviation))
        return intensity * (complexes.exp(z * mean + (z * deviation) ** 2 / 2) - 1)

    def _sample(self, key: Array, years: Array, paths: int) -> Array:
        intensity, mean, deviation = map(stored, (self.intensity, self.mean, self.deviation))
        return _compound(
            key, intensity * years, paths, lambda key: mean + deviation * jax.random.normal(key, (_AT_ONCE,))
        )


@pytree()
@dataclass(frozen=True, eq=False, kw_only=True)
class Kou(Jumps):
    """Exponential jumps in ln(spot), up or down, to give as the `jumps` of a `Market`.

    The parameters are risk-neutral. The drift makes up for the jumps, so forwards do not change. Each parameter
    broadcasts with the batch, and a value outside its limits fails only its own row, when that is priced. The model
    is from Kou, *A jump-diffusion model for option pricing*.

    Args:
        intensity: The mean number of jumps a year, from 0 to 1,000.
        up_chance: The chance that a jump is up, from 0 to 1.
        up_mean: The mean of a jump up in ln(spot), from 0 to 0.99. At 1 the spot would have no mean.
        down_mean: The mean size of a jump down, from 0 to 5. It has no minus sign.

    Raises:
        PricingError: If a field holds anything but numbers.

    Examples:
        >>> import jaxreset as jr
        >>> jumps = jr.Kou(intensity=1, up_chance=0.3, up_mean=0.05, down_mean=0.1)
        >>> market = jr.Market(spot=100, rate=0.04, vol=0.14, jumps=jumps)
        >>> round(float(jr.price(jr.Contract("reset_put", strike=100, expiry=3), market)), 2)
        10.48
    """

    intensity: Numbers
    up_chance: Numbers
    up_mean: Numbers
    down_mean: Numbers

    _limits: ClassVar = {
        "intensity": _INTENSITY,
        "up_chance": Limit(0, 1, "give a chance from 0 to 1: 30% is 0.3", typical=0.5),
        "up_mean": Limit(0, 0.99, "give a decimal from 0 to 0.99: a rise of 5%, or a rate of 20, is 0.05", typical=0.1),
        "down_mean": Limit(
            0, 5, "give a decimal from 0 to 5, with no sign: a mean fall of 10% is 0.1", typical=0.1, rare=1.5
        ),
    }

    def _exponent(self, z: Array) -> Array:
        intensity, chance, up, down = map(stored, (self.intensity, self.up_chance, self.up_mean, self.down_mean))
        value = intensity * (chance / (1 - z * up) + (1 - chance) / (1 + z * down) - 1)
        return jnp.where((z.real * up < 1) & (z.real * down > -1), value, jnp.inf)

    def _sample(self, key: Array, years: Array, paths: int) -> Array:
        intensity, chance, up, down = map(stored, (self.intensity, self.up_chance, self.up_mean, self.down_mean))

        def sizes(key: Array) -> Array:
            side, size = jax.random.uniform(key, (2, _AT_ONCE))
            return jnp.where(side < chance, -up, down) * jnp.log1p(-size)

        return _compound(key, intensity * years, paths, sizes)
