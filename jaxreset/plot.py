"""Pictures of one contract, drawn with matplotlib. They need the `study` extra.

Each function draws on the axes `ax`, or on new ones, and returns them. To compare contracts, draw each on the same
axes. Extra keywords go to matplotlib, so `label` and `color` work as usual.

- `boundary` and `reset_levels` show the spot or the fund at which to reset.
- `value` shows the price against the spot.
- `reward`, `reward_slope` and `regimes` show what a reset is worth, and when it can pay.
- `surface` shows any result over one or two fields.

Examples:
    >>> import jaxreset as jr
    >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
    >>> ax = None
    >>> for strike in (90, 110):
    ...     contract = jr.Contract("reset_put", strike=strike, expiry=5)
    ...     ax = jr.plot.boundary(contract, market, ax=ax, shade=False, label=f"strike {strike}")
    >>> [line.get_label() for line in ax.lines]
    ['strike 90', 'strike 110']
"""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxreset import _policy, _pricing
from jaxreset._batch import failures
from jaxreset._batch.inputs import Batch, Terms
from jaxreset._methods.automatic import choose
from jaxreset._model.calendar import INSTANT
from jaxreset._types import extras, kinds
from jaxreset._types.contract import Contract
from jaxreset._types.fields import Numbers, stored
from jaxreset._types.guarantee import Guarantee
from jaxreset._types.market import Market
from jaxreset._types.status import PricingError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import Dataset

__all__ = ["boundary", "regimes", "reset_levels", "reward", "reward_slope", "surface", "value"]

_pyplot = extras.require("matplotlib.pyplot", "study")
_TIME = "time to expiry (years)"
_REGIMES = {
    "never before expiry": "#d9d9d9",
    "opens late, then closes": "#e69f00",
    "open from expiry, then closes": "#56b4e9",
    "opens late, never closes": "#cc79a7",
    "always open": "#009e73",
}


def __dir__() -> list[str]:
    return list(__all__)


def _axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    ax = ax or _pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def _keywords(style: dict[str, object], **defaults: object) -> dict[str, Any]:
    """The user's keywords over our defaults. It is for matplotlib to check them."""
    return defaults | style


def _one(contract: Terms, market: Market) -> Batch:
    if (batch := Batch(contract, market)).shape:
        raise PricingError(f"a plot takes one contract, not a batch of shape {batch.shape}: draw each on the same axes")
    return batch


def _sign(contract: Terms, market: Market) -> float:
    batch = _one(contract, market)
    return 1.0 if batch.is_guarantee else float(kinds.SIGN[batch.fields["kind"]])


def _times(contract: Terms, times: Any) -> Any:
    """By default, from just before expiry to today, crowded where things change like a square root."""
    if isinstance(contract, Guarantee) and times is None:
        return np.arange(1, max(round(12 * float(stored(contract.expiry))), 1) + 1) / 12
    return stored(contract.expiry) * np.linspace(0, 1, 401)[1:] ** 2 if times is None else np.asarray(times, float)


def _reset_dates(contract: Terms, times: Any) -> Any:
    """As times to expiry, or None if the contract may reset at any time."""
    if (
        not isinstance(contract, Contract)
        or contract.reset_times is None
        or np.isnan(stored(contract.reset_times)).all()
    ):
        return None
    expiry = stored(contract.expiry)
    left = np.unique(expiry - np.asarray(contract.reset_times, float))
    low, high = (0, expiry) if times is None else (np.min(times), np.max(times))
    return np.maximum(left[(left >= low - INSTANT) & (left <= high + INSTANT)], 0)


def _legend(ax: Axes) -> Axes:
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax


