"""A scan that stops early, and that can still be differentiated in reverse."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._numerics.elementary import Tree, materialize
from jaxreset._numerics.target import Target, in_reverse, target

BLOCK = 16  # turns that a GPU takes before the host asks whether to go on
_LONGEST_RUN = 100  # of turns whose states are all kept for the way back

Body = Callable[[Any, Any], tuple[Any, Any]]


def scan_first(count: Array, body: Body, start: Any, inputs: Any, block: int = BLOCK) -> tuple[Any, Any]:
    """As `lax.scan`, but for only the first `count` of the `inputs`. The later outputs are zeros.

    On a GPU the count is rounded up to whole blocks, so the body must change nothing in a turn that it has no use for.
    The number of inputs must be a multiple of the `block`.
    """
    first = jax.tree.map(lambda x: x[0], inputs)
    closed, shapes = jax.make_jaxpr(body, return_shape=True)(start, first)
    structure = jax.tree.structure(shapes)
    # A plain array must stay one, since JAX cannot differentiate a rule of its own in what the rule closes over.
    traced = [x if isinstance(x, jax.core.Tracer) else None for x in closed.consts]

    def pure(constants: list[Array | None], state: Any, given: Any) -> Any:
        constants = [plain if x is None else x for x, plain in zip(constants, closed.consts, strict=True)]
        found = jax.core.eval_jaxpr(closed.jaxpr, constants, *jax.tree.leaves((state, given)))
        return jax.tree.unflatten(structure, found)

    blank = jax.tree.map(lambda x: jnp.zeros((len(jax.tree.leaves(inputs)[0]), *x.shape), x.dtype), shapes[1])
    run = functools.partial(
        _reversible if in_reverse.value else _forward, pure, block if target.value is Target.GPU else 1
    )
    return run(count, traced, start, inputs, blank)


def count_down(count: Array, most: int, body: Body, start: Any) -> tuple[Any, Any]:
    """`scan_first` over the numbers from `count` - 1 down to 0, for a long body. Each output stands at its number."""
    numbers = jnp.maximum(count - 1 - jnp.arange(most, dtype=jnp.int32), 0)
    end, outputs = scan_first(count, body, start, numbers, block=1)
    return end, jax.tree.map(lambda x: x[numbers], outputs)


def scan_back(body: Body, start: Any, inputs: Any) -> tuple[Any, Any]:
    """`scan_first` over all the `inputs`, from the last to the first. A GPU need not wait for it."""
    length = len(jax.tree.leaves(inputs)[0])
    end, outputs = scan_first(jnp.int32(length), body, start, jax.tree.map(lambda x: x[::-1], inputs), length)
    return end, jax.tree.map(lambda x: x[::-1], outputs)


def repeated(count: Array, most: int, body: Callable[[Array, Tree], Tree], start: Tree) -> Tree:
    """As `lax.fori_loop` from 0 to `count`, which must not exceed `most`. It allows reverse mode on a large state.

    For that, many turns are split into runs. It keeps the state at the start of each, and at each turn of only one.
    """
    if not in_reverse.value:
        found: Tree = lax.fori_loop(0, count, body, start)
        return found
    length = most if most <= _LONGEST_RUN else math.isqrt(most)

    def run(state: Tree, first: Array | int) -> tuple[Tree, None]:
        numbers, turns = first + np.arange(length, dtype=np.int32), jnp.minimum(count - first, length)
        return scan_first(turns, lambda state, number: (body(number, state), None), state, numbers, block=1)[0], None

    if length == most:
        return run(start, 0)[0]
    found, _ = scan_first(-(-count // length), run, start, np.arange(0, most, length, dtype=np.int32), block=1)
    return found


def unless_idle(wanted: Array, function: Callable[[], Tree], idle: Tree) -> Tree:
    """The function's result, which must be as good as `idle` if nothing is `wanted`. A GPU does not stop to ask."""
    result: Tree = function() if target.value is Target.GPU else lax.cond(wanted.any(), function, lambda: idle)
    return result


