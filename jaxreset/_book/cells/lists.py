"""Cells that list several times, such as [6M; 2028-01-04]."""

import re
from collections.abc import Callable

import numpy as np
import polars as pl
from numpy.typing import NDArray

PATTERN = r"^[\[({].*[\])}]$|[;|]|\d,\s*\d.*[.,]|^\d{4}-\d\d-\d\d"


def _items(cell: str, decimal_commas: bool) -> list[str]:
    inner = cell.strip("[](){} ")
    if re.search("[;|]", inner):
        between = "[;|]"
    elif decimal_commas:
        between = r",\s+"
    else:
        between = "," if "," in inner else r"(?<=[\d.])\s+(?=\d+\.)"
    return [item.strip(" '\"") for item in re.split(between, inner) if item.strip()]


def schedules(
    text: pl.Series, listed: pl.Series, decimal_commas: bool, in_years: Callable[[pl.Series], pl.Series]
) -> NDArray[np.float64]:
    """A row of times for each cell, with inf for padding and for the past. A cell that is not `listed` is all NaN."""
    lists = text.filter(listed).unique(maintain_order=True)
    items = [_items(cell, decimal_commas) for cell in lists]
    years = in_years(pl.Series(text.name, [item for own in items for item in own], pl.String)).to_numpy()
    lengths = np.array([len(own) for own in items])
    table = np.full((len(lists) + 1, max(lengths.max(), 1)), np.inf)
    table[:-1][np.arange(table.shape[1]) < lengths[:, None]] = np.where(years < 0, np.inf, years)
    table[-1] = np.nan
    return table[text.replace_strict(lists, range(len(lists)), default=len(lists)).to_numpy()]
