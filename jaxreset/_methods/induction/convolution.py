"""The step of a lognormal market whose deviation spans only a few nodes. There a direct sum beats two transforms."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxreset._methods.induction.grid import Grid
from jaxreset._model.laws.law import Growth
from jaxreset._numerics.elementary import combine, exp, materialize


class Convolution(NamedTuple):
    """It takes in `reach` nodes on each side. Past the ends of the grid, values go on as a + b exp(x)."""

    grid: Grid
    reach: int

    def step(self, growth: Growth) -> "_Step":
        step, nodes = self.grid.axis.step, np.arange(-self.reach, self.reach + 1.0)[:, None]
        rate = materialize(-0.5 / jnp.maximum(growth.variance, step * step / 16))  # a grid that is so coarse is refused
        density = materialize(exp(rate * (nodes * step - growth.carry + growth.variance / 2) ** 2))
        taps = density * materialize(growth.discount / density.sum(axis=0))
        beyond = jnp.expm1(step[:, None] * nodes[:, 0]) / jnp.expm1(step[:, None])
        return _Step(
            *materialize((taps[..., None], beyond[:, : self.reach], beyond[:, -self.reach :] * exp(step)[:, None]))
        )


@dataclass(frozen=True)
class _Step:
    taps: Array  # the trapezoid rule's weights, discounted
    downward: Array  # the change of exp(x) below the grid, over its rise in the first cell
    upward: Array  # and above the grid, over its rise in the last

    def __call__(self, values: Array) -> Array:
        first, second, last_but_one, last = (values[..., node, None] for node in (0, 1, -2, -1))
        below, above = first + (second - first) * self.downward, last + (last - last_but_one) * self.upward
        extended, count = (
            materialize(jnp.concatenate([*materialize([below]), values, *materialize([above])], axis=-1)),
            values.shape[-1],
        )
        return combine(self.taps, [extended[..., shift : shift + count] for shift in range(len(self.taps))])
