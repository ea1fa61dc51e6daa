"""Size classes, so that a few compiled kernels serve term sheets of every length."""

import numpy as np
from numpy.typing import NDArray

from jaxreset._types.rows import CURVES, Knots, Rows

_DIVIDENDS = ("cash", "proportional")


def padded(rows: Rows) -> Rows:
    """The same contracts with every series present, and all of one length."""
    sheet, zero = rows.sheet_or_blank(np), np.zeros_like(rows.spot)
    dates = np.full_like(zero[None], np.nan) if sheet.reset_times is None else sheet.reset_times
    # A missing curve is flat at zero, and the row's own number is its shift.
    series = {name: getattr(sheet, name) or Knots(zero[None] + 1, zero[None]) for name in CURVES}
    series |= {name: getattr(sheet, name) or Knots(zero[None], zero[None]) for name in _DIVIDENDS}
    size = rows.size_class

    def fronted(part: NDArray[np.float64]) -> NDArray[np.float64]:
        """A knot or a dividend at time 0 changes nothing."""
        return np.concatenate([np.zeros((size - len(part), len(zero)), part.dtype), part])

    never = np.broadcast_to(np.where(np.isnan(dates[0]), dates[0], np.inf), (size - len(dates), len(zero)))
    sheet = sheet._replace(
        **{name: Knots(*map(fronted, knots)) for name, knots in series.items()},
        reset_times=np.concatenate([dates, never]),
        escrowed_strike=zero if sheet.escrowed_strike is None else sheet.escrowed_strike,
    )
    return rows._replace(sheet=sheet)
