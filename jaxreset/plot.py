"""Pictures of one contract. Each function draws on `ax`, or on new axes, and returns them. Needs the `study` extra.

Extra keywords go to matplotlib's `plot`, so `label` and `color` work as usual.
"""

import dataclasses
from typing import Any

import numpy as np

from jaxreset import _policy, _pricing
from jaxreset._batch import failures
from jaxreset._batch.inputs import Batch, Terms
from jaxreset._methods.automatic import choose
from jaxreset._model.calendar import INSTANT
from jaxreset._types import extras, kinds
from jaxreset._types.contract import Contract
from jaxreset._types.guarantee import Guarantee
from jaxreset._types.market import Market
from jaxreset._types.status import PricingError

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


def _axes(ax: Any, xlabel: str, ylabel: str) -> Any:
    ax = ax or _pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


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
        return np.arange(1, max(round(12 * float(contract.expiry)), 1) + 1) / 12
    return contract.expiry * np.linspace(0, 1, 401)[1:] ** 2 if times is None else np.asarray(times, float)


def _reset_dates(contract: Terms, times: Any) -> Any:
    """As times to expiry, or None if the contract may reset at any time."""
    if not isinstance(contract, Contract) or contract.reset_times is None or np.isnan(contract.reset_times).all():
        return None
    left = np.unique(contract.expiry - np.asarray(contract.reset_times, float))
    low, high = (0, contract.expiry) if times is None else (np.min(times), np.max(times))
    return np.maximum(left[(left >= low - INSTANT) & (left <= high + INSTANT)], 0)


def _legend(ax: Any) -> Any:
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax


def boundary(
    contract: Terms, market: Market, times: Any = None, *, ax: Any = None, shade: bool = True, **style: Any
) -> Any:
    """The reset boundary against time to expiry, with the reset region shaded. It breaks where no spot will do.

    With `reset_times`, it is a point on each date within the span of `times`, and the region is a line from each.
    """
    sign, dates = _sign(contract, market), _reset_dates(contract, times)
    span = _times(contract, times)
    times, style = (span, style) if dates is None else (dates, {"marker": "o", "ls": "none"} | style)
    level = _pricing.boundary(contract, market, times) if len(times) else times
    ax = _axes(ax, _TIME, "spot at which to reset (currency)")
    (line,) = ax.plot(times, np.where((level > 0) & np.isfinite(level), level, np.nan), **style)
    ax.set_xlim(0, max(span.max(), ax.get_xlim()[1] if len(ax.lines) > 1 else 0))
    if shade:
        low, high = ax.get_ylim() if np.isfinite(line.get_ydata()).any() else (0, 2 * market.spot)
        is_open, edge = level != (np.inf if sign > 0 else 0), high if sign > 0 else low
        level = np.clip(level, low, high)
        region = {"color": line.get_color(), "label": None if ax.collections else "reset region"}
        if dates is None:
            ax.fill_between(times, level, edge, is_open, alpha=0.15, lw=0, **region)
        else:
            ax.vlines(times[is_open], level[is_open], edge, alpha=0.3, lw=3, **region)
        ax.set_ylim(low, high)
    return _legend(ax)


def reset_levels(policy: Guarantee, market: Market, ages: Any, expiries: Any, *, ax: Any = None, **style: Any) -> Any:
    """A map of the fund at which to reset a guarantee now, over its base, by age and time to maturity.

    It is blank where no level will do. Extra keywords go to `pcolormesh`.
    """
    _one(policy, market)
    if not isinstance(policy, Guarantee) or policy.holder is None:
        raise PricingError("a map of reset levels needs a Guarantee with a holder")
    holder = dataclasses.replace(policy.holder, age=np.asarray(ages, float))
    grid = Batch(dataclasses.replace(policy, expiry=np.asarray(expiries, float)[:, None], holder=holder), market)
    found = _pricing.estimate(grid, choose(None), "boundary")
    failures.require(grid, found["status"], choose(None))
    ax = _axes(ax, "age (years)", "time to maturity (years)")
    mesh = ax.pcolormesh(ages, expiries, np.ma.masked_invalid(found["boundary"] / policy.base), **{"vmin": 1} | style)
    ax.figure.colorbar(mesh, ax=ax, label="fund at which to reset (times the base)")
    return ax


def value(
    contract: Contract, market: Market, spots: Any = None, *, ax: Any = None, guides: bool = True, **style: Any
) -> Any:
    """Price against spot, with a dot at the boundary. `guides` adds the option with no rights, and a reset now."""
    _one(contract, market).require_options("this plot")
    sign = _sign(contract, market)
    spots = (contract.strike or market.spot) * np.linspace(0.5, 1.8, 201) if spots is None else np.asarray(spots, float)
    result = _pricing.value(contract, dataclasses.replace(market, spot=spots))
    ax = _axes(ax, "spot (currency)", "price (currency)")
    (line,) = ax.plot(spots, result.price, **{"label": "with its rights" if guides else None} | style)
    if spots.min() < (level := result.boundary[0]) < spots.max():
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


def reward(contract: Contract, market: Market, times: Any = None, *, ax: Any = None, **style: Any) -> Any:
    """What a reset is worth, against time to expiry."""
    _sign(contract, market)
    times, ax = _times(contract, times), _axes(ax, _TIME, "worth of a reset (per unit of spot)")
    ax.plot(times, _policy.reward(contract, market, times), **style)
    return _legend(ax)


def reward_slope(contract: Contract, market: Market, times: Any = None, *, ax: Any = None, **style: Any) -> Any:
    """The reward's slope. A reset can pay only where it is above the zero line."""
    _sign(contract, market)
    times = contract.expiry * np.linspace(0, 1, 401)[1:] if times is None else np.asarray(times, float)
    ax = _axes(ax, _TIME, "slope of the reward (per unit of spot, a year)")
    ax.axhline(0, color="0.3", lw=0.8)
    ax.plot(times, _policy.reward_slope(contract, market, times), **style)
    return _legend(ax)


def regimes(contract: Contract, market: Market, strike_multiples: Any, extensions: Any, *, ax: Any = None) -> Any:
    """A map of when a reset can pay, over the strike multiple and the extension."""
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


def surface(dataset: Any, variable: str = "price", *, ax: Any = None, **style: Any) -> Any:
    """One variable of a `jaxreset.surface`: a line over one axis, or filled contours over two."""
    data = dataset[variable]
    if data.ndim not in (1, 2):
        raise PricingError(f"{variable} has the axes {data.dims}: choose one or two, with `dataset.sel`")

    def label(name: str) -> str:
        units = dataset[name].attrs.get("units")
        return name.replace("_", " ") + (f" ({units})" if units else "")

    across, up = data.dims[-1], data.dims[0] if data.ndim == 2 else variable
    ax = _axes(ax, label(across), label(up))
    if data.ndim == 1:
        ax.plot(data[across], data, **style)
    else:
        contours = ax.contourf(data[across], data[up], np.ma.masked_invalid(data.values), **{"levels": 20} | style)
        ax.figure.colorbar(contours, ax=ax, label=label(variable))
    return _legend(ax)
