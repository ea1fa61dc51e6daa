"""What the library makes of awkward inputs."""

import datetime
import subprocess
import sys

import books
import numpy as np
import pandas as pd
import pytest
from truth import assert_within, black_scholes, changed, price

import jaxreset as jr

SHOUT = {"kind": "shout_call", "expiry": 1, "rate": 0.05, "dividend_yield": 0}


def test_a_single_knot_at_time_zero_is_a_flat_curve():
    assert_within(price(**SHOUT | {"expiry": 2, "rate": jr.Curve([0], [0.03])}), 17.5842, 1e-4)


def test_discount_factors_are_doubted_as_rates_and_can_be_given_as_such():
    times, factors = [0, 1, 3], [1, 0.9704, 0.9139]
    with pytest.warns(jr.InputWarning, match="from_discount_factors"):
        jr.value(*changed(rate=jr.Curve(times, factors), rights=0))
    european = price(rate=jr.Curve.from_discount_factors(times, factors), expiry=3, rights=0)
    assert_within(european, black_scholes(False, 100, 100, 3, -np.log(0.9139) / 3, 0.03, 0.2), 1e-10)
    with pytest.raises(jr.PricingError, match="parts of 1"):
        jr.Curve.from_discount_factors([1], [97.04])


def test_an_implausible_number_is_priced_with_a_warning_at_the_callers_line():
    with pytest.warns(jr.InputWarning, match="rate is 0.5") as caught:
        assert jr.value(*changed(rate=[0.05, 0.5])).status.tolist() == [0, 0]
    assert caught[0].filename == __file__


@pytest.mark.parametrize("date", [20270702, 46570])
def test_a_date_written_as_a_number_is_never_years(date):
    for build in (lambda: jr.Dividends([date], cash=5), lambda: jr.Curve([date], [0.03])):
        with pytest.raises(jr.PricingError, match="looks like a date"):
            build()
    for fields in ({"first_reset": date}, {"reset_times": [1, date]}):
        assert jr.value(*changed(**fields)).status == jr.Status.INVALID_INPUT


def test_a_float32_expiry_still_meets_its_dividend():
    fields = {"rate": 0.03, "dividend_yield": 0, "dividends": jr.Dividends([0.7], cash=3)}
    assert_within(price(expiry=np.float32(0.7), **fields), 9.5488, 1e-4)


@pytest.mark.parametrize(
    "expiry", [datetime.timedelta(1825), pd.Timedelta(days=1825), pd.Series(pd.to_timedelta([1825], "D"))]
)
def test_a_time_may_be_a_duration(expiry):
    assert_within(price(expiry=expiry), price(), 1e-12)


def test_a_masked_element_is_missing():
    assert jr.value(*changed(vol=np.ma.array([0.2, 0.3], mask=[False, True]))).status.tolist() == [0, 1]


def test_pandas_columns_must_agree_on_their_labels():
    strike, vol = pd.Series([90.0, 110.0], ["a", "b"]), pd.Series([0.3, 0.2], ["b", "a"])
    with pytest.raises(jr.PricingError, match="strike and vol"):
        price(strike=strike, vol=vol)
    expected = price(strike=[90, 110], vol=[0.2, 0.3])
    assert_within(price(strike=strike, vol=vol.reindex(strike.index)), expected, 1e-12)
    assert_within(price(strike=strike, vol=pd.Series([0.2, 0.3])), expected, 1e-12)


def test_cash_dividends_are_held_against_the_spot_at_their_present_value():
    large = {"strike": 40, "expiry": 2, "spot": 51, "rate": 0, "dividends": jr.Dividends([1], cash=50)}
    assert jr.value(*changed(**large)).status == jr.Status.INVALID_INPUT
    many = jr.Dividends(np.arange(1, 26), cash=4)
    assert_within(price(expiry=25, dividend_yield=0, rights=0, dividends=many), 3.7100, 1e-4)


def test_a_lock_out_that_has_passed_is_none():
    assert price(first_reset=-0.5) == price()


@pytest.mark.slow
@pytest.mark.parametrize(("unknown", "answer"), [("strike_multiple", 1), ("extension", 0)])
def test_implied_finds_the_plain_contracts_own_terms(unknown, answer):
    book = books.plain(40, strike=80.0)
    assert_within(jr.implied(jr.price(*book), *book, unknown).value, answer, 1e-5)


def test_a_forked_process_is_told_to_spawn():
    program = (
        "import multiprocessing, jaxreset as jr\n"
        "inputs = jr.Contract('shout_floor', expiry=0), jr.Market(spot=1, rate=0, vol=0.2)\n"
        "jr.price(*inputs)\n"
        "with multiprocessing.get_context('fork').Pool(1) as pool: pool.apply(jr.price, inputs)"
    )
    assert (
        "get_context('spawn')" in subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    )
