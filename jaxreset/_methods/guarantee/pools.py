"""Policies that share their work. Those of a *pool* share its renewals, and those of a *seat* share a lane."""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.guarantee import reading
from jaxreset._methods.guarantee.grid import MONTHS
from jaxreset._methods.guarantee.reading import Choices, Reading
from jaxreset._methods.guarantee.renewals import Renewals
from jaxreset._methods.guarantee.sweep import Setting, Sweep
from jaxreset._methods.interface import power_of_two
from jaxreset._model.guarantee_dates import Dates, is_flat, span
from jaxreset._model.laws.law import states
from jaxreset._model.months import YEAR
from jaxreset._numerics.target import Target, target
from jaxreset._types.rows import Rows

TILE = 2048  # policies among which a kernel looks for those that share a solve
_MOST_SWEPT, _MOST_SWEPT_ON_GPU = 2**13, 2**19  # values in one layer of the lanes that go side by side
_MOST_PAIRS = 8  # of choices that a CPU reads side by side, since a few pools seldom have more
_RESTARTING_LOAD = 32  # fixed maturities that take about as long as one pool of terms that restart
_LEAST_LOAD = 64  # of a block, in policies


def _is_timeless(rows: Rows, xp: Any) -> Any:
    """Whether a new term is the same for all holders of one age and anniversary, so that time can be that age.

    In a flat market all whole months are alike, wherever they start. Once no rate depends on the policy year, the
    duration matters only for its anniversaries.
    """
    return (rows.fund.restart_term > 0) & (Dates.of(rows, xp).duration >= rows.fund.steady_from) & is_flat(rows, xp)


def _shared(rows: Rows, xp: Any) -> list[Any]:
    """What the policies of a pool have in common: every field of the rows, but those that are set aside here."""
    fund, dates, is_timeless = rows.fund, Dates.of(rows, xp), _is_timeless(rows, xp)
    is_steady = dates.duration >= fund.steady_from
    anniversary = (dates.duration - is_timeless * dates.age) % xp.maximum(fund.automatic_every, YEAR)
    terms = fund._replace(
        age=xp.where(is_timeless, -MONTHS, dates.age),
        duration=xp.where(is_steady, -1 - anniversary, dates.duration),
        last_reset_age=dates.age + dates.too_old,
        maturity_base=fund.maturity_base > 0,
        # A table that all rows share is not worth expanding.
        select=xp.where(is_steady, 0, fund.select) if fund.select.shape[-1] > 1 else fund.select,
    )
    sheet = rows.sheet_or_blank(xp)
    today, elapsed = (xp.where(is_flat(rows, xp), 0, xp.round(time, 9)) for time in (sheet.today, dates.elapsed))
    own = dict.fromkeys(("spot", "strike", "rights", "prepared"))
    rows = rows._replace(**own, expiry=span(rows, xp), fund=terms, sheet=sheet._replace(today=today))
    return [xp.atleast_2d(xp.where(part == part, part, 0)) for part in jax.tree.leaves((rows, elapsed))]


def rank(rows: Rows, xp: Any) -> Any:
    """A number that is equal within a pool, and is otherwise near that of the pools whose passes are most alike."""
    mixer, fund = np.random.default_rng(0), rows.fund
    digest = sum((mixer.random((len(part), 1)) * part).sum(axis=0) for part in _shared(rows, xp))
    young_for = xp.maximum(Dates.of(rows, xp).too_old, 0) * (fund.restart_term > 0) * ~_is_timeless(rows, xp)
    return MONTHS * (MONTHS * fund.resets_per_year + span(rows, xp)) + young_for + digest % 1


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


def lanes(rows: Rows, setting: Setting, restarts: bool = False) -> int:
    """How many policies to sweep side by side, or to find the renewals of."""
    most, shape = _MOST_SWEPT_ON_GPU if target.value is Target.GPU else _MOST_SWEPT, setting.shape
    each = YEAR * shape.for_renewals.values(rows) if restarts else shape.values(rows)
    return min(power_of_two(most / each), len(rows.spot))


class Readings(NamedTuple):
    seats: Reading
    places: Array  # among those, of each choice of each row: (choices, batch)

    def of(self, which: Array) -> Reading:
        """For the first choice of these rows, and then for the second."""
        return Reading(*(part[self.places[:, which].ravel()] for part in self.seats))


def _taken(tree: Any, which: Array) -> Any:
    return jax.tree.map(lambda x: jnp.take(x, which, axis=-1, mode="clip"), tree)


def numbered(rows: Rows, xp: Any = jnp) -> Any:
    """The number of each row's pool, which is a run of equal neighbours."""
    differs = functools.reduce(operator.or_, ((x[:, 1:] != x[:, :-1]).any(axis=0) for x in _shared(rows, xp)))
    return xp.cumsum(xp.append(False, differs), dtype=np.int32)


