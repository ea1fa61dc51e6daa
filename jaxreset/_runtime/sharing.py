"""Finding the rows that share a solve, and arranging them around it."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxreset._methods.interface import Cost, Scheme
from jaxreset._numerics.batched import tiled
from jaxreset._types.rows import Rows

Index = NDArray[np.intp]
_BUNDLE = 16  # rows that read one solution side by side
# What sharing must save to be worth a kernel of its own: so many seconds, or else so many solves.
_WORTH_SAVING, _ALWAYS_WORTH_IT = 0.015, 200
_LEAST_SOLVES, _MOST_ROWS = 8, 1 << 17  # of a thread's block
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio


def representatives(rows: Rows, index: Index) -> Index:
    """For each of some rows, the first among them that is the same in all but spot and strike."""
    leaves = (np.atleast_2d(leaf) for leaf in jax.tree.leaves(rows._replace(spot=None, strike=None)))
    varying = [part[index] for leaf in leaves if leaf.shape[-1] > 1 and leaf.strides[-1] for part in leaf]
    words = [part.view(f"u{part.itemsize}") for part in varying]
    digest = np.zeros(len(index), np.uint64)
    for word in words:
        digest = (digest ^ digest >> np.uint64(32) ^ word) * _MIXER
    _, first, inverse = np.unique(digest, return_index=True, return_inverse=True)
    found = first[inverse]
    for word in words if len(first) < len(index) else ():  # two rows may differ and still have one digest
        found = np.where(word[found] == word, found, np.arange(len(index)))
    return index[found]


def if_it_pays(rows: Rows, index: Index, cost: Cost) -> Index | None:
    """The `representatives`, or None if sharing would save too little."""
    least = np.clip(_WORTH_SAVING / cost.seconds, 1, _ALWAYS_WORTH_IT)
    if len(index) <= max(least, cost.least_shared):
        return None
    found = representatives(rows, index)
    solves = np.count_nonzero(found == index)
    return found if len(index) >= max(solves + least, solves * cost.least_shared) else None


def partition(rows: Rows, size: int, threads: int) -> tuple[Index, list[int]]:
    """For solves that are dear: an order that puts together the rows that share one, and blocks of equal numbers."""
    solved = representatives(rows, np.arange(size))
    order = np.argsort(solved, kind="stable")
    starts = np.flatnonzero(np.diff(solved[order], prepend=-1))
    blocks = min(2 * threads, max(len(starts) // _LEAST_SOLVES, 1))
    return order, sorted(
        {*starts[np.arange(blocks) * len(starts) // blocks].tolist(), *range(0, size, _MOST_ROWS), size}
    )


class Bundles(NamedTuple):
    """Rows that differ from a tile of representatives in spot and strike alone."""

    which: Any  # the representative of each bundle
    spot: Any  # (members, bundles)
    strike: Any
    used: Any  # how many of the bundles hold rows
    tile: Any  # an array as long as the bundles that are taken at once, since its shape is static


def bundled(rows: Rows, index: Index, solved: Index, width: int, capacity: int, tile: int) -> Iterator[Any]:
    """Calls that cover some rows, each with `width` of the rows that are `solved` for them and `capacity` bundles.

    Yields those representatives, the bundles, and for each place in the bundles in use its row's position in `index`.
    """
    chosen, first, groups, sizes = np.unique(solved, return_index=True, return_inverse=True, return_counts=True)
    ranking = np.argsort(first)  # so that the representatives keep the order of their work
    chosen, sizes, order = chosen[ranking], sizes[ranking], np.argsort(np.argsort(ranking)[groups], kind="stable")
    counts, ends = -(-sizes // _BUNDLE), np.cumsum(sizes)
    owner = np.repeat(np.arange(len(sizes)), counts)
    offset = (ends - sizes)[owner] + _BUNDLE * (np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner])
    # A group's last row fills its last bundle.
    members = order[np.minimum(offset + np.arange(_BUNDLE)[:, None], ends[owner] - 1)]
    start = 0
    while start < len(owner):
        stop = min(start + capacity, int(np.searchsorted(owner, owner[start] + width)))
        filled = np.minimum(np.arange(start, start + capacity), stop - 1)
        own = chosen[np.minimum(np.arange(width) + owner[start], owner[stop - 1])]
        spot, strike = (np.ascontiguousarray(field[index[members[:, filled]]]) for field in (rows.spot, rows.strike))
        which = (owner[filled] - owner[start]).astype(np.int32)
        yield own, Bundles(which, spot, strike, np.int32(stop - start), np.zeros(tile, bool)), members[:, start:stop]
        start = stop


def for_members(
    function: Callable[[Rows, Any], Any], scheme: Scheme, rows: Rows, solution: Any, bundles: Bundles | None
) -> Any:
    """`function(rows, solution)` for the rows themselves, or for their bundles, with the axes (members, bundles)."""
    if bundles is None:
        return function(rows, solution)

    def read(which: Array, spots: Array, strikes: Array) -> Any:
        own, chosen = jax.tree.map(lambda x: x[..., which], rows), scheme.select(solution, which)
        member = jax.vmap(lambda spot, strike: function(own._replace(spot=spot, strike=strike), chosen), out_axes=-2)
        return member(spots, strikes)

    return tiled(read, len(bundles.tile), bundles[:3], bundles.used)


def spread(values: Array, bundles: Bundles | None) -> Array:
    """From one value for each representative to one for each member of its bundles."""
    return values if bundles is None else values[..., None, bundles.which]


def member_rows(rows: Rows, bundles: Bundles | None) -> Rows:
    """Every member of the bundles as a row of its own, with their two axes flattened."""
    if bundles is None:
        return rows
    own: Rows = jax.tree.map(lambda x: x[..., jnp.tile(bundles.which, len(bundles.spot))], rows)
    return own._replace(spot=bundles.spot.ravel(), strike=bundles.strike.ravel())
