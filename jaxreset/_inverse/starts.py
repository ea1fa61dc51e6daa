"""The lowest of a model's minima, from several starts. It knows a model only by the limits of its parameters."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jaxreset._inverse.black import Floats
from jaxreset._inverse.descent import End
from jaxreset._inverse.misses import SINGULAR, Misses, Point

# How many starts are tried. The fewest will do only if they all end at one minimum, which is firm and off the bounds.
_FEWEST, _USUAL, _MOST = 3, 12, 30
_SAME, _TIED = 1.001, 1.000001  # ratios of the residuals: at one minimum, and where the earlier start is preferred
_PROMISING = 1.05  # an end within this ratio of the lowest is followed further, with prices at their full accuracy
_FIRM = 0.05  # the least that any mix of parameters moves the residuals, beside each alone. Less makes a valley.
_LEAPS = (3.0, 8.0, 2.0)  # along a valley, as the greatest factor by which a parameter changes
_RATE = 100  # a parameter whose limit is so high is a rate a year, and any other is a size, a chance or a correlation


class Descent(NamedTuple):
    run: Callable[[Misses, Point, int, bool], End]  # given the most steps, and whether rough prices will do
    patience: int  # steps from one start, before it is compared with the others


def _drawn(misses: Misses, part: Floats) -> Floats:
    """A start of the size that markets have, from a number between 0 and 1 for each coordinate."""
    least, most = misses.parameters.limits
    # Rates run from 0.2 to 6 a year, signed sizes and correlations from -0.45 to 0.35, and the rest from 0.03 to 0.6.
    usual = np.where(most >= _RATE, 0.2 * 30**part, np.where(least < 0, 0.8 * part - 0.45, 0.03 * 20**part))
    inside = misses.low + part * np.minimum(misses.high - misses.low, np.maximum(abs(usual), 1))
    usual = np.where((misses.low < usual) & (usual < misses.high), usual, inside)
    return np.where(misses.parameters.of_model, usual, misses.parameters.start)


def _along_valley(misses: Misses, point: Point, push: Floats) -> Floats:
    """The way that the coordinates give when they are pushed, in parts of themselves. In each block the most is 1."""
    scaled, blocks = point.rotated / point.norms, misses.blocks.of_places
    way = np.linalg.solve(scaled.T @ scaled + SINGULAR**2 * np.eye(len(push)), push)
    sizes = point.norms * point.vector  # one that moves no price has no valley to follow
    way = np.divide(way, sizes, out=np.zeros_like(way), where=abs(sizes) > misses.slack(point))
    np.maximum.at(most := np.full(blocks.max() + 1, 1e-300), blocks, abs(way))
    return way / most[blocks]


def _others(misses: Misses, points: list[Point]) -> Iterator[Floats]:
    """In opposite pairs: by turns anywhere, and along the valley of the best of the `points` so far."""
    random, size = np.random.default_rng(0), len(misses.low)
    for leap in itertools.cycle(_LEAPS):
        yield _drawn(misses, part := random.random(size))
        yield _drawn(misses, 1 - part)
        if (best := min(points, key=lambda point: point.size)).size < np.inf:
            way = _along_valley(misses, best, random.normal(size=size))
            yield from (np.clip(best.vector * leap ** (side * way), misses.low, misses.high) for side in (1, -1))


def _is_firm(misses: Misses, point: Point) -> bool:
    if point.size == np.inf or misses.on_bounds(point).any():
        return False
    return bool(np.linalg.svd(point.rotated / point.norms, compute_uv=False)[-1] > _FIRM)


def _are_enough(misses: Misses, points: list[Point], sizes: Floats) -> bool:
    """Whether each block of quotes has an exact fit, or a lowest minimum that other starts have borne out."""
    best, agreeing = sizes.argmin(axis=0), (np.isfinite(sizes) & (sizes <= sizes.min(axis=0) * _SAME)).sum(axis=0)
    is_exact = np.array([misses.are_exact(points[start])[block] for block, start in enumerate(best)])
    is_only = (agreeing == len(points)) & (len(points) >= _FEWEST and all(_is_firm(misses, points[n]) for n in {*best}))
    return bool((is_exact | is_only | (agreeing > 1) & (len(points) >= _USUAL)).all())


def lowest(misses: Misses, start: Point, descent: Descent, most: int) -> tuple[End, bool]:
    """The best end in at `most` so many steps, and whether there is reason to think that no minimum is lower."""

    def descend(point: Point, patience: int, is_rough: bool) -> End:
        nonlocal most
        point = misses(point.vector) if point.priced.is_rough and not is_rough else point
        end = descent.run(misses, point, max(min(most, patience), 0), is_rough)
        most -= end.steps
        return end

    points: list[Point] = []
    sizes, are_enough = np.empty((0, len(misses.sizes(start)))), False
    for point in itertools.chain([start], (misses(vector, True) for vector in _others(misses, points))):
        point = descend(point, descent.patience, True).point
        if (misses.sizes(point) <= sizes.min(axis=0, initial=np.inf) * _PROMISING).any():
            finer = descend(point, 3 * descent.patience, False).point
            point = finer if finer.size < np.inf else point  # one that cannot be priced may still be the lowest
        points.append(point)
        sizes = np.vstack([sizes, misses.sizes(point)])
        if (are_enough := _are_enough(misses, points, sizes)) or len(points) == _MOST or most <= 0:
            break
    best = (sizes <= sizes.min(axis=0) * _TIED).argmax(axis=0)
    vector = np.array([points[start].vector[place] for place, start in enumerate(best[misses.blocks.of_places])])
    end = descend(points[best[0]] if len(set(best)) == 1 else misses(vector), most, False)
    return end, are_enough or bool(misses.are_exact(end.point).all())
