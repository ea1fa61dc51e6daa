"""Finding the rows that share a solve, and arranging them around it."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxreset._batch import kernels
from jaxreset._methods.guarantee import pools
from jaxreset._methods.guarantee.sweep import LANES
from jaxreset._methods.interface import Marching, Scheme
from jaxreset._types.rows import Rows

Index = NDArray[np.intp]
BUNDLE = 16  # rows that read one march side by side
_RESTARTING_LOAD = 256  # fixed maturities that take about as long as one pool of terms that restart
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio


def leaders(rows: Rows, index: Index) -> Index:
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


def pooled(rows: Rows, size: int, most: int, threads: int) -> tuple[Index, list[int]]:
    """An order that puts each pool of guarantees together, and cuts between pools into blocks of about `most` rows."""
    with np.errstate(all="ignore"):
        ranks = np.broadcast_to(np.nan_to_num(pools.rank(rows, np)), size)
    order = np.argsort(ranks, kind="stable")
    starts = np.flatnonzero(np.diff(ranks[order], prepend=-np.inf))
    restarts = np.broadcast_to(rows.policy.restart_term > 0, size)[order[starts]]
    loads = np.maximum(np.diff(starts, append=size), restarts * _RESTARTING_LOAD)
    limit = min(max(loads.sum() // (4 * threads), 2 * LANES), most)
    return order, [*starts[np.diff((np.cumsum(loads) - loads) // limit, prepend=-1) > 0].tolist(), size]


class Bundles(NamedTuple):
    """Rows that differ from a tile of leaders in spot and strike alone."""

    which: Any  # the leader of each bundle
    spot: Any  # (BUNDLE, bundles)
    strike: Any
    used: Any  # how many of the bundles hold rows
    tile: Any = None  # an array as long as the bundles that are taken at once, since its shape is static


def bundled(rows: Rows, index: Index, led_by: Index, width: int, room: int, tile: int) -> Iterator[Any]:
    """Calls that cover some rows, each with `width` leaders and `room` for bundles.

    Yields the leaders, the bundles, and for each place in the bundles in use its row's position in `index`.
    """
    chosen, first, groups, sizes = np.unique(led_by, return_index=True, return_inverse=True, return_counts=True)
    ranking = np.argsort(first)  # so that the leaders keep the order of their effort
    chosen, sizes, order = chosen[ranking], sizes[ranking], np.argsort(np.argsort(ranking)[groups], kind="stable")
    counts, ends = -(-sizes // BUNDLE), np.cumsum(sizes)
    owner = np.repeat(np.arange(len(sizes)), counts)
    offset = (ends - sizes)[owner] + BUNDLE * (np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner])
    # A group's last row fills its last bundle.
    members = order[np.minimum(offset + np.arange(BUNDLE)[:, None], ends[owner] - 1)]
    start = 0
    while start < len(owner):
        stop = min(start + room, int(np.searchsorted(owner, owner[start] + width)))
        filled = np.minimum(np.arange(start, start + room), stop - 1)
        own = chosen[np.minimum(np.arange(width) + owner[start], owner[stop - 1])]
        spot, strike = (np.ascontiguousarray(field[index[members[:, filled]]]) for field in (rows.spot, rows.strike))
        which = (owner[filled] - owner[start]).astype(np.int32)
        yield own, Bundles(which, spot, strike, np.int32(stop - start), np.zeros(tile, bool)), members[:, start:stop]
        start = stop


def solved_for(scheme: Scheme, rows: Rows, bundles: Bundles | None, then: Callable[[Rows, Any], Any]) -> Any:
    """`then(rows, solution)` for the rows themselves, or for the bundles that they lead: (BUNDLE, bundles)."""
    if bundles is None or not isinstance(scheme, Marching):
        return then(rows, scheme.solve(rows))
    marched = scheme.march(rows)

    def read(which: Array, spot: Array, strike: Array) -> Any:
        own = jax.tree.map(lambda x: x[..., which], rows)._replace(spot=spot, strike=strike)
        return then(own, scheme.read(own, marched, which))

    return kernels.tiled(read, len(bundles.tile), bundles[:3], bundles.used)


def spread(values: Array, bundles: Bundles | None) -> Array:
    """From one value for each leader to one for each row that it leads."""
    return values if bundles is None else jnp.expand_dims(values[..., bundles.which], -2)
