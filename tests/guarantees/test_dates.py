"""A policy's own monthly dates: the stub, the events near today, long first terms, and select rates."""

import dataclasses
import math

import numpy as np
import polars as pl
import policies
import projection
import pytest
from policies import AGES, TABLE
from truth import assert_within, black_scholes

import jaxreset as jr
from jaxreset._inputs.batch import Batch
from jaxreset._methods.guarantee import pools

DAY = 1 / 365
SELECT = jr.Mortality(AGES, policies.makeham(), np.outer(policies.makeham(), [0.2, 0.5, 0.8]))
BLOCK = {"fund": 140, "base": 100, "guarantee_fee": 0.01, "other_fees": 0.015, "rate": 0.035, "vol": 0.18}


def block(**columns):
    table = pl.DataFrame({"age": AGES, "q": policies.makeham()})
    found = jr.price_book(
        pl.DataFrame(BLOCK | columns), mortality=table, constants={"mortality": "q"}, valuation_date="2026-12-31"
    )
    return found["price"].to_numpy(), found["reset_now"].to_list()


def test_an_automatic_reset_that_is_days_away_is_made():
    days = ["02", "10", "20"]
    dates = {"issue_date": [f"2024-01-{day}" for day in days], "maturity_date": [f"2031-01-{day}" for day in days]}
    assert_within(block(birth_date="1966-06-30", automatic_every=3, **dates)[0], [13.90, 13.86, 13.81], 0.005)


def test_a_holder_may_reset_until_the_last_birthday():
    dates = {"birth_date": ["1947-01-10", "1946-12-31"], "issue_date": "2024-06-30", "maturity_date": "2031-06-30"}
    prices, reset_now = block(resets_per_year=1, last_reset_age=80, **dates)
    assert (prices[0], reset_now) == (pytest.approx(9.76, abs=0.005), [True, False])


def test_a_new_allowance_that_is_a_day_away_is_worth_nearly_that_of_today(example):
    terms = {"spot": 130, "resets_left": np.array([0, 2]), "duration": np.array([2 - DAY, 2])}
    tomorrow, today = jr.price(*example(**terms, age=np.array([62.25 - DAY, 62.25]), expiry=3))
    assert tomorrow == pytest.approx(today, abs=0.01)


@pytest.mark.parametrize("stub", [0.6 * DAY, 9 * DAY, 29 * DAY])
def test_with_a_stub_and_no_decrements_it_is_a_reset_put_on_its_own_dates(stub):
    rights, market = np.array([[1], [2]]), jr.Market(spot=np.array([90, 100.2, 104, 125]), rate=0.03, vol=0.25)
    dates = stub + np.arange(6) / 12
    put = jr.value(
        jr.Contract("reset_put", strike=100, expiry=dates[-1], rights=rights, reset_times=[0, *dates]), market
    )
    policy = jr.Guarantee(base=100, expiry=dates[-1] + 0.03, duration=2 / 12 - stub, resets_per_year=rights)
    found = jr.value(policy, market)
    assert_within(found.price, put.price, 1e-4)
    assert_within(found.boundary, put.boundary, 0.05)
    np.testing.assert_array_equal(found.reset_now, put.reset_now)


def test_maturity_is_the_nearest_monthly_date_but_never_today(example):
    expiries, left = np.array([0, 1e-6, 20 * DAY, 30 * DAY]), np.array([1e-12, 10 * DAY, 10 * DAY, 10 * DAY + 1 / 12])
    bare = {"guarantee_fee": 0, "other_fees": 0, "lapse": 0, "mortality_multiple": 0, "last_reset_age": 62.26}
    found = jr.price(*example(**bare, spot=99, expiry=expiries, duration=1 - 10 * DAY))
    assert_within(found, black_scholes(False, 99, 100, left, 0.04, 0, 0.18), 1e-6)


