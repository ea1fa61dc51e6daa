"""Fitting parameters to many quotes, by weighted least squares."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from numpy.typing import ArrayLike, NDArray

from jaxreset._batch import concrete, failures, limits
from jaxreset._batch.inputs import Batch
from jaxreset._batch.jobs import Slope, room_for
from jaxreset._inverse.implied import UNKNOWNS, with_field
from jaxreset._methods.automatic import choose
from jaxreset._methods.interface import Method
from jaxreset._types.contract import Contract
from jaxreset._types.fields import Numbers, numbers
from jaxreset._types.market import Curve, Market
from jaxreset._types.status import PricingError, Status

Floats = NDArray[np.float64]
_SINGULAR = 1e-6  # a direction that moves the prices this little, beside the others, is lost in their errors
_EXACT = 1e-6  # residuals this small, beside the quotes, are within the prices' errors
_PATIENCE = 8  # steps without a new low, after which the optimiser starts again in a fresh frame


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` returns: the fitted parameters, how well the quotes determine them, and how well they fit.

    Attributes:
        parameters: The fitted value of each field, by its name and in its own unit. It is a float, or for a field
            that was fitted by group, an array in the order of `groups`.
        standard_errors: The standard error of each parameter, laid out in the same way. It comes from the scatter of
            the residuals, by linear theory, and is `inf` for a parameter that the quotes do not determine. It is
            NaN if there are no more quotes than parameters.
        groups: The sorted labels of each field that was fitted by group.
        residuals: The fitted price less the quote, in currency and in the shape of the batch. It is NaN where the
            quote is missing.
        missing: How many quotes were missing, and so were left out.
        status: `OK`, or `NOT_CONVERGED` if the fit stopped short. Where the quotes cannot tell some parameters apart,
            it is `NOT_UNIQUE` if the fit gives every quote, as others would too, and `NO_SOLUTION` if it does not.
        message: The outcome in words, with a remedy if the fit failed.

    Examples:
        >>> import jaxreset as jr
        >>> contracts = jr.Contract("reset_put", strike=[95, 100, 105], expiry=5)
        >>> start = jr.Market(spot=100, rate=0.06, vol=0.25, dividend_yield=0.03)
        >>> fit = jr.calibrate([12.38, float("nan"), 14.97], contracts, start, fit="vol")
        >>> fit.status.name, fit.message, fit.missing
        ('OK', 'converged', 1)
    """

    parameters: dict[str, float | Floats]
    standard_errors: dict[str, float | Floats]
    groups: dict[str, NDArray[np.generic]]
    residuals: Floats
    missing: int
    status: Status
    message: str


class _Model:
    """Weighted residuals and their Jacobian, as functions of one vector of all the parameters."""

    def __init__(self, batch: Batch, places: dict[str, NDArray[np.intp]], method: Method) -> None:
        self.batch, self.places, self.method = batch, places, method
        self.quotes, weights = (np.broadcast_to(batch.fields[name], batch.shape) for name in ("quote", "weight"))
        if not (np.isfinite(weights) & (weights >= 0) | np.isnan(self.quotes)).all():
            raise PricingError("weights must be finite and 0 or more: a weight of 0 leaves its quote out")
        self.used = np.isfinite(self.quotes) & (weights > 0)
        self.roots = np.sqrt(weights[self.used])

    def evaluate(self, vector: Floats, strict: bool = False) -> tuple[Floats, Floats, Floats]:
        """Price - quote on every row, then the weighted residuals and Jacobian on the rows in use."""
        inputs = self.batch.contract, self.batch.market
        for name, place in self.places.items():
            inputs = with_field(*inputs, name, vector[place])
        batch, jacobian = Batch(*inputs), np.zeros((len(self.roots), len(vector)))
        for name, place in self.places.items():
            result = concrete.run(Slope(name), self.method._schemes(), batch, room_for("price", "slope"))
            if strict:
                failures.require(batch, result["status"] * self.used, self.method)
            jacobian[np.arange(len(jacobian)), place[self.used]] = self.roots * result["slope"][self.used]
        misses = result["price"] - self.quotes
        return misses, self.roots * misses[self.used], jacobian


