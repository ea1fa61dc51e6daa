"""Pictures of implied vols."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxreset._evaluation import estimate
from jaxreset._inputs import failures
from jaxreset._inputs.batch import Batch
from jaxreset._inverse.black import Black, Floats, flat_rows
from jaxreset._inverse.outcome import Calibration
from jaxreset._methods.automatic import choose
from jaxreset._types.contract import Contract
from jaxreset._types.fields import Numbers, Years, numbers, years
from jaxreset._types.market import Market
from jaxreset._types.status import PricingError, Status
from jaxreset.plot._shared import axes, keywords, pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 61  # on a line
_SAME_DAY = 1e-4  # years, which is under an hour
_LONGEST_LEGEND = 12  # entries in a column


def _vols(market: Market, strikes: Floats, expiries: Floats) -> Floats:
    """For rows with these strikes and expiries. A vol is NaN where the price cannot tell it."""
    batch, method = Batch(Contract("reset_put", strike=strikes, expiry=expiries, rights=0), market), choose(None)
    found = estimate(batch, method, "price", "error")
    failures.require(batch, found["status"] * (found["status"] != Status.NOT_CONVERGED), method)
    return Black.of(*flat_rows(batch)).vol(found["price"].ravel(), found["error"].ravel())


def _of_row(market: Market, shape: tuple[int, ...], row: int) -> Market:
    """The market of one row, in a batch of this shape."""
    # A field's own axes are those that it has besides the batch's, and a batch's columns say which fields have any.
    batch = Batch(Contract("reset_put", strike=1, expiry=1), market)

    def taken(path: Any, leaf: Any) -> Any:
        name = ".".join(key.name for key in path)
        own = getattr(getattr(market, path[0].name), "_axes", {}).get(path[-1].name, int(name in batch.series))
        return np.broadcast_to(leaf, (*shape, *np.shape(leaf)[np.ndim(leaf) - own :]))[np.unravel_index(row, shape)]

    return jax.tree.map_with_path(taken, market)


def _one_market(market: Market, shape: tuple[int, ...], rows: Any) -> Market:
    """That of some rows, which must all have the same."""
    first, *others = (_of_row(market, shape, row) for row in (rows if _varies(market) else rows[:1]))
    if any(not jax.tree.all(jax.tree.map(np.array_equal, first, other)) for other in others):
        raise PricingError("a smile needs one market for each expiry: draw each underlying or group by itself")
    return first


def _varies(market: Market) -> bool:
    return Batch(Contract("reset_put", strike=1, expiry=1), market).size > 1


def _label(expiry: float) -> str:
    count, unit = (round(expiry * 365), "day") if expiry < 0.2 else (float(f"{expiry:.3g}"), "year")
    return f"{count:g} {unit}{'s' * (count != 1)}"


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
        PricingError: If a fit has no quote with an implied vol, if a market comes with no expiries, if the market
            differs between the rows of one expiry, or if the inputs are invalid.

    Examples:
        >>> import jaxreset as jr
        >>> vol = jr.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7)
        >>> ax = jr.plot.smile(jr.Market(spot=100, rate=0.04, vol=vol), expiries=[0.5, 1])
        >>> [line.get_label() for line in ax.lines]
        ['0.5 years', '1 year']
    """
    market = fit.market if isinstance(fit, Calibration) else fit
    if not isinstance(market, Market):
        raise PricingError(f"a smile needs a Market, or what `calibrate` returned, not a {type(fit).__name__}")
    if isinstance(fit, Calibration):
        shape = np.shape(fit.quoted_vols)
        fields: Any = fit.contract.strike, fit.contract.expiry, fit.quoted_vols
        quoted, times, vols = (np.broadcast_to(np.asarray(x, float), shape).ravel() for x in fields)
        if np.isnan(vols).all():
            raise PricingError("the fit has no quote with an implied vol: give its market, and some expiries")
        times = np.where(np.isnan(vols), np.nan, times)
    elif expiries is None:
        raise PricingError("the smile of a market needs expiries: give a list of years")
    else:
        shape, (quoted, times, vols) = Batch(Contract("reset_put", strike=1, expiry=1), market).shape, np.zeros((3, 0))
    drawn = np.unique(times[np.isfinite(times)] if expiries is None else years("expiries", expiries))

    lines = []
    for expiry in drawn:
        rows = np.flatnonzero(abs(times - expiry) <= _SAME_DAY)
        own = _one_market(market, shape, rows if len(rows) else np.arange(np.prod(shape, dtype=int)))
        ends = quoted[rows] if len(np.unique(quoted[rows])) > 1 else np.array([0.7, 1.3]) * np.asarray(own.spot)
        across = (
            np.linspace(ends.min(), ends.max(), _POINTS) if strikes is None else np.ravel(numbers("strikes", strikes))
        )
        lines.append((expiry, rows, across, _vols(own, across, expiry)))

    ax = axes(ax, "strike (currency)", "implied vol (%)")
    colours = pyplot.colormaps["viridis"](np.linspace(0, 0.85, len(lines)))
    for (expiry, rows, across, up), colour in zip(lines, colours, strict=True):
        (line,) = ax.plot(across, 100 * up, **keywords(style, color=colour, label=_label(expiry)))
        if len(rows):
            ax.scatter(quoted[rows], 100 * vols[rows], s=14, color=line.get_color(), zorder=3)
    ax.legend(title="expiry", fontsize="small", ncols=1 + (len(ax.lines) - 1) // _LONGEST_LEGEND)
    return ax
