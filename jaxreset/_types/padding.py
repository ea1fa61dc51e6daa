"""Size classes, so that a few compiled kernels serve term sheets of every length."""

import numpy as np
from numpy.typing import NDArray

from jaxreset._types.rows import CURVES, Knots, Rows

_DIVIDENDS = ("cash", "proportional")


def padded(rows: Rows) -> Rows:
    """The same contracts, with every series of one length. If they have any curve, they get all three.

    Curves, dividends or dates that no row has stay absent, since a solver would pay for them at every step.
    """
    sheet, zero, size = rows.sheet_or_blank(np), np.zeros_like(rows.spot), rows.size_class

    def fronted(part: NDArray[np.float64]) -> NDArray[np.float64]:
        """A knot or a dividend at time 0 changes nothing."""
        return np.concatenate([np.zeros((size - len(part), len(zero)), part.dtype), part])

    # A missing curve is flat at zero, and the row's own number is its shift.
    for names, time in ((CURVES, 1), (_DIVIDENDS, 0)):
        if any(getattr(sheet, name) for name in names):
            series = {name: getattr(sheet, name) or Knots(zero[None] + time, zero[None]) for name in names}
            sheet = sheet._replace(**{name: Knots(*map(fronted, knots)) for name, knots in series.items()})
    if (dates := sheet.reset_times) is not None:
        never = np.broadcast_to(np.where(np.isnan(dates[0]), dates[0], np.inf), (size - len(dates), len(zero)))
        sheet = sheet._replace(reset_times=np.concatenate([dates, never]))
    return rows._replace(sheet=sheet)
