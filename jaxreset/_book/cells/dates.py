"""Reading dates in any spelling, with their clocks."""

import contextlib
import datetime
import functools
import re
from typing import NamedTuple

import polars as pl

from jaxreset._book import advice
from jaxreset._book.settings import Spelling
from jaxreset._types.status import PricingError

NUMERIC_DATE = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})")
_CLOCK = re.compile(
    r"(?i)(?:(?<=\d)[T:]|,?\s+|^)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?\s*(?P<half>[ap]m)?"
    r"\s*(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?|[a-z]{2,4}t|et)?(?P<year>\s+\d{4})?$"
)
_WEEKDAY = re.compile(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_MONTHS = "january february march april may june july august september october november december"
# A spreadsheet numbers its days from 1900.
SERIAL_OF_2000 = 36_526  # no count of days within the limits is as high
SERIAL_OF_1906 = 2_200  # a lower number is more likely an age or a year
_SERIAL_OF_2173 = 100_000
_LAST_SERIAL = 2_958_465  # 9999-12-31, which stands for "never"


class Dated(NamedTuple):
    moment: datetime.datetime
    lacks_century: bool = False  # a year of two digits is put in the 2000s


def split_clock(text: str) -> tuple[str, datetime.time]:
    """The text without its clock, and the clock or else midnight. Raises `ValueError` if no clock shows that time."""
    text = text.strip()
    if not (clock := _CLOCK.search(text)):
        return text, datetime.time()
    hour, second, zone = int(clock["hour"]), float(clock["second"] or 0), (clock["zone"] or "").casefold()
    hour = hour % 12 + 12 * (clock["half"].casefold() == "pm") if clock["half"] else hour
    offset = "+00:00" if zone in ("z", "utc", "gmt") else zone if zone[:1] in "+-" else ""
    time = datetime.time.fromisoformat(f"{hour:02}:{clock['minute']}:{second:09.6f}{offset}")
    return text[: clock.start()] + (clock["year"] or ""), time


@functools.lru_cache(1 << 16)
def from_text(text: str, column: str, order: str | None) -> Dated | None:
    try:
        day, time = split_clock(text)
        year, month, number = _fields(_WEEKDAY.sub("", day), order)
        date = datetime.date(int(year) + 2000 * (len(year) == 2), int(month), int(number))
    except LookupError:
        orders = " or ".join(advice.option(date_order=order) for order in ("dmy", "mdy"))
        raise PricingError(f"{text!r} in column {column!r} could be day-first or month-first: pass {orders}") from None
    except (ValueError, OverflowError):
        return None
    return Dated(datetime.datetime.combine(date, time), len(year) == 2)


def _fields(text: str, order: str | None) -> tuple[str, str, str]:
    """The year, month and day. Raises `LookupError` if it could be two dates, and `ValueError` if it is none."""
    if match := NUMERIC_DATE.fullmatch(text):
        first, second, year = match.groups()
        if order is None and int(first) != int(second) and max(int(first), int(second)) <= 12:
            raise LookupError
        day_first = order == "dmy" if order else int(first) > 12
        return (year, second, first) if day_first else (year, first, second)
    if re.fullmatch(r"\d{8}", text):
        return text[:4], text[4:6], text[6:]
    pieces = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|[年月日]", " ", text.casefold()))
    first, second, third = pieces
    named = [piece for piece in pieces if not piece.isdigit()]
    if not named and len(first) == 4:
        return first, second, third
    (name,), (day, year) = named, [piece for piece in pieces if piece.isdigit()]
    (month,) = (n for n, month in enumerate(_MONTHS.split(), 1) if len(name) > 2 and month.startswith(name))
    day, year = (year, day) if len(day) == 4 else (day, year)
    if len(year) not in (2, 4):
        raise ValueError
    return year, str(month), day


def from_number(number: float, least_serial: int = SERIAL_OF_2000) -> Dated | None:
    """From a spreadsheet's serial number, or from digits such as 20280317."""
    if least_serial <= number < _SERIAL_OF_2173 or number == _LAST_SERIAL:
        return Dated(datetime.datetime(1899, 12, 30) + datetime.timedelta(seconds=round(number * 86_400)))
    with contextlib.suppress(ValueError):
        if 19e6 < number < 1e8 and number.is_integer():
            return Dated(datetime.datetime.fromisoformat(f"{number:.0f}"))
    return None


def today(spelling: Spelling, text: str, column: str) -> datetime.datetime:
    """The valuation date, which the date `text` makes necessary."""
    if spelling.valuation_date is None:
        remedy = advice.option(valuation_date="YYYY-MM-DD")
        raise PricingError(f"{text!r} in column {column!r} is a date: pass {remedy} to count from")
    return spelling.valuation_date


def days(column: pl.Series, spelling: Spelling, least_serial: int = SERIAL_OF_2000) -> pl.DataFrame:
    """Each cell's `day`, or null if it is no date, and whether it `lacks_century`."""

    def read(text: str) -> tuple[datetime.date | None, bool]:
        if re.fullmatch(r"\s*[1-9]\d*([.,]\d+)?\s*", text):
            dated = from_number(float(text.replace(",", ".")), least_serial)
        else:
            dated = from_text(text, column.name, spelling.date_order)
        return (dated.moment.date(), dated.lacks_century) if dated else (None, False)

    is_readable = not (column.dtype.is_nested() or column.dtype in (pl.Duration, pl.Object, pl.Binary))
    cells = (column if is_readable else pl.Series([None] * len(column))).cast(pl.String).to_frame("text")
    cells = cells.with_columns(iso=pl.col("text").str.extract(r"^(\d{4}-\d\d-\d\d)$").str.to_date("%F", strict=False))
    others = cells.filter(pl.col("iso").is_null())["text"].drop_nulls().unique(maintain_order=True)
    schema = {"text": pl.String, "day": pl.Date, "lacks_century": pl.Boolean}
    known = pl.DataFrame([(text, *read(text)) for text in others], schema, orient="row")
    cells = cells.join(known, "text", "left", maintain_order="left")
    return cells.select(pl.coalesce("day", "iso"), pl.col("lacks_century").fill_null(False))
