"""Pricing a whole book: into memory, or streaming to a file."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from jaxreset._book import sources, writers
from jaxreset._book.book import CHUNK, Book
from jaxreset._book.settings import Reading, Spelling, Task
from jaxreset._methods.interface import Method
from jaxreset._types.status import PricingError


@dataclass
class Summary:
    book: Book
    on_progress: Callable[[int], None] = lambda rows: None
    rows: int = 0
    failed: int = 0
    examples: list[str] = field(default_factory=list)  # the first few messages
    totals: dict[str, float] = field(default_factory=dict)  # over the rows that did not fail

    def counting(self, frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        for frame in frames:
            failures = frame[self.book.output_name("message")].filter(frame[self.book.output_name("status")] != "ok")
            self.rows, self.failed = self.rows + len(frame), self.failed + len(failures)
            self.examples = (self.examples + failures.head(5).to_list())[:5]
            for name in self.book.summed:
                self.totals[name] = self.totals.get(name, 0) + float(
                    frame[self.book.position_name(name)].drop_nans().sum()
                )
            self.on_progress(self.rows)
            yield frame


def priced(book: Book, chunk: sources.Chunk) -> pl.DataFrame:
    return chunk.frame.hstack(book.results(chunk))


def stream(book: Book) -> Iterator[pl.DataFrame]:
    return (priced(book, chunk) for chunk in book.table.source.chunks(CHUNK))


def ahead(frames: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """The same frames, with the next one made in another thread while the caller writes this one."""
    pool = ThreadPoolExecutor(1)
    try:
        coming = pool.submit(next, frames, None)
        while (frame := coming.result()) is not None:
            coming = pool.submit(next, frames, None)
            yield frame
    finally:
        pool.shutdown(wait=False)


def write(book: Book, frames: Iterable[pl.DataFrame], path: Path) -> None:
    """`frames` are not drawn on until the destination has passed its checks."""
    suffix = writers.check_destination(path)
    length, types = book.survey() if suffix in (".parquet", ".xlsx") else (0, {})
    if suffix == ".xlsx" and length > writers.XLSX_ROWS:
        raise PricingError(f"the book has {length:,} rows, and xlsx holds {writers.XLSX_ROWS:,}: write CSV or Parquet")
    with writers.replacing(path) as file:
        writers.WRITERS[suffix]((frame.cast(types) for frame in frames), file)  # type: ignore[arg-type]


def price_book(
    book: Any,
    *,
    method: Method | None = None,
    greeks: bool = False,
    columns: Mapping[str, str] | None = None,
    constants: Mapping[str, Any] | None = None,
    ignore: Sequence[str] = (),
    valuation_date: Any = None,
    day_count: str = "act/365",
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    curves: Any = None,
    dividends: Any = None,
    schedules: Any = None,
    strike_at: str = "quoted",
) -> Any:
    """Price a table with one contract a row, and return it with result columns added. See docs/books.md.

    A bad row is marked in `status` and `message`, and the rest are priced. The keywords are the flags of
    `jaxreset price`, with `columns` for `--column` and `constants` for `--set`.

    Args:
        book: a pandas or polars frame, or the path of a CSV, TSV, xlsx or Parquet file.

    Returns:
        A pandas frame if given one, and otherwise a polars frame.

    Raises:
        PricingError: if the table as a whole cannot be used, or could be read in two ways.
    """
    reading = Reading(
        Spelling.given(valuation_date, day_count, date_order, decimal),
        dict(columns or {}),
        dict(constants or {}),
        [ignore] if isinstance(ignore, str) else ignore,
        None if sheet is None else str(sheet),
        encoding,
        curves,
        dividends,
        schedules,
        strike_at,
    )
    opened = Book.open(book, reading, Task(method, greeks))
    if not sources.is_pandas(book):
        return pl.concat(stream(opened)).cast(opened.survey()[1])  # type: ignore[arg-type]
    results = pl.concat(map(opened.results, opened.table.source.chunks(CHUNK)))
    return book.assign(**{column.name: column.to_numpy() for column in results})
