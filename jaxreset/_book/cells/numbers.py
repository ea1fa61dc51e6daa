"""Reading numbers as people write them. What cannot be read is null; what could be two things is an error."""

from typing import NamedTuple

import polars as pl

from jaxreset._book import advice
from jaxreset._book.settings import Spelling
from jaxreset._types.status import PricingError

CURRENCY_SIGN = "[$€£¥₹₩]"
_EXPONENT = r"([eE][+-]?\d+)?$"
# With a decimal point, and with a decimal comma. Digits may be grouped in threes, or in the Indian way.
_POINT = r"^[+-]?(\d+\.?\d*|\.\d+|[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?)" + _EXPONENT
_COMMA = r"^[+-]?(\d+,?\d*|,\d+|[1-9]\d{0,2}(\.\d{3})+(,\d*)?)" + _EXPONENT
_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"


class Measured(NamedTuple):
    values: pl.Series
    own: pl.Series | None = None  # the name of the unit that each cell itself states; None if no cell states one


def unmistakable(text: pl.Series) -> pl.Series:
    """For text that was made from numbers: 1.234 gets a zero more, so that it cannot pass for thousands."""
    return text.str.replace(f"({_EITHER})", "${1}0")


def _bare(text: pl.Series) -> pl.Series:
    """Without currency signs, units, or the spaces and apostrophes that group digits, and with any minus in front."""
    text = text.str.strip_chars().str.replace_all("[−–]", "-")
    text = text.str.replace_all(rf"^'|\s*{CURRENCY_SIGN}\s*", "").str.replace(r"(?i)\s*(%|bps?)([)-]?)$", "$2")
    text = text.str.replace(r"^\(\s*(.*?)\s*\)$|^(.*\d)\s*-$", "-$1$2")
    grouped = text.str.contains(r"^[+-]?\d{1,3}([\s'’]\d{3})+([.,]\d*)?$").fill_null(False)
    return text.str.replace_all(r"[\s'’]", "").zip_with(grouped, text)


def decimal_mark(text: pl.Series, usual: str | None) -> str | None:
    """The mark that these cells show, where they can be read only one way."""
    bare = _bare(text)
    point, comma = bare.str.contains(_POINT), bare.str.contains(_COMMA)
    points, commas = (point & ~comma).sum(), (comma & ~point).sum()
    decimal = "." if points > 4 * commas else "," if commas > 4 * points else None
    if decimal is None and usual and not commas:
        # A comma in a number is no proof of thousands, so only a file without any gets the benefit of the doubt.
        return None if (bare.str.contains(_EITHER) & bare.str.contains(",")).any() else usual
    return decimal


def numbers(column: pl.Series, spelling: Spelling) -> Measured:
    """A cell's own unit is "%", "bp" or "money"."""
    if column.dtype.is_numeric():
        return Measured(column.cast(pl.Float64))
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return Measured(pl.Series(column.name, [None] * len(column), pl.Float64))
    column = column.cast(pl.String)
    plain = column.cast(pl.Float64, strict=False)
    if spelling.decimal == "." and plain.null_count() == column.null_count():
        return Measured(plain)

    bare = _bare(column)
    either = bare.str.contains(_EITHER).fill_null(False)
    if spelling.decimal is None and either.any():
        raise PricingError(
            f"{column.filter(either)[0]!r} in column {column.name!r} could have decimals or thousands:"
            f" pass {advice.option(decimal='.')} or {advice.option(decimal=',')} to name the decimal mark"
        )
    cell, text = pl.col("bare"), pl.col("text")
    by_comma = cell.str.contains(_COMMA) & (~cell.str.contains(_POINT) | (spelling.decimal == ","))
    value = (
        pl.when(by_comma)
        .then(cell.str.replace_all(".", "", literal=True).str.replace(",", "."))
        .when(cell.str.contains(_POINT))
        .then(cell.str.replace_all(",", ""))
        .when(cell.str.contains("(?i)^(inf|infinity|∞|unlimited)$"))
        .then(pl.lit("inf"))
        .cast(pl.Float64, strict=False)
    )
    own = (
        pl.when(text.str.contains("%"))
        .then(pl.lit("%"))
        .when(text.str.contains("(?i)bp"))
        .then(pl.lit("bp"))
        .when(text.str.contains(CURRENCY_SIGN))
        .then(pl.lit("money"))
    )
    values, units = pl.DataFrame({"text": column, "bare": bare}).select(value.alias("value"), own.alias("own"))
    return Measured(values, units if units.count() else None)
