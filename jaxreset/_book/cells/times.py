"""Reading times: numbers, tenors such as 6M, durations, and dates in any spelling, with their clocks."""

import calendar
import contextlib
import datetime
import functools
import re

import polars as pl

from jaxreset._book import advice
from jaxreset._book.cells.numbers import Measured, numbers
from jaxreset._book.settings import Spelling
from jaxreset._types.status import PricingError

_NUMERIC_DATE = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})")
_CLOCK = re.compile(
    r"(?i)(?:(?<=\d)[T:]|,?\s+|^)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?\s*(?P<half>[ap]m)?"
    r"\s*(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?|[a-z]{2,4}t|et)?(?P<year>\s+\d{4})?$"
)
_WEEKDAY = re.compile(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_MONTHS = "january february march april may june july august september october november december"
# Each part of a tenor, as a number of years and a number of days.
_SPANS = {
    "y yr yrs year years": (1, 0),
    "m mo mos mth mths month months": (1 / 12, 0),
    "w wk wks week weeks": (0, 7),
    "d day days": (0, 1),
    "h hr hrs hour hours": (0, 1 / 24),
}
_SPAN = re.compile(r"(\d+(?:[.,]\d+)?|\.\d+)[\s-]*([a-z]+)[\s,]*")
_SERIALS = (
    36_526,
    100_000,
)  # Excel's numbers for the days from 2000 on. No count of days within the limits is as high.
_DAY = datetime.timedelta(1)


def date_order(text: pl.Series) -> str | None:
    """The order that these cells show, where they can be read only one way."""
    dates = text.str.extract_groups(rf"^\s*{_NUMERIC_DATE.pattern}").struct.unnest().drop_nulls().cast(pl.Int64)
    day_first, month_first = (bool((dates.to_series(place) > 12).any()) for place in (0, 1))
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
    dated = (values >= _SERIALS[0]) & values.is_finite()
    if not dated.any() and (column.dtype != pl.String or values.null_count() == column.null_count()):
        return Measured(values)

    def from_number(number: float) -> float | None:
        date = _numbered_date(number)
        return _years_to(date, spelling, from_midnight) if date and spelling.valuation_date else None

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
    clock = _CLOCK.search(text.strip())
    day = text.strip()[: clock.start()] + (clock["year"] or "") if clock else text.strip()
    try:
        time = _time(clock) if clock else datetime.time()
        if (tenor := _tenor(day)) is not None:
            return tenor[0] + (tenor[1] + _part_of_day(time)) / spelling.days_in_year
        date = _date(day, spelling)
    except LookupError:
        orders = " or ".join(advice.option(date_order=order) for order in ("dmy", "mdy"))
        raise PricingError(f"{text!r} in column {name!r} could be day-first or month-first: pass {orders}") from None
    except ValueError:
        return None
    if spelling.valuation_date is None:
        today = advice.option(valuation_date="YYYY-MM-DD")
        raise PricingError(f"{text!r} in column {name!r} is a date: pass {today} to count from")
    return _years_to(datetime.datetime.combine(date, time), spelling, from_midnight)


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


def _time(clock: re.Match[str]) -> datetime.time:
    hour, second, zone = int(clock["hour"]), float(clock["second"] or 0), (clock["zone"] or "").casefold()
    hour = hour % 12 + 12 * (clock["half"].casefold() == "pm") if clock["half"] else hour
    offset = "+00:00" if zone in ("z", "utc", "gmt") else zone if zone[:1] in "+-" else ""
    return datetime.time.fromisoformat(f"{hour:02}:{clock['minute']}:{second:09.6f}{offset}")


def _date(text: str, spelling: Spelling) -> datetime.date:
    """Raises `LookupError` if it could be two dates, and `ValueError` if it is none."""
    text = _WEEKDAY.sub("", text)
    if match := _NUMERIC_DATE.fullmatch(text):
        first, second, year = map(int, match.groups())
        if spelling.date_order is None and first != second and max(first, second) <= 12:
            raise LookupError
        day_first = spelling.date_order == "dmy" if spelling.date_order else first > 12
        return datetime.date(year if year > 99 else 2000 + year, *((second, first) if day_first else (first, second)))
    if re.fullmatch(r"\d{8}", text):
        return datetime.date.fromisoformat(text)
    pieces = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|[年月日]", " ", text.casefold()))
    if len(pieces) != 3:
        raise ValueError
    named = [piece for piece in pieces if not piece.isdigit()]
    if not named and len(pieces[0]) == 4:
        return datetime.date(*map(int, pieces))
    (name,), (day, last) = named, [piece for piece in pieces if piece.isdigit()]
    (month,) = (n for n, month in enumerate(_MONTHS.split(), 1) if len(name) > 2 and month.startswith(name))
    day, last = (last, day) if len(day) == 4 else (day, last)
    if len(last) not in (2, 4):
        raise ValueError
    return datetime.date(int(last) + 2000 * (len(last) == 2), month, int(day))


def _numbered_date(number: float) -> datetime.datetime | None:
    """From an Excel serial, or from digits such as 20280317."""
    if number < _SERIALS[1]:
        return datetime.datetime(1899, 12, 30) + datetime.timedelta(seconds=round(number * 86_400))
    with contextlib.suppress(ValueError):
        if 19e6 < number < 22e6 and number.is_integer():
            return datetime.datetime.fromisoformat(f"{number:.0f}")
    return None


def _part_of_day(time: datetime.time | datetime.datetime) -> float:
    return (time.hour + (time.minute + (time.second + time.microsecond / 1e6) / 60) / 60) / 24


def _years_to(end: datetime.datetime, spelling: Spelling, from_midnight: bool) -> float:
    """Unless both have a zone, the two clocks are taken to hang on the same wall."""
    start = spelling.valuation_date
    assert start is not None
    has_clock = _part_of_day(end) > 0
    if end.tzinfo and start.tzinfo and has_clock:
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
