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


def unpadded(function: Callable[..., Tree], inputs: tuple[Any, ...], chunk: int) -> Tree:
    """A function of each row, a `chunk` at a time, at no cost for the copies of the last row that fill a tile.

    The first of the `inputs` tells the rows apart, and the others follow from it.
    """
    leaves = [jnp.atleast_2d(leaf) for leaf in jax.tree.leaves(inputs[0])]
    size, traced_once = leaves[0].shape[-1], jax.jit(function)
    differs = sum(((x != x[:, -1:]) & ~(jnp.isnan(x) & jnp.isnan(x[:, -1:]))).any(axis=0) for x in leaves)
    last, chunk = jnp.where(differs, jnp.arange(size) + 1, 0).max(), min(chunk, size)

    def part(number: Array) -> Tree:
        found: Tree = traced_once(
            *jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, number * chunk, chunk, -1), inputs)
        )
        return found

    def add(number: Array, out: Tree) -> Tree:
        update = functools.partial(lax.dynamic_update_slice_in_dim, start_index=number * chunk, axis=-1)
        updated: Tree = jax.tree.map(update, out, part(number))
        return updated

    blank = jax.tree.map(lambda x: jnp.zeros((*x.shape[:-1], size), x.dtype), jax.eval_shape(part, last))
    out = lax.fori_loop(0, last // chunk + 1, add, blank)
    filled: Tree = jax.tree.map(lambda x: x[..., jnp.minimum(jnp.arange(size), last)], out)
    return filled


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
