"""How near a contract comes to the point where the rate meets the yield, at which its rho turns sharply.

A new option that is deep in the money has next to no time value, so it gains or loses by the carry alone. The boundary
then depends on the carry's logarithm, and a slope in the rate magnifies a solver's error by one over the carry.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._model.calendar import INSTANT, Calendar
from jaxreset._numerics.elementary import log, safe_sqrt
from jaxreset._numerics.roots import with_slope
from jaxreset._types.rows import Rows

_ROOTS = np.linspace(0, 1, 33)[:-1, None]  # of the part of the life that is left, at the times that are looked at
_DEEP = 2  # deviations in the money
_ROUNDING = 1e-13  # a carry below this is none
_NEGLIGIBLE = 1e-5  # with a deviation below this, so is a natural move of the rate


def carry_unit(rows: Rows) -> Array:
    """The carry that moves the forward by one deviation over the life: vol / sqrt(expiry) in a flat market."""
    dates = Calendar(rows := lax.stop_gradient(rows))
    variance = jnp.diff(dates.variance(jnp.stack([dates.today, dates.expiry])), axis=0)[0]
    return safe_sqrt(variance) / jnp.maximum(rows.expiry, INSTANT)


class LeastCarry(NamedTuple):
    """The least carry while a reset is deep in the money, in units of `carry_unit`; inf if there is none.

    A scheme states the least of each that it can resolve in the same form.
    """

    favourable: Array | float  # where it makes an early reset pay
    adverse: Array | float  # and where it does not, as at zero
    # Rho varies far less on that side: as the deviation times the square of the part of the life that is so deep.
    stake: Array | float

    @classmethod
    def of(cls, rows: Rows) -> "LeastCarry":
        dates = Calendar(rows := lax.stop_gradient(rows))
        times = dates.expiry - rows.expiry * _ROOTS**2
        forward = with_slope(lambda time: dates.interest(time) - dates.yielded(time), times - INSTANT)[1]
        left, unit = dates.variance(dates.expiry[None] + rows.extension) - dates.variance(times), carry_unit(rows)
        deviation = unit * rows.expiry

        depth, against = rows.sign * log(rows.strike_multiple), rows.sign * forward
        is_deep = (depth > _DEEP * safe_sqrt(left)) & (rows.rights > 0) & (deviation > _NEGLIGIBLE)
        sides = against < -_ROUNDING, against >= -_ROUNDING
        favourable, adverse = (jnp.where(is_deep & side, abs(against) / unit, jnp.inf).min(axis=0) for side in sides)
        deep_part = ((is_deep.sum(axis=0) - 0.5) / len(_ROOTS)) ** 2  # of the life; it ends between two of the roots
        return cls(favourable, adverse, deviation * deep_part**2)

    def is_resolved(self, by: "LeastCarry") -> Array:
        if_adverse = (self.adverse >= by.adverse) | (self.stake < by.stake)
        return jnp.asarray((self.favourable >= by.favourable) & if_adverse)
