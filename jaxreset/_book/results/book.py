"""An open book, and the results for each chunk of it."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from jaxreset import _greeks, _pricing
from jaxreset._book import advice
from jaxreset._book.columns import account, results, unread
from jaxreset._book.columns.vocabulary import Field
from jaxreset._book.contracts import doubts, opening, parsing, unused
from jaxreset._book.contracts.parsing import Parsed
from jaxreset._book.contracts.side_files import SideFiles
from jaxreset._book.files import sheets
from jaxreset._book.files.source import Chunk
from jaxreset._book.notices import Notice, Weight
from jaxreset._book.settings import Reading, Task
from jaxreset._inputs import failures, limits
from jaxreset._inputs.batch import Batch
from jaxreset._inputs.guarantees import GUARANTEE
from jaxreset._inputs.options import OPTION
from jaxreset._inverse import implied
from jaxreset._methods.automatic import choose
from jaxreset._runtime import devices
from jaxreset._types.status import PricingError, Status

CHUNK = 1 << 18  # rows
_STATUS_NAMES = pl.Series([status.name.lower() for status in Status])

_TERMS_OF_HARD_GREEKS = "strike_multiple", "extension", "reset_times", "first_reset", "reset_fee"


class Priced(NamedTuple):
    frame: pl.DataFrame
    notices: list[Notice]


class Book:
    own_fields: Mapping[str, Field] = {}  # of policies, that only this kind of run reads

    def __init__(self, book: Any, reading: Reading, task: Task) -> None:
        devices.require_own_process()
        if task.solve_for is not None:
            is_block = reading.mortality is not None or task.solve_for == "guarantee_fee"
            implied.require_unknown(task.solve_for, GUARANTEE if is_block else OPTION)
        self.reading = reading = sheets.assigned(book, reading)
        self._unused_sheets = list(sheets.unused(book, reading))
        unknown = [task.solve_for] if task.solve_for else []
        self.task, self.table = task, opening.open_book(book, reading, unknown, self.own_fields)
        self.is_block = self.table.vocabulary.of_policies
        self.method = choose(task.method)._for((GUARANTEE if self.is_block else OPTION).terms)
        if task.greeks or task.solve_for:
            self.method._require_derivatives()
        self.side_files = SideFiles(reading)
        self.parts, self.greeks = results.parts(self.is_block), results.greeks(self.is_block)
        self.suspects = doubts.suspects(self.table)
        self.headers = self.table.written_headers()
        self.earlier = [n for n in results.earlier(self.headers, self.is_block) if n not in self.table.places.values()]
        replaced = {*self.earlier, *self._in_the_way()} if task.replace_results else set()
        self.kept = [place for place in range(len(self.headers)) if place not in replaced]

    @property
    def inputs(self) -> list[Path]:
        """The files that no total may replace, besides the side files."""
        return list(self.table.source.paths)

    @property
    def numbers(self) -> tuple[str, ...]:
        if self.task.solve_for:
            return (f"implied_{self.task.solve_for}",)
        return results.VALUATION + self.parts + self.greeks * self.task.greeks

    @property
    def summed(self) -> dict[str, str]:
        """The results that add up over positions, and the names of their products with the quantity."""
        if self.task.solve_for or not self.table.has("quantity"):
            return {}
        others = self.parts + self.greeks * self.task.greeks
        return {"price": "position_value"} | {name: f"position_{name}" for name in others}

    def _in_the_way(self) -> list[int]:
        """The columns that have a result's name, and give no field."""
        names, fields = {*self.numbers, "status", "message", *self.summed.values()}, self.table.places.values()
        return [
            place for place, header in enumerate(self.headers) if header.casefold() in names and place not in fields
        ]

    def output_name(self, name: str) -> str:
        """A result never replaces an input column unasked: it takes the prefix "jr_" until its name is free."""
        taken = {self.headers[place].casefold() for place in self.kept}
        while name in taken:
            name = f"jr_{name}"
        return name

    @property
    def further_settings(self) -> dict[str, Any]:
        """What else a stored part depends on."""
        return {"risk": None}

    def was_priced_wrongly(self, chunk: Chunk) -> bool:
        """Whether a stored part from before the first revision may be wrong."""
        is_plain = not (self.side_files.paths or any(map(self.table.has, _TERMS_OF_HARD_GREEKS)))
        counts_from_1904 = getattr(getattr(self.table.source, "file", None), "counts_from_1904", False)
        return self.is_block or counts_from_1904 or (self.takes_greeks and not is_plain)

    @property
    def takes_greeks(self) -> bool:
        return self.task.greeks

    def understood(self, in_full: bool = False) -> Iterator[str]:
        """Where each field came from, the defaults, and the columns that were not read."""
        yield from account.understood(self.table, in_full)
        yield from account.of_side_files(self.side_files.tables, in_full)

    def notices_of_reading(self) -> Iterator[Notice]:
        table = self.table
        yield from (*table.notices, *self.side_files.notices, *self._unused_sheets)
        yield from (*unread.terms(table, self.reading), *unused.terms(table))
        yield from unused.side_files(table, self.side_files, self.reading)
        for name in self.suspects:
            yield Notice(f"column {table.header(name)!r} is in doubt as a whole. {doubts.unit_advice(table, name)}")
        for name, place in table.places.items():
            if (default := table.vocabulary.fields[name].default) and table.source.blocks_without(place):
                yield Notice(f"under a header that has no column for {name}, it is {default}")

    def notices(self) -> Iterator[Notice]:
        """Those that are known before any row is priced."""
        yield from self.notices_of_reading()
        if self.task.replace_results:
            return
        if stale := [self.headers[place] for place in self.earlier or self._in_the_way()]:
            what = "an earlier run's results" if self.earlier else "columns with the names of results"
            yield Notice(
                f"{what} stay as they were: {', '.join(stale)}. A new result whose name is taken has"
                f" the prefix jr_. Pass {advice.option(replace_results=True)} to drop the old ones",
                Weight.DOUBT if self.earlier else Weight.NOTE,
            )

    def parse(self, chunk: Chunk) -> Parsed:
        return Parsed(self.table, self.side_files, self.suspects, chunk)

    def batch(self, fields: dict[str, Any], **extra: Any) -> Batch:
        if unknown := self.task.solve_for:
            terms = parsing.records(fields | {unknown: 1.0})
            return implied.posed(fields.get("quote", 0.0), *terms, unknown, self.task.bracket, **extra)
        return Batch(*parsing.records(fields))

    def _compute(self, batch: Batch) -> dict[str, Any]:
        method = self.method
        if self.task.solve_for:
            found = implied.solve(batch, self.task.solve_for, method)
            return {self.numbers[0]: found.value, "status": found.status}
        result = vars(_pricing.valuation(batch, method))
        if not self.task.greeks:
            return result
        return result | vars(_greeks.sensitivities(batch, method)) | {"has_price": result["status"] == Status.OK}

    def _validate(self, batch: Batch) -> dict[str, Any]:
        valid = np.broadcast_to(limits.valid(batch.rules(batch.columns(0, batch.size))), batch.size)
        return {"status": np.where(valid, Status.OK, Status.INVALID_INPUT)}

    def reworded(self, message: str) -> str:
        """A message from the pricer, in the words of this book and its user."""
        return self.reading.voice.say(advice.from_the_pricer(self.table.vocabulary.retitled(message)))

    def explained(self, parsed: Parsed, rows: Any, said: Mapping[int, tuple[str | None, str]]) -> dict[int, str]:
        """By the chunk's row, what `failures.messages` has `said` of a batch of these `rows`."""

        def explained(row: int, field: str | None, message: str) -> str:
            is_bare = field in parsed.bare and parsed.bare[field][row]
            remedy = doubts.about_failure(self.table, field, parsed.values[str(field)][row] if is_bare else None)
            return f"{self.table.locate(parsed.chunk, row, field)}: {self.reworded(message)}{remedy and '. '}{remedy}"

        return {int(rows[place]): explained(int(rows[place]), *fault) for place, fault in said.items()}

    def refused(self, parsed: Parsed, rows: Any, error: PricingError) -> dict[int, str]:
        """The same for rows whose whole batch raised an error."""
        return {row: f"{self.table.locate(parsed.chunk, row)}: {error}" for row in rows.tolist()}

    def run(self, parsed: Parsed, pricing: bool = True) -> tuple[dict[str, Any], dict[int, str]]:
        """Each result for a chunk, and a message for each row that has none. Without `pricing`, only the status."""
        every = np.arange(parsed.size)
        out = {name: np.full(parsed.size, np.nan) for name in self.numbers * pricing}
        out["status"] = np.full(parsed.size, Status.INVALID_INPUT, np.int8)
        messages = dict(parsed.faults)
        for index, fields in parsed.groups():
            try:
                batch = self.batch(fields)
                result = self._compute(batch) if pricing else self._validate(batch)
            except PricingError as error:  # a curve that cannot serve as these rows use it
                messages |= self.refused(parsed, every[index], error)
                continue
            for name, values in out.items():
                values[index] = result[name]
            said = failures.messages(batch, result["status"], self.method, result.get("has_price", False))
            messages |= self.explained(parsed, every[index], said)
        return out, {row: self.reading.voice.say(messages[row]) for row in sorted(messages)}

    def results(self, chunk: Chunk) -> Priced:
        """The result columns for a chunk."""
        parsed = self.parse(chunk)
        out, messages = self.run(parsed)
        failed = out["status"] != Status.OK
        columns = {
            name: pl.Series(np.where(failed, np.nan, out[name]) if messages else out[name]) for name in self.numbers
        }
        if "reset_now" in columns:
            columns["reset_now"] = columns["reset_now"].fill_nan(None) > 0
        columns["status"] = _STATUS_NAMES.gather(out["status"])
        columns["message"] = pl.repeat("", parsed.size, dtype=pl.String, eager=True)
        if messages:
            columns["message"] = columns["message"].scatter(list(messages), list(messages.values()))
        for name, product in self.summed.items():
            columns[product] = columns[name] * pl.Series(parsed.values["quantity"])
        frame = pl.DataFrame({self.output_name(name): column for name, column in columns.items()})
        return Priced(frame, [*chunk.aside, *parsed.notices()])

    def cells(self, chunk: Chunk) -> pl.DataFrame:
        """The input columns, as they stand in the results."""
        return self.table.written(chunk)[:, self.kept] if self.kept else pl.DataFrame()

    def numeric_columns(self, priced: pl.DataFrame) -> list[str]:
        """The input columns that must hold nothing but numbers, since every row was priced from them."""
        if (priced[self.output_name("status")] != "ok").any():
            return []
        has_names = self.side_files.library.curves or self.side_files.library.models
        names = ["spot", "expiry", *(() if has_names else ("rate", "dividend_yield", "vol"))]
        return [self.headers[self.table.places[name]] for name in names if name in self.table.places]

    def priced(self, chunk: Chunk) -> Priced:
        frame, notices = self.results(chunk)
        return Priced(self.cells(chunk).hstack(frame), notices)
