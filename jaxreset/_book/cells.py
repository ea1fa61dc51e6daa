"""Reading numbers and dates as people write them. What cannot be read is null; what could be two things is an error."""

import calendar
import dataclasses
import datetime
import re

import polars as pl

from jaxreset._book.settings import Spelling
from jaxreset._types.status import PricingError

_EXPONENT = r"([eE][+-]?\d+)?$"
# With a decimal point, and with a decimal comma. Digits may be grouped in threes, or in the Indian way.
_POINT = r"^[+-]?(\d+\.?\d*|\.\d+|[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?)" + _EXPONENT
_COMMA = r"^[+-]?(\d+,?\d*|,\d+|[1-9]\d{0,2}(\.\d{3})+(,\d*)?)" + _EXPONENT
EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_NUMERIC_DATE = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})")
_CLOCK = re.compile(r"[T ]\d{1,2}:\d\d.*$")
_DATE_FORMATS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")


def _bare(text: pl.Series) -> pl.Series:
    """Without currency signs, percent signs, or the spaces and apostrophes that group digits."""
    text = text.str.strip_chars().str.replace_all("[−–]", "-").str.replace(r"^\((.*)\)$", "-$1")
    text = text.str.replace_all(r"^'|\s*[$€£¥]\s*|\s*%$", "")
    grouped = text.str.contains(r"^[+-]?\d{1,3}([\s'’]\d{3})+([.,]\d*)?$").fill_null(False)
    return text.str.replace_all(r"[\s'’]", "").zip_with(grouped, text)


def settle(spelling: Spelling, samples: list[pl.Series], usual_decimal: str | None) -> Spelling:
    """Fill in the decimal mark and the order of dates, where cells that can be read only one way show them."""
    text = pl.concat([pl.Series([], dtype=pl.String), *(column for column in samples if column.dtype == pl.String)])
    bare = _bare(text)
    point, comma = bare.str.contains(_POINT), bare.str.contains(_COMMA)
    points, commas = (point & ~comma).sum(), (comma & ~point).sum()
    decimal = "." if points > 4 * commas else "," if commas > 4 * points else None
    if decimal is None and usual_decimal and not commas:
        # A comma in a number is no proof of thousands, so only a file without any gets the benefit of the doubt.
        decimal = None if (bare.str.contains(EITHER) & bare.str.contains(",")).any() else usual_decimal

    dates = text.str.extract_groups(rf"^\s*{_NUMERIC_DATE.pattern}").struct.unnest().drop_nulls().cast(pl.Int64)
    day_first, month_first = (bool((dates.to_series(place) > 12).any()) for place in (0, 1))
    order = None if day_first == month_first else "dmy" if day_first else "mdy"
    return dataclasses.replace(spelling, decimal=spelling.decimal or decimal, date_order=spelling.date_order or order)


def numbers(column: pl.Series, spelling: Spelling, *, is_ratio: bool = False, in_percent: bool = False) -> pl.Series:
    """Only a ratio may have a percent sign. `in_percent` is for a header that says so on behalf of its cells."""
    if column.dtype.is_numeric():
        return column.cast(pl.Float64) / (100 if in_percent else 1) if in_percent else column.cast(pl.Float64)
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return pl.Series(column.name, [None] * len(column), pl.Float64)
    column = column.cast(pl.String)
    plain = column.cast(pl.Float64, strict=False)
    if spelling.decimal == "." and not in_percent and plain.null_count() == column.null_count():
        return plain

    bare = _bare(column)
    either = bare.str.contains(EITHER).fill_null(False)
    if spelling.decimal is None and either.any():
        raise PricingError(
            f"{column.filter(either)[0]!r} in column {column.name!r} could have decimals or thousands:"
            " pass --decimal . or --decimal , to name the decimal mark"
        )
    cell = pl.col("bare")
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
    percent = pl.col("text").str.contains("%") | in_percent
    value = pl.when(~percent).then(value).when(is_ratio).then(value / 100)
    return pl.DataFrame({"text": column, "bare": bare}).select(value.alias(column.name)).to_series()


def times(column: pl.Series, spelling: Spelling) -> pl.Series:
    """Years from the valuation date, for cells that hold either years or dates."""
    if column.dtype in (pl.Date, pl.Datetime):
        column = column.dt.date().cast(pl.String)
    years = numbers(column, spelling)
    if column.dtype != pl.String or years.null_count() == column.null_count():
        return years
    dates = {text: _date(text, column.name, spelling) for text in column.filter(years.is_null()).drop_nulls().unique()}
    known = {text: _years_to(date, text, column.name, spelling) for text, date in dates.items() if date}
    return years.fill_null(column.replace_strict(known, default=None, return_dtype=pl.Float64)) if known else years


def _date(text: str, name: str, spelling: Spelling) -> datetime.date | None:
    day = _CLOCK.sub("", text.strip())
    if match := _NUMERIC_DATE.fullmatch(day):
        first, second, year = map(int, match.groups())
        if spelling.date_order is None and first != second and max(first, second) <= 12:
            raise PricingError(
                f"{text!r} in column {name!r} could be day-first or month-first: pass --date-order dmy, or mdy"
            )
        day_first = spelling.date_order == "dmy" if spelling.date_order else first > 12
        day = f"{year if year > 99 else 2000 + year} " + (f"{second} {first}" if day_first else f"{first} {second}")
    for pattern in _DATE_FORMATS:
        try:
            return datetime.datetime.strptime(re.sub(r"[\s,./-]+", " ", day), pattern).date()
        except ValueError:
            continue
    return None


def _years_to(date: datetime.date, text: str, name: str, spelling: Spelling) -> float:
    start = spelling.valuation_date
    if start is None:
        raise PricingError(f"{text!r} in column {name!r} is a date: pass --valuation-date YYYY-MM-DD to count from")
    if spelling.day_count == "30/360":  # the bond basis
        first = min(start.day, 30)
        last = min(date.day, 30) if first == 30 else date.day
        return date.year - start.year + (date.month - start.month) / 12 + (last - first) / 360
    if spelling.day_count == "act/act":  # ISDA's
        later, earlier = ((day.timetuple().tm_yday - 1) / (365 + calendar.isleap(day.year)) for day in (date, start))
        return date.year - start.year + later - earlier
    return (date - start).days / int(spelling.day_count[-3:])
