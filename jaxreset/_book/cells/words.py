"""Cells that hold names."""

import functools
import re

import polars as pl

from jaxreset._types.kinds import KINDS

_KINDS = {kind.replace("_", ""): kind for kind in KINDS}
_SIDES = {
    1.0: "buy b bought bot long l purchase buyer bto btc buytoopen buytoclose 1",
    -1.0: "sell s sold sld short sale seller write written wrote sto stc sellshort shortsell selltoopen selltoclose -1",
}


def squash(name: str) -> str:
    """A name without its case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


@functools.lru_cache(1024)
def kind_of(text: str) -> str | None:
    return _KINDS.get(squash(text))


def words(column: pl.Series) -> pl.Series:
    """Cells as trimmed text, with "" for a blank. A list is written as [a; b]."""
    if column.dtype in (pl.List, pl.Array):
        items = column.arr.to_list() if column.dtype == pl.Array else column
        column = pl.select("[" + pl.lit(items).list.eval(_text(items.dtype.inner)).list.join("; ") + "]").to_series()  # type: ignore[attr-defined]
    elif column.dtype in (pl.Struct, pl.Object, pl.Binary):
        column = pl.Series([None if cell is None else str(cell) for cell in column], dtype=pl.String)
    else:
        column = column.dt.to_string("polars") if column.dtype == pl.Duration else column.cast(pl.String)
    return column.str.strip_chars().fill_null("")


def _text(kind: pl.DataType) -> pl.Expr:
    if kind.is_nested():
        return pl.element().is_null().cast(pl.String)
    text = pl.element().dt.to_string("polars") if kind == pl.Duration else pl.element().cast(pl.String)
    # An exponent keeps a number such as 1.125 from passing for thousands.
    return text.str.replace(r"^(\d+\.\d{3})$", "${1}e0").fill_null("?") if kind.is_numeric() else text.fill_null("?")


def names(column: pl.Series) -> pl.Series:
    """Cells as keys, which are equal wherever a reader would see the same name."""
    return words(column).str.normalize("NFKC").str.replace_all(r"\p{C}", "").str.to_lowercase()


def sides(column: pl.Series) -> pl.Series:
    """1 for a purchase, -1 for a sale, 0 for a blank, and null for anything else."""
    known = {word: sign for sign, listed in _SIDES.items() for word in listed.split()} | {"": 0.0}
    text = names(column).str.replace_all(r"[\s_+]|\.0*$", "")
    return text.replace_strict(known, default=None, return_dtype=pl.Float64)
