"""The passes through a policy's own term, and what they leave for its stub: how things stand on date 1.

A policy is read twice, for its two *choices*: as it is, and as a reset today would leave it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxreset._methods.guarantee.renewals import Renewals
from jaxreset._methods.guarantee.sweep import Sweep, Year
from jaxreset._model.guarantee_dates import Dates
from jaxreset._model.months import YEAR
from jaxreset._numerics.loops import count_down
from jaxreset._types.rows import LONGEST_TERM, MOST_RESETS, POLICY_YEARS, Rows

# The most policy years that a term can touch, if its maturity is fixed and if not.
FIXED_YEARS, TERM_YEARS = POLICY_YEARS + 2, LONGEST_TERM + 2


class Reading(NamedTuple):
    """Each field starts with an axis for the lanes."""

    held: Array  # with no reset on date 1: (lanes, accounts, states, nodes)
    reward: Array  # of one, for a fund of 1: (lanes, accounts, states)
    chance: Array
    step: Array
    horizon: Array  # the years that the chain's states cover
    error: Array

    @classmethod
    def blank(cls, sweep: Sweep) -> "Reading":
        held, zero = jnp.moveaxis(sweep.blank(), 2, 0), jnp.zeros_like(sweep.step)
        return cls(held, held[..., 0], zero, sweep.step, sweep.years, sweep.error)

    @property
    def values(self) -> Array:
        """As a sweep has them."""
        return jnp.moveaxis(self.held, 0, 2)

    def after(self, year: Year, months: Array) -> "Reading":
        reward = jnp.where((months == 1)[:, None, None], year.reward, 0).sum(axis=0)
        return self._replace(
            held=jnp.moveaxis(year.values, 2, 0),
            reward=jnp.moveaxis(reward, 2, 0),
            chance=jnp.where(months == 1, year.chance, 0).sum(axis=0),
            error=self.error + year.neglected.sum(axis=0),
        )


class Choices(NamedTuple):
    """On date 1. Each field is (choices, batch)."""

    maturity: Array
    left: Array

    @classmethod
    def of(cls, rows: Rows) -> "Choices":
        """If no reset can be made today, the second is the same as the first."""
        dates, fund = Dates.of(rows), rows.fund
        left = jnp.stack([rows.rights, rows.rights - rows.may_elect])
        left = jnp.where(dates.anniversary == 1, fund.resets_per_year, left)
        maturity = jnp.where(rows.may_elect, dates.maturities(fund), dates.maturity)
        return cls(maturity.astype(jnp.int32), left.astype(jnp.int32))


def _where(wanted: Array, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda new, old: jnp.where(jnp.expand_dims(wanted, range(1, new.ndim)), new, old), new, old)


def fixed(sweep: Sweep, left: Array) -> tuple[tuple[Reading, Reading], Any]:
    """Where maturity stays put, with so many resets `left` and with one fewer; and any edges, by year and layer.

    A reset leads to the layer below, so each year takes the layers from the bottom up.
    """
    maturity, layers = sweep.dates.maturity, sweep.allowance.max() + 1
    Pair = tuple[Reading, Reading]

    def one_year(pair: Pair, year: Array) -> tuple[Pair, Any]:
        def one_layer(state: tuple[Pair, Array], number: Array) -> tuple[tuple[Pair, Array], Any]:
            ((latest, _), rewards), layer = state, layers - 1 - number
            found = sweep.through(year, layer, maturity, pair[0].values, rewards)
            is_wanted = layer <= jnp.where(year == 0, left, sweep.allowance)
            new = _where(is_wanted, (latest.after(found, sweep.months(year)), latest), state[0])
            return (new, found.at_the_money), found.edges

        rewards = jnp.zeros((YEAR, *sweep.blank().shape[:-1]))
        (pair, _), edges = count_down(layers, MOST_RESETS + 1, one_layer, (pair, rewards))
        return pair, edges

    return count_down(sweep.years_to(maturity), FIXED_YEARS, one_year, (Reading.blank(sweep),) * 2)


def restarting(sweep: Sweep, choice: Choices, renewals: Renewals, lane: Array, start: Array) -> tuple[Reading, Any]:
    """Where a reset leaves the term; and any edges, by year. Date 0 is month `start` of that `lane` of `renewals`."""

    def one_year(reading: Reading, year: Array) -> tuple[Reading, Any]:
        months, left = sweep.months(year), jnp.where(year == 0, choice.left, sweep.allowance)
        rewards = renewals.rewards(lane, start + months[0], left)
        found = sweep.through(year, left, choice.maturity, reading.values, rewards)
        return reading.after(found, months), found.edges

    blank = Reading.blank(sweep)._replace(error=jnp.maximum(sweep.error, renewals.error[lane]))
    return count_down(sweep.years_to(choice.maturity), TERM_YEARS, one_year, blank)
