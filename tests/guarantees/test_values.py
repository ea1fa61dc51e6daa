"""A guarantee's value, against closed forms, published figures, other methods and itself."""

import math
from dataclasses import replace

import jax
import numpy as np
import policies
import projection
import pytest
from truth import assert_within, black_scholes

import jaxreset as jr

NAN = math.nan
RATES, VOLS = jr.Curve([1, 3, 10], [0.02, 0.03, 0.04]), jr.Curve([0.5, 2, 5], [0.22, 0.2, 0.18])
PARTS = ("maturity_benefit", "death_benefit", "fees")
SHORT = {"expiry": 3, "age": 78, "last_reset_age": 80, "mortality_multiple": 3, "lapse": 0.15}
RESETS = {
    "elected": {},
    "restarting": {"restart_term": 2},
    "automatic": {"automatic_every": 1},
    "automatic and restarting": {"automatic_every": 2, "restart_term": 3},
    "death benefit alone": {"maturity_base": 90},
    "on curves": {"restart_term": 2, "rate": RATES, "vol": VOLS, "dividend_yield": 0.01},
    "lapses by year": {"lapse": jr.Lapses([0.02, 0.3, 0.1])},
    "lapses that fall": {"lapse_sensitivity": 4, "lapse_floor": 0.2},
}
HOLDERS = {"reset_after": np.array([NAN, NAN, 0, 0.1, math.inf]), "attention": np.array([1, 0.2, 1, 0.5, 1])}


def test_a_restarting_policy_has_its_reference_value(example):
    found = jr.value(*example(resets_left=1, restart_term=10))
    assert found.price == pytest.approx(6.7355, abs=1e-4)
    assert found.maturity_benefit + found.death_benefit - found.fees == pytest.approx(found.price)
    assert found.premium == pytest.approx(found.price - jr.price(*example(resets_per_year=0)))
    assert 0 < found.error < 1e-5 * 105


