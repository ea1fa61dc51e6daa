"""Fitting models and curves to vanillas. The quotes come from QuantLib, or from formulas that are written out here."""

import dataclasses

import jax
import numpy as np
import peers
import pytest
import QuantLib as ql
from matplotlib.figure import Figure
from scipy.optimize import brentq
from truth import assert_within, black_scholes, changed

import jaxreset as jr

SPOT, RATE, YIELD = 100.0, 0.03, 0.01
EXPIRIES = peers.in_days([[0.25], [0.5], [1], [2]])
STRIKES = SPOT * np.exp(np.linspace(-0.4, 0.25, 8) * np.sqrt(EXPIRIES))
IS_CALL = STRIKES > SPOT
CHAIN = jr.Contract(np.where(IS_CALL, "reset_call", "reset_put"), strike=STRIKES, expiry=EXPIRIES, rights=0)
HESTON = jr.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7)
MERTON = jr.Merton(intensity=0.5, mean=-0.2, deviation=0.15)
KOU = jr.Kou(intensity=1, up_chance=0.3, up_mean=0.05, down_mean=0.15)
REGIMES = jr.Regimes(vols=[0.12, 0.3], switching=[[0, 0.5], [2.5, 0]], start=[1, 0])
ROUGH = {
    float: 0.3,
    jr.Heston: jr.Heston(v0=0.1, kappa=1, theta=0.1, sigma=0.3, rho=0),
    jr.Regimes: jr.Regimes(vols=[0.2, 0.2], switching=[[0, 1], [1, 0]], start=[1, 0]),
    jr.Merton: jr.Merton(intensity=0, mean=0, deviation=0.1),
    jr.Kou: jr.Kou(intensity=0, up_chance=0.5, up_mean=0.1, down_mean=0.1),
}
slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive


def market(vol, jumps=None):
    return jr.Market(spot=SPOT, rate=RATE, dividend_yield=YIELD, vol=vol, jumps=jumps)


def black(vols, rate=RATE):
    return black_scholes(IS_CALL, SPOT, STRIKES, EXPIRIES, rate, YIELD, vols)


def black_vols(prices):
    def one(price, is_call, strike, expiry):
        return brentq(lambda vol: black_scholes(is_call, SPOT, strike, expiry, RATE, YIELD, vol) - price, 0.01, 3)

    return np.vectorize(one)(prices, IS_CALL, STRIKES, EXPIRIES)


def by_quantlib(vol, jumps=None, rate=RATE):
    terms = peers._yields(rate), peers._yields(YIELD), ql.QuoteHandle(ql.SimpleQuote(SPOT)), *vars(vol).values()
    if jumps is None:
        engine = ql.AnalyticHestonEngine(ql.HestonModel(ql.HestonProcess(*terms)), 1e-12, 100_000)
    else:
        engine = ql.BatesEngine(ql.BatesModel(ql.BatesProcess(*terms, *vars(jumps).values())), 1e-12, 100_000)

    def one(is_call, strike, expiry):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, float(strike))
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(peers._date(expiry)))
        option.setPricingEngine(engine)
        return option.NPV()

    return np.vectorize(one)(IS_CALL, STRIKES, EXPIRIES)


