"""Compiling a function of one tile of rows, and running it over any number of rows."""

import functools
import os
import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._batch import cache, devices
from jaxreset._numerics.target import Target, target
from jaxreset._types import compiling

# Measured on JAX 0.10 and 0.12, and together worth a factor of three to four. None of them changes a result.
_CPU_OPTIONS: dict[str, Any] = {
    # Honour `keep`, and leave threads to the caller: XLA would split loops that take microseconds.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
    "xla_cpu_experimental_ynn_fusion_type": "",  # library calls are slower than fused loops on arrays this small
    "xla_cpu_prefer_vector_width": 512,
}

# These halve the time to compile, for a fifth more time to run.
_QUICK_OPTIONS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
# And this halves it again, for several times as long to run.
_HASTY_OPTIONS: dict[str, Any] = _QUICK_OPTIONS | {"xla_backend_optimization_level": 0}

_compiled: dict[Hashable, Any] = {}
_locks: dict[Hashable, threading.Lock] = {}


def compilations() -> int:
    """How many kernels this process has compiled or loaded."""
    return len(_compiled)


def tiled(function: Callable[..., Any], tile: int, inputs: Any, count: Array) -> Any:
    """Apply `function` to as many tiles of `inputs` as hold the first `count` rows.

    The count is data and not a shape, so one compiled kernel serves every batch size.
    """
    capacity = jax.tree.leaves(inputs)[0].shape[-1]
    if capacity == tile:
        return function(*inputs)
    function = jax.jit(function)  # so that it is traced once, for its shapes and for the loop

    def one_tile(index: Array) -> Any:
        return function(*jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, index * tile, tile, -1), inputs))

    def advance(index: Array, outputs: Any) -> Any:
        return jax.tree.map(
            lambda whole, part: lax.dynamic_update_slice_in_dim(whole, part, index * tile, -1), outputs, one_tile(index)
        )

    empty = jax.tree.map(lambda x: jnp.zeros((*x.shape[:-1], capacity), x.dtype), jax.eval_shape(one_tile, count))
    return lax.fori_loop(0, (count + tile - 1) // tile, advance, empty)


@functools.cache
def _is_known(option: str, value: Any) -> bool:
    """A later XLA may drop an option, which should cost speed and nothing else."""
    try:
        with jax.default_device(jax.devices("cpu")[0]):
            jax.jit(lambda x: x + 1).lower(np.float32(0)).compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


class Program(NamedTuple):
    """A function to compile once for each device and shape of its arguments.

    Programs with the same `key` share their code, also between processes, so its `repr` must say all that matters.
    """

    key: Hashable
    function: Callable[..., Any]
    hot: bool = False  # whether it is worth the compiler's full effort
    title: str = "a search"  # for a person who waits

    def _compile(self, arguments: tuple[Any, ...], device: Any, effort: dict[str, Any]) -> Any:
        on_cpu = devices.is_cpu(device)
        with target(Target.CPU if on_cpu else Target.GPU):
            lowered = jax.jit(self.function).lower(*jax.device_put(arguments, device))
        options = _CPU_OPTIONS | effort if on_cpu else {}
        chosen = os.environ.get("XLA_FLAGS", "")  # the user's own flags come first
        return lowered.compile(
            {key: value for key, value in options.items() if key not in chosen and _is_known(key, value)}
        )

    def compiled_for(self, arguments: tuple[Any, ...], device: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        # A hot kernel takes microseconds a row, so a few rows cannot repay any effort at all.
        effort = (_HASTY_OPTIONS if compiling.is_brief else {}) if self.hot else _QUICK_OPTIONS
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        key = (self.key, device, repr(effort), structure, shapes, cache.configuration())
        with _locks.setdefault(key, threading.Lock()):
            if key not in _compiled:
                description = f"{key}{device.device_kind}{device.client.platform_version}"
                if (found := cache.load(description, device)) is None:
                    with compiling.watcher(self.title):
                        found = self._compile(arguments, device, effort)
                    cache.store(description, found)
                _compiled[key] = found
        return _compiled[key]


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
    """A program for one tile of rows, whose last axis is the batch."""

    program: Program
    tile: int
    tiles: int = 64  # to a call, on a CPU. A GPU takes as many rows as one tile.

    def run(self, inputs: Any, device: Any, prepare: Callable[..., Any] = lambda *inputs: inputs) -> Any:
        """Apply the program to a tuple of NumPy `inputs` of any length. `prepare` sees each call's part of them."""
        capacity = self.tile * self.tiles
        tile = self.tile if devices.is_cpu(device) else capacity
        looped = self.program._replace(function=functools.partial(tiled, self.program.function, tile))
        leaves, structure = jax.tree.flatten(inputs)
        size, parts = leaves[0].shape[-1], []
        with jax.enable_x64():
            for start in range(0, size, capacity):
                stop = min(start + capacity, size)
                cut = [_padded(leaf, start, stop, tile, capacity) for leaf in leaves]
                arguments = prepare(*jax.tree.unflatten(structure, cut)), np.int32(stop - start)
                parts.append(looped.compiled_for(arguments, device)(*arguments))
        if len(parts) == 1:
            return jax.tree.map(lambda part: np.asarray(part)[..., :size], parts[0])
        return jax.tree.map(lambda *pieces: np.concatenate(pieces, axis=-1)[..., :size], *parts)
