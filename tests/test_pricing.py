"""Prices against published values, QuantLib and closed forms, and at the edges of the inputs."""

import math

import numpy as np
import pandas as pd
import papers
import peers
import polars as pl
import pytest
from scipy import integrate
from scipy.stats import norm
from truth import MARKET, PUT, assert_within, black_scholes, changed, price

import jaxreset as jr

KINDS = np.array(["reset_put", "reset_call", "shout_call", "shout_put"])[:, None]


def test_floors_match_table_1():
    assert_within(jr.price(*papers.table_1_inputs()), papers.TABLE_1["analytic"], 5.1e-5)


def test_reset_puts_match_table_2():
    assert_within(jr.price(*papers.table_2_inputs()), papers.TABLE_2["tree_50000"], 7e-5)


def test_several_rights_match_azimbayev_and_kitapbayev():
    prices = price(spot=1, strike=1, expiry=1, rate=0.03, dividend_yield=0.04, vol=0.4, rights=[1, 2, 3, 4])
    assert_within(prices, [0.21310192, 0.24320526, 0.26241154, 0.27580446], 5e-8)


def test_shouts_match_the_converged_values_of_quantlibs_test_suite():
    kinds = ["shout_put", "shout_call", "shout_put", "shout_call"]
    prices = price(kind=kinds, strike=[105, 105, 120, 80], expiry=1826 / 365, vol=0.25)
    assert_within(prices, [19.13798, 28.21301, 28.02095, 40.78652], 1e-5)


@pytest.mark.parametrize("kind", ["shout_call", "shout_put"])
@pytest.mark.parametrize(("rate", "dividend_yield", "vol"), [(0.08, 0.0, 0.2), (-0.01, 0.06, 0.15), (0.03, 0.03, 0.5)])
def test_shouts_match_quantlib_on_refined_grids(kind, rate, dividend_yield, vol):
    contract, market = changed(kind=kind, strike=104, expiry=3, rate=rate, dividend_yield=dividend_yield, vol=vol)
    assert_within(jr.price(contract, market), peers.converged_shout(kind == "shout_call", 104, 3, market), 1e-3)


def test_no_rights_is_black_scholes():
    spots = np.array([50.0, 100, 170])
    expected = black_scholes(np.char.endswith(KINDS, "call"), spots, 100, 5, 0.06, 0.03, 0.2)
    assert_within(price(kind=KINDS, spot=spots, rights=0), expected, 1e-12)
    assert_within(jr.value(*changed(kind=KINDS, spot=spots)).european, expected, 1e-12)


def test_beyond_the_boundary_the_price_is_the_new_option():
    result = jr.value(*changed(spot=300, expiry=1, strike_multiple=[1, 1.05], extension=[0, 0.5]))
    assert result.reset_now.all()
    assert_within(
        result.price, black_scholes(False, 300, np.array([300, 315]), np.array([1, 1.5]), 0.06, 0.03, 0.2), 1e-9
    )


@pytest.mark.parametrize("dividend_yield", [0.0, 0.06, 0.06 + 1e-9, 0.11])
def test_unlimited_rights_are_the_lookback(dividend_yield):
    drift, deviation = (0.06 - dividend_yield - 0.02) * 5, 0.2 * math.sqrt(5)

    def chance_of_reaching(level):
        reflected = math.exp(2 * drift * level / deviation**2) * norm.sf((level + drift) / deviation)
        return norm.sf((level - drift) / deviation) + reflected

    highest = 110 + 100 * integrate.quad(lambda x: math.exp(x) * chance_of_reaching(x), math.log(1.1), 6)[0]
    expected = highest * math.exp(-0.3) - 100 * math.exp(-5 * dividend_yield)
    assert_within(price(strike=110, dividend_yield=dividend_yield, rights=math.inf), expected, 1e-8)


def test_on_expiry_day_the_holder_takes_the_better_of_the_payoff_and_a_reset():
    spots = np.array([80.0, 100, 120])
    payoffs = np.maximum(np.where(np.char.endswith(KINDS, "call"), 1, -1) * (spots - 100), 0)
    assert_within(price(kind=KINDS, spot=spots, expiry=0), payoffs, 1e-12)
    assert_within(price(spot=spots, expiry=0, strike_multiple=1.1), [20, 10, 12], 1e-12)


def test_with_no_vol_the_holder_resets_at_the_best_time():
    falling = 110 * (math.exp(-0.05) - math.exp(-0.15))
    assert_within(price(spot=110, vol=0, rate=[0.06, 0.01]), [0, falling], 1e-12)


