"""Independent formulas, and the helpers that tests share."""

import dataclasses

import numpy as np
from scipy.stats import norm

import jaxreset as jr

PUT = jr.Contract("reset_put", strike=100, expiry=5)
MARKET = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)

NOTE = jr.Contract("reset_put", strike=100.0, expiry=3.0)
_SMILING = {"spot": 100.0, "rate": 0.04, "dividend_yield": 0.01}
MERTON = jr.Market(**_SMILING, vol=0.14, jumps=jr.Merton(intensity=0.5, mean=-0.2, deviation=0.15))
KOU = jr.Market(**_SMILING, vol=0.14, jumps=jr.Kou(intensity=1, up_chance=0.3, up_mean=0.05, down_mean=0.1))
REGIMES = jr.Market(**_SMILING, vol=jr.Regimes(vols=[0.12, 0.27], switching=[[0, 0.5], [2.5, 0]], start=[1, 0]))
HESTON = jr.Market(**_SMILING, vol=jr.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7))
BATES = jr.Market(**_SMILING, vol=HESTON.vol, jumps=MERTON.jumps)

# Volga may be a second difference of prices. It then has their rounding, 1e-13, over the square of a step of 4e-4.
VOLGA_ROUNDING = 2e-6


def black_scholes(is_call, spot, strike, expiry, rate, dividend_yield, vol):
    side, deviation = np.where(is_call, 1, -1), vol * np.sqrt(expiry)
    share, bond = spot * np.exp(-dividend_yield * expiry), strike * np.exp(-rate * expiry)
    d1 = np.log(share / bond) / deviation + deviation / 2
    return side * (share * norm.cdf(side * d1) - bond * norm.cdf(side * (d1 - deviation)))


def changed(contract=PUT, market=MARKET, **fields):
    """The contract and the market, with any fields of either replaced."""
    assert fields.keys() <= vars(contract).keys() | vars(market).keys()
    return tuple(
        dataclasses.replace(record, **{name: value for name, value in fields.items() if name in vars(record)})
        for record in (contract, market)
    )


def price(contract=PUT, market=MARKET, method=None, **fields):
    return jr.price(*changed(contract, market, **fields), method)


def scale(contract, market, prices):
    return np.maximum(np.maximum(market.spot, contract.strike), prices)


def assert_within(actual, expected, tolerance):
    """Like `assert_allclose`, but each row may have its own absolute tolerance, and NaN never passes."""
    miss = np.abs(np.asarray(actual) - expected) / tolerance
    assert np.all(miss <= 1), f"row {np.argmax(miss)} misses by {np.max(miss):.3g} times its tolerance"
