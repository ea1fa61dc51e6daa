"""First-order recurrences along the first axis, with a constant factor for each row of the batch.

A CPU takes them in one pass. On a GPU or in NumPy every turn of a loop is costly, so there a few passes reach
ever further back.
"""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array, lax

from jaxreset._numerics.elementary import at_least
from jaxreset._numerics.target import target

_RADIX = 8  # partial results that one pass joins
_NO_FLOOR = -1e30


def _passes(count: int) -> Iterator[range]:
    """For each pass, how far away the partial results that it joins lie."""
    stride = 1
    while stride < count:
        yield range(stride, min(_RADIX * stride, count), stride)
        stride *= _RADIX


def accumulate(terms: Array, factor: Array) -> Array:
    """x[i] = terms[i] + factor * x[i - 1]."""
    if target.value.fuses_loops:
        return lax.scan(lambda last, term: (term + factor * last,) * 2, jnp.zeros_like(factor), terms)[1]
    for lags in _passes(len(terms)):
        earlier = (factor**lag * jnp.pad(terms[:-lag], [(lag, 0), (0, 0)]) for lag in lags)
        terms = lax.optimization_barrier(sum(earlier, terms))
    return terms


def accumulate_back(terms: Array, factor: Array, floors: Array) -> Array:
    """x[i] = max(terms[i] + factor * x[i + 1], floors[i]), for a factor of 0 or more."""
    if target.value.fuses_loops:

        def step(last: Array, point: tuple[Array, Array]) -> tuple[Array, Array]:
            return (at_least(point[0] + factor * last, point[1]),) * 2

        return lax.scan(step, jnp.zeros_like(factor), (terms, floors), reverse=True)[1]
    # Two steps of this form make one of the same form.
    for lags in _passes(len(terms)):
        total, floor = terms, floors
        for lag in lags:
            bound = total[:-lag] + factor**lag * floors[lag:]
            floor = at_least(jnp.pad(bound, [(0, lag), (0, 0)], constant_values=_NO_FLOOR), floor)
            total += factor**lag * jnp.pad(terms[lag:], [(0, lag), (0, 0)])
        terms, floors = lax.optimization_barrier((total, floor))
    return at_least(terms, floors)
