"""Pictures of the spot or the fund at which to reset."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxreset import _pricing
from jaxreset._evaluation import estimate
from jaxreset._inputs import failures, models
from jaxreset._inputs.batch import Batch, Terms
from jaxreset._methods.automatic import choose
from jaxreset._model.calendar import INSTANT
from jaxreset._types.contract import Contract
from jaxreset._types.fields import Numbers, stored
from jaxreset._types.guarantee import Guarantee
from jaxreset._types.market import Market
from jaxreset._types.status import PricingError
from jaxreset.plot._shared import TIME, axes, keywords, one, sign_of, times_to_expiry, with_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    sign, dates = sign_of(contract, market), _reset_dates(contract, times)
    span = times_to_expiry(contract, times, 48 if models.of(market) else 400)  # each time takes a solve
    left, look = (span, keywords(style)) if dates is None else (dates, keywords(style, marker="o", ls="none"))
    level = _pricing.boundary(contract, market, left) if len(left) else left
    ax = axes(ax, TIME, "spot at which to reset (currency)")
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
    return with_legend(ax)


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
    one(policy, market)
    if not isinstance(policy, Guarantee) or policy.holder is None:
        raise PricingError("a map of reset levels needs a Guarantee with a holder")
    holder = dataclasses.replace(policy.holder, age=np.asarray(ages, float))
    grid = Batch(dataclasses.replace(policy, expiry=np.asarray(expiries, float)[:, None], holder=holder), market)
    found = estimate(grid, choose(None), "boundary")
    failures.require(grid, found["status"], choose(None))
    ax = axes(ax, "age (years)", "time to maturity (years)")
    levels = np.ma.masked_invalid(found["boundary"] / policy.base)
    mesh = ax.pcolormesh(ages, expiries, levels, **keywords(style, vmin=1))
    ax.figure.colorbar(mesh, ax=ax, label="fund at which to reset (times the base)")
    return ax
