"""Integrals along a term structure, for NumPy arrays on the host as for JAX's in a kernel."""

from typing import Any


def accumulated(xp: Any, times: Any, totals: Any, time: Any) -> Any:
    """The line through the origin and each (time, total), continued past both ends. Shapes are (any, batch)."""
    starts = xp.concatenate([xp.zeros_like(times[:1]), times[:-1]])
    widths = times - starts
    slopes = xp.diff(totals, axis=0, prepend=0) / xp.where(widths > 0, widths, 1)
    place = xp.arange(len(times))[:, None, None]
    passed = time - starts[:, None]
    passed = xp.where((passed < 0) & (place > 0), 0, passed)
    passed = xp.where((passed >= widths[:, None]) & (place < len(times) - 1), widths[:, None], passed)
    return (slopes[:, None] * passed).sum(axis=0)
