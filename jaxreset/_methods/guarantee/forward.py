"""The law of the fund, pushed forward on the grid for a holder who follows a `Strategy`.

Each step is the transpose of the one that takes values back. A law is thus a weight for each node, the mean of a payoff
is its sum with those weights, and with no drift the flows add up to the price. Laws are (accounts, states, lanes,
nodes). The first account counts policies, and the last counts their bases. Within one term, one account can do both.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.guarantee import renewals
from jaxreset._methods.guarantee.grid import CUT_REACH, FundGrid, Shape
from jaxreset._methods.guarantee.reading import FIXED_YEARS, TERM_YEARS
from jaxreset._methods.guarantee.resets import EDGES
from jaxreset._methods.guarantee.strategy import Branches, Strategy
from jaxreset._methods.guarantee.sweep import Payments, Setting, Sweep
from jaxreset._methods.guarantee.today import Frame, doubled
from jaxreset._methods.induction.grid import NOWHERE
from jaxreset._methods.induction.transform import Transform
from jaxreset._model.laws.law import Growth
from jaxreset._model.months import YEAR, Flows, Life, Month
from jaxreset._numerics import cuts
from jaxreset._numerics.elementary import combine, log, materialize
from jaxreset._numerics.loops import scan_first, transposed
from jaxreset._numerics.target import compact
from jaxreset._types.rows import BEST, Fund, Rows

_SLICES = 8


class Projected(NamedTuple):
    """Some months, along any first axes."""

    flows: Flows  # (..., lanes)
    reset: Array  # the policies that are reset at its start, and their funds: (..., 2, states, lanes)


def _total(*factors: Array) -> Array:
    """Of a product, over the nodes. Adding a few slices first is quicker than XLA's own sum."""
    parts = zip(*(jnp.split(factor, 1 if compact.value else _SLICES, axis=-1) for factor in factors), strict=True)
    return materialize(functools.reduce(operator.add, (functools.reduce(operator.mul, part) for part in parts))).sum(-1)


def _undiscounted(life: Life, growth: Growth) -> Growth:
    return life.real(growth)._replace(discount=jnp.ones_like(growth.discount))


def _reset(grid: FundGrid, law: Array, edges: Array, chance: Array, reset_after: Array) -> tuple[Array, Array]:
    """The law of those who make no reset, and the `Projected.reset` of the others. The first few `edges` will do."""
    places = jnp.minimum(jnp.log(edges.astype(law.dtype)), NOWHERE)[..., None] / grid.grid.axis.step[:, None]
    beyond = cuts.beyond(materialize(places), np.arange(-grid.half, grid.half, dtype=float), CUT_REACH)
    region = jnp.where((reset_after == BEST)[:, None], combine([1, -1, 1][: len(edges)], beyond), grid.rule)
    taken = materialize(chance[:, None] * region)
    return law - taken * law, jnp.stack([_total(taken, law[0]), _total(taken, law[-1], grid.grid.level)])


def _paid(
    grid: FundGrid, fund: Fund, month: Month, matures: Array, before: Array, after: Array, resets: Array
) -> tuple[Array, Flows]:
    """From the laws on each side of the market's step, that of the policies which stay in force, and the flows."""
    survivors = materialize(after * Payments(grid, fund, month, matures, 1).staying)
    amounts = (
        ~matures * _total(survivors[0]),
        fund.guarantee_fee * month.growth.years * _total(before[-1], grid.grid.level),
        month.death * _total(after[-1], grid.at_death),
        matures * _total(survivors[-1], grid.at_maturity),
    )
    return jnp.where(matures[:, None], 0, survivors), Flows._make([*(x.sum(axis=0) for x in amounts), resets])


