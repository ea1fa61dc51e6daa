"""The default solver: its presets, its error estimate and its table."""

import dataclasses

import books
import numpy as np
import pytest
from truth import assert_within, changed, price, scale

import jaxreset as jr
from jaxreset._evaluation import run
from jaxreset._inputs.batch import Batch
from jaxreset._methods.integral import table
from jaxreset._methods.interface import Request
from jaxreset._runtime.plan import Plan, scalars

BOOK = books.mixed(3000, seed=7)


@pytest.fixture(scope="module")
def exact():
    return jr.price(*BOOK, jr.Integral("high"))


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [(jr.Integral(), 1e-6), (jr.Integral("fast"), 1e-4), (jr.Integral("fast", "float32"), 1e-4)],
)
def test_each_preset_meets_its_tolerance_and_its_error_is_honest(exact, method, tolerance):
    result = jr.value(*BOOK, method)
    assert result.price.dtype == method.dtype
    assert_within(result.price, exact, tolerance * scale(*BOOK, exact))
    assert np.mean(np.abs(result.price - exact) <= result.error) >= 0.99


@pytest.mark.exhaustive
def test_no_extreme_contract_is_wrong_but_marked_ok():
    inputs = books.extreme(1500, seed=8)
    standard, high = (jr.value(*inputs, jr.Integral(accuracy)) for accuracy in ("standard", "high"))
    both = (standard.status == jr.Status.OK) & (high.status == jr.Status.OK)
    assert np.mean(standard.status == jr.Status.OK) > 0.98
    assert both.mean() > 0.93
    assert_within(standard.price[both], high.price[both], 1e-5 * scale(*inputs, high.price)[both])


def test_sixty_four_rights_approach_the_lookback():
    prices = price(rights=[8, 16, 32, 64, np.inf])
    gaps = prices[-1] - prices[:-1]
    assert ((gaps[1:] > 0.4 * gaps[:-1]) & (gaps[1:] < 0.6 * gaps[:-1])).all()


def test_sixteen_rights_are_priced_where_a_false_root_lies_near():
    market = jr.Market(
        spot=92.51989436854551, rate=0.08646845977984968, dividend_yield=0.025225856667135338, vol=0.1165491957622817
    )
    inputs = changed(market=market, expiry=8.236254635037701, rights=16)
    assert_within(jr.price(*inputs), jr.price(*inputs, jr.Integral("high")), 1e-4)


@pytest.mark.parametrize(
    ("accuracy", "rights", "tolerance"),
    [
        ("standard", range(1, 5), 1e-6),
        ("high", range(1, table.FINE.rights + 1), 1e-9),
        pytest.param("standard", range(5, table.USUAL.rights + 1), 1e-6, marks=pytest.mark.slow),
    ],
)
def test_every_piece_of_a_table_agrees_with_the_solver(accuracy, rights, tolerance):
    unconditional = dataclasses.replace(jr.Integral(accuracy)._schemes(Request())[0], tolerance=1)
    pieces = unconditional.layout.pieces(rights[0])
    coordinate = (np.arange(pieces) + 0.37) * 2 / pieces - 1
    carry = coordinate / (1 - np.abs(coordinate))
    vol, size = 0.9 / np.sqrt(1 + np.abs(carry)), (1 + np.abs(carry)) ** 2
    market = {"rate": carry * vol**2, "dividend_yield": 0, "vol": vol, "expiry": 0.3 / size / vol**2}
    kind = np.array(["reset_put", "reset_call"])[:, None]
    inputs = changed(kind=kind, rights=np.array(rights)[:, None, None], **market)
    solvers, outputs = jr.Integral("high")._schemes(Request())[1:], scalars("price", "boundary", "error")
    tabulated, solved = (run(Batch(*inputs), Plan(schemes, outputs)) for schemes in ((unconditional,), solvers))
    assert_within(tabulated["price"], solved["price"], tabulated["error"] + solved["error"])
    # The fine table may leave a few pieces to the solver, since its `error` covers their misses.
    misses = abs(tabulated["price"] - solved["price"]) > tolerance * scale(*inputs, solved["price"])
    assert misses.mean() <= (0.01 if accuracy == "high" else 0)
    np.testing.assert_allclose(tabulated["boundary"], solved["boundary"], rtol=2e-6)


def test_at_a_vast_variance_a_shout_put_is_worth_its_strike():
    assert_within(
        price(kind="shout_put", vol=4.5, expiry=50, rate=0.001, dividend_yield=0.3), 100 * np.exp(-0.05), 1e-4
    )


@pytest.mark.slow
def test_a_vol_far_below_the_drift_gives_the_price_with_no_vol():
    inputs = changed(*books.mixed(1000, seed=3), extension=0, vol=np.geomspace(1e-9, 1e-6, 1000))
    assert_within(jr.price(*inputs), price(*inputs, vol=0), 1e-5)


@pytest.mark.slow
def test_a_solver_that_rounding_sends_astray_does_not_claim_a_reset():
    inputs = changed(*books.terms(2000, seed=4), vol=np.geomspace(1e-7, 3e-6, 2000))
    result, certain = jr.value(*inputs), price(*inputs, vol=0)
    priced = result.status == jr.Status.OK
    assert priced.mean() > 0.98
    assert_within(result.price[priced], certain[priced], 1e-3)


def test_errors_do_not_compound_over_many_rights():
    inputs = changed(spot=111, expiry=7.15, rate=0.0418, dividend_yield=0.0626, vol=0.423, rights=[12, 32, 64])
    assert_within(jr.price(*inputs), jr.price(*inputs, jr.Integral("high")), 1e-4)


def test_a_reward_that_grows_through_many_powers_of_e_is_priced_to_the_tolerance():
    inputs = changed(
        kind=["shout_call", "shout_call", "reset_put", "shout_call"],
        strike_multiple=[1, 1, 0.6706, 1],
        rights=[1, 1, 1, 6],
        expiry=[98.4636, 73.826, 56.73, 85.301],
        spot=[100.136, 100.045, 100, 116.76],
        rate=[-0.19924, -0.7423, -0.00063, -0.97706],
        dividend_yield=[0.806265, 0.0598, 0.8433, 0.0010733],
        vol=[0.250606, 0.0396, 2.931, 0.0066359],
    )
    on_finer_grids = np.array(
        [3.9173535e8, 3.593262e22, 141.294566, 2.6317697e37]
    )  # 96 nodes, and 64 for several rights
    assert_within(jr.price(*inputs), on_finer_grids, 1e-5 * on_finer_grids)


def test_a_window_that_opens_late_and_closes_early_is_priced():
    inputs = changed(
        strike_multiple=1.0594, expiry=5.4687, spot=96.052, rate=0.06228, dividend_yield=0.02257, vol=0.12367
    )
    assert_within(jr.price(*inputs, jr.Integral()), jr.price(*inputs, jr.FiniteDifference()), 1e-4)


def test_the_boundary_is_located_just_before_the_window_closes():
    inputs = changed(
        strike_multiple=[1.0695, 1.14], rate=[0.058604, 0.04], dividend_yield=[0.00876, 0], vol=[0.44412, 0.2]
    )
    inputs = changed(*inputs, expiry=[6.9313, 2.660636])
    standard, high = (jr.value(*inputs, jr.Integral(accuracy)).boundary for accuracy in ("standard", "high"))
    assert_within(standard, high, 2e-3 * high)
