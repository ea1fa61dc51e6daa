"""Greeks against differences of prices, and against identities that need no reference."""

import math
from functools import partial

import books
import differences
import numpy as np
import pytest
from truth import assert_within, changed, price

import jaxreset as jr
from jaxreset._greeks import names

CONTRACT, MARKET = BOOK = books.mixed(200, seed=2)


@pytest.fixture(scope="module")
def greeks():
    return jr.greeks(*BOOK)


@pytest.mark.parametrize(
    ("name", "field", "step", "move"),
    [
        ("delta", "spot", 1e-3, 100),
        ("vega", "vol", 1e-5, 0.3),
        ("theta", "expiry", -1e-5, 1),
        ("rho", "rate", 1e-5, 0.1),
        ("dividend_rho", "dividend_yield", 1e-5, 0.1),
    ],
)
def test_first_derivatives_match_differences_of_accurate_prices(greeks, name, field, step, move):
    held = (vars(CONTRACT) | vars(MARKET))[field]
    above, below = (price(*BOOK, jr.Integral("high"), **{field: held + side * step}) for side in (1, -1))
    assert_within(getattr(greeks, name), (above - below) / (2 * abs(step)), 5e-3 / move)


@pytest.mark.parametrize(
    ("name", "first", "field", "step", "tolerance"),
    [
        ("gamma", "delta", "spot", 1e-3, 2e-5),
        ("vanna", "delta", "vol", 1e-5, 2e-3),
        ("volga", "vega", "vol", 1e-5, 0.2),
    ],
)
def test_second_derivatives_match_differences_of_first_ones(greeks, name, first, field, step, tolerance):
    moved = (changed(*BOOK, **{field: getattr(MARKET, field) + side * step}) for side in (1, -1))
    above, below = (getattr(jr.greeks(*inputs), first) for inputs in moved)
    assert_within(getattr(greeks, name), (above - below) / (2 * step), tolerance)


@pytest.mark.slow
def test_several_rights_beyond_the_table_have_greeks_that_match_differences():
    inputs = changed(rights=3, expiry=10, vol=0.8, rate=0.02)
    found = jr.greeks(*inputs)
    down, middle, up = price(*inputs, jr.Integral("high"), vol=0.8 + np.array([-2e-3, 0, 2e-3]))
    assert found.vega == pytest.approx((up - down) / 4e-3, rel=1e-4)
    assert found.volga == pytest.approx((up - 2 * middle + down) / 4e-6, rel=1e-2)


def test_scaling_ties_vega_to_theta_and_the_rhos(greeks):
    rates = MARKET.rate * greeks.rho + MARKET.dividend_yield * greeks.dividend_rho
    miss = MARKET.vol * greeks.vega / 2 + rates + CONTRACT.expiry * greeks.theta
    assert_within(miss[CONTRACT.extension == 0], 0, 1e-6)


def test_the_pricing_equation_holds_while_waiting(greeks):
    spot, carry = MARKET.spot, MARKET.rate - MARKET.dividend_yield
    miss = greeks.theta + (MARKET.vol * spot) ** 2 / 2 * greeks.gamma + carry * spot * greeks.delta
    assert_within((miss - MARKET.rate * greeks.price)[~jr.value(*BOOK).reset_now], 0, 5e-3)


def test_gamma_and_vega_are_not_negative(greeks):
    assert greeks.gamma.min() > -1e-9
    assert greeks.vega.min() > -1e-6


@pytest.mark.parametrize("terms", [{}, {"rights": 3}, {"strike_multiple": 0.95, "extension": 0.2}])
def test_gamma_jumps_to_zero_at_the_boundary(terms):
    inputs = changed(expiry=1, **terms)
    level = jr.value(*inputs).boundary
    inside = 2 * math.exp(-0.03) * jr.reward_slope(*inputs, 1) / 0.2**2 / level
    gamma = jr.greeks(*changed(*inputs, spot=level * np.array([1 - 1e-4, 1 - 1e-5, 1 + 1e-5]))).gamma
    assert_within(gamma, [inside, inside, 0], 2e-3 * inside)


@pytest.mark.parametrize(
    "edge", [{"expiry": 0}, {"expiry": 1e-9}, {"vol": 0}, {"vol": 1e-8}, {"rate": 0.03}, {"strike": 0}], ids=str
)
def test_no_valid_row_gives_nan(edge):
    terms = {
        "rights": [0, 1, 3, 6, math.inf, 1, 1],
        "strike_multiple": [1] * 5 + [1.1, 0.9],
        "extension": [0] * 6 + [1],
    }
    kinds, spots = np.array([["reset_put"], ["reset_call"]]), np.array([1e-3, 90, 100, 110, 1e6])[:, None, None]
    result = jr.greeks(*changed(kind=kinds, spot=spots, **terms, **edge))
    assert not result.status.any()
    assert all(np.isfinite(getattr(result, name)).all() for name in names(jr.Greeks))


def test_rho_is_right_when_the_rate_equals_the_yield_and_a_reset_is_in_the_money():
    inputs = changed(kind=["reset_put", "reset_call"], strike_multiple=[1.1, 0.9], rate=0.03, vol=0.4)
    above, below = (price(*inputs, jr.Integral("high"), rate=0.03 + step) for step in (2e-4, -2e-4))
    np.testing.assert_allclose(jr.greeks(*inputs).rho, (above - below) / 4e-4, rtol=2e-4)


def test_rho_is_right_when_a_slight_carry_favours_a_reset_in_the_money():
    terms = {"kind": "reset_put", "strike": 100, "strike_multiple": [1.164, 1.219], "expiry": [0.06, 1.81]}
    rate = 0.03 - np.array([1.6e-4, 6.5e-5])
    inputs = changed(**terms, spot=[93.6, 122.8], vol=[0.51, 0.41], rate=rate, dividend_yield=0.03)
    above, below = (price(*inputs, jr.Integral("high"), rate=rate + step) for step in (4e-6, -4e-6))
    np.testing.assert_allclose(jr.greeks(*inputs).rho, (above - below) / 8e-6, rtol=2e-4)


def test_greeks_are_refused_where_the_rate_is_a_hair_under_the_yield():
    found = jr.greeks(*changed(spot=80, expiry=1, strike_multiple=1.4, rate=0.03 - 1e-10))
    assert found.status == jr.Status.NOT_CONVERGED


@pytest.mark.parametrize("gap", [1e-7, 1e-5, 1e-4, -1e-5, 3e-4, 3e-3])
def test_rho_is_right_a_little_further_from_there(gap):
    inputs = changed(spot=80, expiry=np.ones(1), strike_multiple=1.4, rate=0.03 - gap)
    moved = partial(differences.moved, inputs, "rate")
    (slope, _), _ = differences.of(lambda steps: differences.accurate(*moved(steps)), np.full(1, abs(gap) / 10))
    assert_within(jr.greeks(*inputs).rho, slope, 1e-4 * 100 / 0.2)
