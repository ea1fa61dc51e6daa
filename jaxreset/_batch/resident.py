"""A block of concrete rows on a GPU. It goes there once and comes back once.

Between rungs only row numbers cross: the host learns which rows settled, and the device gathers the rest.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxreset._batch import kernels, ladder, sizes, tuning
from jaxreset._batch.jobs import Outputs, Results, Value
from jaxreset._batch.sharing import Index
from jaxreset._methods.interface import Scheme
from jaxreset._types.rows import Rows


class Packing(NamedTuple):
    """How arrays with the batch last are stacked into one, which a single copy or launch can move."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]  # for one row

    @classmethod
    def of(cls, tree: Any) -> "Packing":
        leaves, structure = jax.tree.flatten(tree)
        return cls(structure, tuple(leaf.shape[:-1] for leaf in leaves))

    def packed(self, tree: Any, xp: Any) -> Any:
        return xp.concatenate([leaf.reshape(-1, leaf.shape[-1]) for leaf in jax.tree.leaves(tree)])

    def unpacked(self, table: Any) -> Any:
        ends = np.cumsum([math.prod(shape) for shape in self.shapes])
        parts = zip(self.shapes, ends, strict=True)
        leaves = [table[end - math.prod(shape) : end].reshape(*shape, table.shape[-1]) for shape, end in parts]
        return jax.tree.unflatten(self.structure, leaves)


@jax.jit
def gathered(table: Array, index: Array) -> Array:
    return jnp.take(table, index, axis=1, mode="clip")


@functools.partial(jax.jit, donate_argnums=0)
def scattered(table: Array, index: Array, part: Array) -> Array:
    return table.at[:, index].set(part, mode="promise_in_bounds")


class Steps(NamedTuple):
    """What the device does with one tile of packed rows."""

    job: Value
    scheme: Scheme
    inputs: Packing
    outputs: Packing

    def _rows(self, tile: Array) -> Rows:
        return ladder.seen_by(self.scheme, self.inputs.unpacked(tile))

    def _packed(self, found: Outputs) -> tuple[Array, Array]:
        def part(name: str, blank: Array) -> Array:
            # Padding goes before a curve's own knots.
            return found.get(name, blank)[-len(blank) :].astype(blank.dtype)

        settled = found["settled"]
        blanks = jnp.full((sum(map(math.prod, self.outputs.shapes)), len(settled)), jnp.nan, jnp.float64)
        parts = {name: part(name, blank) for name, blank in self.outputs.unpacked(blanks).items()}
        return self.outputs.packed(parts, jnp), settled

    def whole(self, tile: Array) -> tuple[Array, Array]:
        return self._packed(self.job.whole(self.scheme, self._rows(tile)))

    def solve(self, tile: Array) -> Any:
        return self.job.solve(self.scheme, self._rows(tile))

    def evaluate(self, tile: Array, solutions: Any, which: Array) -> tuple[Array, Array]:
        solution = jax.tree.map(lambda x: x[..., which], solutions)
        return self._packed(self.job.evaluate(self.scheme, self._rows(tile), solution))


def _tiles(index: Index, width: int) -> Iterator[NDArray[np.int32]]:
    """The last row fills its tile."""
    for start in range(0, len(index), width):
        yield np.pad(part := index[start : start + width], (0, width - len(part)), "edge").astype(np.int32)


class Resident:
    def __init__(self, job: Value, rows: Rows, out: Results, device: Any) -> None:
        self.job, self.out, self.device = job, out, device
        self.size = len(rows.spot)
        self.rows = sizes.padded(rows) if rows.sheet and job.takes_padding else rows
        self.inputs, self.outputs = Packing.of(self.rows), Packing.of(out)
        self.settled = np.zeros(self.size, bool)
        self.capacity = 4 ** math.ceil(math.log(self.size, 4))  # so that few shapes of `gathered` compile
        with jax.enable_x64():
            self.results = jnp.zeros((sum(map(math.prod, self.outputs.shapes)), self.capacity), device=device)

    @functools.cached_property
    def table(self) -> Array:
        packed = np.pad(self.inputs.packed(self.rows, np), [(0, 0), (0, self.capacity - self.size)])
        table: Array = jax.device_put(packed, self.device)
        return table

    def _run(self, step: Callable[..., Any], steps: Steps, index: NDArray[np.int32], *more: Any) -> Any:
        arguments = gathered(self.table, index), *more
        title = tuning.title(self.job, steps.scheme)
        program = kernels.Program((step.__name__, steps), functools.partial(step, steps), title=title)
        return program.compiled_for(arguments, self.device)(*arguments)

    def attempt(self, scheme: Scheme, index: Index, groups: Index | None) -> NDArray[np.bool_]:
        """Price some rows, and say which settled. Those with the same number in `groups` share a solution."""
        steps, flags = Steps(self.job, scheme, self.inputs, self.outputs), []

        def tiles(index: Index) -> Iterator[NDArray[np.int32]]:
            return _tiles(index, tuning.width_for(self.job, scheme, self.rows, len(index)))

        def run(step: Callable[..., Any], tile: NDArray[np.int32], *more: Any) -> None:
            part, settled = self._run(step, steps, tile, *more)
            self.results = scattered(self.results, tile, part)
            flags.append((tile, settled))

        with jax.enable_x64():
            if groups is None:
                for tile in tiles(index):
                    run(Steps.whole, tile)
            else:
                _, first, inverse = np.unique(groups, return_index=True, return_inverse=True)
                for number, leaders in enumerate(tiles(index[first])):
                    solutions, which = self._run(Steps.solve, steps, leaders), inverse - number * len(leaders)
                    for places in tiles(np.flatnonzero((which >= 0) & (which < len(leaders)))):
                        run(Steps.evaluate, index[places].astype(np.int32), solutions, which[places])
        for tile, flag in flags:
            self.settled[tile] = flag
        return self.settled[index]

    def finish(self) -> None:
        index = np.flatnonzero(self.settled)
        for name, values in self.outputs.unpacked(np.asarray(self.results)[:, index]).items():
            self.out[name][..., index] = values
