import books
import jax
import numpy as np
import pytest
from truth import MARKET, PUT, assert_within, changed, price

import jaxreset as jr


def test_vols_come_back_from_their_prices_whatever_the_input_holds():
    vols = np.random.default_rng(0).uniform(0.1, 1.2, 2000)
    contract, market = books.mixed(2000, seed=11)
    # Several rights get lives that the table covers at any vol tried, since their next scheme is slow to compile.
    expiry = np.minimum(contract.expiry, np.where(contract.rights > 1, 0.25, 2))
    contract, _ = changed(contract, expiry=expiry, rights=np.minimum(contract.rights, 4))
    # Within two deviations of the money, so that the price depends on the vol.
    spots = 100 * (market.spot / 100) ** np.minimum(1, 4 * vols * np.sqrt(contract.expiry))
    multiples = contract.strike_multiple ** np.minimum(1, 4 * vols * np.sqrt(contract.expiry))
    inputs = changed(contract, market, spot=spots, strike_multiple=multiples, vol=np.nan)
    quotes = price(*inputs, vol=vols)
    telling = price(*inputs, vol=vols * 1.01) - quotes > 1e-3
    assert telling.mean() > 0.98
    found = jr.implied_vol(np.where(telling, quotes, np.nan), *inputs)
    assert_within(found.value[telling], vols[telling], 1e-6)


@pytest.mark.parametrize(
    ("field", "low", "high", "tolerance"),
    [
        ("strike", 100, 130, 1e-3),
        ("strike_multiple", 0.95, 1.2, 1e-5),
        ("extension", 0.01, 1, 1e-4),
        ("dividend_yield", 0.03, 0.1, 1e-6),
        ("rate", -0.01, 0.06, 1e-6),
    ],
)
@pytest.mark.slow
def test_every_other_unknown_comes_back(field, low, high, tolerance):
    random = np.random.default_rng(1)
    values = random.uniform(low, high, 1000)
    inputs = changed(
        spot=random.uniform(85, 105, 1000), expiry=random.uniform(0.5, 3, 1000), vol=0.3, **{field: values}
    )
    found = jr.implied(jr.price(*inputs), *inputs, solve_for=field)
    assert_within(found.value, values, tolerance)


def test_quotes_that_no_vol_reaches_are_marked():
    found = jr.implied_vol([13.5806997, 1e-3, 1e4, 0, -1, np.inf, np.nan], *changed(strike=[100, 150, *[100] * 5]))
    assert found.status.tolist() == [jr.Status.OK, *[jr.Status.NO_SOLUTION] * 5, jr.Status.INVALID_INPUT]
    np.testing.assert_allclose(found.value, [0.2, *[np.nan] * 6], rtol=1e-7)


def test_the_strike_of_a_contract_that_is_reset_at_once_is_not_pinned_down():
    inputs = changed(spot=300, expiry=1)
    assert jr.implied(jr.price(*inputs), *inputs, solve_for="strike").status == jr.Status.NO_SOLUTION


@pytest.mark.slow
def test_a_bracket_chooses_between_two_roots():
    inputs = changed(kind="reset_call", expiry=1, dividend_yield=0.08, rate=0.02)
    quote = price(*inputs, extension=0.5)
    near, far = jr.implied(quote, *inputs, solve_for="extension", bracket=([0, 5], [5, 100])).value
    assert near == pytest.approx(0.5, abs=1e-4)
    assert far > 5
    assert_within(price(*inputs, extension=far), quote, 1e-4)


def test_the_implied_vol_is_differentiable(x64):
    slopes = jax.grad(lambda quote, spot: jr.implied_vol(quote, *changed(spot=spot)).value, (0, 1))(13.5806997, 100.0)
    greeks = jr.greeks(PUT, MARKET)
    np.testing.assert_allclose(slopes, np.array([1, -greeks.delta]) / greeks.vega, rtol=1e-5)
