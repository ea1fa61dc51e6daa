"""Finite differences in reverse mode."""

import books
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from truth import assert_within, changed

import jaxreset as jr
from jaxreset._evaluation import concrete_rows
from jaxreset._inputs.batch import Batch
from jaxreset._methods.finite_difference.method import Extrapolated
from jaxreset._numerics import recurrence
from jaxreset._numerics.loops import repeated
from jaxreset._numerics.target import Target, in_reverse, target
from jaxreset._runtime import eager
from jaxreset._sensitivities.key_rates import KeyRateBumps


@pytest.mark.parametrize(("count", "platform"), [(7, Target.CPU), (64, Target.CPU), (20, Target.GPU)])
def test_the_recurrences_own_transposes_equal_those_of_jax(x64, count, platform):
    random = np.random.default_rng(count)
    terms, floors, weights = random.normal(size=(3, count, 3))
    inputs = terms, np.array([0, 0.5, 0.99]), floors, random.normal(size=3)

    def both(terms, factor, floors, start):
        eliminated = recurrence.accumulate(terms, factor, start)
        return (weights * recurrence.accumulate_back(eliminated, factor, floors, start)).sum()

    slopes = jax.jit(jax.grad(both, argnums=range(4)))
    with in_reverse(True), target(platform):
        own = slopes(*inputs)
    for found, expected in zip(own, slopes(*inputs), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize(("count", "most"), [(0, 5), (3, 5), (11, 130), (130, 130)])
def test_a_repeated_step_has_the_slope_of_just_so_many_turns(x64, count, most):
    def product(x):
        return repeated(jnp.int32(count), most, lambda number, so_far: so_far * (1 + x / (number + 1)), 1 + 0 * x)

    with in_reverse(True):
        slope = jax.grad(product)(0.0)
    assert slope == pytest.approx((1 / np.arange(1, count + 1)).sum())


@pytest.mark.slow
@pytest.mark.parametrize("platform", [Target.CPU, pytest.param(Target.GPU, marks=pytest.mark.exhaustive)])
def test_the_adjoint_agrees_with_forward_mode_on_awkward_sheets_with_cash_dividends(x64, platform):
    """The first row has no vol, so that values tie with their obstacle."""
    contract, market = books.sheets(12, seed=2)
    paid = jr.Dividends(market.dividends.times, cash=1.5, proportional=market.dividends.proportional)
    vol = jr.Curve(market.vol.times, market.vol.values * (np.arange(12) > 0)[:, None])
    batch = Batch(*changed(contract, market, rights=1, extension=0, dividends=paid, vol=vol))
    rows = jax.tree.map(jnp.asarray, eager.take(concrete_rows(batch, 0, 12)[0], np.arange(12)))
    grid, bumps = Extrapolated(127, 24, 1, takes="sheets", has_levels=False), KeyRateBumps(rows, rows.expiry)
    zeros, direction = jnp.zeros((len(bumps.fields), 12)), np.random.default_rng(0).normal(size=(len(bumps.fields), 12))

    with target(platform):
        found = jax.jit(lambda steps: grid.gradient(rows, bumps.moved, steps))(zeros)
    forward = jax.jit(lambda steps: jax.jvp(lambda x: grid.evaluate(bumps.moved(x), None), (steps,), (direction,)))
    estimate, change = forward(zeros)
    assert_within(found.estimate.price, estimate.price, 1e-9)
    for slopes, expected in ((found.slopes, change.price), (found.errors, change.error)):
        assert_within((slopes * direction).sum(axis=0), expected, 1e-7 * (100 + abs(slopes).sum(axis=0)))
