"""What all simulations share: a seed, a number of paths, and a mean with its standard error."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.interface import Cost, Runner, Scheme
from jaxreset._types.rows import Rows

CHUNK = 4096  # paths in memory at once


@dataclass(frozen=True)
class Sampling(Scheme):
    title = "the simulation"

    # These reach the kernel as data, so that new ones compile nothing.
    seed: int = field(repr=False)
    paths: int = field(repr=False)

    def cost(self, rows: Rows) -> Cost:
        return Cost(0.1, 1, 64)  # whatever the paths, since the cost decides the kernel's shape

    def prepare(self, rows: Rows, runner: Runner) -> Any:
        return runner.xp.tile(runner.xp.array([[self.seed], [self.paths]]), len(rows.spot))

    @staticmethod
    def mean(sample: Callable[[Array], Array], numbers: Array) -> tuple[Array, Array]:
        """Of each quantity that is sampled from a key, (quantities, CHUNK), and the standard error of the first.

        Every row sees the same random numbers, so that none depends on its place in the batch.
        """
        (seed, paths), sample = numbers[:, 0], jax.jit(sample)

        def add(chunk: Array, sums: Array) -> Array:
            found = sample(jax.random.fold_in(jax.random.key(seed), chunk))
            counts = chunk * CHUNK + jnp.arange(CHUNK) < paths
            return sums + jnp.where(counts, jnp.vstack([found[0] ** 2, found]), 0).sum(axis=1)

        blank = jnp.zeros(1 + len(jax.eval_shape(sample, jax.random.key(seed))))
        moments = lax.fori_loop(0, -(-paths // CHUNK), add, blank) / paths
        return moments[1:], jnp.sqrt(jnp.maximum(moments[0] - moments[1] ** 2, 0) / (paths - 1))
