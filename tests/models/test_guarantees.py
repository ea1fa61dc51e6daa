"""Guarantees under jumps, regimes and Heston's model."""

from dataclasses import replace

import numpy as np
import peers
import policies
import pytest
import smiles
from truth import BATES, KOU, MERTON, REGIMES, assert_within

import jaxreset as jr

HOLDER = jr.Holder(age=70.3, mortality=policies.TABLE, lapse=0.04)
POLICY = jr.Guarantee(base=100, expiry=2, duration=0.55, guarantee_fee=0.01, resets_per_year=1, holder=HOLDER)
_NOT_IN_CI = pytest.mark.exhaustive


@pytest.mark.parametrize("name", ["no jumps", "equal regimes", pytest.param("no vol of variance", marks=_NOT_IN_CI)])
def test_a_model_that_is_lognormal_gives_the_lognormal_cost(name):
    market = jr.Market(spot=[90, 115], rate=0.04, vol=0.18)
    assert_within(jr.price(POLICY, smiles.lognormal_in_disguise(market)[name]), jr.price(POLICY, market), 2e-4)


@pytest.mark.slow
def test_with_no_resets_and_no_holder_a_guarantee_is_quantlibs_put():
    assert_within(jr.price(jr.Guarantee(base=100, expiry=1), BATES), peers.heston_put(100.0, 1, BATES).NPV(), 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("market", [replace(REGIMES, jumps=KOU.jumps), pytest.param(BATES, marks=_NOT_IN_CI)])
def test_the_simulation_agrees(market):
    simulated = jr.value(POLICY, market, jr.MonteCarlo(100_000))
    assert simulated.error < 0.1
    assert_within(jr.price(POLICY, market), simulated.price, 4 * simulated.error)


def test_policies_share_a_solve_only_if_their_jumps_are_the_same():
    def price(intensity):
        return jr.price(POLICY, replace(MERTON, spot=[90, 115], jumps=replace(MERTON.jumps, intensity=intensity)))

    assert_within(price([0.1, 1]), np.diag([price(0.1), price(1)]), 1e-9)


@pytest.mark.exhaustive
@pytest.mark.parametrize("market", [MERTON, BATES], ids=["Merton", "Bates"])
def test_the_greeks_are_differences_of_prices(market):
    def moved(field, step):
        return jr.price(POLICY, replace(market, **{field: getattr(market, field) + step}))

    found = jr.greeks(POLICY, market)
    assert found.delta == pytest.approx((moved("spot", 0.2) - moved("spot", -0.2)) / 0.4, abs=1e-3)
    assert found.rho == pytest.approx((moved("rate", 2e-3) - moved("rate", -2e-3)) / 4e-3, rel=1e-3)


@pytest.mark.parametrize("vol", [0, jr.Regimes(vols=[0, 0], switching=[[0, 1], [1, 0]], start=[1, 0])], ids=type)
def test_with_no_vol_a_policy_is_refused_or_right(vol):
    policy = jr.Guarantee(base=100, expiry=[1, 2], guarantee_fee=0.01, resets_per_year=1)
    market = jr.Market(spot=[97, 94], rate=0.04, vol=0)
    found, exact = jr.value(policy, replace(market, vol=vol)), jr.price(replace(policy, resets_per_year=0), market)
    assert ((found.status == jr.Status.NOT_CONVERGED) | (abs(found.price - exact) < 1e-3)).all()
