"""Curves, dividends, dates, lock-outs and fees."""

import math

import books
import numpy as np
import peers
import policies
import pytest
from scipy.stats import multivariate_normal, norm
from truth import MARKET, PUT, assert_within, black_scholes, changed, price, scale

import jaxreset as jr
from jaxreset._evaluation import concrete_rows
from jaxreset._inputs.batch import Batch
from jaxreset._runtime import eager, kernels
from jaxreset._types import padding

KNOTS = peers.in_days([0.5, 1, 2, 4])
CURVES = {
    "rate": jr.Curve(KNOTS, [0.02, 0.03, 0.045, 0.05]),
    "dividend_yield": jr.Curve(KNOTS, [0.04, 0.03, 0.02, 0.015]),
    "vol": jr.Curve(KNOTS, [0.35, 0.3, 0.26, 0.24]),
}
QUARTERS = [0.25, 0.5, 0.75, 1.0]
SIDES = ["reset_put", "reset_call"]
MONTHLY = changed(spot=103, rate=0.04, dividend_yield=0, vol=0.18, reset_times=np.arange(60) / 12)


def test_flat_curves_give_the_flat_price():
    contract, market = books.mixed(40, seed=5)
    flat = {name: jr.Curve(KNOTS, getattr(market, name)[:, None] * np.ones(4)) for name in CURVES}
    expected = jr.price(contract, market)
    assert_within(price(contract, market, **flat), expected, 2e-6 * scale(contract, market, expected))


@pytest.mark.parametrize("kind", ["shout_call", "shout_put"])
def test_shouts_on_sloped_curves_match_quantlib(kind):
    contract, market = changed(kind=kind, expiry=3, **CURVES)
    assert_within(jr.price(contract, market), peers.converged_shout(kind == "shout_call", 100, 3, market), 3e-3)


@pytest.mark.parametrize("kind", ["shout_call", "shout_put"])
def test_cash_dividends_match_quantlib_under_its_convention(kind):
    dividends = jr.Dividends(peers.in_days([0.4, 1.4]), cash=[3, 4], strike_at="escrowed")
    contract, market = changed(kind=kind, expiry=2, dividends=dividends)
    assert_within(jr.price(contract, market), peers.converged_shout(kind == "shout_call", 100, 2, market), 3e-3)


def test_cash_dividends_after_expiry_change_nothing():
    assert price(method=jr.Integral(), dividends=jr.Dividends([5.01, 6], cash=2)) == pytest.approx(price(), abs=1e-4)


def test_one_date_matches_gray_and_whaley():
    def d(time):
        return (math.log(100 / 105) + 0.05 * time) / (0.2 * math.sqrt(time))

    both = multivariate_normal(cov=[[1, math.sqrt(0.4)], [math.sqrt(0.4), 1]]).cdf
    reset = 100 * math.exp(-0.06) * norm.cdf(d(2)) * black_scholes(False, 1, 1, 3, 0.06, 0.03, 0.2)
    kept = 105 * math.exp(-0.3) * both([0.2 * math.sqrt(2) - d(2), 0.2 * math.sqrt(5) - d(5)])
    kept -= 100 * math.exp(-0.15) * both([-d(2), -d(5)])
    assert_within(price(strike=105, reset_times=[2, 6, 7, 8]), reset + kept, 1e-4)


def test_one_date_matches_the_published_values():
    market = jr.Market(spot=1, rate=0.035, vol=0.28)
    contract = jr.Contract(SIDES, strike=1.03, expiry=176 / 365, reset_times=[50 / 365, 6, 7, 8])
    assert_within(jr.price(contract, market), [0.0956899282, 0.0902671668], 1e-6)


def test_ever_denser_dates_rise_toward_a_reset_at_any_time():
    schedules = [np.arange(1, count + 1) / count for count in (2, 4, 8, 16, 32, 64)]
    prices = price(expiry=1, reset_times=[*schedules, None])
    gaps = prices[-1] - prices[:-1]
    assert (gaps > 0).all()
    assert (gaps[1:] < 0.6 * gaps[:-1]).all()


