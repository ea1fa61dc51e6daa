"""Black's formula and its inverse on the host, where a fit needs them at every step.

A time value is in units of sqrt(share * bond). It is then the same for a put and a call, and depends only on the
distance |ln(forward / strike)| and the deviation vol * sqrt(expiry).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy.special import erfcx

from jaxreset._evaluation import concrete_rows
from jaxreset._inputs.batch import Batch
from jaxreset._model import payoff
from jaxreset._model.calendar import Calendar
from jaxreset._runtime import devices, eager
from jaxreset._runtime.kernels import Kernel
from jaxreset._types import padding
from jaxreset._types.rows import Rows

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
_ROUNDING = 1e-14  # of a price. A time value that is less than this part of it has no digits left.
_CLEAR = 3  # how many times its error a time value must be, to tell its vol
_MOST_STEPS, _LAST_STEP = 60, 1e-5  # of Halley's method, whose error is then about the cube of that step


def flat_rows(batch: Batch) -> tuple[Rows, Mask]:
    """Every row, in the order of the caller's arrays when they are flattened, and which are valid."""
    return eager.take(concrete_rows(batch, 0, batch.size), batch.restore(np.arange(batch.size)).ravel())


def _legs(rows: Rows) -> tuple[Array, Array, Array]:
    calendar = Calendar(rows)
    ends = jnp.stack([calendar.today, calendar.expiry])
    payout, interest = (jnp.diff(total(ends), axis=0)[0] for total in (calendar.payout, calendar.interest))
    share = (rows.spot - calendar.escrow(ends[:1])[0]) * jnp.exp(-payout)
    return share, rows.strike * jnp.exp(-interest), payoff.payoff_sign(rows)


def _logarithm(distance: Floats, deviation: Floats) -> tuple[Floats, Floats, Floats]:
    """Of the time value; the value over its slope in the deviation; and how fast the logarithm of that slope rises."""
    far, half = distance / deviation * 0.5**0.5, deviation * 0.125**0.5
    tails = (erfcx(far - half) - erfcx(far + half)) / 2
    far, half = far * far, half * half
    return np.log(tails) - far - half, tails * (2 * np.pi) ** 0.5, 2 * (far - half) / deviation


class Black(NamedTuple):
    """Some vanillas. Each field is NaN for a row that is invalid or has rights, or whose price no vol can move."""

    intrinsic: Floats
    parity: Floats  # what each is worth beyond the put of its strike
    unit: Floats  # of a time value
    distance: Floats
    root_time: Floats

    @classmethod
    def of(cls, rows: Rows, valid: Mask) -> "Black":
        is_vanilla = valid & (rows.rights == 0)
        if not is_vanilla.any():
            return cls(*np.full((len(cls._fields), len(valid)), np.nan))
        kernel = Kernel("legs", _legs, "the forwards", may_interpret=True)
        plain = rows._replace(vol_model=None, jumps=None)
        share, bond, sign = kernel.run(devices.visible()[0], plain, pad=padding.padded if rows.sheet else None)
        with np.errstate(all="ignore"):
            put, unit = np.maximum(bond - share, 0), np.sqrt(share) * np.sqrt(bond)
            parity = np.where(is_vanilla, (sign < 0) * (share - bond), np.nan)
            rest = [put + parity, unit, abs(np.log(share / bond)), np.sqrt(rows.expiry)]
            intrinsic, *rest = np.where(is_vanilla & (bond > 0) & (rows.expiry > 0), rest, np.nan)
        return cls(intrinsic, parity, *rest)

    def only(self, wanted: Mask) -> "Black":
        return Black(*(field[wanted] for field in self))

    @np.errstate(all="ignore")
    def price(self, vol: Floats) -> Floats:
        return self.intrinsic + self.unit * np.exp(_logarithm(self.distance, vol * self.root_time)[0])

    def vol(self, price: Floats, error: Floats | float = 0.0) -> Floats:
        """The implied vol, or NaN if the price is too near its bound for its `error`."""
        return np.where(price - self.intrinsic > _CLEAR * error, self.implied(price)[0], np.nan)

    @np.errstate(all="ignore")
    def implied(self, price: Floats) -> tuple[Floats, Floats]:
        """The vol, and its slope in the price. Both are NaN unless the price is inside its no-arbitrage bounds."""
        value = (price - self.intrinsic) / self.unit
        is_inside = (value * self.unit > _ROUNDING * price) & (value < np.exp(-self.distance / 2) * (1 - 1e-9))
        target = np.log(value := np.where(is_inside, value, np.nan))
        # Both of these lie below the root, and the logarithm is concave.
        deviation = np.maximum(self.distance / np.sqrt(-2 * target), value * (2 * np.pi) ** 0.5)
        for _ in range(_MOST_STEPS):
            logarithm, ratio, bending = _logarithm(self.distance, deviation)
            miss = target - logarithm
            step = miss * ratio / np.maximum(1 + miss * (bending * ratio - 1) / 2, 0.5)
            deviation = deviation + step
            if not (abs(step) > _LAST_STEP * deviation).any():
                break
        ratio = _logarithm(self.distance, deviation)[1]
        return deviation / self.root_time, ratio / (value * self.unit * self.root_time)
