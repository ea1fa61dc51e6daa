"""First-order recurrences along the first axis, with a constant factor for each row of the batch.

A CPU takes them in one pass, a block at a time. On a GPU or in NumPy every turn of a loop is costly, so there a few
passes reach ever further back.
"""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._numerics.elementary import at_least, materialize
from jaxreset._numerics.target import compact, target

_RADIX = 8  # partial results that one pass joins
_NO_FLOOR = -1e30
BLOCK = 8  # terms. XLA does not vectorise a scan, so one is kept for the ends of the blocks alone.


def _passes(count: int) -> Iterator[range]:
    """For each pass, how far away the partial results that it joins lie."""
    stride = 1
    while stride < count:
        yield range(stride, min(_RADIX * stride, count), stride)
        stride *= _RADIX


def _step(factor: Array, last: Array, term: Array, floor: Array | None = None) -> Array:
    """Several steps of this form make one of the same form."""
    return term + factor * last if floor is None else at_least(term + factor * last, floor)


def _scanned(factor: Array, inputs: tuple[Array, ...], reverse: bool) -> Array:
    """The `inputs` are the terms, and any floors."""
    start, length = jnp.zeros_like(factor), len(inputs[0])
    if compact.value or length % BLOCK:
        return lax.scan(lambda last, point: (_step(factor, last, *point),) * 2, start, inputs, reverse=reverse)[1]
    blocks, order = [x.reshape(-1, BLOCK, *x.shape[1:]) for x in materialize(inputs)], range(BLOCK)[:: 1 - 2 * reverse]
    whole = [x[:, order[0]] for x in blocks]
    for place in order[1:]:
        own = [x[:, place] for x in blocks]
        whole = [_step(factor, last, *own[: number + 1]) for number, last in enumerate(whole)]
    power = materialize(factor**BLOCK)
    ends = lax.scan(lambda last, point: (_step(power, last, *point), last), start, materialize(whole), reverse=reverse)
    found, ranks = ends[1][:, None], np.array(order)[:, None]
    for rank, place in enumerate(order):
        found = jnp.where(ranks >= rank, _step(factor, found, *(x[:, place, None] for x in blocks)), found)
    return materialize(found).reshape(inputs[0].shape)


def accumulate(terms: Array, factor: Array) -> Array:
    """x[i] = terms[i] + factor * x[i - 1]."""
    if target.value.fuses_loops:
        return _scanned(factor, (terms,), reverse=False)
    for lags in _passes(len(terms)):
        earlier = (factor**lag * jnp.pad(terms[:-lag], [(lag, 0), (0, 0)]) for lag in lags)
        terms = lax.optimization_barrier(sum(earlier, terms))
    return terms


def accumulate_back(terms: Array, factor: Array, floors: Array) -> Array:
    """x[i] = max(terms[i] + factor * x[i + 1], floors[i]), for a factor of 0 or more."""
    if target.value.fuses_loops:
        return _scanned(factor, (terms, floors), reverse=True)
    for lags in _passes(len(terms)):
        total, floor = terms, floors
        for lag in lags:
            bound = total[:-lag] + factor**lag * floors[lag:]
            floor = at_least(jnp.pad(bound, [(0, lag), (0, 0)], constant_values=_NO_FLOOR), floor)
            total += factor**lag * jnp.pad(terms[lag:], [(0, lag), (0, 0)])
        terms, floors = lax.optimization_barrier((total, floor))
    return at_least(terms, floors)
