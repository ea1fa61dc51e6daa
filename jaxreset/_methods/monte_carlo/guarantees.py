"""The price of a guarantee, as the mean of its simulated cash flows."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.guarantee import schemes
from jaxreset._methods.guarantee.schemes import Costs
from jaxreset._methods.guarantee.strategy import ROUGH, Strategy, renewals_of
from jaxreset._methods.interface import Method, Request, Scheme
from jaxreset._methods.monte_carlo.holders import Best, ByRule, Solved
from jaxreset._methods.monte_carlo.policies import Draws, Traits, Walk
from jaxreset._methods.monte_carlo.sampling import CHUNK, Sampling
from jaxreset._model.laws.law import Law
from jaxreset._model.months import Flows
from jaxreset._types.guarantee import Guarantee
from jaxreset._types.rows import BEST, TRANSFERS, Rows


def _present_values(total: Array, number: Array, flows: Flows, discounts: tuple[Array, Array]) -> Array:
    start, end = discounts
    return total + jnp.stack(
        jnp.broadcast_arrays(end * flows.maturity_benefit, end * flows.death_benefit, start * flows.fees)
    )


@dataclass(frozen=True)
class GuaranteeSimulation(Sampling):
    features = schemes.GuaranteeScheme.features | set(TRANSFERS)

    is_best: bool
    restarts: bool = False

    def covers(self, rows: Rows) -> Any:
        is_best = rows.fund.reset_after == BEST
        return is_best & schemes.fits_grid(rows, self.restarts) if self.is_best else ~is_best

    def _holder(self, row: Rows) -> tuple[ByRule | Best, Law, Array]:
        """And the market as the holder knows it, and today's boundary, which is NaN if it could not be solved."""
        if not self.is_best:
            level = row.strike * (1 + row.fund.reset_after)
            return ByRule(row, law := Law(row)), law, jnp.where(row.may_elect, level, jnp.inf)
        renewals = renewals_of(row, ROUGH) if self.restarts else None
        strategy = Strategy.of(row, renewals, 0, ROUGH)
        boundary = jnp.where(strategy.error <= ROUGH.tolerance, strategy.boundary, jnp.nan)
        holder = Best(row, Solved(strategy, renewals, jnp.zeros(1, jnp.int32)), 0)
        return holder, Law(row, ROUGH.detail, strategy.branches.horizon[:1, None]), boundary

    def _one(self, row: Rows) -> Costs:
        holder, law, boundary = self._holder(row)

        def sample(key: Array) -> Array:
            paid = Walk(row, law, holder, Draws(key, CHUNK), Traits()).run(_present_values, jnp.zeros((3, CHUNK)))
            return jnp.vstack([paid[0] + paid[1] - paid[2], paid])

        means, error = self.mean(sample, row.prepared)
        mean, maturity, death, fees = means[:, None]
        reset_now = holder.reset_now[law.chain.start.argmax()]
        return Costs(mean, maturity, death, fees, boundary, reset_now, error[None], ~jnp.isnan(boundary + 0 * mean))

    def evaluate(self, rows: Rows, solution: None) -> Costs:
        found = lax.map(self._one, jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0)[..., None], rows))
        return Costs(*(part[:, 0] for part in found))


@dataclass(frozen=True)
class GuaranteeMonteCarlo(Method):
    """What `MonteCarlo` means for a guarantee."""

    _scope = "the best holder's boundary is not known where lapses follow the fund and there are two bases: give a rule"
    _remedy = "the best holder's boundary could not be solved at so low a vol: give the holder a rule"
    _product, _differentiable = Guarantee, False

    paths: int
    seed: int

    def __repr__(self) -> str:
        return f"MonteCarlo({self.paths}, seed={self.seed})"

    def _schemes(self, request: Request) -> tuple[Scheme, ...]:
        kinds = (False, False), (True, False), (True, True)
        return tuple(GuaranteeSimulation(self.seed, self.paths, *kind) for kind in kinds)
