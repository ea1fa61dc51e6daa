"""The lowest of a model's minima, from several starts. It knows a model only by the limits of its parameters."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from jaxreset._inverse.black import Floats
from jaxreset._inverse.descent import End
from jaxreset._inverse.misses import Misses, Point

_MOST_STARTS, _MOST_STEPS = 24, 100

Descend = Callable[[Misses, Point, int, bool], End]


def _spread(misses: Misses) -> Iterator[Floats]:
    parameters, random = misses.parameters, np.random.default_rng(0)
    low, high = misses.low, misses.high
    while True:
        part = random.random(len(low))
        usual = np.where(high >= 100, 0.2 * 25**part, np.where(low < 0, part - 0.7, 0.03 * 20**part))
        usual = np.where((low < usual) & (usual < high), usual, low + part * np.minimum(high - low, 1))
        yield np.where(parameters.of_model, usual, parameters.start)


def lowest(misses: Misses, descend: Descend, most: int, batch, method) -> tuple[End, bool]:
    from jaxreset._inputs import failures

    has_model = misses.parameters.of_model.any()
    start = misses(misses.parameters.start, has_model)
    status = start.priced.status * misses.used
    failures.require(batch, (status * ~((status == 3) & has_model)).reshape(batch.shape), method)
    if not has_model:
        return descend(misses, start, most, False), True
    ends: list[End] = []
    others = (misses(vector, True) for vector in _spread(misses))
    for point in itertools.islice(itertools.chain([start], others), _MOST_STARTS):
        ends.append(end := descend(misses, point, min(most, _MOST_STEPS), True))
        most -= end.steps + 1
        best = min(ends, key=lambda end: end.point.size)
        agreeing = sum(end.point.size <= best.point.size * 1.001 for end in ends)
        if (is_lowest := misses.is_exact(best.point) or agreeing >= 2) or most <= 0:
            break
    return descend(misses, misses(best.point.vector), max(most, 0), False), is_lowest
