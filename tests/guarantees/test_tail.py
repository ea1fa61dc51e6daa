"""A block's losses on shared paths, and the measures of their tail."""

from dataclasses import replace

import numpy as np
import policies
import pytest
import timetable
from scipy import stats

import jaxreset as jr

MARKET = jr.Market(spot=100, rate=0.03, vol=0.2)
SHORT = {"expiry": 2.4, "duration": 1.53, "last_reset_age": 64}


@pytest.mark.parametrize("level", [0, 0.7, 0.95])
def test_the_cte_of_one_put_is_its_closed_form(level):
    found = jr.tail(jr.Guarantee(base=130, expiry=2), MARKET, drift=0.07, paths=100_000)
    forward, deviation = 100 * np.exp(0.07 * 2), 0.2 * np.sqrt(2)
    edge = min(stats.norm.ppf(1 - level), np.log(130 / forward) / deviation + deviation / 2)
    wanted = np.exp(-0.03 * 2) * (130 * stats.norm.cdf(edge) - forward * stats.norm.cdf(edge - deviation)) / (1 - level)
    assert found.cte(level) == pytest.approx(wanted, abs=3.5 * found.standard_error(level))


def test_the_standard_error_is_the_spread_of_the_cte():
    tails = [jr.Tail(losses) for losses in np.random.default_rng(0).lognormal(sigma=0.5, size=(1000, 2000))]
    spread = np.std([tail.cte([0, 0.7, 0.95]) for tail in tails], axis=0)
    assert np.mean([tail.standard_error([0, 0.7, 0.95]) for tail in tails], axis=0) == pytest.approx(spread, rel=0.06)


def test_a_tail_that_is_no_whole_number_of_paths_counts_its_last_in_part():
    found = jr.Tail([1, 4, 2, 10])
    assert found.cte([0.625, 0.9]) == pytest.approx([(10 + 4 / 2) / 1.5, 10])
    assert np.isnan(found.standard_error(0.9))
    for level in (70, 1, -0.1, np.nan):
        with pytest.raises(jr.PricingError, match=r"0\.7 for CTE 70"):
            found.cte(level)


@pytest.fixture
def block(example):
    holders = {"reset_after": [np.nan, np.nan, 0.1, np.nan], "age": [62.25, 63, 61, 70]}
    return example(**SHORT | {"expiry": [2.4, 1, 3, 0]}, spot=[105, 140, 90, 80], vol=[0.18, 0.1, 0.25, 0.2], **holders)


def test_with_no_drift_the_mean_loss_is_the_blocks_price(block):
    count = np.array([3, 1, 2, 0.5])
    found = jr.tail(*block, paths=100_000, count=count)
    assert found.cte(0) == pytest.approx(count @ jr.price(*block), abs=3.5 * found.standard_error(0))


def test_a_path_depends_on_the_seed_alone(block):
    whole = jr.tail(*block, paths=3000, seed=5).losses
    parts = [jr.tail(*policies.row(block, part), paths=1500, seed=5).losses for part in ([3, 1], [2, 0])]
    assert sum(parts) == pytest.approx(whole[:1500], abs=1e-9)
    assert np.corrcoef(*parts)[0, 1] > 0.2
    assert abs(np.corrcoef(whole, jr.tail(*block, paths=3000, seed=6).losses)[0, 1]) < 0.1


@pytest.mark.slow
def test_best_holders_whose_terms_restart_cost_their_price(example):
    inputs = example(
        **SHORT | {"duration": [1.5, 0.52]}, age=[62.25, 61.27], spot=[105, 150], restart_term=2, attention=0.6
    )
    found = jr.tail(*inputs, paths=200_000)
    assert found.cte(0) == pytest.approx(jr.price(*inputs).sum(), abs=3.5 * found.standard_error(0))


@pytest.mark.parametrize(
    "changes",
    [
        {"restart_term": 2, "yearly_deposit": 12, "yearly_withdrawal": 5},
        {"maturity_base": 120, "yearly_deposit": 3, "yearly_withdrawal": 0},
        {"yearly_deposit": 0, "yearly_withdrawal": 50},  # which empties the fund on most paths
    ],
)
def test_the_users_own_returns_give_the_losses_of_the_timetable_path_by_path(example, changes):
    lapses = {"lapse": 0.2, "lapse_sensitivity": 1.25, "lapse_floor": 0.5, "lapse_threshold": 1.1}
    policy, market = example(reset_after=0.04, **SHORT, **lapses, **changes)
    returns, elapsed = np.random.default_rng(0).normal(0.005, 0.05, (1100, 48)), 12 * policy.duration % 1
    growth = (1 + returns) ** (1 - elapsed) * np.pad(
        1 + returns[:, :-1], [(0, 0), (1, 0)], constant_values=1
    ) ** elapsed
    wanted = timetable.project(policy, 105, 0.04, growth)["present_value"].sum(axis=1)
    assert jr.tail(policy, market, returns=returns).losses == pytest.approx(wanted, abs=1e-8)


def test_a_bad_row_is_marked_named_and_left_out():
    block, returns = jr.Guarantee(base=[100, -1, 100, 100], expiry=[1, 1, 3, 1]), np.full((2, 24), -0.01)
    with pytest.warns(jr.InputWarning, match="3 of 4 rows are left out.*row 1: base is -1"):
        found = jr.tail(block, MARKET, returns=returns, count=[2, 1, 1, np.nan])
    assert found.status.tolist() == [0, jr.Status.INVALID_INPUT, jr.Status.UNSUPPORTED, jr.Status.INVALID_INPUT]
    assert "36 months, and the returns cover 24" in found.left_out[2]
    assert "count is missing" in found.left_out[3]
    assert found.losses == pytest.approx(2 * np.exp(-0.03) * 100 * (1 - 0.99**12))


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"returns": np.zeros((5, 12)), "drift": 0.07}, "leave out drift"),
        ({"returns": np.zeros(12)}, "two or more paths"),
        ({"returns": [[0, -4.2], [0, 1]]}, "path 1 in month 2 is -4.2"),
        ({"returns": np.full((5, 12), 1.01)}, "look like factors"),
        ({"paths": 1}, "paths is 1"),
        ({"drift": 7}, "no policy can be simulated.*drift is 7"),
    ],
)
def test_an_unusable_call_says_why(keywords, words):
    with pytest.raises(jr.PricingError, match=words):
        jr.tail(jr.Guarantee(base=100, expiry=1), MARKET, **keywords)


def test_the_grid_refuses_deposits_and_names_the_simulation_which_prices_them():
    policy, certain = jr.Guarantee(base=100, expiry=2, yearly_deposit=12), replace(MARKET, rate=-0.05, vol=0)
    with pytest.raises(jr.PricingError, match="deposits and withdrawals need MonteCarlo"):
        jr.price(policy, certain)
    fund = 100 * np.exp(-0.1) + np.exp(-0.05 * np.arange(1, 25) / 12).sum()
    assert jr.price(policy, certain, jr.MonteCarlo(2)) == pytest.approx(np.exp(0.1) * (124 - fund))
