"""Reading a table of scenarios, and the standard ones for when there is none."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from jaxreset._book import advice
from jaxreset._book.cells import words
from jaxreset._book.columns import policies, vocabulary
from jaxreset._book.columns.table import Table
from jaxreset._book.contracts import doubts, strict
from jaxreset._book.files.source import Chunk
from jaxreset._book.notices import Notice, Notices, Weight
from jaxreset._book.settings import Reading
from jaxreset._types.status import PricingError

BASE = "base"
_COMMENTS = ("description", "comment", "comments", "note", "notes", "remark", "remarks")
_RELATIVE = ("spot", "mortality", "lapse")
_SPOTS, _VOLS = (-0.3, -0.2, -0.1, -0.05, 0.0, 0.05, 0.1, 0.2, 0.3), (-0.05, 0.0, 0.05, 0.1, 0.2)


class Move(NamedTuple):
    spot: float = 0.0  # relative
    vol: float = 0.0
    rate: float = 0.0
    dividend_yield: float = 0.0
    time: float = 0.0
    mortality: float = 0.0  # relative
    lapse: float = 0.0  # relative

    def then(self, other: "Move") -> "Move":
        """Relative moves compound, and the rest add."""
        added = Move(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))
        return added._replace(**{x: getattr(added, x) + getattr(self, x) * getattr(other, x) for x in _RELATIVE})

    def __str__(self) -> str:
        spot, vol, rate, dividend_yield, time, mortality, lapse = self
        parts = [f"spot {100 * spot:+g}%", f"vol {100 * vol:+g} pts", f"rates {1e4 * rate:+g} bp"]
        parts += f"yields {1e4 * dividend_yield:+g} bp", f"{365 * time:.4g} days on"
        parts += f"mortality {100 * mortality:+g}%", f"lapses {100 * lapse:+g}%"
        return ", ".join(part for part, size in zip(parts, self, strict=True) if size) or "no move"


# For each field: the least and the most that can be meant, and the size past which the unit is in doubt.
_RANGES = {
    "spot": (-1 + 1e-12, 100, 1),
    "vol": (-2, 2, 0.75),
    "rate": (-0.5, 0.5, 0.1),
    "dividend_yield": (-0.5, 0.5, 0.1),
    "time": (0, 100, 10),
    "mortality": (-1, 9, 0.75),
    "lapse": (-1, 9, 0.75),
}


class Rule(NamedTuple):
    """One row of the table."""

    scenario: str
    move: Move
    only: tuple[tuple[int, str], ...] = ()  # the places of some of the book's columns, and what a contract has there


class Scenarios(NamedTuple):
    rules: Sequence[Rule]
    notices: Sequence[Notice] = ()
    table: Table | None = None
    unlisted: frozenset[str] = frozenset()  # those that serve only a heat map

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([BASE, *(rule.scenario for rule in self.rules)]))

    @property
    def places(self) -> list[int]:
        """Of the book's columns that confine a move."""
        return sorted({place for rule in self.rules for place, _ in rule.only})

    def moves(self, cells: dict[int, str]) -> list[Move]:
        """In each scenario, for the contracts that have these cells."""
        moves = dict.fromkeys(self.names, Move())
        for rule in self.rules:
            if all(cells.get(place) == wanted for place, wanted in rule.only):
                moves[rule.scenario] = moves[rule.scenario].then(rule.move)
        return list(moves.values())

    def grid(self) -> dict[tuple[float, float], str]:
        """By their two moves, the scenarios that move every spot and vol alike, and nothing else."""
        confined = {rule.scenario for rule in self.rules if rule.only}
        pairs = zip(self.names, self.moves({}), strict=True)
        return {move[:2]: name for name, move in reversed(list(pairs)) if name not in confined and not any(move[2:])}

    def with_a_grid(self) -> "Scenarios":
        """Unless they fill most of one already."""
        spots, vols = (len(set(axis)) for axis in zip(*self.grid(), strict=True))
        if min(spots, vols) > 1 and len(self.grid()) >= max(0.8 * spots * vols, 6):
            return self
        added = [rule._replace(scenario=f"{rule.scenario} (heat map)") for rule in _grid()]
        return self._replace(rules=[*self.rules, *added], unlisted=frozenset(rule.scenario for rule in added))


def _grid() -> list[Rule]:
    return [Rule(str(Move(spot, vol)), Move(spot, vol)) for vol in _VOLS for spot in _SPOTS if spot or vol]


def standard(of_policies: bool) -> Scenarios:
    """A policy's time runs in whole months."""
    moves = [Move(rate=-0.01), Move(rate=0.01)]
    moves += [Move(mortality=-0.1), Move(mortality=0.1), Move(lapse=-0.25), Move(lapse=0.25)] * of_policies
    times = [Rule(f"{name} on", Move(time=step)) for name, step in (("a day", 1 / 365), ("a month", 1 / 12))]
    return Scenarios([*_grid(), *(Rule(str(move), move) for move in moves), *times[of_policies:]])


