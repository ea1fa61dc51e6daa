"""Expected cash flows by year, in closed form or from the grid. Each policy takes the first scheme that resolves it."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxreset._methods.guarantee import forward
from jaxreset._methods.guarantee.schemes import ROUNDING, Induction, Unreset
from jaxreset._methods.interface import Scheme
from jaxreset._model import months
from jaxreset._model.guarantee_dates import Dates
from jaxreset._model.months import YEAR
from jaxreset._projection import restarts, strategies, years
from jaxreset._projection.blocks import Block, without_transfers
from jaxreset._projection.strategies import Pool
from jaxreset._projection.years import NAMES, Amounts
from jaxreset._runtime import eager
from jaxreset._runtime.eager import Mask
from jaxreset._runtime.kernels import are_few
from jaxreset._runtime.plan import Plan, in_turn, scalars, takes
from jaxreset._runtime.sharing import Index
from jaxreset._types.rows import Rows
from jaxreset._types.status import Status

_CLOSED_LANES = 64
_MATURITY = NAMES.index("maturity_benefit")


class Expected(NamedTuple):
    yearly: Amounts  # (flows, policies, years)
    error: Amounts  # of the sum of the present values
    status: Any


class _Solved(NamedTuple):
    """Some policies' flows, and what the way back said of them."""

    places: Index
    monthly: Amounts
    price: Amounts
    error: Amounts  # as a part of the scale


def _in_closed_form(block: Block, scheme: Scheme, index: Index) -> Iterator[_Solved]:
    for own in np.split(index, range(_CLOSED_LANES, len(index), _CLOSED_LANES)):
        rows = without_transfers(block.taken(own, _CLOSED_LANES))
        flows = block.call(months.unreset_flows, rows, is_few=are_few(scheme.cost(rows), block.total, block.total))
        monthly = years.stacked(flows, int(Dates.of(rows, np).maturity.max()), slice(len(own)))
        yield _Solved(own, monthly, np.full(len(own), np.nan), np.zeros(len(own)))


def _with_fixed_terms(pool: Pool) -> Iterator[_Solved]:
    for index, rows, _, strategy in pool:
        stub, flows = pool.block.call(forward.fixed, rows, strategy, is_few=pool.is_few, shape=pool.shape)
        dates, own = Dates.of(rows, np), slice(len(index))
        by_policy_year = years.stacked(flows, int(dates.maturity.max()) + YEAR, own)
        monthly = years.from_today(by_policy_year, dates.anniversary[own], np.stack(stub)[:, own])
        yield _Solved(index, monthly, np.asarray(strategy.price)[own], np.asarray(strategy.error)[own])


def _with_restarts(pool: Pool) -> Iterator[_Solved]:
    solved = list(pool)
    price, error = np.hstack(
        [np.stack([own.strategy.price, own.strategy.error])[:, : len(own.places)] for own in solved]
    )
    if (error <= pool.shape.tolerance).any():
        (ledger := restarts.Ledger(pool)).enter(solved)
        yield _Solved(pool.index, ledger.monthly(), price, error)


def _apart(rows: Rows) -> Rows:
    """The policies that pay nothing but a maturity benefit on a base of its own."""
    fund, zero = rows.fund, np.zeros(1)
    idle = (
        "maturity_base",
        "death_level",
        "guarantee_fee",
        "resets_per_year",
        "rights",
        "automatic_every",
        "reset_after",
    )
    fees = fund.guarantee_fee + fund.other_fees
    return rows.placed(strike=fund.maturity_base, other_fees=fees, **dict.fromkeys(idle, zero))


class _Block:
    def __init__(self, block: Block, length: int) -> None:
        self.block, self.length = block, length
        self.yearly, self.error = np.zeros((len(NAMES), block.size, length)), np.zeros(block.size)
        self.scale = np.broadcast_to(np.maximum(block.rows.spot, block.rows.strike), block.size)

    def _checked(self, scheme: Induction, wanted: Mask) -> Amounts:
        """The error of a scheme that knows it only by solving again."""
        if scheme.knows_its_error:
            return np.zeros(len(wanted))
        block, plan = self.block, Plan((scheme,), scalars("error"))
        rows = without_transfers(block.rows)
        return eager.run_block(plan, rows, wanted, block.device, block.total)["error"] / self.scale

    def _solved(self, scheme: Scheme, index: Index) -> Iterator[_Solved]:
        if not isinstance(scheme, Induction):
            yield from _in_closed_form(self.block, scheme, index)
            return
        for pool in strategies.solved(self.block, scheme, index):
            yield from (_with_restarts if scheme.restarts else _with_fixed_terms)(pool)

    def attempt(self, scheme: Any, wanted: Mask) -> Mask:
        """With no drift, what the present values miss of the price counts as error too."""
        converged = np.zeros(self.block.size, bool)
        if not wanted.any():
            return converged
        tolerance, least = np.inf, np.zeros(len(wanted))
        if not isinstance(scheme, Unreset):
            tolerance, least = scheme.shape.tolerance, self._checked(scheme, wanted)
        index = np.flatnonzero(wanted & ~np.isnan(least))
        for own, monthly, price, error in self._solved(scheme, index) if len(index) else ():
            found = self.yearly[:, own] = years.yearly(self.block.taken(own), monthly, self.length)
            error = np.maximum(error, least[own])
            if self.block.rows.fund.drift is None:
                error = np.fmax(error, 2 * abs(found[-1].sum(axis=-1) - price) / self.scale[own])
            self.error[own] = (error + ROUNDING) * self.scale[own]
            converged[own] = (error <= tolerance) & np.isfinite(found).all(axis=(0, 2))
        return converged


def of(block: Block, valid: Mask, schemes: Sequence[Scheme], length: int) -> Expected:
    """For `length` years. It adds what the grid lacks: a maturity benefit due today, or on its own base."""
    rows, found = block.whole, _Block(block, length)
    is_due, has_two = valid & (rows.expiry == 0), rows.fund.maturity_base > 0
    status = in_turn(((scheme, takes(scheme, block.rows)) for scheme in schemes), valid & ~is_due, found.attempt)
    status[is_due] = Status.OK
    base = np.where(has_two, rows.fund.maturity_base, rows.strike)
    due = np.maximum(rows.fund.maturity_level * base - rows.spot, 0)
    found.yearly[_MATURITY, is_due, 0] = found.yearly[-1, is_due, 0] = due[is_due]

    is_apart = has_two & ~is_due & (status == Status.OK)
    is_apart &= ~np.broadcast_to(takes(schemes[0], block.rows), block.size)  # the closed form has it already
    if is_apart.any():
        apart = of(block._replace(rows=_apart(block.rows)), is_apart, schemes, length)
        for flow in (_MATURITY, -1):
            found.yearly[flow, is_apart] += apart.yearly[flow, is_apart]
        found.error[is_apart] += apart.error[is_apart]
        status[is_apart] = apart.status[is_apart]
    return Expected(found.yearly, found.error, status)
