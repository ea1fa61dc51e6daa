"""Policies that read their values from one solve, and the sweeps that make up that solve."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.guarantee.grid import Grid, Shape, spacing
from jaxreset._methods.guarantee.sweep import LANES, STATES, Observer, sweep
from jaxreset._model.months import Life, count
from jaxreset._types.rows import LAST_RESET_AGE, Rows

MONTHS = 12 * LAST_RESET_AGE  # in which a reset can be made
_SPAN_STEP = 60  # months, so that policies whose first term is longer than the later ones still share


def _span(rows: Rows, xp: Any) -> Any:
    """The longest term, in months."""
    term, months = rows.policy.restart_term, xp.round(12 * rows.expiry)
    return xp.where(term == 0, months, xp.where(months <= term, term, xp.ceil(months / _SPAN_STEP) * _SPAN_STEP))


def _shared(rows: Rows, xp: Any) -> list[Any]:
    """What the policies of a pool have in common.

    With flat lapses, the duration matters only for its anniversaries. If the term restarts, every maturity is solved
    anyway, and if the market is flat too, time can be the holder's age.
    """
    fund, sheet = rows.policy, rows.sheet_or_blank(xp)
    curves = [curve for curve in (sheet.rate, sheet.dividend_yield, sheet.vol) if curve]
    lapses_are_flat = (fund.lapses == fund.lapses[:1]).all(axis=0)
    is_timeless = (fund.restart_term > 0) & lapses_are_flat
    for curve in curves:
        is_timeless = is_timeless & (curve.values == 0).all(axis=0)
    offset = (fund.duration - is_timeless * fund.age) % xp.maximum(fund.automatic_every, 12)
    clock = {"age": xp.where(is_timeless, -1, fund.age), "duration": xp.where(lapses_are_flat, offset, fund.duration)}
    terms = fund._replace(maturity_base=fund.maturity_base > 0, **clock)
    market = rows.rate, rows.dividend_yield, rows.vol, sheet.today, curves
    return [xp.atleast_2d(part) for part in jax.tree.leaves((terms, market, _span(rows, xp)))]


def rank(rows: Rows, xp: Any) -> Any:
    """A number that is equal within a pool, and otherwise rises with the work of a sweep."""
    mixer = np.random.default_rng(0)
    digest = sum((mixer.random((len(part), 1)) * part).sum(axis=0) for part in _shared(rows, xp))
    return MONTHS * rows.policy.resets_per_year + _span(rows, xp) + digest % 1


class Seats(NamedTuple):
    """Where in one sweep each row of the tile finds its own policy, as it stands today."""

    month: Array  # or -1 for a row that is not in this sweep
    lane: Array
    # The rest is of the lanes.
    maturities: Array
    step: Array
    error: Array  # that the grid leads one to expect


def _taken(rows: Rows, index: Array) -> Rows:
    """A maturity benefit on a base of its own is no part of a sweep."""
    taken: Rows = jax.tree.map(lambda x: jnp.take(x, index, axis=-1, mode="clip"), rows)
    fund = taken.policy
    return taken.placed(maturity_level=jnp.where(fund.maturity_base > 0, 0, fund.maturity_level))


class Pools:
    """The runs of neighbours in a tile that share a solve. Those that a grid cannot resolve are passed over.

    The grids take their spacing from the rows of `like`.
    """

    def __init__(self, rows: Rows, like: Rows, shape: Shape, accounts: int, reader: Callable[[Seats], Observer]):
        self.rows, self.like, self.shape, self.accounts, self.reader = rows, like, shape, accounts, reader
        differs = jnp.stack([(part[:, 1:] != part[:, :-1]).any(axis=0) for part in _shared(rows, jnp)]).any(axis=0)
        self.numbers = jnp.cumsum(jnp.append(False, differs), dtype=jnp.int32)

    def _grid(self, leaders: Array, span: Array, horizon: Array) -> tuple[Life, Grid, Array]:
        life = Life(_taken(self.rows, leaders))
        step, error = spacing(self.shape, Life(_taken(self.like, leaders)), span, horizon)
        return life, Grid.of(self.shape, life.fund, step), error

    def fixed(self, notes: Any) -> Any:
        """Where maturity stays put, a pool takes one lane."""

        def solve(block: Array, notes: Any) -> Any:
            leaders = jnp.searchsorted(self.numbers, jnp.minimum(block * LANES + jnp.arange(LANES), self.numbers[-1]))
            maturities = count(self.rows.expiry[leaders])
            life, grid, error = self._grid(leaders, maturities, maturities)
            end = jnp.where(error <= self.shape.tolerance, maturities, 0).max()
            today = jnp.where(self.numbers // LANES == block, 0, -1)
            observer = self.reader(Seats(today, self.numbers % LANES, maturities, grid.step, error))
            return sweep(grid, life, maturities, (0 * end, end), self.accounts, None, observer, notes)[1]

        return lax.fori_loop(0, self.numbers[-1] // LANES + 1, solve, notes)

    def restarting(self, notes: Any) -> Any:
        """Where a reset starts a new term, a pool needs every maturity. Its month 0 is its youngest holder's today."""
        fund, expiries = self.rows.policy, count(self.rows.expiry)
        ages, terms, limits, spans = (
            months.astype(jnp.int32)
            for months in (fund.age, fund.restart_term, fund.last_reset_age, _span(self.rows, jnp))
        )

        def solve(number: Array, notes: Any) -> Any:
            is_member = self.numbers == number
            leader = jnp.argmin(jnp.where(is_member, ages, 2 * MONTHS))
            term, today = terms[leader], ages - ages[leader]
            own, last_new = today + expiries, limits[leader] - ages[leader] - 1 + term
            earliest = jnp.minimum(jnp.where(is_member, own, term).min(), term)
            latest = jnp.maximum(jnp.where(is_member, own, 0).max(), last_new)
            life, grid, error = self._grid(
                leader[None], spans[leader, None], jnp.maximum(last_new, spans[leader, None])
            )

            def block(done: Array, carried: tuple[Any, Any]) -> tuple[Any, Any]:
                """Later maturities come first, since a reset leads to one."""
                maturities = latest - LANES * (done + 1) + 1 + jnp.arange(LANES, dtype=jnp.int32)
                lane, first_new = own - maturities[0], jnp.maximum(maturities[0] - term, 0)
                is_here = is_member & (lane >= 0) & (lane < LANES)
                months = jnp.minimum(jnp.where(is_here, today, first_new).min(), first_new), maturities[-1]
                observer = self.reader(Seats(jnp.where(is_here, today, -1), lane, maturities, grid.step, error))
                return sweep(grid, life, maturities, months, self.accounts, carried[0], observer, carried[1])

            blocks = jnp.where(error[0] <= self.shape.tolerance, (latest - earliest) // LANES + 1, 0)
            renewals = jnp.zeros((MONTHS + 1, STATES, self.accounts))
            return lax.fori_loop(0, blocks, block, (renewals, notes))[1]

        return lax.fori_loop(0, self.numbers[-1] + 1, solve, notes)
