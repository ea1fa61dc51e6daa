"""Compiling once, caching on disk, and running on other devices."""

import math
import os
import subprocess
import sys

import books
import jax
import numpy as np
import pytest

import jaxreset as jr
from jaxreset._methods.interface import Cost
from jaxreset._numerics.target import Target, target
from jaxreset._runtime import cache, kernels, mappings


def run(name, function, x, seconds=1e-6):
    cost = Cost(seconds, tile=8)
    return kernels.Kernel(name, function, name, cost, kernels.are_few(cost, len(x), len(x))).run(jax.devices()[0], x)


def test_new_values_sizes_and_rights_compile_nothing_once_a_small_and_a_large_batch_have():
    for size in (1, 40_000):
        jr.price(*books.plain(size))
    before = kernels.preparations()
    assert before > 0
    for seed, (size, rights) in enumerate([(1, 1), (7, 3), (5000, 1), (70_000, 1), (3, 9), (70, 6)]):
        jr.price(*books.plain(size, seed, rights=rights))
    assert kernels.preparations() == before


@pytest.mark.parametrize(
    ("seconds", "sizes", "targets"),
    [
        (1e-6, [1, 1, 9, 500], [Target.NUMPY] * 2),
        (1e-6, [1, 5000, 9, 1, 3000], [Target.NUMPY, Target.CPU]),
        (1e-6, [1] * 2000, [Target.NUMPY, Target.CPU]),
        (1.0, [1], [Target.CPU]),
    ],
    ids=["few rows", "many rows", "many calls", "costly rows"],
)
def test_a_kernel_is_compiled_only_once_its_rows_repay_that(request, monkeypatch, seconds, sizes, targets):
    monkeypatch.setenv("JAXRESET_CACHE", "off")
    traces = []

    def double(x):
        traces.append(target.value)
        return 2 * x

    for size in sizes:
        doubled = run(request.node.name, double, np.arange(size), seconds=seconds)
        assert doubled.tolist() == list(range(0, 2 * size, 2))
    assert traces == targets


def test_an_operation_that_the_interpreter_does_not_know_is_compiled(monkeypatch):
    monkeypatch.setenv("JAXRESET_CACHE", "off")
    assert run("erf", jax.lax.erf, np.ones(1)) == pytest.approx(math.erf(1))


def test_an_option_that_the_compiler_does_not_know_is_left_out(monkeypatch):
    monkeypatch.setenv("JAXRESET_CACHE", "off")
    monkeypatch.setitem(kernels._CPU_OPTIONS, "xla_cpu_withdrawn_option", True)
    assert run("triple", lambda x: 3 * x, np.ones(1), seconds=1) == 3


def test_a_stored_program_spares_a_later_process_the_tracing(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXRESET_CACHE", str(tmp_path / "kernels"))
    run("halve", lambda x: x / 2, np.ones(1))
    monkeypatch.setattr(kernels, "_ready", {})
    assert run("halve", lambda x: pytest.fail("it was traced"), np.ones(1)) == 0.5


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits them")
def test_idle_kernels_give_back_their_memory_mappings_before_the_limit_would_crash_the_process(tmp_path, monkeypatch):
    def in_use():
        return mappings._IN_USE.read_bytes().count(b"\n")

    def times(factor):
        return run(f"times {factor}", lambda x: factor * x, np.ones(1), seconds=1)

    monkeypatch.setenv("JAXRESET_CACHE", "off")
    monkeypatch.setattr(kernels, "_ready", {})
    monkeypatch.setattr(kernels, "_ALWAYS_KEPT", 1)
    assert [times(factor) for factor in (2, 3, 4, 5, 6, 2)] == [2, 3, 4, 5, 6, 2]
    assert len(kernels._ready) == 5

    (limit := tmp_path / "limit").write_text(str(before := in_use()))
    monkeypatch.setattr(mappings, "_LIMIT", limit)
    assert times(7) == 7
    assert [key[0] for key in kernels._ready] == ["times 2", "times 7"]
    assert in_use() < before
    assert times(3) == 3


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXRESET_CACHE", str(tmp_path / "kernels"))
    cache.store("add one", jax.jit(lambda x: x + 1).lower(np.float32(0)).compile())
    (entry,) = (tmp_path / "kernels").iterdir()
    return entry


def test_a_stored_kernel_loads_from_a_private_folder(stored):
    assert cache.load("add one", jax.devices()[0])(np.float32(2)) == 3
    assert stored.parent.stat().st_mode & 0o777 == 0o700


@pytest.mark.parametrize("harm", ["cut short", "shared", "off"])
def test_a_cache_that_is_damaged_shared_or_off_is_not_used(stored, harm, monkeypatch):
    if harm == "cut short":
        stored.write_bytes(stored.read_bytes()[:-9])
    elif harm == "shared":
        stored.parent.chmod(0o777)
    else:
        monkeypatch.setenv("JAXRESET_CACHE", "off")
    assert cache.load("add one", jax.devices()[0]) is None


def test_a_cache_that_cannot_be_written_does_no_harm(stored, monkeypatch):
    monkeypatch.setenv("JAXRESET_CACHE", str(stored / "below a file"))
    assert run("negate", lambda x: -x, np.ones(1)) == -1


def test_the_cache_drops_the_kernels_used_least_lately(stored, monkeypatch):
    monkeypatch.setenv("JAXRESET_CACHE_MB", str(2.5 * stored.stat().st_size / 2**20))
    for name in ("second", "third"):
        for entry in cache.entries():
            os.utime(entry, (0, 0))
        cache.load("add one", jax.devices()[0])
        cache.store(name, jax.jit(lambda x: x + 2).lower(np.float32(0)).compile())
    assert [bool(cache.load(name, jax.devices()[0])) for name in ("add one", "second", "third")] == [True, False, True]


def test_a_kernel_is_not_shared_between_settings_of_jax(stored):
    def draw(seeds):
        return jax.random.uniform(jax.random.key(seeds[0]), seeds.shape)

    draws = []
    for partitionable in (True, False):
        with jax.threefry_partitionable(partitionable):
            draws.append(run("draw", draw, np.ones(1, np.uint32)).tolist())
    assert (draws[0] != draws[1], len(cache.entries())) == (True, 3)


def test_several_devices_give_the_prices_of_one(tmp_path):
    program = f"""
import books, jaxreset, numpy
from jaxreset._runtime import kernels
numpy.save({str(tmp_path / "prices.npy")!r}, jaxreset.price(*books.plain(3000)))
print(len({{key[1] for key in kernels._ready}}))
"""
    flags = {"JAX_NUM_CPU_DEVICES": "3", "PYTHONPATH": os.path.dirname(books.__file__)}
    used = subprocess.check_output([sys.executable, "-c", program], env=os.environ | flags, text=True)
    assert int(used) == 3
    np.testing.assert_array_equal(np.load(tmp_path / "prices.npy"), jr.price(*books.plain(3000)))