def test_times_within_half_a_day_of_a_whole_month_count_as_whole(example):
    off = np.array([0, 0.49, -0.49, -0.51]) * DAY
    *whole, before = jr.price(*example(automatic_every=1, spot=130, duration=2 + off, age=62.25 + off, expiry=3))
    assert_within(whole, whole[0], 1e-12)
    assert before > whole[0] + 0.5


@pytest.mark.parametrize(
    "terms",
    [
        {"expiry": 0.02},
        {"restart_term": 2, "expiry": 5},
        {"restart_term": 1 / 12},
        {"automatic_every": 1, "restart_term": 2},
        {
            "mortality": SELECT,
            "rate": jr.Curve([0.01, 1, 3], [0.08, 0.03, 0.04]),
            "vol": jr.Curve([0.01, 2], [0.3, 0.2]),
        },
    ],
    ids=["last days", "long first term", "one month", "automatic", "select, on curves"],
)
def test_a_simulation_that_shares_no_code_agrees_between_monthly_dates(example, terms):
    near = {"age": 77.99, "duration": 0.98, "last_reset_age": 80, "resets_left": 0, "mortality_multiple": 5}
    inputs = example(**{"expiry": 3, "spot": 99, "reset_after": 0.01} | near | terms)
    mean, noise = projection.simulate(*inputs, rise=0.01, paths=100_000)
    assert jr.price(*inputs) == pytest.approx(mean, abs=4 * noise)


@pytest.mark.parametrize(
    ("terms", "holder", "market", "expected"),
    [
        (
            (10.035617, 4.964383, 5, 80, 0, 0.0028, 0.0158),
            (79.965925, 1.1096, 0.0745),
            (100.6811, 0.0125, 0.0913),
            4.06126,
        ),
        ((37 / 12, 1.75, 3, 75, 1, 0.0069, 0.0102), (69, 0.9209, 0.0786), (93.8015, 0.0298, 0.2677), 23.66254),
    ],
)
def test_the_best_holder_has_the_value_of_another_solver(example, terms, holder, market, expected):
    """That solver takes plain Gaussian convolutions on two fine grids, and extrapolates."""
    names = "expiry duration restart_term last_reset_age resets_left guarantee_fee other_fees"
    names += " age mortality_multiple lapse spot rate vol"
    fields = dict(zip(names.split(), terms + holder + market, strict=True))
    assert jr.price(*example(**fields, resets_per_year=1)) == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize(("expiry", "age"), [([10, 10 + 1 / 12, 12], 60), ([11, 15], [60, 66])])
def test_a_reset_today_ends_a_first_term_however_long_it_is(expiry, age):
    holder = jr.Holder(age=age, reset_after=0.15)
    policy = jr.Guarantee(base=100, expiry=expiry, restart_term=10, resets_per_year=1, last_reset_age=70, holder=holder)
    found = jr.price(policy, jr.Market(spot=120, rate=0.04, vol=0.18))
    assert_within(found[np.broadcast_to(age, len(found)) == 60], 21.831, 1e-3)


def test_policies_that_differ_only_in_their_stub_share_a_solve(example):
    def solves(**fields):
        stub = np.linspace(0.001, 0.08, 50)
        batch = Batch(*example(age=62.25 + stub, duration=1.5 + stub, expiry=8.5 - stub, **fields))
        return len(np.unique(pools.rank(batch.rows(0, 50)[0], np)))

    assert (solves(), solves(restart_term=5), solves(rate=jr.Curve([1, 5], [0.02, 0.04]))) == (1, 1, 50)


def test_a_policy_is_the_same_alone_and_among_others_with_any_stub_and_first_term():
    inputs = policies.related(60)
    alone = [jr.price(*policies.row(inputs, number)) for number in range(0, 60, 5)]
    assert_within(jr.price(*inputs)[::5], alone, 1e-10)


