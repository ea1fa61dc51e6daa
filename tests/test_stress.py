"""Each of the stress run's verdicts can fail, and its draws reach the cases that are hard."""

import dataclasses

import numpy as np
import policies
import pytest
from stresses import verdicts

import jaxreset as jr

OK, REFUSED, SMALL = np.zeros(4, int), np.full(4, jr.Status.NOT_CONVERGED), np.full(4, 1e-9)


@pytest.mark.parametrize(
    ("status", "miss", "known", "passes"),
    [
        (OK, SMALL, True, True),
        (OK, np.append(SMALL[1:], 1.0), True, False),
        (OK, np.append(SMALL[1:], np.nan), True, False),
        (REFUSED, SMALL * np.nan, True, False),
        (OK, SMALL, False, False),
    ],
    ids=["right", "wrong", "NaN marked OK", "all refused", "no truth"],
)
def test_a_check_passes_only_if_it_compared_enough_and_found_no_miss(status, miss, known, passes):
    assert verdicts.agree("rows", status, miss, 1e-6, known, least=0.9) == passes
    assert verdicts.covered("rows", status, miss, 10 * SMALL, known, least=0.9) == passes


@pytest.mark.parametrize("leak", [0, 1e-3])
def test_a_price_that_depends_on_its_neighbours_is_caught(leak):
    def value(policy, market):
        blank = dict.fromkeys(field.name for field in dataclasses.fields(jr.Valuation))
        return jr.Valuation(**blank | {"price": market.spot + leak * market.spot.mean(), "status": 0 * market.spot})

    assert verdicts.stand_alone("rows", policies.related(40), value) == (not leak)


def test_the_policies_drawn_have_long_first_terms_and_events_within_days():
    policy, _ = policies.extreme(200)
    days_to_anniversary = 365 * (-policy.duration % 1)
    assert (policy.expiry > policy.restart_term + 1 / 12).sum() > 10
    assert ((days_to_anniversary > 0.5) & (days_to_anniversary < 15)).sum() > 10
