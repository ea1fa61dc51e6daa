"""An open book, and the results for each chunk of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from jaxreset import _greeks, _pricing
from jaxreset._batch import failures
from jaxreset._batch.inputs import Batch
from jaxreset._book import contracts, headers, side_files, sources
from jaxreset._book.settings import Reading, Task
from jaxreset._book.table import Table
from jaxreset._inverse import implied
from jaxreset._methods.automatic import choose
from jaxreset._types.status import PricingError, Status

CHUNK = 1 << 18  # rows
_STATUS_NAMES = pl.Series([status.name.lower() for status in Status])
_VALUATION = ("price", "european", "premium", "boundary", "reset_now", "error")
_PLAIN_NUMBER = r"^-?(0|[1-9]\d{0,14})(\.\d+)?([eE][+-]?\d+)?$"


@dataclass(frozen=True)
class Book:
    table: Table
    library: side_files.Library
    task: Task

    @classmethod
    def open(cls, book: Any, reading: Reading, task: Task) -> "Book":
        if task.solve_for is not None:
            implied.require_unknown(task.solve_for)
        if task.greeks or task.solve_for:
            choose(task.method)._smooth_schemes()  # raises if the method has no derivatives
        vocabulary, unknown = (headers.QUOTED_BOOK, [task.solve_for]) if task.solve_for else (headers.BOOK, [])
        return cls(Table.open(book, vocabulary, reading, unknown), side_files.load(reading), task)

    @property
    def numbers(self) -> tuple[str, ...]:
        if self.task.solve_for:
            return (f"implied_{self.task.solve_for}",)
        return _VALUATION + _greeks.NAMES * self.task.greeks

    @property
    def summed(self) -> tuple[str, ...]:
        """The results that add up over positions."""
        if self.task.solve_for or not self.table.has("quantity"):
            return ()
        return ("price", *_greeks.NAMES * self.task.greeks)

    def output_name(self, name: str) -> str:
        """A result never replaces an input column: it takes the prefix "jr_" until its name is free."""
        taken = {header.casefold() for header in headers.distinct(self.table.source.headers)}
        while name in taken:
            name = f"jr_{name}"
        return name

    def position_name(self, name: str) -> str:
        return self.output_name("position_value" if name == "price" else f"position_{name}")

    def _compute(self, fields: dict[str, Any]) -> tuple[dict[str, Any], Batch]:
        task = self.task
        if task.solve_for:
            inputs = contracts.records(fields | {task.solve_for: 1.0})
            found = implied.implied(fields["quote"], *inputs, task.solve_for, bracket=task.bracket, method=task.method)
            return {self.numbers[0]: found.value, "status": found.status}, implied.posed(0, *inputs, task.solve_for)
        inputs = contracts.records(fields)
        result = vars(_pricing.value(*inputs, task.method))
        if task.greeks:
            result = result | vars(_greeks.greeks(*inputs, task.method))
        return result, Batch(*inputs)

    def results(self, chunk: sources.Chunk) -> pl.DataFrame:
        """The result columns for a chunk."""
        size, parsed = len(chunk.frame), contracts.Parsed(self.table, self.library, chunk)
        out = {name: np.full(size, np.nan) for name in self.numbers} | {
            "status": np.full(size, Status.INVALID_INPUT, np.int8)
        }
        messages = parsed.faults
        for index, fields in parsed.groups():
            try:
                result, batch = self._compute(fields)
            except PricingError as error:  # a curve that cannot serve as these rows use it
                messages |= {row: f"{self.table.locate(chunk, row)}: {error}" for row in np.arange(size)[index]}
                continue
            for name, values in out.items():
                values[index] = result[name]
            rows = np.arange(size)[index]
            for place, (field, message) in failures.messages(batch, result["status"], choose(self.task.method)).items():
                messages[rows[place]] = f"{self.table.locate(chunk, int(rows[place]), field)}: {message}"

        failed = out["status"] != Status.OK
        columns = {
            name: pl.Series(np.where(failed, np.nan, out[name]) if messages else out[name]) for name in self.numbers
        }
        if "reset_now" in columns:
            columns["reset_now"] = columns["reset_now"].fill_nan(None) > 0
        columns["status"] = _STATUS_NAMES.gather(out["status"])
        columns["message"] = pl.repeat("", size, dtype=pl.String, eager=True)
        if messages:
            columns["message"] = columns["message"].scatter(*map(list, zip(*sorted(messages.items()), strict=True)))
        positions = {
            self.position_name(name): columns[name] * pl.Series(parsed.values["quantity"]) for name in self.summed
        }
        return pl.DataFrame({self.output_name(name): column for name, column in columns.items()} | positions)

    def survey(self) -> tuple[int, dict[str, Any]]:
        """The number of rows, and the type of each text column that can become numbers without losing anything."""
        source = self.table.source
        if source.length is not None:
            return source.length, {}
        length, options = 0, {name: [pl.Int64, pl.Float64] for name in headers.distinct(source.headers)}
        fields = {list(options)[place] for place in self.table.places.values()}
        filled = set()
        for frame, *_ in source.chunks(CHUNK):
            length += len(frame)
            for name, types in options.items():
                if not types or not len(text := frame[name].drop_nulls()):
                    continue
                filled.add(name)
                if name in fields and self.table.spelling.decimal == "." and text.str.contains(_PLAIN_NUMBER).all():
                    options[name] = [kind for kind in types if not text.cast(kind, strict=False).has_nulls()]
                else:
                    short = text.str.len_chars().le(15).all()
                    options[name] = [
                        kind
                        for kind in types
                        if (short or text.str.contains(".", literal=True).all())
                        and (kind is pl.Int64 or self.table.spelling.decimal != ",")
                        and _spelled_back(text, kind).all()
                    ]
        return length, {name: types[0] for name, types in options.items() if types and name in filled}


def _spelled_back(text: pl.Series, kind: Any) -> pl.Series:
    again = text.cast(kind, strict=False).cast(pl.String)
    return (again.eq_missing(text) | again.eq_missing(text + ".0")) & text.str.contains(_PLAIN_NUMBER)
