"""Inside the caller's `jit`, a row takes the same scheme as in a concrete call, and all of it is pure JAX."""

import os
import subprocess
import sys
from collections import namedtuple
from dataclasses import replace
from functools import partial

import books
import jax
import jax.numpy as jnp
import numpy as np
import policies
import pytest
from truth import MARKET, PUT, changed, price

import jaxreset as jr
from jaxreset._inputs.batch import Batch
from jaxreset._methods.automatic import Automatic
from jaxreset._methods.interface import Request
from jaxreset._runtime.plan import Plan
from jaxreset._runtime.unknown import Unknown, known
from jaxreset._types.rows import Rows


def flat(size):
    """The flat books as one, since each would compile the same schemes again."""
    parts = books.plain(size), books.terms(size), books.plain(size, rights=2, strike_multiple=0.95)
    parts += books.plain(size, rights=np.arange(size) % 20), books.extreme(size)
    fields = [vars(contract) | vars(market) for contract, market in parts]
    names = [name for name, value in fields[0].items() if value is not None]
    return changed(**{name: np.concatenate([np.broadcast_to(own[name], size) for own in fields]) for name in names})


BOOKS = {
    "flat": flat,
    "curves": books.curves,
    "clauses": books.clauses,
    "dates": books.dates,
    "proportional": partial(books.dividends, proportional=0.005),
    "cash": partial(books.dividends, cash=0.5),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.exhaustive] * (name in ("proportional", "cash"))) for name in BOOKS]
)
@pytest.mark.filterwarnings("ignore::jaxreset.InputWarning")
def test_traced_equals_concrete(x64, name):
    contract, market = BOOKS[name](70)
    traced = jax.jit(lambda spot: jr.value(contract, replace(market, spot=spot)))(market.spot)
    concrete = jr.value(contract, market)
    np.testing.assert_array_equal(traced.status, concrete.status)
    np.testing.assert_allclose(traced.price, concrete.price, rtol=1e-9, atol=1e-9)
    np.testing.assert_array_equal(traced.reset_now, concrete.reset_now)


@pytest.mark.slow
def test_an_exported_scan_over_mapped_prices_gives_the_concrete_ones(x64):
    def prices(expiries, spots):
        return jax.lax.scan(lambda _, t: (_, jax.vmap(lambda s: price(spot=s, expiry=t))(spots)), None, expiries)[1]

    expiries, spots = np.array([5, 1, 0.0]), np.array([90.0, 110, -1])
    exported = jax.export.export(jax.jit(prices))(expiries, spots)
    assert "callback" not in exported.mlir_module()
    found = exported.call(expiries, spots)
    np.testing.assert_allclose(found[:, :2], price(spot=spots[:2], expiry=expiries[:, None]), rtol=1e-12)
    assert np.isnan(found[:, 2]).all()


@pytest.mark.slow
def test_a_compiled_gradient_gives_the_greeks(x64):
    contract, market = books.terms(40)
    slopes, greeks = jax.jit(jax.grad(lambda m: jr.price(contract, m).sum()))(market), jr.greeks(contract, market)
    np.testing.assert_allclose([slopes.spot, slopes.vol, slopes.rate], [greeks.delta, greeks.vega, greeks.rho], 1e-7)


