"""Greeks against differences of accurate prices, over a natural move of each input."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import books
import differences
import numpy as np

import jaxreset as jr
from stresses import verdicts

_TOLERANCE = 1e-4
_NOISE = 1e-10  # of an accurate price, as a part of the scale. Two short steps can agree with each other and be wrong.


def _check(
    name: str, inputs: differences.Inputs, least: float, stride: float = 1, rate_step: object = np.inf
) -> Iterator[bool]:
    """Noisier prices need a longer `stride`. A price is smooth in the rate over no more than `rate_step`."""
    found, moves = jr.greeks(*inputs), differences.natural_moves(*inputs)
    scale = np.fmax(np.maximum(inputs[1].spot, inputs[0].strike), found.price)

    def prices(field: str, steps: np.ndarray) -> np.ndarray:
        return differences.accurate(*differences.moved(inputs, field, steps))

    def check(greek: str, truth: np.ndarray, doubt: np.ndarray, move: np.ndarray) -> bool:
        miss, doubt = (abs(gap) * move / scale for gap in (getattr(found, greek) - truth, doubt))
        return verdicts.agree(f"{greek} of {name}", found.status, miss, _TOLERANCE, doubt < _TOLERANCE / 3, least)

    deviation = moves["strike_multiple"]
    steps = {"spot": moves["spot"] * deviation / 100, "vol": moves["vol"] / 500}
    for field, step in (steps | {"rate": np.minimum(moves["rate"] / 200, rate_step)}).items():
        (slope, bend), (doubt, bend_doubt) = differences.of(partial(prices, field), stride * step)
        yield check(
            {"spot": "delta", "vol": "vega", "rate": "rho"}[field], slope, doubt + _NOISE * scale / step, moves[field]
        )
        if field == "spot":
            yield check("gamma", bend, bend_doubt, moves["spot"] ** 2 * deviation / 10)


def greeks(rows: int, seed: int) -> Iterator[bool]:
    yield from _check("term sheets", books.sheets(rows, seed), least=0.9)

    contract, market = books.terms(max(rows // 10, 8), seed, extension=0)
    market = replace(market, dividends=jr.Dividends(np.arange(0.1, 10), cash=2))
    yield from _check("cash dividends", (contract, market), least=0.6, stride=5)

    contract, market = books.slight_carry(rows, seed)
    gap = abs(market.rate - market.dividend_yield)
    yield from _check("slight carries", (contract, market), least=0.5, rate_step=gap / 10)
