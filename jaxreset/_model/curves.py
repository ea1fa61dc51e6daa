"""Integrals along a term structure, for NumPy arrays on the host as for JAX's in a kernel."""

from typing import Any, NamedTuple


class Accumulation(NamedTuple):
    """The line through the origin and each (time, total), continued past both ends. Shapes are (pieces, batch)."""

    starts: Any
    lows: Any  # the least and the most time that can be spent in a piece
    highs: Any
    slopes: Any

    @classmethod
    def through(cls, xp: Any, times: Any, totals: Any) -> "Accumulation":
        """Knots at time 0 count for nothing, so they can pad a curve at the front."""
        starts = xp.concatenate([xp.zeros_like(times[:1]), times[:-1]])
        widths = times - starts
        slopes = xp.diff(totals, axis=0, prepend=0) / xp.where(widths > 0, widths, 1)
        is_last = xp.arange(len(times))[:, None] == len(times) - 1
        return cls(starts, xp.where(starts > 0, 0, -xp.inf), xp.where(is_last, xp.inf, widths), slopes)

    def at(self, xp: Any, time: Any) -> Any:
        starts, lows, highs, slopes = (part[:, None] for part in self)
        passed = time - starts
        return (slopes * xp.where(passed < lows, lows, xp.where(passed >= highs, highs, passed))).sum(axis=0)
