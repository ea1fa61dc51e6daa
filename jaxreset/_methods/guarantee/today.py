"""The stub from today to a policy's next monthly date, and today's choice.

A stub may last half a day, which no grid for whole months can resolve. So it is integrated exactly. Given the fund on
date 2, its law on date 1 is a Brownian bridge, under which the chances of a lapse and a reset have closed forms. What
is left is a smooth sum over the nodes of date 2. So nothing is interpolated, and no sweep depends on a stub.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.guarantee.grid import Shape, deterred, gaussian, kinks, on_grid
from jaxreset._methods.guarantee.reading import Reading, offsets
from jaxreset._methods.guarantee.sweep import flows
from jaxreset._model.months import Growth, Life
from jaxreset._numerics.batched import iterate
from jaxreset._numerics.elementary import exp, log
from jaxreset._numerics.lognormal import Piecewise, Term
from jaxreset._numerics.roots import rising_root
from jaxreset._types.rows import BEST, Rows

_FUND = Piecewise.of(Term(1.0, power=1))
_DEPTH = Piecewise.of(Term(1.0, power=-1), Term(-1.0))  # base / fund - 1
_DEVIATIONS = 8  # of the stub, past which a kink is out of sight
_SCAN = 16  # funds at which a reset is tried, to bracket the boundary


def _below(x: Array) -> Piecewise:
    return Piecewise.of(Term(1.0, below=x))


class Stub:
    """Values are for a base of 1, as functions of x = ln(fund / base), and are (accounts, choices, batch)."""

    def __init__(self, rows: Rows, shape: Shape, reading: Reading) -> None:
        life = Life(on_grid(rows))
        self.rows, self.fund, self.shape, self.reading = rows, life.fund, shape, reading
        self.month, self.next = life.month(jnp.int32(0)), life.growth(jnp.int32(1))
        self.matures = life.dates.maturities(self.fund) <= 1  # at the stub's end

    def error(self) -> Array:
        own, reset = jnp.where(self.matures, 0, self.reading.error)
        return jnp.maximum(own, jnp.where(self.rows.may_elect, reset, 0))

    def values(self) -> tuple[Array, Array]:
        """Each account with no reset today, in money; and with one, for a fund of 1.

        Far from every kink the first is linear in the fund.
        """
        rows, edge = self.rows, self._edge()
        x = log(rows.spot / rows.strike)
        inside = jnp.where(abs(x) <= edge, x, jnp.sign(x) * edge)
        step, choices = self.reading.step[0] / 2, np.array([0, 0, 1])
        values = self._value(jnp.stack([inside, inside + step, 0 * x]), self.reading.of(choices), self.matures[choices])
        held, beside, reward = values.swapaxes(0, 1)
        return rows.strike * held + (beside - held) / jnp.expm1(step) * (rows.spot * exp(-inside) - rows.strike), reward

    def boundary(self, reward: Array) -> Array:
        """The least fund at which the holder resets today, over the base, or inf. The reading must have its `line`."""
        edge, rule = self._edge(), self.fund.reset_after
        is_sought = self.rows.may_elect & (rule == BEST) & (self.error() < jnp.inf)

        def gain(x: Array) -> Array:
            held = self._value(x[None], self.reading.centred_on(x, self.shape), self.matures[:1])
            return reward[0] - held[0, 0] * exp(-x)

        def trial(number: Array) -> Array:
            return edge * (number / _SCAN) ** 2

        def scan(number: Array) -> tuple[Array, Array]:
            holds = ~(gain(trial(number)) > 0)
            return number + holds, holds

        first = iterate(scan, jnp.zeros_like(edge), is_sought, _SCAN + 1)  # the first trial at which a reset gains
        is_crossed = (first > 0) & (first <= _SCAN)
        low, high = (jnp.where(is_crossed, trial(first + side), 0) for side in (-1, 0))
        level = jnp.where(rule == BEST, exp(rising_root(gain, (low + high) / 2, low, high)), 1 + rule)
        return jnp.where(self.rows.may_elect & (first <= _SCAN), level, jnp.inf)

    def _edge(self) -> Array:
        """The x past which the value is linear in the fund."""
        growth, (low, high) = self.month.growth, kinks(self.fund)
        near = jnp.maximum(-low, high) + abs(growth.carry) + growth.variance + _DEVIATIONS * jnp.sqrt(growth.variance)
        return lax.stop_gradient(jnp.where(self.matures[0], near + 0.01, self.shape.last * self.reading.step[0]))

    def _value(self, x: Array, reading: Reading, matures: Array) -> Array:
        fund, month, stub, step = self.fund, self.month, self.month.growth, reading.step
        at_maturity, at_death, income = np.transpose(flows(1.0, 1.0, 1.0)[: len(reading.reward)])[..., None, None]
        start, end, again = reading.edges
        region = Piecewise.of(Term(1.0)) - _below(again) + _below(end) - _below(start)
        staying = Piecewise.of(Term(1 - month.lapse)) + deterred(fund, _DEPTH, _below) * month.lapse  # if alive
        resetting = region * ((1 - month.lapse) * reading.chance)
        holding = staying - resetting

        # What is paid on date 1, as a function of the fund then.
        going_on = _FUND * (holding * (income * fund.guarantee_fee / 12) + resetting * reading.reward)
        alive = staying * Piecewise.put(fund.maturity_level) * (at_maturity * matures) + going_on * ~matures
        paid = Piecewise.put(fund.death_level) * (at_death * month.death) + alive * (1 - month.death)

        # And what those who hold on have on date 2.
        both = Growth(stub.carry + self.next.carry, stub.variance + self.next.variance, self.next.discount)
        distances = reading.centre + offsets(self.shape)[:, None] - x / step
        share = stub.variance / jnp.where(both.variance > 0, both.variance, 1)
        bridged = holding.mean(x + stub.drift + share * (distances * step - both.drift), share * self.next.variance)
        later = (gaussian(distances, step, both) * bridged * reading.ends).sum(axis=1)

        worth = paid.mean(x + stub.drift, stub.variance) + jnp.where(matures, 0, (1 - month.death) * later)
        return stub.discount * worth + income * fund.guarantee_fee * month.years * exp(x)
