"""What every Fourier scheme has in common, which is the European price, and the scheme that stops there."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.fourier.sweep import Horizons
from jaxreset._methods.induction.european import Lewis, Smile
from jaxreset._methods.interface import TERM_SHEET, Cost, Scheme, power_of_two
from jaxreset._model import payoff
from jaxreset._model.calendar import Calendar
from jaxreset._model.laws.law import Family, Law, family
from jaxreset._numerics.elementary import at_least
from jaxreset._types.rows import MODELS, Estimate, Rows


class Solution(NamedTuple):
    """For all the rows of a tile. Those that are read are `which` of them, so that nothing large is copied."""

    which: Array
    smile: Smile
    # What a share and a unit of cash at expiry are worth today, and ln of their ratio.
    share: Array
    bond: Array
    carry: Array
    deviation: Array
    trials: Any = None  # a `Today` for each, along a first axis
    has_expired: Any = None
    unseen: Any = None  # a bound on the errors that the trials may share, in the units of their values


@dataclass(frozen=True)
class FourierScheme(Scheme):
    title, features = "the Fourier method", TERM_SHEET | set(MODELS)

    families: tuple[Family, ...]
    nodes: int
    tolerance: float
    tier: int = 0  # how many coarser ones come before it

    def covers(self, rows: Rows) -> Any:
        return np.bool_(family(rows) in self.families) & ~rows.pays_cash

    def _european(self, horizons: Horizons) -> Solution:
        rows = horizons.calendar.rows
        years, variance, carry, payout = (part[1] - part[0] for part in horizons.ends)
        smile = Lewis(Law(rows), self.nodes, *horizons.reach[0]).curve(years, variance)
        share, bond = jnp.exp(-payout), jnp.exp(-payout - carry)
        return Solution(jnp.arange(len(years)), smile, share, bond, carry, horizons.deviation)

    def select(self, solution: Solution, which: Any) -> Solution:
        return solution._replace(which=which)

    def _at_spot(self, rows: Rows, solution: Solution) -> tuple[Array, Array, Array, Array, Array]:
        """x; a share and the strike at expiry, in money; and the European price, with its error."""
        which, smile = solution.which, solution.smile
        x = payoff.moneyness(rows) + solution.carry[which]
        share, bond = rows.spot * solution.share[which], rows.strike * solution.bond[which]
        european = at_least(smile.read(which, payoff.payoff_sign(rows), x, share), 0)
        return x, share, bond, european, lax.stop_gradient(smile.error[which] * jnp.sqrt(share) * jnp.sqrt(bond))


@dataclass(frozen=True)
class European(FourierScheme):
    title = "the characteristic function"

    def covers(self, rows: Rows) -> Any:
        return super().covers(rows) & (rows.rights == 0)

    def cost(self, rows: Rows) -> Cost:
        tile, width = (power_of_two(values / self.nodes) for values in (2**13, 2**22))
        return Cost(3e-8 * self.nodes, tile, width, least_shared=4, is_rare=self.tier > 0, has_loops=False)

    def solve(self, rows: Rows) -> Solution:
        return self._european(Horizons.of(Calendar.without_cash(rows), self.tolerance / 10))

    def evaluate(self, rows: Rows, solution: Solution) -> Estimate:
        _, share, bond, european, error = self._at_spot(rows, solution)
        error += self.tolerance / 10 * jnp.minimum(share, bond)  # from beyond the grid
        converged = error <= self.tolerance * jnp.maximum(rows.scale, european)
        return payoff.estimate(rows, european, payoff.never(rows), error, converged, european)
