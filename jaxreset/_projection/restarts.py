"""The flows of a pool whose resets restart the term.

A new term starts at the money, so what comes of it does not depend on who started it. The grid projects each term
once, and each policy takes its flows in proportion to the chance, and to the funds, with which it starts that term.
Some of those go on to start later terms. Months here count from the youngest holder's policy year 0.
"""

from typing import Any

import numpy as np

from jaxreset._methods.guarantee import forward
from jaxreset._model.guarantee_dates import Dates, last_date, span
from jaxreset._model.months import YEAR, Flows
from jaxreset._projection import years
from jaxreset._projection.strategies import Lanes, Pool
from jaxreset._projection.years import Amounts

_WEIGHTS = [0, 1, 1, 1, 0]  # which of the two in `Projected.reset` each of the `Flows` goes with


def _by_lane(reset: Any, months: int) -> Amounts:
    """The first so many months of a `Projected.reset`: (2, lanes, months, states)."""
    return np.asarray(reset)[:months].transpose(1, 3, 0, 2)


class Ledger:
    """Each policy's flows by month, and the terms that it starts. First `enter` their own terms, and then ask."""

    def __init__(self, pool: Pool) -> None:
        self.pool, self.rows = pool, pool.block.taken(pool.index)
        dates, size = Dates.of(self.rows, np), len(pool.index)
        self.anniversary = dates.anniversary
        self.first_year = ((dates.age + dates.anniversary - dates.age[0] - dates.anniversary[0]) // YEAR).astype(int)
        self.own_months = YEAR * (int(span(self.rows, np).max()) // YEAR + 2)  # enough for any one term
        self.last_year = int(dates.too_old[0] - 1 - dates.anniversary[0]) // YEAR  # in which a term can start
        self.layers = max(int(self.rows.fund.resets_per_year[0]), 1)

        months = YEAR * (max(self.last_year, self.first_year[-1]) + 1) + self.own_months
        states = self.pool.shape.values(self.rows) // (2 * self.pool.shape.half)
        self.flows, self.stub = np.zeros((len(Flows._fields), size, months)), np.zeros((len(Flows._fields), size))
        # Terms that start with the whole allowance but one; and in a policy's own year 0, with any number left.
        self.starting = np.zeros((2, size, months, states))
        self.starting_first = np.zeros((self.layers, 2, size, YEAR, states))
        self.entered = 0

    def enter(self, lanes: Lanes) -> None:
        """The own terms of the pool's next few policies."""
        pool, count, width = self.pool, len(lanes.places), len(lanes.start)
        stub, found = pool.block.call(
            forward.own_term, lanes.rows, lanes.strategy, is_few=pool.is_few, shape=pool.shape
        )
        own = self.entered + np.arange(count)
        self.entered += count

        fund, rights = lanes.rows.fund, lanes.rows.rights
        left = np.where(Dates.of(lanes.rows, np).anniversary == 1, fund.resets_per_year, [rights, rights - 1])
        stubs, flows = np.stack(stub), years.stacked(found.flows, self.own_months)
        reset = _by_lane(found.reset, self.own_months)
        for choice, lane in enumerate((slice(count), slice(width, width + count))):
            self.stub[:, own] += stubs[:, lane]
            self.starting_first[np.maximum(left[choice, :count] - 1, 0).astype(int), :, own] += np.moveaxis(
                reset[:, lane, :YEAR], 1, 0
            )
        flows, reset = (x[:, :count] + x[:, width : width + count] for x in (flows, reset))
        for place, policy in enumerate(own):
            first = YEAR * self.first_year[policy]
            self.flows[:, policy, first : first + flows.shape[2]] = flows[:, place]
            self.starting[:, policy, first + YEAR : first + reset.shape[2]] = reset[:, place, YEAR:]

    def _terms(self, year: int, left: int, weights: Amounts) -> tuple[Amounts, Amounts]:
        """The flows of a year's twelve terms, which start with these weights on the states, and their resets."""
        pool, edges = self.pool, self.pool.renewals and self.pool.renewals.edges
        arguments = pool.youngest, edges, np.int32(year), np.int32(left), np.ascontiguousarray(weights)
        flows, reset = pool.block.call(forward.new_terms, *arguments, is_few=pool.is_few, shape=pool.shape)
        return years.stacked(flows, self.own_months), _by_lane(reset, self.own_months)

    def _follow(self, year: int, left: int, starting: Amounts) -> Amounts:
        """Enter the terms that some policies are `starting`. Returns those which that leads to within the same year.

        Both are (2, policies, terms, states), as in `Projected.reset`. The first is a sum over *sources*: each has
        weights (terms, states) that the grid projects, and shares (2, policies, terms) of the result. A source is
        either one state, or one of a policy's own two mixtures of the states, whichever makes fewer.
        """
        _, count, _, states = starting.shape
        if states <= 2 * count:
            sources = [(starting[..., state], np.tile(np.eye(states)[state], (YEAR, 1))) for state in range(states)]
        else:
            units = np.eye(2 * count).reshape(-1, 2, count, 1) * np.ones(YEAR)
            sources = list(zip(units, starting.reshape(-1, YEAR, states), strict=True))
        first, sooner = YEAR * year, np.zeros_like(starting)
        for shares, weights in sources:
            flows, reset = self._terms(year, left, weights)
            for total, own, account in zip(self.flows, flows, _WEIGHTS, strict=True):
                total[:count, first : first + own.shape[-1]] += shares[account] @ own
            reset = (shares @ reset.reshape(2, YEAR, -1)).reshape(2, count, -1, states)
            self.starting[:, :count, first + YEAR : first + reset.shape[2]] += reset[:, :, YEAR:]
            sooner += reset[:, :, :YEAR]
        return sooner

    def monthly(self) -> Amounts:
        """From today, once every policy has been entered."""
        for year in range(self.last_year + 1):
            count = int(np.searchsorted(self.first_year, year, "right"))
            starting, is_first = (
                self.starting[:, :count, YEAR * year : YEAR * (year + 1)],
                self.first_year[:count] == year,
            )
            for left in reversed(range(self.layers)):
                starting = starting + is_first[:, None, None] * self.starting_first[left, :, :count]
                starting = self._follow(year, left, starting) if starting.any() else starting

        length = min(int(last_date(self.rows, np).max()) + YEAR, self.flows.shape[-1])
        for year in np.unique(self.first_year[self.first_year > 0]):
            own = slice(*np.searchsorted(self.first_year, [year, year + 1]))
            self.flows[:, own] = np.roll(self.flows[:, own], -YEAR * year, axis=-1)
        return years.from_today(self.flows[..., :length], self.anniversary, self.stub)
