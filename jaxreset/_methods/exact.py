"""The rows that every method prices in closed form."""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp

from jaxreset._methods.interface import Cost, Scheme
from jaxreset._model import closed_forms, payoff
from jaxreset._types.rows import Estimate, Rows


@dataclass(frozen=True)
class Exact(Scheme):
    """No rights, unlimited rights, or no variance left."""

    title = "the closed forms"

    negligible: float = payoff.CERTAIN  # a variance below this counts as none, for an error of up to its root
    has_unlimited: bool = True  # whether any row may have unlimited rights

    def covers(self, rows: Rows) -> Any:
        certain = (rows.variance < self.negligible) & ((rows.rights == 1) | rows.plain)
        return (rows.rights == 0) | (rows.rights == jnp.inf) & rows.plain | certain

    def narrowed(self, rows: Rows) -> "Exact":
        return replace(self, has_unlimited=bool((rows.rights == jnp.inf).any()))

    def cost(self, rows: Rows) -> Cost:
        return Cost(is_rare=True, has_loops=False)

    def evaluate(self, rows: Rows, solution: None) -> Estimate:
        unlimited, none = rows.rights == jnp.inf, rows.rights == 0
        per_share, boundary = closed_forms.without_chance(rows)
        if self.has_unlimited:
            per_share = jnp.where(unlimited, closed_forms.lookback(rows), per_share)
        price = jnp.where(none, payoff.european(rows), payoff.share(rows) * per_share)
        boundary = jnp.where(none, payoff.never(rows), jnp.where(unlimited, rows.strike, boundary))
        error = jnp.where(none | unlimited, 0, payoff.share(rows) * jnp.sqrt(rows.variance))
        return payoff.estimate(rows, price, boundary, error, jnp.ones_like(none))
