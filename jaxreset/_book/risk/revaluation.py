"""A chunk of a book under every scenario, reduced to sums that add up over chunks."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxreset._book.columns import account, policies
from jaxreset._book.contracts.parsing import Parsed
from jaxreset._book.files.source import Chunk
from jaxreset._book.notices import Notice
from jaxreset._book.results import grouping
from jaxreset._book.results.book import Priced
from jaxreset._book.results.grouping import GroupedBook
from jaxreset._book.risk import exposures, moves, scenario_files, scenarios
from jaxreset._book.risk.scenarios import Move
from jaxreset._book.settings import Reading, Task
from jaxreset._evaluation import estimate
from jaxreset._inputs import failures
from jaxreset._types.status import PricingError, Status

Index = NDArray[np.intp]
SUMS = ("value", "pnl", "rows", "left_out")
_MOST_PRICES = 1 << 19  # at once


@dataclass
class _Ledger:
    """A chunk's sums by scenario and group, and what went wrong with each row."""

    groups: Index
    quantity: NDArray[np.float64]
    base: NDArray[np.float64]
    sums: NDArray[np.float64]  # (value, pnl and rows; scenario; group)
    listed: int  # how many scenarios come before those of the heat map, whose failures show in its own cells alone
    first_failures: dict[int, tuple[int, str]] = field(default_factory=dict)  # the scenario, and why
    failures: NDArray[np.intp] = field(init=False)

    def __post_init__(self) -> None:
        self.failures = np.zeros(len(self.groups), np.intp)

    def add(self, numbers: Sequence[int], rows: Index, prices: NDArray[np.float64]) -> None:
        """The prices of some rows, which are the same in several scenarios. NaN is left out."""
        priced = ~np.isnan(prices)
        self.failures[rows[~priced]] += sum(number < self.listed for number in numbers)
        rows, prices = (rows, prices) if priced.all() else (rows[priced], prices[priced])
        groups, quantity = self.groups[rows], self.quantity[rows]
        for sums, weights in zip(
            self.sums, (prices * quantity, (prices - self.base[rows]) * quantity, None), strict=True
        ):
            sums[numbers] += np.bincount(groups, weights, sums.shape[-1])

    def blame(self, row: int, number: int, reason: str) -> None:
        if number < self.listed:
            self.first_failures[row] = min(self.first_failures.get(row, (number, reason)), (number, reason))


