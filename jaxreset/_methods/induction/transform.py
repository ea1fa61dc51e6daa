"""The step of any market: a transform, a product for each term, and a transform back."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxreset._methods.induction.grid import Grid
from jaxreset._model.laws.law import Growth, Law
from jaxreset._numerics.elementary import combine, materialize
from jaxreset._numerics.loops import transposed


class Transform:
    """A law on a grid. If every step lasts the same `years`, the chain's transition is found only once.

    A step that goes back `to_today` gives values in only the states that the market may be in then.
    """

    def __init__(self, law: Law, grid: Grid, years: Array | None = None, to_today: bool = False) -> None:
        self._transition = partial(
            law.chain.transition, grid.z, states=len(law.chain.start) if to_today else law.chain.size
        )
        self.law, self.grid, self.exponent = law, grid, law.exponent(grid.z)
        self._convexity = materialize((grid.z * grid.z - grid.z).real / 2)
        self._steady = None if years is None else self._transition(years[:, None])

    def planned(self, growth: Growth) -> Growth:
        """A step is too long to gain anything by preparing several together."""
        return growth

    def step(self, growth: Growth) -> "Step":
        years, variance, carry, discount = jax.tree.map(lambda x: x[:, None], growth)
        turning = [] if carry is None else [carry * self.grid.z]
        factor = self.law.factor(self.exponent, years, variance * self._convexity, *turning)
        mixing = self._transition(years) if self._steady is None else self._steady
        return Step(self, years, factor if discount is None else materialize(discount * factor), mixing)

    def spread(self, growth: Growth, laws: Array) -> Array:
        """The transpose of a step, which takes weights on the nodes forward in time. They have one more first axis."""
        like = jnp.zeros((len(laws), self.law.chain.size, *laws.shape[2:]))
        return transposed(jax.vmap(self.step(growth)), like, laws)


@dataclass(frozen=True)
class Step:
    """Values are (states, batch, nodes)."""

    market: Transform
    years: Array
    factor: Array  # of each term, in every state
    mixing: Array | None

    def terms(self, values: Array) -> Array:
        """The mean, as `Grid.split` gives it."""
        return self._carried(self.market.grid.split(self.market.law.chain.terms(values)), slice(None))

    def __call__(self, values: Array) -> Array:
        return self.market.grid.join(self.terms(values))

    def of_shares(self, shares: Array) -> Array:
        """The same for values that are so many times exp(x): (states, batch, 1)."""
        return self._carried(self.market.law.chain.terms(shares), slice(1, 2)).real

    def _carried(self, terms: Array, which: slice) -> Array:
        terms = terms * self.factor[..., which]
        if self.mixing is None:
            return terms
        # Taken apart by slices, these would each be padded out again in reverse mode.
        return materialize(combine(jnp.unstack(self.mixing[..., which], axis=1), jnp.unstack(materialize(terms))))