def test_with_no_resets_it_is_a_sum_of_puts_less_an_annuity(example):
    months = np.arange(102)
    dying = 1 - (1 - policies.makeham()[(747 + months) // 12]) ** (1 / 12)
    in_force = np.cumprod([1, *((1 - dying) * 0.96 ** (1 / 12))])
    kept = (1 - 0.025 / 12) ** np.arange(103)
    puts = black_scholes(False, 105 * kept[1:], 100, (months + 1) / 12, 0.04, 0, 0.18)
    parts = in_force[-1] * puts[-1], (in_force[:-1] * dying) @ puts, 105 * 0.01 / 12 * in_force[:-1] @ kept[:-1]
    # A threshold that is never reached takes the grid, and no allowance the closed form.
    found = jr.value(*example(resets_per_year=np.array([0, 2]), last_reset_age=62.3, reset_after=1.0))
    for name, part in zip(PARTS, parts, strict=True):
        assert_within(getattr(found, name), part, np.minimum(found.error, 1e-4))


def test_within_a_year_and_with_no_decrements_it_is_a_reset_put():
    rights, market = np.array([[1], [3]]), jr.Market(spot=np.array([90, 104, 125]), rate=0.03, vol=0.25)
    put = jr.Contract("reset_put", strike=100, expiry=11 / 12, rights=rights, reset_times=np.arange(11) / 12)
    policy = jr.Guarantee(base=100, expiry=11 / 12, resets_per_year=rights)
    assert_within(jr.price(policy, market), jr.price(put, market), 1e-4)


def test_lifelibs_simulated_figures():
    deaths = [0.022364, 0.024169, 0.026249, 0.028642, 0.031380, 0.034593, 0.038235, 0.042159, 0.046336, 0.050917]
    holder = jr.Holder(
        age=70,
        mortality=jr.Mortality(range(70, 80), deaths),
        mortality_multiple=np.array([0, 1, 1]),
        lapse=jr.Lapses(np.outer([0, 0, 1], np.linspace(0.1, 0.02, 9))),
    )
    policy = jr.Guarantee(base=500_000, expiry=10, guarantee_fee=0.01, holder=holder)
    found = jr.value(policy, jr.Market(spot=450_000, rate=0.02, vol=0.03))
    assert 100 * found.death_benefit == pytest.approx([0, 833_827, 600_184], rel=0.03)
    assert 100 * found.maturity_benefit == pytest.approx([1_648_013, 1_159_486, 648_884], rel=0.03)
    assert 100 * found.fees == pytest.approx([4_286_266, 3_728_447, 2_668_424], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", RESETS)
def test_simulation_agrees_for_every_kind_of_reset_holder_and_lapse(example, name):
    inputs = example(**SHORT | RESETS[name] | HOLDERS)
    exact, simulated = jr.value(*inputs), jr.value(*inputs, jr.MonteCarlo(16_000))
    assert_within(exact.price, simulated.price, 4 * simulated.error)
    assert_within(exact.maturity_benefit, simulated.maturity_benefit, 4 * simulated.error)
    assert simulated.death_benefit == pytest.approx(exact.death_benefit, rel=0.05)
    assert simulated.fees == pytest.approx(exact.fees, rel=0.01)


@pytest.mark.parametrize("term", [None, 2])
def test_a_simulation_that_shares_no_code_agrees(example, term):
    inputs = example(**SHORT, restart_term=term, reset_after=0.1, rate=RATES, vol=VOLS)
    mean, noise = projection.simulate(*inputs, rise=0.1, paths=100_000)
    assert jr.price(*inputs) == pytest.approx(mean, abs=4 * noise)


@pytest.mark.parametrize("term", [None, 2])
def test_no_rule_costs_more_than_the_best_holder_and_attention_only_adds(example, term):
    terms = SHORT | {"restart_term": term, "guarantee_fee": np.array([[0.002], [0.06]])}
    best, *rules = jr.price(*example(**terms, reset_after=np.array([NAN, 0, 0.03, 0.1, 0.3, math.inf]))).T
    assert (np.array(rules) < best).all()
    looking = jr.price(*example(**terms, attention=np.array([0, 0.1, 0.5, 1])))
    assert (np.diff(looking) > 0).all()
    assert_within(looking[:, [0, -1]].T, [rules[-1], best], 1e-12)


def test_the_holder_resets_from_the_boundary_on_and_a_rule_at_its_threshold(example):
    level = jr.value(*example()).boundary
    found = jr.value(*example(spot=level * np.array([0.999, 1.001, 1.2])))
    assert found.reset_now.tolist() == [False, True, True]
    assert found.price[2] == pytest.approx(jr.price(*example(spot=1.2 * level, base=1.2 * level, resets_left=1)))
    ruled = jr.value(*example(reset_after=0.15, spot=np.array([114.9, 115]), resets_left=np.array([[0], [1]])))
    assert ruled.reset_now.tolist() == [[False, False], [False, True]]
    assert ruled.boundary[:, 0] == pytest.approx([math.inf, 115])


def test_the_boundary_ahead_is_that_of_the_older_holder(example):
    later = jr.value(*example(expiry=2.5, age=68.25, duration=7.5)).boundary
    assert jr.boundary(*example(), [2.5, 0.5]) == pytest.approx([later, math.inf])


@pytest.mark.parametrize("terms", [{}, {"rate": RATES}, {"automatic_every": 2}, {"lapse": jr.Lapses([0.02, 0.3])}])
def test_a_policy_does_not_depend_on_those_that_share_its_solve(example, terms):
    draw = np.random.default_rng(0).integers
    ages = 76 + draw(4, size=40) + draw(2, size=40) / 2
    fields = {"age": ages, "expiry": draw(30, size=40) / 12, "spot": draw(70, 140, 40), "resets_left": draw(3, size=40)}
    block = example(**SHORT | fields | terms, duration=draw(3, size=40), restart_term=2)
    alone = [jr.price(*policies.row(block, number)) for number in range(0, 40, 4)]
    assert_within(jr.price(*block)[::4], alone, 1e-11)


def test_the_error_holds_where_a_months_drift_exceeds_its_deviation():
    """Far above its base, the holder resets in the last month, and so holds a put that starts then."""
    policy = jr.Guarantee(base=100, expiry=2 / 12, death_level=np.linspace(0.4, 1, 13), resets_per_year=1)
    found = jr.value(policy, jr.Market(spot=110, rate=0.09, vol=0.016))
    assert_within(found.price, black_scholes(False, 110, 110, 1 / 12, 0.09, 0, 0.016), found.error)


def test_a_fund_far_from_its_base_is_priced(example):
    low, high = jr.price(*example(spot=np.array([1e-3, 1e7])))
    assert low == pytest.approx(jr.price(*example(spot=1e-3, resets_per_year=0)), abs=1e-4)
    assert high == pytest.approx(1e5 * jr.price(*example(spot=100, resets_left=1)))


def test_a_kink_many_deviations_from_the_base_does_not_tilt_the_value_of_a_large_fund(example):
    found = jr.value(*example(spot=3700, expiry=1 / 6, vol=0.04, maturity_level=0.09, resets_left=0))
    assert_within(found.price, -found.fees, 1e-6 * 3700)


@pytest.mark.slow
def test_the_fair_fee_makes_the_price_zero(example):
    policy, market = example(**SHORT | {"expiry": 6}, maturity_level=np.array([0.75, 1]))
    fair = jr.implied(0, policy, market, solve_for="guarantee_fee")
    assert_within(jr.price(replace(policy, guarantee_fee=fair.value), market), 0, 1e-6)


def test_greeks_equal_differences_of_prices(example):
    given = SHORT | {"spot": 98, "rate": RATES, "vol": 0.2, "dividend_yield": 0.0}
    found = jr.greeks(*example(**given))
    slopes = {"spot": "delta", "vol": "vega", "dividend_yield": "dividend_rho", "lapse": "lapse_slope"}
    for field, name in (slopes | {"mortality_multiple": "mortality_slope"}).items():
        step = 1e-3 * max(given[field], 1)
        down, middle, up = jr.price(*example(**given | {field: given[field] + np.array([-step, 0, step])}))
        assert getattr(found, name) == pytest.approx((up - down) / (2 * step), rel=2e-4)
        if second := {"spot": found.gamma, "vol": found.volga}.get(field):
            assert second == pytest.approx((up + down - 2 * middle) / step**2, rel=1e-2)
    bent = jr.Curve(RATES.times, RATES.values + 1e-4 * np.stack([np.eye(3), -np.eye(3)]))
    up, down = jr.price(*example(**given | {"rate": bent}))
    assert_within(found.rho_by_knot, (up - down) / 2e-4, 1e-4 * abs(found.rho))
    flat = given | {"rate": 0.03}
    later = jr.price(*example(**flat | {"age": 78 + 1 / 12, "expiry": 35 / 12, "duration": 19 / 12}))
    assert jr.greeks(*example(**flat)).theta == pytest.approx(12 * (later - jr.price(*example(**flat))))


@pytest.mark.slow
def test_a_restarting_policy_has_a_slope_in_each_knot(example):
    given = SHORT | RESETS["on curves"] | RESETS["lapses by year"]
    found = jr.greeks(*example(**given))
    for field, slopes in (("rate", found.rho_by_knot), ("vol", found.vega_by_knot)):
        bent = jr.Curve(given[field].times, given[field].values + 1e-4 * np.stack([np.eye(3), -np.eye(3)]))
        up, down = jr.price(*example(**given | {field: bent}))
        assert_within(slopes, (up - down) / 2e-4, 1e-4 * abs(slopes).sum())


def test_restarting_policies_on_curves_are_within_their_error_of_a_finer_and_wider_grid():
    policy, market = policies.row(policies.restarting(40, on_curves=True), slice(6))
    policy = replace(policy, restart_term=3, holder=replace(policy.holder, age=np.linspace(74, 79.9, 6)))
    found = jr.value(policy, market)
    assert_within(found.price, jr.price(policy, market, jr.Monthly("high")), np.minimum(found.error, 1e-4))


@pytest.mark.slow
def test_it_is_the_same_under_jit_and_has_a_gradient(example, x64):
    def price(vol, fee):
        return jr.price(*example(**SHORT, vol=vol, guarantee_fee=fee))

    found, (vega, by_fee) = jax.jit(jax.value_and_grad(price, (0, 1)))(0.2, 0.01)
    assert found == pytest.approx(price(0.2, 0.01), rel=1e-12)
    assert vega == pytest.approx((price(0.2001, 0.01) - price(0.1999, 0.01)) / 2e-4, rel=1e-4)
    assert by_fee == pytest.approx((price(0.2, 0.0101) - price(0.2, 0.0099)) / 2e-4, rel=1e-4)


@pytest.mark.slow
def test_a_vol_that_the_first_grid_cannot_hold_takes_a_finer_one_and_none_is_refused(example):
    inputs = example(**SHORT, vol=jr.Curve([0.25, 3], np.array([[0.4, 0.2], [0, 0]])), reset_after=0.1)
    exact, simulated = jr.value(*inputs), jr.value(*inputs, jr.MonteCarlo(16_000))
    assert exact.status.tolist() == [jr.Status.OK, jr.Status.NOT_CONVERGED]
    assert exact.price[0] == pytest.approx(simulated.price[0], abs=4 * simulated.error[0])
    assert simulated.status[1] == jr.Status.OK


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"age": 15, "mortality": jr.Mortality(range(20, 121), policies.makeham()[20:])}, "starts at a later age"),
        ({"mortality": jr.Mortality(range(70), policies.makeham()[:70])}, "outlive the mortality table"),
        ({"mortality": jr.Mortality(policies.AGES, 1000 * policies.makeham())}, "per thousand"),
        ({"expiry": -0.5}, "maturity in the past"),
        ({"resets_left": 3}, "cannot exceed resets_per_year"),
        ({"resets_per_year": 13}, "0 to 12"),
        ({"resets_per_year": 1.5}, "whole number"),
        ({"restart_term": 120}, "up to 50"),
        ({"restart_term": 10, "maturity_base": 100}, "start no new term"),
        ({"guarantee_fee": 1.5}, "1% is 0.01"),
        ({"maturity_level": 75}, "75% is 0.75"),
    ],
)
def test_bad_input_marks_its_row_and_names_the_remedy(example, fields, said):
    assert jr.value(*example(**fields)).status == jr.Status.INVALID_INPUT
    with pytest.raises(jr.PricingError, match=said):
        jr.price(*example(**fields))


