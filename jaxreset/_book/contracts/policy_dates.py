"""From a policy's dates to its age, duration and expiry, counted in calendar months.

A policy's events fall on its own monthly dates. Years of 365 or 366 days would miss those by a day or two, and so lose
an anniversary or repeat it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxreset._book import notices
from jaxreset._book.cells import dates
from jaxreset._book.columns.table import Table
from jaxreset._book.files.source import Chunk
from jaxreset._book.notices import Notice

Days = Any  # NumPy's datetime64[D], with NaT where a cell is no date
FIELDS = ("birth_date", "issue_date")
_MONTH, _DAY = np.timedelta64(1, "M"), np.timedelta64(1, "D")
_OLDEST_IN_FORCE = 110  # years: past this, the earlier century is no likely reading of a birth
_FURTHEST_ISSUE = 10 * 12 * _MONTH  # an issue date up to this far ahead is a slip, and not one of the last century


def months_later(start: Days, months: Any) -> Days:
    """The same day of a later month, or its last day if it is too short."""
    month = start.astype("datetime64[M]")
    return np.minimum(month + months + (start - month), month + months + _MONTH - _DAY)


def years_between(start: Days, end: Days) -> NDArray[np.float64]:
    """n / 12 on the n-th monthly date after `start`, and in proportion between two of them."""
    months = end.astype("datetime64[M]") - start.astype("datetime64[M]")
    months = months - (months_later(start, months) > end) * _MONTH
    last, following = months_later(start, months), months_later(start, months + _MONTH)
    return (months / _MONTH + (end - last) / (following - last)) / 12


class PolicyDates:
    """The dates of a chunk of policies. A two-digit year takes the latest century that the other dates allow."""

    def __init__(self, table: Table, chunk: Chunk) -> None:
        self.table, self.chunk = table, chunk
        self.today = np.datetime64(table.spelling.valuation_date or "NaT", "D")
        self.days: dict[str, Days] = {}
        self.lacks_century: dict[str, NDArray[np.bool_]] = {}
        self._read("issue_date", latest=months_later(self.today, _FURTHEST_ISSUE))
        self._read("birth_date", latest=np.fmin(self.days.get("issue_date", self.today), self.today))

    def _read(self, name: str, latest: Days) -> None:
        if not self.table.has(name):
            return
        cells = self.table.cells(self.chunk, name)
        found = dates.days(cells, self.table.spelling, dates.SERIAL_OF_1906)
        for day in found["day"].drop_nulls().head(1):
            dates.today(self.table.spelling, str(day), cells.name)
        days, self.lacks_century[name] = (column.to_numpy() for column in found)
        self.days[name] = np.where(self.lacks_century[name] & (days > latest), months_later(days, -1200 * _MONTH), days)

    def times(self, expiry: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
        """Each time that a date gives. `expiry` is as it was read, and stays where its cell is no date."""
        fields = self.table.vocabulary.fields
        times = {str(fields[name].gives): years_between(days, self.today) for name, days in self.days.items()}
        if np.isnat(self.today):
            return times
        maturity = dates.days(self.table.cells(self.chunk, "expiry"), self.table.spelling)["day"].to_numpy()
        start = self.days.get("issue_date", self.today)
        left = years_between(start, maturity) - years_between(start, self.today)
        return times | {"expiry": np.where(np.isnan(left), expiry, left)}

    def faults(self, values: dict[str, Any]) -> Iterator[tuple[str, Any, str]]:
        """Each rule's field, the rows that break it, and its remedy."""
        for name, days in self.days.items():
            yield name, np.isnat(days), "give a date, such as 1961-06-30"
            yield name, days > self.today, "give a date, no later than the valuation date"
        if len(self.days) == len(FIELDS):
            yield "birth_date", self.days["birth_date"] > self.days["issue_date"], "that is after the issue date"
        elif self.days:  # the other is a number, which may be in whole years
            yield next(iter(self.days)), values["duration"] > values["age"] + 1, "the policy is older than its holder"

    def notices(self) -> Iterator[Notice]:
        if "birth_date" not in self.days:
            return
        age = years_between(self.days["birth_date"], self.today)
        if (rows := self.lacks_century["birth_date"] & (age + 100 < _OLDEST_IN_FORCE)).any():
            text = "a year of birth with two digits was read as a child's. For a holder over 100, write all four"
            lines = self.chunk.about["line"].filter(rows).to_list()
            yield notices.about(lines, text, row_word=self.table.source.row_word)