def by_inversion(vol, jumps=None):
    """Gil-Pelaez's formula for the chances of exercise, by the midpoint rule."""

    def leaps(z):
        if isinstance(jumps, jr.Merton):
            return jumps.intensity * np.expm1(z * jumps.mean + (z * jumps.deviation) ** 2 / 2)
        up, down = jumps.up_chance / (1 - z * jumps.up_mean), (1 - jumps.up_chance) / (1 + z * jumps.down_mean)
        return jumps.intensity * (up + down - 1)

    def moment(z, expiry):
        convexity = (z * z - z) / 2
        if isinstance(vol, jr.Regimes):
            generator = vol.switching - np.diag(vol.switching.sum(axis=1))
            rates, axes = np.linalg.eig(generator + convexity[:, None, None] * np.diag(vol.vols**2))
            return ((axes * np.exp(expiry * rates)[:, None]) @ np.linalg.inv(axes)).sum(axis=2) @ vol.start
        return np.exp(expiry * (vol**2 * convexity + leaps(z) - z * leaps(1)))

    step, calls = 0.2, []
    frequencies = step * (np.arange(1000) + 0.5)
    shares, bonds = SPOT * np.exp(-YIELD * EXPIRIES), STRIKES * np.exp(-RATE * EXPIRIES)
    for expiry, share, bond in zip(EXPIRIES, shares, bonds, strict=True):
        waves = np.exp(1j * np.log(share / bond)[:, None] * frequencies) * step / (np.pi * frequencies)
        in_cash, in_shares = (0.5 + (waves @ moment(tilt + 1j * frequencies, expiry)).imag for tilt in (0, 1))
        calls.append(share * in_shares - bond * in_cash)
    return calls - ~IS_CALL * (shares - bonds)


def assert_fitted_back(vol, jumps, tolerance):
    prices = (by_quantlib if isinstance(vol, jr.Heston) else by_inversion)(vol, jumps)
    start = market(ROUGH[type(vol)], jumps and ROUGH[type(jumps)])
    fit = jr.calibrate(prices, CHAIN, start, ["vol", "jumps"] if jumps else "vol")
    assert fit.status == jr.Status.OK, fit.message
    assert_within(fit.vol_misses, 0, 1e-3)
    for found, true in zip(*map(jax.tree.leaves, (fit.market, market(vol, jumps))), strict=True):
        assert_within(found, true, tolerance * (abs(true) + 0.1))


START, PRICES = market(ROUGH[jr.Heston]), by_quantlib(HESTON)
VOLS = black_vols(PRICES)
NOISY = VOLS + np.random.default_rng(0).normal(0, 0.003, VOLS.shape)
TRUE = {f"vol.{name}": value for name, value in vars(HESTON).items()}


@pytest.mark.parametrize(
    ("vol", "jumps"),
    [
        pytest.param(HESTON, None, id="Heston"),
        pytest.param(0.14, MERTON, id="Merton"),
        pytest.param(REGIMES, None, id="regimes"),
        pytest.param(HESTON, MERTON, id="Bates", marks=slow),
        pytest.param(0.14, KOU, id="Kou", marks=slow),
    ],
)
def test_a_chain_is_fitted_back_to_its_model_from_a_rough_start(vol, jumps):
    assert_fitted_back(vol, jumps, 1e-4)


@slow
@exhaustive
@pytest.mark.parametrize("name", ["Heston", "Merton", "regimes", "Bates", "Kou"])
def test_models_that_are_drawn_widely_are_all_fitted_back(name):
    random = np.random.default_rng(1)

    def size(low, high):
        return low * (high / low) ** random.random()

    for _ in range(25):
        rho, mean, chance = random.uniform([-0.95, -0.4, 0.1], [0.6, 0.2, 0.8])
        heston = jr.Heston(v0=size(0.03, 0.4), kappa=size(0.2, 8), theta=size(0.02, 0.3), sigma=size(0.1, 1.5), rho=rho)
        merton = jr.Merton(intensity=size(0.1, 5), mean=mean, deviation=size(0.05, 0.4))
        kou = jr.Kou(intensity=size(0.2, 6), up_chance=chance, up_mean=size(0.03, 0.25), down_mean=size(0.03, 0.35))
        vols, rates = random.permutation([size(0.1, 0.2), size(0.25, 0.6)]), [[0, size(0.1, 5)], [size(0.1, 5), 0]]
        regimes, flat = jr.Regimes(vols=vols, switching=rates, start=[1, 0]), size(0.1, 0.4)
        models = {"Heston": (heston, None), "Merton": (flat, merton), "regimes": (regimes, None)}
        assert_fitted_back(*(models | {"Bates": (heston, merton), "Kou": (flat, kou)})[name], 0.05)