def keys(column: pl.Series) -> pl.Series:
    """Cells as they are matched: without case, and with 7.0 as 7."""
    return words.names(column).str.replace(r"^(-?\d+)\.0+$", "$1")


def _moves(table: Table) -> list[str]:
    return [name for name in table.vocabulary.fields if name != "name"]


def _confining(table: Table, book: Table, reading: Reading) -> dict[int, int]:
    """From each of the table's other columns to the book's. One that is unknown could be a move, misspelt."""
    found, passed = {}, {*_COMMENTS, *map(vocabulary.key_of, reading.ignore)}
    for place, header in enumerate(table.source.headers):
        if place in table.places.values():
            continue
        key = vocabulary.key_of(header)
        if not key or key == "unnamed0" or key in passed:
            continue
        if (own := book.place_of(header)) is None:
            raise PricingError(
                f"column {header!r} is neither a move ({', '.join(_moves(table))}) nor a column of the book: pass"
                f" {advice.column('scenarios.spot', header)} or the like, or {advice.option(ignore=[header])}"
            )
        found[place] = own
    return found


def _checked(table: Table, chunk: Chunk, name: str, notices: Notices) -> list[float]:
    values = strict.measured(table, chunk, name).fill_null(0).to_numpy()
    low, high, rare = _RANGES[name]
    for row in np.flatnonzero(~((values >= low) & (values <= high))):
        meaning = "years that pass, 0 or more" if name == "time" else "a move as a decimal, with -30% as -0.3"
        advice = doubts.unit_advice(table, name)
        raise PricingError(f"{table.locate(chunk, int(row), name)}: {values[row]:g} must be {meaning}. {advice}")
    if (abs(values) >= rare).any() and name not in table.units and table.measure(chunk, name).own is None:
        text = f"a scenario moves {name} by {values[abs(values).argmax()]:g}, which is rare"
        text += f". A multiple such as 1.1 goes under {name}_multiple" * (name in ("mortality", "lapse"))
        notices.add([Notice(f"{text}. {doubts.unit_advice(table, name)}")])
    if table.has(scaled := f"{name}_multiple"):
        multiples = strict.measured(table, chunk, scaled).fill_null(1).to_numpy()
        for row in np.flatnonzero(~((multiples >= 1 + low) & (multiples <= 1 + high))):
            raise PricingError(f"{table.locate(chunk, int(row), scaled)}: give 0 to {1 + high}, with 110% as 1.1")
        values = (1 + values) * multiples - 1
    return list(values.tolist())


def _rules(table: Table, chunk: Chunk, confining: dict[int, int], notices: Notices) -> Iterator[Rule]:
    strict.require_sound(table, chunk)
    moves = zip(*(_checked(table, chunk, name, notices) for name in Move._fields), strict=True)
    names = words.words(table.cells(chunk, "name")) if table.has("name") else itertools.repeat(None)
    cells = {own: keys(chunk.frame.to_series(place)) for place, own in confining.items()}
    for row, (name, move) in enumerate(zip(names, itertools.starmap(Move, moves), strict=False)):
        only = tuple((place, column[row]) for place, column in cells.items() if column[row])
        if name == "" or (name == BASE and any(move)):
            raise PricingError(f"{table.locate(chunk, row, 'name')}: give the scenario a name, other than {BASE!r}")
        yield Rule(name or " ".join([*(wanted for _, wanted in only), str(move)]), move, only)


def read(file: Any, book: Table, of_policies: bool, reading: Reading) -> Scenarios:
    """A bad cell stops the run, since every total depends on it."""
    try:
        table = Table(file, policies.POLICY_SCENARIOS if of_policies else vocabulary.SCENARIOS, reading)
        confining, notices = _confining(table, book, reading), Notices(table.notices)
        if not any(map(table.has, _moves(table))):
            raise PricingError(f"no column gives a move: head one {' or '.join(_moves(table))}")
        rules: list[Rule] = []
        for chunk in table.source.chunks(1 << 16):
            notices.add(chunk.aside)
            rules += _rules(table, chunk, confining, notices)
    except PricingError as error:
        raise PricingError(f"in the scenarios: {error}") from None
    if not table.has("name"):  # then a row that repeats is one scenario, and not a double move
        rules = list(dict.fromkeys(rules))
    weights = {Weight.TITLE: Weight.NOTE}
    said = [Notice(f"in the scenarios, {note.said()}", weights.get(note.weight, Weight.DOUBT)) for note in notices]
    return Scenarios(rules, said, table)
