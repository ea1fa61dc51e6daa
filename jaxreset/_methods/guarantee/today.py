"""The stub from today to a policy's next monthly date, and today's choice.

A stub may last half a day, which no grid for whole months can resolve. So each policy takes that one step by itself,
on a finer grid, and no sweep depends on a stub. The values on date 1 are smooth until its reset, so they are refined
before that.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.guarantee import resets
from jaxreset._methods.guarantee.grid import FundGrid, Shape, cut_error, drifts, extent, on_grid
from jaxreset._methods.guarantee.reading import Reading
from jaxreset._methods.guarantee.sweep import Payments
from jaxreset._methods.induction.grid import NOWHERE, Grid
from jaxreset._methods.induction.transform import Transform
from jaxreset._model.guarantee_dates import Dates
from jaxreset._model.laws.law import Law
from jaxreset._model.months import Life, Month
from jaxreset._numerics.elementary import log, materialize
from jaxreset._types.rows import BEST, Rows

FINER = 8  # half a day's deviation is an eighth of a month's


def doubled(rows: Rows) -> Rows:
    """For the two choices as one batch of twice the size, which is how a `Reading` has them."""
    both: Rows = jax.tree.map(lambda x: jnp.concatenate([x, x], axis=-1), rows)
    return both


def matures_in_stub(rows: Rows) -> Array:
    """For the `doubled` rows."""
    return (Dates.of(rows).maturities(rows.fund) <= 1).ravel()


class Frame(NamedTuple):
    """A stub's grids and its market."""

    life: Life
    month: Month
    law: Law
    coarse: Grid
    grid: FundGrid

    @classmethod
    def of(cls, rows: Rows, matures: Array, shape: Shape, swept: Any, widening: Any, drift: Any = None) -> "Frame":
        """`swept` has the `step` and the `horizon` of the sweeps. A projection gives each regime's `drift`."""
        life, step, horizon = Life(rows := on_grid(rows)), swept.step, swept.horizon
        growth = (month := life.month(jnp.int32(0))).growth

        own = widening * extent(shape, rows, growth.years, growth.variance, *drifts(life, growth)) / shape.half
        step, horizon = lax.stop_gradient(jnp.where(matures, own, step)), jnp.where(matures, growth.years, horizon)
        law, coarse = (
            Law(rows, shape.detail, horizon[:, None], widening, drift),
            Grid.of(-shape.half * step, step, 2 * shape.half),
        )
        return cls(life, month, law, coarse, FundGrid.of(FINER * shape.half, rows.fund, step / FINER))


class Stub(NamedTuple):
    """Today, for a base of 1, in the states that the market may be in."""

    grid: FundGrid
    held: Array  # with no reset today: (accounts, states, batch, nodes)
    reward: Array  # of a reset today, for a fund of 1: (accounts, states, batch)
    chances: Array  # of those states
    error: Array
    edges: Array  # of the reset on date 1, for both choices

    @classmethod
    def of(cls, rows: Rows, shape: Shape, reading: Reading, widening: Array | float) -> "Stub":
        matures = matures_in_stub(rows)
        life, month, law, coarse, grid = Frame.of(doubled(rows), matures, shape, reading, widening)
        fund, growth, size = life.fund, month.growth, len(rows.spot)
        later, reward = coarse.refined(reading.values, grid.grid), jnp.moveaxis(reading.reward, 0, 2) - shape.reluctance
        later, choice = resets.made(grid, later, reward, reading.chance, fund.reset_after)
        market = Transform(law, grid.grid, to_today=True)
        held = materialize(Payments(grid, fund, month, matures, len(later)).held(market.step(growth), later))

        error = cut_error(life.rows, grid.grid.axis.step, growth.years, jnp.stack([growth.variance] * 3), growth.years)
        error += jnp.where(matures, shape.outside_error / 25, reading.error)
        error = jnp.maximum(error[:size], jnp.where(rows.may_elect, error[size:], 0))
        chances, grid = law.chain.start[:, :size, 0], _first(grid, size)
        return cls(
            grid, held[:, :, :size], held[:, :, size:, grid.half] - shape.reluctance, chances, error, choice.edges
        )

    def at(self, rows: Rows, shift: Array | float = 0.0) -> Array:
        """Each account with no reset today, in money, if the fund is moved by `shift` in its logarithm."""
        x = log(rows.spot / rows.strike) + shift
        return self.grid.grid.read(self.held, x, (rows.strike, rows.spot * jnp.exp(shift)))

    def error_at(self, rows: Rows, shape: Shape) -> Array:
        """It is larger if the fund is off the grid."""
        is_beyond = abs(log(rows.spot / rows.strike)) > self.grid.half * self.grid.grid.axis.step
        return self.error + is_beyond * shape.outside_error

    def boundary(self, rows: Rows) -> Array:
        """The least fund at which the holder resets today in the likeliest state, over the base, or inf."""
        grid, rule = self.grid, rows.fund.reset_after
        gain = self.reward[0, ..., None] * grid.grid.level[:, grid.upper :] - self.held[0, ..., grid.upper :]
        x = self.likeliest(resets.choose(grid, gain, rule).edges[0])
        level = jnp.where(rule == BEST, jnp.exp(jnp.where(x < NOWHERE, x, 0)), 1 + rule)
        return jnp.where(rows.may_elect & ((x < NOWHERE) | (rule != BEST)), level, jnp.inf)

    def likeliest(self, by_state: Array) -> Array:
        return jnp.take_along_axis(by_state, self.chances.argmax(axis=0)[None], axis=0)[0]


def _first(grid: FundGrid, size: int) -> FundGrid:
    """Of the first choice."""
    inner = jax.tree.map(lambda x: x[:size], grid.grid)._replace(lines=grid.grid.lines[:, :, :size])
    return FundGrid(inner, grid.half, *(part[:size] for part in grid[2:]))