def test_a_start_beside_a_false_minimum_still_ends_at_the_true_one_or_says_that_it_may_not_have():
    prices = by_inversion(0.22, jr.Merton(intensity=4.9, mean=0.08, deviation=0.15))
    start, names = market(0.3, jr.Merton(intensity=0.9, mean=0.33, deviation=0)), ["vol", "jumps"]
    assert jr.calibrate(prices, CHAIN, start, names).parameters["jumps.intensity"] == pytest.approx(4.9, rel=1e-4)
    for steps in (1, 10, 20, 30, 40):
        fit = jr.calibrate(prices, CHAIN, start, names, max_steps=steps)
        assert fit.status == jr.Status.NOT_CONVERGED or abs(fit.vol_misses).max() < 1e-3


def test_rare_jumps_of_nearly_one_size_are_told_from_the_wider_minimum_beside_them():
    assert_fitted_back(0.35, jr.Merton(intensity=0.13, mean=-0.31, deviation=0.035), 1e-2)


def test_jumps_that_the_quotes_do_not_have_are_not_unique():
    fit = jr.calibrate(black(0.2), CHAIN, market(0.3, MERTON), ["vol", "jumps"])
    assert fit.status == jr.Status.NOT_UNIQUE
    assert fit.parameters["vol"] == pytest.approx(0.2, abs=1e-4)


def test_a_parameter_that_the_others_switch_off_is_not_unique():
    fit = jr.calibrate(0.2, CHAIN, START, quoted="vol")
    assert (fit.status, fit.standard_errors["vol.kappa"]) == (jr.Status.NOT_UNIQUE, np.inf)


def test_vols_as_quotes_give_the_same_fit_as_their_prices():
    by_vol, by_price = jr.calibrate(NOISY, CHAIN, START, quoted="vol"), jr.calibrate(black(NOISY), CHAIN, START)
    assert by_vol.status == jr.Status.OK
    assert by_vol.parameters == pytest.approx(by_price.parameters, rel=1e-6)
    assert_within(by_price.quoted_vols, NOISY, 1e-10)


def test_the_misses_are_those_of_the_fitted_market_and_are_least_in_the_chosen_unit():
    fit, by_price = (jr.calibrate(NOISY, CHAIN, START, quoted="vol", misses_in=unit) for unit in (None, "price"))
    prices = by_quantlib(fit.market.vol)
    assert_within(fit.residuals, prices - black(NOISY), 1e-6)
    assert_within(fit.vol_misses, 100 * (black_vols(prices) - NOISY), 1e-4)
    assert f"r.m.s. miss is {np.sqrt(np.mean(fit.vol_misses**2)):.3f} vol points" in fit.message
    assert np.linalg.norm(fit.vol_misses) < np.linalg.norm(by_price.vol_misses)
    assert np.linalg.norm(fit.residuals) > np.linalg.norm(by_price.residuals)
    for name, true in TRUE.items():
        assert 0 < abs(fit.parameters[name] - true) < 3 * fit.standard_errors[name] < abs(true)


def test_quotes_with_no_implied_vol_are_left_out_and_counted():
    prices = PRICES.copy()
    prices[0, 0], prices[1, 7], prices[2, 3], prices[3, 3] = -0.01, 0, 2 * SPOT, np.nan
    fit = jr.calibrate(prices, CHAIN, START)
    assert (fit.status, fit.missing, np.isnan(fit.vol_misses).sum()) == (jr.Status.OK, 1, 4)
    assert fit.parameters == pytest.approx(TRUE, rel=1e-5)
    assert "no implied vol for 3 of the quotes, which the fit left out" in fit.message


def test_a_quote_with_no_weight_has_its_miss_and_no_say():
    vols, weights = VOLS.copy(), np.ones(VOLS.shape)
    vols[1], weights[1] = vols[1] + 0.1, 0
    fit = jr.calibrate(vols, CHAIN, START, quoted="vol", weights=weights)
    assert_within(fit.vol_misses, 10 * (weights - 1), 1e-3)
    assert "0.000 vol points" in fit.message