def _descend(model: _Model, start: Floats, low: Floats, high: Floats, optimizer: Any, most: int) -> tuple[Floats, bool]:
    """Run the optimiser, in coordinates in which the loss is nearly a sphere, until Gauss and Newton agree."""

    def loss_and_gradient(point: Floats) -> tuple[Floats, Floats]:
        wanted = frame["origin"] + frame["axes"] @ point
        vector = np.clip(wanted, low, high)
        _, residuals, jacobian = model.evaluate(vector)
        # Past a bound the loss goes on as a bowl, so that the optimiser is led back.
        excess = (wanted - vector) * frame["norms"]
        gradient = np.where(wanted == vector, jacobian.T @ residuals, 0) + excess * frame["norms"]
        loss = (residuals @ residuals + excess @ excess) / 2
        return np.nan_to_num(loss / frame["unit"], nan=1e30), np.nan_to_num(frame["axes"].T @ gradient / frame["unit"])

    @jax.custom_jvp
    def loss(point: Array) -> Array:
        return call(point)[0]

    @loss.defjvp
    def loss_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        value, gradient = call(*primals)
        return value, gradient @ tangents[0]

    def call(point: Array) -> Any:
        with jax.disable_jit(False):
            return jax.tree.map(jnp.asarray, loss_and_gradient(np.asarray(point)))

    # Without `jit` the optimiser's line search sees plain numbers, so its prices come from the stored kernels.
    @jax.disable_jit()
    def step(point: Array, state: Any) -> tuple[Array, Array, Any]:
        value, gradient = jax.value_and_grad(loss)(point)
        updates, state = optimizer.update(gradient, state, point, value=value, grad=gradient, value_fn=loss)
        return value, point + updates, state

    def one_round(most: int) -> tuple[Floats, int]:
        """The best point that the optimiser finds in this frame, and the steps that it took."""
        point = jnp.zeros(len(start))
        state, points = optimizer.init(point), []
        values: list[float] = []
        while len(values) < most:
            points.append(np.asarray(point))
            value, point, state = step(point, state)
            values.append(float(value))
            # The linear model promises a fall of a half.
            arrived, stalled = values[-1] < values[0] - 0.499, np.argmin(values) < len(values) - _PATIENCE
            if arrived or stalled or values[-1] > values[0] + 1 or np.abs(point - points[-1]).max() < 1e-6:
                break
        return points[np.argmin(values)], len(values)

    vector, damping = start, 0.0
    frame: dict[str, Any] = {}
    while True:
        _, residuals, jacobian = model.evaluate(vector)
        pull = jacobian.T @ residuals
        free = ~((vector <= low) & (pull > 0) | (vector >= high) & (pull < 0))
        norms = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300)
        left, sizes, right = np.linalg.svd(jacobian / norms * free, full_matrices=False)
        kept = sizes > _SINGULAR
        # What a Gauss-Newton step could still take off the residuals, against their scatter and the prices' error.
        gain = np.linalg.norm(left[:, kept].T @ residuals)
        floor = 1e-8 * np.linalg.norm(model.roots * model.quotes[model.used])
        done = gain <= floor + 1e-3 * np.sqrt(np.mean(residuals**2))
        if done or most <= 0 or damping > 1e3 or np.isnan(gain):
            return vector, bool(done)
        axes = np.zeros((len(vector), len(vector)))
        axes[:, : kept.sum()] = right[kept].T / np.hypot(sizes[kept], damping) / norms[:, None] * gain
        frame.update(origin=vector, axes=axes, norms=norms, unit=gain**2)
        point, taken = one_round(most)
        vector, most = np.clip(vector + axes @ point, low, high), most - taken
        # Levenberg's remedy, for a frame in which the optimiser got nowhere.
        damping = damping / 10 if point.any() else max(4 * damping, sizes[kept].min())


def _standard_errors(residuals: Floats, jacobian: Floats) -> Floats:
    """From the usual linear theory. A parameter in a direction that moves no price gets inf."""
    norms = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300)
    padded = np.vstack([jacobian / norms, np.zeros((jacobian.shape[1],) * 2)])
    _, sizes, right = np.linalg.svd(padded, full_matrices=False)
    kept = sizes > _SINGULAR
    freedom = len(residuals) - kept.sum()
    scatter = np.sqrt(residuals @ residuals / freedom) if freedom > 0 else np.nan
    errors = scatter * np.linalg.norm(right[kept] / sizes[kept, None], axis=0) / norms
    return np.where((np.abs(right[~kept]) > 1e-3).any(axis=0), np.inf, errors)


