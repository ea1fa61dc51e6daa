"""The tree, recursive integration, the series, finite differences and simulation."""

import books
import numpy as np
import papers
import pytest
from truth import MARKET, PUT, assert_within, changed, price

import jaxreset as jr

BOOK = books.mixed(48, seed=10)
TABLE_2 = papers.table_2_inputs()


@pytest.mark.parametrize(
    ("method", "least_priced", "errors"),
    [
        (jr.Binomial(1000), 48, 1),
        (jr.Binomial(1000, extrapolate=True), 48, 1),
        (jr.RecursiveIntegration(64), 20, 1),
        (jr.Series(), 10, 1),
        pytest.param(jr.FiniteDifference(), 48, 1, marks=pytest.mark.slow),
        pytest.param(jr.MonteCarlo(8192, seed=2), 48, 4, marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_each_method_agrees_with_the_integral_to_its_own_error(method, least_priced, errors):
    result, expected = jr.value(*BOOK, method), jr.value(*BOOK)
    priced = result.status == jr.Status.OK
    assert priced.sum() >= least_priced
    assert set(BOOK[0].kind[priced]) == set(books.KINDS)
    assert np.isnan(result.price[~priced]).all()
    assert_within(result.price[priced], expected.price[priced], (errors * result.error + expected.error)[priced])


@pytest.mark.parametrize(
    ("method", "steps", "order"), [(jr.Binomial, (100, 1000), 1), (jr.RecursiveIntegration, (16, 64), 1.5)]
)
def test_the_order_of_convergence(method, steps, order):
    inputs = papers.table_2_inputs(spot=np.array([[85], [95], [105]]))
    errors = [np.sqrt(np.mean((jr.price(*inputs, method(count)) - jr.price(*inputs)) ** 2)) for count in steps]
    assert -np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("steps", [25, 50, 100])
def test_the_tree_matches_its_columns_of_table_1(steps):
    assert_within(jr.price(*papers.table_1_inputs(), jr.Binomial(steps)), papers.TABLE_1[f"tree_{steps}"], 5.1e-5)


def test_the_tree_matches_its_columns_of_table_2():
    assert_within(jr.price(*TABLE_2, jr.Binomial(1000)), papers.TABLE_2["tree_1000"], 5.1e-5)
    # The paper's text adds the whole change from 500 steps, as we do. Its column adds a third.
    half, whole, extrapolated = (jr.price(*TABLE_2, jr.Binomial(*options)) for options in ([500], [1000], [1000, True]))
    printed = np.where(papers.TABLE_2["extrapolated_1000"] == 34.1715, 34.1751, papers.TABLE_2["extrapolated_1000"])
    assert_within(whole + (whole - half) / 3, printed, 7e-5)
    assert_within(extrapolated, 2 * whole - half, 1e-12)


@pytest.mark.slow
def test_a_vast_tree_gives_the_papers_true_value():
    assert_within(price(method=jr.Binomial(50_000)), 13.5807, 5.1e-5)


def test_recursive_integration_matches_its_column_of_table_2():
    # The paper puts the error of this column at 2.9e-3.
    assert_within(jr.price(*TABLE_2, jr.RecursiveIntegration(64)), papers.TABLE_2["recursive_64"], 2.9e-3)


def test_a_tree_with_a_probability_above_one_is_not_priced():
    assert jr.value(*changed(vol=0.01), jr.Binomial(25)).status == jr.Status.UNSUPPORTED


def test_the_series_is_good_for_short_times_and_says_when_it_is_not():
    short = changed(kind="shout_call", expiry=[0.25, 1, 3], rate=0.03, dividend_yield=0.02)
    assert_within(jr.price(*short, jr.Series()), jr.price(*short, jr.Integral("high")), 3.5e-6)  # 3e-6, to one figure
    assert jr.value(*changed(vol=0.1, rate=0.03, dividend_yield=0.06), jr.Series()).status == jr.Status.NOT_CONVERGED


@pytest.mark.slow
def test_finite_differences_converge_at_second_order_or_better():
    inputs = changed(expiry=1, spot=[85, 95, 105])
    methods = (jr.FiniteDifference(points, points // 5, tolerance=1) for points in (40, 400))
    coarse, fine = (np.abs(jr.price(*inputs, method) - jr.price(*inputs)).max() for method in methods)
    assert coarse / fine > 100


@pytest.mark.slow
def test_a_simple_rule_gives_value_away_and_a_seed_repeats():
    method = jr.MonteCarlo(100_000, seed=3, reset_after=0.02)
    result, best = jr.value(PUT, MARKET, method), jr.value(PUT, MARKET)
    assert best.european < result.price < best.price - 4 * result.error
    assert jr.price(PUT, MARKET, method) == result.price


@pytest.mark.parametrize("method", [jr.Binomial(100), jr.RecursiveIntegration(16), jr.MonteCarlo(100)], ids=repr)
def test_methods_with_kinks_refuse_greeks(method):
    with pytest.raises(jr.PricingError, match="no usable derivatives"):
        jr.greeks(PUT, MARKET, method)


@pytest.mark.parametrize("make", [jr.Binomial, jr.RecursiveIntegration, jr.Series, jr.FiniteDifference, jr.MonteCarlo])
def test_a_count_must_be_a_whole_number(make):
    with pytest.raises(jr.PricingError, match="whole number"):
        make(20.5)


def test_a_methods_sizes_may_be_numpy_integers():
    sizes = np.array([50, 10])
    assert price(method=jr.FiniteDifference(*sizes, 1e-2)) == price(method=jr.FiniteDifference(50, 10, 1e-2))
