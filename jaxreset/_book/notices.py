"""What the user should know of how a table was read, gathered so that each thing is said once."""

import enum
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

_LINES_KEPT = 1000


class Weight(enum.IntEnum):
    NOTE = 0  # nothing is in doubt
    DOUBT = 1  # a number may not be what was meant
    LEFT_OUT = 2  # the results lack something that the file holds
    TITLE = 3  # the same, for rows above the first header, where no contract is


class Notice(NamedTuple):
    text: str
    weight: Weight = Weight.DOUBT
    lines: Sequence[int] = ()  # the first of those that it is about
    total: int = 0  # and how many there are
    row_word: str = "line"

    def said(self, most: int = 5) -> str:
        if not self.total:
            return self.text
        listed = ", ".join(map(str, self.lines[:most]))
        rest = self.total - len(self.lines[:most])
        return f"{self.row_word}{'s' * (self.total > 1)} {listed}{f' and {rest:,} more' * (rest > 0)}: {self.text}"


def about(lines: Sequence[int], text: str, weight: Weight = Weight.DOUBT, row_word: str = "line") -> Notice:
    return Notice(text, weight, list(lines[:_LINES_KEPT]), len(lines), row_word)


class Notices:
    def __init__(self, notices: Iterable[Notice] = ()) -> None:
        self._merged: dict[str, Notice] = {}
        self.add(notices)

    def add(self, notices: Iterable[Notice]) -> None:
        for notice in notices:
            if known := self._merged.get(notice.text):
                lines = known.lines if len(known.lines) >= _LINES_KEPT else [*known.lines, *notice.lines]
                notice = notice._replace(lines=lines, total=known.total + notice.total)
            self._merged[notice.text] = notice

    def __iter__(self) -> Iterator[Notice]:
        return iter(self._merged.values())