@pytest.mark.parametrize(
    ("field", "limit", "near", "tolerance"),
    [
        ("expiry", 0, 1e-9, 1e-3),
        ("vol", 0, 1e-8, 1e-5),
        ("rate", 0, 1e-12, 1e-4),
        ("rate", 0.03, 0.03 + 1e-12, 1e-4),
        ("strike_multiple", 1, 1 + 1e-9, 1e-4),
        ("strike_multiple", 1, 1 - 1e-9, 1e-4),
        ("extension", 0, 1e-14, 1e-4),
    ],
)
@pytest.mark.parametrize("dividend_yield", [0.03, 0.09])
def test_prices_are_continuous_at_degenerate_inputs(field, limit, near, tolerance, dividend_yield):
    kinds = np.array(["reset_put", "reset_call", "shout_floor"])[:, None]
    inputs = changed(kind=kinds, spot=[85, 100, 115], dividend_yield=dividend_yield)
    assert_within(price(*inputs, **{field: near}), price(*inputs, **{field: limit}), tolerance)


@pytest.mark.parametrize("terms", [{}, {"strike_multiple": 1.1, "extension": 0.05}, {"rights": 3}])
def test_prices_are_continuous_where_the_window_opens_and_closes(terms):
    inputs = changed(rate=0.04, dividend_yield=0, spot=np.array([[90], [120], [250]]), **terms)
    window = jr.policy(*inputs)
    for time in {window.tau_min[0, 0], window.tau_max[0, 0]} - {0}:
        prices = price(*inputs, expiry=time * np.array([1 - 1e-9, 1, 1 + 1e-9]))
        assert_within(prices, prices[:, 1:2], 2e-4)


@pytest.mark.parametrize("size", [1e-4, 1e9])
def test_any_unit_of_money_will_do(size):
    terms = {"strike_multiple": [1, 0.9]}
    assert_within(price(spot=size, strike=size, **terms) / size, price(**terms) / 100, 1e-12)


def test_an_empty_batch_gives_empty_results():
    assert jr.value(*changed(spot=[])).price.shape == jr.greeks(*changed(spot=[])).delta.shape == (0,)


def test_lists_arrays_and_columns_broadcast_together():
    contract = jr.Contract(
        pd.Series(["reset_put", "shout_call"]), strike=pl.Series([100, 105]), expiry=5, rights=[1, 2]
    )
    prices = price(contract, spot=np.array([[90], [100], [110]]))
    assert isinstance(prices, np.ndarray)
    assert (prices.shape, prices.dtype) == ((3, 2), np.float64)
    assert_within(prices[2, 1], price(kind="shout_call", strike=105, rights=2, spot=110), 1e-12)


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [
        ("vol", 20, "20% is 0.2"),
        ("spot", 0, "above 0"),
        ("spot", np.nan, "missing"),
        ("expiry", -1, "-1"),
        ("rights", 1.5, "whole number"),
        ("rights", -1, "whole number"),
        ("rights", 65, "whole number"),
        ("strike_multiple", 0, "above 0"),
        ("kind", "put", "reset_put"),
    ],
)
def test_a_bad_row_is_marked_and_the_rest_are_priced(field, value, words):
    inputs = changed(**{field: [(vars(PUT) | vars(MARKET))[field], value]})
    for result in (jr.value(*inputs), jr.greeks(*inputs)):
        assert result.status.tolist() == [jr.Status.OK, jr.Status.INVALID_INPUT]
        np.testing.assert_allclose(result.price, [13.5806997, np.nan], rtol=1e-7)
    with pytest.raises(jr.PricingError, match=f"row 1: {field} is .*") as caught:
        jr.price(*inputs)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: price(kind="shout_call", strike_multiple=1.1), "a shout call or put needs 1"),
        (lambda: price(rights=math.inf, extension=1), "unlimited rights need 0"),
        (lambda: price(strike=None), "only a shout_floor may leave it out"),
        (lambda: price(spot=[1, 2], strike=[1, 2, 3]), "do not broadcast"),
        (lambda: price(vol="20%"), "give numbers"),
        (lambda: price(method="tree"), "method object"),
        (lambda: jr.price(MARKET, PUT), "in that order"),
        (lambda: jr.Integral("best"), "fast, standard, high"),
        (lambda: jr.boundary(PUT, MARKET, [-1]), "years to expiry"),
    ],
)
def test_an_unusable_call_says_what_to_do(call, words):
    with pytest.raises(jr.PricingError, match=words):
        call()


def test_the_boundary_has_an_axis_for_the_times_and_is_out_of_reach_once_the_window_closes():
    inputs = changed(kind=["reset_put", "reset_call"], rate=[0.06, 0], dividend_yield=[0.02, 0.1])
    levels = jr.boundary(*inputs, [0, 1, 30])
    assert levels[:, [0, 2]].tolist() == [[100, np.inf], [100, 0]]
    assert_within(levels[:, 1], jr.value(*changed(*inputs, expiry=1)).boundary, 1e-10)
