"""The stub from today to a policy's next monthly date, and today's choice.

A stub may last half a day, which no grid for whole months can resolve. So it is integrated exactly. Given the fund on
date 2, its law on date 1 is a Brownian bridge, under which the chances of a lapse and a reset have closed forms. What
is left is a smooth sum over the nodes of date 2. So nothing is interpolated, and no sweep depends on a stub.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.guarantee.grid import NOWHERE, Shape, gaussian, kinks, lapse_floor_at, swept_terms
from jaxreset._methods.guarantee.reading import Reading, offsets
from jaxreset._model.months import Growth, Life
from jaxreset._numerics.batched import if_any
from jaxreset._numerics.elementary import exp, log
from jaxreset._numerics.lognormal import Lognormal
from jaxreset._numerics.roots import rising_root, with_slope
from jaxreset._types.rows import BEST, Rows

_INCOME = np.array([-1.0, 0, 1])[:, None]  # the sign of the insurer's fee in each account,
_AT_DEATH = np.array([1.0, 1, 0])[:, None]  # and of the two benefits
_AT_MATURITY = np.array([1.0, 0, 0])[:, None]
_DEVIATIONS = 8  # of the stub, past which a kink is out of sight
_SCAN = 16  # funds at which a reset is tried, to bracket the boundary


class Stub:
    """Values are for a base of 1, as functions of x = ln(fund / base), and are (accounts, batch)."""

    def __init__(self, rows: Rows, shape: Shape, reading: Reading) -> None:
        life = Life(swept_terms(rows))
        self.rows, self.fund, self.shape, self.reading = rows, life.fund, shape, reading
        self.month, self.next = life.month(jnp.int32(0)), life.growth(jnp.int32(1))
        new_term = jnp.where(self.fund.restart_term > 0, self.fund.restart_term, life.dates.maturity)
        self.matures = life.dates.maturity <= 1, new_term <= 1  # at the stub's end, for each choice

    def error(self) -> Array:
        own, reset = (jnp.where(matures, 0, x) for matures, x in zip(self.matures, self.reading.error, strict=True))
        return jnp.maximum(own, jnp.where(self.rows.may_elect, reset, 0))

    def held(self) -> Array:
        """In money, if there is no reset today. Far from every kink it is linear in the fund."""
        rows, edge = self.rows, self._edge()
        x = log(rows.spot / rows.strike)
        inside = jnp.where(abs(x) <= edge, x, jnp.sign(x) * edge)
        value, slope = with_slope(lambda x: self._value(x, self.reading.of_choice(0), self.matures[0]), inside)
        return rows.strike * (value - slope) + slope * rows.spot * exp(-inside)

    def reward(self) -> Array:
        """Of a reset today, for a fund of 1."""
        return self._value(jnp.zeros_like(self.rows.spot), self.reading.of_choice(1), self.matures[1])

    def boundary(self, reward: Array) -> Array:
        """The least fund at which the holder resets today, over the base, or inf. The reading must have its `line`."""
        own, edge, rule = self.reading.of_choice(0), self._edge(), self.fund.reset_after
        is_sought = self.rows.may_elect & (rule == BEST) & (self.error() < jnp.inf)

        def gain(x: Array) -> Array:
            return reward[0] - self._value(x, own.centred_on(x, self.shape), self.matures[0])[0] * exp(-x)

        def trial(number: Any) -> Array:
            return edge * (number / _SCAN) ** 2

        def scan(state: tuple[Array, Array]) -> tuple[Array, Array]:
            number, first = state
            return number + 1, jnp.where((first > _SCAN) & (gain(trial(number)) > 0), number, first)

        start = jnp.zeros(()), jnp.where(is_sought, _SCAN + 1.0, 0)
        first = lax.while_loop(lambda state: (state[0] <= _SCAN) & (state[1] > _SCAN).any(), scan, start)[1]
        is_crossed = (first > 0) & (first <= _SCAN)
        low, high = (jnp.where(is_crossed, trial(first + side), 0) for side in (-1, 0))
        level = jnp.where(rule == BEST, exp(rising_root(gain, (low + high) / 2, low, high)), 1 + rule)
        return jnp.where(self.rows.may_elect & (first <= _SCAN), level, jnp.inf)

    def _edge(self) -> Array:
        growth, (low, high) = self.month.growth, kinks(self.fund)
        near = jnp.maximum(-low, high) + abs(growth.carry) + growth.variance + _DEVIATIONS * jnp.sqrt(growth.variance)
        return lax.stop_gradient(jnp.where(self.matures[0], near + 0.01, self.shape.last * self.reading.step[0]))

    def _value(self, x: Array, reading: Reading, matures: Array) -> Array:
        fund, month, accounts = self.fund, self.month, slice(len(reading.reward))
        law = Lognormal(x + month.growth.drift, month.growth.variance)
        at_death = fund.death_level * law.below(log(fund.death_level), 0) - law.below(log(fund.death_level), 1)
        level = log(fund.maturity_level)
        at_maturity = fund.maturity_level * self._staying(law, 0, level) - self._staying(law, 1, level)
        alive = jnp.where(matures, _AT_MATURITY[accounts] * at_maturity, self._going_on(x, law, reading))
        paid = month.death * _AT_DEATH[accounts] * at_death + (1 - month.death) * alive
        return month.growth.discount * paid + _INCOME[accounts] * fund.guarantee_fee * month.years * exp(x)

    def _going_on(self, x: Array, law: Lognormal, reading: Reading) -> Array:
        """What a survivor's policy is worth on date 1, on average."""
        stub, step = self.month.growth, reading.step
        both = Growth(stub.carry + self.next.carry, stub.variance + self.next.variance, self.next.discount)
        distances = reading.centre + offsets(self.shape) - x / step
        share = stub.variance / jnp.where(both.variance > 0, both.variance, 1)
        bridge = Lognormal(law.mean + share * (distances * step - both.drift), share * self.next.variance)

        def resetting(law: Lognormal, power: int) -> Array:
            start, end, again = (law.above(edge, power) for edge in reading.edges)
            return (1 - self.month.lapse) * reading.chance * (start - end + again)

        weights = gaussian(distances, step, both) * (self._staying(bridge, 0) - resetting(bridge, 0))
        fee, reset = _INCOME[: len(reading.reward)] * self.fund.guarantee_fee / 12, resetting(law, 1)
        return (weights * reading.ends).sum(axis=1) + fee * (self._staying(law, 1) - reset) + reading.reward * reset

    def _staying(self, law: Lognormal, power: int, below: Any = NOWHERE) -> Array:
        """The mean of a power of the fund on date 1, over the holders who do not lapse and whose x is `below` this."""
        fund, lapse = self.fund, self.month.lapse

        def deterred() -> Array:
            """The part of the lapses that the guarantee's worth prevents."""
            low, high = jnp.minimum(lapse_floor_at(fund), below), jnp.minimum(0, below)
            falling = [law.below(high, own) - law.below(low, own) for own in (power - 1, power)]
            floored = (1 - fund.lapse_floor) * law.below(low, power)
            return fund.lapse_sensitivity * (falling[0] - falling[1]) + floored

        whole = law.moment(power) if below is NOWHERE else law.below(below, power)
        return (1 - lapse) * whole + lapse * if_any(lapse > 0, deterred)
