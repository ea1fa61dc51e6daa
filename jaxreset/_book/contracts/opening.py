"""Opening a book as options or as a block of policies, whichever its columns give."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from jaxreset._book import advice
from jaxreset._book.columns import policies, vocabulary
from jaxreset._book.columns.table import Table
from jaxreset._book.settings import Reading
from jaxreset._types.status import PricingError


def _block(book: Any, reading: Reading, unknown: Sequence[str]) -> Table:
    """Its dates go by the calendar: years of 365 days would add half a month to an age."""
    reading = replace(reading, spelling=replace(reading.spelling, day_count="act/act"))
    table = Table(book, policies.QUOTED_POLICIES if unknown else policies.POLICIES, reading, unknown)
    for time, date in policies.SINCE.items():
        if not (table.has(time) or table.has(date)):
            raise PricingError(
                f"no column gives {time} or {date}: name one with {advice.column(date)},"
                f" or pass {advice.constant(time, 'YEARS')}"
            )
        # A date is exact, where an age is often whole years. But the user's own choice comes first.
        if table.has(time) and table.has(date):
            table.places.pop(date if time in (*reading.columns, *reading.constants) else time, None)
    return table


def open_book(book: Any, reading: Reading, unknown: Sequence[str]) -> Table:
    if reading.mortality is not None:
        return _block(book, reading, unknown)
    try:
        return Table(book, vocabulary.QUOTED_BOOK if unknown else vocabulary.BOOK, reading, unknown)
    except PricingError:
        with contextlib.suppress(PricingError):
            return _block(book, reading, unknown)
        raise
