"""The ways to value a guarantee: in closed form if it never resets, and otherwise on a grid."""

import abc
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.guarantee import pools, resets
from jaxreset._methods.guarantee.grid import Shape
from jaxreset._methods.guarantee.pools import TILE, Readings, rank
from jaxreset._methods.guarantee.renewals import Renewals
from jaxreset._methods.guarantee.sweep import Setting
from jaxreset._methods.guarantee.today import FINER, Stub
from jaxreset._methods.induction.european import Lewis
from jaxreset._methods.induction.grid import PROBES, WIDER
from jaxreset._methods.interface import Cost, Gradient, Scheme, power_of_two
from jaxreset._model import months
from jaxreset._model.laws.law import Family, Law, family
from jaxreset._numerics.batched import if_any, mapped, unpadded
from jaxreset._numerics.elementary import at_least, log
from jaxreset._numerics.loops import pulled_back, real_parts
from jaxreset._types.rows import CURVES, MODELS, TRANSFERS, Rows

ROUNDING = 1e-10  # over all the months of a closed form
_MOST_FORWARD = 6  # directions that go forward, since rows can then share their solves
_MOST_READ = 2**20  # values that a tile keeps, for each account and choice
_MOST_REFINED = 2**14  # and that its stubs have at once, of a tile that is wide so that many can share a solve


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
    title, features = "the solver for guarantees", frozenset({*CURVES, *MODELS, "fund"})

    @property
    def noise(self) -> float:
        """What rounding does to a price, as a part of its scale."""
        return 1e-14

    def solve(self, rows: Rows, like: Rows | None = None) -> Any:
        """To compare two solves, give each the same rows `like` its own, from which any grid is chosen."""
        return None

    @abc.abstractmethod
    def evaluate(self, rows: Rows, solution: Any, decided: Array | float = jnp.nan) -> Costs:
        """Where `decided` is 0 or 1, it takes the place of today's choice."""

    def work(self, rows: Rows, xp: Any) -> Any:
        return rank(rows, xp)

    def misses_slope(self, name: str, rows: Rows) -> Any:
        return name in TRANSFERS

    def _side_by_side(self, rows: Rows) -> int:
        """How many rows `_alone` should be given at once."""
        return len(rows.spot)

    def _alone(self, rows: Rows) -> Costs:
        """With no work shared between the rows, so that one pass in reverse gives each its own slopes."""
        return self.evaluate(rows, None)

    def adjoint(self, rows: Rows, moved: Callable[[Array], Rows], steps: Array) -> Gradient:
        """As `gradient`, however few the directions."""

        def in_every_field(rows: Rows) -> tuple[Costs, Any]:
            costs, back = pulled_back(self._alone, rows)
            by_costs = jax.tree.map(jnp.zeros_like, real_parts(costs))
            return costs, back(by_costs._replace(price=jnp.ones_like(costs.price)))[0]

        costs, by_rows = unpadded(in_every_field, (rows,), self._side_by_side(rows))
        return Gradient(costs, pulled_back(moved, steps)[1](by_rows)[0], None, None)

    def gradient(self, rows: Rows, moved: Callable[[Array], Rows], steps: Array) -> Gradient | None:
        return self.adjoint(rows, moved, steps) if len(steps) > _MOST_FORWARD else None


@dataclass(frozen=True)
class Unreset(GuaranteeScheme):
    features = GuaranteeScheme.features - set(MODELS)

    def covers(self, rows: Rows) -> Any:
        fund = rows.fund
        never = (fund.resets_per_year == 0) & (fund.automatic_every == 0)
        return never & (fund.lapse_sensitivity == 0) | (rows.expiry == 0)

    def cost(self, rows: Rows) -> Cost:
        return Cost(3e-5, 64, TILE)

    def misses_slope(self, name: str, rows: Rows) -> Any:
        return super().misses_slope(name, rows) | (name == "lapse_sensitivity") & (rows.expiry > 0)

    def evaluate(self, rows: Rows, solution: None, decided: Array | float = jnp.nan) -> Costs:
        maturity, death, fees = parts = months.unreset(rows)[0]
        price, never = maturity + death - fees, jnp.zeros(len(fees), bool)
        return Costs(price, *parts, jnp.full_like(price, jnp.inf), never, ROUNDING * scale(rows), jnp.isfinite(price))


