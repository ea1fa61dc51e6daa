"""Simulating a guarantee: its fund month by month, and the cash that the insurer pays and takes.

Deaths and lapses are counted by their chances, as in an actuary's projection. Only the best holder's boundaries come
from the grid.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.guarantee import schemes
from jaxreset._methods.guarantee.grid import Shape
from jaxreset._methods.guarantee.method import PolicyMethod
from jaxreset._methods.guarantee.pools import MONTHS, Pools, Seats
from jaxreset._methods.guarantee.schemes import TIE, Costs
from jaxreset._methods.guarantee.sweep import LANES, STATES, Observer, Step
from jaxreset._methods.interface import Advice, Advised, Scheme
from jaxreset._model.months import Life, count
from jaxreset._types.rows import BEST, LONGEST_TERM, Rows

_CHUNK = 4096  # paths in memory at once
_SHAPE = Shape(half=384, reach=24, width=4, tail=5, tolerance=0.01)  # an error in a boundary costs only its square


def _boundaries(row: Rows, restarts: bool) -> Array:
    """The best holder's ln(fund / base) to reset at, by month, resets left and months to maturity; NaN if unsolved."""

    def reader(seats: Seats) -> Observer:
        def observe(step: Step, table: Array) -> Array:
            column = seats.maturities[0] - step.month + LANES if restarts else 0
            places = (jnp.asarray(place, jnp.int32) for place in (step.month, step.left, column))
            return lax.dynamic_update_slice(table, step.boundary[None, None].astype(table.dtype), tuple(places))

        return observe

    pools = Pools(row, row, _SHAPE, 1, reader)
    table = jnp.full((MONTHS + 1, STATES, LANES + restarts * (12 * LONGEST_TERM + 2 * LANES)), jnp.nan, jnp.float32)
    return pools.restarting(table) if restarts else pools.fixed(table)


class _Paths(NamedTuple):
    fund: Array
    base: Array
    left: Array
    maturity: Array
    weight: Array  # the chance of being in force, discounted
    paid: Array  # at maturity, at death, and in fees: (3, paths)


