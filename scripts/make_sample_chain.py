"""Write the synthetic chain in jaxreset/sample_chain."""

from pathlib import Path

import numpy as np
import polars as pl

import jaxreset as jr

FILE = Path(__file__).resolve().parents[1] / "jaxreset" / "sample_chain" / "chain.csv"
HESTON = jr.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7)
MARKET = jr.Market(spot=100, rate=0.04, dividend_yield=0.01, vol=HESTON)
STRIKES = {
    3: (80, 85, 90, 95, 100, 105, 110),
    6: (75, 85, 95, 100, 105, 110, 115),
    12: (70, 80, 90, 100, 110, 120, 130),
    24: (60, 75, 90, 100, 115, 130, 145),
    36: (55, 70, 85, 100, 120, 140, 160),
}  # by months to expiry


def chain() -> pl.DataFrame:
    months, strikes = np.array([(months, strike) for months, own in STRIKES.items() for strike in own]).T
    types = np.where(strikes > MARKET.spot, "call", "put")
    prices = jr.price(jr.Contract(np.char.add("reset_", types), strike=strikes, expiry=months / 12, rights=0), MARKET)
    below, above = (0.02 + 0.005 * prices) * np.random.default_rng(0).uniform(0.5, 1.5, (2, len(prices)))
    terms = {"expiry": [f"{count}M" for count in months], "strike": strikes, "type": types}
    return pl.DataFrame(terms | {"bid": prices - below, "ask": prices + above})


if __name__ == "__main__":
    chain().write_csv(FILE, float_precision=2)