@pytest.mark.parametrize(
    "call",
    [
        jr.policy,
        lambda *inputs: jr.calibrate(1.0, *inputs),
        lambda *inputs: jr.price(*inputs, jr.Binomial(100)),
        lambda policy, market: jr.price(policy, replace(market, dividends=jr.Dividends([1], cash=[1]))),
        lambda policy, market: jr.price(jr.Contract("shout_floor", expiry=1), market, jr.Monthly()),
    ],
)
def test_a_call_that_does_not_apply_says_so(example, call):
    with pytest.raises(jr.PricingError, match=r"not apply|applies only"):
        call(*example())


def test_the_map_of_reset_levels_and_a_surface_hold_each_policys_own_results(example):
    from jaxreset import plot

    levels = plot.reset_levels(*example(), [60, 71], [1, 2, 3]).collections[0].get_array()
    assert levels[1, 0] == pytest.approx(jr.value(*example(age=60, expiry=2)).boundary / 100)
    assert levels.mask[:, 1].all()
    swept = jr.surface(*example(expiry=2), age=[60, 65], guarantee_fee=[0.01, 0.02])
    assert swept.fees.sel(age=65, guarantee_fee=0.01) == pytest.approx(jr.value(*example(expiry=2, age=65)).fees)


def test_at_the_highest_vol_rounding_at_the_ends_of_a_wide_grid_stays_out_of_the_price():
    """Its lapses hardly follow the fund, but that sends it to the grid."""
    policy = jr.Guarantee(base=100, expiry=2, duration=0.03, holder=jr.Holder(age=50, lapse_sensitivity=[1e-9, 0]))
    with pytest.warns(jr.InputWarning, match="vol"):
        on_the_grid, closed_form = jr.price(policy, jr.Market(spot=100, rate=0.05, vol=5))
    assert on_the_grid == pytest.approx(closed_form, abs=1e-6)
