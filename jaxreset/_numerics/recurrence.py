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


def _before(values: Array, start: Array, reverse: bool) -> Array:
    """What each step starts from."""
    return jnp.concatenate([values[1:], start[None]] if reverse else [start[None], values[:-1]])


def _outward(factor: Array, start: Array, inputs: list[Array], reverse: bool) -> tuple[Array, Any]:
    found = materialize(_by_blocks(factor, start, inputs, reverse))
    return found, (factor, _before(found, start, reverse), [found > floors for floors in inputs[1:]])


def _backward(reverse: bool, kept: Any, cotangents: Array) -> tuple[Array, Array, list[Array]]:
    """The same recurrence the other way, which starts again from 0 wherever a floor held.

    For terms of one sign, a floor of 0 under a vast negative term does just that. So each sign goes alone.
    """
    (factor, before, are_free), zero = kept, jnp.zeros_like(kept[0])

    def back(*inputs: Array) -> Array:
        return _by_blocks(factor, zero, list(inputs), not reverse)

    if are_free:
        parts = (jnp.where(are_free[0], at_least(sign * cotangents, 0), _NO_FLOOR) for sign in (1, -1))
        gains, losses = (back(part, jnp.zeros_like(part)) for part in parts)
    by_terms = materialize(gains - losses if are_free else back(cotangents))
    by_floors = [jnp.where(free, 0, cotangents + factor * _before(by_terms, zero, not reverse)) for free in are_free]
    return total(by_terms * before), factor * by_terms[-1 if reverse else 0], [by_terms, *by_floors]


_reversible = jax.custom_vjp(lambda *arguments: _by_blocks(*arguments), nondiff_argnums=(3,))
_reversible.defvjp(_outward, _backward)


def _on_cpu(factor: Array, start: Array, inputs: list[Array], reverse: bool) -> Array:
    """JAX's own transpose of the blocks has sums that XLA does not vectorise."""
    found: Array = (_reversible if in_reverse.value else _by_blocks)(factor, start, inputs, reverse)
    return found


def accumulate(terms: Array, factor: Array, start: Array) -> Array:
    """x[i] = terms[i] + factor * x[i - 1], from x[-1] = start."""
    if target.value.fuses_loops:
        return _on_cpu(factor, start, [terms], reverse=False)
    terms = jnp.concatenate([_step(factor, start, terms[:1]), terms[1:]])
    for lags in _passes(len(terms)):
        earlier = (factor**lag * jnp.pad(terms[:-lag], [(lag, 0), (0, 0)]) for lag in lags)
        terms = lax.optimization_barrier(sum(earlier, terms))
    return terms


def accumulate_back(terms: Array, factor: Array, floors: Array, start: Array) -> Array:
    """x[i] = max(terms[i] + factor * x[i + 1], floors[i]), from a `start` past the end, for a factor of 0 or more."""
    if target.value.fuses_loops:
        return _on_cpu(factor, start, [terms, floors], reverse=True)
    terms = jnp.concatenate([terms[:-1], _step(factor, start, terms[-1:])])
    for lags in _passes(len(terms)):
        summed, floor = terms, floors
        for lag in lags:
            bound = summed[:-lag] + factor**lag * floors[lag:]
            floor = at_least(jnp.pad(bound, [(0, lag), (0, 0)], constant_values=_NO_FLOOR), floor)
            summed += factor**lag * jnp.pad(terms[lag:], [(0, lag), (0, 0)])
        terms, floors = lax.optimization_barrier((summed, floor))
    return at_least(terms, floors)
