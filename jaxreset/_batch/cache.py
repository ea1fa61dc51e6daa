"""Compiled kernels kept on disk between runs.

JAX's own cache saves compiling but not tracing, which takes seconds for the solver. This one is keyed by the
package's source, so a hit needs neither. Loading an entry runs code, so the directory must be the user's alone.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
import tempfile
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable

_DIGEST = hashlib.sha256().digest_size
_KERNEL_SOURCES = ("_batch", "_methods", "_model", "_numerics", "_types")


def directory() -> Path | None:
    """`JAXRESET_CACHE` names the directory, or turns the cache off with "off"."""
    chosen = os.environ.get("JAXRESET_CACHE")
    if chosen:
        return None if chosen.lower() in ("off", "0") else Path(chosen)
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    return Path(base, "jaxreset")


@functools.cache
def _build() -> bytes:
    """All that compiled code depends on, apart from the kernel itself."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(f"{sys.version}{jax.__version__}{platform.machine()}{os.getenv('XLA_FLAGS')}".encode())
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
                code, inputs, outputs = pickle.loads(stored[_DIGEST:])
                return serialize_executable.deserialize_and_load(code, inputs, outputs, device.client, [device])
    return None


def store(description: str, kernel: Any) -> None:
    """Keep a kernel if that is possible. A full or read-only disk is no reason to fail."""
    if jax.config.values["jax_compilation_cache_dir"]:
        return  # the kernel may have come from there, and XLA cannot serialise a kernel twice
    with contextlib.suppress(Exception):
        if entry := _entry(description):
            payload = pickle.dumps(serialize_executable.serialize(kernel))
            with tempfile.TemporaryDirectory(dir=entry.parent) as scratch:
                Path(scratch, "new").write_bytes(hashlib.sha256(payload).digest() + payload)
                Path(scratch, "new").replace(entry)
