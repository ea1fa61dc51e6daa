"""The Monte Carlo method, as users choose it."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.automatic import Automatic
from jaxreset._methods.finite_difference.method import SheetScheme
from jaxreset._methods.interface import Method, Scheme
from jaxreset._methods.monte_carlo.paths import Plan, payments
from jaxreset._methods.options import require_count
from jaxreset._model import payoff
from jaxreset._model.calendar import Calendar, timeline, today
from jaxreset._types.rows import Estimate, Rows
from jaxreset._types.status import PricingError

_CHUNK = 4096  # paths in memory at once


@dataclass(frozen=True)
class Simulation(SheetScheme):
    options: "MonteCarlo"
    fewest: int  # rights of the rows that it takes
    most: int

    @property
    def tile(self) -> int:
        return 1

    @property
    def advisers(self) -> tuple[Scheme, ...]:
        return Automatic()._advising_schemes() if self.options.reset_after is None else ()

    def covers(self, rows: Rows) -> Any:
        return super().covers(rows) & (rows.rights >= self.fewest) & (rows.rights <= self.most)

    def _times(self, calendar: Calendar) -> Array:
        rows = calendar.rows
        expiries = calendar.expiry + jnp.minimum(jnp.arange(self.most + 1)[:, None], rows.rights) * rows.extension
        events = jnp.concatenate([calendar.events(), expiries[:-1]])
        return timeline(calendar.today, expiries[-1], events, self.options.steps)[0][::-1]

    def questions(self, rows: Rows) -> Rows:
        """The contract as it would stand at each time, with each number of rights used: (times * levels, batch)."""
        calendar = Calendar(rows)
        times, used = self._times(calendar)[:, None], jnp.arange(self.most)[:, None]
        life = calendar.expiry + used * rows.extension - times
        asked = rows._replace(
            expiry=jnp.maximum(life, 0),
            strike=jnp.where(used > 0, 1, rows.strike),
            rights=jnp.where(life > -1e-9, jnp.maximum(rows.rights - used, 0), 0),
            sheet=None,
        )
        size = life.shape[0] * life.shape[1]
        asked = jax.tree.map(lambda x: jnp.broadcast_to(x, life.shape).reshape(size, -1), asked)
        if rows.sheet is None:
            return asked
        sheet = jax.tree.map(lambda x: jnp.repeat(x[..., None, :], size, axis=-2), rows.sheet)
        return asked._replace(sheet=sheet._replace(today=jnp.broadcast_to(times, life.shape).reshape(size, -1)))

    def _thresholds(self, calendar: Calendar, times: Array, boundaries: Array | None) -> Array:
        rows = calendar.rows
        if boundaries is not None:
            return boundaries.reshape(len(times), self.most, -1)
        base = jnp.where(jnp.arange(self.most)[:, None] > 0, 1, jnp.where(rows.strike > 0, rows.strike, rows.spot))
        threshold = base * (1 + rows.sign * self.options.reset_after)
        return jnp.where(calendar.may_reset(times)[:, None], threshold, payoff.never(rows))

    def evaluate(self, rows: Rows, solution: Array | None) -> Estimate:
        calendar, paths = Calendar(rows), self.options.paths
        times = self._times(calendar)
        growth, interest = calendar.growth(times), calendar.interest(times)
        thresholds = self._thresholds(calendar, times, solution)
        watched = jnp.broadcast_to(~calendar.scheduled, times.shape)
        discount = jnp.exp(interest[0] - interest)
        plan = Plan(times, growth, calendar.variance(times), discount, calendar.escrow(times), thresholds, watched)
        european = today(calendar).european
        terms = calendar.expiry, calendar.sheet.reset_fee, calendar.struck_escrow * jnp.ones_like(european)

        def moments(row: Rows, plan: Plan, centre: Array, expiry: Array, fee: Array, struck: Array) -> Array:
            """Every row sees the same random numbers, so that none depends on its place in the batch."""

            def add(chunk: Array, sums: Array) -> Array:
                key = jax.random.fold_in(jax.random.key(self.options.seed), chunk)
                paid = payments(row, plan, expiry, fee, struck, key, _CHUNK)
                paid = jnp.where(chunk * _CHUNK + jnp.arange(_CHUNK) < paths, paid - centre, 0)
                return sums + jnp.stack([paid.sum(), (paid * paid).sum()])

            return lax.fori_loop(0, -(-paths // _CHUNK), add, jnp.zeros(2, centre.dtype)) / paths

        mean, square = jax.vmap(moments, in_axes=-1, out_axes=-1)(rows._replace(sheet=None), plan, european, *terms)
        error = jnp.sqrt(jnp.maximum(square - mean * mean, 0) / (paths - 1))
        boundary = jnp.where(rows.rights > 0, thresholds[0, 0], payoff.never(rows))
        settled = ~jnp.isnan(thresholds).any(axis=(0, 1))
        return payoff.estimate(rows, european + mean, boundary, error, settled)._replace(european=european)


@dataclass(frozen=True)
class MonteCarlo(Method):
    """Simulate the asset, reset on the solved boundaries, and pay the real payoff. `error` is the standard error.

    No pricing formula is used, so agreement with another method confirms both its price and its policy.

    Args:
        paths: how many. Memory does not grow with it.
        seed: the same seed gives the same price.
        steps: how many times the holder updates the boundary. Between them it is watched continuously.
        reset_after: follow a simple rule in place of the boundary: reset once the asset has moved this far past
            the strike, as 0.1 for 10%. A floor measures its first move from today's spot.
    """

    _scope = "it needs at most 64 rights, and with cash dividends one right and no extension"
    _remedy = "the boundary that it follows could not be solved"
    _differentiable = False

    paths: int
    seed: int = 0
    _: KW_ONLY
    steps: int = 64
    reset_after: float | None = None

    def __post_init__(self) -> None:
        require_count("paths", self.paths, 2, 10**10)
        require_count("seed", self.seed, 0, 2**63 - 1)
        require_count("steps", self.steps, 1, 10_000)
        if self.reset_after is not None and not 0 <= self.reset_after < jnp.inf:
            raise PricingError(f"reset_after is {self.reset_after!r}: give a move of 0 or more, such as 0.1 for 10%")

    def _schemes(self) -> tuple[Scheme, ...]:
        return tuple(Simulation(self, fewest, most) for fewest, most in ((0, 1), (2, 4), (5, 16), (17, 64)))