@dataclass(frozen=True)
class Induction(GuaranteeScheme):
    """Where no bound on the error is known beforehand, each policy is solved again on looser grids."""

    family: Family
    shape: Shape
    restarts: bool
    itemised: bool  # if not, the parts of the price and the boundary are NaN, which saves half the work or more
    has_two_bases: bool = True

    def narrowed(self, rows: Rows) -> Scheme:
        return replace(self, has_two_bases=bool((rows.fund.maturity_base > 0).any()))

    def covers(self, rows: Rows) -> Any:
        return fits_grid(rows, self.restarts) & (family(rows) == self.family)

    def cost(self, rows: Rows) -> Cost:
        tile = min(TILE, power_of_two(_MOST_READ / (self.shape.values(rows) * len(self._widenings))))
        return Cost(2e-6 * self.shape.values(rows) * (100 if self.restarts else 1), tile, tile)

    def misses_slope(self, name: str, rows: Rows) -> Any:
        return super().misses_slope(name, rows) | (name == "lapse_sensitivity") & (rows.fund.maturity_base > 0)

    @property
    def knows_its_error(self) -> bool:
        """From one solve."""
        return self.family != "heston"

    @property
    def noise(self) -> float:
        return 1e-9 if self.family == "heston" else super().noise

    @property
    def _widenings(self) -> np.ndarray:
        return np.array([1.0] if self.knows_its_error else [1.0, *WIDER])

    def _setting(self, widening: Any = 1.0) -> Setting:
        return Setting(self.shape, 3 if self.itemised else 1, widening)

    def solve(self, rows: Rows, like: Rows | None = None) -> Readings:
        """With a first axis for each of the grids."""
        shared = pools.restarting if self.restarts else pools.fixed
        return mapped(lambda widening: shared(rows, like or rows, self._setting(widening)), self._widenings)

    def _side_by_side(self, rows: Rows) -> int:
        return pools.lanes(rows, self._setting(), self.restarts)

    def _alone(self, rows: Rows) -> Costs:
        def solve(widening: Array) -> Readings:
            setting = self._setting(widening)
            return pools.alone(rows, setting, Renewals.of(rows, rows, setting) if self.restarts else None)[0]

        solution = mapped(solve, self._widenings)
        return self._today(solution, rows, jnp.arange(len(rows.spot)), jnp.full_like(rows.spot, jnp.nan))

    def evaluate(self, rows: Rows, solution: Readings, decided: Array | float = jnp.nan) -> Costs:
        size, chunk = len(rows.spot), power_of_two(_MOST_REFINED / (FINER * self.shape.values(rows)))
        inputs = rows, jnp.arange(size), decided + jnp.zeros_like(rows.spot)
        return unpadded(functools.partial(self._today, solution), inputs, chunk)

    def _today(self, solution: Readings, rows: Rows, which: Array, decided: Array) -> Costs:
        def trial(given: tuple[Readings, Array]) -> tuple[Costs, Array]:
            return self._costs(rows, Stub.of(rows, self.shape, given[0].of(which), given[1]), decided)

        costs, probed = mapped(trial, (solution, self._widenings))
        costs, misses = Costs(*(part[0] for part in costs)), abs(probed[0] - probed).max(axis=(0, 1))
        error = costs.error + lax.stop_gradient(2 * misses)
        return costs._replace(error=error, converged=(error <= self.shape.tolerance * scale(rows)) & costs.converged)

    def _costs(self, rows: Rows, stub: Stub, decided: Array) -> tuple[Costs, Array]:
        """And the price at a few funds nearby. Whether to reset now is for the likeliest state."""
        fund, held = rows.fund, stub.at(rows)
        gain = stub.reward * rows.spot - held
        wants = resets.made_today(rows, gain[0])
        is_decided = ~jnp.isnan(decided) & (np.arange(len(wants))[:, None] == stub.chances.argmax(axis=0))
        wants = jnp.where(is_decided, decided == 1, wants)
        price, *parts = (stub.chances * (held + jnp.where(wants, fund.attention * gain, 0))).sum(axis=1)

        is_due = rows.expiry == 0  # theta looks so far
        is_apart, apart = (fund.maturity_base > 0) & ~is_due, jnp.zeros((2, len(price)))
        if self.has_two_bases:
            apart = jnp.where(is_apart, if_any(is_apart, lambda: self._apart(rows)), 0)
        price = jnp.where(is_due, at_least(months.maturity_strike(rows) - rows.spot, 0), price) + apart[0]
        unknown = jnp.full_like(price, jnp.nan)
        death, fees = (at_least(part, 0) * ~is_due for part in parts) if self.itemised else (unknown, unknown)
        maturity = at_least(price - death + fees, 0) * (fund.maturity_level > 0)
        level = rows.strike * stub.boundary(rows) if self.itemised else unknown
        error = jnp.where(is_due, 0, stub.error_at(rows, self.shape)) + ROUNDING
        costs = Costs(
            *(price, maturity, death, fees, level, stub.likeliest(wants)),
            *(error * scale(rows) + apart[1], jnp.isfinite(price)),
        )
        probed = [stub.at(rows, shift)[0, 0] for shift in PROBES if len(self._widenings) > 1]
        return costs, jnp.stack([price, *probed]) * ~is_due

    def _apart(self, rows: Rows) -> Array:
        """A maturity benefit that no reset changes, which is a European put, and its error."""
        (weight, forward, variance), law, strike = months.unreset(rows)[1], Law(rows), months.maturity_strike(rows)
        reach = law.reach(rows.expiry[:, None], variance[:, None], self.shape.tolerance / 100)
        smile = Lewis(law, 4 * self.shape.half, *(part[:, 0] for part in reach)).curve(rows.expiry, variance)
        forward = at_least(forward, 1e-100 * strike)
        put = smile.read(jnp.arange(len(strike)), jnp.ones_like(strike), log(forward) - log(strike), forward)
        return weight * jnp.stack([put, lax.stop_gradient(smile.error * jnp.sqrt(forward) * jnp.sqrt(strike))])
