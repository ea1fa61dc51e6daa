"""Opening a book as options or as a block of policies, whichever its columns give."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from jaxreset._book import advice
from jaxreset._book.columns import policies, vocabulary
from jaxreset._book.columns.matching import Matcher
from jaxreset._book.columns.table import Table
from jaxreset._book.columns.vocabulary import Field
from jaxreset._book.contracts import improving
from jaxreset._book.files import opening
from jaxreset._book.settings import Reading
from jaxreset._types.status import PricingError


def _block(book: Any, reading: Reading, unknown: Sequence[str], own: Mapping[str, Field]) -> Table:
    """Its dates go by the calendar, so the day count has no bearing on it."""
    known = policies.vocabulary(bool(unknown), own).given(reading)
    improving.require_date(reading)
    reading = known.understanding(replace(reading, spelling=replace(reading.spelling, day_count="act/act")))
    table = Table(book, known, reading, unknown)
    for date, time in (("birth_date", "age"), ("issue_date", "duration")):
        if not (table.has(time) or table.has(date)):
            raise PricingError(
                f"no column gives {time} or {date}: name one with {advice.column(date)},"
                f" or pass {advice.constant(time, 'YEARS')}"
            )
    # A date is exact, where an age is often whole years. But the user's own choice comes first.
    for source, field in known.fields.items():
        if field.gives and table.has(source) and table.has(field.gives):
            table.places.pop(source if field.gives in (*reading.columns, *reading.constants) else field.gives, None)
    return table


def _options(book: Any, reading: Reading, unknown: Sequence[str]) -> Table:
    known = (vocabulary.QUOTED_BOOK if unknown else vocabulary.BOOK).given(reading)
    return Table(book, known, known.understanding(reading), unknown)


def _fields_named(book: Any, known: vocabulary.Vocabulary, reading: Reading) -> int:
    matcher = Matcher(known, replace(reading, columns={}, constants={}, units={}))
    try:
        return len(matcher.fields(opening.open_table(book, matcher, reading, None).headers))
    except PricingError:
        return 0


def open_book(book: Any, reading: Reading, unknown: Sequence[str], own: Mapping[str, Field]) -> Table:
    """If it can be neither, the error is for the one that its headers are more like. A block may have `own` fields."""
    if reading.mortality is not None:
        return _block(book, reading, unknown, own)
    try:
        return _options(book, reading, unknown)
    except PricingError:
        try:
            return _block(book, reading, unknown, own)
        except PricingError as error:
            if _fields_named(book, policies.POLICIES, reading) > _fields_named(book, vocabulary.BOOK, reading):
                raise error from None
        raise
