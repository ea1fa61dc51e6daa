"""The march's two economies: folding its old history, and taking its slopes in reverse."""

import books
import differences
import numpy as np
import policies
import pytest
from truth import assert_within, changed, scale

import jaxreset as jr
from jaxreset._evaluation import run
from jaxreset._inputs.batch import Batch
from jaxreset._methods.integral.marching.expansion import Expansion
from jaxreset._methods.integral.marching.masses import Masses
from jaxreset._methods.interface import Request
from jaxreset._runtime.plan import Plan, scalars


@pytest.mark.parametrize("now", [0.02, 0.05, 0.3, 5.0])
def test_an_expansion_is_used_only_where_it_has_the_sums_of_its_masses(x64, now):
    random = np.random.default_rng(0)
    masses = Masses(*(random.uniform(0, most, (16, 2)) for most in (1, 0.3, 0.019)))
    halves = [Expansion.of(Masses(*(part[which] for part in masses[:3])), now) for which in (slice(8), slice(8, 16))]
    merged = Expansion(*(np.stack(parts, axis=-2) for parts in zip(*halves, strict=True))).merged()
    position = np.linspace(-4, 4, 41)[:, None] * np.sqrt(now) + np.zeros(2)
    exact = Masses(*(part[:, None] for part in masses[:3])).sums(position, now, [0], 9)[0]
    miss = abs(merged.sums(position, now, [0], 9)[0] - exact).max(axis=0) / merged.weight
    assert merged.is_within(1e-8, now).tolist() == (miss <= 1e-8).tolist() == [now > 0.02] * 2


@pytest.mark.parametrize("count", [120, pytest.param(2500, marks=pytest.mark.exhaustive)])
def test_many_dates_agree_with_the_fourier_method(count):
    inputs = changed(kind=["reset_put", "reset_call"], expiry=10, reset_times=np.linspace(0, 10, count + 1)[1:])
    found, other = (jr.value(*inputs, method) for method in (jr.Integral(), jr.Fourier()))
    assert_within(found.price, other.price, 1e-6 * 100 + other.error)


@pytest.mark.slow
def test_many_dividends_agree_with_finite_differences():
    inputs = changed(
        kind=["reset_put", "reset_call"], dividends=jr.Dividends(np.arange(0.03, 5, 0.2), proportional=0.005)
    )
    found, grid = (jr.value(*inputs, method) for method in (jr.Integral(), jr.FiniteDifference()))
    assert_within(found.price, grid.price, 1e-6 * 100 + grid.error)


@pytest.mark.slow
@pytest.mark.parametrize("most_at_any_time", [1, pytest.param(4, marks=pytest.mark.exhaustive)])
def test_the_adjoint_takes_awkward_term_sheets_and_agrees_with_forward_mode(most_at_any_time):
    """A few rows go forward. `Integral` has no grid to fall back on, which would hide a fault."""
    contract, market = books.sheets(24, seed=2)
    on_dates = np.isfinite(contract.reset_times).any(axis=1)
    assert min(on_dates.sum(), (~on_dates).sum()) > 8
    for kind, most in ((on_dates, 4), (~on_dates, most_at_any_time)):
        inputs = policies.row(changed(contract, market, rights=np.minimum(contract.rights, most)), kind)
        together, rows = jr.greeks(*inputs, jr.Integral()), slice(8)
        assert inputs[0].rights[rows].max() > 1 or most == 1
        assert not together.status.any()
        size = scale(*inputs, together.price)
        alone = jr.greeks(*policies.row(inputs, rows), jr.Integral())
        for name in ("delta", "theta", "vega_by_knot", "rho_by_knot", "dividend_rho_by_knot"):
            assert_within(getattr(together, name)[rows].T, getattr(alone, name).T, 1e-5 * size[rows])


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms", [{"reset_times": np.arange(1, 61) / 12}, pytest.param({}, marks=pytest.mark.exhaustive)]
)
def test_an_adjoint_that_folds_agrees_with_differences(terms):
    paid = jr.Dividends(np.arange(0.1, 5, 0.25), proportional=0.005)
    inputs = books.curves(3, expiry=np.array([1.0, 4.5, 4.9]), **terms)
    inputs = changed(*inputs, dividends=paid)
    found, moves = jr.greeks(*inputs, jr.Integral()), differences.natural_moves(*inputs)
    for field, slopes in (("rate", found.rho_by_knot), ("vol", found.vega_by_knot)):
        up, down = jr.price(*differences.at_knot(inputs, field, 5, np.array([[2e-4], [-2e-4]])), jr.Integral("high"))
        assert_within(slopes[:, 5], (up - down) / 4e-4, 1e-4 * 100 / moves[field])


def test_small_stores_give_the_same_prices_as_ample_ones():
    schemes, batch = jr.Integral()._schemes(Request()), Batch(*books.sheets(8, seed=1))
    small, ample = (
        run(batch, Plan(tuple(x for x in schemes if getattr(x, "is_ample", None) is wanted), scalars("price")))["price"]
        for wanted in (False, True)
    )
    assert_within(small, ample, 1e-12 * 100)
