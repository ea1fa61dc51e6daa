"""Curves, dividends and schedules, which rows refer to by name."""

from collections.abc import Callable
from typing import Any, NamedTuple

import polars as pl

from jaxreset._book import headers
from jaxreset._book.settings import Reading
from jaxreset._book.table import Table
from jaxreset._types.market import Curve, Dividends
from jaxreset._types.status import PricingError


class Library(NamedTuple):
    """By name in lower case."""

    curves: dict[str, Curve]
    dividends: dict[str, Dividends]
    schedules: dict[str, list[float]]


def _read(
    what: str, file: Any, vocabulary: headers.Vocabulary, reading: Reading, build: Callable[..., Any]
) -> dict[str, Any]:
    """One entry for each name, from rows in any order. Rows depend on every cell, so a bad one stops the run."""
    if file is None:
        return {}
    try:
        table, frames = Table.open(file, vocabulary, Reading(reading.spelling)), []
        for chunk in table.source.chunks(1 << 16):
            columns = {"name": table.names(chunk, "name")}
            faults: list[tuple[int, str | None, str]] = [(row, None, fault) for row, fault in chunk.faults.items()]
            faults += [(row, "name", "it is blank") for row in (columns["name"] == "").arg_true()]
            for name in table.places.keys() - {"name"}:
                values, text = table.numbers(chunk, name).fill_nan(None), table.words(chunk, name)
                unread = values.is_null() & ((text != "") | (name in vocabulary.required))
                faults += [(row, name, f"{text[row]!r} is not a number") for row in unread.arg_true()]
                columns[name] = values.fill_null(0)
            for row, field, fault in faults:
                raise PricingError(f"{table.locate(chunk, row, field)}: {fault}")
            frames.append(pl.DataFrame(columns))
        if what == "dividends" and not (table.has("cash") or table.has("proportional")):
            raise PricingError("it needs a column 'cash' or 'proportional'")
        entries = {}
        for (name,), rows in pl.concat(frames).sort("name", "time").group_by("name", maintain_order=True):
            rows = rows.filter(pl.col("time") >= 0)  # what is past has no bearing on a price
            what, times = f"{what.partition(',')[0]}, at {name!r}", rows["time"].to_list()
            entries[name] = build(times, **rows.drop("name", "time").to_dict())
        return entries
    except PricingError as error:
        caveat = ". Those flags apply to the book alone, so edit this file instead" if " --" in str(error) else ""
        raise PricingError(f"in the file of {what}: {error}{caveat}") from None


def load(reading: Reading) -> Library:
    def dividends(times: list[float], **amounts: Any) -> Dividends | None:
        return Dividends(times, strike_at=reading.strike_at, **amounts) if times else None

    return Library(
        _read("curves", reading.curves, headers.CURVES, reading, lambda times, value: Curve(times, value)),
        _read("dividends", reading.dividends, headers.DIVIDENDS, reading, dividends),
        _read("schedules", reading.schedules, headers.SCHEDULES, reading, lambda times: times),
    )
