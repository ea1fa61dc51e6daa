"""Scenarios, and the standard ones for when the user gives none."""

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from jaxreset._book.cells import words
from jaxreset._book.columns.table import Table
from jaxreset._book.notices import Notice

BASE = "base"
RELATIVE = ("spot", "mortality", "lapse")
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
        return added._replace(**{x: getattr(added, x) + getattr(self, x) * getattr(other, x) for x in RELATIVE})

    def __str__(self) -> str:
        spot, vol, rate, dividend_yield, time, mortality, lapse = self
        parts = [f"spot {100 * spot:+g}%", f"vol {100 * vol:+g} pts", f"rates {1e4 * rate:+g} bp"]
        parts += f"yields {1e4 * dividend_yield:+g} bp", f"{365 * time:.4g} days on"
        parts += f"mortality {100 * mortality:+g}%", f"lapses {100 * lapse:+g}%"
        return ", ".join(part for part, size in zip(parts, self, strict=True) if size) or "no move"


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
    def listed(self) -> list[str]:
        """They come first among the names."""
        return [name for name in self.names if name not in self.unlisted]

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
    """Policies get moves of mortality and lapses too, and no step of one day."""
    moves = [Move(rate=-0.01), Move(rate=0.01)]
    moves += [Move(mortality=-0.1), Move(mortality=0.1), Move(lapse=-0.25), Move(lapse=0.25)] * of_policies
    times = [Rule(f"{name} on", Move(time=step)) for name, step in (("a day", 1 / 365), ("a month", 1 / 12))]
    return Scenarios([*_grid(), *(Rule(str(move), move) for move in moves), *times[of_policies:]])


def keys(column: pl.Series) -> pl.Series:
    """Cells as they are matched: without case, and with 7.0 as 7."""
    return words.names(column).str.replace(r"^(-?\d+)\.0+$", "$1")