class RiskBook(GroupedBook):
    """Each chunk's result is one frame, whose column "table" tells its parts apart."""

    own_fields = policies.OF_SCENARIOS

    def __init__(self, book: Any, reading: Reading, method: Any, by: Sequence[str], greeks: bool, grid: bool) -> None:
        super().__init__(book, reading, Task(method), by, (*SUMS, "scenario", *exposures.COLUMNS))
        given = reading.scenarios
        self.scenarios = (
            scenarios.standard(self.is_block)
            if given is None
            else scenario_files.read(given, self.table, self.is_block, self.reading)
        )
        self.scenarios = self.scenarios.with_a_grid() if grid else self.scenarios
        self.wants_greeks, self._asked_for_greeks = greeks and self.method._differentiable, greeks

    @property
    def inputs(self) -> list[Path]:
        return [*super().inputs, *(self.scenarios.table.source.paths if self.scenarios.table else ())]

    @property
    def further_settings(self) -> dict[str, Any]:
        rules = [[name, *move, *only] for name, move, only in self.scenarios.rules]
        digest = hashlib.sha256(repr(rules).encode()).hexdigest()
        return {"risk": {"scenarios": digest, "by": self.grouped_places, "greeks": self.wants_greeks}}

    @property
    def takes_greeks(self) -> bool:
        return self.wants_greeks

    def was_priced_wrongly(self, chunk: Chunk) -> bool:
        """Rights were used at an expiry that had passed, and the heat map counted among the scenarios."""
        furthest = sum(rule.move.time for rule in self.scenarios.rules)
        expires = (self.parse(chunk).values["expiry"] < furthest).any()
        return bool(expires or self.scenarios.unlisted) or super().was_priced_wrongly(chunk)

    def understood(self, in_full: bool = False) -> Iterator[str]:
        yield from super().understood(in_full)
        if self.scenarios.table and (lines := list(account.understood(self.scenarios.table, in_full, unread=False))):
            yield f"In the scenarios: {' '.join(lines)}"

    def notices(self) -> Iterator[Notice]:
        yield from (*self.notices_of_reading(), *self.scenarios.notices)
        if self._asked_for_greeks and not self.wants_greeks:
            yield Notice("this method has no Greeks, so their tables are empty")

    def _classes(self, chunk: Chunk) -> tuple[Index, list[dict[int, str]]]:
        """For each row a number, and for each number the cells by which scenarios tell its rows from others."""
        columns = {"all": pl.repeat("", len(chunk.frame), eager=True)}
        for place in self.scenarios.places:
            named = [wanted for rule in self.scenarios.rules for own, wanted in rule.only if own == place]
            cells = scenarios.keys(chunk.frame.to_series(place))
            columns[str(place)] = cells.zip_with(cells.is_in(named), pl.Series([""]))
        numbers, distinct = grouping.numbered(pl.DataFrame(columns))
        return numbers, [dict(zip(self.scenarios.places, row[1:], strict=True)) for row in distinct.rows()]

    def _move(
        self, ledger: _Ledger, rows: Index, fields: dict[str, Any], move: Move, spots: dict[float, list[int]]
    ) -> None:
        """Price some rows in the scenarios that differ in the spot alone, and so share their solves."""
        method, numbers = self.method, list(spots.values())
        try:
            batch = moves.moved(fields, move, list(spots))
        except PricingError as error:  # a curve that the move has made impossible
            prices, reasons = (
                np.full(len(rows) * len(spots), np.nan),
                {n * len(spots): str(error) for n in range(len(rows))},
            )
        else:
            result = estimate(batch, method, "price")
            prices, status = result["price"], result["status"].reshape(len(rows), -1)
            firsts = np.flatnonzero(status.any(axis=1))
            places = firsts * len(spots) + (status[firsts] != Status.OK).argmax(axis=1)
            said = failures.messages(batch, result["status"], method) if len(places) else {}
            reasons = {place: self.reworded(said[place][1]) for place in places.tolist()}
        for own, column in zip(numbers, prices.reshape(len(rows), -1).T, strict=True):
            ledger.add(own, rows, column)
        for place, reason in reasons.items():
            ledger.blame(int(rows[place // len(spots)]), numbers[place % len(spots)][0], f"after the move, {reason}")

    def _revalue(self, parsed: Parsed, ledger: _Ledger, classes: Index, cells: list[dict[int, str]]) -> None:
        plans = [_plan(self.scenarios.moves(own)) for own in cells]
        for index, fields in parsed.groups():
            rows = np.arange(parsed.size)[index]
            for number in np.unique(classes[rows]):
                chosen = np.flatnonzero((classes[rows] == number) & ~np.isnan(ledger.base[rows]))
                # Rows that share a solve are best side by side, where one block of the batch holds them all.
                chosen = chosen[np.argsort(np.broadcast_to(fields["expiry"], len(rows))[chosen], kind="stable")]
                unmoved, by_move = plans[number]
                ledger.add(unmoved, rows[chosen], ledger.base[rows[chosen]])
                for move, spots in by_move.items():
                    for start in range(0, len(chosen), step := max(_MOST_PRICES // len(spots), 1)):
                        part = chosen[start : start + step]
                        self._move(ledger, rows[part], moves.some(fields, part), move, spots)

    def _parts(self, parsed: Parsed) -> Iterator[tuple[str, pl.DataFrame]]:
        base, messages = self.run(parsed)
        base["price"][base["status"] != Status.OK] = np.nan
        labels, names = self.labels(parsed.chunk), self.scenarios.names
        (groups, distinct), (classes, cells) = grouping.numbered(labels), self._classes(parsed.chunk)
        quantity = np.broadcast_to(parsed.values.get("quantity", 1.0), parsed.size)
        listed = len(self.scenarios.listed)
        ledger = _Ledger(groups, quantity, base["price"], np.zeros((3, len(names), len(distinct))), listed)
        self._revalue(parsed, ledger, classes, cells)

        value, pnl, rows = ledger.sums
        sums = {
            "value": value,
            "pnl": pnl,
            "rows": rows,
            "left_out": np.bincount(groups, minlength=len(distinct)) - rows,
        }
        each = distinct[np.tile(np.arange(len(distinct)), len(names))]
        number = np.repeat(np.arange(len(names)), len(distinct))
        yield "scenarios", each.with_columns(number=number, **{name: x.ravel() for name, x in sums.items()})
        matched = [
            n for n, rule in enumerate(self.scenarios.rules) if any(set(rule.only) <= own.items() for own in cells)
        ]
        yield "matched", pl.DataFrame({"number": matched}, {"number": pl.Int64})

        positions = self.positions(parsed.chunk, labels)
        faults = [(row, scenarios.BASE, listed, reason) for row, reason in messages.items()]
        faults += [(row, names[n], int(ledger.failures[row]), why) for row, (n, why) in ledger.first_failures.items()]
        yield "resets", exposures.resets(positions, parsed, base, quantity)
        if self.wants_greeks:
            found = exposures.greeks(self, parsed, ~np.isnan(base["price"]), labels, quantity)
            yield from (("greeks", found.by_group), ("knots", found.by_knot))
            faults += [(row, "Greeks", 0, reason) for row, reason in found.failures.items()]
        schema = {"row": pl.Int64, "scenario": pl.String, "scenarios": pl.Int64, "reason": pl.String}
        left_out = pl.DataFrame(faults, schema, orient="row")
        yield "left_out", positions[left_out["row"]].hstack(left_out.drop("row"))

    def priced(self, chunk: Chunk) -> Priced:
        parsed = self.parse(chunk)
        frames = [frame.with_columns(table=pl.lit(name)) for name, frame in self._parts(parsed)]
        return Priced(pl.concat(frames, how="diagonal_relaxed"), [*chunk.aside, *parsed.notices()])


def _plan(by_scenario: list[Move]) -> tuple[list[int], dict[Move, dict[float, list[int]]]]:
    """The scenarios that move nothing, and the others by their move apart from the spot, and then by that."""
    by_move: dict[Move, dict[float, list[int]]] = {}
    for number, move in enumerate(by_scenario):
        if any(move):
            by_move.setdefault(move._replace(spot=0.0), {}).setdefault(move.spot, []).append(number)
    return [number for number, move in enumerate(by_scenario) if not any(move)], by_move
