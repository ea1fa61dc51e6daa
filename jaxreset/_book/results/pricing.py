"""Pricing a whole book: as a stream of frames, or into memory."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import polars as pl

from jaxreset._book.files.typed import is_pandas
from jaxreset._book.notices import Notices, Weight
from jaxreset._book.results import column_types
from jaxreset._book.results.book import CHUNK, Book, Priced
from jaxreset._book.settings import Reading, Task
from jaxreset._methods.interface import Method
from jaxreset._types.status import warn

Item = TypeVar("Item")


def _ahead(items: Iterator[Item]) -> Iterator[Item]:
    """The same items, with the next one made in another thread while the caller works on this one."""
    pool = ThreadPoolExecutor(1)
    try:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item
    finally:
        pool.shutdown(wait=False)


def announce(book: Book, notices: Notices) -> None:
    """Say all that the command would: as a warning where a number may be wrong, and otherwise to the log."""
    log, say = logging.getLogger("jaxreset").info, book.reading.voice.say
    for line in book.understood():
        log(say(line))
    for notice in notices:
        (log if notice.weight in (Weight.NOTE, Weight.TITLE) else warn)(say(notice.said()))


def stream(book: Book, rows: int = CHUNK) -> Iterator[Priced]:
    """Reading, pricing and whatever the caller does then all overlap."""
    return _ahead(map(book.priced, _ahead(book.table.source.chunks(rows))))


def price_book(
    book: Any,
    *,
    method: Method | None = None,
    greeks: bool = False,
    columns: Mapping[str, str] | None = None,
    constants: Mapping[str, Any] | None = None,
    units: Mapping[str, str] | None = None,
    ignore: Sequence[str] = (),
    valuation_date: Any = None,
    day_count: str = "act/365",
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | int | Mapping[str, str | int] | None = None,
    encoding: str | None = None,
    curves: Any = None,
    dividends: Any = None,
    schedules: Any = None,
    mortality: Any = None,
    lapses: Any = None,
    ultimate: bool = False,
    strike_at: str = "quoted",
    replace_results: bool = False,
) -> Any:
    """Price a table with a contract or a policy a row, and return it with result columns added. See docs/books.md.

    A bad row is marked in `status` and `message`, and the rest are priced. The keywords are the flags of
    `jaxreset price`, with `columns` for `--column`, `constants` for `--set` and `units` for `--unit`.

    Args:
        book: a pandas or polars frame, or the path of a CSV, TSV, xlsx or Parquet file, or of a folder of Parquet.

    Returns:
        A pandas frame if given one, and otherwise a polars frame.

    Raises:
        PricingError: if the table as a whole cannot be used, or could be read in two ways.

    Warns:
        InputWarning: for implausible numbers, lines below the header that are not among the rows, a default that
            matters, a side file that no row uses, and a column that is not read but looks like a term of the contract.
    """
    reading = Reading.given(
        columns=columns,
        constants=constants,
        units=units,
        ignore=ignore,
        valuation_date=valuation_date,
        day_count=day_count,
        date_order=date_order,
        decimal=decimal,
        sheet=sheet,
        encoding=encoding,
        curves=curves,
        dividends=dividends,
        schedules=schedules,
        mortality=mortality,
        lapses=lapses,
        ultimate=ultimate,
        strike_at=strike_at,
    )
    with reading.voice.speaking():
        opened = Book(book, reading, Task(method, greeks, replace_results=replace_results))
        pieces = list(map(opened.results if is_pandas(book) else opened.priced, opened.table.source.chunks(CHUNK)))
        announce(opened, Notices([*opened.notices(), *(notice for piece in pieces for notice in piece.notices)]))
    frame = pl.concat(piece.frame for piece in pieces)
    if is_pandas(book):
        return book.iloc[:, opened.kept].assign(**{column.name: column.to_numpy() for column in frame})
    return column_types.applied(frame, column_types.survey(opened)[1])
