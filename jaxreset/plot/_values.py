"""Pictures of prices."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from jaxreset import _policy, _pricing
from jaxreset._inputs.batch import Batch
from jaxreset._types.contract import Contract
from jaxreset._types.fields import Numbers, stored
from jaxreset._types.market import Market
from jaxreset._types.status import PricingError
from jaxreset.plot._shared import axes, keywords, one, sign_of, with_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import Dataset


def value(
    contract: Contract,
    market: Market,
    spots: Numbers | None = None,
    *,
    ax: Axes | None = None,
    guides: bool = True,
    **style: object,
) -> Axes:
    """Draw an option's price against the spot, with a dot at the reset boundary.

    Args:
        contract: One option.
        market: One market.
        spots: Rising spots, in currency. By default they run from 0.5 to 1.8 times the strike, or times the market's
            spot if there is no strike.
        ax: The matplotlib axes to draw on. By default a new figure is made.
        guides: Whether to add the price with no rights, and the value of resetting now. The second is drawn only in
            a flat market with a free reset at any time.
        **style: Keywords for matplotlib's `plot`, such as `label` and `color`.

    Returns:
        The axes.

    Raises:
        PricingError: If the inputs are a batch, or the contract is a `Guarantee`.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> [line.get_label() for line in jr.plot.value(contract, market).lines]
        ['with its rights', 'boundary', 'with no rights', 'if reset now']
    """
    one(contract, market).require_options("this plot")
    sign = sign_of(contract, market)
    centre = stored(contract.strike or market.spot)
    spots = centre * np.linspace(0.5, 1.8, 201) if spots is None else np.asarray(spots, float)
    result = _pricing.value(contract, dataclasses.replace(market, spot=spots))
    ax = axes(ax, "spot (currency)", "price (currency)")
    (line,) = ax.plot(spots, result.price, **keywords(style, label="with its rights" if guides else None))
    if spots.min() < (level := float(result.boundary[0])) < spots.max():
        ax.plot(
            level,
            np.interp(level, spots, result.price),
            "o",
            color=line.get_color(),
            label="boundary" if guides else None,
        )
    if guides:
        ax.plot(spots, result.european, ":", color="0.3", label="with no rights")
        if (batch := Batch(contract, market)).is_flat:
            forward = spots * np.exp(-batch.fields["dividend_yield"] * contract.expiry)
            forward -= (contract.strike or 0) * np.exp(-batch.fields["rate"] * contract.expiry)
            reset = spots * _policy.reward(contract, market, contract.expiry)
            shout = contract.kind in ("shout_call", "shout_put")
            ax.plot(spots, reset + shout * sign * forward, "--", color="0.3", lw=1, label="if reset now")
    return with_legend(ax)


def surface(dataset: Dataset, variable: str = "price", *, ax: Axes | None = None, **style: object) -> Axes:
    """Draw one variable of a `jaxreset.surface`: a line over one dimension, or filled contours over two.

    Args:
        dataset: What `jaxreset.surface` returns. If it has more than two dimensions, choose with `dataset.sel` first.
        variable: The name of the variable to draw, such as "price", "premium" or "boundary".
        ax: The matplotlib axes to draw on. By default a new figure is made.
        **style: Keywords for matplotlib's `plot`, or over two dimensions for its `contourf`.

    Returns:
        The axes.

    Raises:
        PricingError: If the variable has no dimension, or more than two.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> dataset = jr.surface(contract, market, vol=[0.1, 0.2, 0.3], spot=range(80, 140))
        >>> jr.plot.surface(dataset, "premium").get_xlabel()
        'spot (currency)'
    """
    data = dataset[variable]
    if data.ndim not in (1, 2):
        raise PricingError(f"{variable} has the axes {data.dims}: choose one or two, with `dataset.sel`")

    def label(name: Hashable) -> str:
        units = dataset[name].attrs.get("units")
        return str(name).replace("_", " ") + (f" ({units})" if units else "")

    across, up = data.dims[-1], data.dims[0] if data.ndim == 2 else variable
    ax = axes(ax, label(across), label(up))
    if data.ndim == 1:
        ax.plot(data[across], data, **keywords(style))
    else:
        contours = ax.contourf(data[across], data[up], np.ma.masked_invalid(data.values), **keywords(style, levels=20))
        ax.figure.colorbar(contours, ax=ax, label=label(variable))
    return with_legend(ax)
