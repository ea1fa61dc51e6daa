"""Installing what the GPU compiler needs, apart from the project's own environment."""

import os
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

_LEAST_FOR_CUDA_13 = (580, 7.5)  # the driver, and the compute capability


def _installed(name: str, *arguments: str) -> Path:
    folder = Path(sys.prefix, f"{name}-{metadata.version('jax')}")
    if not (folder / "done").exists():
        print(f"Installing into {folder}, once.", file=sys.stderr)
        pip = [sys.executable, "-m", "pip", "--disable-pip-version-check", "install", "--quiet", "--upgrade"]
        subprocess.run([*pip, "--target", folder, *arguments], check=True)
        (folder / "done").touch()
    return folder


def for_compiling() -> dict[str, str]:
    """The environment of a process that compiles for a GPU and runs on the CPU."""
    plugins = (f"jax-cuda13-{part}=={metadata.version('jax')}" for part in ("plugin", "pjrt"))
    folder = _installed("cuda-compiler", "--no-deps", *plugins, "nvidia-cuda-nvcc==13.*", "nvidia-nvvm==13.*")
    cuda = folder / "nvidia" / "cu13"
    return os.environ | {
        "PYTHONPATH": str(folder),
        "PATH": f"{cuda / 'bin'}{os.pathsep}{os.environ.get('PATH', '')}",
        "JAX_PLATFORMS": "cpu",
        "XLA_FLAGS": f"--xla_gpu_cuda_data_dir={cuda}",
    }


def cuda_for(cards: str) -> int | None:
    """The newest CUDA that all the cards in a listing of drivers and compute capabilities support."""
    found = [line.split(",") for line in cards.splitlines() if "," in line]
    driver, capability = _LEAST_FOR_CUDA_13
    is_new = all(int(version.split(".")[0]) >= driver and float(level) >= capability for version, level in found)
    return None if not found else 13 if is_new else 12


def for_running() -> dict[str, str] | None:
    """The environment of a process that uses this machine's GPUs, if it has any."""
    query = ["nvidia-smi", "--query-gpu=driver_version,compute_cap", "--format=csv,noheader"]
    listing = subprocess.run(query, capture_output=True, text=True) if shutil.which(query[0]) else None
    if not (cuda := listing and listing.returncode == 0 and cuda_for(listing.stdout)):
        return None
    folder = _installed(f"cuda{cuda}", f"jax-cuda{cuda}-plugin[with-cuda]=={metadata.version('jax')}")
    return os.environ | {"PYTHONPATH": str(folder)}
