"""The code that a GPU takes, run on the CPU. `scripts/gpu.py` compiles it for a real card."""

import contextlib
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import books
import jax
import numpy as np
import policies
import pytest
from gpus import card, toolkit
from truth import changed

import jaxreset as jr
from jaxreset._evaluation import concrete_rows
from jaxreset._inputs.batch import Batch
from jaxreset._methods.interface import Request
from jaxreset._numerics import recurrence
from jaxreset._numerics.target import Target, target
from jaxreset._runtime import devices, eager, kernels, traced
from jaxreset._runtime.plan import Plan, scalars


@contextlib.contextmanager
def as_if_on_a_gpu():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(devices, "is_cpu", lambda device: False)
        patch.setattr(kernels, "_ready", {})
        patch.setenv("JAXRESET_CACHE", "off")
        yield


@pytest.mark.slow
def test_a_block_goes_to_the_device_once_and_gets_the_hosts_results(monkeypatch):
    contract, market = books.mixed(100, rights=1)
    market = replace(market, spot=np.append(market.spot[1:], -1))
    expected, calls, call = jr.value(contract, market), [], kernels.Kernel.__call__
    monkeypatch.setattr(kernels.Kernel, "__call__", lambda *given: calls.append(1) or call(*given))
    with as_if_on_a_gpu():
        found = jr.value(contract, market)
    assert len(calls) == 1
    for name in ("price", "boundary", "reset_now", "status"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-9)


@pytest.mark.slow
def test_rows_that_share_a_solve_still_do_on_a_device():
    inputs = changed(spot=np.linspace(80, 120, 400), strike_multiple=0.95)
    with as_if_on_a_gpu():
        found, compiled = jr.price(*inputs), [key[0] for key in kernels._ready]
    np.testing.assert_allclose(found, jr.price(*inputs), rtol=1e-9)
    assert compiled
    assert not any(name.startswith("Plan") for name in compiled), "the traced path would solve every row"


def test_a_simulation_in_which_no_row_can_reset_asks_the_device_for_no_boundary():
    with as_if_on_a_gpu():
        found = jr.value(*changed(rights=0), jr.MonteCarlo(4000, steps=4))
    assert found.price == pytest.approx(found.european, abs=4 * found.error)


@pytest.mark.exhaustive
def test_slopes_in_each_knot_come_back_from_the_device():
    inputs = books.curves(3)
    with as_if_on_a_gpu():
        found = jr.greeks(*inputs)
    np.testing.assert_allclose(found.rho_by_knot, jr.greeks(*inputs).rho_by_knot, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inputs", "method"),
    [(books.regimes(2), jr.Fourier()), (policies.row(policies.related(8), [0, 3]), jr.Monthly())],
    ids=["option", "guarantee"],
)
def test_the_idle_steps_that_fill_a_gpus_last_block_change_nothing(x64, inputs, method):
    rows = eager.take(concrete_rows(Batch(*inputs), 0, 2)[0], np.arange(2))
    plan = Plan(method._schemes(Request()), scalars("price")).reachable(rows)
    with target(Target.GPU):
        found = jax.jit(partial(traced.run, plan._replace(schemes=plan.schemes[:1])))(rows, np.ones(2, bool))["price"]
    is_priced = np.isfinite(found)
    assert is_priced.any()
    np.testing.assert_allclose(found[is_priced], jr.price(*inputs)[is_priced], rtol=1e-9)


@pytest.mark.parametrize("platform", [Target.GPU, Target.CPU])
@pytest.mark.parametrize("count", [1, 7, 65, 192, 600])
def test_the_recurrences_equal_the_plain_loops(x64, count, platform):
    random = np.random.default_rng(count)
    terms, floors, factor = random.normal(size=(count, 3)), random.normal(size=(count, 3)), np.array([0, 0.5, 0.99])
    forward, backward = np.zeros((2, count + 1, 3)) + (start := random.normal(size=3))
    for point in range(count):
        forward[point] = terms[point] + factor * forward[point - 1]
        backward[-2 - point] = np.maximum(terms[-1 - point] + factor * backward[-1 - point], floors[-1 - point])

    def both(terms, factor, floors, start):
        return recurrence.accumulate(terms, factor, start), recurrence.accumulate_back(terms, factor, floors, start)

    with target(platform):
        found = jax.jit(both)(terms, factor, floors, start)
    np.testing.assert_allclose(found, [forward[:-1], backward[:-1]], atol=1e-11)


@pytest.mark.parametrize(
    "method", [jr.Binomial(50, True), jr.FiniteDifference(), jr.MonteCarlo(99, reset_after=0.1)], ids=type
)
def test_other_methods_lower_for_cuda_with_no_call_to_the_host(x64, method):
    exported = jax.export.export(jax.jit(lambda spot: jr.price(*changed(spot=spot), method)), platforms=["cuda"])(99.0)
    assert "callback" not in exported.mlir_module()


@pytest.mark.parametrize(
    ("listed", "workers", "cards", "memory"),
    [("", 2, ["0", "1"], "0.750"), ("3, GPU-f0", 2, ["3", "GPU-f0"], "0.750"), ("", 3, ["0", "1", "0"], "0.375")],
)
def test_each_worker_gets_its_own_gpu_or_a_fair_part_of_one(monkeypatch, listed, workers, cards, memory):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", listed)
    monkeypatch.setattr(devices, "visible", lambda: [SimpleNamespace(platform="gpu", id=number) for number in (0, 1)])
    expected = [{"CUDA_VISIBLE_DEVICES": card, "XLA_CLIENT_MEM_FRACTION": memory} for card in cards]
    assert devices.for_workers(workers, None) == expected


@pytest.mark.parametrize(("cards", "cuda"), [("580.65.06, 8.0\n", 13), ("580.1, 8.0\n580.1, 7.0", 12), ("", None)])
def test_the_script_chooses_a_cuda_that_every_card_supports(cards, cuda):
    assert toolkit.cuda_for(cards) == cuda


def test_the_scripts_check_of_a_card_measures_float32():
    assert 1e-8 < card.difference("plain, float32", jax.devices()[0], size=200) < 1e-4