@dataclass(frozen=True)
class PolicySimulation(Advised):
    """Its `numbers` are the seed and the paths."""

    reads_sheet: ClassVar[bool] = True
    is_best: bool
    restarts: bool = False

    def covers(self, rows: Rows) -> Any:
        fund = rows.policy
        if not self.is_best:
            return fund.reset_after != BEST
        restarts = fund.restart_term > 0 if self.restarts else fund.restart_term == 0
        return (fund.reset_after == BEST) & restarts & schemes.is_one_dimensional(rows)

    def _threshold(self, row: Rows, table: Any, number: Array, left: Array, maturity: Array) -> Array:
        """As a multiple of the base."""
        if not self.is_best:
            return 1 + row.policy.reset_after
        return jnp.exp(table[number, left, maturity - number + LANES if self.restarts else 0].astype(row.spot.dtype))

    def _payments(self, row: Rows, table: Any, key: Array) -> Array:
        life, terms = Life(row), row.policy
        allowance, term = terms.resets_per_year.astype(jnp.int32), terms.restart_term.astype(jnp.int32)

        def advance(state: tuple[Array, _Paths]) -> tuple[Array, _Paths]:
            number, (fund, base, left, maturity, weight, paid) = state
            month, (moves, looks) = life.month(number), jax.random.split(jax.random.fold_in(key, number))
            elects = (left > 0) & (fund >= base * self._threshold(row, table, number, left, maturity) * (1 - TIE))
            elects &= jax.random.uniform(looks, (_CHUNK,), jnp.float32) < terms.attention
            resets = jnp.where(terms.automatic_every > 0, number > 0, elects)
            resets &= month.may_reset & (fund > base) & (number < maturity)
            base, left = jnp.where(resets, fund, base), jnp.maximum(left - resets, 0)
            maturity = jnp.where(resets & (term > 0), number + term, maturity)

            weight *= number < maturity
            fees = weight * fund * terms.guarantee_fee / 12
            fund *= jnp.exp(month.growth.drift + jnp.sqrt(month.growth.variance) * jax.random.normal(moves, (_CHUNK,)))
            weight *= month.growth.discount
            at_death = weight * month.death * jnp.maximum(terms.death_level * base - fund, 0)
            lapsing = jnp.clip(1 - terms.lapse_sensitivity * (base / fund - 1), terms.lapse_floor, 1)
            weight *= (1 - month.death) * (1 - month.lapse * lapsing)
            paid += jnp.stack([weight * (maturity == number + 1) * shortfall(fund, base), at_death, fees])
            return number + 1, _Paths(fund, base, jnp.where(month.renews, allowance, left), maturity, weight, paid)

        def shortfall(fund: Array, base: Array) -> Array:
            promised = terms.maturity_level * jnp.where(terms.maturity_base > 0, terms.maturity_base, base)
            return jnp.maximum(promised - fund, 0)

        today = row.spot, row.strike, row.rights.astype(jnp.int32), count(row.expiry), jnp.ones(1)
        due = jnp.zeros((3, _CHUNK)).at[0].set((row.expiry == 0) * shortfall(row.spot, row.strike))
        start = _Paths._make([*(jnp.broadcast_to(part, _CHUNK) for part in today), due])
        return lax.while_loop(lambda state: state[0] < state[1].maturity.max(), advance, (jnp.int32(0), start))[1].paid

    def _one(self, row: Rows, seed: Array, paths: Array) -> Costs:
        """Every row sees the same random numbers, so that none depends on its place in the batch."""
        table = _boundaries(row, self.restarts) if self.is_best else None

        def add(chunk: Array, sums: Array) -> Array:
            paid = self._payments(row, table, jax.random.fold_in(jax.random.key(seed), chunk))
            net = paid[0] + paid[1] - paid[2]
            counted = chunk * _CHUNK + jnp.arange(_CHUNK) < paths
            return sums + (jnp.stack([net * net, net, *paid]) * counted).sum(axis=1, keepdims=True)

        square, mean, maturity, death, fees = lax.fori_loop(0, -(-paths // _CHUNK), add, jnp.zeros((5, 1))) / paths
        error = jnp.sqrt(jnp.maximum(square - mean * mean, 0) / (paths - 1))
        threshold = self._threshold(row, table, jnp.int32(0), row.rights.astype(jnp.int32), count(row.expiry))
        boundary = jnp.where(schemes.may_elect(row), row.strike * threshold, jnp.inf)
        reset_now = (row.spot >= boundary * (1 - TIE)) & (row.spot > row.strike)
        settled = (~jnp.isnan(threshold) | (row.expiry == 0)) & jnp.isfinite(mean)
        return Costs(mean, maturity, death, fees, boundary, reset_now, error, settled)

    def evaluate(self, rows: Rows, solution: Advice) -> Costs:
        apart = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0)[..., None], rows)
        found = lax.map(lambda row: self._one(row, *solution.numbers[:, 0]), apart)
        return Costs(*(part[:, 0] for part in found))


@dataclass(frozen=True)
class PolicyMonteCarlo(PolicyMethod):
    """What `MonteCarlo` means for a guarantee."""

    _scope = "the best holder's boundary is not known where lapses follow the fund and there are two bases: give a rule"
    _remedy = "the best holder's boundary could not be solved at so low a vol: give the holder a rule"
    _differentiable = False

    paths: int
    seed: int

    def __repr__(self) -> str:
        return f"MonteCarlo({self.paths}, seed={self.seed})"

    def _schemes(self) -> tuple[Scheme, ...]:
        kinds = (False, False), (True, False), (True, True)
        return tuple(PolicySimulation((self.seed, self.paths), *kind) for kind in kinds)
