"""Sweeping parameters into a labelled dataset."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxreset._greeks import greeks as all_greeks
from jaxreset._greeks import names
from jaxreset._inputs import models
from jaxreset._inputs.batch import Batch, Terms
from jaxreset._methods.interface import Method
from jaxreset._pricing import value
from jaxreset._types.extras import require
from jaxreset._types.fields import Numbers
from jaxreset._types.market import Market
from jaxreset._types.results import Greeks
from jaxreset._types.status import PricingError

if TYPE_CHECKING:
    from xarray import Dataset

_MONEY = ("spot", "strike", "price", "european", "premium", "boundary", "error")
UNITS = (
    dict.fromkeys(_MONEY, "currency")
    | dict.fromkeys(("expiry", "extension", "first_reset"), "years")
    | dict.fromkeys(("rate", "dividend_yield", "vol"), "decimal a year")
    | dict.fromkeys(("vega", "rho", "dividend_rho"), "currency per 1.00")
    | {"strike_multiple": "times spot", "reset_fee": "part of spot", "rights": "count", "theta": "currency a year"}
    | {"delta": "shares", "gamma": "shares per currency", "vanna": "shares per 1.00", "volga": "currency per 1.00²"}
)


def surface(
    contract: Terms, market: Market, *, method: Method | None = None, greeks: bool = False, **axes: Numbers
) -> Dataset:
    """Value one contract over every combination of values of some fields, in one batched call.

    It needs the `study` extra. `jaxreset.plot.surface` draws the result.

    Args:
        contract: One `Contract` or `Guarantee`. Each field that is not swept must hold a single value.
        market: One market, likewise.
        method: How to price, as for `price`.
        greeks: Whether to add the Greeks. `status` is then theirs.
        **axes: The fields to sweep. Each keyword is a field of the contract, its holder or the market, with a list of
            values in the field's own unit. It may also be a parameter of the market's jumps or of its Heston model,
            such as `sigma`, or in full "vol.sigma". A list for `vol` itself takes the place of any curve or model.

    Returns:
        An xarray dataset with a dimension for each keyword, in their order. Its variables are the fields of
            `Valuation`, and with `greeks=True` those of `Greeks` too. Units are in the attribute "units".

    Raises:
        PricingError: If a keyword is not a field or has more than one axis, or if a field that is not swept holds an
            array.
        ImportError: If xarray is not installed.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> dataset = jr.surface(contract, market, vol=[0.1, 0.2, 0.3], spot=[90, 100])
        >>> dataset.price.shape
        (3, 2)
        >>> round(float(dataset.price.sel(vol=0.2, spot=100)), 3)
        13.581
    """
    xarray = require("xarray", "study")
    holder = getattr(contract, "holder", None)
    given = (*vars(contract), *vars(market), *(vars(holder) if holder else ()))
    fields = [name for name in given if name not in ("reset_times", "dividends", "holder", "mortality", "jumps")]
    parameters = {name: key for key in models.scalars(market) for name in (models.own_name(key), key)}
    fields += parameters
    coordinates = {name: np.atleast_1d(np.asarray(values)) for name, values in axes.items()}
    for name, values in coordinates.items():
        if name not in fields:
            raise PricingError(f"{name} is not a field to sweep: use any of {', '.join(fields)}")
        if greeks and name in names(Greeks):
            raise PricingError(f"{name} is also a Greek: sweep it as **{{{parameters[name]!r}: values}}")
        if name in parameters and (rivals := {*parameters[name].split("."), parameters[name]} & axes.keys() - {name}):
            raise PricingError(f"{min(rivals)} would take the place of {name}: sweep only one of them")
        if values.ndim > 1:
            raise PricingError(f"{name} has shape {values.shape}: give one list of values")
    grids = dict(zip(axes, np.meshgrid(*coordinates.values(), indexing="ij", sparse=True), strict=True))

    def swept(values: dict[str, Any]) -> tuple[Any, Any]:
        def placed(record: Any) -> Any:
            return dataclasses.replace(record, **{name: values[name] for name in values.keys() & vars(record).keys()})

        values = values | ({"holder": placed(holder)} if holder else {})
        by_column = {parameters.get(name, name): own for name, own in values.items()}
        return placed(contract), placed(models.placed(market, by_column))

    if Batch(*swept({name: "reset_put" if name == "kind" else 1 for name in axes})).shape:
        raise PricingError("a field that is not swept holds an array: give it one value, or pass it as a keyword")
    results = dict(vars(value(*swept(grids), method)))
    if greeks:
        sensitivities = all_greeks(*swept(grids), method)
        results |= {name: getattr(sensitivities, name) for name in names(type(sensitivities))}
        results["status"] = sensitivities.status
    dataset = xarray.Dataset({name: (list(axes), values) for name, values in results.items()}, coordinates)
    for name in (dataset.variables.keys() - (parameters.keys() & axes.keys())) & UNITS.keys():
        dataset[name].attrs["units"] = UNITS[name]
    return dataset