def boundary(
    contract: Terms,
    market: Market,
    times: Numbers | None = None,
    *,
    ax: Axes | None = None,
    shade: bool = True,
    **style: object,
) -> Axes:
    """Draw the reset boundary against the time to expiry, and shade the region in which to reset.

    The line breaks where no spot will do. For a contract with `reset_times`, the boundary is a point on each date
    within the span of `times`, and the region is a vertical line from each point.

    Args:
        contract: One `Contract` or `Guarantee`.
        market: One market.
        times: Years to expiry. By default they run from just before expiry to today.
        ax: The matplotlib axes to draw on. By default a new figure is made.
        shade: Whether to show the region in which to reset.
        **style: Keywords for matplotlib's `plot`, such as `label` and `color`.

    Returns:
        The axes.

    Raises:
        PricingError: If the inputs are a batch or are invalid, or if the boundary cannot be located.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> jr.plot.boundary(contract, market, color="black").get_ylabel()
        'spot at which to reset (currency)'
    """
    sign, dates = _sign(contract, market), _reset_dates(contract, times)
    span = _times(contract, times)
    left, look = (span, _keywords(style)) if dates is None else (dates, _keywords(style, marker="o", ls="none"))
    level = _pricing.boundary(contract, market, left) if len(left) else left
    ax = _axes(ax, _TIME, "spot at which to reset (currency)")
    (line,) = ax.plot(left, np.where((level > 0) & np.isfinite(level), level, np.nan), **look)
    ax.set_xlim(0, max(span.max(), ax.get_xlim()[1] if len(ax.lines) > 1 else 0))
    if shade:
        low, high = ax.get_ylim() if np.isfinite(line.get_ydata()).any() else (0, 2 * stored(market.spot))
        is_open, edge = level != (np.inf if sign > 0 else 0), high if sign > 0 else low
        level = np.clip(level, low, high)
        region: dict[str, Any] = {"color": line.get_color(), "label": None if ax.collections else "reset region"}
        if dates is None:
            ax.fill_between(left, level, edge, is_open, alpha=0.15, lw=0, **region)
        else:
            ax.vlines(left[is_open], level[is_open], edge, alpha=0.3, lw=3, **region)
        ax.set_ylim(low, high)
    return _legend(ax)


def reset_levels(
    policy: Guarantee, market: Market, ages: Numbers, expiries: Numbers, *, ax: Axes | None = None, **style: object
) -> Axes:
    """Draw a map of the fund at which to reset a guarantee now, by the holder's age and the time to maturity.

    The colour is that level of the fund as a multiple of the base. The map is blank where no level will do.

    Args:
        policy: One `Guarantee`, which must have a holder.
        market: One market.
        ages: The holder's ages, in years, for the horizontal axis.
        expiries: The years to maturity, for the vertical axis.
        ax: The matplotlib axes to draw on. By default a new figure is made.
        **style: Keywords for matplotlib's `pcolormesh`, such as `cmap`.

    Returns:
        The axes.

    Raises:
        PricingError: If the inputs are a batch, if the policy has no holder, or if any point cannot be priced.

    Examples:
        >>> import jaxreset as jr
        >>> policy = jr.Guarantee(base=100, expiry=10, guarantee_fee=0.01, resets_per_year=2, holder=jr.Holder(age=60))
        >>> market = jr.Market(spot=100, rate=0.04, vol=0.18)
        >>> jr.plot.reset_levels(policy, market, ages=[55, 60, 65], expiries=[5, 10]).get_xlabel()
        'age (years)'
    """
    _one(policy, market)
    if not isinstance(policy, Guarantee) or policy.holder is None:
        raise PricingError("a map of reset levels needs a Guarantee with a holder")
    holder = dataclasses.replace(policy.holder, age=np.asarray(ages, float))
    grid = Batch(dataclasses.replace(policy, expiry=np.asarray(expiries, float)[:, None], holder=holder), market)
    found = _pricing.estimate(grid, choose(None), "boundary")
    failures.require(grid, found["status"], choose(None))
    ax = _axes(ax, "age (years)", "time to maturity (years)")
    levels = np.ma.masked_invalid(found["boundary"] / policy.base)
    mesh = ax.pcolormesh(ages, expiries, levels, **_keywords(style, vmin=1))
    ax.figure.colorbar(mesh, ax=ax, label="fund at which to reset (times the base)")
    return ax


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
    _one(contract, market).require_options("this plot")
    sign = _sign(contract, market)
    centre = stored(contract.strike or market.spot)
    spots = centre * np.linspace(0.5, 1.8, 201) if spots is None else np.asarray(spots, float)
    result = _pricing.value(contract, dataclasses.replace(market, spot=spots))
    ax = _axes(ax, "spot (currency)", "price (currency)")
    (line,) = ax.plot(spots, result.price, **_keywords(style, label="with its rights" if guides else None))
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
    return _legend(ax)


