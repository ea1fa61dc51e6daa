"""Matching a table's headers to its fields. In doubt, the run stops and names the flag that settles it."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from jaxreset._book import advice
from jaxreset._book.cells.words import kind_of
from jaxreset._book.columns import results, units
from jaxreset._book.columns.units import Unit, UnknownUnitError
from jaxreset._book.columns.vocabulary import Vocabulary, key_of, unit_words
from jaxreset._book.files.source import distinct
from jaxreset._book.notices import Notice
from jaxreset._book.settings import Reading
from jaxreset._types.status import PricingError


class Stated(NamedTuple):
    unit: Unit
    origin: str  # who stated it


FLAG, UNITS_ROW = advice.option(units=...), "the row of units"


@dataclass(frozen=True)
class Matcher:
    vocabulary: Vocabulary
    reading: Reading
    unknown: Sequence[str] = ()  # fields that are not read, even if they have a column

    def __post_init__(self) -> None:
        fields = self.vocabulary.fields
        for name in (*self.reading.columns, *self.reading.constants, *self.reading.units):
            if name not in fields:
                raise PricingError(
                    f"{name!r} is not a field: use one of {', '.join(map(self.vocabulary.title, fields))}"
                )

    @property
    def _supplied(self) -> set[str]:
        return {*self.reading.constants, *self.unknown}

    @property
    def needed(self) -> int:
        fields = self.vocabulary.fields
        required = sum(field.required for name, field in fields.items() if name not in self._supplied)
        return max(required, self.vocabulary.least_named)

    def fields(self, headers: Sequence[str]) -> dict[str, int]:
        """A first look, which never fails: enough to tell a header from a title."""
        chosen = {key_of(header): name for name, header in self.reading.columns.items() if key_of(header)}
        ranked = [(0, place, chosen[key]) for place, key in enumerate(map(key_of, headers)) if key in chosen]
        for place, header in enumerate(headers):
            if (naming := self.vocabulary.naming(header)) and not self.vocabulary.fields[naming.field].descriptive:
                ranked.append((2 - naming.is_usual, place, naming.field))
        return {name: place for _, place, name in sorted(ranked, reverse=True)}

    def are_units(self, headers: Sequence[str], cells: Sequence[str], strictly: bool) -> bool:
        known, others = 0, 0
        for name, place in self.fields(headers).items():
            dimension, text = self.vocabulary.fields[name].dimension, "".join(cells[place : place + 1]).strip()
            if kind_of(text) or (dimension and re.match(r"[-+($€£]*\.?(\d+[.,]\d|[1-9]|0$)", text)):
                return False
            try:
                known += bool(dimension and units.interpret(text, dimension))
            except UnknownUnitError as error:
                known, others = known + (error.is_surely_a_unit and not strictly), others + 1
        return known > 0 and not (strictly and others)

    def places(self, headers: Sequence[str]) -> dict[str, int]:
        """The place of each field's column."""
        vocabulary, flag = self.vocabulary, self.vocabulary.flag
        places = {name: _find(headers, header, flag(name)) for name, header in self.reading.columns.items()}
        settled, strange = places.keys() | self._supplied, []
        rivals: dict[str, list[tuple[bool, int]]] = {}
        for place in self.spare(headers, places):
            if naming := vocabulary.naming(headers[place]):
                rivals.setdefault(naming.field, []).append((not naming.is_usual, place))
            else:
                strange.append(place)
        for name in (name for name in rivals if name not in settled):
            (rank, first), *others = sorted(rivals[name])
            if others and others[0][0] == rank and not vocabulary.fields[name].descriptive:
                raise self.two_columns(headers, name, first, others[0][1])
            places[name] = first

        given = places.keys() | self._supplied
        absent = [name for name, field in vocabulary.fields.items() if not given & {name, field.gives}]
        earlier = results.earlier(headers, vocabulary.of_policies)
        for header in (headers[place] for place in strange if place not in earlier):
            self._require_unlike(header, absent, [name for name in places if name not in self.reading.units])
        if missing := [name for name in absent if vocabulary.fields[name].required]:
            raise PricingError(
                f"no column gives {', '.join(map(vocabulary.title, missing))}."
                f" The columns are {', '.join(map(repr, headers[:30]))}: name one with"
                f" {advice.column(flag(missing[0]))}, or give a constant with {advice.constant(flag(missing[0]))}"
            )
        return {name: place for name, place in places.items() if name not in self._supplied}

    def spare(self, headers: Sequence[str], places: dict[str, int]) -> list[int]:
        """The columns that are neither taken nor ignored."""
        ignored = {key_of(header) for header in self.reading.ignore}
        return [
            place
            for place, names in enumerate(zip(headers, distinct(headers), strict=True))
            if place not in places.values() and not ignored & {*map(key_of, names)}
        ]

    def two_columns(self, headers: Sequence[str], name: str, *places: int) -> PricingError:
        """Columns with one name are told apart by their numbers."""
        same = key_of(headers[places[0]]) == key_of(headers[places[1]])
        options = [advice.column(self.vocabulary.flag(name), f"#{n + 1}" if same else headers[n]) for n in places]
        return PricingError(
            f"columns {headers[places[0]]!r} and {headers[places[1]]!r} could both give {self.vocabulary.title(name)}:"
            f" choose with {' or '.join(options)}"
        )

    def _require_unlike(self, header: str, absent: list[str], measured: list[str]) -> None:
        flag, ignore = self.vocabulary.flag, advice.option(ignore=[header])
        if likely := next((name for name in absent if self.vocabulary.resembles(header, name)), None):
            raise PricingError(
                f"column {header!r} looks like {self.vocabulary.title(likely)}, which the table lacks:"
                f" pass {advice.column(flag(likely), header)} if it is, or {ignore} if not"
            )
        naming = self.vocabulary.naming(key_of(header).removesuffix("s").removesuffix("unit"))
        if re.search("units?$", key_of(header)) and naming and naming.field in measured:
            raise PricingError(
                f"column {header!r} seems to give the unit of {flag(naming.field)}, and is not read: pass"
                f" {advice.unit(flag(naming.field))} if all rows share one, or write each cell as 6M or 20% and pass"
                f" {ignore}"
            )

    def unit(self, name: str, header: str, below: str, notices: list[Notice]) -> Stated | None:
        """A field's unit: from the flag, or else from its header or the cell `below` it, which must agree."""
        dimension, flag = self.vocabulary.fields[name].dimension, self.vocabulary.flag(name)
        if dimension is None:
            if name in self.reading.units:
                raise PricingError(f"{flag} holds names, and has no unit")
            return None
        remedy = f"convert the column, or pass {advice.unit(flag)} with one of {', '.join(units.choices(dimension))}"
        if name in self.reading.units:
            with contextlib.suppress(UnknownUnitError):
                if unit := units.interpret(str(self.reading.units[name]), dimension, flagged=True):
                    return Stated(unit, FLAG)
            raise PricingError(f"{self.reading.units[name]!r} is no unit of {flag}: {remedy}")
        stated = []
        for words, origin in ((unit_words(header), "its header"), (below, UNITS_ROW)):
            try:
                stated += [Stated(unit, origin)] if (unit := units.interpret(words, dimension)) else []
            except UnknownUnitError as error:
                message = f"column {header!r} gives {flag} in {words.strip()!r}, which is no unit that is known for it"
                if error.is_surely_a_unit or origin == UNITS_ROW or name not in self.reading.columns or "%" in words:
                    raise PricingError(f"{message}: {remedy}") from None
                notices.append(Notice(f"{message}, so it was read as {units.base(dimension).name}. If not, {remedy}"))
        if len({unit.name for unit, _ in stated}) > 1:
            raise PricingError(f"column {header!r} has the unit {below!r} under it, and the two disagree: {remedy}")
        return stated[0] if stated else None


def _find(headers: Sequence[str], header: str, flag: str) -> int:
    numbered = [f"#{place}" for place in range(1, len(headers) + 1)]
    for known, wanted in ((headers, header), (numbered, header), (distinct(headers), header)):
        if (count := known.count(wanted)) > 0:
            break
    else:
        known, wanted = [key_of(other) for other in headers], key_of(header)
        count = known.count(wanted)
    if count != 1:
        raise PricingError(
            f"{flag} is mapped to {header!r}, but {count} columns have that name:"
            f" use one of {list(headers[:30])}, or a column's number, as in {advice.column(flag, '#3')}"
        )
    return known.index(wanted)
