"""Reading a table on whose every cell the results depend, so that a bad one stops the run."""

import contextlib
from collections.abc import Iterator, Sequence

import polars as pl

from jaxreset._book import advice
from jaxreset._book.cells import words
from jaxreset._book.columns.table import Table
from jaxreset._book.contracts import doubts
from jaxreset._book.files.source import Chunk
from jaxreset._types.status import PricingError


@contextlib.contextmanager
def inside(where: str, preposition: str = "in ") -> Iterator[None]:
    """Say where any `PricingError` arose."""
    try:
        yield
    except PricingError as error:
        raise PricingError(f"{preposition}{where}: {error}") from None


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


def by_name(table: Table, chunks: Sequence[Chunk], amounts: Sequence[str]) -> Iterator[tuple[str, pl.DataFrame]]:
    """A side file's rows for each name, in order of time. The past has no bearing on a price, and is left out."""
    if amounts and not any(map(table.has, amounts)):
        remedy = advice.column(table.vocabulary.flag(amounts[0]))
        raise PricingError(f"no column gives {' or '.join(amounts)}: name one with {remedy}")
    rows = pl.concat(_named(table, chunk, amounts) for chunk in chunks)
    names = set(rows["name"])
    for name in sorted(name for name in names if name[-1] in ".,;" and name[:-1] in names):
        raise PricingError(f"{name!r} and {name[:-1]!r} look like one name: spell them alike, or rename one")
    for (name,), own in rows.sort("name", "time").group_by("name", maintain_order=True):
        yield str(name), own.drop("name").filter(pl.col("time") >= 0)


def _named(table: Table, chunk: Chunk, amounts: Sequence[str]) -> pl.DataFrame:
    require_sound(table, chunk)
    fields = table.vocabulary.fields
    texts = {
        name: words.names(table.cells(chunk, name)) for name in fields if table.has(name) and not fields[name].dimension
    }
    for row in (texts["name"] == "").arg_true():
        raise PricingError(f"{table.locate(chunk, row, 'name')}: it is blank")
    return pl.DataFrame(texts | {name: measured(table, chunk, name, name != "time") for name in ("time", *amounts)})
