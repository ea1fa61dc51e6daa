"""Running a function of one tile on any number of rows: interpreted while they are few, and otherwise compiled."""

import collections
import contextlib
import functools
import gc
import os
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxreset._methods.interface import Cost
from jaxreset._numerics.batched import tiled
from jaxreset._numerics.interpreter.program import BetterCompiled, Program
from jaxreset._numerics.target import Target, compact, target
from jaxreset._runtime import cache, devices, heap, mappings
from jaxreset._types import progress

# Measured on JAX 0.10 and 0.12, and together worth a factor of three to four. None of them changes a result.
_CPU_OPTIONS: dict[str, Any] = {
    # Honour `materialize`, and leave threads to the caller: XLA would split loops that take microseconds.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_experimental_ynn_fusion_type": "",  # library calls are slower than fused loops on arrays this small
    "xla_cpu_prefer_vector_width": 512,
}
# XLA makes one function of a loop that touches very few numbers, and fails if there is a `materialize` in it.
_NARROW_OPTIONS = {"xla_disable_hlo_passes": _CPU_OPTIONS["xla_disable_hlo_passes"] + ",small-while-loop-hoisting"}
_MOST_INTERPRETED = 2048  # rows of a call
_SLOWDOWN = 20  # of the interpreter, on full tiles
_COMPILING = 5.0  # seconds, for a usual kernel
_FEW, _FEW_PART = 8, 8  # the interpreter has a short tile for so many rows, or for this part of a tile if that is less
_DEAR = 2e-4  # seconds for a row, from which a lone one has a tile to itself
_CALL_SECONDS, _MOST_TILES = 0.1, 64  # of a compiled kernel: enough to hide the overhead of a call
_ALWAYS_KEPT = 12  # compiled kernels, lest they push one another out when the user's own code has most of the room
NARROWING = 32  # of a GPU's tile, for a few leftover rows

_ready: dict[Hashable, Any] = {}  # compiled kernels and programs for the interpreter, with the latest used last
_times_prepared: collections.Counter[str] = collections.Counter()  # by name
_locks: dict[Hashable, threading.Lock] = {}
_outgrown: set[str] = set()  # the names of the kernels that are better compiled


def preparations() -> int:
    """How many kernels this process has traced, compiled or loaded."""
    return _times_prepared.total()


def _make_room() -> None:
    """Drop the compiled kernels that have been idle longest. If they are wanted again, they come from the disk."""
    compiled = [key for key, kernel in _ready.copy().items() if not isinstance(kernel, Program)]
    for key in compiled[:-_ALWAYS_KEPT]:
        if not mappings.are_scarce():
            return
        _ready.pop(key, None)


def are_few(cost: Cost, rows: float, whole_call: int) -> bool:
    """Whether to interpret a kernel for so many `rows`. A large call compiles all, so that its speed does not vary."""
    return whole_call <= _MOST_INTERPRETED and rows * cost.seconds * _SLOWDOWN <= _COMPILING


@contextlib.contextmanager
def tracing(platform: Target) -> Iterator[None]:
    """Tracing makes millions of objects and little garbage, so the collector would take a fifth of its time."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with target(platform):
            yield
    finally:
        if was_collecting:
            gc.enable()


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
    may_interpret: bool = False  # if so, it is interpreted until that has cost about what compiling would

    def _loaded(self, device: Any, arguments: tuple[Any, ...], make: Callable[..., Any], now: bool = True) -> Any:
        """What `make` gives for these shapes, if it is in memory or on the disk, or else is wanted `now`.

        The key has the name of `make`, which keeps a compiled kernel apart from an interpreted one.
        """
        leaves, structure = jax.tree.flatten(arguments)
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        key = (self.name, device, make.__name__, structure, shapes, cache.configuration())
        with _locks.setdefault(key, threading.Lock()):
            if (found := _ready.pop(key, None)) is None:
                description = f"{key}{device.device_kind}{device.client.platform_version}"
                if (found := cache.load(description, device)) is None:
                    if not now:
                        return None
                    cache.store(description, found := make(device, arguments))
                _times_prepared[self.name] += 1
                _make_room()
            _ready[key] = found
        return found

    def _compiled(self, device: Any, arguments: tuple[Any, ...]) -> Any:
        on_cpu = devices.is_cpu(device)
        with progress.compiling(self.title):
            with tracing(Target.CPU if on_cpu else Target.GPU):
                lowered = jax.jit(self.function).lower(*jax.device_put(arguments, device))
            options = _CPU_OPTIONS | (_NARROW_OPTIONS if self.cost.tile < 8 else {}) if on_cpu else {}
            compiled = _compile(lowered, options)
        heap.give_back()
        return compiled

    def _interpreted(self, device: Any, arguments: tuple[Any, ...]) -> Program:
        with progress.task(f"Tracing {self.title}"), tracing(Target.NUMPY), compact(True):
            return Program(self.function, arguments)

    def __call__(self, device: Any, *arguments: Any, trimmed: Any = None) -> Any:
        """On exactly these shapes. The interpreter may be given `trimmed` arguments, with less padding."""
        is_few = self.may_interpret and devices.is_cpu(device) and self.name not in _outgrown
        with jax.enable_x64():
            if is_few and not self._loaded(device, arguments, self._compiled, now=False):
                least = trimmed or arguments
                with contextlib.suppress(BetterCompiled):
                    return self._loaded(device, least, self._interpreted)(*least)
                _outgrown.add(self.name)
            return self._loaded(device, arguments, self._compiled)(*arguments)

    def parts(self, device: Any, *inputs: Any, pad: Any = None) -> Iterator[tuple[slice, Any]]:
        """The results for NumPy `inputs` of any length, a call at a time, each with the rows that it is for.

        `pad` is applied to each call's part of each.
        """
        leaves, structure = jax.tree.flatten(inputs)
        size, tile, width = leaves[0].shape[-1], self.cost.tile, self.cost.width
        capacity = tile * int(np.clip(_CALL_SECONDS / (self.cost.seconds * tile), 1, _MOST_TILES))
        if not devices.is_cpu(device):
            tile = capacity = width if size > width // NARROWING else max(width // NARROWING, 1)
        looped = self._replace(function=functools.partial(tiled, self.function, tile))
        few = 1 if size == 1 and self.cost.seconds > _DEAR else min(_FEW, -(-tile // _FEW_PART))
        for start in range(0, size, capacity):
            count = min(capacity, size - start)
            cut = jax.tree.unflatten(structure, [_padded(x, start, start + count, tile, capacity) for x in leaves])
            cut = tuple(map(pad, cut)) if pad else cut
            trimmed = (jax.tree.map(lambda x, n=few: x[..., :n], cut), np.int32(count)) if size <= few else None
            found = looped(device, cut, np.int32(count), trimmed=trimmed)
            yield slice(start, start + count), jax.tree.map(lambda x, n=count: np.asarray(x)[..., :n], found)

    def run(self, device: Any, *inputs: Any, pad: Any = None) -> Any:
        """All the `parts` as one."""
        found = (outputs for _, outputs in self.parts(device, *inputs, pad=pad))
        return jax.tree.map(lambda *pieces: np.concatenate(pieces, axis=-1), *found)
