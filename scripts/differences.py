"""Derivatives as differences of accurate prices, which is what Greeks and gradients are held against."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

import jaxreset as jr

Inputs = tuple[jr.Contract, jr.Market]
_STEPS = np.array([-4, -2, -1, 0, 1, 2, 4])


def accurate(contract: jr.Contract, market: jr.Market) -> np.ndarray:
    """Prices at "high", or on a fine grid where that refuses. NaN where both do."""
    found = jr.value(contract, market, jr.Integral("high"))
    if not (left := found.status > jr.Status.INVALID_INPUT).any():
        return found.price
    asked = replace(market, spot=np.where(left, market.spot, np.nan))
    return np.where(left, jr.value(contract, asked, jr.FiniteDifference(1600, 200, 1e-5)).price, found.price)


def natural_moves(contract: jr.Contract, market: jr.Market) -> dict[str, np.ndarray]:
    """By field, the move over which a derivative's error is measured. See docs/greeks-and-policy.md."""
    life, vol = contract.expiry + np.minimum(contract.rights, 64) * contract.extension, market.vol
    if isinstance(vol, jr.Curve):
        nearest = abs(vol.times - life[:, None]).argmin(axis=-1)
        vol = np.broadcast_to(vol.values, (len(life), vol.values.shape[-1]))[np.arange(len(life)), nearest]
    deviation = vol * np.sqrt(life)
    moves = {"spot": market.spot, "strike": contract.strike, "vol": vol, "cash": market.spot * deviation}
    moves |= dict.fromkeys(("rate", "dividend_yield"), deviation / life)
    moves |= dict.fromkeys(("strike_multiple", "reset_fee", "proportional"), deviation)
    return moves | dict.fromkeys(("expiry", "extension", "first_reset", "reset_times", "times"), contract.expiry)


def moved(inputs: Inputs, field: str, step: np.ndarray) -> Inputs:
    """With a step for each row added to one field: of the contract, the market or its dividends.

    It moves all of a row's knots, dates or dividends alike.
    """

    def own(record: object) -> object:
        if isinstance(record, jr.Market) and hasattr(record.dividends, field):
            return replace(record, dividends=own(record.dividends))
        if (value := getattr(record, field, None)) is None:
            return record
        if isinstance(value, jr.Curve):
            return replace(record, **{field: jr.Curve(value.times, value.values + step[..., None])})
        is_series = field == "reset_times" or isinstance(record, jr.Dividends)
        return replace(record, **{field: value + (step[..., None] if is_series else step)})

    return own(inputs[0]), own(inputs[1])


def at_knot(inputs: Inputs, field: str, knot: int, step: np.ndarray) -> Inputs:
    """With a step for each row added to one knot of a curve."""
    curve = getattr(inputs[1], field)
    values = curve.values + step[..., None] * (np.arange(curve.values.shape[-1]) == knot)
    return inputs[0], replace(inputs[1], **{field: jr.Curve(curve.times, values)})


def later(inputs: Inputs, step: np.ndarray) -> Inputs:
    """When a step of time has passed, in which no date or knot falls. Forward rates and vols stay as they were."""
    (contract, market), passed = inputs, step[..., None]

    def rolled(curve: jr.Curve, power: int) -> jr.Curve:
        left = curve.values**power * curve.times - curve.values[..., :1] ** power * passed
        return jr.Curve(curve.times - passed, (left / (curve.times - passed)) ** (1 / power))

    powers = {"rate": 1, "dividend_yield": 1, "vol": 2}
    curves = {name: rolled(x, power) for name, power in powers.items() if isinstance(x := vars(market)[name], jr.Curve)}
    if contract.first_reset is not None:
        inputs = replace(contract, first_reset=contract.first_reset - (contract.first_reset > 0) * step), market
    for field in ("expiry", "reset_times", "times"):
        inputs = moved(inputs, field, -step)
    return inputs[0], replace(inputs[1], **curves)


def of(function: Callable[[np.ndarray], np.ndarray], step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A function's slope and curvature at zero, to fourth order, and how far both are from those of twice the step."""
    values = dict(zip(_STEPS, function(_STEPS[:, None] * step), strict=True))

    def with_span(n: int) -> np.ndarray:
        odd, even = ([values[m] + sign * values[-m] - (1 + sign) * values[0] for m in (n, 2 * n)] for sign in (-1, 1))
        return np.array([(8 * odd[0] - odd[1]) / (12 * n * step), (16 * even[0] - even[1]) / (12 * (n * step) ** 2)])

    return with_span(1), abs(with_span(2) - with_span(1))
