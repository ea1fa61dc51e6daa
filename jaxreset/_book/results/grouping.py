"""A book whose results are totals by group."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxreset._book.cells import words
from jaxreset._book.files.source import Chunk
from jaxreset._book.results import totals
from jaxreset._book.results.book import Book
from jaxreset._book.settings import Reading, Task
from jaxreset._types.status import PricingError

_IDS = "id tradeid positionid contractid dealid trade ref reference policyid policynumber policyno policy"


class GroupedBook(Book):
    """Its frames have the groups in the columns key_0 onward. None may be named as one of its `results` is."""

    def __init__(self, book: Any, reading: Reading, task: Task, by: Sequence[str], results: Collection[str]) -> None:
        super().__init__(book, reading, task)
        self.by = {name: self._place(name, results) for name in by}
        keys = [words.squash(header) for header in self.headers]
        self.id = next((keys.index(name) for name in _IDS.split() if name in keys), None)

    def _place(self, name: str, results: Collection[str]) -> int:
        if (place := self.table.place_of(name)) is None:
            raise PricingError(f"there is no column {name!r} to group by: use one of {', '.join(self.headers[:30])}")
        if name in results:
            raise PricingError(f"the results have a column {name!r} of their own: group by '#{place + 1}' instead")
        return place

    @property
    def keys(self) -> list[str]:
        """The currency is always among them, so that different monies are never added."""
        return [*(f"key_{number}" for number in range(len(self.by))), "currency"]

    @property
    def grouped_places(self) -> list[int | None]:
        return [*self.by.values(), self.table.places.get("currency")]

    def titles(self, currencies: int) -> dict[str, str]:
        """The keys that tell groups apart, by the names that the user sees."""
        shown = dict(zip(self.by, self.keys, strict=False))
        if currencies > 1 and self.table.places.get("currency") not in self.by.values():
            shown[self.table.header("currency") or "currency"] = "currency"
        return shown

    def labels(self, chunk: Chunk) -> pl.DataFrame:
        """Each row's keys."""
        currency = totals.label(self, self.cells(chunk), "currency")

        def label(place: int) -> pl.Series:
            column = chunk.frame.to_series(place)
            if place == self.table.places.get("currency"):
                return currency
            return column if column.dtype.is_numeric() or column.dtype.is_temporal() else words.words(column)

        return pl.DataFrame(dict(zip(self.keys, [*map(label, self.by.values()), currency], strict=True)))

    def positions(self, chunk: Chunk, labels: pl.DataFrame) -> pl.DataFrame:
        """The same, with what names each row to a person."""
        names = {"line": chunk.about["line"], "underlying": totals.label(self, self.cells(chunk), "underlying")}
        ids = pl.repeat("", len(labels), eager=True) if self.id is None else words.words(chunk.frame.to_series(self.id))
        return labels.with_columns(id=ids, **names)

    def listed(self, positions: pl.DataFrame, *columns: str) -> pl.DataFrame:
        """With only those of the names that the book has."""
        known = [name for name in ("id", "underlying", "currency") if (positions[name] != "").any()]
        return positions.select(pl.col("line").alias(self.table.source.row_word), *known, *columns)


def numbered(frame: pl.DataFrame) -> tuple[NDArray[np.intp], pl.DataFrame]:
    """Which of a frame's distinct rows each row is, and those."""
    distinct = frame.unique(maintain_order=True)
    found = frame.join(distinct.with_row_index(), frame.columns, "left", nulls_equal=True, maintain_order="left")
    return found["index"].to_numpy().astype(np.intp), distinct
