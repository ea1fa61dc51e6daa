"""What must hold for every contract, on a seeded book of all kinds and regimes."""

import math

import books
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import assert_within, changed, price, scale

import jaxreset as jr

CONTRACT, MARKET = BOOK = books.mixed(400, seed=1)
SLACK = 2e-4  # twice the standard accuracy, at a scale of 100


def test_a_price_lies_between_the_european_option_and_the_lookback():
    assert (jr.value(*BOOK).premium >= -SLACK).all()
    plain = changed(*BOOK, strike_multiple=1, extension=0)
    by_rights = price(*plain, rights=np.array([0, 1, 2, 3, 4, 5, 8, math.inf])[:, None])
    assert (np.diff(by_rights, axis=0) >= -SLACK).all()


def test_a_price_is_no_less_than_a_reset_now():
    contract, market = books.terms(30, kind=np.array([["reset_put"], ["reset_call"]]))
    rewards = np.diagonal(jr.reward(contract, market, contract.expiry), axis1=1, axis2=2)
    assert (jr.price(contract, market) >= market.spot * rewards - SLACK).all()


def test_prices_rise_with_vol():
    assert (np.diff(price(*BOOK, vol=np.linspace(0.1, 0.7, 5)[:, None]), axis=0) >= -SLACK).all()


def test_prices_are_convex_in_spot():
    assert (np.diff(price(*BOOK, spot=np.linspace(50, 200, 31)[:, None]), 2, axis=0) >= -2 * SLACK).all()


def test_prices_depend_on_time_only_through_its_products_with_the_market():
    slower = {"rate": MARKET.rate / 4, "dividend_yield": MARKET.dividend_yield / 4, "vol": MARKET.vol / 2}
    assert_within(
        price(*BOOK, expiry=4 * CONTRACT.expiry, extension=4 * CONTRACT.extension, **slower), price(*BOOK), 1e-9
    )


@pytest.mark.parametrize(("shout", "reset", "side"), [("shout_call", "reset_put", 1), ("shout_put", "reset_call", -1)])
def test_a_shout_option_is_a_reset_option_and_a_forward(shout, reset, side):
    plain = changed(*BOOK, strike_multiple=1, extension=0)
    time = CONTRACT.expiry
    forward = MARKET.spot * np.exp(-MARKET.dividend_yield * time) - 100 * np.exp(-MARKET.rate * time)
    assert_within(price(*plain, kind=shout), price(*plain, kind=reset) + side * forward, 1e-9)


def test_a_floor_is_a_reset_put_with_a_vanishing_strike():
    assert_within(price(*BOOK, kind="shout_floor"), price(*BOOK, kind="reset_put", strike=1e-6), SLACK)


def test_a_row_in_a_batch_equals_the_same_row_alone():
    together = jr.value(*BOOK)
    for row in range(0, 400, 9):
        fields = {name: value[row] for name, value in (vars(CONTRACT) | vars(MARKET)).items() if np.ndim(value)}
        alone = jr.value(*changed(*BOOK, **fields))
        np.testing.assert_allclose([alone.price, alone.boundary], [together.price[row], together.boundary[row]], 1e-11)


def test_a_ladder_equals_its_rows_written_out():
    ladder = changed(*BOOK, spot=np.array([[80.0], [100], [125]]))
    written_out = jax.tree.map(lambda x: np.broadcast_to(x, (3, 400)).copy(), ladder)
    assert_within(jr.price(*ladder), jr.price(*written_out), 1e-10)


@given(
    kind=st.sampled_from(["reset_put", "reset_call", "shout_floor"]),
    spot=st.floats(20, 500),
    expiry=st.floats(0, 30),
    rate=st.floats(-0.05, 0.2),
    dividend_yield=st.floats(-0.05, 0.2),
    vol=st.floats(0, 2),
    strike_multiple=st.floats(0.7, 1.4),
    extension=st.floats(0, 3),
)
def test_any_ordinary_contract_is_priced_at_or_above_its_european_option(**fields):
    result = jr.value(*changed(**fields))
    assert result.status == jr.Status.OK
    assert result.premium >= -1e-6 * scale(*changed(**fields), result.price)
