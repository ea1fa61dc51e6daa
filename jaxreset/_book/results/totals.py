"""Counting a book's rows and adding up its positions, like to like."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import polars as pl

from jaxreset._book.cells import words
from jaxreset._book.cells.numbers import CURRENCY_SIGN
from jaxreset._book.notices import Notices
from jaxreset._book.results.book import Book, Priced

MOST_GROUPS = 10_000
_EXAMPLES = 5


def label(book: Book, frame: pl.DataFrame, name: str) -> pl.Series:
    """Each row's "currency" or "underlying". With no column for the currency, a sign on the spot tells it."""
    places = book.table.places
    if name in places:
        text = words.words(frame[book.headers[places[name]]])
        return text.str.replace("GBp", "GBX").str.to_uppercase() if name == "currency" else text
    if name == "currency" and "spot" in places and (spot := frame[book.headers[places["spot"]]]).dtype == pl.String:
        if not spot.head(100).str.contains(CURRENCY_SIGN).any():
            return pl.repeat("", len(frame), eager=True)
        return spot.str.extract(f"({CURRENCY_SIGN})").fill_null("")
    return pl.repeat(book.table.constants.get(name, ""), len(frame), eager=True)


@dataclass
class Tally:
    book: Book
    on_progress: Callable[[int], None] = lambda rows: None
    rows: int = 0
    failed: int = 0
    examples: list[str] = field(default_factory=list)  # the first few messages
    # Over the rows that did not fail, for each "currency" and "underlying". None if there are too many of those.
    totals: pl.DataFrame | None = field(default_factory=pl.DataFrame)
    notices: Notices = field(default_factory=Notices)

    def __post_init__(self) -> None:
        self.notices.add(self.book.notices())

    def counting(self, results: Iterable[Priced]) -> Iterator[pl.DataFrame]:
        name = self.book.output_name
        for frame, notices in results:
            succeeded = frame[name("status")] == "ok"
            failures = frame[name("message")].filter(~succeeded)
            self.rows, self.failed = self.rows + len(frame), self.failed + len(failures)
            self.examples = (self.examples + failures.head(_EXAMPLES).to_list())[:_EXAMPLES]
            self.notices.add(notices)
            if self.book.summed and self.totals is not None:
                self._add(frame.filter(succeeded) if len(failures) else frame, self.totals)
            self.on_progress(self.rows)
            yield frame

    def _add(self, frame: pl.DataFrame, totals: pl.DataFrame) -> None:
        keys = {name: label(self.book, frame, name) for name in ("currency", "underlying")}
        sums = {name: frame[self.book.output_name(product)] for name, product in self.book.summed.items()}
        own = pl.DataFrame(keys | sums)
        if len(own) and all((key == key.first()).all() for key in keys.values()):
            own = own.select(pl.first(*keys), pl.sum(*sums))
        totals = pl.concat([totals, own], how="diagonal").group_by(*keys).sum().sort(*keys)
        self.totals = totals if len(totals) <= MOST_GROUPS else None