_SHARDED = """
import books, jax, jaxreset as jr, numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

jax.config.update("jax_enable_x64", True)
method, (contract, market), spec = {method}, books.plain(12), PartitionSpec(("a", "b"))
mesh = jax.make_mesh((2, 2), ("a", "b"), (AxisType.{kind},) * 2)
inputs = jax.device_put((market.spot, market.rate), NamedSharding(mesh, spec))
"""
_UNDER_JIT = """
def priced(spot, rate):
    return jr.price(contract, jr.Market(spot=spot, rate=rate, vol=np.array([[0.1], [0.2], [0.3]])), method)

compiled = jax.jit(priced).lower(*inputs).compile()
np.testing.assert_allclose(compiled(*inputs), priced(market.spot, market.rate), rtol=1e-12)
assert "f64[9]" in compiled.as_text(), "each of the four devices takes 9 of the 36 rows"
"""
_UNDER_SHARD_MAP = """
def own(spot):
    return jr.price(jr.Contract("reset_put", strike=100, expiry=1), jr.Market(spot=spot, rate=0, vol=0.2), method)

mapped = jax.jit(jax.shard_map(own, mesh=mesh, in_specs=spec, out_specs=spec))
np.testing.assert_allclose(mapped(inputs[0]), own(market.spot), rtol=1e-12)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "kind", "checks"),
    [
        ("jr.Binomial(8)", "Auto", _UNDER_JIT + _UNDER_SHARD_MAP),
        ("jr.Binomial(8)", "Explicit", _UNDER_JIT + _UNDER_SHARD_MAP),
        ("None", "Explicit", _UNDER_JIT),
    ],
    ids=["tree, auto", "tree, explicit", "default"],
)
def test_sharded_inputs_are_priced_a_share_on_each_device(method, kind, checks):
    flags = {"JAX_NUM_CPU_DEVICES": "4", "PYTHONPATH": os.path.dirname(books.__file__)}
    program = _SHARDED.format(method=method, kind=kind) + checks
    subprocess.run([sys.executable, "-c", program], env=os.environ | flags, check=True)


@pytest.mark.parametrize(
    ("fields", "unknown", "expected"),
    [
        ({}, "spot", ["Table", "Single", "Single"]),
        ({}, "strike_multiple", ["Table", *["Single"] * 4]),
        ({"rights": 20, "expiry": 50}, "vol", ["Marching", "Levels", "Exact"]),
        ({"rights": 0}, "vol", ["Exact"]),
    ],
)
def test_only_the_schemes_that_a_row_could_reach_are_compiled(fields, unknown, expected):
    rows = Batch(*changed(**fields)).rows(0, 1)[0]._replace(**{unknown: Unknown()})
    plan = Plan(Automatic()._schemes(Request()), ()).reachable(known(rows))
    assert [type(one).__name__ for one in plan.schemes if not one.cost(rows).is_shortcut] == expected


@pytest.mark.parametrize("method", [jr.Monthly(), jr.MonteCarlo(10)._for(jr.Guarantee)], ids=type)
def test_a_guarantee_whose_terms_are_all_traced_can_reach_every_scheme_for_its_model(method):
    rows, schemes = Batch(*policies.fixed(1)).rows(0, 1)[0], method._schemes(Request())
    lognormal = tuple(scheme for scheme in schemes if getattr(scheme, "family", "lognormal") == "lognormal")
    assert Plan(schemes, ()).reachable(jax.tree.map(lambda _: Unknown(), rows)).schemes == lognormal


def test_no_scheme_is_offered_a_feature_that_it_does_not_name():
    """As a new model's field would be, until a scheme is taught it."""

    class WithDefault(namedtuple("Extended", [*Rows._fields, "default"], defaults=[None] * 6), Rows):
        pass

    rows, schemes = Batch(PUT, MARKET).rows(0, 1)[0], Automatic()._schemes(Request())
    assert Plan(schemes, ()).reachable(known(WithDefault(*rows))).schemes
    assert not Plan(schemes, ()).reachable(known(WithDefault(*rows, default=np.ones(1)))).schemes


def test_a_row_that_no_scheme_covers_is_marked_under_jit(x64):
    contract = replace(PUT, reset_fee=0.01)
    found = jax.jit(lambda spot: jr.value(contract, replace(MARKET, spot=spot), jr.Series()))(jnp.array([100.0, -1]))
    assert found.status.tolist() == [jr.Status.UNSUPPORTED, jr.Status.INVALID_INPUT]
    assert np.isnan(found.price).all()
