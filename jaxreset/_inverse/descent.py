"""From one start down to the nearest minimum, by Levenberg and Marquardt's method inside a box."""

import contextlib
from typing import NamedTuple

import numpy as np

from jaxreset._inverse.black import Floats, Mask
from jaxreset._inverse.misses import SINGULAR, Misses, Point

# A descent that creeps along a valley ends, if so many steps take less than this part of one quote's squared miss off
# the total. That is a move of a tenth of a standard error.
_CREEPING, _LEAST_FALL = 20, 0.01
_LEAST_RATIO = 1.02  # by which they must shrink the residuals of an exact fit, which has no scatter to go by
_UNBOUNDED = 1e100


class End(NamedTuple):
    """Where a descent stopped."""

    point: Point
    is_minimum: bool
    steps: int


class _Stop(Exception):
    """Raised through SciPy, whose own tests for a minimum know nothing of the prices' errors."""


@np.errstate(over="ignore")
def _pressed(misses: Misses, point: Point) -> tuple[Mask, Floats]:
    """The coordinates that are all but on a bound and pulled toward it, and the vector with those put on it."""
    pull, norms = point.size * point.rotated[0], point.norms
    bound = np.where(pull > 0, misses.low, misses.high)
    gap = abs(point.vector - bound)
    is_pressed = (gap <= misses.slack(point) / norms) & (gap <= abs(pull) / norms / norms) & (pull != 0)
    return is_pressed, np.where(is_pressed, bound, point.vector)


def _gain(misses: Misses, point: Point) -> float:
    """What a Gauss-Newton step could still take off the residuals."""
    left, sizes, _ = np.linalg.svd(point.rotated / point.norms * ~_pressed(misses, point)[0], full_matrices=False)
    return point.size * float(np.linalg.norm(left[0, sizes > SINGULAR]))


def _is_minimum(misses: Misses, point: Point, allowance: float = 0.0) -> bool:
    return point.size < np.inf and _gain(misses, point) <= misses.slack(point) + allowance


def _has_arrived(misses: Misses, point: Point, earlier: float) -> bool:
    """At a minimum, or as near as matters in a flat valley, given the size of the residuals some steps `earlier`."""
    if earlier < _LEAST_RATIO * point.size and misses.are_exact(point).all():
        return True
    scatter = point.size / len(point.residuals) ** 0.5
    return _is_minimum(misses, point, scatter * (earlier**2 - point.size**2 <= _LEAST_FALL * scatter**2))


def descend(misses: Misses, start: Point, most: int, is_rough: bool = False) -> End:
    """In at `most` so many steps, each of which prices the quotes once."""
    from scipy.optimize import least_squares  # here, since it takes longer to import than most fits do to run

    if start.size == np.inf or _is_minimum(misses, start):
        return End(start, start.size < np.inf, 0)
    best, last, has_arrived = start, start, False
    sizes: list[float] = []  # of the best point after each step

    def at(vector: Floats) -> Point:
        nonlocal best, last, has_arrived
        if not np.array_equal(vector, last.vector):
            if len(sizes) >= most:
                raise _Stop
            if (last := misses(vector.copy(), is_rough)).size < best.size:
                best, earlier = last, sizes[-_CREEPING] if len(sizes) >= _CREEPING else np.inf
                has_arrived = _has_arrived(misses, best, earlier)
            sizes.append(best.size)
        if has_arrived or (last.size == np.inf and np.allclose(vector, best.vector, 1e-9, 1e-9)):
            raise _Stop
        return last

    def residuals(vector: Floats) -> Floats:
        """On the axes of the rotated Jacobian. SciPy takes a shorter step in place of one that gives inf."""
        return np.r_[at(vector).size, np.zeros(len(start.rotated) - 1)]

    # SciPy scales each step by the distance to its bound, so one that is only the range of a float must go.
    box = misses.low, np.where(misses.high < _UNBOUNDED, misses.high, np.inf)
    with contextlib.suppress(_Stop), np.errstate(all="ignore"):
        settings = {"x_scale": "jac", "max_nfev": most + 2, "xtol": 1e-12, "ftol": 1e-14, "gtol": None}
        least_squares(residuals, start.vector, lambda x: at(x).rotated, box, **settings)
    # One that could get no further may have been stopped by the prices' errors.
    noise = float(np.linalg.norm(best.noise)) * (len(sizes) < most)
    return End(best, has_arrived or _is_minimum(misses, best, noise), len(sizes))


def settled(misses: Misses, end: End) -> End:
    """With each coordinate that presses on a bound put exactly on it, since a descent stays strictly inside."""
    if end.is_minimum and not np.array_equal(vector := _pressed(misses, end.point)[1], end.point.vector):
        point = misses(vector)
        if point.size <= end.point.size + misses.slack(end.point):
            return end._replace(point=point)
    return end
