"""Every level of rights, from the last to the first. Each is the reward of the next."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.fourier import level
from jaxreset._methods.fourier.level import Today
from jaxreset._methods.fourier.periods import Plan, Record
from jaxreset._methods.fourier.schedule import Schedule, Totals
from jaxreset._methods.induction.european import Lewis
from jaxreset._model.calendar import Calendar
from jaxreset._model.laws.law import Law
from jaxreset._numerics.batched import choose
from jaxreset._numerics.elementary import at_least, log, materialize
from jaxreset._numerics.loops import scan_first

MOST_LEVELS = 64
_PARTS = 4  # into which `boundaries` cuts each step, if resets are at any time


class Horizons(NamedTuple):
    """What does not depend on how finely a contract is solved."""

    calendar: Calendar
    renews: Array
    levels: Array
    ends: Totals  # today, the expiry, and the expiry if every right is used: (3, batch)
    reach: Array  # of a grid, below and above, for each of those two expiries: (2, 2, batch)
    deviation: Array  # by the first

    @classmethod
    def of(cls, calendar: Calendar, tail: float) -> "Horizons":
        rows, renews = calendar.rows, calendar.never_runs_out()
        levels = jnp.where(renews, 1, rows.rights)
        ends = Totals.at(
            calendar, jnp.stack([calendar.today, calendar.expiry, calendar.expiry + levels * rows.extension])
        )
        law, spans = Law(lax.stop_gradient(rows)), lax.stop_gradient([x[1:, :, None] - x[0, :, None] for x in ends[:2]])
        reach = jax.vmap(lambda years, variance: jnp.stack(law.reach(years, variance, tail))[..., 0])(*spans)
        return cls(calendar, renews, levels, ends, materialize(reach), law.deviation(*(x[0] for x in spans))[:, 0])

    def expiry(self, used: Array) -> Array:
        return self.calendar.expiry + used * self.calendar.rows.extension


def _without_rights(plan: Plan, horizons: Horizons, widening: Array) -> Array:
    """The value per share of the option that the last reset hands over, at each date: (dates, states, batch).

    If cutting its series short put it below the fee on every grid, the grids would agree and all be wrong. So on dates,
    the checking grids add what was cut.
    """
    rows, expiry, start = plan.rows, Totals(*(part[2] for part in horizons.ends)), plan.schedule.start
    lewis = Lewis(plan.law, plan.nodes // 2, *(widening * horizons.reach[1]))
    years, variance = at_least(expiry.time - start.time, 0), at_least(expiry.variance - start.variance, 0)
    x = expiry.growth - start.growth - log(rows.strike_multiple)
    value, truncation = lewis.per_share(rows.sign, years, variance, x, plan.schedule.steps)
    if plan.is_free:
        return value
    fee = level.fees(plan, expiry)[:, None]
    return value + truncation * ((widening > 1) & (value < fee) & (fee > 0))


def sweep(plan: Plan, horizons: Horizons, widening: Array, most: int) -> tuple[Today, Record]:
    """For rows with at `most` so many levels. The records are by the number of rights used: (most, dates, ...)."""
    calendar = horizons.calendar

    def add(below: Array, used: Array) -> tuple[Today, Record]:
        both = Totals.at(calendar, horizons.expiry(used + np.arange(2)[:, None]))
        rewards = below * jnp.exp(both.payout[0] - both.payout[1])
        reach = widening * jnp.where(used > 0, horizons.reach[1], horizons.reach[0])
        return level.solve(plan, Totals(*(part[0] for part in both)), rewards, tuple(reach))

    ground = _without_rights(plan, horizons, widening)
    if most == 1:
        today, record = add(ground, 0 * horizons.levels)
        return today, jax.tree.map(lambda x: x[None], record)

    add, count = jax.jit(add), horizons.levels.max()

    def climb(state: tuple[Array, Today], done: Array) -> tuple[tuple[Array, Today], Record]:
        """All rows reach their first right together, so those with fewer wait."""
        used = count - 1 - done
        today, record = add(state[0], jnp.minimum(used, horizons.levels - 1))
        return (choose(used < horizons.levels, record.struck, state[0]), today), record._replace(struck=None)

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(add, ground, horizons.levels)[0])
    (_, today), records = scan_first(count, climb, (ground, blank), np.arange(most, dtype=float), block=1)
    return today, jax.tree.map(lambda x: jnp.roll(x[::-1], count.astype(int), axis=0), records)


def boundaries(calendar: Calendar, law: Law, times: Array, is_free: bool, most: int, nodes: int, tail: float) -> Array:
    """At falling `times`: (times, rights used, states, batch). After a reset they are multiples of the strike."""
    horizons, rows, numbers = Horizons.of(calendar, tail), calendar.rows, np.arange(most)[:, None]
    records, parts = ("boundary", "struck")[: 1 + (most > 1)], _PARTS if is_free else 1
    steps = times[:, None] + jnp.diff(times, axis=0, append=times[-1:])[:, None] * np.arange(parts)[:, None] / parts
    schedule = Schedule.of(calendar, steps.reshape(parts * len(times), -1))
    plan = Plan(rows, law, schedule, nodes, horizons.renews, is_free, records)
    found = sweep(plan, horizons, jnp.ones(()), most)[1].boundary[:, : parts * len(times) : parts]
    used = jnp.clip(numbers, 0, horizons.levels - 1)
    found = jnp.take_along_axis(found, used.astype(int)[:, None, None], axis=0).swapaxes(0, 1)
    carry = calendar.growth(horizons.expiry(used)) - calendar.growth(times)[:, None]
    return level.spot_at(found, carry[:, :, None], jnp.where(numbers > 0, 1, rows.strike)[:, None])