def test_each_group_gets_a_model_of_its_own():
    other = jr.Heston(v0=0.09, kappa=3, theta=0.06, sigma=0.9, rho=0.2)
    fit = jr.calibrate([PRICES, by_quantlib(other)], CHAIN, START, groups={"vol": [[["index"]], [["gold"]]]})
    assert fit.groups["vol.rho"].tolist() == ["gold", "index"]
    assert_within(fit.parameters["vol.kappa"], [3, 1.5], 1e-4)
    assert_within(fit.market.vol.rho.ravel(), [-0.7, 0.2], 1e-5)


def test_one_parameter_can_be_bounded_or_grouped_by_its_name():
    fit = jr.calibrate(PRICES, CHAIN, START, bounds={"vol.kappa": (2, 5)})
    assert (fit.status, fit.parameters["vol.kappa"]) == (jr.Status.OK, 2)
    assert "vol.kappa on a bound" in fit.message
    prices = np.where(EXPIRIES < 1, PRICES, by_quantlib(dataclasses.replace(HESTON, rho=-0.4)))
    fit = jr.calibrate(prices, CHAIN, START, groups={"vol.rho": EXPIRIES >= 1})
    assert_within(fit.parameters["vol.rho"], [-0.7, -0.4], 1e-5)
    assert fit.parameters["vol.sigma"] == pytest.approx(0.6, rel=1e-5)


@slow
@exhaustive
def test_some_parameters_are_fitted_while_the_rest_and_a_rate_curve_are_held():
    rates = jr.Curve(peers.in_days([0.5, 1, 3]), [0.01, 0.03, 0.05])
    start = dataclasses.replace(START, rate=rates, vol=dataclasses.replace(HESTON, v0=0.2, rho=0.5))
    fit = jr.calibrate(by_quantlib(HESTON, rate=rates), CHAIN, start, ["vol.v0", "vol.rho"])
    assert fit.parameters == pytest.approx({"vol.v0": 0.04, "vol.rho": -0.7}, rel=1e-6)
    assert (fit.market.vol.kappa, fit.market.rate) == (1.5, rates)


@slow
@exhaustive
def test_a_chain_that_needs_the_finer_grids_is_fitted_as_closely():
    wild = jr.Heston(v0=0.01, kappa=0.5, theta=0.04, sigma=1.8, rho=-0.9)
    fit = jr.calibrate(by_quantlib(wild), CHAIN, START)
    assert_within(fit.residuals, by_quantlib(fit.market.vol) - by_quantlib(wild), 1e-6)
    assert vars(fit.market.vol) == pytest.approx(vars(wild), rel=1e-4)


@slow
@exhaustive
def test_a_model_is_fitted_to_options_with_rights():
    contracts = jr.Contract("reset_put", strike=[80, 90, 100, 110], expiry=[[1], [2]], reset_times=[0.25, 0.5, 0.75])
    start = market(0.2, dataclasses.replace(MERTON, intensity=0.1))
    fit = jr.calibrate(jr.price(contracts, market(0.14, MERTON)), contracts, start, ["vol", "jumps.intensity"])
    assert fit.status == jr.Status.OK
    assert fit.parameters == pytest.approx({"vol": 0.14, "jumps.intensity": 0.5}, rel=1e-4)
    assert np.isnan(fit.vol_misses).all()


def on_curves(vols, **keywords):
    """With a rate curve too, which is held."""
    rates = np.array([0.01, 0.02, 0.03, 0.035])
    start = dataclasses.replace(market(jr.Curve(EXPIRIES[:, 0], 0.3)), rate=jr.Curve(EXPIRIES[:, 0], rates))
    return jr.calibrate(black(np.array(vols)[:, None], rates[:, None]), CHAIN, start, **keywords)


def test_every_knot_of_a_vol_curve_is_fitted():
    fit = on_curves(vols := [0.35, 0.26, 0.2, 0.22])
    assert fit.status == jr.Status.OK
    assert_within(fit.parameters["vol"], vols, 1e-7)
    assert_within(fit.market.vol.values, vols, 1e-7)


