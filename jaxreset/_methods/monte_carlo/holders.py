"""Whether the holder of one policy wants to reset, on each of many paths. Rows here are a batch of one."""

import functools
import operator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxreset._methods.guarantee import resets
from jaxreset._methods.guarantee.renewals import Renewals
from jaxreset._methods.guarantee.resets import EDGES, TIE
from jaxreset._methods.guarantee.strategy import Strategy
from jaxreset._model.guarantee_dates import Dates
from jaxreset._model.laws.law import Law
from jaxreset._model.months import YEAR
from jaxreset._numerics.batched import picked
from jaxreset._numerics.elementary import materialize
from jaxreset._types.rows import Rows

FEW_LINES = 3  # of a strategy, among which choosing is quicker than looking up


class Standing(NamedTuple):
    """All that a holder goes by. Each field is (paths,)."""

    fund: Array
    base: Array
    left: Array
    last_reset: Array  # the date of it, or -1


class ByRule:
    def __init__(self, row: Rows, law: Law) -> None:
        self._level = (1 + row.fund.reset_after) * (1 - TIE)
        self.reset_now = resets.made_today(row, law.chain.start[..., 0])  # in each of today's states

    def prepared(self, numbers: Array) -> Any:
        """What `elects` needs on each of these dates."""
        return None

    def elects(self, number: Array, prepared: Any, standing: Standing, state: Array | int) -> Array:
        return standing.fund >= self._level * standing.base


class Solved(NamedTuple):
    """What the best holder follows."""

    strategy: Strategy  # of one or more policies
    renewals: Renewals | None  # if a reset starts a new term
    start: Any  # the month of those that is each policy's date 0


def has_one_edge(edges: Any) -> bool:
    """Whether in every month the holder resets at any fund above some level, or else at none. For concrete `edges`."""
    ends = np.asarray(edges)[..., 1, :, :]
    return not ((ends > 0) & (ends < np.inf)).any()


def _chosen(which: Array, choices: list[Array]) -> Array:
    return choices[0] if len(choices) == 1 else jnp.where(which == 0, choices[0], _chosen(which - 1, choices[1:]))


class Best:
    """Of the policy in this `lane`. It is quicker if the strategy `is_simple`, with one edge and `FEW_LINES`."""

    def __init__(self, row: Rows, solved: Solved, lane: Array | int, is_simple: bool = False) -> None:
        self._strategy, self._renewals, self._start, self._lane = *solved[:2], solved.start[lane], lane
        self._anniversary, self._allowance = (
            x[0].astype(jnp.int32) for x in (Dates.of(row).anniversary, row.fund.resets_per_year)
        )
        self._lines, self._edges = FEW_LINES if is_simple else None, 1 if is_simple else EDGES
        self.reset_now = solved.strategy.reset_now[:, lane, None]

    def prepared(self, numbers: Array) -> Array:
        """The edges of the policy's own term: (dates, lines, EDGES, states)."""
        year, month = jnp.divmod(jnp.maximum(numbers - self._anniversary, 0), YEAR)
        return self._strategy.edges[year, : self._lines, month, :, :, self._lane]

    def elects(self, number: Array, prepared: Array, standing: Standing, state: Array | int) -> Array:
        (lines, _, states), (fund, base, left, last_reset) = prepared.shape, standing

        def looked_up(table: Array, place: Array) -> list[Array]:
            place = materialize(place * EDGES * states + state)
            return materialize([picked(table, place + edge * states) for edge in range(self._edges)])

        line = 1 * (last_reset == 0) if self._renewals else self._strategy.top[0] - left
        if lines > FEW_LINES or states > 1:
            edges = looked_up(prepared, line)
        else:
            edges = [_chosen(line, [prepared[n, edge, 0] for n in range(lines)]) for edge in range(self._edges)]
        if renewals := self._renewals:
            began, month = self._start + jnp.maximum(last_reset, 1), self._start + jnp.maximum(number, 1)
            of_new = looked_up(renewals.edges, renewals.place(began, month, left, self._allowance))
            edges = [jnp.where(last_reset > 0, new, old) for new, old in zip(of_new, edges, strict=True)]
        return functools.reduce(operator.xor, (fund >= base * edge for edge in edges))
