"""Policies that read their values from one solve, and the sweeps that make up that solve."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.guarantee.grid import MONTHS, FundGrid, Shape, on_grid, spacing
from jaxreset._methods.guarantee.sweep import LAYERS, Observer, Sweep
from jaxreset._methods.interface import power_of_two
from jaxreset._model.guarantee_dates import Dates
from jaxreset._model.laws.law import Law, states
from jaxreset._model.months import Life
from jaxreset._types.rows import Rows

TILE = 2048  # policies among which a kernel looks for those that share a solve
_MOST_LANES, _MOST_SWEPT = 32, 2**14  # maturities that are swept side by side, and their values in one layer
_RESTARTING_LOAD = 256  # fixed maturities that take about as long as one pool of terms that restart
_LEAST_LOAD = 64  # of a block, in policies
_SPAN_STEP = 60  # months, so that policies whose first term is longer than the later ones still share


def _span(rows: Rows, xp: Any) -> Any:
    """The longest term, in months."""
    term, months = rows.fund.restart_term, Dates.of(rows, xp).maturity
    return xp.where(term == 0, months, xp.where(months <= term, term, xp.ceil(months / _SPAN_STEP) * _SPAN_STEP))


def _curves(rows: Rows, xp: Any) -> list[Any]:
    sheet = rows.sheet_or_blank(xp)
    return [curve for curve in (sheet.rate, sheet.dividend_yield, sheet.vol) if curve]


def _is_flat(rows: Rows, xp: Any) -> Any:
    """Whether no curve has more than one knot. Level ones with more would share prices, but not slopes by knot."""
    is_flat = xp.ones((), bool)
    for curve in _curves(rows, xp):
        is_flat = is_flat & (curve.times[:-1] == 0).all(axis=0)
    return is_flat


def _shared(rows: Rows, xp: Any) -> list[Any]:
    """What the policies of a pool have in common: every field of the rows, but those that are set aside here.

    In a flat market all whole months are alike, wherever they start. Once no rate depends on the policy year, the
    duration matters only for its anniversaries. If both hold and the term restarts, every maturity is solved anyway,
    and time can be the holder's age.
    """
    fund, dates, is_flat = rows.fund, Dates.of(rows, xp), _is_flat(rows, xp)
    is_steady = dates.duration >= fund.steady_from
    is_timeless = (fund.restart_term > 0) & is_steady & is_flat
    anniversary = (dates.duration - is_timeless * dates.age) % xp.maximum(fund.automatic_every, 12)
    terms = fund._replace(
        age=xp.where(is_timeless, -MONTHS, dates.age),
        duration=xp.where(is_steady, -1 - anniversary, dates.duration),
        last_reset_age=dates.age + dates.too_old,
        maturity_base=fund.maturity_base > 0,
        # A table that all rows share is not worth expanding.
        select=xp.where(is_steady, 0, fund.select) if fund.select.shape[-1] > 1 else fund.select,
    )
    sheet = rows.sheet_or_blank(xp)
    today, elapsed = (xp.where(is_flat, 0, xp.round(time, 9)) for time in (sheet.today, dates.elapsed))
    own = dict.fromkeys(("spot", "strike", "rights", "prepared"))
    rows = rows._replace(**own, expiry=_span(rows, xp), fund=terms, sheet=sheet._replace(today=today))
    return [xp.atleast_2d(xp.where(part == part, part, 0)) for part in jax.tree.leaves((rows, elapsed))]


def rank(rows: Rows, xp: Any) -> Any:
    """A number that is equal within a pool, and otherwise rises with the work of a sweep."""
    mixer = np.random.default_rng(0)
    digest = sum((mixer.random((len(part), 1)) * part).sum(axis=0) for part in _shared(rows, xp))
    return MONTHS * rows.fund.resets_per_year + _span(rows, xp) + digest % 1


def partition(rows: Rows, size: int, threads: int) -> tuple[Any, list[int]]:
    """An order that puts each pool together, and cuts between pools into blocks of at most about half a tile."""
    with np.errstate(all="ignore"):
        ranks = np.broadcast_to(np.nan_to_num(rank(rows, np)), size)
    order = np.argsort(ranks, kind="stable")
    starts = np.flatnonzero(np.diff(ranks[order], prepend=-np.inf))
    restarts = np.broadcast_to(rows.fund.restart_term > 0, size)[order[starts]]
    loads = np.maximum(np.diff(starts, append=size), restarts * _RESTARTING_LOAD)
    limit = min(max(loads.sum() // (4 * threads), _LEAST_LOAD), TILE // 2)
    return order, [*starts[np.diff((np.cumsum(loads) - loads) // limit, prepend=-1) > 0].tolist(), size]


class Seats(NamedTuple):
    """Where in one sweep each row of the tile finds its policy on date 1: as it is, and after a reset today."""

    # These three are (2, rows).
    month: Array  # or -1 if it is not in this sweep
    left: Array
    lane: Array
    # The rest is of the lanes.
    maturities: Array
    step: Array
    horizon: Array
    error: Array  # that the grid leads one to expect


def _whole(months: Array) -> Array:
    return months.astype(jnp.int32)


def _life(rows: Rows, representatives: Array) -> Life:
    """In a flat market it has no stub, which its pool does not share."""
    taken = on_grid(jax.tree.map(lambda x: jnp.take(x, representatives, axis=-1, mode="clip"), rows))
    dates = Dates.of(taken)
    return Life(taken, dates._replace(elapsed=jnp.where(_is_flat(taken, jnp), 0, dates.elapsed)))


class Pools:
    """The runs of neighbours in a tile that share a solve. Those that a grid cannot resolve are passed over.

    The grids take their spacing from the rows of `like`, times `widening`.
    """

    def __init__(
        self, rows: Rows, like: Rows, shape: Shape, widening: Any, accounts: int, reader: Callable[[Seats], Observer]
    ) -> None:
        self.rows, self.like, self.shape, self.widening = rows, like, shape, widening
        self.accounts, self.reader = accounts, reader
        self.lanes = min(_MOST_LANES, power_of_two(_MOST_SWEPT / shape.values(rows)))
        differs = jnp.stack([(part[:, 1:] != part[:, :-1]).any(axis=0) for part in _shared(rows, jnp)]).any(axis=0)
        self.numbers = jnp.cumsum(jnp.append(False, differs), dtype=jnp.int32)
        self.dates = dates = Dates(*map(_whole, Dates.of(rows)))

        fund, rights = rows.fund, rows.rights
        self.left = _whole(jnp.where(dates.duration % 12 == 11, fund.resets_per_year, jnp.stack([rights, rights - 1])))
        # A term that ends with its stub needs no seat, and nor does a reset that cannot be made.
        self.terms = _whole(dates.maturities(fund).at[1].multiply(rows.may_elect))

    def _sweeper(self, representatives: Array, span: Array, horizon: Array) -> tuple[Callable[..., Any], Array]:
        """A function that makes a sweep for these pools, and whether their grids are fine enough."""
        life, years = _life(self.rows, representatives), span / 12
        step, error = spacing(self.shape, _life(self.like, representatives), span, horizon)
        grid = FundGrid.of(self.shape.half, life.fund, self.widening * step)
        law = Law(life.rows, self.shape.detail, years[:, None], self.widening)

        def sweep(maturities: Array, months: tuple[Array, Array], month: Array, lane: Array, *carried: Any) -> Any:
            seats = Seats(month, self.left, lane, maturities, self.widening * step, years, error)
            return Sweep(grid, life, law, maturities, months, self.reader(seats), self.shape.reach).run(
                self.accounts, *carried
            )

        return sweep, error <= self.shape.tolerance

    def fixed(self, notes: Any) -> Any:
        """Where maturity stays put, a pool takes one lane."""
        lanes = min(self.lanes, len(self.numbers))

        def solve(block: Array, notes: Any) -> Any:
            pools = jnp.minimum(block * lanes + jnp.arange(lanes), self.numbers[-1])
            representatives = jnp.searchsorted(self.numbers, pools)
            maturities = self.dates.maturity[representatives]
            sweep, is_resolved = self._sweeper(representatives, maturities, maturities)
            months = jnp.int32(1), jnp.where(is_resolved, maturities, 0).max()
            month = jnp.where((self.numbers // lanes == block) & (self.terms > 1), 1, -1)
            return sweep(maturities, months, month, jnp.broadcast_to(self.numbers % lanes, month.shape), None, notes)[1]

        return lax.fori_loop(0, self.numbers[-1] // lanes + 1, solve, notes)

    def restarting(self, notes: Any) -> Any:
        """Where a reset starts a new term, a pool needs every maturity. Its date 0 is its youngest holder's.

        A first pass finds what a new term is worth in each month. It takes later maturities first, since a reset
        leads to one. Only in a first term that is longer than the later ones can a reset bring maturity nearer, so
        those are left to a second pass.
        """
        dates, spans, lanes = self.dates, _whole(_span(self.rows, jnp)), self.lanes

        def solve(number: Array, notes: Any) -> Any:
            is_member = self.numbers == number
            representative = jnp.argmin(jnp.where(is_member, dates.age, 2 * MONTHS))
            term, start = _whole(self.rows.fund.restart_term[representative]), dates.age - dates.age[representative]
            last_new, span = dates.too_old[representative] - 1 + term, spans[representative, None]
            sweep, is_resolved = self._sweeper(representative[None], span, jnp.maximum(last_new, span))

            own, is_seated, is_long = start + self.terms, is_member & (self.terms > 1), self.terms > term
            passes = jnp.stack([is_seated & ~is_long, is_seated & is_long])
            earliest = jnp.where(passes, own, 2 * MONTHS).min(axis=(1, 2)).at[0].min(term + 1)
            latest = jnp.where(passes, own, 0).max(axis=(1, 2)).at[0].max(last_new)
            blocks = jnp.maximum((latest - earliest) // lanes + 1, 0) * is_resolved[0]

            def block(done: Array, carried: tuple[Any, Any]) -> tuple[Any, Any]:
                which = _whole(done >= blocks[0])
                maturities = latest[which] - lanes * (done - which * blocks[0] + 1) + 1 + _whole(jnp.arange(lanes))
                lane = own - maturities[0]
                month = jnp.where(passes[which] & (lane >= 0) & (lane < lanes), start + 1, -1)
                first_new = jnp.where(which == 0, jnp.maximum(maturities[0] - term, 1), maturities[-1])
                months = jnp.minimum(jnp.where(month > 0, month, first_new).min(), first_new), maturities[-1]
                return sweep(maturities, months, month, lane, *carried)

            renewals = jnp.zeros((MONTHS + 1, LAYERS, self.accounts, states(self.rows, self.shape.detail)))
            return lax.fori_loop(0, blocks.sum(dtype=jnp.int32), block, (renewals, notes))[1]

        return lax.fori_loop(0, self.numbers[-1] + 1, solve, notes)
