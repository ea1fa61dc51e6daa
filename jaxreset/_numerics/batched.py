"""Branches and stores for a batch whose rows each go their own way. The batch is the last axis."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._numerics.elementary import Tree


def choose(wanted: Array, new: Tree, old: Tree) -> Tree:
    chosen: Tree = jax.tree.map(lambda new, old: jnp.where(wanted, new, old), new, old)
    return chosen


def if_any(wanted: Array, function: Callable[[], Tree]) -> Tree:
    """The function's result, or zeros at no cost if no row has a use for it."""
    traced_once = jax.jit(function)
    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(traced_once))
    result: Tree = lax.cond(wanted.any(), traced_once, lambda: blank)
    return result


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


def search(ordered: Array, values: Array) -> Array:
    """For each row, how many of `ordered` lie below each of `values`."""
    return jax.vmap(jnp.searchsorted, in_axes=1, out_axes=1)(*lax.stop_gradient((ordered, values)))
