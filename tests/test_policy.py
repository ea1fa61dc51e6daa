"""The holder's policy, against the figures and theorems of the papers."""

import math

import numpy as np
import papers
import pytest
from truth import assert_within, black_scholes, changed, price

import jaxreset as jr

DAI_KWOK = changed(rate=0.04, dividend_yield=0)
TIMES = np.geomspace(1e-4, 60, 400)
RANDOM = np.random.default_rng(3)
# Markets of the kind that Dai and Kwok treat: a positive rate and no yield.
MARKETS = changed(rate=RANDOM.uniform(0.03, 0.1, 24), vol=RANDOM.uniform(0.1, 0.3, 24), dividend_yield=0)


def between(low, high):
    return (low[:, None] < TIMES) & (high[:, None] > TIMES)


def new_put(inputs, life):
    contract, market = inputs
    return black_scholes(False, 1, contract.strike_multiple, life, market.rate, market.dividend_yield, market.vol)


def test_critical_times_match_table_1():
    expected = [2.9360, 8.9050, np.inf, np.inf, 1.2022, 2.2554, 5.7121, np.inf]
    np.testing.assert_allclose(jr.policy(*papers.table_1_inputs()).tau_max, expected, atol=5.1e-5)


def test_the_boundary_is_finite_as_the_window_closes():
    inputs = changed(strike=1, dividend_yield=0.02)
    before, after = jr.boundary(*inputs, jr.policy(*inputs).tau_max * np.array([1 - 1e-9, 1 + 1e-9]))
    assert (before, after) == (pytest.approx(2.47, abs=0.01), np.inf)


@pytest.mark.parametrize(
    ("multiple", "times"), [(1.147, [0.2962, 2.4771, 0.7358]), (1.125, [0.1680, 3.0310, 0.2618])], ids=str
)
def test_threshold_times_match_dai_and_kwoks_figure_4(multiple, times):
    window = jr.policy(*changed(*DAI_KWOK, strike_multiple=multiple, extension=0.1))
    assert_within(np.array([window.tau_rising, window.tau_max, window.tau_min]) + 0.1, times, 5.1e-5)


def test_critical_multiples_match_dai_and_kwok():
    assert_within(jr.critical_multiples(DAI_KWOK[1]), [1.14882, 1.17985], 5.1e-6)


def test_critical_times_and_perpetual_boundaries_match_the_talk():
    closing = jr.policy(*changed(dividend_yield=0.02, rights=[1, 2, 3])).tau_max
    assert_within(closing, [5.712135, 9.520440, 12.912849], 1e-6)
    perpetual = jr.policy(*changed(strike=1, rate=0.02, dividend_yield=0.06, rights=[1, 2, 3])).perpetual_boundary
    assert_within(perpetual, [1.5, 1.306452, 1.225262], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields",
    [
        {"rate": 0.0, "dividend_yield": 0.1, "strike_multiple": 0.9, "extension": 0.5},
        {"kind": "reset_call", "rate": 0.1, "dividend_yield": 0.0, "rights": 2},
    ],
)
def test_the_boundary_tends_to_the_perpetual_one(fields):
    inputs = changed(**fields)
    assert_within(jr.boundary(*inputs, 100), jr.policy(*inputs).perpetual_boundary, 0.01)


def test_short_time_constants_match_goard():
    level = jr.boundary(*changed(rights=[1, 2]), 1e-10)
    assert_within(np.log(level / 100) / (0.2 * 1e-5), [0.728600, 0.478603], 2e-5)


def test_the_reward_is_the_new_option_and_its_slope_a_derivative():
    inputs, times = changed(strike_multiple=0.95, extension=0.3), np.array([0.1, 1, 7])
    assert_within(jr.reward(*inputs, times), new_put(inputs, times + 0.3), 1e-13)
    for inputs in (inputs, changed(rights=3)):  # noqa: B020
        above, below = (np.exp(0.03 * t) * jr.reward(*inputs, t) for t in (times + 1e-4, times - 1e-4))
        assert_within(jr.reward_slope(*inputs, times), (above - below) / 2e-4, 1e-6)


@pytest.mark.parametrize("multiple", [0.9, 1.0])
def test_lemma_1_at_a_multiple_up_to_one_the_reward_rises_and_then_falls(multiple):
    inputs = changed(*MARKETS, strike_multiple=multiple)
    slope, rising = jr.reward_slope(*inputs, TIMES), between(np.zeros(24), jr.policy(*inputs).tau_max)
    assert (slope[rising] >= 0).all()
    assert (slope[~rising] < 0).all()


