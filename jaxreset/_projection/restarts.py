"""The flows of a pool whose resets restart the term.

A new term starts at the money, so what comes of it does not depend on who started it. The grid projects each term
once, and each policy takes its flows in proportion to the chance, and to the funds, with which it starts that term.
Some of those go on to start later terms. Months here count from the youngest holder's policy year 0.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxreset._methods.guarantee import forward
from jaxreset._model.guarantee_dates import Dates, last_date, span
from jaxreset._model.months import YEAR, Flows
from jaxreset._projection import years
from jaxreset._projection.strategies import Lanes, Pool
from jaxreset._projection.years import Amounts
from jaxreset._runtime import eager
from jaxreset._runtime.sharing import Index

_WEIGHTS = [0, 1, 1, 1, 0]  # which of the two in `Projected.reset` each of the `Flows` goes with
_AT_ONCE = 64  # policies. A larger product would wake the threads of BLAS, which compete with our own.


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

    def enter(self, solved: Sequence[Lanes]) -> None:
        """The own terms of all the pool's policies. Most take only one branch, and those of like length go together."""
        pool, parts, first = self.pool, [], 0
        for lanes in solved:
            branches, lane = jax.tree.map(np.asarray, lanes.strategy.branches), np.tile(np.arange(len(lanes.start)), 2)
            edges = np.concatenate(np.moveaxis(np.asarray(lanes.strategy.edges), 1, 0), axis=-1)
            taken = np.flatnonzero(branches.chances.any(axis=0) & (lane < len(lanes.places)))
            parts.append(eager.take((first + lane, branches, edges), taken))
            first += len(lanes.places)
        policies, branches, edges = jax.tree.map(lambda *own: np.concatenate(own, axis=-1), *parts)
        order, width = np.argsort(branches.maturity, kind="stable"), len(solved[0].start)
        for own in np.split(order, range(width, len(order), width)):
            padded = np.pad(own, (0, width - len(own)), "edge")
            given = pool.block.taken(pool.index[policies[padded]]), *eager.take((branches, edges), padded)
            stub, found = pool.block.call(forward.own_term, *given, is_few=pool.is_few, shape=pool.shape)
            self._enter(policies[own], branches.left[own], np.stack(stub), found)

    def _enter(self, policies: Index, left: Index, stub: Amounts, found: forward.Projected) -> None:
        flows, reset = years.stacked(found.flows, self.own_months), _by_lane(found.reset, self.own_months)
        for lane, policy in enumerate(policies):
            first = YEAR * self.first_year[policy]
            self.stub[:, policy] += stub[:, lane]
            self.flows[:, policy, first : first + flows.shape[2]] += flows[:, lane]
            self.starting_first[max(left[lane] - 1, 0), :, policy] += reset[:, lane, :YEAR]
            self.starting[:, policy, first + YEAR : first + reset.shape[2]] += reset[:, lane, YEAR:]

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
            months, reset = slice(first, first + flows.shape[-1]), reset.reshape(2, YEAR, -1)
            for start in range(0, count, _AT_ONCE):
                some = slice(start, min(start + _AT_ONCE, count))
                self.flows[:, some, months] += shares[_WEIGHTS, some] @ flows
                started = (shares[:, some] @ reset).reshape(2, some.stop - start, -1, states)
                self.starting[:, some, first + YEAR : months.stop] += started[:, :, YEAR:]
                sooner[:, some] += started[:, :, :YEAR]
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