def test_lock_outs_and_fees_run_from_the_free_price_to_the_european_one():
    result = jr.value(PUT, MARKET)
    for prices in (price(first_reset=[0, 2, 4, 6]), price(reset_fee=[0, 0.01, 0.03, 1])):
        assert (np.diff(prices) < 0).all()
        assert_within(prices[[0, -1]], [result.price, result.european], 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms",
    [
        {"reset_times": QUARTERS, "rights": 2},
        {"reset_times": QUARTERS, "rights": math.inf, "reset_fee": 0.002},
        {"reset_fee": 0.01, "rights": 2},
        {"first_reset": 0.6, "strike_multiple": 1.05, "extension": 0.25},
        {"dividends": jr.Dividends([0.3, 0.8], proportional=0.03), "rights": 2},
        {"dividends": jr.Dividends([0.3, 0.8], cash=4)},
    ],
    ids=["dates", "every date", "fee", "lock-out", "proportional", "cash"],
)
def test_simulation_confirms_the_price(terms):
    inputs = changed(kind=SIDES, expiry=1, **terms)
    simulated = jr.value(*inputs, jr.MonteCarlo(100_000, seed=1))
    assert_within(simulated.price, jr.price(*inputs), 4 * simulated.error)


@pytest.mark.parametrize(("rights", "worth"), [(8, 19.94695), (60, 22.20579), (math.inf, 22.20579)])
def test_monthly_dates_are_priced_within_their_error(rights, worth):
    result = jr.value(*changed(*MONTHLY, rights=rights))
    assert_within(result.price, worth, result.error + 1e-5)
    assert result.error < 1e-4


@pytest.mark.parametrize(
    "method", [None, pytest.param(jr.FiniteDifference(100, 16, tolerance=1), marks=pytest.mark.slow)]
)
def test_a_row_does_not_depend_on_the_dates_of_its_neighbours(method):
    own = np.arange(10) / 2
    alone, beside = (price(*MONTHLY, method, rights=3, reset_times=[own, *more]) for more in ([], [np.arange(60) / 12]))
    np.testing.assert_allclose(beside[0], alone[0], rtol=1e-12)


def test_a_reset_on_every_date_is_a_lookback_on_those_dates():
    """By Spitzer's identity, for the mean of the highest of some evenly spaced prices."""
    count, step = 60, 1 / 12
    gains = [1 + math.exp(0.04 * k * step) * black_scholes(True, 1, 1, k * step, 0.04, 0, 0.18) for k in range(1, 61)]
    highest = [1.0]
    for dates in range(1, count + 1):
        highest.append(np.dot(gains[:dates], highest[::-1]) / dates)
    inputs = changed(*MONTHLY, rights=math.inf)
    assert_within(jr.price(*inputs), 103 * (math.exp(-0.2) * highest[-1] - 1), 1e-5)


@pytest.mark.filterwarnings("ignore::jaxreset.InputWarning")
@pytest.mark.exhaustive
def test_awkward_term_sheets_agree_with_finite_differences():
    inputs = books.sheets(48, seed=1)
    marched, grid = jr.value(*inputs, jr.Integral()), jr.value(*inputs, jr.FiniteDifference(tolerance=1))
    is_priced = marched.status == jr.Status.OK
    assert is_priced.mean() > 0.95
    assert_within(marched.price[is_priced], grid.price[is_priced], (marched.error + 2 * grid.error)[is_priced])


def test_a_grid_covers_the_rewards_of_a_quiet_asset_that_cannot_be_reset_at_expiry():
    inputs = policies.row(books.sheets(200), 191)  # three rights on dates, with an extension and a vol of 3%
    assert_within(jr.price(*inputs, jr.FiniteDifference()), 14.321513, 1e-5 * 100)


@pytest.mark.slow
def test_a_dividend_just_before_expiry_is_priced_within_the_error():
    dividends = jr.Dividends(np.arange(0.1, 1, 0.25), proportional=0.005)
    inputs = changed(expiry=0.85 + np.geomspace(1e-5, 0.03, 24), spot=[[80], [110]], vol=0.24, dividends=dividends)
    result = jr.value(*inputs)
    assert_within(result.price, jr.price(*inputs, jr.Integral("high")), result.error)


@pytest.mark.parametrize("edge", [{"expiry": 0}, {"expiry": 1e-9}, {"vol": 0}, {"strike": 0}, {"rights": 0}], ids=str)
def test_a_flat_curve_changes_nothing_at_the_edges(edge):
    inputs = changed(kind=SIDES, spot=[[80], [125]], **{"expiry": 2} | edge)
    flat, curved = jr.value(*inputs), jr.value(*changed(*inputs, rate=jr.Curve(KNOTS, 0.06)))
    assert_within(curved.price, flat.price, 1e-4)
    assert (curved.reset_now == flat.reset_now).all()


def test_a_few_kernels_serve_every_length_and_every_seed():
    def priced(length):
        times = np.arange(1, length + 1) / 8
        price(rate=jr.Curve(times, 0.03), expiry=0.5)
        price(reset_times=times, expiry=0.5)
        price(dividends=jr.Dividends(times, proportional=0.01), vol=jr.Curve(times[:3], 0.2), expiry=0.5)
        price(method=jr.MonteCarlo(100 * length, seed=length), reset_times=times[:16], expiry=0.5)

    for length in (1, 17):
        priced(length)
    before = kernels.preparations()
    for length in (2, 9, 16, 40, 64):
        priced(length)
    assert kernels.preparations() == before


