"""Expected cash flows by year, against closed forms, the price and another simulation."""

from dataclasses import replace

import jax
import numpy as np
import policies
import pytest
import timetable
from scipy import linalg, stats
from timetable import NAMES

import jaxreset as jr

REGIMES = jr.Regimes(vols=[0.12, 0.25], switching=[[0, 0.5], [2.5, 0]], start=[0.7, 0.3])
SHORT = {"expiry": 2.4, "duration": 1.53, "last_reset_age": 64}


def without_resets(policy, spot, rate, drift, vol):
    """Black's puts and an annuity, summed by year."""
    months, holder = round(12 * policy.expiry + 12 * policy.duration % 1), policy.holder
    years = timetable.step_lengths(policy, months)
    ends, staying = np.cumsum(years), (1 - holder.mortality.rates) * (1 - holder.lapse)
    ages = (holder.age + ends - years + 1e-9).astype(int)
    survivors = np.cumprod(staying[ages] ** years)
    before = np.r_[1, survivors[:-1]]
    forward = spot * np.exp(drift * ends) * np.cumprod(1 - (policy.guarantee_fee + policy.other_fees) * years)

    def put(strike):
        d2 = np.log(forward / strike) / (vol * np.sqrt(ends)) - vol * np.sqrt(ends) / 2
        return strike * stats.norm.cdf(-d2) - forward * stats.norm.cdf(-d2 - vol * np.sqrt(ends))

    is_last = np.arange(months) == months - 1
    fees = before * np.r_[spot, forward[:-1]] * policy.guarantee_fee * years
    death = before * (1 - (1 - holder.mortality.rates[ages]) ** years) * put(policy.death_level * policy.base)
    maturity = is_last * survivors * put(policy.maturity_level * (policy.maturity_base or policy.base))
    cost = np.exp(-rate * ends) * (death + maturity) - np.exp(-rate * (ends - years)) * fees
    sums = [np.bincount(np.arange(months) // 12, flow) for flow in (fees, death, maturity, 0 * fees, cost)]
    return [np.r_[survivors[11 : months - 1 : 12], 0], *sums]


@pytest.mark.parametrize("drift", [None, 0.09])
@pytest.mark.parametrize(
    ("changes", "tolerance"),
    [
        ({}, 1e-11),
        ({"maturity_base": 120}, 1e-11),
        ({"lapse_sensitivity": 1e-9}, 2e-5),
        ({"vol": replace(REGIMES, vols=[0.18, 0.18]), "maturity_base": 120}, 2e-5),
    ],
    ids=["closed form", "two bases", "on the grid", "two bases on the grid"],
)
def test_with_no_resets_each_year_is_the_closed_form(example, changes, tolerance, drift):
    policy, market = example(resets_per_year=0, maturity_level=0.9, **SHORT, **changes)
    found = jr.cash_flows(policy, market, drift=drift)
    for name, wanted in zip(NAMES, without_resets(policy, 105, 0.04, drift or 0.04, 0.18), strict=True):
        assert getattr(found, name) == pytest.approx(wanted, abs=tolerance), name


def test_present_values_add_up_to_the_price_on_curves(example):
    rows = [
        {},
        {"reset_after": 0.1},
        {"spot": 150, "attention": 0.4},
        {"duration": 1.97, "resets_left": 0},  # an anniversary ends the stub
        {"resets_per_year": 5, "lapse_sensitivity": 1.25},
        {"automatic_every": 1},
        {"automatic_every": 1, "duration": 1.97, "maturity_base": 110},
        {"expiry": 0.03},
        {"expiry": 0, "spot": 80},
        {"spot": 0},
        {"spot": 1e4},
    ]
    usual = {"reset_after": np.nan, "spot": 105, "attention": 1, "resets_left": 1, "resets_per_year": 2}
    usual |= SHORT | {"lapse_sensitivity": 0, "automatic_every": 0, "maturity_base": np.nan}
    curves = {"rate": jr.Curve([1, 2], [0.02, 0.04]), "vol": jr.Curve([0.5, 2], [0.22, 0.18])}
    inputs = example(**{name: [row.get(name, x) for row in rows] for name, x in usual.items()}, **curves)
    found, valued = jr.cash_flows(*inputs), jr.value(*inputs)
    assert (abs(found.present_value.sum(axis=-1) - valued.price) <= valued.error).all()
    assert found.resets[5].sum() < 2 < found.resets[4].sum()


def test_present_values_add_up_to_the_price_in_a_pool_whose_terms_restart(example):
    ages, durations = np.array([62.25, 61.26, 63.25, 62.25]), [1.5, 0.51, 2.5, 1.5]
    terms = {"expiry": [2.4, 0.04, 1, 3], "resets_left": [2, 1, 0, 2], "spot": [105, 140, 90, 200]}
    inputs = example(age=ages, duration=durations, restart_term=2, last_reset_age=64, **terms)
    found, valued = jr.cash_flows(*inputs), jr.value(*inputs)
    assert (abs(found.present_value.sum(axis=-1) - valued.price) <= valued.error).all()
    assert found.in_force.shape == (4, 5)


@pytest.mark.parametrize("term", [None, 2])
def test_with_a_rule_and_a_drift_each_year_agrees_with_another_simulation(example, term):
    lapses = {"lapse": 0.2, "lapse_sensitivity": 1.25, "lapse_floor": 0.5, "lapse_threshold": 1.1}
    policy, market = example(reset_after=0.04, restart_term=term, **SHORT, **lapses)
    found = jr.cash_flows(policy, market, drift=0.08)
    paths = timetable.project(policy, 105, 0.04, timetable.lognormal(policy, 0.08, 0.18, 12 * len(found.fees), 100_000))
    for name, own in paths.items():
        assert (abs(getattr(found, name) - own.mean(axis=0)) <= 4 * stats.sem(own) + 1e-9).all(), name


def test_under_a_drift_the_best_holder_agrees_with_the_simulation(example):
    inputs = example(**SHORT)
    exact, simulated = (jr.cash_flows(*inputs, method, drift=0.15) for method in (None, jr.MonteCarlo(50_000)))
    assert exact.present_value.sum() == pytest.approx(simulated.present_value.sum(), abs=4 * simulated.error)
    for name in NAMES[:-1]:
        assert getattr(exact, name) == pytest.approx(getattr(simulated, name), rel=0.025), name


@pytest.mark.parametrize("method", [None, jr.MonteCarlo(2)])
def test_a_maturity_today_is_not_discounted(example, method):
    assert jr.cash_flows(*example(expiry=0, spot=80), method).present_value == pytest.approx([20])


def test_each_regime_may_have_its_own_drift(example):
    policy, market = example(resets_per_year=0, mortality=None, lapse=0, other_fees=0, expiry=2, vol=REGIMES)
    drifts, months = np.array([0.12, -0.2]), np.arange(24)
    step = linalg.expm((np.array([[-0.5, 0.5], [2.5, -2.5]]) + np.diag(drifts)) / 12) * (1 - 0.01 / 12)
    funds = [105 * (REGIMES.start @ np.linalg.matrix_power(step, month)).sum() for month in months]
    assert jr.cash_flows(policy, market, drift=drifts).fees == pytest.approx(np.bincount(months // 12, funds) / 1200)
    with pytest.raises(jr.PricingError, match="3 values, for 2 regimes"):
        jr.cash_flows(policy, market, drift=[0.1, 0.1, 0.1])


def test_a_reset_that_gains_nothing_is_not_counted(example):
    assert not jr.cash_flows(*example(maturity_level=0, death_level=0, **SHORT)).resets.any()


def test_rows_keep_their_shape_and_a_bad_one_is_marked(example):
    inputs = example(resets_per_year=0, spot=[[90], [-1]], expiry=[1, 3, 2], yearly_withdrawal=[0, np.nan, 5])
    found = jr.cash_flows(*inputs)
    assert found.status.tolist() == [[0, 0, jr.Status.UNSUPPORTED], [jr.Status.INVALID_INPUT] * 3]
    assert found.fees.shape == (2, 3, 3)
    assert (np.isnan(found.fees).all(axis=-1) == (found.status != 0)).all()
    assert (found.fees[0, :2] > 0).tolist() == [[True, False, False], [True] * 3]
    assert jr.cash_flows(*example(spot=[])).fees.shape == (0, 1)


@pytest.mark.usefixtures("x64")
def test_an_option_or_a_tracer_is_refused_by_name(example):
    policy, market = example()
    with pytest.raises(jr.PricingError, match="needs a Guarantee"):
        jr.cash_flows(jr.Contract("reset_put", strike=100, expiry=1), market)
    with pytest.raises(jr.PricingError, match="concrete inputs"):
        jax.jit(lambda drift: jr.cash_flows(policy, market, drift=drift).fees)(0.1)


@pytest.mark.exhaustive
@pytest.mark.parametrize("term", [None, 2])
@pytest.mark.parametrize(
    "model",
    [
        {"vol": REGIMES},
        {"jumps": jr.Merton(intensity=0.5, mean=-0.2, deviation=0.15)},
        {"vol": jr.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7)},
    ],
    ids=["regimes", "jumps", "heston"],
)
def test_under_each_model_the_flows_are_the_price_and_the_mean_of_the_paths(example, model, term):
    inputs, drift = example(restart_term=term, **SHORT, **model), [0.12, -0.1] if model == {"vol": REGIMES} else 0.08
    valued, losses = jr.value(*inputs), jr.tail(*inputs, drift=drift, paths=100_000)
    assert jr.cash_flows(*inputs).present_value.sum() == pytest.approx(valued.price, abs=valued.error)
    expected = jr.cash_flows(*inputs, drift=drift).present_value.sum()
    assert expected == pytest.approx(losses.cte(0), abs=4 * losses.standard_error(0))


@pytest.mark.exhaustive
def test_related_policies_add_up_to_their_prices():
    inputs = policies.related(200)
    valued = jr.value(*inputs)
    assert (abs(jr.cash_flows(*inputs).present_value.sum(axis=-1) - valued.price) <= valued.error).all()
