"""Branches and stores for a batch whose rows each go their own way. The batch is the last axis."""

import collections
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._numerics.elementary import Tree, only_in
from jaxreset._numerics.target import compact, target

_MOST_STACKED = 8  # XLA fuses no wider a stack
_LONGEST_STACKED = 100  # a longer array may be a store, which is updated in place


def choose(wanted: Array, new: Tree, old: Tree) -> Tree:
    chosen: Tree = jax.tree.map(lambda new, old: jnp.where(wanted, new, old), new, old)
    return chosen


def if_any(wanted: Array, function: Callable[..., Tree], *operands: Any) -> Tree:
    """The function's result, or zeros at no cost if no row has a use for it."""
    operands = only_in(wanted, operands)
    traced_once = jax.jit(lambda: function(*operands))
    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(traced_once))
    result: Tree = lax.cond(wanted.any(), traced_once, lambda: blank)
    return result


def mapped(function: Callable[[Any], Tree], inputs: Any) -> Tree:
    """As `lax.map`, which would copy the result of a single turn."""
    if len(jax.tree.leaves(inputs)[0]) > 1:
        return lax.map(function, inputs)
    result: Tree = jax.tree.map(lambda x: x[None], function(jax.tree.map(lambda x: x[0], inputs)))
    return result


def while_loop(goes_on: Callable[[Tree], Array], step: Callable[[Tree], Tree], start: Tree) -> Tree:
    """As `lax.while_loop`. XLA compiles a loop for each array of the state, so compact code stacks the small ones."""
    if not (compact.value and target.value.fuses_loops):
        return lax.while_loop(goes_on, step, start)
    (leaves, structure), kinds = jax.tree.flatten(start), collections.defaultdict(list)
    for place, leaf in enumerate(leaves):
        kinds[(leaf.shape, leaf.dtype) if leaf.ndim in (1, 2) and len(leaf) < _LONGEST_STACKED else place].append(place)
    groups = [places[n : n + _MOST_STACKED] for places in kinds.values() for n in range(0, len(places), _MOST_STACKED)]
    order = np.argsort(np.concatenate(groups))

    def packed(state: Tree) -> list[Array]:
        leaves = jax.tree.leaves(state)
        return [jnp.stack([leaves[n] for n in group]) for group in groups]

    def unpacked(stacks: list[Array]) -> Any:
        leaves = [leaf for stack in stacks for leaf in stack]
        return jax.tree.unflatten(structure, [leaves[n] for n in order])

    return unpacked(lax.while_loop(lambda x: goes_on(unpacked(x)), lambda x: packed(step(unpacked(x))), packed(start)))


def iterate(step: Callable[[Tree], tuple[Tree, Array]], start: Tree, moving: Array, most: int) -> Tree:
    """Step each `moving` row until `step` says that it may stop, so that no row depends on its neighbours."""

    def advance(state: tuple[Array, Tree, Array]) -> tuple[Array, Tree, Array]:
        count, old, moving = state
        new, goes_on = step(old)
        return count + 1, choose(moving, new, old), moving & goes_on

    return while_loop(lambda state: (state[0] < most) & state[2].any(), advance, (jnp.int32(0), start, moving))[1]


def tiled(function: Callable[..., Tree], tile: int, inputs: Any, count: Array) -> Tree:
    """Apply `function` to as many tiles of `inputs` as hold the first `count` rows.

    The count is data and not a shape, so one compiled kernel serves every batch size.
    """
    capacity = jax.tree.leaves(inputs)[0].shape[-1]
    if capacity <= tile:
        return function(*inputs)
    traced_once = jax.jit(function)

    def one_tile(index: Array) -> Any:
        return traced_once(*jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, index * tile, tile, -1), inputs))

    def advance(index: Array, outputs: Tree) -> Any:
        update = functools.partial(lax.dynamic_update_slice_in_dim, start_index=index * tile, axis=-1)
        return jax.tree.map(update, outputs, one_tile(index))

    blank = jax.tree.map(lambda x: jnp.zeros((*x.shape[:-1], capacity), x.dtype), jax.eval_shape(one_tile, count))
    return lax.fori_loop(0, (count + tile - 1) // tile, advance, blank)


def unpadded(function: Callable[..., Tree], inputs: tuple[Any, ...], chunk: int) -> Tree:
    """A function of each row, a `chunk` at a time, at no cost for the copies of the last row that fill a tile.

    The first of the `inputs` tells the rows apart, and the others follow from it.
    """
    leaves = [jnp.atleast_2d(leaf) for leaf in jax.tree.leaves(inputs[0])]
    differs = sum(((x != x[:, -1:]) & ~(jnp.isnan(x) & jnp.isnan(x[:, -1:]))).any(axis=0) for x in leaves)
    places = jnp.arange(leaves[0].shape[-1])
    last = jnp.where(differs, places + 1, 0).max()
    return jax.tree.map(lambda x: x[..., jnp.minimum(places, last)], tiled(function, chunk, inputs, last + 1))


def write(store: Tree, entry: Tree, place: Array, wanted: Array) -> Tree:
    """Put an `entry` at each wanted row's own `place` along the first axis of `store`."""

    def put(index: Array, store: Tree) -> Tree:
        def update(whole: Array, part: Array) -> Array:
            here = wanted & (place == index)
            return lax.dynamic_update_index_in_dim(whole, jnp.where(here, part, whole[index]), index, 0)

        updated: Tree = jax.tree.map(update, store, entry)
        return updated

    first = jnp.where(wanted, place, place.max() + 1).min()
    written: Tree = lax.fori_loop(first, jnp.where(wanted, place + 1, 0).max(), put, store)
    return written


def picked(table: Array, places: Array) -> Array:
    """From the flattened table, which is far quicker than by an index for each axis. The places must lie within it."""
    return table.ravel().at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)