def test_a_fitted_curve_keeps_its_bounds_and_its_total_variance_never_falls():
    fit = on_curves([0.4, 0.2, 0.3, 0.6], bounds={"vol": (0.1, 0.5)})
    # The second knot is held at `ratio` times the first, so the two are fitted as one.
    ratio = np.sqrt(EXPIRIES[0, 0] / EXPIRIES[1, 0])
    first = (0.4 + 0.2 * ratio) / (1 + ratio**2)
    assert_within(fit.market.vol.values, [first, first * ratio, 0.3, 0.5], 1e-4)
    assert "on a bound" in fit.message


def test_a_flat_vol_is_still_fitted_to_the_prices_of_vanillas():
    def slope(vol):
        return np.sum((black(vol) - PRICES) * (black(vol + 1e-6) - black(vol - 1e-6)))

    fit = jr.calibrate(PRICES, CHAIN, market(0.3))
    assert fit.parameters["vol"] == pytest.approx(brentq(slope, 0.1, 0.3), abs=1e-5)
    assert_within(fit.vol_misses, 100 * (fit.market.vol - VOLS), 1e-7)


@pytest.mark.parametrize(
    ("changes", "keywords", "complaint"),
    [
        ({}, {"fit": "jumps"}, "no jumps to fit"),
        ({}, {"fit": "vol.xi"}, "'vol.xi' cannot be fitted.*vol.sigma"),
        ({}, {"fit": ["vol", "vol.rho"]}, "name each field once"),
        ({"vol": REGIMES}, {"fit": "vol.start"}, "must sum to 1"),
        ({}, {"bounds": {"vol": (0, 1)}}, "whole model"),
        ({}, {"bounds": {"vol.rho": (1, 2)}}, "inside the field's limits"),
        ({}, {"fit": "vol.rho", "groups": {"vol.v0": 1}}, "not fitted"),
        ({}, {"quoted": "vols"}, "use 'price' or 'vol'"),
        ({"rights": 1}, {"quoted": "vol"}, "is for vanillas"),
        ({}, {"quoted": "vol", "fit": ["vol", "rate"]}, "needs known forwards"),
        ({}, {"quoted": "vol", "price": 100 * VOLS}, "20% is 0.2"),
        ({}, {"price": -1}, "no quote has an implied vol"),
        ({"spot": -1}, {}, "spot is -1"),
        ({}, {"method": jr.Integral()}, "needs a lognormal market"),
        ({"rate": jr.Curve([1], [0.03])}, {"fit": "rate"}, "not a number"),
        ({"vol": jr.Curve(EXPIRIES[..., None] * [1, 2], 0.2)}, {}, "one list of times"),
    ],
)
def test_a_fit_that_makes_no_sense_is_refused(changes, keywords, complaint):
    contract, start = changed(CHAIN, START, **changes)
    with pytest.raises(jr.PricingError, match=complaint):
        jr.calibrate(**{"price": VOLS, "contract": contract, "market": start} | keywords)


def test_the_smile_of_a_fit_has_a_line_and_the_quotes_for_each_expiry():
    fit = jr.calibrate(NOISY, CHAIN, START, quoted="vol")
    ax, fitted = jr.plot.smile(fit, ax=Figure().subplots()), black_vols(by_quantlib(fit.market.vol))
    assert [line.get_label() for line in ax.lines] == ["91 days", "182 days", "1 year", "2 years"]
    for line, points, strikes, quoted, vols in zip(ax.lines, ax.collections, STRIKES, NOISY, fitted, strict=True):
        assert_within(points.get_offsets(), np.c_[strikes, 100 * quoted], 1e-9)
        assert_within(np.interp(strikes, *line.get_data()), 100 * vols, 0.01)


def test_the_smile_of_a_market_needs_expiries_and_one_market():
    ax = jr.plot.smile(market(HESTON), EXPIRIES[2], STRIKES[2], ax=Figure().subplots())
    assert_within(ax.lines[0].get_ydata(), 100 * VOLS[2], 1e-5)
    with pytest.raises(jr.PricingError, match="give `expiries`"):
        jr.plot.smile(market(HESTON))
    with pytest.raises(jr.PricingError, match="vol differs between rows"):
        jr.plot.smile(market([0.2, 0.3]), [1])