def _stub(rows: Rows, branches: Branches, shape: Shape) -> tuple[Array, Projected]:
    """The law on date 1, after its reset; and the stub's flows, with that reset. There is a row for each branch."""
    is_reset, chances, matures = branches[:3]
    life, month, law, coarse, grid = Frame.of(rows, matures, shape, branches, 1.0, rows.fund.drift)

    # Past the grid's ends a count is level, where money goes on as a + b * fund.
    fund, base = life.rows.spot, jnp.where(is_reset, life.rows.spot, life.rows.strike)
    x, last = jnp.where(is_reset, 0, log(fund / life.rows.strike)), (grid.half - 1) * grid.grid.axis.step
    near = jnp.clip(x, -last, last)

    def read(values: Array) -> Array:
        count, money = values
        return jnp.stack(
            [grid.grid.read(count, near, (1 + 0 * x, jnp.exp(near))), grid.grid.read(money, x, (base, fund))]
        )

    level = grid.grid.level
    today = transposed(read, jnp.zeros((2, len(chances), *level.shape)), jnp.stack([chances] * 2))
    moved = Transform(law, grid.grid, to_today=True).spread(_undiscounted(life, month.growth), today)
    later, flows = _paid(grid, life.fund, month, matures, today, moved, is_reset * chances.sum(axis=0))
    later, reset = _reset(grid, later, branches.edges, branches.chance, life.fund.reset_after)
    like = jnp.zeros((*later.shape[:-1], coarse.nodes))
    return transposed(lambda values: coarse.refined(values, grid.grid), like, later), Projected(flows, reset)


def _through(
    sweep: Sweep, year: Array, left: Array, maturity: Array, law: Array, edges: Array, arriving: Array, is_simple: Array
) -> tuple[Array, Projected]:
    """One policy year in one layer. In each month the `arriving` start at the money: (months, accounts, states, lanes).

    The stub makes the reset of date 1, so here nothing is reset before date 2. The year `is_simple` if no
    month has a second edge.
    """
    grid, fund = sweep.grid, sweep.life.fund
    numbers, months, is_allowed, chances = sweep.calendar(year, left, maturity)
    plans = sweep.market.planned(_undiscounted(sweep.life, months.growth))

    def on(law: Array, given: tuple[Array, Month, Any, Array, Array, Array, Array]) -> tuple[Array, Projected]:
        number, month, plan, is_allowed, chance, edges, arriving = given
        nobody = jnp.zeros((2, *law.shape[1:-1]))
        ways = [lambda n=n: _reset(grid, law, edges[:n], chance, fund.reset_after) for n in (EDGES, 1)]
        law, reset = lax.switch(is_allowed * (1 + is_simple), [lambda: (law, nobody), *ways])
        arriving += sweep.leads_here * reset[: len(law)]
        law = materialize(law + (np.arange(2 * grid.half) == grid.half) * arriving[..., None])
        moved = sweep.market.spread(plan, law)
        later, flows = _paid(grid, fund, month, maturity == number + 1, law, moved, reset[0].sum(axis=0))
        flows = Flows(*(jnp.where(number > 0, part, 0) for part in flows))
        return jnp.where(number[:, None] > 0, later, law), Projected(flows, reset * ~sweep.leads_here)

    given = numbers, months, plans, is_allowed, chances * (numbers > 1), edges, arriving
    return scan_first(jnp.int32(YEAR), on, law, materialize(given), YEAR)


def _is_simple(edges: Array) -> Array:
    return (~jnp.isfinite(edges[..., 1, :, :])).all().astype(jnp.int32)


def _by_year(count: Array, most: int, one_year: Callable[[Any, Array], tuple[Any, Any]], start: Any) -> Any:
    """The outputs of the first so many policy years, with the months of all along one axis."""
    found = scan_first(count, one_year, start, np.arange(most, dtype=np.int32), block=1)[1]
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), found)