def test_lemma_2_above_one_the_reward_rises_on_one_stretch_at_most():
    inputs = changed(*MARKETS, strike_multiple=1.08)
    rising, window = jr.reward_slope(*inputs, TIMES) > 0, jr.policy(*inputs)
    opens = window.tau_max > 0
    assert 0 < opens.sum() < 24
    assert not rising[:, 0].any()
    assert (np.diff(rising, axis=1).sum(axis=1) <= 2).all()
    assert (rising == between(window.tau_rising, window.tau_max))[opens].all()


def test_theorem_3_the_window_and_the_rise_vanish_at_the_critical_multiples():
    alpha_m, alpha_1 = jr.critical_multiples(MARKETS[1])
    assert ((alpha_m > 1) & (alpha_m < alpha_1)).all()
    for factor in (0.999, 1.001):
        opens = jr.policy(*changed(*MARKETS, strike_multiple=alpha_m * factor)).tau_max > 0
        rises = (jr.reward_slope(*changed(*MARKETS, strike_multiple=alpha_1 * factor), TIMES) > 0).any(axis=1)
        assert (opens == (factor < 1)).all()
        assert (rises == (factor < 1)).all()


@pytest.mark.parametrize("extension", [0, 0.05, 1.0])
def test_theorems_4_and_6_a_floor_is_worth_the_best_reward_to_come(extension):
    inputs = changed(*MARKETS, kind="shout_floor", expiry=3, strike_multiple=1.08, extension=extension)
    lives = np.linspace(1e-12, 3, 3001)[:, None] + extension
    assert_within(jr.price(*inputs), 100 * new_put(inputs, lives).max(axis=0), 1e-5)


@pytest.mark.parametrize("extension", [1e-12, 0.02])
def test_theorems_5_and_7_before_the_window_the_right_is_used_at_expiry(extension):
    inputs = changed(*MARKETS, strike_multiple=1.12, extension=extension)
    window = jr.policy(*inputs)
    assert (window.tau_max == 0).any()
    assert (window.tau_min > 0).any()
    expiry, final = np.where(window.tau_max == 0, 3, 0.9 * window.tau_min) + 1e-9, new_put(inputs, extension)
    held = black_scholes(False, 100, 100 / (1 + final), expiry, inputs[1].rate, 0, inputs[1].vol)
    assert_within(price(*inputs, expiry=expiry), 100 * final + (1 + final) * held, 1e-6)


@pytest.mark.parametrize("kind", ["reset_put", "reset_call"])
def test_the_boundary_is_within_reach_exactly_inside_the_window(kind):
    random, times = np.random.default_rng(4), TIMES[200:380:6]
    draws = {"rate": (-0.01, 0.1), "dividend_yield": (0, 0.1), "strike_multiple": (0.85, 1.15), "extension": (0, 0.1)}
    inputs = changed(kind=kind, **{name: random.uniform(*ends, 40) for name, ends in draws.items()})
    window, levels = jr.policy(*inputs), jr.boundary(*inputs, times)
    inside = (window.tau_min[:, None] < times) & (times < window.tau_max[:, None])
    assert ((levels != (np.inf if kind == "reset_put" else 0)) == inside).all()


def test_more_rights_mean_a_lower_boundary_and_a_later_critical_time():
    inputs = changed(*MARKETS, rights=np.array([1, 2, 3, 5])[:, None])
    assert (np.diff(jr.boundary(*inputs, 0.25), axis=0) < 0).all()
    assert (np.diff(jr.policy(*inputs).tau_max, axis=0) > 0).all()


def test_rows_without_one_window_are_marked():
    window = jr.policy(*changed(rights=[0, math.inf, 2, 0.5], strike_multiple=[1, 1, 1.1, 1]))
    assert window.status.tolist() == [jr.Status.OK, jr.Status.OK, jr.Status.UNSUPPORTED, jr.Status.INVALID_INPUT]
    np.testing.assert_equal(window.tau_max, [0, np.inf, np.nan, np.nan])
    with pytest.raises(jr.PricingError, match="flat market"):
        jr.reward(*changed(first_reset=1), [1])
