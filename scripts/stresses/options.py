"""Prices of flat contracts from the whole of the stated limits, and of awkward term sheets."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import books
import numpy as np

import jaxreset as jr
from jaxreset._methods.integral.grid import ChebyshevGrid
from jaxreset._methods.integral.premium import Quadrature
from jaxreset._methods.integral.schemes import Levels, Single
from jaxreset._methods.interface import Request, Scheme
from stresses import verdicts

_TOLERANCE = 1e-5  # of the standard preset, outside ordinary markets


@dataclass(frozen=True)
class Referee(jr.Integral):
    """Grids finer than any preset's, asked only for a third of the tolerance."""

    def _schemes(self, request: Request) -> tuple[Scheme, ...]:
        single = ChebyshevGrid(96, 128, skipped=1, crowding=0.02, steps=16, tolerance=1e-12)
        level = ChebyshevGrid(64, 96, crowding=0.02, steps=14, tolerance=1e-12, blend=10)
        judgement = Quadrature(256, finest=1e-3), _TOLERANCE / 3, np.inf, True
        return Single(single, *judgement), Levels(level, *judgement, least_rights=2)


def _only(wanted: np.ndarray, market: jr.Market) -> jr.Market:
    return replace(market, spot=np.where(wanted, market.spot, np.nan))


def flat(rows: int, seed: int) -> Iterator[bool]:
    """Against "high", or still finer grids where that refuses."""
    contract, market = inputs = books.extreme(rows, seed)
    found, high = (jr.value(*inputs, jr.Integral(accuracy)) for accuracy in ("standard", "high"))
    unchecked = (found.status == jr.Status.OK) & (high.status != jr.Status.OK)
    referee = jr.value(contract, _only(unchecked, market), Referee())
    truth, doubt = np.where(unchecked, (referee.price, referee.error), (high.price, high.error))
    scale = np.maximum(np.maximum(market.spot, contract.strike), truth)
    miss, known = abs(found.price - truth) / scale, np.isfinite(truth)
    yield verdicts.agree("flat contracts", found.status, miss, _TOLERANCE, known, least=0.97)
    yield verdicts.covered("flat contracts", found.status, miss, (found.error + doubt) / scale, known, least=0.99)
    yield verdicts.stand_alone("flat contracts", books.extreme(min(rows, 2000), seed))


def sheets(rows: int, seed: int) -> Iterator[bool]:
    """Against fine finite differences."""
    contract, market = inputs = books.sheets(rows, seed)
    found = jr.value(*inputs)
    scale = np.fmax(np.maximum(market.spot, contract.strike), found.price)
    truth, doubt, is_disputed = np.full(rows, np.nan), np.zeros(rows), found.status == jr.Status.OK
    # The grid can miss a sharp peak in the reward, so a finer one settles any dispute.
    for points, steps in ((1600, 200), (6400, 1600)):
        grid = jr.value(contract, _only(is_disputed, market), jr.FiniteDifference(points, steps, tolerance=1))
        truth, doubt = np.where(is_disputed, (grid.price, grid.error / scale), (truth, doubt))
        miss = abs(found.price - truth) / scale
        is_disputed &= ~(miss <= 1e-6 + doubt)
    known = np.isfinite(truth)
    yield verdicts.agree("term sheets", found.status, miss, 1e-6 + doubt, known, least=0.98)
    yield verdicts.covered("term sheets", found.status, miss, found.error / scale + doubt, known, least=0.98)
    yield verdicts.stand_alone("term sheets", inputs)
