"""Finite differences in reverse mode."""

import books
import jax
import numpy as np
import policies
import pytest
from truth import assert_within, changed, scale

import jaxreset as jr
from jaxreset._numerics import recurrence
from jaxreset._numerics.loops import repeated
from jaxreset._numerics.target import in_reverse


@pytest.mark.parametrize("count", [7, 64])
def test_the_recurrences_own_transposes_equal_those_of_jax(x64, count):
    random = np.random.default_rng(count)
    terms, floors, weights = random.normal(size=(3, count, 3))
    inputs = terms, np.array([0, 0.5, 0.99]), floors, random.normal(size=3)

    def both(terms, factor, floors, start):
        eliminated = recurrence.accumulate(terms, factor, start)
        return (weights * recurrence.accumulate_back(eliminated, factor, floors, start)).sum()

    slopes = jax.jit(jax.grad(both, argnums=range(4)))
    with in_reverse(True):
        own = slopes(*inputs)
    for found, expected in zip(own, slopes(*inputs), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize(("count", "most"), [(0, 5), (3, 5), (11, 130), (130, 130)])
def test_a_repeated_step_has_the_slope_of_just_so_many_turns(x64, count, most):
    def product(x):
        return repeated(jax.numpy.int32(count), most, lambda number, so_far: so_far * (1 + x / (number + 1)), 1 + 0 * x)

    with in_reverse(True):
        slope = jax.grad(product)(0.0)
    assert slope == pytest.approx((1 / np.arange(1, count + 1)).sum())


@pytest.mark.slow
def test_the_adjoint_takes_awkward_sheets_with_cash_dividends_and_agrees_with_forward_mode():
    """A few rows go forward."""
    contract, market = books.sheets(12, seed=2)
    paid = jr.Dividends(market.dividends.times, cash=1.5, proportional=market.dividends.proportional)
    inputs, rows = changed(contract, market, rights=1, extension=0, dividends=paid), slice(8)
    method = jr.FiniteDifference(points=127, steps=24, tolerance=1e-2)
    together, alone = jr.greeks(*inputs, method), jr.greeks(*policies.row(inputs, rows), method)
    assert not together.status.any()
    size = scale(*inputs, together.price)[rows]
    for name in ("theta", "vega_by_knot", "rho_by_knot", "dividend_rho_by_knot"):
        assert_within(getattr(together, name)[rows].T, getattr(alone, name).T, 1e-5 * size)