class _Seats:
    """The distinct sets of some `keys`, in the order of the first key, then the second, and so on."""

    def __init__(self, width: int, *keys: Array) -> None:
        self.width, (*ordered, self._order) = width, lax.sort((*keys, jnp.arange(len(keys[0]))), num_keys=len(keys))
        differs = jnp.stack([key[1:] != key[:-1] for key in ordered]).any(axis=0)
        self._numbers = jnp.cumsum(jnp.append(False, differs), dtype=jnp.int32)
        self.numbers = jnp.zeros_like(self._numbers).at[self._order].set(self._numbers)

    def blank(self, rows: Rows, setting: Setting) -> Reading:
        held = jnp.zeros((len(self.numbers) + self.width, setting.accounts, states(rows, setting.shape.detail), 1))
        return Reading(jnp.tile(held, 2 * setting.shape.half), held[..., 0], *[held[:, 0, 0, 0]] * 4)

    def solved(self, function: Callable[[Array], Any], wanted: Array, store: Any) -> Any:
        """The `store` with the seats of the `wanted` keys, from a function of one key's place for each lane."""
        first, last = jnp.where(wanted, self.numbers, len(wanted)).min(), jnp.where(wanted, self.numbers, 0).max()

        def block(number: Array, store: Any) -> Any:
            start = first + number * self.width
            seats = jnp.minimum(start + np.arange(self.width), last)
            found = function(self._order[jnp.searchsorted(self._numbers, seats)])
            return jax.tree.map(lambda old, new: lax.dynamic_update_slice_in_dim(old, new, start, 0), store, found)

        return lax.fori_loop(0, (last - first) // self.width + 1, block, store)


def fixed(rows: Rows, like: Rows, setting: Setting) -> Readings:
    """Where maturity stays put, one lane serves both choices."""
    left = Choices.of(rows).left
    seats = _Seats(lanes(rows, setting), numbered(rows), left[0])

    def solve(which: Array) -> tuple[Reading, Reading]:
        return reading.fixed(Sweep(_taken(rows, which), _taken(like, which), setting), left[0, which])[0]

    blank = seats.blank(rows, setting)
    both = jax.tree.map(lambda *x: jnp.concatenate(x), *seats.solved(solve, left[0] >= 0, (blank, blank)))
    return Readings(both, seats.numbers + len(blank.step) * (left != left[0]))


def restarting(rows: Rows, like: Rows, setting: Setting) -> Readings:
    """A few pools at a time. The date 0 of each is that of its youngest holder."""
    pools, choices, size = numbered(rows), Choices.of(rows), len(rows.spot)
    age, width = Dates.of(rows).age.astype(jnp.int32), lanes(rows, setting, restarts=True)
    groups, (maturity, left) = jnp.tile(pools // width, 2), (part.ravel() for part in choices)
    pairs = min(lanes(rows, setting), size if target.value is Target.GPU else _MOST_PAIRS)
    seats = _Seats(2 * pairs, groups, maturity, jnp.tile(pools, 2), jnp.tile(age, 2), left)

    def one_group(group: Array, store: Reading) -> Reading:
        is_member = pools == jnp.minimum(group * width + np.arange(width), pools[-1])[:, None]
        youngest = jnp.where(is_member, age, 2 * MONTHS).argmin(axis=1)
        renewals = Renewals.of(_taken(rows, youngest), _taken(like, youngest), setting)

        def solve(places: Array) -> Reading:
            which = places % size
            sweep, lane = Sweep(_taken(rows, which), _taken(like, which), setting), pools[which] % width
            choice = Choices(maturity[places], left[places])
            return reading.restarting(sweep, choice, renewals, lane, age[which] - age[youngest[lane]])[0]

        return seats.solved(solve, groups == group, store)

    store = lax.fori_loop(0, groups[-1] + 1, one_group, seats.blank(rows, setting))
    return Readings(store, seats.numbers.reshape(2, size))


def alone(rows: Rows, setting: Setting, renewals: Renewals | None, start: Array | int = 0) -> tuple[Readings, Any]:
    """With no seat shared, which can be differentiated in reverse; and any edges.

    Terms that restart have `renewals`, with a lane for each row or one for all. Date 0 is their month `start`.
    """
    choices, size = Choices.of(rows), len(rows.spot)
    if renewals is None:
        pair, edges = reading.fixed(Sweep(rows, rows, setting), choices.left[0])
        places = jnp.arange(size) + size * (choices.left != choices.left[0])
        return Readings(jax.tree.map(lambda *x: jnp.concatenate(x), *pair), places), edges
    places = jnp.arange(2 * size)
    both, start = _taken((rows, start + jnp.zeros(size, jnp.int32)), places % size)
    choice, lane = Choices(*(part.ravel() for part in choices)), places % len(renewals.first)
    found, edges = reading.restarting(Sweep(both, both, setting), choice, renewals, lane, start)
    return Readings(found, places.reshape(2, size)), edges
