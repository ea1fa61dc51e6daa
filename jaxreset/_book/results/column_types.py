"""Giving types back to columns that were read as text, where nothing is lost by it."""

from typing import Any

import polars as pl

from jaxreset._book.files.source import Chunk
from jaxreset._book.results.book import CHUNK, Book

_PLAIN_NUMBER = r"^-?(0|[1-9]\d{0,14})(\.\d+)?([eE][+-]?\d+)?$"
_NUMBERS: list[Any] = [pl.Int64, pl.Float64]
# How a workbook's other cells are spelled.
_SPELLINGS: dict[Any, str] = {
    pl.Date: r"^\d{4}-\d\d-\d\d$",
    pl.Datetime: r"^\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d(\.\d+)?)?$",
    pl.Time: r"^\d\d:\d\d:\d\d(\.\d+)?$",
    pl.Boolean: "^(True|False)$",
}


def survey(book: Book) -> tuple[int, dict[str, Any]]:
    """The number of rows, and the type that each text column can take."""
    source = book.table.source
    if source.length is not None:
        return source.length, {}
    length, options = 0, dict[str, list[Any]]()
    for chunk in source.chunks(CHUNK):
        length += len(chunk.frame)
        for place, column in zip(book.kept, book.cells(chunk), strict=True):
            if column.count() and (types := options.get(column.name, [*_NUMBERS, *_SPELLINGS])):
                options[column.name] = _fitting(book, chunk, place, column, types)
    return length, {name: types[0] for name, types in options.items() if types}


def _fitting(book: Book, chunk: Chunk, place: int, column: pl.Series, types: list[Any]) -> list[Any]:
    text, table = column.drop_nulls(), book.table
    is_typed = chunk.formats is not None and chunk.formats.to_series(place).count() == len(text)
    if not text.str.contains(_PLAIN_NUMBER).all():
        return [kind for kind in types if is_typed and kind in _SPELLINGS and text.str.contains(_SPELLINGS[kind]).all()]
    types = [kind for kind in types if kind in _NUMBERS]
    is_number = any(table.vocabulary.fields[name].dimension for name, own in table.places.items() if own == place)
    if is_typed or (is_number and table.spelling.decimal == "."):
        return [kind for kind in types if not text.cast(kind, strict=False).has_nulls()]
    if not (text.str.len_chars().le(15).all() or text.str.contains(".", literal=True).all()):
        return []
    return [kind for kind in types if (kind is pl.Int64 or table.spelling.decimal != ",") and _spelled_back(text, kind)]


def _spelled_back(text: pl.Series, kind: Any) -> bool:
    again = text.cast(kind, strict=False).cast(pl.String)
    return (again.eq_missing(text) | again.eq_missing(text + ".0")).all()


def applied(frame: pl.DataFrame, types: dict[str, Any]) -> pl.DataFrame:
    def typed(text: pl.Expr, kind: Any) -> pl.Expr:
        if kind is pl.Datetime:
            return text.str.replace(r"^(\S+)$", "$1 00:00:00").str.to_datetime("%F %T%.f", time_unit="us")
        if kind is pl.Time:
            return text.str.to_time("%T%.f")
        return text == "True" if kind is pl.Boolean else text.str.to_date("%F") if kind is pl.Date else text.cast(kind)

    return frame.with_columns(typed(pl.selectors.by_name(name).as_expr(), kind) for name, kind in types.items())