def _turns(count: Array, block: int, turn: Callable[[Array, Any], Any], state: Any, reverse: bool = False) -> Any:
    blocks = (count.astype(jnp.int32) + block - 1) // block

    def one(number: Array, state: Any) -> Any:
        return turn(blocks * block - 1 - number if reverse else number, state)

    def several(first: Array, state: Any) -> Any:
        return lax.fori_loop(0, block, lambda offset, state: one(first * block + jnp.int32(offset), state), state)

    return lax.fori_loop(jnp.int32(0), blocks, one if block == 1 else several, state)


def _at(tree: Any, number: Array) -> Any:
    """A loop that has to find its own slice is not vectorised."""
    return materialize(jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, number, keepdims=False), tree))


def _with(tree: Any, number: Array, entry: Any) -> Any:
    return jax.tree.map(lambda x, new: lax.dynamic_update_index_in_dim(x, new, number, 0), tree, entry)


def _forward(
    body: Any, block: int, count: Array, constants: Any, start: Any, inputs: Any, outputs: Any
) -> tuple[Any, Any]:
    def turn(number: Array, carried: tuple[Any, Any]) -> tuple[Any, Any]:
        state, output = body(constants, carried[0], _at(inputs, number))
        return state, _with(carried[1], number, output)

    return _turns(count, block, turn, (start, outputs))


_reversible = jax.custom_vjp(_forward, nondiff_argnums=(0, 1))


def _remembering(body: Any, block: int, count: Array, constants: Any, start: Any, inputs: Any, outputs: Any) -> Any:
    """The state before each turn is kept, and the way back computes the turn again from it."""

    def keeping(constants: Any, state: Any, given: Any) -> Any:
        new, output = body(constants, state, given)
        return new, (output, state)

    states = jax.tree.map(lambda x: jnp.zeros((len(jax.tree.leaves(inputs)[0]), *x.shape), x.dtype), start)
    end, (outputs, states) = _forward(keeping, block, count, constants, start, inputs, (outputs, states))
    return (end, outputs), (count, constants, states, inputs)


def real_parts(tree: Any) -> Any:
    """Without the whole numbers and flags, which have no derivative."""
    return jax.tree.map(lambda x: x if jnp.issubdtype(x.dtype, jnp.inexact) else None, tree)


def pulled_back(function: Callable[..., Any], *point: Any) -> tuple[Any, Callable[[Any], Any]]:
    """As `jax.vjp`, but the cotangents on both sides are only `real_parts`."""

    def moved(real: Any) -> tuple[Any, Any]:
        found = function(*jax.tree.map(lambda old, new: old if new is None else new, point, real))
        return real_parts(found), found

    with in_reverse(True):
        _, back, found = jax.vjp(moved, real_parts(point), has_aux=True)
    return found, lambda cotangents: back(cotangents)[0]


def transposed(linear: Callable[[Array], Array], like: Array, weights: Array) -> Array:
    """The weights on a linear function's input, which is `like` this, that match these on its result."""
    return materialize(pulled_back(linear, jnp.zeros_like(like))[1](weights)[0])


def _backward(body: Any, block: int, kept: Any, cotangents: tuple[Any, Any]) -> Any:
    (count, constants, states, inputs), (by_end, by_outputs) = kept, real_parts(cotangents)

    def turn(number: Array, carried: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        back = pulled_back(body, constants, _at(states, number), _at(inputs, number))[1]
        by_constants, by_state, by_input = back((carried[1], _at(by_outputs, number)))
        return jax.tree.map(jnp.add, carried[0], by_constants), by_state, _with(carried[2], number, by_input)

    zeros = jax.tree.map(jnp.zeros_like, real_parts((constants, inputs)))
    return None, *_turns(count, block, turn, (zeros[0], by_end, zeros[1]), reverse=True), None


_reversible.defvjp(_remembering, _backward)