def fixed(rows: Rows, strategy: Strategy, shape: Shape) -> tuple[Flows, Flows]:
    """Where maturity stays put: the stub's flows, and those of each month from the start of policy year 0.

    A reset leads to the layer below, so each year takes the layers from the top down.
    """
    sweep, size = Sweep(rows, rows, Setting(shape, 2, is_real=True)), len(rows.spot)
    (first, stub), choices = _stub(doubled(rows), strategy.branches, shape), strategy.branches.left.reshape(2, size)
    first, reset = first.reshape(*first.shape[:2], 2, size, -1), stub.reset.reshape(*stub.reset.shape[:2], 2, size)
    top, is_first = strategy.top[0], sweep.months(0) == 1

    def one_year(start: Array, year: Array) -> tuple[Array, Flows]:
        def one_layer(line: Array, state: tuple[Array, Array, Flows]) -> tuple[Array, Array, Flows]:
            (ends, arriving, flows), layer = state, top - line
            own = jnp.where((choices == layer)[..., None], first, 0).sum(axis=2)
            law = jnp.where(year == 0, own, jnp.where((sweep.allowance == layer)[:, None], start, 0))
            from_stub = jnp.where(choices - ~sweep.leads_here == layer, reset, 0).sum(axis=2)
            arriving += (is_first & (year == 0))[:, None, None] * from_stub
            edges = strategy.edges[year, line]
            law, found = _through(sweep, year, layer, sweep.dates.maturity, law, edges, arriving, _is_simple(edges))
            return ends + law, found.reset, jax.tree.map(jnp.add, flows, found.flows)

        nothing = Flows._make(jnp.zeros((len(Flows._fields), YEAR, size)))
        ends, _, flows = lax.fori_loop(
            0, top + 1, one_layer, (0 * start, jnp.zeros((YEAR, *start.shape[:-1])), nothing)
        )
        return ends, flows._replace(resets=flows.resets + (is_first & (year == 0)) * reset[0].sum(axis=(0, 1)))

    flows = _by_year(sweep.years_to(sweep.dates.maturity), FIXED_YEARS, one_year, sweep.blank())
    return Flows(*(part[:size] + part[size:] for part in stub.flows)), flows


def own_term(rows: Rows, branches: Branches, edges: Array, shape: Shape) -> tuple[Flows, Projected]:
    """The same for any branches whose resets leave the term. What follows a reset is not among these flows.

    Each has its own row, and its own line of the `Strategy.edges`.
    """
    sweep, (first, stub) = Sweep(rows, rows, Setting(shape, 2, is_real=True)), _stub(rows, branches, shape)
    maturity, nobody = branches.maturity, jnp.zeros((YEAR, *first.shape[:-1]))

    def one_year(law: Array, year: Array) -> tuple[Array, Projected]:
        left = jnp.where(year == 0, branches.left, sweep.allowance)
        law, found = _through(sweep, year, left, maturity, law, edges[year], nobody, _is_simple(edges[year]))
        reset = found.reset + (sweep.months(year) == 1)[:, None, None] * stub.reset
        return law, Projected(found.flows._replace(resets=reset[:, 0].sum(axis=1)), reset)

    return stub.flows, _by_year(sweep.years_to(maturity), TERM_YEARS, one_year, first)


def new_terms(row: Rows, edges: Array, first_year: Array, left: Array, starting: Array, shape: Shape) -> Projected:
    """The twelve terms that can start in one policy year, with so many resets `left`, until each ends or is reset.

    The `edges` are those of the policy's `Renewals`, and `starting` has each term's weights on the states. The result
    has the months from that year's start, and a lane for each term.
    """
    sweep = renewals.sweep_for(row, row, Setting(shape, 1, is_real=True))
    term, allowance = row.fund.restart_term.astype(jnp.int32), sweep.allowance[0]
    arriving = np.eye(YEAR)[:, :, None, None, None] * starting[:, None, None, :, None]

    def one_year(laws: Array, years: Array) -> tuple[Array, Projected]:
        own, layer = edges[first_year, renewals.pass_for(years, left, allowance)], jnp.where(years > 0, allowance, left)
        one_term = functools.partial(_through, sweep, first_year + years, layer, is_simple=_is_simple(own))
        laws, found = jax.vmap(one_term)(sweep.months(first_year) + term, laws, own, (years == 0) * arriving)
        return laws, jax.tree.map(lambda x: jnp.moveaxis(x[..., 0], 0, -1), found)

    years = 1 + (term[0] + YEAR - 2) // YEAR
    return _by_year(years, TERM_YEARS, one_year, jnp.zeros((YEAR, *sweep.blank().shape)))
