"""Greeks against differences of accurate prices, over a natural move of each input."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import books
import differences
import numpy as np

import jaxreset as jr
from stresses import verdicts

TOLERANCE = 1e-4
_NOISE = 1e-10  # of an accurate price, as a part of the scale. Two short steps can agree with each other and be wrong.
_GREEKS = {"vol": "vega", "rate": "rho", "dividend_yield": "dividend_rho"}


class Miss(NamedTuple):
    """How far a Greek is from its difference, and how far that may be from the truth, as parts of each row's scale."""

    size: np.ndarray
    doubt: np.ndarray

    @property
    def is_known(self) -> np.ndarray:
        return self.doubt < TOLERANCE / 3


def _room(market: jr.Market, field: str) -> np.ndarray:
    """How near each knot is to its neighbours, as a part of its time or variance. A forward moves by so much more."""
    curve = getattr(market, field)
    totals = curve.times * (curve.values**2 if field == "vol" else 1)
    return np.minimum(np.diff(totals, prepend=0), np.diff(totals, append=np.inf)) / totals


def misses(
    inputs: differences.Inputs, found: jr.Greeks, stride: float = 1, rate_step: object = np.inf
) -> dict[str, Miss]:
    """By Greek. Those by knot have the knots along a first axis.

    Noisier prices need a longer `stride`. A price is smooth in the rate over no more than `rate_step`.
    """
    moves = differences.natural_moves(*inputs)
    scale = np.fmax(np.maximum(inputs[1].spot, inputs[0].strike), found.price)
    deviation, rate_step = moves["strike_multiple"], np.minimum(moves["rate"] / 200, rate_step)

    def miss(greek: np.ndarray, moved: Callable, step: np.ndarray, move: np.ndarray, order: int = 1) -> Miss:
        truth, doubt = differences.of(lambda steps: differences.accurate(*moved(steps)), stride * step)
        noise = _NOISE * scale / step if order == 1 else 0
        return Miss(abs(greek - truth[order - 1]) * move / scale, (doubt[order - 1] + noise) * move / scale)

    def by_knot(slopes: np.ndarray, field: str, knot: int, step: np.ndarray) -> Miss:
        moved, room = partial(differences.at_knot, inputs, field, knot), _room(inputs[1], field)[..., knot]
        return miss(slopes[:, knot], moved, np.minimum(10 * room, 1) * step, moves[field])

    spot, spot_step = partial(differences.moved, inputs, "spot"), moves["spot"] * deviation / 100
    all_misses = {
        "delta": miss(found.delta, spot, spot_step, moves["spot"]),
        "gamma": miss(found.gamma, spot, spot_step, moves["spot"] ** 2 * deviation / 10, order=2),
        "theta": miss(found.theta, partial(differences.later, inputs), 0 * scale + books.DAY / 40, moves["expiry"]),
    }
    for field, step in {"vol": moves["vol"] / 500, "rate": rate_step, "dividend_yield": rate_step}.items():
        name = _GREEKS[field]
        all_misses[name] = miss(getattr(found, name), partial(differences.moved, inputs, field), step, moves[field])
        if (slopes := getattr(found, f"{name}_by_knot")) is not None:
            each = [by_knot(slopes, field, knot, step) for knot in range(slopes.shape[-1])]
            all_misses[f"{name}_by_knot"] = Miss(*np.moveaxis(each, 1, 0))
    return all_misses


def _check(name: str, inputs: differences.Inputs, least: float, **steps: object) -> Iterator[bool]:
    found = jr.greeks(*inputs)
    for greek, miss in misses(inputs, found, **steps).items():
        status = np.broadcast_to(found.status, miss.size.shape).ravel()
        yield verdicts.agree(f"{greek} of {name}", status, miss.size.ravel(), TOLERANCE, miss.is_known.ravel(), least)


def greeks(rows: int, seed: int) -> Iterator[bool]:
    yield from _check("term sheets", books.sheets(rows, seed), least=0.9)

    contract, market = books.terms(max(rows // 10, 8), seed, extension=0)
    market = replace(market, dividends=jr.Dividends(np.arange(0.1, 10), cash=2))
    yield from _check("cash dividends", (contract, market), least=0.6, stride=5)

    contract, market = books.slight_carry(rows, seed)
    gap = abs(market.rate - market.dividend_yield)
    yield from _check("slight carries", (contract, market), least=0.5, rate_step=gap / 10)
