"""Simulating a guarantee: its fund month by month, and the cash that the insurer pays and takes.

Deaths and lapses are counted by their chances, as in an actuary's projection. Only the best holder's boundaries come
from the grid.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.guarantee import pools, resets, schemes
from jaxreset._methods.guarantee.grid import Shape
from jaxreset._methods.guarantee.schemes import TIE, Costs
from jaxreset._methods.guarantee.sweep import Setting
from jaxreset._methods.guarantee.today import Stub
from jaxreset._methods.interface import Method, Request, Scheme
from jaxreset._methods.monte_carlo.sampling import CHUNK, Sampling
from jaxreset._model.guarantee_dates import Dates
from jaxreset._model.laws.chain import Detail
from jaxreset._model.laws.law import Law
from jaxreset._model.months import YEAR, Life, maturity_strike
from jaxreset._types.guarantee import Guarantee
from jaxreset._types.rows import BEST, Rows

# An error in a boundary costs only its square.
_SHAPE = Shape(half=384, tail=3e-4, tolerance=0.01, detail=Detail(12, 8, 6))


class _Strategy(NamedTuple):
    law: Law
    boundary: Array  # the least fund at which to reset today, in the likeliest state; NaN if it could not be solved
    reset_now: Array  # in each of today's states
    elects: Callable[[Array, "_Paths"], Array]  # whether to reset on the later date of this number


def _by_rule(row: Rows) -> _Strategy:
    level, law = 1 + row.fund.reset_after, Law(row)
    boundary = jnp.where(row.may_elect, row.strike * level, jnp.inf)
    reset_now = jnp.broadcast_to(row.spot >= boundary * (1 - TIE), len(law.chain.start))
    return _Strategy(law, boundary, reset_now, lambda _, paths: paths.fund / paths.base >= level * (1 - TIE))


def _best(row: Rows, restarts: bool) -> _Strategy:
    """From the edges that the sweeps found in each month."""
    setting, allowance = Setting(_SHAPE, 1, keeps_edges=True), row.fund.resets_per_year[0].astype(jnp.int32)
    readings, (own, renewals) = pools.alone(row, setting, restarts)
    found, first = readings.of(jnp.arange(1)), Dates.of(row).anniversary[0].astype(jnp.int32)

    def elects(number: Array, paths: _Paths) -> Array:
        (year, month), state = jnp.divmod(number - first, YEAR), law.chain.nearest(paths.state)
        if restarts:
            of_new = renewals.edges_at(paths.last_reset, number, paths.left, allowance, state)
            of_own = own[year, month, :, state, 1 * (paths.last_reset == 0)]
            edges = jnp.where(paths.last_reset[:, None] > 0, of_new, of_own)
        else:
            edges = own[year, allowance - paths.left, month, :, state, 0]
        return resets.is_within(edges.T.astype(paths.fund.dtype), jnp.log(paths.fund / paths.base))

    stub, law = Stub.of(row, _SHAPE, found, 1.0), Law(row, _SHAPE.detail, found.horizon[:1, None])
    boundary = jnp.where(stub.error <= _SHAPE.tolerance, row.strike * stub.boundary(row), jnp.nan)
    return _Strategy(law, boundary, (row.may_elect & (stub.reward * row.spot > stub.at(row)))[0, :, 0], elects)


class _Paths(NamedTuple):
    fund: Array
    base: Array
    left: Array
    maturity: Array
    last_reset: Array  # the date of it, or -1
    state: Array  # of the vol
    weight: Array  # the chance of being in force, discounted
    paid: Array  # at maturity, at death, and in fees: (3, paths)


@dataclass(frozen=True)
class GuaranteeSimulation(Sampling):
    features = schemes.GuaranteeScheme.features

    is_best: bool
    restarts: bool = False

    def covers(self, rows: Rows) -> Any:
        is_best = rows.fund.reset_after == BEST
        return is_best & schemes.fits_grid(rows, self.restarts) if self.is_best else ~is_best

    def _payments(self, row: Rows, strategy: _Strategy, key: Array) -> Array:
        life, terms, law = Life(row), row.fund, strategy.law
        allowance, term = terms.resets_per_year.astype(jnp.int32), terms.restart_term.astype(jnp.int32)

        def advance(carried: tuple[Array, _Paths]) -> tuple[Array, _Paths]:
            number, (fund, base, left, maturity, last_reset, state, weight, paid) = carried
            month, (moves, looks, leaps) = life.month(number), jax.random.split(jax.random.fold_in(key, number), 3)
            now = strategy.reset_now[law.chain.nearest(state)]
            elects = jnp.where(number == 0, now, strategy.elects(*carried))
            elects &= (left > 0) & (jax.random.uniform(looks, (CHUNK,), jnp.float32) < terms.attention)
            is_reset = (elects | (terms.automatic_every > 0)) & month.may_reset & (fund > base) & (number < maturity)
            base, left = jnp.where(is_reset, fund, base), jnp.maximum(left - is_reset, 0)
            maturity = jnp.where(is_reset & (term > 0), number + term, maturity)
            last_reset = jnp.where(is_reset, number, last_reset)

            weight *= number < maturity
            (years,), (variance,) = month.growth.years, month.growth.variance
            fees = weight * fund * terms.guarantee_fee * years
            state, move, _ = law.diffusion(moves, state, years, variance)
            fund *= jnp.exp(month.growth.carry + move + law.leap(leaps, years, CHUNK))
            weight *= month.growth.discount
            at_death = weight * month.death * jnp.maximum(terms.death_level * base - fund, 0)
            deterred = jnp.where(terms.lapse_sensitivity > 0, terms.lapse_sensitivity * (base / fund - 1), 0)
            lapsing = jnp.clip(1 - deterred, terms.lapse_floor, 1)
            weight *= (1 - month.death) * (1 - month.lapse * lapsing)
            paid += jnp.stack([weight * (maturity == number + 1) * shortfall(fund, base), at_death, fees])
            left = jnp.where(month.renews, allowance, left)
            return number + 1, _Paths(fund, base, left, maturity, last_reset, state, weight, paid)

        def shortfall(fund: Array, base: Array) -> Array:
            return jnp.maximum(maturity_strike(row._replace(strike=base)) - fund, 0)

        today = row.spot, row.strike, row.rights.astype(jnp.int32), life.dates.maturity.astype(jnp.int32), np.int32(-1)
        due = jnp.zeros((3, CHUNK)).at[0].set((row.expiry == 0) * shortfall(row.spot, row.strike))
        start = _Paths._make(
            [*(jnp.broadcast_to(part, CHUNK) for part in today), law.begin(key, CHUNK), jnp.ones(CHUNK), due]
        )
        return lax.while_loop(lambda state: state[0] < state[1].maturity.max(), advance, (jnp.int32(0), start))[1].paid

    def _one(self, row: Rows) -> Costs:
        strategy = _best(row, self.restarts) if self.is_best else _by_rule(row)

        def sample(key: Array) -> Array:
            paid = self._payments(row, strategy, key)
            return jnp.vstack([paid[0] + paid[1] - paid[2], paid])

        means, error = self.mean(sample, row.prepared)
        mean, maturity, death, fees = means[:, None]
        reset_now = strategy.reset_now[strategy.law.chain.start.argmax()] & (row.spot > row.strike)
        converged = ~jnp.isnan(strategy.boundary + 0 * mean)
        return Costs(mean, maturity, death, fees, strategy.boundary, reset_now, error[None], converged)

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
