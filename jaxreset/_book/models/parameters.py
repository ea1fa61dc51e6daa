"""Reading a file of models, which has a row for each number. The rows with one name make one model."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxreset._book.cells import words
from jaxreset._book.columns.table import Table
from jaxreset._book.contracts import strict
from jaxreset._book.files.pages import is_number
from jaxreset._book.files.source import Chunk
from jaxreset._book.models import kinds
from jaxreset._book.models.kinds import FLAT, KINDS, Parts
from jaxreset._types.status import PricingError

_LARGEST_PART = 10  # a parameter that may be larger is a count, a time or a variance, and so is no percentage
_NOT_NAMES = ("none", "nan", "inf", "infinity", "∞", "unlimited")  # a book's cell means something else by these
_PLACED = re.compile(r"(.*?[^\W\d_])[\W_]*(\d{1,4})(?:(?:[\W_]|to)+(\d{1,4}))?\W*")
_EXAMPLES = "", " 1", " 1 to 2"  # of a place, by the number of axes

Place = tuple[int, ...]  # in a list or a matrix, from 1


class _Row(NamedTuple):
    where: str
    name: str
    model: str
    parameter: str
    value: float
    is_scaled: bool  # whether it was given in percent or basis points


def label(parameter: str, place: Place) -> str:
    """Such as "rho", "vols 2" or "switching 1 to 2"."""
    return f"{parameter} {' to '.join(map(str, place))}".strip()


def from_zero(place: Place) -> tuple[int, ...]:
    return tuple(number - 1 for number in place)


def places(axes: int, count: int) -> Iterator[Place]:
    return itertools.permutations(range(1, count + 1), axes)


def listed(parts: Parts) -> Iterator[tuple[str, str, Place, float]]:
    """Each number of a model, after its kind, its parameter and its place."""
    for kind, part in parts.items():
        for name, own in KINDS[kind].parameters.items():
            values = np.asarray(part if kind == FLAT else getattr(part, name))
            for place in places(own.axes, max(values.shape, default=1)):
                yield kind, name, place, float(values[from_zero(place)])


def can_be_a_name(name: str) -> bool:
    return bool(name) and not is_number(name) and name not in _NOT_NAMES


def _rows(table: Table, chunk: Chunk) -> Iterator[_Row]:
    strict.require_sound(table, chunk)
    texts = {field: words.names(table.cells(chunk, field)) for field in ("name", "model", "parameter")}
    for field, text in texts.items():
        for row in (text == "").arg_true():
            raise PricingError(f"{table.locate(chunk, row, field)}: it is blank")
    values, units = strict.measured(table, chunk, "value", may_be_blank=False), table.measure(chunk, "value").own
    for row, (name, model, parameter, value) in enumerate(zip(*texts.values(), values, strict=True)):
        is_scaled = table.unit("value").per != 1 or (units is not None and units[row] is not None)
        yield _Row(table.locate(chunk, row), name, model, parameter, value, is_scaled)


def _find(text: str, among: Sequence[str]) -> tuple[str, str, Place]:
    """The kind, the parameter and the place that a cell means."""
    spellings = [(text, Place())]
    if match := _PLACED.fullmatch(text):
        spellings.append((match[1], tuple(int(number) for number in match.groups()[1:] if number)))
    known = [(kind, name, own.axes) for kind in among for name, own in KINDS[kind].parameters.items()]
    for (word, place), (kind, name, axes) in itertools.product(spellings, known):
        if len(place) == axes and words.squash(word).removesuffix("s") == words.squash(name).removesuffix("s"):
            if 0 in place:
                raise PricingError(f"{text!r} counts from 0: count from 1, as in {name + _EXAMPLES[axes]!r}")
            if len(set(place)) < axes:
                raise PricingError(f"{text!r} is on the diagonal, which has no effect: leave it out")
            return kind, name, place
    listed = ", ".join(name + _EXAMPLES[axes] for _, name, axes in known)
    more = " and so on" * any(axes for *_, axes in known)
    raise PricingError(f"{text!r} is no parameter of {' or '.join(among)}: use {listed}{more}")


def _built(kind: str, given: dict[tuple[str, Place], _Row]) -> Any:
    parameters = KINDS[kind].parameters
    count = max((max(place, default=1) for _, place in given), default=1)
    wanted = ((name, place) for name, own in parameters.items() for place in places(own.axes, count))
    if missing := list(itertools.islice((label(*key) for key in wanted if key not in given), 8)):
        raise PricingError(
            f"its {kind} lacks {', '.join(missing)}: add a row for each, and spell the name alike in all"
        )
    arrays = {name: np.zeros((count,) * own.axes) for name, own in parameters.items()}
    for (name, place), row in given.items():
        arrays[name][from_zero(place)] = row.value
    return KINDS[kind].build(**{name: array if array.ndim else float(array) for name, array in arrays.items()})


def _model(rows: Sequence[_Row]) -> Parts:
    given: dict[str, dict[tuple[str, Place], _Row]] = {}
    for row in rows:
        with strict.inside(f"{row.where}, of {row.name!r}", ""):
            among = kinds.named(row.model)
            # Jumps may have a flat vol beside them, under their own name.
            kind, name, place = _find(row.parameter, among if KINDS[among[0]].field == "vol" else [*among, FLAT])
            given = {own: given.get(own, {}) for own in kinds.in_order([*given, *among, kind])}
            if (earlier := given[kind].setdefault((name, place), row)) is not row:
                raise PricingError(f"{label(name, place)} is on {earlier.where} too: give it once")
            if row.is_scaled and (limit := KINDS[kind].parameters[name].limit).high > _LARGEST_PART:
                raise PricingError(f"{name} is no percentage, and takes no unit: {limit.remedy}")
    with strict.inside(f"{rows[0].name!r}, which starts on {rows[0].where}", "at "):
        return {kind: _built(kind, own) for kind, own in given.items()}


def read(table: Table, chunks: Sequence[Chunk]) -> dict[str, Parts]:
    """By name in lower case. Values are not held to their limits here, since those concern only a model's own rows."""
    by_name: dict[str, list[_Row]] = {}
    for row in (row for chunk in chunks for row in _rows(table, chunk)):
        if not can_be_a_name(row.name):
            raise PricingError(f"{row.where}: a book would not take {row.name!r} for a name, so choose another")
        by_name.setdefault(row.name, []).append(row)
    return {name: _model(rows) for name, rows in sorted(by_name.items())}
