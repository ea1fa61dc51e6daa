"""What a fit returns, and how it is judged."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jaxreset._inverse.black import Floats, Mask
from jaxreset._inverse.descent import End
from jaxreset._inverse.misses import EXACT, SINGULAR, Misses, Point
from jaxreset._types.contract import Contract
from jaxreset._types.market import Market
from jaxreset._types.status import Status

_SMALL = 0.1  # the size of a model's parameter that is near zero


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` returns: the fitted market, how well the quotes determine it, and how well it fits them.

    Attributes:
        parameters: The fitted values, in their own units, by names such as "vol" or "jumps.intensity". Each is a
            float, or an array for the knots of a curve or for a model's list or matrix. One that was fitted by group
            has a first axis more, in the order of `groups`.
        standard_errors: The standard error of each parameter, laid out in the same way. It comes from the scatter of
            the misses, by linear theory, and is `inf` for a parameter that the quotes do not determine. It is
            NaN if there are no more quotes than parameters.
        groups: The sorted labels of each parameter that was fitted by group.
        residuals: The fitted price less the quoted one, in currency and in the shape of the batch. It is NaN where the
            quote is missing.
        missing: How many quotes were missing, and so were left out.
        status: `OK`, or `NOT_CONVERGED` if the fit stopped short, or if a model's minimum may not be its lowest. Where
            the quotes cannot tell some parameters apart, it is `NOT_UNIQUE` if the fit gives every quote, as others
            would too, and `NO_SOLUTION` if it does not.
        message: The outcome in words, with a remedy if the fit failed. For vanillas it has the r.m.s. miss in vol
            points, and the number of quotes that have no implied vol.
        market: The market with the fitted values in it, ready to price with.
        contract: The quoted contracts, with any fitted values in them.
        vol_misses: The fitted implied vol less the quoted one, in vol points and in the shape of the batch: 1.0 is 1%
            of vol. It is NaN where either is lacking, as it is for a contract with rights.
        quoted_vols: The Black implied vol of each quote, as a decimal, or NaN where there is none.

    Examples:
        >>> import jaxreset as jr
        >>> contracts = jr.Contract("reset_put", strike=[95, 100, 105], expiry=5)
        >>> start = jr.Market(spot=100, rate=0.06, vol=0.25, dividend_yield=0.03)
        >>> fit = jr.calibrate([12.38, float("nan"), 14.97], contracts, start, fit="vol")
        >>> fit.status.name, fit.message, fit.missing
        ('OK', 'converged', 1)
        >>> round(fit.market.vol, 3)
        0.2
    """

    parameters: dict[str, float | Floats]
    standard_errors: dict[str, float | Floats]
    groups: dict[str, NDArray[np.generic]]
    residuals: Floats
    missing: int
    status: Status
    message: str
    # `calibrate` gives all of these. Only a result that is built by hand may lack them.
    market: Market = None  # type: ignore[assignment]
    contract: Contract = None  # type: ignore[assignment]
    vol_misses: Floats = None  # type: ignore[assignment]
    quoted_vols: Floats = None  # type: ignore[assignment]


def standard_errors(misses: Misses, point: Point) -> Floats:
    """From the usual linear theory. A parameter in a direction that moves no price gets inf."""
    residuals, jacobian = np.nan_to_num(point.residuals), np.nan_to_num(point.in_values)
    norms = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300)
    padded = np.vstack([jacobian / norms, np.zeros((jacobian.shape[1],) * 2)])
    _, sizes, right = np.linalg.svd(np.linalg.qr(padded, mode="r"))
    kept = sizes > SINGULAR
    freedom = len(residuals) - kept.sum()
    scatter = np.sqrt(residuals @ residuals / freedom) if freedom > 0 else np.nan
    leverage = np.linalg.norm(right[kept] / sizes[kept, None], axis=0) / norms
    # One parameter of a model can switch off another, which may then double and still move no quote by its error.
    error = EXACT * misses.scale / len(residuals) ** 0.5
    is_idle = misses.parameters.of_model & (norms * np.maximum(abs(point.vector), _SMALL) < error)
    return np.where((np.abs(right[~kept]) > 1e-3).any(axis=0) | is_idle, np.inf, scatter * leverage)


def verdict(misses: Misses, end: End, is_lowest: bool, errors: Floats) -> tuple[Status, str]:
    parameters, point = misses.parameters, end.point

    def naming(flags: Mask) -> str:
        return " and ".join(unknown.name for unknown, part in parameters.split(flags) if part.any())

    if point.size == np.inf:
        return Status.NOT_CONVERGED, "the fit ended where some quotes cannot be priced: give bounds, or start nearer"
    if not end.is_minimum:
        return Status.NOT_CONVERGED, "the fit stopped short: raise max_steps, or start nearer"
    if not is_lowest:
        return (
            Status.NOT_CONVERGED,
            "too few starts agree that this minimum is the lowest: raise max_steps, or fit fewer",
        )
    is_bound = (point.vector <= misses.low) | (point.vector >= misses.high)
    # Prices go by the square of a deviation, so one that is held at zero has no slope.
    if loose := naming(np.isinf(errors) & ~(is_bound & parameters.of_model & (point.vector == 0))):
        message = f"the quotes cannot pin down {loose}: fit fewer"
        if misses.are_exact(point).all():
            return Status.NOT_UNIQUE, f"the fit is exact, but not unique, since {message}"
        return Status.NO_SOLUTION, message
    if bound := naming(is_bound):
        return Status.OK, f"converged, with {bound} on a bound, where standard errors do not apply"
    return Status.OK, "converged"


def about_vols(vol_misses: Floats, lacking: int, are_left_out: bool) -> str:
    """The end of the message. It is given the misses that count, and how many quotes have no implied vol."""
    known, fate = vol_misses[np.isfinite(vol_misses)], "left out" if are_left_out else "kept"
    said = [f"the r.m.s. miss is {np.sqrt(np.mean(known**2)):.3f} vol points"] if len(known) else []
    if unknown := len(vol_misses) - len(known):
        said.append(f"the fitted time value is too small to give a vol for {unknown} of the quotes")
    if lacking:
        said.append(f"there is no implied vol for {lacking} of the quotes, which the fit {fate}")
    return "".join(f"; {part}" for part in said)
