"""The value per share, from the part of the boundary that is solved so far."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.integral.marching.field import Field
from jaxreset._methods.integral.marching.masses import Masses
from jaxreset._model.payoff import CERTAIN
from jaxreset._numerics import normal
from jaxreset._numerics.batched import choose, iterate
from jaxreset._numerics.elementary import at_least, exp, log, materialize, tiny
from jaxreset._numerics.roots import Bracket

_REACH = 6  # deviations beyond the boundary, past which the value is the reward to 1e-10
_NOISE = 0.01  # a sum over the masses is trusted to far better than this part of itself
_SEARCH_STEPS = 40


class Probe(NamedTuple):
    """Where the `wanted` rows have read the history, in the kernels from the `lowest` order up."""

    position: Array
    variance: Array
    wanted: Array
    lowest: int = 0


class Reading(NamedTuple):
    """The sums of four orders at a probe. Close to it, they can stand in for the `Field`."""

    position: Array
    variance: Array
    found: tuple[Any, ...]  # None for an order that was not read

    def sums(self, count: Array, position: Array, variance: Array, orders: Sequence[int], degree: int) -> Any:
        """Only the first two orders have their slopes."""
        up, on = (x - lax.stop_gradient(x) for x in (position, variance))
        slopes = lax.stop_gradient(self.found)
        return tuple(self.found[n] + (on * slopes[n + 2] / 2 - up * slopes[n + 1] if n < 2 else 0) for n in orders)


class Local(NamedTuple):
    """The value around some positions."""

    excess: Array  # D = W - H
    density: Array  # P = -dW/dy
    slope: Array  # dP/dy
    # Beyond the boundary D and P are differences that cancel. Adding these makes their logarithms safe.
    excess_floor: Array
    density_floor: Array


class Edge(NamedTuple):
    """Where the boundary last stood, and what else helps to guess its course."""

    level: Array
    variance: Array
    density: Array  # P there: 0, unless a jump in the reward has left a kink
    pace: Array  # how fast the boundary moved with the root of the variance, apart from the drift
    growth: Array  # and the reward with the variance


class Extent(NamedTuple):
    """How far a history has come. To go back to an earlier one is to forget the masses since."""

    final: Array  # the reward at expiry
    best: Array  # H: `final` and all the masses
    slots: Array  # that are filled
    edge: Edge
    squared_error: Array  # of today's value


class History(NamedTuple):
    sign: Array
    extent: Extent
    field: Any  # a `Field`, or a `Reading` of it

    @classmethod
    def empty(cls, sign: Array, field: Field) -> "History":
        zero = jnp.zeros_like(sign)
        return cls(sign, Extent(zero, zero, zero.astype(jnp.int32), Edge(*(zero,) * 5), zero), field)

    def intrinsic_level(self, value: Array, variance: Array | float) -> Array:
        """The position at which the option would be worth `value` with no variance. Its true value is higher."""
        return self.sign * (variance / 2 - jnp.where(self.sign * value > -1, log(1 + self.sign * value), jnp.nan))

    def top(self, variance: Array, reach: Array | float = _REACH) -> Array:
        """The position beyond which the excess is nil. A put's grows like exp(-y), which carries it further."""
        since = at_least(variance - self.extent.edge.variance, CERTAIN)
        return self.extent.edge.level + reach * jnp.sqrt(since) + jnp.maximum(self.sign, 0) * since

    def kink(self, variance: Array) -> Array:
        """P on the boundary, if the reward has jumped at this very variance, or else 0."""
        edge = self.extent.edge
        return jnp.where(edge.variance >= variance * (1 - 1e-9), edge.density, 0)

    def with_final(self, reward: Array, wanted: Array) -> "History":
        """A reward at expiry needs no masses: it shifts the strike."""
        edge = self.extent.edge._replace(level=self.intrinsic_level(reward, 0.0))
        extent = self.extent._replace(final=reward, best=reward, edge=edge)
        return self._replace(extent=choose(wanted, extent, self.extent))

    def extended(self, masses: Masses, edge: Edge, error: Array | float, wanted: Array) -> "History":
        """With one more slot in the `wanted` rows. The caller must write it to the field."""
        old = self.extent
        new = Extent(old.final, old.best + masses.mass.sum(axis=0), old.slots + 1, edge, old.squared_error + error**2)
        return self._replace(extent=choose(wanted, new, old))

    def at(self, position: Array, variance: Array, degree: int) -> Local:
        """The premium integral, at (points, batch) positions."""
        position, variance = materialize((position, variance), always=True)
        lost, flow, bend = self.field.sums(self.extent.slots, position, variance, range(3), degree)
        option, density, slope = self._european(position, variance)
        return materialize(Local(option - lost, density - flow, slope + bend, _NOISE * abs(lost), _NOISE * abs(flow)))

    def density(self, position: Array, variance: Array, degree: int) -> Array:
        """P alone, which needs no distribution function for each mass."""
        position, variance = materialize((position, variance), always=True)
        (flow,) = self.field.sums(self.extent.slots, position, variance, [1], degree)
        return materialize(self._european(position, variance)[1] - flow)

    def value(self, position: Array, variance: Array, degree: int) -> Array:
        return self.extent.best + jnp.where(
            position > self.top(variance), 0, self.at(position, variance, degree).excess
        )

    def reading(self, probe: Probe, degree: int) -> Reading:
        position, variance, wanted, lowest = probe
        count = self.extent.slots * wanted
        found = self.field.sums(count, *materialize((position, variance), always=True), range(lowest, 4), degree)
        return Reading(position, variance, (*[None] * lowest, *found))

    def recalling(self, reading: Reading) -> "History":
        return self._replace(field=reading)

    def _european(self, position: Array, variance: Array) -> tuple[Array, Array, Array]:
        """W - `final`, P and dP/dy, for a holder who resets only at expiry."""
        unit, deviation = 1 + self.sign * self.extent.final, jnp.sqrt(at_least(variance, CERTAIN))
        d1 = materialize((position - self.intrinsic_level(self.extent.final, 0.0)) / deviation)
        peak, chance = normal.pdf_and_cdf(-jnp.stack([d1, d1 - self.sign * deviation]))
        density = exp(variance / 2 - self.sign * position) * chance[1]
        return self.sign * (density - unit * chance[0]), density, -self.sign * density - unit * peak[0] / deviation

    def level(self, excess: Array, variance: Array, length: Array, wanted: Array, degree: int) -> Array:
        """Roughly where the value has this `excess`: to within about 1% of `length`. It has no derivative."""
        this, excess, variance, length = lax.stop_gradient((self, excess, variance, length))
        edge = this.extent.edge
        low = this.intrinsic_level(this.extent.best + excess, variance)
        # With no masses there is no noise, and the search may go far out into the tail.
        high = jnp.maximum(this.top(variance, jnp.where(this.extent.slots > 0, _REACH, 20)), low)

        def improve(bracket: Bracket) -> tuple[Bracket, Array]:
            local = this.at(bracket.point, variance, degree)
            found = at_least(local.excess + local.excess_floor, tiny(excess) ** 3)
            steepness = local.density / found
            new = bracket.advance(log((excess + local.excess_floor) / found), steepness)
            is_newton = new.point != (new.low + new.high) / 2
            return new, abs(new.step) * jnp.maximum(1 / length, steepness) > jnp.where(is_newton, 0.1, 0.01)

        since = abs(variance - edge.variance)
        # Next to a boundary, the excess is the reward's growth times the square of the distance.
        depth = jnp.where((since < CERTAIN) & (edge.growth > 0), jnp.sqrt(excess / edge.growth), 0.1 * (high - low))
        guess = jnp.minimum(edge.level + 0.5 * jnp.sqrt(since), high - jnp.minimum(depth, 0.9 * (high - low)))
        return iterate(
            improve, Bracket.around(guess, low, high), jnp.broadcast_to(wanted, low.shape), _SEARCH_STEPS
        ).point