def reward(
    contract: Contract, market: Market, times: Numbers | None = None, *, ax: Axes | None = None, **style: object
) -> Axes:
    """Draw what a reset is worth per unit of spot, which is `jaxreset.reward`, against the time to expiry.

    Args:
        contract: One option, with no reset dates, lock-out or fee.
        market: One market, with no curves or dividends.
        times: Years to expiry. By default they run from just before expiry to today.
        ax: The matplotlib axes to draw on. By default a new figure is made.
        **style: Keywords for matplotlib's `plot`, such as `label` and `color`.

    Returns:
        The axes.

    Raises:
        PricingError: If the inputs are a batch, are invalid, or have terms that are ruled out above.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> jr.plot.reward(contract, market).get_ylabel()
        'worth of a reset (per unit of spot)'
    """
    _sign(contract, market)
    times, ax = _times(contract, times), _axes(ax, _TIME, "worth of a reset (per unit of spot)")
    ax.plot(times, _policy.reward(contract, market, times), **_keywords(style))
    return _legend(ax)


def reward_slope(
    contract: Contract, market: Market, times: Numbers | None = None, *, ax: Axes | None = None, **style: object
) -> Axes:
    """Draw `jaxreset.reward_slope` against the time to expiry. A reset can pay only where it is above the zero line.

    Args:
        contract: One option, with no reset dates, lock-out or fee.
        market: One market, with no curves or dividends.
        times: Years to expiry. By default they run from just before expiry to today.
        ax: The matplotlib axes to draw on. By default a new figure is made.
        **style: Keywords for matplotlib's `plot`, such as `label` and `color`.

    Returns:
        The axes.

    Raises:
        PricingError: If the inputs are a batch, are invalid, or have terms that are ruled out above.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> jr.plot.reward_slope(contract, market, times=range(1, 13)).get_xlabel()
        'time to expiry (years)'
    """
    _sign(contract, market)
    times = stored(contract.expiry) * np.linspace(0, 1, 401)[1:] if times is None else np.asarray(times, float)
    ax = _axes(ax, _TIME, "slope of the reward (per unit of spot, a year)")
    ax.axhline(0, color="0.3", lw=0.8)
    ax.plot(times, _policy.reward_slope(contract, market, times), **_keywords(style))
    return _legend(ax)


def regimes(
    contract: Contract, market: Market, strike_multiples: Numbers, extensions: Numbers, *, ax: Axes | None = None
) -> Axes:
    """Draw a map of when a reset can pay, by the strike multiple and the extension.

    Each colour is one form of the window that `jaxreset.policy` finds. As the time to expiry grows from 0, the window
    may open at once or late, and may close or stay open. It may also never open.

    Args:
        contract: One reset put, reset call or floor, with one right and a free reset at any time.
        market: One market, with no curves or dividends.
        strike_multiples: Multiples of the spot, for the horizontal axis.
        extensions: Years, for the vertical axis.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        PricingError: If the inputs are a batch, are invalid, or are not as described above.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> jr.plot.regimes(contract, market, strike_multiples=[0.9, 1, 1.1], extensions=[0, 1]).get_ylabel()
        'extension (years)'
    """
    _one(contract, market).require_options("this plot")
    terms = dataclasses.replace(contract, strike_multiple=strike_multiples, extension=np.asarray(extensions)[:, None])
    policy = _policy.policy(terms, market)
    if policy.status.any():
        raise PricingError(
            "a map of regimes needs a valid reset put, reset call or floor, with one right on a flat market"
        )
    regime = np.where(policy.tau_max == 0, 0, np.where(np.isinf(policy.tau_max), 4, 2) - (policy.tau_min > 0))
    ax = _axes(ax, "strike multiple (times spot)", "extension (years)")
    colours = extras.require("matplotlib.colors", "study").ListedColormap(list(_REGIMES.values()))
    ax.pcolormesh(strike_multiples, extensions, regime, cmap=colours, vmin=-0.5, vmax=len(_REGIMES) - 0.5)
    shown = [item for code, item in enumerate(_REGIMES.items()) if (regime == code).any()]
    ax.legend(
        handles=[_pyplot.Rectangle((0, 0), 1, 1, color=c, label=name) for name, c in shown],
        title="window for resetting",
        loc="upper center",
        bbox_to_anchor=(0.5, -0.18),
        ncols=2,
        fontsize="small",
    )
    return ax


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
    ax = _axes(ax, label(across), label(up))
    if data.ndim == 1:
        ax.plot(data[across], data, **_keywords(style))
    else:
        contours = ax.contourf(data[across], data[up], np.ma.masked_invalid(data.values), **_keywords(style, levels=20))
        ax.figure.colorbar(contours, ax=ax, label=label(variable))
    return _legend(ax)
