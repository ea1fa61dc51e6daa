"""Compiling a function of one tile of rows, with as much effort as its rows repay, and running it on any number."""

import collections
import functools
import os
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxreset._methods.interface import Cost
from jaxreset._numerics.batched import tiled
from jaxreset._numerics.target import Target, compact, target
from jaxreset._runtime import cache, devices
from jaxreset._types import progress

# Measured on JAX 0.10 and 0.12, and together worth a factor of three to four. None of them changes a result.
_CPU_OPTIONS: dict[str, Any] = {
    # Honour `materialize`, and leave threads to the caller: XLA would split loops that take microseconds.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
    "xla_cpu_experimental_ynn_fusion_type": "",  # library calls are slower than fused loops on arrays this small
    "xla_cpu_prefer_vector_width": 512,
}
# A quick kernel is compact, and is compiled with the least effort. It takes about eight times as long over a row, so
# it has an eighth of the tile, and a call on one row is no slower for it.
QUICK_OPTIONS: dict[str, Any] = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
_SLOWDOWN = 8
# A tuned kernel takes over for a call of more rows than this, or once the quick one would have run this long in all.
_MOST_QUICK_ROWS, _MOST_QUICK_SECONDS = 2048, 2.0
_CALL_SECONDS, _MOST_TILES = 0.1, 64  # of a tuned kernel: enough to hide the overhead of a call
NARROWING = 32  # of a GPU's tile, for a few leftover rows

_compiled: dict[Hashable, Any] = {}
_locks: dict[Hashable, threading.Lock] = {}
_demand: collections.Counter[str] = collections.Counter()  # the rows that each kernel has been given


def compilations() -> int:
    """How many kernels this process has compiled or loaded."""
    return len(_compiled)


def _compile(lowered: Any, options: dict[str, Any]) -> Any:
    """The user's own flags come first. A later XLA may drop an option, which should cost speed and nothing else."""
    options = {name: value for name, value in options.items() if name not in os.environ.get("XLA_FLAGS", "")}
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        if len(known := {name: x for name, x in options.items() if name not in str(error)}) == len(options):
            raise
        return _compile(lowered, known)


def _padded(array: np.ndarray, start: int, stop: int, tile: int, capacity: int) -> np.ndarray:
    """Rows `start` to `stop`, with the last repeated to the end of its tile. Further tiles are never read."""
    part = array[..., start:stop]
    if stop - start == capacity:
        return np.ascontiguousarray(part)  # NumPy expands a constant faster than JAX does
    whole = np.empty((*array.shape[:-1], capacity), array.dtype)
    whole[..., : stop - start] = part
    whole[..., stop - start : stop - start + tile] = part[..., -1:]
    return whole


class Kernel(NamedTuple):
    """A function of arrays with the batch last, compiled once for each device and shape.

    Kernels with the same `name` share their code, also between processes, so it must say all that matters.
    """

    name: str
    function: Callable[..., Any]
    title: str  # for a person who waits
    cost: Cost = Cost()

    def __call__(self, device: Any, *arguments: Any, is_quick: bool = False) -> Any:
        """On exactly these shapes."""
        leaves, structure = jax.tree.flatten(arguments)
        with jax.enable_x64():
            key = (self.name, device, is_quick, structure, *((x.shape, x.dtype) for x in leaves), cache.configuration())
            with _locks.setdefault(key, threading.Lock()):
                if key not in _compiled:
                    _compiled[key] = self._built(f"{key}{device.device_kind}", device, arguments, is_quick)
            return _compiled[key](*arguments)

    def _built(self, description: str, device: Any, arguments: tuple[Any, ...], is_quick: bool) -> Any:
        description, on_cpu = description + device.client.platform_version, devices.is_cpu(device)
        if (found := cache.load(description, device)) is None:
            with progress.compiling(self.title), target(Target.CPU if on_cpu else Target.GPU), compact(is_quick):
                lowered = jax.jit(self.function).lower(*jax.device_put(arguments, device))
                found = _compile(lowered, _CPU_OPTIONS | (QUICK_OPTIONS if is_quick else {}) if on_cpu else {})
            cache.store(description, found)
        return found

    def _tiling(self, device: Any, size: int, share: float) -> tuple[int, int, bool]:
        """The rows of a tile and of a call, and whether the quick kernel will do."""
        seconds, tile, width, *_ = self.cost
        if not devices.is_cpu(device):
            narrow = max(width // NARROWING, 1)
            return (width, width, False) if size > narrow else (narrow, narrow, False)
        narrow, before = max(tile // _SLOWDOWN, 1), _demand[self.name]
        _demand[self.name] += size
        if size / share <= _MOST_QUICK_ROWS and (before + size / share) * seconds * _SLOWDOWN <= _MOST_QUICK_SECONDS:
            return narrow, narrow, True
        return tile, tile * int(np.clip(_CALL_SECONDS / (seconds * tile), 1, _MOST_TILES)), False

    def parts(
        self, device: Any, inputs: tuple[Any, ...], share: float = 1.0, prepare: Callable[..., Any] | None = None
    ) -> Iterator[tuple[slice, Any]]:
        """The results for NumPy `inputs` of any length, a call at a time, each with the rows that it is for.

        The inputs are this `share` of all that their caller has. `prepare` sees each call's part of them.
        """
        leaves, structure = jax.tree.flatten(inputs)
        tile, capacity, is_quick = self._tiling(device, size := leaves[0].shape[-1], share)
        looped = self._replace(function=functools.partial(tiled, self.function, tile))
        for start in range(0, size, capacity):
            count = min(capacity, size - start)
            cut = jax.tree.unflatten(structure, [_padded(x, start, start + count, tile, capacity) for x in leaves])
            found = looped(device, prepare(*cut) if prepare else cut, np.int32(count), is_quick=is_quick)
            yield slice(start, start + count), jax.tree.map(lambda x, n=count: np.asarray(x)[..., :n], found)

    def run(self, device: Any, *inputs: Any, share: float = 1.0) -> Any:
        """All the `parts` as one."""
        found = (outputs for _, outputs in self.parts(device, inputs, share))
        return jax.tree.map(lambda *pieces: np.concatenate(pieces, axis=-1), *found)
