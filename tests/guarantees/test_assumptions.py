"""Mortality that improves, the threshold of dynamic lapses, and one fee for a group."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from policies import AGES, TABLE, makeham

import jaxreset as jr

SCALE = np.random.default_rng(0).uniform(-0.01, 0.04, (len(AGES), 6))


def fallen(scale, age, years):
    by_year = np.broadcast_to(np.reshape(scale, (len(AGES), -1) if np.ndim(scale) else (1, 1)), SCALE.shape)
    return np.prod(1 - by_year[age, np.minimum(np.arange(years), 5)])


@pytest.mark.parametrize("scale", [0.02, SCALE[:, 0], SCALE], ids=["flat", "by age", "by age and year"])
@pytest.mark.parametrize("changes", [{}, {"duration": 1.53}, {"restart_term": 3}], ids=["whole", "stub", "restarting"])
def test_an_improving_table_gives_the_price_of_the_table_that_its_cohort_meets(example, scale, changes):
    met = makeham() * [fallen(scale, age, 3 + max(age - 80, 0)) for age in AGES]
    tables = replace(TABLE, improvement=scale, years_improved=3), jr.Mortality(AGES, np.minimum(met, 1))
    terms = {"age": 80, "expiry": 5, "last_reset_age": 82, "resets_per_year": 1} | changes
    improving, plain = (jr.price(*example(mortality=table, **terms)) for table in tables)
    assert improving == pytest.approx(plain, abs=1e-10)


def test_rates_turn_both_on_birthdays_and_with_each_year_from_today(example):
    """With an empty fund and no interest, a death benefit of 1 costs the chance of dying."""
    select = np.full((len(AGES), 3), 0.05)
    table = jr.Mortality(AGES, makeham(), select, improvement=SCALE, years_improved=2)
    ages, durations = np.array([80.25, 80.5, 80.99, 80.02]), np.array([1, 1.53, 1.53, 1.3])
    terms = {"base": 1, "maturity_level": 0, "resets_per_year": 0, "lapse": 0, "spot": 0, "rate": 0, "expiry": 5}
    found = jr.price(*example(age=ages, duration=durations, mortality=table, **terms))
    for price, age, duration in zip(found, ages, durations, strict=True):
        elapsed = 12 * duration % 1
        times = np.maximum(np.arange(round(60 + elapsed) + 1) - elapsed, 0) / 12
        rates = [
            (0.05 if duration + time < 3 else makeham()[int(age + time)])
            * fallen(SCALE, int(age + time), 2 + int(time))
            for time in times[:-1] + 1e-9
        ]
        assert price == pytest.approx(1 - np.prod((1 - np.array(rates)) ** np.diff(times)), abs=1e-12)


def test_cohorts_in_one_batch_keep_their_own_improvement(example):
    table = replace(TABLE, improvement=0.1)
    terms = {"mortality": table, "expiry": 2, "restart_term": 2, "last_reset_age": 84, "resets_per_year": 1}
    alone = [jr.price(*example(age=age, **terms)) for age in (81.25, 82.25)]
    assert jr.price(*example(age=[81.25, 82.25], **terms)) == pytest.approx(alone, abs=1e-10)


@pytest.mark.usefixtures("x64")
def test_the_price_has_a_slope_in_the_improvement(example):
    def price(scale):
        return jr.price(*example(resets_per_year=0, mortality=replace(TABLE, improvement=scale, years_improved=14)))

    assert jax.grad(price)(0.01) == pytest.approx((price(0.01001) - price(0.00999)) / 2e-5, rel=1e-6)


def test_a_bad_scale_is_named(example):
    with pytest.raises(jr.PricingError, match="a rate for each age"):
        replace(TABLE, improvement=np.zeros(5))
    for fields, words in (({"improvement": 1.5}, "improvement is 1.5"), ({"years_improved": 2012}, "not a date")):
        with pytest.raises(jr.PricingError, match=words):
            jr.price(*example(resets_per_year=0, mortality=replace(TABLE, **{"improvement": 0.01} | fields)))


@pytest.mark.parametrize(("ratio", "multiple"), [(1.05, 1), (1.3, 0.75), (2, 0.5)])
def test_lapses_are_those_of_vm_21_where_the_fund_hardly_moves(ratio, multiple):
    holder = jr.Holder(age=60, lapse=0.2, lapse_sensitivity=1.25, lapse_floor=0.5, lapse_threshold=1.1)
    policy, market = jr.Guarantee(base=100, expiry=1, holder=holder), jr.Market(spot=100 / ratio, rate=0, vol=0.005)
    staying = (1 - multiple * (1 - 0.8 ** (1 / 12))) ** 12
    assert jr.price(policy, market) == pytest.approx(staying * (100 - market.spot), rel=1e-4)


def test_a_groups_fair_fee_makes_its_total_cost_zero(example):
    products, count = np.array(["b", "a", "b", "a", "b"]), np.array([3, 1, 10, 2, 1])
    policy, market = example(expiry=[8, 5, 12, 9, 4], spot=[105, 100, 90, 120, -1], resets_per_year=0)
    with pytest.warns(jr.InputWarning, match="1 of 5 rows"):
        found = jr.implied(0, policy, market, "guarantee_fee", groups=products, count=count)
    assert found.status.tolist() == [0, 0, 0, 0, jr.Status.INVALID_INPUT]
    assert found.value[0] == found.value[2] != found.value[1] == found.value[3]
    costs = count * jr.value(replace(policy, guarantee_fee=found.value), market).price
    assert [costs[[0, 2]].sum(), costs[[1, 3]].sum()] == pytest.approx([0, 0], abs=1e-6)


def test_a_group_that_no_fee_pays_for_has_no_solution(example):
    found = jr.implied(0, *example(spot=[10, 100], resets_per_year=0), "guarantee_fee", groups=[1, 2])
    assert found.status.tolist() == [jr.Status.NO_SOLUTION, jr.Status.OK]
    with pytest.raises(jr.PricingError, match="calibrate"):
        jr.implied(5, jr.Contract("reset_put", strike=100, expiry=1), example()[1], groups=0)


def test_labels_that_would_put_rows_in_the_wrong_groups_are_refused(example):
    frame = pd.DataFrame({"fund": [90, 100, 110], "product": ["a", "a", "b"], "drift": [0.05, 0.06, 0.07]})
    inputs = example(spot=frame["fund"], resets_per_year=0)
    for groups, words in (
        (frame["product"][::-1], "indexes differ"),
        (frame[["product"]], r"in the shape \(3,\)"),
        ("product", "a label for each row"),
        (["a", np.nan, "b"], "missing label"),
        (["a", pd.NA, "b"], "missing label"),
    ):
        with pytest.raises(jr.PricingError, match=words):
            jr.implied(0, *inputs, "guarantee_fee", groups=groups)
    with pytest.raises(jr.PricingError, match="indexes differ"):
        jr.cash_flows(*inputs, drift=frame["drift"][::-1])
