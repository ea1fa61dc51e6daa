"""Fitting parameters to many quotes, by weighted least squares."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from jaxreset._inputs import failures
from jaxreset._inputs.batch import Batch
from jaxreset._inverse import descent, outcome, pricers, starts
from jaxreset._inverse.black import Black, flat_rows
from jaxreset._inverse.descent import End
from jaxreset._inverse.misses import Misses
from jaxreset._inverse.outcome import Calibration as Calibration
from jaxreset._inverse.parameters import Parameters
from jaxreset._inverse.quotes import Quotes
from jaxreset._methods.automatic import choose
from jaxreset._methods.interface import Method
from jaxreset._types import progress
from jaxreset._types.contract import Contract
from jaxreset._types.fields import Numbers
from jaxreset._types.market import Market
from jaxreset._types.status import PricingError, Status

if TYPE_CHECKING:
    import optax


def _are_in_vol(quoted: str, misses_in: str | None, parameters: Parameters, are_vanillas: bool) -> bool:
    """Whether the misses are. Anything that is said in vols must have a meaning."""
    for keyword, unit in (("quoted", quoted), ("misses_in", quoted if misses_in is None else misses_in)):
        if unit not in ("price", "vol"):
            raise PricingError(f"{keyword} is {unit!r}: use 'price' or 'vol'")
        if unit == "vol" and not are_vanillas:
            raise PricingError(f"{keyword}='vol' is for vanillas, which have rights=0: use prices for other contracts")
        if unit == "vol" and not parameters.hold_forwards:
            raise PricingError(
                f"{keyword}='vol' needs known forwards and strikes: fit only the vol and the jumps, or use prices"
            )
    return misses_in == "vol" if misses_in else quoted == "vol" or (are_vanillas and parameters.are_of_surface)


def _descent(optimizer: optax.GradientTransformation | None) -> starts.Descent:
    if optimizer is None:
        return starts.Descent(descent.descend, patience=100)
    from jaxreset._inverse import optimizers  # here, so that no other fit waits for optax to load

    return starts.Descent(functools.partial(optimizers.descend, optimizer), patience=1000)


def _fitted(misses: Misses, batch: Batch, method: Method, way: starts.Descent, most: int) -> tuple[End, bool]:
    """The minimum, and whether it is the lowest. Only a model has other starts, if its own is too hard to price."""
    has_model = bool(misses.parameters.of_model.any())
    start = misses(misses.parameters.start, is_rough=has_model)
    status = start.priced.status * misses.used
    status[has_model & (status == Status.NOT_CONVERGED)] = Status.OK
    failures.require(batch, status.reshape(batch.shape), method)
    if not has_model:
        return descent.settled(misses, way.run(misses, start, most, False)), True
    end, is_lowest = starts.lowest(misses, start, way, most)
    return descent.settled(misses, end), is_lowest


def calibrate(
    price: Numbers,
    contract: Contract,
    market: Market,
    fit: str | Sequence[str] = "vol",
    *,
    quoted: Literal["price", "vol"] = "price",
    misses_in: Literal["price", "vol"] | None = None,
    groups: Mapping[str, ArrayLike] | None = None,
    weights: Numbers = 1.0,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int = 5000,
    method: Method | None = None,
) -> Calibration:
    """Fit a model, a vol curve or some flat fields to many quotes at once, by weighted least squares.

    The fit starts from the mean of what `contract` and `market` hold in each fitted field. A model may have several
    minima, so unless it fits exactly, other starts are tried too, and a rough one will do. The inputs must be concrete:
    inside a JAX transformation, build a loss on `price` instead.

    Args:
        price: The quotes, in currency, or as decimal vols if `quoted` says so. They broadcast with the fields of the
            contract and the market. A quote that is NaN is left out.
        contract: The quoted options. A vanilla, which is European, is a "reset_put" or "reset_call" with `rights=0`.
        market: The market, which holds the start and all that is not fitted.
        fit: What to fit. "vol" is whatever the market's vol holds: a number, every knot of a `Curve`, or the
            parameters of `Heston` or `Regimes`, but for the regimes' `start`. "jumps" is every parameter of the jumps.
            One parameter goes by a name such as "vol.rho" or "jumps.intensity". "strike", "strike_multiple",
            "extension", "dividend_yield" and "rate" may be fitted too, if they hold numbers. Each is the same for the
            whole batch, unless it is in `groups`.
        quoted: "price", or "vol" if the quotes are the Black implied vols of vanillas.
        misses_in: Whether to make the misses small in "price" or in implied "vol". By default it is "vol" if the
            quotes are vols, or are of vanillas under a model or a fitted curve, with nothing fitted but the vol and
            the jumps. With "vol", a quote that has no implied vol is left out, and the message says so.
        groups: For each name to fit by group, a label for each row, such as the name of its underlying. Rows with
            the same label share one value. A model's name stands for all of its parameters that are fitted.
        weights: The weight of each squared miss, such as 1 / spread^2, with the spread in the unit of the misses. A
            weight of 0 leaves its quote out.
        bounds: A pair (low, high) for any fitted parameter, in its own unit and within its limits. It holds for each
            knot of a curve, and for each element of a model's list or matrix.
        optimizer: Any optax optimiser, in place of Levenberg and Marquardt's method. Parameters are rescaled for it,
            so that the optimum lies about one unit from the start, and a learning rate of 0.01 to 0.5 suits.
        max_steps: The most steps that the optimiser may take, from all its starts together.
        method: How to price, as for `price`. It must be a method that gives Greeks.

    Returns:
        A `Calibration`, with the fitted market, the parameters and their standard errors, the misses and a status.

    Raises:
        PricingError: If any argument is not as described, if there is no quote to fit, if the inputs are traced or
            hold a `Guarantee`, or if a quoted row cannot be priced at the start.

    Examples:
        >>> import jaxreset as jr
        >>> contracts = jr.Contract("reset_put", strike=[95, 100, 105], expiry=5)
        >>> start = jr.Market(spot=100, rate=0.06, vol=0.25, dividend_yield=0.03)
        >>> fit = jr.calibrate([12.38, 13.58, 14.97], contracts, start, fit="vol")
        >>> round(fit.parameters["vol"], 4)
        0.2

        Heston's model, from the implied vols of two expiries:

        >>> vanillas = jr.Contract("reset_put", strike=[80, 90, 100, 110], expiry=[[0.5], [2]], rights=0)
        >>> vols = [[0.267, 0.228, 0.188, 0.157], [0.24, 0.216, 0.194, 0.175]]
        >>> start = jr.Market(spot=100, rate=0.03, vol=jr.Heston(v0=0.1, kappa=1, theta=0.1, sigma=0.3, rho=0))
        >>> fit = jr.calibrate(vols, vanillas, start, quoted="vol")
        >>> fit.status.name, round(fit.market.vol.rho, 2), bool(abs(fit.vol_misses).max() < 0.1)
        ('OK', -0.64, True)
    """
    given = Batch(contract, market, quote=price, weight=weights).require_options("calibrate")
    (chosen := choose(method)._for(Contract))._require_derivatives()
    if given.traced:
        raise PricingError("calibrate needs concrete inputs: inside a JAX transformation, build a loss on `price`")
    quotes, parameters = Quotes.of(given), Parameters.named(fit, given, dict(groups or {}), dict(bounds or {}))
    rows, valid = flat_rows(batch := parameters.batch_at(parameters.start))
    failures.require(batch, (quotes.is_given & ~valid).reshape(batch.shape) * Status.INVALID_INPUT, chosen)

    is_vanilla = rows.rights == 0
    in_vol = _are_in_vol(quoted, misses_in, parameters, bool(is_vanilla[quotes.is_given].all()))
    quotes, needs_vols = quotes.with_vols(black := Black.of(rows, valid), quoted), in_vol or quoted == "vol"
    if needs_vols and quotes.lack_vols[quotes.is_given].all():
        raise PricingError("no quote has an implied vol: check their unit, and the spot, the rate and the yield")
    pricer, kept = pricers.best(parameters, method, rows, valid, black), ~(quotes.lack_vols & needs_vols)
    misses = Misses(parameters, pricer, quotes.prices, quotes.weights * kept, black if in_vol else None)
    with progress.task("Fitting"):
        end, is_lowest = _fitted(misses, batch, chosen, _descent(optimizer), max_steps)
        vector, priced = end.point.vector, misses.priced(end.point, valid & np.isfinite(quotes.prices))

    if is_vanilla.any() and not parameters.hold_forwards:
        quotes = quotes.with_vols(black := Black.of(*flat_rows(parameters.batch_at(vector))), quoted)
    vol_misses = 100 * (black.vol(priced.price, priced.error) - quotes.vols)
    errors = outcome.standard_errors(misses, end.point)
    status, message = outcome.verdict(misses, end, is_lowest, errors)
    lacking = int((quotes.lack_vols & is_vanilla).sum())
    message += outcome.about_vols(vol_misses[misses.used & ~quotes.lack_vols], lacking, needs_vols)
    contract, market = parameters.placed(vector)
    return Calibration(
        parameters=parameters.by_name(parameters.values(vector)),
        standard_errors=parameters.by_name(errors, are_errors=True),
        groups=parameters.labels,
        residuals=(priced.price - quotes.prices).reshape(batch.shape)[()],
        missing=quotes.missing,
        status=status,
        message=message,
        market=market,
        contract=contract,
        vol_misses=vol_misses.reshape(batch.shape)[()],
        quoted_vols=quotes.vols.reshape(batch.shape)[()],
    )
