"""The types of what the calls on books take and return."""

from __future__ import annotations

import datetime
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias, TypedDict

from jaxreset._book.files.typed import is_pandas

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

Frame: TypeAlias = "pl.DataFrame | pd.DataFrame"
FrameOrPath: TypeAlias = "Frame | pl.LazyFrame | str | os.PathLike[str]"


def like(given: FrameOrPath, frame: pl.DataFrame) -> Frame:
    """A pandas frame for a user who gave one."""
    return frame.to_pandas() if is_pandas(given) else frame


class ReadingKeywords(TypedDict, total=False):
    """The keywords of `price_book` that say how to read a book."""

    columns: Mapping[str, str] | None
    constants: Mapping[str, object] | None
    units: Mapping[str, str] | None
    ignore: Sequence[str]
    valuation_date: str | datetime.date | None
    day_count: str
    date_order: Literal["dmy", "mdy"] | None
    decimal: Literal[".", ","] | None
    sheet: str | int | Mapping[str, str | int] | None
    encoding: str | None
    curves: FrameOrPath | None
    models: FrameOrPath | None
    dividends: FrameOrPath | None
    schedules: FrameOrPath | None
    mortality: FrameOrPath | Sequence[FrameOrPath] | None
    improvement: FrameOrPath | Sequence[FrameOrPath] | None
    lapses: FrameOrPath | None
    ultimate: bool
    strike_at: Literal["quoted", "escrowed"]
