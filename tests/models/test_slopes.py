"""Greeks, gradients, implied values and sweeps under the models."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from truth import BATES, HESTON, MERTON, NOTE, REGIMES, assert_within

import jaxreset as jr

DATED = replace(NOTE, reset_times=[0.5, 1, 2])


def slope(function, step):
    return (function(step) - function(-step)) / (2 * step)


def with_more_vol(market, step):
    if isinstance(vol := market.vol, jr.Heston):
        return replace(market, vol=replace(vol, v0=(vol.v0**0.5 + step) ** 2, theta=(vol.theta**0.5 + step) ** 2))
    return replace(market, vol=replace(vol, vols=vol.vols + step))


@pytest.mark.parametrize("market", [REGIMES, HESTON], ids=["regimes", "Heston"])
def test_vega_moves_every_regime_or_both_variances(market):
    expected = slope(lambda step: jr.price(DATED, with_more_vol(market, step)), 2e-3)
    assert jr.greeks(DATED, market).vega == pytest.approx(expected, rel=3e-4)


@pytest.mark.parametrize("contract", [DATED, pytest.param(NOTE, marks=pytest.mark.exhaustive)], ids=["dated", "free"])
def test_without_jumps_the_greeks_are_the_integral_methods(contract):
    found = jr.greeks(contract, replace(MERTON, jumps=replace(MERTON.jumps, intensity=0)))
    for name, exact in vars(jr.greeks(contract, replace(MERTON, jumps=None))).items():
        # Vanna is near zero here, so its error times the spot and the vol is held to 1e-4 of the spot.
        allowed = {"volga": {"rel": 1e-2}, "vanna": {"abs": 1e-4 / MERTON.vol}}.get(name, {"rel": 1e-3})
        assert getattr(found, name) == (exact and pytest.approx(exact, **allowed)), name


@pytest.mark.parametrize(
    ("contract", "market"),
    [
        (DATED, replace(MERTON, dividends=jr.Dividends([0.7], proportional=0.02))),
        *(pytest.param(*inputs, marks=pytest.mark.exhaustive) for inputs in [(NOTE, MERTON), (DATED, BATES)]),
        pytest.param(
            replace(NOTE, rights=2),
            REGIMES,
            marks=pytest.mark.exhaustive,
        ),
    ],
)
def test_the_gradient_in_every_parameter_is_a_difference_of_prices(x64, contract, market):
    found, (leaves, structure) = jax.grad(lambda m: jr.price(contract, m))(market), jax.tree.flatten(market)
    for place, (path, gradient) in enumerate(jax.tree.leaves_with_path(found)):
        if path[-1].name in ("cash", "start"):  # a model takes no cash, and chances must sum to 1
            continue

        direction = leaves[place] * np.random.default_rng(place).uniform(0.5, 1.5, np.shape(gradient))

        def price(step, place=place, direction=direction):
            moved = [leaf + step * direction if number == place else leaf for number, leaf in enumerate(leaves)]
            return jr.price(contract, jax.tree.unflatten(structure, moved))

        assert_within(np.sum(gradient * direction), slope(price, 3e-3), 3e-3)


@pytest.mark.slow
def test_rows_that_share_a_solve_have_their_own_greeks():
    spots = np.linspace(70, 130, 220)
    shared, alone = (jr.greeks(DATED, replace(MERTON, spot=spot)) for spot in (spots, spots[[0, -1]]))
    for name in ("delta", "gamma", "vega", "theta", "volga"):
        np.testing.assert_allclose(getattr(shared, name)[[0, -1]], getattr(alone, name), rtol=1e-7)


def test_a_price_has_a_slope_in_jumps_that_have_no_chance(x64):
    def price(intensity):
        contract = replace(DATED, expiry=0.1, reset_times=[0.05, 1, 2])
        return jr.price(contract, replace(MERTON, jumps=replace(MERTON.jumps, intensity=intensity)))

    assert jax.grad(price)(0.0) == pytest.approx((price(0.01) - price(0)) / 0.01, rel=2e-3)


@pytest.mark.parametrize(
    "rights", [pytest.param(0, marks=pytest.mark.slow), pytest.param(1, marks=pytest.mark.exhaustive)]
)
def test_jit_and_vmap_give_the_concrete_prices(x64, rights):
    def price(mean):
        return jr.price(replace(DATED, rights=rights), replace(MERTON, jumps=replace(MERTON.jumps, mean=mean)))

    found = jax.jit(jax.vmap(price))(np.array([-0.3, 0.1, 9]))
    assert_within(found[:2], price([-0.3, 0.1]), 1e-9)
    assert np.isnan(found[2])


def test_a_parameter_is_implied_by_its_own_price():
    vanilla, rough = replace(NOTE, rights=0), replace(HESTON, vol=replace(HESTON.vol, v0=0.5))
    assert jr.implied(jr.price(vanilla, HESTON), vanilla, rough, "vol.v0").value == pytest.approx(HESTON.vol.v0)
    with pytest.raises(jr.PricingError, match=r"use one of .*vol\.rho"):
        jr.implied(10, vanilla, HESTON, "jumps.mean")


def test_of_two_roots_the_one_near_the_markets_own_value_is_found():
    vanilla, means = replace(NOTE, rights=0, expiry=1), np.array([-0.2, -0.05, 0.1])
    true, near = (replace(MERTON, jumps=replace(MERTON.jumps, mean=means * part)) for part in (1, 0.8))
    assert_within(jr.implied(jr.price(vanilla, true), vanilla, near, "jumps.mean").value, means, 1e-5)


def test_an_implied_vol_takes_the_place_of_a_model_of_the_vol():
    vol = jr.implied_vol(12, NOTE, HESTON).value
    assert jr.price(NOTE, replace(HESTON, vol=vol)) == pytest.approx(12)


def test_a_surface_sweeps_a_models_parameters():
    vanilla, rhos = replace(NOTE, rights=0), [-0.5, 0.5]
    found = jr.surface(vanilla, BATES, rho=rhos, **{"jumps.intensity": [0, 1, 2]})
    expected = jr.price(vanilla, replace(HESTON, vol=replace(HESTON.vol, rho=rhos)))
    assert_within(found.price.sel({"jumps.intensity": 0}), expected, 1e-6)
    with pytest.raises(jr.PricingError, match="vol would take the place of rho"):
        jr.surface(vanilla, BATES, vol=[0.1, 0.2], rho=rhos)
    with pytest.raises(jr.PricingError, match="rho is also a Greek"):
        jr.surface(vanilla, BATES, greeks=True, rho=rhos)
