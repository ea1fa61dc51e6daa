"""Reading times: numbers, tenors such as 6M, durations, and dates, which a day count turns into years."""

import calendar
import contextlib
import datetime
import functools
import re

import polars as pl

from jaxreset._book.cells import dates
from jaxreset._book.cells.numbers import Measured, numbers
from jaxreset._book.settings import Spelling

# Each part of a tenor, as a number of years and a number of days.
_SPANS = {
    "y yr yrs year years": (1, 0),
    "m mo mos mth mths month months": (1 / 12, 0),
    "w wk wks week weeks": (0, 7),
    "d day days": (0, 1),
    "h hr hrs hour hours": (0, 1 / 24),
}
_SPAN = re.compile(r"(\d+(?:[.,]\d+)?|\.\d+)[\s-]*([a-z]+)[\s,]*")
_DAY = datetime.timedelta(1)


def date_order(text: pl.Series) -> str | None:
    """The order that these cells show, where they can be read only one way."""
    fields = text.str.extract_groups(rf"^\s*{dates.NUMERIC_DATE.pattern}").struct.unnest().drop_nulls().cast(pl.Int64)
    day_first, month_first = (bool((fields.to_series(place) > 12).any()) for place in (0, 1))
    return None if day_first == month_first else "dmy" if day_first else "mdy"


def has_clocks_or_serials(text: pl.Series) -> bool:
    return (
        text.str.contains(r"^\d{4,}(\.\d*)?$").any()
        or text.str.replace(r"00:00(:00[.0]*)?$", "").str.contains(":").any()
    )


def times(column: pl.Series, spelling: Spelling, *, from_midnight: bool = False) -> Measured:
    """A tenor or a date comes back in years, with "years" as its own unit. Any other number is left as it is.

    A date with no clock lies a whole number of days from the valuation, unless it counts `from_midnight`.
    """
    if column.dtype == pl.Duration:
        years = column.dt.total_microseconds() / 86_400e6 / spelling.days_in_year
        return Measured(years, pl.repeat("years", len(column), eager=True))
    if column.dtype in (pl.Date, pl.Datetime, pl.Categorical, pl.Enum):
        column = column.cast(pl.String)
    values, own = numbers(column, spelling)
    values = values if own is None else values.zip_with(own.is_null(), pl.Series([None], dtype=pl.Float64))
    dated = (values >= dates.SERIAL_OF_2000) & values.is_finite()
    if not dated.any() and (column.dtype != pl.String or values.null_count() == column.null_count()):
        return Measured(values)

    def from_number(number: float) -> float | None:
        today, date = spelling.valuation_date, dates.from_number(number)
        return _years_between(today, date.moment, spelling, from_midnight) if today and date else None

    known = {number: from_number(number) for number in values.filter(dated).unique()}
    years = values.replace_strict(known, default=None, return_dtype=pl.Float64) if known else values.clear(len(values))
    if column.dtype == pl.String:
        texts = column.filter(values.is_null()).drop_nulls().unique(maintain_order=True)
        if read := {text: _years(text, column.name, spelling, from_midnight) for text in texts}:
            years = years.fill_null(column.replace_strict(read, default=None, return_dtype=pl.Float64))
    bare = ~dated.fill_null(True)
    return Measured(values.zip_with(bare, years), pl.select(pl.when(~bare).then(pl.lit("years"))).to_series())


@functools.lru_cache(1 << 16)
def _years(text: str, name: str, spelling: Spelling, from_midnight: bool) -> float | None:
    with contextlib.suppress(ValueError):
        day, time = dates.split_clock(text)
        if (tenor := _tenor(day)) is not None:
            return tenor[0] + (tenor[1] + _part_of_day(time)) / spelling.days_in_year
    if (dated := dates.from_text(text, name, spelling.date_order)) is None:
        return None
    return _years_between(dates.today(spelling, text, name), dated.moment, spelling, from_midnight)


def _tenor(text: str) -> tuple[float, float] | None:
    """Years and days, from such as 1Y6M, 90 days or ON."""
    text = text.casefold()
    if text in ("on", "o/n", "overnight"):
        return 0, 1
    text = re.sub(r"^p(?=\d)", "", text)  # ISO 8601
    parts = _SPAN.findall(text)
    if not parts or _SPAN.sub("", text) or any(re.fullmatch(r"[1-9]\d*,\d{3}", count) for count, _ in parts):
        return None
    spans = [next((n for n, names in enumerate(_SPANS) if unit in names.split()), None) for _, unit in parts]
    if None in spans or spans != sorted(set(spans)):  # type: ignore[type-var]
        return None  # out of order, as is an "m" for minutes
    sizes = [list(_SPANS.values())[span or 0] for span in spans]
    counts = [float(count.replace(",", ".")) for count, _ in parts]
    years = sum(count / round(1 / size) for count, (size, _) in zip(counts, sizes, strict=True) if size)
    return years, sum(count * size for count, (_, size) in zip(counts, sizes, strict=True))


def _part_of_day(time: datetime.time | datetime.datetime) -> float:
    return (time.hour + (time.minute + (time.second + time.microsecond / 1e6) / 60) / 60) / 24


def _years_between(start: datetime.datetime, end: datetime.datetime, spelling: Spelling, from_midnight: bool) -> float:
    """Unless both have a zone, the two clocks are taken to hang on the same wall."""
    has_clock = _part_of_day(end) > 0
    if end.tzinfo and start.tzinfo and has_clock and end.year < datetime.MAXYEAR:
        end = end.astimezone(datetime.timezone(start.utcoffset() or 0 * _DAY))
    part = _part_of_day(end) - _part_of_day(start) if has_clock or from_midnight else 0.0
    if spelling.day_count == "30/360":  # the bond basis
        first = min(start.day, 30)
        last = min(end.day, 30) if first == 30 else end.day
        return end.year - start.year + (end.month - start.month) / 12 + (last - first + part) / 360
    if spelling.day_count == "act/act":  # ISDA's
        later, earlier = (
            (day.timetuple().tm_yday - 1 + extra) / (365 + calendar.isleap(day.year))
            for day, extra in ((end, part), (start, 0))
        )
        return end.year - start.year + later - earlier
    return ((end.date() - start.date()).days + part) / spelling.days_in_year
