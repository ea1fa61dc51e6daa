"""The interpreter gives what XLA gives: for each operation at its edges, and for whole kernels."""

import pickle
from dataclasses import replace

import books
import jax
import jax.numpy as jnp
import numpy as np
import policies
import pytest
from jax import lax
from truth import VOLGA_ROUNDING

import jaxreset as jr
from jaxreset._numerics.interpreter.operations import OPERATIONS
from jaxreset._numerics.interpreter.program import BetterCompiled, Program
from jaxreset._runtime import kernels

X = np.array([[2.5, -0.5, 0, 7], [np.nan, np.inf, -1e30, 1.5], [-3.5, 4, 4, -np.inf]])
FINITE = np.arange(12.0).reshape(3, 4) ** 2 / 7 - 3
WHOLE = np.array([[-7, 1, 2, 9], [0, 3, -1, 2], [1, 1, 0, 5]], np.int32)  # many are out of range as an index
CASES = {
    "arithmetic": lambda x, f, n: [x * f - x / f, x % 2, x // 2, f**3, abs(f) ** f, jnp.sign(x), -x, jnp.square(x)],
    "functions": lambda x, f, n: [g(x) for g in (jnp.exp, jnp.expm1, jnp.log, jnp.log1p, jnp.sqrt, jnp.sinh)],
    "rounding": lambda x, f, n: [jnp.floor(x), jnp.ceil(x), jnp.round(x), lax.round(x)],
    "extremes": lambda x, f, n: [jnp.maximum(x, f), jnp.minimum(f, x), lax.clamp(0.0, x, 2.0), jnp.nan_to_num(x)],
    "logic": lambda x, f, n: [(x < f) & (x != x), (x >= f) | (x == 4), ~(x > f) ^ (x <= f), jnp.isfinite(x)],
    "whole numbers": lambda x, f, n: [
        n // 2,
        n % 3,
        lax.div(n, np.int32(2)),
        n >> 1,
        n << 2,
        lax.shift_right_logical(n, n % 3),
    ],
    "conversions": lambda x, f, n: [jnp.minimum(x, 1e9)[:, [0, 3]].clip(-9).astype(int), x.astype(bool), f.view(int)],
    "shapes": lambda x, f, n: [x.T.reshape(2, 6), x[::-1, 1::2], jnp.tile(x, 2), jnp.stack([x, f], 1), *x, jnp.eye(3)],
    "pieces": lambda x, f, n: [*jnp.split(x, [1, 1, 3], 1), jnp.roll(x, 1, 1), jnp.vstack([x, f])],
    "padding": lambda x, f, n: [lax.pad(x, 9.0, [(1, 2, 1), (-1, -2, 0)]), lax.pad(x, 0.0, [(-1, 1, 2), (0, 0, 0)])],
    "windows": lambda x, f, n: [
        *(lax.dynamic_slice(x, (start, start), (2, 2)) for start in n[0]),
        *(lax.dynamic_update_slice(x, f[:2, :2], (start, start)) for start in n[0]),
    ],
    "gathers": lambda x, f, n: [
        *(jnp.take(x, n, axis, mode=mode) for axis in (0, 1) for mode in ("clip", "fill")),
        *(jnp.take_along_axis(x, n, axis, mode=mode) for axis in (0, 1) for mode in ("clip", "fill")),
        x[n[1], n[2]],
        jax.vmap(lambda row, start: lax.dynamic_slice(row, [start], [2]))(x, n[:, 3]),
    ],
    "scatters": lambda x, f, n: [
        *(f.at[:, n[0]].set(x, mode=mode) for mode in ("drop", "clip")),
        *(getattr(f.at[n[2]], way)(2.0, mode="drop") for way in ("add", "multiply", "min", "max")),
        f.at[n[1], jnp.arange(4)].set(x[0], mode="drop"),
        jax.vmap(lambda row, place: row.at[place].add(1.0))(f, n[:, 1]),
    ],
    "reductions": lambda x, f, n: [x.sum(0), x.max(1), x.min(), n.sum(dtype=n.dtype), (x > 0).any(0), (x > 0).all(1)],
    "orders": lambda x, f, n: [x.argmax(1), x.argmin(0), jnp.sort(x, 0), jnp.argsort(n), jnp.searchsorted(f[0], f - 1)],
    "searches for NaN": lambda x, f, n: [jnp.searchsorted(f[0], x, side) for side in ("left", "right")],
    "running sums": lambda x, f, n: [f.cumsum(1), lax.cumsum(n, 0, reverse=True)],
    "products": lambda x, f, n: [f @ f.T, jnp.einsum("ij,ik->ikj", f, f), jnp.einsum("ij,kj->ki", f, f + 1)],
    "scans": lambda x, f, n: [lax.scan(lambda a, b: (a * f[0] + b, a), f[1], f, reverse=way) for way in (False, True)],
    "loops": lambda x, f, n: lax.while_loop(lambda s: s[0] < n[0, 3], lambda s: (s[0] + 1, s[1] + f), (n[0, 1], f)),
    "branches": lambda x, f, n: [lax.switch(n[0, k], [jnp.exp, jnp.abs, lambda y: y + x], f) for k in range(4)],
}


@pytest.mark.parametrize("name", CASES)
def test_each_operation_gives_what_it_does_when_compiled(x64, name):
    program = pickle.loads(pickle.dumps(Program(CASES[name], (X, FINITE, WHOLE))))
    found, expected = program(X, FINITE, WHOLE), jax.jit(CASES[name])(X, FINITE, WHOLE)
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        np.testing.assert_allclose(ours, theirs, rtol=1e-13)


def test_a_subnormal_input_is_zero_as_it_is_when_compiled(x64):
    least = np.array([5e-324, 3e-308])
    assert Program(lambda x: x > 0, (least,))(least).tolist() == [False, True]


def test_an_operation_with_a_parameter_that_is_not_known_is_left_to_the_compiler(x64, monkeypatch):
    monkeypatch.setitem(OPERATIONS, "cumsum", lambda x, *, axis: x.cumsum(axis))  # and not `reverse`
    monkeypatch.setitem(OPERATIONS, "rev", lambda x, *, dimensions, withdrawn: x)
    for function in (lambda x: lax.cumsum(x, reverse=True), jnp.flip):
        with pytest.raises(BetterCompiled):
            Program(function, (FINITE,))


def test_a_long_loop_is_given_up_for_the_compiler():
    program = Program(lambda count: lax.fori_loop(0, count, lambda n, total: total + n, 0), (np.int32(0),))
    assert program(np.int32(100)) == 4950
    with pytest.raises(BetterCompiled):
        program(np.int32(10**9))


def shared_solves(size):
    """Ten times as many strikes, on two expiries."""
    strikes, market = np.linspace(80, 120, 10 * size)[:, None], books.jumps(1)[1]
    contract = jr.Contract("reset_put", strike=strikes, expiry=[1.5, 2.5], reset_times=[0.5, 1])
    return contract, replace(market, rate=jr.Curve([1, 2, 3], [0.02, 0.03, 0.04]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxreset.InputWarning")
@pytest.mark.parametrize(
    ("verb", "book"),
    [
        *((jr.value, book) for book in (books.extreme, books.sheets, policies.fixed)),
        (jr.greeks, books.terms),
        pytest.param(jr.greeks, shared_solves, marks=pytest.mark.exhaustive),
    ],
    ids=lambda function: function.__name__,
)
def test_an_interpreted_call_gives_the_compiled_results(monkeypatch, verb, book):
    monkeypatch.setattr(kernels, "_MOST_INTERPRETED", 0)
    compiled = verb(*book(40))
    monkeypatch.undo()
    monkeypatch.setenv("JAXRESET_CACHE", "off")
    for name, value in {"_ready": {}, "_outgrown": set(), "_COMPILING": np.inf}.items():
        monkeypatch.setattr(kernels, name, value)
    monkeypatch.setattr("jaxreset._numerics.interpreter.program._RUNS_TO_COMPILE", np.inf)
    monkeypatch.setattr(kernels, "_compile", lambda *_: pytest.fail("it was compiled"))
    interpreted = verb(*book(40))
    names = {"status", "price", "reset_now", "delta", "gamma", "vega", "rho", "volga", "rho_by_knot"}
    for name in names & {name for name, value in vars(compiled).items() if value is not None}:
        rounding = VOLGA_ROUNDING if name == "volga" else 1e-8
        np.testing.assert_allclose(getattr(interpreted, name), getattr(compiled, name), 1e-8, rounding, err_msg=name)
