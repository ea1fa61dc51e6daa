"""Gradients in one field at a time, and the Greeks that are hardest to get, against differences of accurate prices."""

from dataclasses import replace

import differences
import jax
import numpy as np
import pytest
from truth import assert_within, changed

import jaxreset as jr

KNOTS = np.array([0.4, 1.1, 3])
DATES = [0.3, 0.7, 1.2]


def flat():
    """With one right and several, plain and not."""
    terms = {"rights": [1, 1, 2, 2], "strike_multiple": [1, 0.95, 1, 1.05], "extension": 0.3 * np.array([0, 1, 0, 1])}
    return changed(
        kind=["reset_put", "reset_call"] * 2, expiry=np.full(4, 1.5), spot=np.array([97, 104, 99, 101.0]), **terms
    )


def sheets():
    """On curves: alone, with dates, with a lock-out and a fee, with dividends, and with two rights and all of those."""
    curves = {"rate": [0.02, 0.035, 0.04], "dividend_yield": [0.01, 0.015, 0.012], "vol": [0.3, 0.26, 0.24]}
    return changed(
        kind=["reset_put", "reset_call", "shout_call", "reset_put", "reset_put"],
        expiry=np.full(5, 1.5),
        spot=np.array([97, 104, 99, 101.0, 95]),
        rights=[1, 1, 1, 1, 2],
        strike_multiple=[1, 1.02, 1, 1.05, 1.05],
        extension=[0, 0.1, 0, 0.3, 0.25],
        reset_times=[None, DATES, None, None, DATES],
        first_reset=[0.1, 0.1, 0.5, 0.1, 0.5],
        reset_fee=[0.001, 0.001, 0.01, 0.001, 0.004],
        dividends=jr.Dividends([0.6, 1.3], proportional=np.outer([1e-3, 1e-3, 1e-3, 0.02, 0.01], [1, 1])),
        **{name: jr.Curve(KNOTS, values) for name, values in curves.items()},
    )


def cash():
    dividends = jr.Dividends([0.6, 1.3], cash=np.full((2, 2), 1.5))
    return changed(expiry=np.full(2, 1.5), strike_multiple=0.98, reset_times=[None, DATES], dividends=dividends)


_MARKET = ["spot", "strike", "expiry", "rate", "dividend_yield", "vol", "strike_multiple"]
CASES = [(flat, name) for name in [*_MARKET, "extension"]]
CASES += [(sheets, name) for name in [*_MARKET, "extension", "first_reset", "reset_fee", "reset_times", "proportional"]]
CASES += [(cash, name) for name in [*_MARKET, "cash"]]


@pytest.mark.slow
@pytest.mark.parametrize(("book", "field"), CASES, ids=lambda x: getattr(x, "__name__", x))
def test_the_gradient_in_each_field_alone_matches_differences(x64, book, field):
    contract, _ = inputs = book()
    move = differences.natural_moves(*inputs)[field] * np.ones_like(contract.expiry)
    # A plain shout has no multiple or extension to move, and an extension of zero cannot fall.
    is_held = {"strike_multiple": contract.kind == "shout_call", "extension": contract.extension == 0}.get(field, False)

    def at(step):
        return differences.moved(inputs, field, step * ~np.asarray(is_held))

    found = jax.grad(lambda step: jr.price(*at(step)).sum())(0 * move)
    size = {"spot": 0.003, "strike": 0.003, "reset_fee": 5e-4, "proportional": 5e-4}.get(field, 0.004)
    (expected, _), (doubt, _) = differences.of(
        lambda steps: np.array([differences.accurate(*at(x)) for x in steps]), size * move
    )
    assert_within(doubt * move, 0, 3e-3)
    assert_within(np.where(is_held, 0, found) * move, expected * move, 1e-2)


@pytest.mark.slow
def test_the_gradient_of_a_guarantee_matches_differences_even_where_a_term_is_switched_off(x64):
    def priced(point):
        duration, sensitivity, attention, level, rise = point
        holder = jr.Holder(age=60, lapse=0.2, lapse_sensitivity=sensitivity, attention=attention, reset_after=rise)
        terms = {"resets_per_year": np.array([0, 1, 1, 1]), "maturity_base": np.array([np.nan, np.nan, np.nan, 90])}
        policy = jr.Guarantee(base=100, expiry=1.5, duration=duration, maturity_level=level, holder=holder, **terms)
        return jr.value(policy, jr.Market(spot=98, rate=0.03, vol=0.2)).price

    point = np.array([[0.96] * 4, [0] * 4, [1, 0, 1, 0.5], [0.9] * 4, [0, 0.1, 0, 0.1]])
    moves = 2e-3 * np.eye(5)[:, :, None] * np.where(point == 1, -1, 1)
    once, twice = (np.array([priced(point + n * move) - priced(point) for move in moves]) for n in (1, 2))
    expected = (4 * once - twice) / (2 * moves.sum(axis=0))
    assert np.isnan(expected[1, 3]), "two bases have no price at a sensitivity above 0, and so no slope"
    np.testing.assert_allclose(jax.grad(lambda x: priced(x).sum())(point), expected, atol=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, jr.Integral()])
def test_the_gradient_in_the_multiple_alone_is_right_with_two_rights(x64, method):
    def priced(multiple):
        return jr.price(*changed(rights=2, strike_multiple=multiple, rate=0.05, dividend_yield=0), method)

    assert jax.grad(priced)(1.05) == pytest.approx(64.24, abs=0.005)


@pytest.mark.slow
def test_greeks_are_right_where_the_march_of_a_price_gives_up():
    times = np.array([1, 2.5, 2.6, 3])
    vol = jr.Curve(times, np.sqrt(np.cumsum(np.array([0.25, 0.01] * 2) ** 2 * np.diff(times, prepend=0)) / times))
    inputs = changed(expiry=3, rights=3, strike_multiple=1.05, spot=96, rate=0.09, dividend_yield=0, vol=vol)
    assert jr.greeks(*inputs).rho == pytest.approx(-63.009, abs=0.003)


@pytest.mark.slow
def test_a_grid_that_holds_a_price_but_not_its_greeks_refuses_them():
    """A reset date half a day away leaves a kink that is narrower than a cell."""
    inputs, method = changed(expiry=1, reset_times=[0.0015, 0.5], spot=[80, 111], vol=0.3), jr.FiniteDifference(100, 20)
    assert not jr.value(*inputs, method).status.any()
    assert jr.greeks(*inputs, method).status.tolist() == [jr.Status.OK, jr.Status.NOT_CONVERGED]


@pytest.mark.slow
def test_a_gradient_keeps_its_other_fields_where_the_rate_meets_the_yield(x64):
    contract, market = changed(spot=80, expiry=1, strike_multiple=1.4, rate=0.03 - 1e-7)
    found = jax.grad(jr.price, argnums=1)(contract, market)
    above, below = (jr.price(contract, replace(market, spot=spot)) for spot in (80.01, 79.99))
    assert np.isnan([found.rate, found.dividend_yield]).all()
    assert found.spot == pytest.approx((above - below) / 0.02, abs=1e-4)
