"""Pricing a whole book: as a stream of frames, or into memory."""

from __future__ import annotations

import datetime
import logging
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Literal, TypeVar, cast

import polars as pl

from jaxreset._book.arguments import Frame, FrameOrPath
from jaxreset._book.files.typed import is_pandas
from jaxreset._book.notices import Notices, Weight
from jaxreset._book.results import column_types
from jaxreset._book.results.book import CHUNK, Book, Priced
from jaxreset._book.settings import Reading, Task
from jaxreset._methods.interface import Method
from jaxreset._types import progress
from jaxreset._types.status import warn

if TYPE_CHECKING:
    import pandas as pd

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
    book: FrameOrPath,
    *,
    method: Method | None = None,
    greeks: bool = False,
    columns: Mapping[str, str] | None = None,
    constants: Mapping[str, object] | None = None,
    units: Mapping[str, str] | None = None,
    ignore: Sequence[str] = (),
    valuation_date: str | datetime.date | None = None,
    day_count: str = "act/365",
    date_order: Literal["dmy", "mdy"] | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | int | Mapping[str, str | int] | None = None,
    encoding: str | None = None,
    curves: FrameOrPath | None = None,
    models: FrameOrPath | None = None,
    dividends: FrameOrPath | None = None,
    schedules: FrameOrPath | None = None,
    mortality: FrameOrPath | Sequence[FrameOrPath] | None = None,
    improvement: FrameOrPath | Sequence[FrameOrPath] | None = None,
    lapses: FrameOrPath | None = None,
    ultimate: bool = False,
    strike_at: Literal["quoted", "escrowed"] = "quoted",
    replace_results: bool = False,
) -> Frame:
    """Price a book, which is a table with one contract or policy in each row, and return it with the results added.

    Columns are named as the fields of `Contract` and `Market`, in any case or spacing, or by a usual synonym such as
    "Volatility". A book of options needs `kind`, `spot`, `expiry`, `rate` and `vol`, and `strike` for all but floors.
    A book of policies has the fields of `Guarantee` and `Holder`, with `fund`, `rate` and `vol`. Other columns are
    kept. A cell may carry its own unit, as in "6%", "25bp" or "6M", and a time may be a date.

    A bad row is marked in `status` and `message`, and the rest are priced. How each column was read goes to the
    logger "jaxreset", at the level INFO. The keywords are the flags of the command `jaxreset price`, with `columns`
    for `--column`, `constants` for `--set` and `units` for `--unit`.

    Curves, models, dividends, schedules, mortality and lapses come in side tables, each a frame or a path, and the
    book's cells refer to their entries by name. In `columns`, `constants` and `units`, a key such as "curves.time" is
    for a side table.

    Args:
        book: A pandas or polars frame, or the path of a CSV, TSV, xlsx or Parquet file, or of a folder of Parquet.
        method: How to price, as for `price`.
        greeks: Whether to add a column for each Greek, in the units of `Greeks`.
        columns: The header of each field whose column is not found by its name, as in `{"vol": "IV"}`.
        constants: A value for every row, by field, as in `{"rate": "4%"}`.
        units: The unit of a column's bare numbers, by field, as in `{"vol": "%", "expiry": "days"}`. The default is
            the unit in the header, or else decimals and years.
        ignore: The headers of columns that give no field, whatever they look like.
        valuation_date: Today, as a date, or as text such as "2027-01-31" or "2027-01-31T09:30". It is needed if any
            time is given as a date.
        day_count: How dates become years: "act/365", "act/360", "act/act" (ISDA) or "30/360" (bond basis).
        date_order: Whether a date such as 01/02/2027 has the day first ("dmy") or the month first ("mdy").
        decimal: The decimal mark, "." or ",", where the file does not show which it is.
        sheet: The sheet of a workbook, by name or by number from 1. For side tables too, give a mapping such as
            `{"book": "Trades", "curves": "EUR"}`.
        encoding: The encoding of a text file that is neither UTF-8 nor UTF-16, such as "cp1251".
        curves: A table of `name`, `time`, and `value` or `discount_factor`. A cell of the book's `rate`,
            `dividend_yield` or `vol` may then be a curve's name.
        models: A table of `name`, `model`, `parameter` and `value`, with a row for each number, such as "spx",
            "heston", "rho" and -0.7. A cell of the book's `vol` may then name a model, which brings any jumps that it
            has. A column `jumps` may name one that has only jumps.
        dividends: A table of `name`, `time`, and `cash` or `proportional`, for the book's column `dividends`.
        schedules: A table of `name` and `time`, for the book's column `reset_times`.
        mortality: A life table, a file of the Society of Actuaries, or a list of those, for the column `mortality` of
            a book of policies.
        improvement: A scale of mortality improvement, a file of the Society of Actuaries, or a list of those. It needs
            a `valuation_date`, and the `base_year` of the mortality table, as a column or a constant. A column
            `improvement` may name each policy's scale. Otherwise it takes the one for the sex of its table.
        lapses: A table of lapse rates, with a row for each policy year and a named column for each set of rates. A
            policy's `lapse` may then be one of those names.
        ultimate: Whether to use only the ultimate part of select mortality tables.
        strike_at: The spot that a reset strikes at when there are cash dividends, as for `Dividends`.
        replace_results: Whether to drop an earlier run's columns, and any other that has the name of a result.
            Otherwise a new result whose name is taken gets the prefix "jr_".

    Returns:
        A pandas frame if given one, and otherwise a polars frame. It has the book's rows and columns, then the
            fields of `Valuation`, any Greeks, `status` as a word such as "ok", and `message`. If the book has a
            `quantity`, there are also `position_value`, and with Greeks `position_delta` and so on.

    Raises:
        PricingError: If the table as a whole cannot be used, or could be read in two ways.

    Warns:
        InputWarning: For implausible numbers, lines below the header that are not among the rows, a default that
            matters, a side table that no row uses, and a column that is not read but looks like a term of the contract.

    Examples:
        >>> import jaxreset as jr
        >>> import polars as pl
        >>> terms = {"kind": "reset_put", "strike": [95, 105], "expiry": 5, "quantity": 10}
        >>> book = pl.DataFrame(terms | {"spot": 100, "rate": "6%", "vol": "20%", "dividend_yield": "3%"})
        >>> priced = jr.price_book(book)
        >>> priced["price"].round(2).to_list(), priced["status"].to_list()
        ([12.38, 14.97], ['ok', 'ok'])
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
        models=models,
        dividends=dividends,
        schedules=schedules,
        mortality=mortality,
        improvement=improvement,
        lapses=lapses,
        ultimate=ultimate,
        strike_at=strike_at,
    )
    with reading.voice.speaking(), progress.task("Reading the book"):
        opened = Book(book, reading, Task(method, greeks, replace_results=replace_results))
        pieces = list(map(opened.results if is_pandas(book) else opened.priced, opened.table.source.chunks(CHUNK)))
        announce(opened, Notices([*opened.notices(), *(notice for piece in pieces for notice in piece.notices)]))
    frame = pl.concat(piece.frame for piece in pieces)
    if is_pandas(book):
        return (
            cast("pd.DataFrame", book)
            .iloc[:, opened.kept]
            .assign(**{column.name: column.to_numpy() for column in frame})
        )
    return column_types.applied(frame, column_types.survey(opened)[1])
