import os
import subprocess
import sys

import numpy as np
import optax
import pytest
from truth import assert_within, changed, price

import jaxreset as jr

TRUE = changed(strike=np.linspace(80, 130, 10), expiry=np.array([[0.5], [1], [2], [4]]), vol=0.25, dividend_yield=0.04)
START = changed(*TRUE, vol=0.4, dividend_yield=0.02)
FIT = ["vol", "dividend_yield"]


@pytest.mark.parametrize(
    "optimizer",
    [None, optax.sgd(0.2), pytest.param(optax.adam(0.02), marks=pytest.mark.slow)],
    ids=["default", "sgd", "adam"],
)
def test_exact_quotes_give_back_the_parameters(optimizer):
    quotes = jr.price(*TRUE)
    quotes[0, :3] = np.nan
    fit = jr.calibrate(quotes, *START, FIT, optimizer=optimizer)
    assert (fit.status, fit.missing) == (jr.Status.OK, 3)
    assert fit.parameters == pytest.approx({"vol": 0.25, "dividend_yield": 0.04}, abs=1e-6)
    assert (np.isnan(fit.residuals) == np.isnan(quotes)).all()


def test_each_group_gets_its_own_parameter():
    quotes = price(*TRUE, vol=np.array([[0.3], [0.3], [0.2], [0.2]]))
    fit = jr.calibrate(quotes, *START, FIT, groups={"vol": [["short"], ["short"], ["long"], ["long"]]})
    assert fit.groups["vol"].tolist() == ["long", "short"]
    assert_within(fit.parameters["vol"], [0.2, 0.3], 1e-6)


@pytest.mark.slow
def test_standard_errors_match_the_spread_over_repeated_draws():
    draws = np.arange(200)[:, None, None]
    quotes = jr.price(*TRUE) + np.random.default_rng(0).normal(0, 0.05, (200, 4, 10))
    fit = jr.calibrate(quotes, *START, FIT, groups=dict.fromkeys(FIT, draws))
    for name in FIT:
        assert np.std(fit.parameters[name]) == pytest.approx(np.mean(fit.standard_errors[name]), rel=0.15)


def test_weights_and_bounds_are_kept():
    quotes, weights = jr.price(*TRUE), np.ones((4, 10))
    quotes[1], weights[1] = 50, 0
    assert jr.calibrate(quotes, *changed(*TRUE, vol=0.4), weights=weights).parameters["vol"] == pytest.approx(0.25)
    bounded = jr.calibrate(quotes, *changed(*TRUE, vol=0.4), weights=weights, bounds={"vol": (0.3, 1)})
    assert bounded.parameters["vol"] == 0.3
    assert "on a bound" in bounded.message


def test_a_fit_that_stops_short_or_cannot_tell_parameters_apart_says_so():
    assert jr.calibrate(jr.price(*TRUE), *START, FIT, max_steps=1).status == jr.Status.NOT_CONVERGED
    fit = jr.calibrate([13.5, 13.6, 13.7], *changed(), FIT)
    assert fit.status == jr.Status.NO_SOLUTION
    assert fit.standard_errors["vol"] == np.inf


def test_a_fit_that_is_exact_but_not_unique_says_so():
    fit = jr.calibrate(13.6, *changed(), FIT)
    assert (fit.status, fit.standard_errors["vol"]) == (jr.Status.NOT_UNIQUE, np.inf)
    assert price(**fit.parameters) == pytest.approx(13.6)


@pytest.mark.slow
def test_a_fit_prices_on_the_chosen_device():
    program = """
import jax, jaxreset as jr
from jaxreset._runtime import kernels
with jax.default_device(jax.devices()[1]):
    jr.calibrate(13.5807, jr.Contract("reset_put", strike=100, expiry=5), jr.Market(spot=100, rate=0.06, vol=0.3))
print({key[1].id for key in kernels._ready})
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    assert subprocess.check_output([sys.executable, "-c", program], env=environment, text=True) == "{1}\n"


def test_a_fit_holds_its_market_and_its_contract():
    fit = jr.calibrate(price(strike=105), *changed(), "strike")
    assert fit.contract.strike == pytest.approx(105)
    assert jr.price(fit.contract, fit.market) == pytest.approx(price(strike=105))
    assert np.isnan(fit.vol_misses)


def test_a_result_can_be_built_without_its_market():
    assert jr.Calibration({"vol": 0.2}, {"vol": 0.0}, {}, np.zeros(1), 0, jr.Status.OK, "converged").market is None


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.parametrize(("name", "true"), [("strike_multiple", 1.1), ("extension", 0.5)])
def test_a_term_is_fitted_from_the_plain_contract(name, true):
    fit = jr.calibrate(price(*TRUE, **{name: true}), *TRUE, name)
    assert (fit.status, fit.parameters[name]) == (jr.Status.OK, pytest.approx(true, rel=1e-5))