def test_theta_and_a_step_of_time_make_an_automatic_reset_that_falls_due(example):
    def after(years, **fields):
        times = {"age": 62.25 + years, "duration": 3 - 5 * DAY + years, "expiry": 2 + 5 * DAY - years}
        return example(spot=130, automatic_every=3, **times | fields)

    policy, market = after(0)
    now = jr.price(policy, market)
    assert jr.greeks(policy, market).theta == pytest.approx(12 * (jr.price(*after(1 / 12, base=130)) - now))

    holder = {name: x for name, x in vars(policy.holder).items() if name in ("age", "lapse")}
    fields = vars(dataclasses.replace(policy, holder=None, last_reset_age=None)) | vars(market) | holder
    book = pl.DataFrame({name: [x] for name, x in fields.items() if x is not None} | {"mortality": "q"})
    steps = pl.DataFrame({"name": ["a", "b"], "time": [2 * DAY, 7 * DAY]})
    found = jr.risk(book, steps, mortality=pl.DataFrame({"age": AGES, "q": TABLE.rates}))
    assert_within(found["value"], [now, jr.price(*after(2 * DAY)), jr.price(*after(7 * DAY, base=130))], 1e-8)


def test_the_boundary_ahead_follows_the_monthly_dates(example):
    later = jr.value(*example(expiry=2.5, age=68.25 - 0.01, duration=7.5)).boundary
    inputs = example(duration=1.51, expiry=8.49)
    assert jr.boundary(*inputs, [8.49, 2.5]) == pytest.approx([jr.value(*inputs).boundary, later], rel=1e-6)


def test_an_empty_fund_is_owed_the_whole_base(example):
    inputs = example(spot=0, lapse=0, mortality_multiple=0, resets_per_year=np.array([0, 2]), expiry=3, other_fees=0)
    assert_within(jr.price(*inputs), 100 * math.exp(-0.04 * 3), 1e-4)
    assert_within(jr.greeks(*inputs).delta, -1, 1e-4)


def test_a_certain_death_comes_within_the_shortest_stub(example):
    dying = jr.Mortality([62], [1.0])
    inputs = example(spot=0, mortality=dying, duration=1 - DAY, rate=0, resets_per_year=0)
    assert jr.value(*inputs).death_benefit == pytest.approx(100)


@pytest.mark.parametrize(
    ("age", "duration", "rates"),
    [
        (60, 0, [0.001, 0.002, 0.062]),
        (61, 1, [0.002, 0.062, 0.063]),
        (61, 0, [0.003, 0.062, 0.063]),
        (62, 0, [0.062, 0.063, 0.064]),
        (62, 20, [0.062, 0.063, 0.064]),
    ],
    ids=["new", "a year on", "at a NaN", "past the last row", "before the first"],
)
def test_select_rates_go_by_age_at_issue_and_policy_year(age, duration, rates):
    table = jr.Mortality(range(60, 65), [math.nan, math.nan, 0.062, 0.063, 0.064], [[0.001, 0.002], [0.003, math.nan]])
    policy = jr.Guarantee(base=1, expiry=3, duration=duration, holder=jr.Holder(age=age, mortality=table))
    found = jr.value(policy, jr.Market(spot=0, rate=0, vol=0.2))
    assert found.maturity_benefit == pytest.approx(np.prod(1 - np.array(rates)))


def test_a_select_table_must_give_every_rate_that_a_life_needs():
    table = jr.Mortality(range(60, 65), [math.nan, math.nan, 0.062, 0.063, 0.064], [[0.001]])
    policy = jr.Guarantee(base=1, expiry=3, holder=jr.Holder(age=60, mortality=table))
    with pytest.raises(jr.PricingError, match="starts at a later age"):
        jr.price(policy, jr.Market(spot=1, rate=0, vol=0.2))
    with pytest.raises(jr.PricingError, match="a row for each age at issue"):
        jr.Mortality([60], [0.1], select=[0.1, 0.2])
