"""XLA's GPU compiler, run against the description of an A100. It needs no card and no driver, and runs nothing."""

import functools
import re
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
from jax.experimental import topologies

_A100 = """
platform_name: "CUDA"
device_description_str: "NVIDIA A100-SXM4-80GB"
dnn_version_info { major: 9 minor: 12 }
runtime_version { major: 13 }
gpu_device_info {
  cuda_compute_capability { major: 8 }
  core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912 shared_memory_per_core: 167936
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 2039040000000 l2_cache_size: 41943040 device_memory_size: 85100068864
}
"""


@functools.cache
def _a100() -> jax.sharding.Sharding:
    # With no platform named, JAX would look for a TPU.
    topology = topologies.get_topology_desc(platform="cuda", topology="1x1x1", target_config=_A100)
    return jax.sharding.SingleDeviceSharding(topology.devices[0])


class Compiled(NamedTuple):
    launches: int  # of kernels, copies and library calls, with each loop's body counted once
    memory: int  # bytes
    registers: int  # of the kernel that uses most
    spilled: int  # bytes, likewise
    waits: set[str]  # the loops and branches that the host must test, as `sites.labelled` names them


def _waits(module: str) -> set[str]:
    tested = [line for line in module.splitlines() if re.search(r" (while|conditional)\(", line)]
    labels = (re.findall(r"site=([\w.]+)", line) for line in tested if "known_trip_count" not in line)
    return {found[-1] if found else "unnamed" for found in labels}


def _most(pattern: str, text: str) -> int:
    return max(map(int, re.findall(pattern, text)))


def _assembled(file: Path) -> str:
    command = ["ptxas", "-v", "-arch=sm_80", file]
    return subprocess.run(command, cwd=file.parent, stderr=subprocess.PIPE, text=True, check=True).stderr


def compiled(function: Callable, *arguments: object) -> Compiled:
    """What the compiler makes of a function. Only the shapes of the arguments matter."""
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=_a100()), arguments)
    with tempfile.TemporaryDirectory() as folder:
        jax.jit(function).lower(*shapes).compile({"xla_dump_to": folder})

        def dumped(ending: str) -> str:
            (file,) = Path(folder).glob(f"*{ending}")
            return file.read_text()

        assembled = "".join(_assembled(file) for file in Path(folder).glob("*.ptx") if ".entry" in file.read_text())
        steps = re.findall(r"^\s*\d+: (k\w+)", dumped("thunk_sequence.txt"), re.MULTILINE)
        return Compiled(
            launches=sum(step not in ("kWhile", "kConditional", "kSequential") for step in steps),
            memory=_most(r"Total bytes: (\d+)", dumped("memory-usage-report.txt")),
            registers=_most(r"Used (\d+) registers", assembled),
            spilled=_most(r"(\d+) bytes spill stores", assembled),
            waits=_waits(dumped("gpu_after_optimizations.txt")),
        )