def test_lengths_up_to_512_fall_into_three_classes():
    one = eager.take(concrete_rows(Batch(PUT, MARKET), 0, 1)[0], np.zeros(1, int))
    sheets = (one.sheet_or_blank(np)._replace(reset_times=np.ones((length, 1))) for length in range(1, 513))
    assert {len(padding.padded(one._replace(sheet=sheet)).sheet.reset_times) for sheet in sheets} == {16, 64, 512}


@pytest.mark.slow
def test_greeks_on_a_term_sheet_match_differences_of_prices():
    inputs = changed(kind=SIDES, expiry=1.5, rights=2, dividends=jr.Dividends([0.7], proportional=0.02), vol=0.3)
    greeks, middle = jr.greeks(*inputs), jr.price(*inputs)
    for field, step, move, slope, bend in (("spot", 1, 30, "delta", "gamma"), ("vol", 0.01, 0.1, "vega", "volga")):
        above, below = (price(*inputs, **{field: getattr(inputs[1], field) + side * step}) for side in (1, -1))
        assert_within(getattr(greeks, slope), (above - below) / (2 * step), 0.01 / move)
        assert_within(getattr(greeks, bend), (above - 2 * middle + below) / step**2, 0.02 / move**2)
    equation = greeks.theta + 0.045 * 100**2 * greeks.gamma + 0.03 * 100 * greeks.delta - 0.06 * middle
    assert_within(equation, 0, 1e-3)


@pytest.mark.slow
def test_a_curve_has_a_sensitivity_to_each_knot():
    inputs = changed(expiry=1.5, **CURVES)
    greeks = jr.greeks(*inputs)
    for field, name in {"vol": "vega", "rate": "rho", "dividend_yield": "dividend_rho"}.items():
        bumped = (jr.Curve(KNOTS, CURVES[field].values + side * 1e-4 * np.eye(4)) for side in (1, -1))
        above, below = (price(*inputs, **{field: curve}) for curve in bumped)
        assert_within(getattr(greeks, f"{name}_by_knot"), (above - below) / 2e-4, 5e-3)
        assert_within(getattr(greeks, f"{name}_by_knot").sum(), getattr(greeks, name), 1e-6)


def test_the_boundary_is_out_of_reach_during_a_lock_out():
    locked, free = jr.boundary(*changed(first_reset=[2, 0]), [1, 2.5, 4])
    assert locked[2] == np.inf
    assert_within(locked[:2], free[:2], 0.2)


@pytest.mark.slow
def test_a_vol_is_implied_through_a_fee():
    inputs = changed(reset_fee=0.01, vol=[0.15, 0.4])
    assert_within(jr.implied_vol(jr.price(*inputs), *inputs).value, [0.15, 0.4], 1e-6)


@pytest.mark.parametrize(
    ("terms", "limit"),
    [
        ({"reset_times": np.linspace(0, 5, 25_000)}, "5,000 reset dates"),
        ({"dividends": jr.Dividends(np.linspace(0.001, 5, 2500), proportional=1e-4)}, "1,000 dividends"),
        ({"rate": jr.Curve(np.linspace(0.001, 5, 6000), 0.03)}, "5,000 knots"),
    ],
)
def test_more_events_than_the_limits_allow_are_refused_at_once(terms, limit):
    assert jr.value(*changed(**terms)).status == jr.Status.INVALID_INPUT
    with pytest.raises(jr.PricingError, match=f"more than {limit}"):
        price(**terms)


def test_terms_that_a_method_cannot_price_are_marked():
    cash = changed(dividends=jr.Dividends([0.3, 0.8], cash=4), rights=2)
    for result in (jr.value(*cash), jr.value(*changed(*cash, rights=1), jr.Integral()), jr.policy(*changed(**CURVES))):
        assert result.status == jr.Status.UNSUPPORTED


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jr.Curve([2, 1], [0.1, 0.1]), "sort them"),
        (lambda: jr.Curve([1, 2], [0.1]), "2 times but 1 values"),
        (lambda: changed(vol=jr.Curve([1, 2], [0.4, 0.1])), "total variance that falls"),
        (lambda: jr.Dividends([1], cash=1, strike_at="forward"), "quoted"),
        (lambda: price(dividends=jr.Dividends([1], cash=200)), "exceed the present value of the cash dividends"),
    ],
)
def test_unusable_terms_get_a_clear_error(call, words):
    with pytest.raises(jr.PricingError, match=words):
        call()
