"""First-order recurrences along the first axis, with a constant factor for each row of the batch.

XLA does not vectorise a scan. But several steps of such a recurrence make one step of the same form. So a CPU solves
for the ends of blocks first, and then fills those in. On a GPU or in NumPy every loop is costly, so there a few passes
reach ever further back.
"""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._numerics.elementary import at_least, materialize, total
from jaxreset._numerics.target import compact, in_reverse, target

BLOCK = 4  # steps that a CPU joins. It does so again for as long as their number is a multiple of this.
_RADIX = 8  # partial results that one pass joins
_NO_FLOOR = -1e30


def _passes(count: int) -> Iterator[range]:
    """For each pass, how far away the partial results that it joins lie."""
    stride = 1
    while stride < count:
        yield range(stride, min(_RADIX * stride, count), stride)
        stride *= _RADIX


def _step(factor: Array, last: Array, term: Array, floor: Array | None = None) -> Array:
    return term + factor * last if floor is None else at_least(term + factor * last, floor)


def _within(factor: Array, start: Array, blocks: list[Array], reverse: bool, is_before: bool) -> Array:
    """Each of the `blocks` (blocks, steps, batch) from its own `start`, written out."""
    found, order = start[:, None], np.arange(blocks[0].shape[1])[:: -1 if reverse else 1]
    for rank, place in enumerate(order[: len(order) - is_before]):
        stepped = _step(factor, found, *(x[:, place, None] for x in blocks))
        found = jnp.where(order[:, None] >= rank + is_before, stepped, found)
    return jnp.broadcast_to(found, blocks[0].shape).reshape(-1, *factor.shape)


def _by_blocks(factor: Array, start: Array, inputs: list[Array], reverse: bool, is_before: bool = False) -> Array:
    """The `inputs` are the terms, and any floors. It gives the value after each step, unless it `is_before`."""
    inputs, length = materialize(inputs), len(inputs[0])
    if compact.value or (length > BLOCK**2 and length % BLOCK):

        def advance(last: Array, point: list[Array]) -> tuple[Array, Array]:
            return (new := _step(factor, last, *point)), last if is_before else new

        return lax.scan(advance, start, inputs, reverse=reverse)[1]
    if length <= BLOCK**2:
        return _within(factor, materialize(start)[None], [x[None] for x in inputs], reverse, is_before)
    blocks = [x.reshape(-1, BLOCK, *x.shape[1:]) for x in inputs]
    joined, *others = ([x[:, place] for x in blocks] for place in range(BLOCK)[:: -1 if reverse else 1])
    for own in others:
        joined = [_step(factor, last, *own[: number + 1]) for number, last in enumerate(joined)]
    starts = materialize(_by_blocks(materialize(factor**BLOCK), start, joined, reverse, is_before=True))
    return _within(factor, starts, blocks, reverse, is_before)


def _by_passes(factor: Array, start: Array, inputs: list[Array], reverse: bool) -> Array:
    def earlier(values: Array, lag: int) -> Array:
        return values[lag:] if reverse else values[:-lag]

    def padded(values: Array, lag: int, filling: float = 0) -> Array:
        return jnp.pad(values, [(0, lag) if reverse else (lag, 0), (0, 0)], constant_values=filling)

    terms, *floors = inputs
    is_first = np.arange(len(terms))[:, None] == (len(terms) - 1 if reverse else 0)
    terms = jnp.where(is_first, _step(factor, start, terms), terms)
    for lags in _passes(len(terms)):
        summed, highest = terms, floors
        for lag in lags:
            later = summed[:-lag] if reverse else summed[lag:]
            bounds = [padded(later + factor**lag * earlier(floor, lag), lag, _NO_FLOOR) for floor in floors]
            highest = list(map(at_least, bounds, highest))
            summed += factor**lag * padded(earlier(terms, lag), lag)
        terms, floors = lax.optimization_barrier((summed, highest))
    return at_least(terms, *floors) if floors else terms


def _solved(factor: Array, start: Array, inputs: list[Array], reverse: bool) -> Array:
    return (_by_blocks if target.value.fuses_loops else _by_passes)(factor, start, inputs, reverse)


def _before(values: Array, start: Array, reverse: bool) -> Array:
    """What each step starts from."""
    return jnp.concatenate([values[1:], start[None]] if reverse else [start[None], values[:-1]])


def _outward(factor: Array, start: Array, inputs: list[Array], reverse: bool) -> tuple[Array, Any]:
    """It keeps where no floor held. That is decided once, since XLA could round a near tie two ways."""
    (terms, *floors), found = inputs, materialize(_solved(factor, start, inputs, reverse))
    before = _before(found, start, reverse)
    is_free = materialize(_step(factor, before, terms) >= floors[0], always=True) if floors else None
    return found, (factor, before, is_free)


def _backward(reverse: bool, kept: Any, cotangents: Array) -> tuple[Array, Array, list[Array]]:
    """The terms' cotangents obey g[i] = is_free[i] * (cotangents[i] + factor * g[the step after i]).

    If no cotangent is negative, that is the same recurrence the other way, with floors of 0 and a vast negative term
    wherever it is not free. So the positive and the negative cotangents are solved for apart.
    """
    (factor, before, is_free), zero = kept, jnp.zeros_like(kept[0])

    def back(*inputs: Array) -> Array:
        return _solved(factor, zero, list(inputs), not reverse)

    if is_free is None:
        by_terms, by_floors = materialize(back(cotangents)), []
    else:
        parts = (jnp.where(is_free, at_least(sign * cotangents, 0), _NO_FLOOR) for sign in (1, -1))
        gains, losses = (back(part, jnp.zeros_like(part)) for part in parts)
        by_terms = materialize(gains - losses)
        by_floors = [jnp.where(is_free, 0, _step(factor, _before(by_terms, zero, not reverse), cotangents))]
    return total(by_terms * before), factor * by_terms[-1 if reverse else 0], [by_terms, *by_floors]


# JAX's own transpose of the blocks is slow, and that of the passes is unreliable with floors that are vastly negative.
_reversible = jax.custom_vjp(_solved, nondiff_argnums=(3,))
_reversible.defvjp(_outward, _backward)


def accumulate(terms: Array, factor: Array, start: Array) -> Array:
    """x[i] = terms[i] + factor * x[i - 1], from x[-1] = start."""
    found: Array = (_reversible if in_reverse.value else _solved)(factor, start, [terms], False)
    return found


def accumulate_back(terms: Array, factor: Array, floors: Array, start: Array) -> Array:
    """x[i] = max(terms[i] + factor * x[i + 1], floors[i]), from a `start` past the end, for a factor of 0 or more."""
    found: Array = (_reversible if in_reverse.value else _solved)(factor, start, [terms, floors], True)
    return found
