"""Finding the blocks of numbers on a page, among its titles, headers and footnotes."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from jaxreset._book.cells.words import squash
from jaxreset._book.files.layout import HEADER_WITHIN, Record
from jaxreset._book.files.pages import Page, is_number
from jaxreset._book.published.axes import Axis
from jaxreset._types.status import PricingError

# Rows that have numbers and are not rates: totals, sources, Eurostat's open age, and EIOPA's parameters.
_NO_RATES = re.compile(r"(grand|sub)?(totals?|sum)|allages|source\w*|yopen|llp|convergence|ufr|alpha|cra|va|couponfreq")
TOO_LONG = "has more cells than the header: quote any cell that holds the delimiter"


class Panel(NamedTuple):
    """Consecutive rows of rates, with one key each."""

    above: Sequence[Record]  # titles, the last of which may prove to be upper rows of the header
    head: Sequence[Record]
    captions: Sequence[str]  # lines between the header and these rows, such as "Females"
    rows: list[Record]
    keys: Sequence[int]  # the places of their columns. Tables that stand side by side may each have one.
    across: str = ""  # the header as it was written, if the keys ran along it


def cell(record: Record, place: int) -> str:
    return record.cells[place] if place < len(record.cells) else ""


def text(record: Record) -> str:
    return " ".join(filter(None, record.cells))


def find(page: Page, axis: Axis, chosen: str | None) -> list[Panel]:
    """`chosen` is the header of the keys, or the number of their column as in "#1", if the user has said."""
    if chosen and (number := re.fullmatch(r"#([1-9]\d*)", chosen)):
        return list(_Down(page, axis, None, [int(number[1]) - 1]))
    if chosen:
        return list(_Down(page, axis, lambda text: squash(text) == squash(chosen) != ""))

    def heads_keys(number: int, dates_count: bool) -> bool:
        places = [place for place, text in enumerate(page.records[number].cells) if axis.is_header(text)]
        below = (cell(record, place) for place in places for record in page.records[number + 1 : number + 12])
        return any(axis.is_key(text) and (dates_count or not axis.is_date(text)) for text in below)

    top = range(min(len(page.records), HEADER_WITHIN))
    # Dates down the side are keys only if no tenors run across, since each may be the day of a curve.
    if not any(heads_keys(number, dates_count=False) for number in top) and (across := list(_across(page, axis))):
        return across
    if any(heads_keys(number, dates_count=True) for number in top):
        return list(_Down(page, axis, axis.is_header))
    worded = [cells[0] for _, cells in page.records if axis.is_key(cells[0]) and not is_number(cells[0])]
    return list(_Down(page, axis, None, [0])) if 2 * len(worded) > len(page.records) else []


class _Down:
    """Keys that run down the columns under `is_header`, or else down those at `keys`. Each new header may move them."""

    def __init__(
        self, page: Page, axis: Axis, is_header: Callable[[str], bool] | None, keys: Sequence[int] = ()
    ) -> None:
        self.page, self.axis, self.is_header, self.keys = page, axis, is_header, keys

    def __iter__(self) -> Iterator[Panel]:
        panel: Panel | None = None
        between: list[Record] = []
        for record in self.page.records:
            if not self._is_row(record):
                between.append(record)
                if self._named(record):
                    self.keys = sorted({place for line in between for place in self._named(line)})
                continue
            if between or not panel:
                yield from [panel] if panel else []
                panel, between = self._opened(between, panel), []
            panel.rows.append(record)
        if panel:
            self._require_no_rates(between)
            yield panel

    def _named(self, record: Record) -> list[int]:
        return [place for place, text in enumerate(record.cells) if self.is_header and self.is_header(text)]

    def _has_numbers(self, record: Record) -> bool:
        return any(is_number(text) for place, text in enumerate(record.cells) if place not in self.keys)

    def _is_row(self, record: Record) -> bool:
        """A footnote may begin with a number, too."""
        if not any(self.axis.is_key(cell(record, place)) for place in self.keys):
            return False
        return self._has_numbers(record) or all(text.count(" ") < 3 for text in record.cells)

    def _gives_no_rates(self, record: Record) -> bool:
        return any(_NO_RATES.fullmatch(squash(cell(record, place))) for place in {0, *self.keys})

    def _require_no_rates(self, records: Sequence[Record]) -> None:
        """No line with numbers is passed over without a reason."""
        for record in records:
            if self._has_numbers(record) and not self._gives_no_rates(record):
                raise self.axis.no_key(f"{self.page.row_word} {record.line}", cell(record, self.keys[0]))

    def _opened(self, lines: list[Record], previous: Panel | None) -> Panel:
        """From the lines that come before its first row. If they hold no header, the previous panel's goes on."""
        start = next((n for n, line in enumerate(lines) if self._named(line)), None)
        if start is None and previous:
            self._require_no_rates(lines)
            return previous._replace(captions=[text(line) for line in lines if not self._has_numbers(line)], rows=[])
        start = max(len(lines) - 1, 0) if start is None else start
        head, captions = lines[start : start + 1], []
        for line in lines[start + 1 :]:
            over_keys = "" if self._named(line) else cell(line, self.keys[0])
            if self._gives_no_rates(line):
                continue
            if over_keys:
                self._require_no_rates([line])
            if over_keys == text(line):
                captions.append(over_keys)
            else:
                head.append(line)
        return Panel(lines[:start], head, captions, [], self.keys)


def _with_unit(number: str, header: str) -> str:
    """Under such as "6M (%)", since a series will gather the cells of many headers."""
    unit = re.search(r"[(\[]\s*(%|bp)", header, re.IGNORECASE)
    return number + unit[1] if unit and number[-1:].isdigit() else number


def _across(page: Page, axis: Axis) -> Iterator[Panel]:
    """Where keys run along a header. Each number becomes a row: the labels beside it, its key and itself."""
    records = page.records

    def keys_of(number: int) -> dict[int, str]:
        keys = {place: key for place, text in enumerate(records[number].cells) if (key := axis.in_header(text))}
        if not (keys and axis.can_head(list(keys.values()))):
            return {}
        # Bare numbers could be rates, unless they have a label on their left and no header over them.
        is_under_a_header = number and sum(map(bool, records[number - 1].cells)) > len(keys)
        return {} if any(map(is_number, keys.values())) and (0 in keys or is_under_a_header) else keys

    first = next((n for n, record in enumerate(records) if keys_of(n) or any(map(is_number, record.cells[1:]))), None)
    if first is None or not keys_of(first):
        return
    starts = [n for n, record in enumerate(records) if record.cells[0] == records[first].cells[0] and keys_of(n)]
    above = records[:first]
    for start, stop in itertools.pairwise([*starts, len(records)]):
        header, keys = records[start], keys_of(start)
        labels = [place for place in range(len(header.cells)) if place not in keys]
        lines = [line for line in records[start + 1 : stop] if any(is_number(cell(line, place)) for place in keys)]
        for line in (line for line in lines if any(line.cells[len(header.cells) :])):
            raise PricingError(f"{page.row_word} {line.line} {TOO_LONG}")
        rows = [
            Record(
                line.line, [*(cell(line, n) for n in labels), key, _with_unit(cell(line, place), header.cells[place])]
            )
            for line in lines
            for place, key in keys.items()
        ]
        if rows:
            names = [header.cells[place] for place in labels]
            head = Record(header.line, [*names, next(filter(axis.is_header, reversed(names)), axis.field), "value"])
            yield Panel([], [head], list(map(text, above)), rows, [len(labels)], text(header))
            above = [line for line in records[start:stop] if line.line > lines[-1].line]
