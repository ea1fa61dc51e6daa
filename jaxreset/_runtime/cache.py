"""Compiled kernels and traced programs, kept on disk between runs.

JAX's own cache saves compiling but not tracing, which takes seconds for the solver. This one is keyed by the
package's source, so a hit needs neither. Loading an entry runs code, so the directory must be the user's alone.
"""

import contextlib
import functools
import hashlib
import operator
import os
import pickle
import platform
import sys
import tempfile
import time
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable
from jaxlib import version as jaxlib_version

from jaxreset._numerics.interpreter.program import Program
from jaxreset._types.status import PricingError

_DIGEST = hashlib.sha256().digest_size
_KERNEL_SOURCES = ("_inputs", "_inverse", "_methods", "_model", "_numerics", "_runtime", "_sensitivities", "_types")
_HARMLESS = {"jax_default_device", "jax_enable_x64", "jax_log_compiles", "jax_logging_level", "jax_platforms"}
_settings = operator.itemgetter(*sorted(jax.config.values.keys() - _HARMLESS))
_USUAL_MEGABYTES = 512
_ABANDONED_AFTER = 3600  # seconds


def directory() -> Path | None:
    """`JAXRESET_CACHE` names the directory, or turns the cache off with "off"."""
    chosen = os.environ.get("JAXRESET_CACHE")
    if chosen:
        return None if chosen.lower() in ("off", "0") else Path(chosen)
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    return Path(base, "jaxreset")


def bound() -> int:
    """The most bytes to keep. `JAXRESET_CACHE_MB` sets it."""
    chosen = os.environ.get("JAXRESET_CACHE_MB", "")
    try:
        return int(max(float(chosen or _USUAL_MEGABYTES), 0) * 2**20)
    except (ValueError, OverflowError):
        raise PricingError(f"JAXRESET_CACHE_MB is {chosen!r}: give a number of megabytes") from None


def entries() -> dict[Path, os.stat_result]:
    """The stored kernels, from the one used most lately."""
    found = {}
    for entry in folder.glob("*.kernel") if (folder := directory()) else ():
        with contextlib.suppress(OSError):  # another process may have removed it
            found[entry] = entry.stat()
    return dict(sorted(found.items(), key=lambda item: -item[1].st_mtime))


def _trim(folder: Path, room: int) -> None:
    for entry, info in entries().items():
        if (room := room - info.st_size) < 0:
            entry.unlink(missing_ok=True)
    for draft in folder.glob("*.draft"):
        if draft.stat().st_mtime < time.time() - _ABANDONED_AFTER:
            draft.unlink(missing_ok=True)


def configuration() -> str:
    """JAX's settings in this thread, but for those known to leave compiled code alone."""
    return repr(_settings(jax.config.values))


@functools.cache
def _build() -> bytes:
    """All that compiled code depends on, apart from the kernel itself."""
    package = Path(__file__).parents[1]
    plugins = [plugin.dist for plugin in metadata.entry_points(group="jax_plugins") if plugin.dist]
    versions = [
        jax.__version__,
        jaxlib_version.__version__,
        *sorted(f"{plugin.name}={plugin.version}" for plugin in plugins),
    ]
    digest = hashlib.sha256(f"{sys.version}{versions}{platform.machine()}{os.getenv('XLA_FLAGS')}".encode())
    for folder in _KERNEL_SOURCES:
        for source in sorted([*package.glob(f"{folder}/**/*.py"), *package.glob(f"{folder}/**/*.npy")]):
            digest.update(source.read_bytes())
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo", "rb") as cpu:  # homes can be shared
        digest.update(next(line for line in cpu if line.startswith((b"flags", b"Features"))))
    return digest.digest()


def _entry(description: str) -> Path | None:
    folder = directory()
    if folder is None:
        return None
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    info = folder.stat()
    if hasattr(os, "getuid") and (info.st_uid != os.getuid() or info.st_mode & 0o022):
        return None
    return folder / f"{hashlib.sha256(_build() + description.encode()).hexdigest()[:32]}.kernel"


def load(description: str, device: Any) -> Any:
    """The stored kernel, or None if there is none or anything at all is wrong with it."""
    with contextlib.suppress(Exception):
        if entry := _entry(description):
            stored = entry.read_bytes()
            if hashlib.sha256(stored[_DIGEST:]).digest() == stored[:_DIGEST]:
                with contextlib.suppress(OSError):
                    entry.touch()  # to outlast the kernels that are not in use
                found = pickle.loads(stored[_DIGEST:])
                if isinstance(found, Program):
                    return found
                code, inputs, outputs = found
                return serialize_executable.deserialize_and_load(code, inputs, outputs, device.client, [device])
    return None


def store(description: str, kernel: Any) -> None:
    """Keep a kernel if that is possible. A full or read-only disk is no reason to fail."""
    is_compiled = not isinstance(kernel, Program)
    if is_compiled and jax.config.values["jax_compilation_cache_dir"]:
        return  # the kernel may have come from there, and XLA cannot serialise a kernel twice
    room = bound()
    with contextlib.suppress(Exception):
        if entry := _entry(description):
            payload = pickle.dumps(serialize_executable.serialize(kernel) if is_compiled else kernel)
            with tempfile.NamedTemporaryFile(dir=entry.parent, suffix=".draft", delete=False) as draft:
                draft.write(hashlib.sha256(payload).digest() + payload)
            Path(draft.name).replace(entry)
            _trim(entry.parent, room)
