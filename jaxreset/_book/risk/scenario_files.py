"""Reading a table of scenarios."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxreset._book import advice
from jaxreset._book.cells import words
from jaxreset._book.columns import shocks, units, vocabulary
from jaxreset._book.columns.table import Table
from jaxreset._book.contracts import doubts, strict
from jaxreset._book.files.source import Chunk
from jaxreset._book.notices import Notice, Notices, Weight
from jaxreset._book.risk.scenarios import BASE, RELATIVE, Move, Rule, Scenarios, keys
from jaxreset._book.settings import Reading
from jaxreset._types.status import PricingError

_COMMENTS = ("description", "comment", "comments", "note", "notes", "remark", "remarks")
_FALL = r"(?i)\b(down|fall|drop|crash|sell.?off|bear|minus)\b"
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


def _doubts(table: Table, chunk: Chunk, name: str, moves: NDArray[np.float64]) -> Iterator[Notice]:
    """Moves that are legal, but may be factors or in another unit."""
    made = moves[moves != 0]
    if table.is_flagged(name):
        return
    is_signed = words.words(table.cells(chunk, name)).str.starts_with("+").any()
    if name in RELATIVE and not is_signed and made.min() > 0 and 0.5 < np.median(made) < 3:
        multiples = advice.column(f"scenarios.{name}_multiple", table.header(name))
        remedy = multiples if name in table.units else advice.unit(f"scenarios.{name}", "factor")
        yield Notice(
            f"every move of {name} is a rise, and {made[0]:g} was read as one of {made[0]:.0%}."
            f" If they are factors, with 1 for no move, pass {remedy}"
        )
    elif abs(made).max() >= _RANGES[name][2] and name not in table.units and table.measure(chunk, name).own is None:
        largest = made[abs(made).argmax()]
        yield Notice(f"a scenario moves {name} by {largest:g}, which is rare. {doubts.unit_advice(table, name)}")


def _checked(table: Table, chunk: Chunk, name: str, notices: Notices) -> list[float]:
    measured = strict.measured(table, chunk, name)
    are_factors = name in table.units and table.unit(name) == units.MULTIPLE
    values, (low, high, _) = (measured - int(are_factors)).fill_null(0).to_numpy(), _RANGES[name]
    for row in map(int, np.flatnonzero(~((values >= low) & (values <= high)))):
        meaning = "years that pass, 0 or more" if name == "time" else "a move as a decimal, with -30% as -0.3"
        remedy = (
            f"a factor above 0 and up to {1 + high}" if are_factors else f"{meaning}. {doubts.unit_advice(table, name)}"
        )
        raise PricingError(f"{table.locate(chunk, row, name)}: {measured[row]:g} must be {remedy}")
    notices.add(_doubts(table, chunk, name, values) if values.any() and not are_factors else ())
    if table.has(scaled := f"{name}_multiple"):
        multiples = strict.measured(table, chunk, scaled).fill_null(1).to_numpy()
        for row in map(int, np.flatnonzero(~((multiples >= 1 + low) & (multiples <= 1 + high)))):
            raise PricingError(f"{table.locate(chunk, row, scaled)}: give 0 to {1 + high}, with 110% as 1.1")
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
        if name and re.search(_FALL, name) and move.spot > 0 and not any(move[1:]):
            notices.add([Notice(f"{name!r} is named as a fall, but is a rise of {move.spot:.0%}")])
        yield Rule(name or " ".join([*(wanted for _, wanted in only), str(move)]), move, only)


def read(file: Any, book: Table, of_policies: bool, reading: Reading) -> Scenarios:
    """A bad cell stops the run, since every total depends on it."""
    try:
        known = shocks.POLICY_SCENARIOS if of_policies else shocks.SCENARIOS
        table = Table(file, known, known.understanding(reading))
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
