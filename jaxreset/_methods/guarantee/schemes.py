"""The ways to value a guarantee: in closed form if it never resets, and otherwise on a grid."""

import abc
import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxreset._methods.guarantee import reading
from jaxreset._methods.guarantee.grid import Shape
from jaxreset._methods.guarantee.pools import TILE, Pools, rank
from jaxreset._methods.guarantee.reading import Reading
from jaxreset._methods.guarantee.today import Stub
from jaxreset._methods.interface import Cost, Scheme
from jaxreset._model import months
from jaxreset._numerics.batched import if_any, unpadded
from jaxreset._numerics.elementary import at_least
from jaxreset._types.rows import BEST, CURVES, Rows

TIE = 1e-12  # a fund this near its threshold, as a part of it, has reached it
_CHUNK = 64  # rows whose stubs are integrated at once, of a tile that is wide so that many can share a solve
_ROUNDING = 1e-10  # over all the months of a closed form


class Costs(NamedTuple):
    """A method's answer for some guarantees. The fields are those of `GuaranteeValuation`."""

    price: Array
    maturity_benefit: Array
    death_benefit: Array
    fees: Array
    boundary: Array
    reset_now: Array
    error: Array
    converged: Array


def scale(rows: Rows) -> Array:
    return jnp.maximum(rows.scale, rows.fund.maturity_base)


def fits_grid(rows: Rows, restarts: bool) -> Any:
    """The rows for a sweep whose term restarts, or for one whose term does not.

    With two bases, lapses that follow one would make the benefit on the other depend on both, which no grid holds.
    """
    fund = rows.fund
    return ((fund.restart_term > 0) == restarts) & ((fund.maturity_base == 0) | (fund.lapse_sensitivity == 0))


@dataclass(frozen=True)
class GuaranteeScheme(Scheme):
    title, features = "the solver for guarantees", frozenset({*CURVES, "fund"})

    def solve(self, rows: Rows, like: Rows | None = None) -> Any:
        """To compare two solves, give each the same rows `like` its own, from which any grid is chosen."""
        return None

    @abc.abstractmethod
    def evaluate(self, rows: Rows, solution: Any, decided: Array | float = jnp.nan) -> Costs:
        """Where `decided` is 0 or 1, it takes the place of today's choice."""

    def work(self, rows: Rows, xp: Any) -> Any:
        return rank(rows, xp)


@dataclass(frozen=True)
class Unreset(GuaranteeScheme):
    def covers(self, rows: Rows) -> Any:
        fund = rows.fund
        never = (fund.resets_per_year == 0) & (fund.automatic_every == 0)
        return never & (fund.lapse_sensitivity == 0) | (rows.expiry == 0)

    def cost(self, rows: Rows) -> Cost:
        return Cost(3e-5, 64, TILE)

    def misses_slope(self, name: str, rows: Rows) -> Any:
        return (name == "lapse_sensitivity") & (rows.expiry > 0)

    def evaluate(self, rows: Rows, solution: None, decided: Array | float = jnp.nan) -> Costs:
        maturity, death, fees = parts = months.unreset(rows)
        price, never = maturity + death - fees, jnp.zeros(len(fees), bool)
        return Costs(price, *parts, jnp.full_like(price, jnp.inf), never, _ROUNDING * scale(rows), jnp.isfinite(price))


@dataclass(frozen=True)
class Convolution(GuaranteeScheme):
    shape: Shape
    restarts: bool
    itemised: bool  # if not, the parts of the price and the boundary are NaN, which saves half the work or more

    def covers(self, rows: Rows) -> Any:
        return fits_grid(rows, self.restarts)

    def cost(self, rows: Rows) -> Cost:
        return Cost(3e-7 * self.shape.half * self.shape.reach * (100 if self.restarts else 1), TILE, TILE)

    def misses_slope(self, name: str, rows: Rows) -> Any:
        return (name == "lapse_sensitivity") & (rows.fund.maturity_base > 0)

    def solve(self, rows: Rows, like: Rows | None = None) -> Reading:
        accounts, reader = 3 if self.itemised else 1, functools.partial(reading.observer, rows, self.shape)
        pools = Pools(rows, like or rows, self.shape, accounts, reader)
        blank = Reading.blank(self.shape, accounts, len(rows.spot), with_line=self.itemised)
        return pools.restarting(blank) if self.restarts else pools.fixed(blank)

    def evaluate(self, rows: Rows, solution: Reading, decided: Array | float = jnp.nan) -> Costs:
        return unpadded(self._today, (rows, solution, decided + jnp.zeros_like(rows.spot)), _CHUNK)

    def _today(self, rows: Rows, solution: Reading, decided: Array) -> Costs:
        fund, stub = rows.fund, Stub(rows, self.shape, solution)
        (held, reward), is_best = stub.values(), fund.reset_after == BEST
        gain = reward * rows.spot - held
        wants = jnp.where(is_best, gain[0] > 0, rows.spot >= rows.strike * (1 + fund.reset_after) * (1 - TIE))
        reset_now = jnp.where(jnp.isnan(decided), wants & (rows.spot > rows.strike) & rows.may_elect, decided == 1)
        price, *parts = held + jnp.where(reset_now, fund.attention * gain, 0)

        is_apart, is_due = (fund.maturity_base > 0) | (rows.expiry == 0), rows.expiry == 0  # theta looks so far
        apart = jnp.where(is_apart, if_any(is_apart, lambda: months.unreset(rows).maturity), 0)
        price = jnp.where(is_due, 0, price) + apart
        death, fees = (at_least(part, 0) for part in parts) if self.itemised else (price * jnp.nan,) * 2
        maturity = at_least(price - death + fees, 0) * (fund.maturity_level > 0)
        level = stub.boundary(reward) if self.itemised else price * jnp.nan
        error = stub.error() + _ROUNDING
        converged = (error <= self.shape.tolerance) & jnp.isfinite(price)
        return Costs(price, maturity, death, fees, rows.strike * level, reset_now, error * scale(rows), converged)
