"""Pictures of implied vols."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxreset._evaluation import estimate
from jaxreset._inputs import failures
from jaxreset._inputs.batch import Batch
from jaxreset._inverse.black import Black, Floats, flat_rows
from jaxreset._inverse.outcome import Calibration
from jaxreset._methods.automatic import choose
from jaxreset._runtime.sharing import Index
from jaxreset._types.contract import Contract
from jaxreset._types.fields import Numbers, Years, numbers, stored, years
from jaxreset._types.market import Market
from jaxreset._types.models import Model
from jaxreset._types.status import PricingError, Status
from jaxreset.plot._shared import axes, keywords, pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 61  # on a line
_SAME_TIME = 1e-4  # years, which is under an hour
_LONGEST_LEGEND = 12  # entries in a column


def _vols(market: Market, strikes: Floats, expiry: float) -> Floats:
    """A vol is NaN where the price cannot tell it."""
    batch, method = Batch(Contract("reset_put", strike=strikes, expiry=expiry, rights=0), market), choose(None)
    found = estimate(batch, method, "price", "error")
    failures.require(batch, found["status"] * (found["status"] != Status.NOT_CONVERGED), method)
    return Black.of(*flat_rows(batch)).vol(found["price"].ravel(), found["error"].ravel())


def _market_of(rows: Index, market: Market, shape: tuple[int, ...]) -> Market:
    """The one market that some rows have, in a batch of this shape."""

    def taken(path: Any, leaf: Any) -> Any:
        owner = getattr(market, path[0].name)
        own = owner._axes.get(path[-1].name, 0) if isinstance(owner, Model) else len(path) - 1  # a curve has its knots
        inner = np.shape(leaf)[np.ndim(leaf) - own :]
        values = np.broadcast_to(leaf, (*shape, *inner)).reshape(-1, *inner)[rows]
        if not np.array_equal(values, np.broadcast_to(values[0], values.shape), equal_nan=True):
            raise PricingError(f"{path[0].name} differs between rows: a smile needs one market for each expiry")
        return values[0]

    return jax.tree.map_with_path(taken, market)


def _quotes(fit: Calibration | Market) -> tuple[Market, tuple[int, ...], Floats]:
    """The market; the shape of its batch; and each row's strike, expiry and quoted vol, all NaN if it has no vol."""
    if isinstance(fit, Market):
        shape = Batch(Contract("reset_put", strike=1, expiry=1), fit).shape
        return fit, shape, np.full((3, math.prod(shape)), np.nan)
    if not isinstance(fit, Calibration) or fit.market is None:
        raise PricingError(f"a smile needs a Market, or what `calibrate` returned, not a {type(fit).__name__}")
    fields = np.broadcast_arrays(
        *(np.asarray(x, float) for x in (fit.contract.strike, fit.contract.expiry, fit.quoted_vols))
    )
    return fit.market, fields[0].shape, np.where(np.isnan(fit.quoted_vols), np.nan, fields).reshape(3, -1)


def _distinct(times: Floats) -> Floats:
    times = np.sort(times)
    return times[np.diff(times, prepend=-np.inf) > _SAME_TIME]


def _label(expiry: float) -> str:
    is_in_days = expiry < 1 and expiry != round(expiry, 2)
    count, unit = (365 * expiry, "day") if is_in_days else (expiry, "year")
    return f"{count:.3g} {unit}{'s' * (round(count, 2) != 1)}"


def smile(
    fit: Calibration | Market,
    expiries: Years | None = None,
    strikes: Numbers | None = None,
    *,
    ax: Axes | None = None,
    **style: object,
) -> Axes:
    """Draw Black's implied vol against the strike, with a line for each expiry, and a fit's quotes as points.

    A line breaks where an option has too little time value for its price to tell its vol.

    Args:
        fit: What `calibrate` returned for vanillas, or else one market.
        expiries: Years from today. By default they are all those that were quoted. A market needs them.
        strikes: Rising strikes for the lines, in currency. By default each line spans the quotes of its expiry, or
            else runs from 0.7 to 1.3 times the spot.
        ax: The matplotlib axes to draw on. By default a new figure is made.
        **style: Keywords for matplotlib's `plot`, for the lines, such as `linestyle`.

    Returns:
        The axes.

    Raises:
        PricingError: If there are neither expiries nor quotes with implied vols, if the market
            differs between the rows of one expiry, or if the inputs are invalid.

    Examples:
        >>> import jaxreset as jr
        >>> vol = jr.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7)
        >>> ax = jr.plot.smile(jr.Market(spot=100, rate=0.04, vol=vol), expiries=[0.5, 1])
        >>> [line.get_label() for line in ax.lines]
        ['0.5 years', '1 year']
    """
    market, shape, (quoted, times, vols) = _quotes(fit)
    if expiries is None and np.isnan(times).all():
        raise PricingError("there is no quoted vol to take the expiries from: give `expiries`, as a list of years")

    lines = []
    for expiry in _distinct(times[np.isfinite(times)]) if expiries is None else np.unique(years("expiries", expiries)):
        rows = np.flatnonzero(abs(times - expiry) <= _SAME_TIME)
        own = _market_of(rows if len(rows) else np.arange(len(times)), market, shape)
        span = quoted[rows] if len(np.unique(quoted[rows])) > 1 else np.array([0.7, 1.3]) * stored(own.spot)
        across = (
            np.linspace(min(span), max(span), _POINTS) if strikes is None else np.ravel(numbers("strikes", strikes))
        )
        lines.append((expiry, rows, across, _vols(own, across, expiry)))

    ax = axes(ax, "strike (currency)", "implied vol (%)")
    colours = pyplot.colormaps["viridis"](np.linspace(0, 0.85, len(lines)))
    for (expiry, rows, across, up), colour in zip(lines, colours, strict=True):
        (line,) = ax.plot(across, 100 * up, **keywords(style, color=colour, label=_label(float(expiry))))
        if len(rows):
            ax.scatter(quoted[rows], 100 * vols[rows], s=14, color=line.get_color(), zorder=3)
    ax.legend(title="expiry", fontsize="small", ncols=1 + (len(ax.lines) - 1) // _LONGEST_LEGEND)
    return ax
