"""What a reset is worth if it starts a new term: the value at the money of a policy with a later maturity.

The twelve terms that can start in one policy year go back side by side, and later years are solved first. A reset
leaves the term, so until the anniversary after its start a term needs only the layer with the whole allowance. The
lower layers take one more pass each.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.guarantee.sweep import Setting, Sweep
from jaxreset._model.guarantee_dates import Dates
from jaxreset._model.months import YEAR
from jaxreset._numerics.loops import count_down
from jaxreset._types.rows import LAST_RESET_AGE, LONGEST_TERM, MOST_RESETS, Rows

_YEARS = LAST_RESET_AGE + 1  # in which a term can start
_PASSES = LONGEST_TERM + MOST_RESETS


def sweep_for(rows: Rows, like: Rows, setting: Setting) -> Sweep:
    """One that serves every new term."""
    horizon = Dates.of(rows).too_old - 1 + rows.fund.restart_term
    return Sweep(rows, like, setting._replace(shape=setting.shape.for_renewals), horizon.astype(jnp.int32))


def pass_for(years: Array, left: Array, allowance: Array) -> Array:
    """The number of the pass that took a term through the year so many `years` after its first, in a single lane."""
    return jnp.maximum(allowance, 1) - 1 + jnp.where(years > 0, years, -left)


class Renewals(NamedTuple):
    values: Array  # for a fund of 1: (lanes, years, resets left after it, months, accounts, states)
    first: Array  # the month in which year 0 starts
    error: Array
    edges: Any  # by the year in which a term starts, the pass, its first month, and then as in `Year`; or None

    @classmethod
    def of(cls, rows: Rows, like: Rows, setting: Setting) -> "Renewals":
        term, too_old = (x.astype(jnp.int32) for x in (rows.fund.restart_term, Dates.of(rows).too_old))
        sweep = sweep_for(rows, like, setting)
        layers = jnp.maximum(sweep.allowance, 1)
        # A term takes a pass for each year after its first, and then one for each layer. They are numbered downward.
        first_passes, later_passes = layers.max(), ((term + YEAR - 2) // YEAR).max()
        blank = jnp.zeros((YEAR, *sweep.blank().shape))

        def starting_in(highest: Array, first_year: Array) -> tuple[Array, tuple[Array, Array, Any]]:
            """`highest` has the values of each year in its highest layer, to which a term's first reset leads."""

            def one_pass(state: tuple[Array, Array], number: Array) -> tuple[tuple[Array, Array], tuple[Any, ...]]:
                (ends, below), is_later = state, number >= first_passes
                year = first_year + jnp.maximum(number - first_passes + 1, 0)
                left = jnp.where(is_later, sweep.allowance, first_passes - 1 - number)
                rewards = jnp.where(is_later, highest[jnp.minimum(year, _YEARS - 1)], below)
                side_by_side = jax.vmap(sweep.through, in_axes=(None, None, 0, 0, None))
                found = side_by_side(year, left, sweep.months(first_year) + term, ends, rewards)
                at_start = found.at_the_money[np.arange(YEAR), np.arange(YEAR)]
                is_used = is_later | np.tri(YEAR, dtype=bool).T[..., None] & (left < layers)  # by term and month
                neglected = jnp.where(is_used, found.neglected, 0).sum(axis=1).max(axis=0)
                return (jnp.where(is_later, found.values, ends), at_start), (at_start, neglected, found.edges)

            passes = first_passes + later_passes
            by_pass, neglected, edges = count_down(passes, _PASSES, one_pass, (blank, blank[..., 0]))[1]
            by_layer = by_pass[jnp.maximum(first_passes - 1 - np.arange(MOST_RESETS), 0)]
            own = jnp.take_along_axis(by_layer, (layers - 1).reshape(1, 1, 1, 1, -1), axis=0, mode="clip")[0]
            is_run = np.arange(_PASSES)[:, None] < passes
            return highest.at[first_year].set(own), (by_layer, (is_run * neglected).sum(axis=0), edges)

        highest = jnp.zeros((_YEARS, *blank.shape[:-1]))
        values, neglected, edges = count_down(sweep.years_to(too_old), _YEARS, starting_in, highest)[1]
        return cls(jnp.moveaxis(values, -1, 0), sweep.dates.anniversary, sweep.error + neglected.max(axis=0), edges)

    def rewards(self, lane: Array, month: Array, left: Array) -> Array:
        """Through the year that starts in this `month`, for so many resets `left` before one, as `Year` has them."""
        year = jnp.clip((month - self.first[lane]) // YEAR, 0, _YEARS - 1)
        return jnp.moveaxis(self.values[lane, year, jnp.maximum(left - 1, 0)], 0, -1)

    def place(self, start: Array, month: Array, left: Array, allowance: Array) -> Array:
        """Of a `month` among the first four axes of a single lane's `edges`, in a term that began in month `start`."""
        start, month = start - self.first[0], month - self.first[0]
        first_year, year = (lax.div(x, np.int32(YEAR)) for x in (start, month))
        term, place = start - YEAR * first_year, month - YEAR * year
        return ((first_year * _PASSES + pass_for(year - first_year, left, allowance)) * YEAR + term) * YEAR + place
