"""Finding the rows that share a solve, and arranging them around it."""

import functools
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
# What sharing must save to be worth a kernel of its own: so many seconds, or else so many solves.
_WORTH_SAVING, _ALWAYS_WORTH_IT = 0.015, 200
_LEAST_SOLVES, _MOST_ROWS, _BLOCK_SECONDS = 8, 1 << 17, 0.125  # of a thread's block
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio


def _first_equal(keys: NDArray[np.uint64]) -> Index:
    """For each key, the place of the first that equals it. A sort is several times quicker if it need not be stable."""
    order, found = np.argsort(keys), np.empty(len(keys), np.intp)
    starts = np.flatnonzero(np.diff(keys[order], prepend=~keys[order[:1]]))
    found[order] = np.repeat(np.minimum.reduceat(order, starts), np.diff(starts, append=len(keys)))
    return found


def representatives(rows: Rows, index: Index) -> Index:
    """For each of some rows, the first among them that is the same in all but spot and strike."""
    leaves = (np.atleast_2d(leaf) for leaf in jax.tree.leaves(rows._replace(spot=None, strike=None)))
    varying = [part[index] for leaf in leaves if leaf.shape[-1] > 1 and leaf.strides[-1] for part in leaf]
    words = [part.view(f"u{part.itemsize}") for part in varying]
    digest, places = np.zeros(len(index), np.uint64), np.arange(len(index))
    for word in words:
        digest = (digest ^ digest >> np.uint64(32) ^ word) * _MIXER
    found = _first_equal(digest)
    for word in words if (found != places).any() else ():  # two rows may differ and still have one digest
        found = np.where(word[found] == word, found, places)
    return index[found]


def if_it_pays(rows: Rows, index: Index, cost: Cost) -> Index | None:
    """The `representatives`, or None if sharing would save too little."""
    least = np.clip(_WORTH_SAVING / cost.seconds, 1, _ALWAYS_WORTH_IT)
    if len(index) <= max(least, cost.least_shared):
        return None
    found = representatives(rows, index)
    solves = np.count_nonzero(found == index)
    return found if len(index) >= max(solves + least, solves * cost.least_shared) else None


def partition(scheme: Scheme, seconds: float, rows: Rows, size: int, threads: int) -> tuple[Index, list[int]]:
    """An order that puts together the rows that share a solve, and blocks with equal numbers of solves.

    Each takes about so many `seconds` by this `scheme`. The slowest come first, so that the threads finish together.
    """
    solved, rank = representatives(rows, np.arange(size)), np.empty(size, np.intp)
    chosen = np.flatnonzero(solved == np.arange(size))
    with np.errstate(all="ignore"):
        work = np.broadcast_to(scheme.work(rows, np), size)[chosen]
    rank[chosen[np.argsort(-work, kind="stable")]] = np.arange(len(chosen))
    starts = np.append(0, np.cumsum(np.bincount(rank[solved])))
    wanted = int(np.clip(len(chosen) * seconds / _BLOCK_SECONDS, 2 * threads, 8 * threads))
    blocks = min(wanted, max(len(chosen) // _LEAST_SOLVES, 1))
    cuts = starts[np.arange(blocks + 1) * len(chosen) // blocks].tolist()
    return np.argsort(rank[solved]), sorted({*cuts, *range(0, size, _MOST_ROWS)})


class Bundles(NamedTuple):
    """Rows that differ from a tile of representatives in spot and strike alone."""

    which: Any  # the representative of each bundle
    spot: Any  # (members, bundles)
    strike: Any
    used: Any  # how many of the bundles hold rows
    tile: Any  # an array as long as the bundles that are taken at once, since its shape is static


class CallSizes(NamedTuple):
    """The fixed sizes of a call."""

    solves: int
    bundles: int
    tile: int  # the bundles that are read at once
    members: int  # of a bundle


def _filled(part: NDArray[Any], length: int) -> NDArray[Any]:
    """With copies of its last bundle."""
    copies = np.broadcast_to(part[..., -1:], (*part.shape[:-1], length - part.shape[-1]))
    return np.concatenate([part, copies], axis=-1)


def bundled(rows: Rows, index: Index, solved: Index, sizes: CallSizes) -> Iterator[Any]:
    """Calls that cover some rows, each with a few of the rows that are `solved` for them.

    Yields those representatives, the bundles, and for each place in the bundles in use its row's position in `index`.
    """
    chosen, first, groups, lengths = np.unique(solved, return_index=True, return_inverse=True, return_counts=True)
    ranking = np.argsort(first)  # so that the representatives keep the order of their work
    chosen, lengths, order = chosen[ranking], lengths[ranking], np.argsort(np.argsort(ranking)[groups], kind="stable")
    counts, ends = -(-lengths // sizes.members), np.cumsum(lengths)
    owner = np.repeat(np.arange(len(lengths)), counts)
    offset = (ends - lengths)[owner] + sizes.members * (np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner])
    # A group's last row fills its last bundle.
    members = order[np.minimum(offset + np.arange(sizes.members)[:, None], ends[owner] - 1)]
    spots, strikes, start = rows.spot[index[members]], rows.strike[index[members]], 0
    while start < len(owner):
        stop = min(start + sizes.bundles, int(np.searchsorted(owner, owner[start] + sizes.solves)))
        own = chosen[np.minimum(np.arange(sizes.solves) + owner[start], owner[stop - 1])]
        which = _filled((owner[start:stop] - owner[start]).astype(np.int32), sizes.bundles)
        spot, strike = (_filled(field[:, start:stop], sizes.bundles) for field in (spots, strikes))
        bundles = Bundles(which, spot, strike, np.int32(stop - start), np.zeros(sizes.tile, bool))
        yield own, bundles, members[:, start:stop]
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


def copied(rows: Rows, bundles: Bundles | None, copies: int) -> tuple[Rows, Bundles | None]:
    """With so many copies of each row side by side, and of each bundle. Each of those reads its own copy's solve."""
    repeated = functools.partial(jnp.repeat, repeats=copies, axis=-1)
    if bundles is not None:
        which = (bundles.which[:, None] * copies + np.arange(copies, dtype=np.int32)).ravel()
        spot, strike, tile = map(repeated, (bundles.spot, bundles.strike, bundles.tile))
        bundles = Bundles(which, spot, strike, bundles.used * copies, tile)
    return jax.tree.map(repeated, rows), bundles


def spread(values: Array, bundles: Bundles | None) -> Array:
    """From one value for each representative to one for each member of its bundles."""
    return values if bundles is None else values[..., None, bundles.which]


def member_rows(rows: Rows, bundles: Bundles | None) -> Rows:
    """Every member of the bundles as a row of its own, with their two axes flattened."""
    if bundles is None:
        return rows
    own: Rows = jax.tree.map(lambda x: x[..., jnp.tile(bundles.which, len(bundles.spot))], rows)
    return own._replace(spot=bundles.spot.ravel(), strike=bundles.strike.ravel())