def calibrate(
    price: Numbers,
    contract: Contract,
    market: Market,
    fit: str | Sequence[str] = "vol",
    *,
    groups: Mapping[str, ArrayLike] | None = None,
    weights: Numbers = 1.0,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int = 5000,
    method: Method | None = None,
) -> Calibration:
    """Fit parameters to many quotes at once, by weighted least squares on the prices.

    The fit starts from the mean of what `contract` and `market` hold in each fitted field. It needs concrete inputs:
    inside a JAX transformation, build a loss on `price` instead.

    Args:
        price: The quotes, in currency. They broadcast with the fields of the contract and the market. A quote that is
            NaN is left out.
        contract: The quoted options.
        market: The market. A field that is fitted must hold numbers, and not a `Curve`.
        fit: The field or fields to fit, from "vol", "strike", "strike_multiple", "extension", "dividend_yield" and
            "rate". Each is one number for the whole batch, unless it is in `groups`.
        groups: For each field to fit by group, a label for each row, such as the name of its underlying. Rows with
            the same label share one value.
        weights: The weight of each squared residual, such as 1 / spread^2. A weight of 0 leaves its quote out.
        bounds: A pair (low, high) for any fitted field, in its own unit and within its limits.
        optimizer: Any optax optimiser. The default is L-BFGS. Parameters are rescaled for it, so that the optimum
            lies about one unit from the start, and a learning rate of 0.01 to 0.5 suits.
        max_steps: The most steps that the optimiser may take.
        method: How to price, as for `price`. It must be a method that gives Greeks.

    Returns:
        A `Calibration`, with the parameters, their standard errors, the residuals and a status.

    Raises:
        PricingError: If `fit`, `groups`, `weights` or `bounds` is not as described, if there is no quote to fit, if
            the inputs are traced or hold a `Guarantee`, or if a quoted row cannot be priced at the start.

    Examples:
        >>> import jaxreset as jr
        >>> contracts = jr.Contract("reset_put", strike=[95, 100, 105], expiry=5)
        >>> start = jr.Market(spot=100, rate=0.06, vol=0.25, dividend_yield=0.03)
        >>> fit = jr.calibrate([12.38, 13.58, 14.97], contracts, start, fit="vol")
        >>> round(fit.parameters["vol"], 4)
        0.2
    """
    fields, groups, bounds = [fit] if isinstance(fit, str) else list(fit), dict(groups or {}), dict(bounds or {})
    if not fields or len(set(fields)) < len(fields) or not {*groups, *bounds} <= set(fields) <= UNKNOWNS.keys():
        raise PricingError(
            f"fit is {fit!r}: name each field once, from {', '.join(UNKNOWNS)}, with groups and bounds only for those"
        )
    batch, method = Batch(contract, market, quote=price, weight=weights).require_options("calibrate"), choose(method)
    method._smooth_schemes()  # raises if the method has no derivatives
    if batch.traced:
        raise PricingError("calibrate needs concrete inputs: inside a JAX transformation, build a loss on `price`")

    places, labels = {}, {}
    ranges: list[tuple[float, float, float]] = []  # the start and the bounds of each parameter
    for name in fields:
        held = (vars(contract) | vars(market))[name]
        if held is None or isinstance(held, Curve):
            raise PricingError(f"{name} is not a number: give a flat starting value to fit it")
        try:
            labels[name], place = np.unique(
                np.broadcast_to(np.asarray(groups.get(name, 0)), batch.shape), return_inverse=True
            )
        except (TypeError, ValueError):
            raise PricingError(f"groups[{name!r}] needs one label for each of the {batch.shape} rows") from None
        places[name] = place.reshape(batch.shape) + len(ranges)
        limit, values = limits.LIMITS[name], np.broadcast_to(numbers(name, held), batch.shape).ravel()
        least, most = bounds.get(name, (-np.inf, np.inf))
        least, most = max(least, limit.low + 1e-6 * (name in ("vol", "strike_multiple"))), min(most, limit.high)
        if not least < most:
            raise PricingError(f"bounds[{name!r}] is {bounds[name]}: give (low, high) inside the field's limits")
        means = np.bincount(place.ravel(), values) / np.bincount(place.ravel())
        ranges += [(mean, least, most) for mean in np.clip(means, least, most)]

    start, low, high = np.array(ranges).T
    model = _Model(batch, places, method)
    if not model.used.any():
        raise PricingError("there is no quote to fit: every price is NaN or has a weight of 0")
    model.evaluate(start, strict=True)
    with jax.enable_x64():
        optimizer = optax.with_extra_args_support(optimizer or optax.lbfgs())
        vector, converged = _descend(model, start, low, high, optimizer, max_steps)
    misses, residuals, jacobian = model.evaluate(vector)
    errors = _standard_errors(np.nan_to_num(residuals), np.nan_to_num(jacobian))

    def by_field(values: NDArray[Any]) -> dict[str, Any]:
        return {
            name: values[np.unique(places[name])] if name in groups else values[places[name].flat[0]].item()
            for name in fields
        }

    def naming(flags: NDArray[np.bool_]) -> str:
        return " and ".join(name for name, flag in by_field(flags).items() if np.any(flag))

    status, message = Status.OK, "converged"
    if not converged:
        status, message = Status.NOT_CONVERGED, "the fit stopped short: raise max_steps, or start nearer"
    elif np.isinf(errors).any():
        status, message = Status.NO_SOLUTION, f"the quotes cannot pin down {naming(np.isinf(errors))}: fit fewer"
        if np.linalg.norm(residuals) <= _EXACT * np.linalg.norm(model.roots * model.quotes[model.used]):
            status, message = Status.NOT_UNIQUE, f"the fit is exact, but not unique, since {message}"
    elif bound := naming((vector <= low) | (vector >= high)):
        message += f", with {bound} on a bound, where standard errors do not apply"
    grouped, missing = {name: labels[name] for name in groups}, int((~np.isfinite(model.quotes)).sum())
    return Calibration(by_field(vector), by_field(errors), grouped, misses, missing, status, message)
