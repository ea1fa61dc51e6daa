"""Reading a table on whose every cell the results depend, so that a bad one stops the run."""

import polars as pl

from jaxreset._book.cells import words
from jaxreset._book.columns.table import Table
from jaxreset._book.contracts import doubts
from jaxreset._book.files.source import Chunk
from jaxreset._types.status import PricingError


def require_sound(table: Table, chunk: Chunk) -> None:
    for row in chunk.about["fault"].is_not_null().arg_true():
        raise PricingError(f"{table.locate(chunk, row)}: {chunk.about['fault'][row]}")


def measured(table: Table, chunk: Chunk, name: str, may_be_blank: bool = True) -> pl.Series:
    """A field's numbers, with null for a blank or if it has no column."""
    if not table.has(name):
        return pl.repeat(None, len(chunk.frame), dtype=pl.Float64, eager=True)
    values, text = table.measure(chunk, name).values.fill_nan(None), words.words(table.cells(chunk, name))
    is_blank = text.is_in(["", "NaN"] if table.source.row_word == "row" else [""])
    for row in (values.is_null() & ~(is_blank & may_be_blank)).arg_true():
        remedy = doubts.how_to_write(table, name, row in table.uncalculated(chunk, name))
        raise PricingError(f"{table.locate(chunk, row, name)}: {text[row]!r} cannot be read: {remedy}")
    return values
