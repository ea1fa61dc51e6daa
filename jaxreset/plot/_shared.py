"""What every picture needs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxreset._inputs.batch import Batch, Terms
from jaxreset._types import extras
from jaxreset._types.fields import stored
from jaxreset._types.guarantee import Guarantee
from jaxreset._types.market import Market
from jaxreset._types.status import PricingError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

pyplot = extras.require("matplotlib.pyplot", "study")
TIME = "time to expiry (years)"


def axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    ax = ax or pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def keywords(style: dict[str, object], **defaults: object) -> dict[str, Any]:
    """The user's keywords over our defaults. It is for matplotlib to check them."""
    return defaults | style


def one(contract: Terms, market: Market) -> Batch:
    if (batch := Batch(contract, market)).shape:
        raise PricingError(f"a plot takes one contract, not a batch of shape {batch.shape}: draw each on the same axes")
    return batch


def sign_of(contract: Terms, market: Market) -> float:
    batch = one(contract, market)
    return float(batch.rows(0, 1)[0].sign)


def times_to_expiry(contract: Terms, times: Any, count: int = 400) -> Any:
    """By default so many, from just before expiry to today, crowded where things change like a square root."""
    if isinstance(contract, Guarantee) and times is None:
        return np.arange(1, max(round(12 * float(stored(contract.expiry))), 1) + 1) / 12
    parts = np.linspace(0, 1, count + 1)[1:] ** 2
    return stored(contract.expiry) * parts if times is None else np.asarray(times, float)


def with_legend(ax: Axes) -> Axes:
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax
