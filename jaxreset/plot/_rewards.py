"""Pictures of what a reset is worth, and of when it can pay."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from jaxreset import _policy
from jaxreset._types import extras
from jaxreset._types.contract import Contract
from jaxreset._types.fields import Numbers, stored
from jaxreset._types.market import Market
from jaxreset._types.status import PricingError
from jaxreset.plot._shared import TIME, axes, keywords, one, pyplot, sign_of, times_to_expiry, with_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REGIMES = {
    "never before expiry": "#d9d9d9",
    "opens late, then closes": "#e69f00",
    "open from expiry, then closes": "#56b4e9",
    "opens late, never closes": "#cc79a7",
    "always open": "#009e73",
}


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
    sign_of(contract, market)
    times, ax = times_to_expiry(contract, times), axes(ax, TIME, "worth of a reset (per unit of spot)")
    ax.plot(times, _policy.reward(contract, market, times), **keywords(style))
    return with_legend(ax)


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
    sign_of(contract, market)
    times = stored(contract.expiry) * np.linspace(0, 1, 401)[1:] if times is None else np.asarray(times, float)
    ax = axes(ax, TIME, "slope of the reward (per unit of spot, a year)")
    ax.axhline(0, color="0.3", lw=0.8)
    ax.plot(times, _policy.reward_slope(contract, market, times), **keywords(style))
    return with_legend(ax)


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
    one(contract, market).require_options("this plot")
    terms = dataclasses.replace(contract, strike_multiple=strike_multiples, extension=np.asarray(extensions)[:, None])
    policy = _policy.policy(terms, market)
    if policy.status.any():
        raise PricingError(
            "a map of regimes needs a valid reset put, reset call or floor, with one right on a flat market"
        )
    regime = np.where(policy.tau_max == 0, 0, np.where(np.isinf(policy.tau_max), 4, 2) - (policy.tau_min > 0))
    ax = axes(ax, "strike multiple (times spot)", "extension (years)")
    colours = extras.require("matplotlib.colors", "study").ListedColormap(list(_REGIMES.values()))
    ax.pcolormesh(strike_multiples, extensions, regime, cmap=colours, vmin=-0.5, vmax=len(_REGIMES) - 0.5)
    shown = [item for code, item in enumerate(_REGIMES.items()) if (regime == code).any()]
    ax.legend(
        handles=[pyplot.Rectangle((0, 0), 1, 1, color=c, label=name) for name, c in shown],
        title="window for resetting",
        loc="upper center",
        bbox_to_anchor=(0.5, -0.18),
        ncols=2,
        fontsize="small",
    )
    return ax
