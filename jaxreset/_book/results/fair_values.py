"""One implied value for each group of a block's policies, such as the fair fee of each product."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from jaxreset._book.columns import policies
from jaxreset._book.contracts import parsing
from jaxreset._book.notices import Notice, Notices
from jaxreset._book.results import grouping
from jaxreset._book.results.book import CHUNK
from jaxreset._book.results.grouping import GroupedBook
from jaxreset._book.settings import Reading, Task
from jaxreset._inputs import failures
from jaxreset._inverse import pooled
from jaxreset._inverse.pooled import Members
from jaxreset._types.status import PricingError, Status

_COLUMNS = ("status", "message", "rows", "left_out")


class FairValues(GroupedBook):
    """The search prices every policy several times, so the whole block is held in memory."""

    def __init__(self, book: Any, reading: Reading, task: Task, by: Sequence[str]) -> None:
        self.own_fields = policies.OF_FAIR_FEES if task.solve_for == "guarantee_fee" else {}
        super().__init__(book, reading, task, by, (f"implied_{task.solve_for}", *_COLUMNS))
        if not self.is_block:
            raise PricingError("one value for each group is for a block of policies: to fit options, use `calibrate`")
        self.said = Notices(self.notices_of_reading())

    def _batches(self, parsed: parsing.Parsed, faults: dict[int, str]) -> Iterator[tuple[Any, Any]]:
        for index, fields in parsed.groups():
            rows = np.arange(parsed.size)[index]
            try:
                yield rows, self.batch(fields, count=fields.get("quantity", 1.0))
            except PricingError as error:  # a curve that cannot serve as these rows use it
                faults |= self.refused(parsed, rows, error)

    def solved(self) -> tuple[pl.DataFrame, list[str]]:
        """A row for each group, and a message for each policy that is left out of its own."""
        chunks = [self.parse(chunk) for chunk in self.table.source.chunks(CHUNK)]
        groups, distinct = grouping.numbered(pl.concat(self.labels(parsed.chunk) for parsed in chunks))
        faults, owners, parts, first = [dict(parsed.faults) for parsed in chunks], [], [], 0
        for parsed, own in zip(chunks, faults, strict=True):
            self.said.add([*parsed.chunk.aside, *parsed.notices()])
            for rows, batch in self._batches(parsed, own):
                parts.append(Members(batch, groups[first + rows]))
                owners.append((parsed, own, rows))
            first += parsed.size

        found, rows = (
            pooled.solve(parts, len(distinct), str(self.task.solve_for), self.method),
            np.zeros(len(distinct), int),
        )
        for part, status, (parsed, own, index) in zip(parts, found.own_status, owners, strict=True):
            rows += np.bincount(part.groups[status == Status.OK], minlength=len(distinct))
            own |= self.explained(parsed, index, failures.messages(part.batch, status, self.method))
        table = distinct.with_columns(
            pl.Series(self.numbers[0], found.value),
            status=pl.Series([Status(code).name.lower() for code in found.status], dtype=pl.String),
            message=pl.Series(list(map(self._why, found.status, rows)), dtype=pl.String),
            rows=rows,
            left_out=np.bincount(groups, minlength=len(distinct)) - rows,
        ).sort(self.keys)
        titles = self.titles(table["currency"].n_unique())
        shown = table.select(*(pl.col(key).alias(name) for name, key in titles.items()), *self.numbers, *_COLUMNS)
        return shown, [self.reading.voice.say(own[row]) for own in faults for row in sorted(own)]

    def _why(self, status: int, rows: int) -> str:
        if status == Status.OK:
            return ""
        return self.reworded(failures.reason(status, self.method)) if rows else "none of its policies could be priced"

    def notices(self) -> Iterator[Notice]:
        return iter(self.said)
