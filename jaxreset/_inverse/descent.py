"""From one start down to the nearest minimum, by Levenberg and Marquardt's method inside a box."""

import contextlib
from typing import NamedTuple

import numpy as np

from jaxreset._inverse.black import Floats, Mask
from jaxreset._inverse.misses import SINGULAR, Misses, Point


class End(NamedTuple):
    """Where a descent stopped."""

    point: Point
    is_minimum: bool
    steps: int


class _Stop(Exception):
    """Raised through SciPy, whose own tests for a minimum know nothing of the prices' errors."""


def _pressed(misses: Misses, point: Point) -> tuple[Mask, Floats]:
    """The coordinates that are all but on a bound and pulled toward it, and the vector with those put on it."""
    pull, norms = point.jacobian.T @ point.residuals, point.norms
    bound = np.where(pull > 0, misses.low, misses.high)
    gap = abs(point.vector - bound) * norms
    is_pressed = (gap <= misses.slack(point)) & (gap * norms <= abs(pull)) & (pull != 0)
    return is_pressed, np.where(is_pressed, bound, point.vector)


def _gain(misses: Misses, point: Point) -> float:
    """What a Gauss-Newton step could still take off the residuals."""
    left, sizes, _ = np.linalg.svd(point.jacobian / point.norms * ~_pressed(misses, point)[0], full_matrices=False)
    return float(np.linalg.norm(left[:, sizes > SINGULAR].T @ point.residuals))


def _is_minimum(misses: Misses, point: Point, noise: float = 0.0) -> bool:
    return point.size < np.inf and _gain(misses, point) <= misses.slack(point) + noise


def descend(misses: Misses, start: Point, most: int, is_rough: bool = False) -> End:
    """In at `most` so many steps, each of which prices the quotes once."""
    from scipy.optimize import least_squares  # here, since it takes longer to import than most fits do to run

    best, last, steps = start, start, 0

    def at(vector: Floats) -> Point:
        nonlocal best, last, steps
        if not np.array_equal(vector, last.vector):
            if steps >= most:
                raise _Stop
            last, steps = misses(vector.copy(), is_rough), steps + 1
            if last.size < best.size and _is_minimum(misses, best := last):
                raise _Stop
        return last

    def residuals(vector: Floats) -> Floats:
        return np.where((point := at(vector)).size < np.inf, point.residuals, np.inf)

    if start.size < np.inf and not _is_minimum(misses, start):
        # SciPy refuses, with a ValueError, a start that has no price once it is moved off its bounds.
        with contextlib.suppress(_Stop, ValueError), np.errstate(all="ignore"):
            box, tolerances = (misses.low, misses.high), {"xtol": 1e-12, "ftol": 1e-14, "gtol": None}
            least_squares(
                residuals, start.vector, lambda x: at(x).jacobian, box, x_scale="jac", max_nfev=most + 2, **tolerances
            )
    # One that could get no further may have been stopped by the prices' errors.
    noise = float(np.linalg.norm(best.noise)) * (steps < most)
    return End(best, _is_minimum(misses, best, noise), steps)


def settled(misses: Misses, end: End) -> End:
    """With each coordinate that presses on a bound put exactly on it, since a descent stays strictly inside."""
    if end.is_minimum and not np.array_equal(vector := _pressed(misses, end.point)[1], end.point.vector):
        point = misses(vector)
        if point.size <= end.point.size + misses.slack(end.point):
            return end._replace(point=point)
    return end
