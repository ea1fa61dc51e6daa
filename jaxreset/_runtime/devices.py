"""Where kernels run, and the threads that feed them."""

import collections
import contextlib
import itertools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from jaxreset._types.status import PricingError

_BLOCK = 1 << 15  # rows that a thread takes at once on a CPU; this bounds the working memory
_GPU_BLOCK = 1 << 16
_GPU_MEMORY = 0.75  # the part of a card that its workers take between them
_SMALLEST_SHARE = 128  # fewer rows than this are not worth a thread
_first_process: list[int] = []


def require_own_process() -> None:
    """A fork copies JAX's and polars' locks but not their threads, so a child would wait for ever."""
    if not _first_process:
        _first_process.append(os.getpid())
    if _first_process[0] != os.getpid():
        raise PricingError(
            "this process was forked after jaxreset had run, and JAX cannot work in it: start workers with"
            " multiprocessing.get_context('spawn'). One call already uses every core"
        )


def is_cpu(device: Any) -> bool:
    return bool(device.platform == "cpu")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def visible() -> list[Any]:
    """The device that `jax.default_device` names, or else every local device of the default backend."""
    default = jax.default_device.value
    if default is None or isinstance(default, str):
        return jax.local_devices(backend=default)
    return [default]


def _named(name: str) -> Any:
    """From "cpu", "gpu" or one device such as "gpu:1", what `jax.default_device` takes."""
    platform, _, number = name.lower().replace("cuda", "gpu").partition(":")
    try:
        found = jax.local_devices(backend=platform)
        return found[int(number)] if number else platform
    except (RuntimeError, IndexError, ValueError):
        present = ", ".join(f"{device.platform}:{device.id}" for device in jax.local_devices())
        raise PricingError(
            f"there is no device {name!r}, only {present}. For an NVIDIA GPU, install the cuda extra"
        ) from None


def select(name: str | None) -> None:
    """Make a device the whole process's default. For the command, not the library."""
    if name is not None:
        jax.config.update("jax_default_device", _named(name))


def chosen(name: str | None) -> contextlib.AbstractContextManager[Any]:
    """Make a device this thread's default for a while, as a worker that serves others too must."""
    return contextlib.nullcontext() if name is None else jax.default_device(_named(name))


def for_workers(count: int, name: str | None) -> list[dict[str, str]]:
    """Environments that give each of so many processes a GPU of its own, or a fair part of one if there are too few.

    Left alone, JAX takes three quarters of every GPU's memory in each process.
    """
    with chosen(name):
        found = visible()
    if is_cpu(found[0]):
        return [{}] * count
    listed = os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",")
    cards = [listed[device.id].strip() if any(listed) else str(device.id) for device in found]
    is_chosen = any(name.endswith("_CLIENT_MEM_FRACTION") for name in os.environ)
    memory = {} if is_chosen else {"XLA_CLIENT_MEM_FRACTION": f"{_GPU_MEMORY / -(-count // len(cards)):.3f}"}
    return [{"CUDA_VISIBLE_DEVICES": cards[number % len(cards)]} | memory for number in range(count)]


def threads() -> int:
    """A second thread for each GPU prepares the next block while the device works."""
    devices = visible()
    return max(cores(), len(devices)) if is_cpu(devices[0]) else 2 * len(devices)


def cuts(size: int, together: int = 1) -> list[int]:
    """The ends of blocks that cover `size` rows, and keep each run of so many `together` if they can."""
    block = min(_BLOCK if is_cpu(visible()[0]) else _GPU_BLOCK, max(-(-size // threads()), _SMALLEST_SHARE, together))
    return [*range(0, size, block - (block % together if 0 < together <= block else 0)), size]


def in_threads(work: Callable[[int, int, Any], Any], cuts: Sequence[int], then: Callable[[Any], Any] = id) -> None:
    """Call `work(start, stop, device)` on the blocks from each cut to the next, in threads.

    This thread gives their results to `then`, in order.
    """
    blocks = list(zip(cuts, cuts[1:], itertools.cycle(visible())))
    if len(blocks) <= 1:
        for arguments in blocks:
            then(work(*arguments))
        return
    pool = ThreadPoolExecutor(threads(), "jaxreset")
    try:
        futures = collections.deque(pool.submit(work, *arguments) for arguments in blocks)
        while futures:
            then(futures.popleft().result())
    finally:
        pool.shutdown(cancel_futures=True)
