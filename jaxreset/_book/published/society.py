"""The tables in one of the Society of Actuaries' files, each made of one part or of a select and an ultimate part."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxreset._book import advice
from jaxreset._book.files.xtbml import Part, Publication
from jaxreset._book.notices import Notice, Weight
from jaxreset._book.published import catalogue, human, improvement, lapses, mortality
from jaxreset._book.published.catalogue import Entry
from jaxreset._book.published.mortality import Floats
from jaxreset._book.published.select import Select
from jaxreset._types.guarantee import Mortality
from jaxreset._types.status import PricingError

_CONTENTS = {
    "mortality": r"^(?!.*(improv|project)).*mortality|cso|life table|group life",
    "lapse": "voluntary|lapse",
    "improvement": "improv|project",
}
_DURATION = re.compile(r"dur?at|policy year")
_FIRST_YEAR = 1000  # columns from here on are calendar years, or years of birth
_LONG_PERIOD = 10  # select years, from which the join of the parts shows beyond doubt how their ages are listed
_AGE_RANGE = re.compile(r"(Minimum|Maximum) [\w ]*Age.*", re.IGNORECASE)


class _Table(NamedTuple):
    label: str
    ultimate: Part  # or the only part
    select: Part | None = None


def _entries(publication: Publication, what: str, labels: Sequence[str]) -> list[Entry]:
    """Empty ones. The file's name and number are those of its table, if it has only one."""
    if publication.content and not re.search(_CONTENTS[what], publication.content, re.IGNORECASE):
        raise PricingError(f"it holds {publication.content!r}, and not rates of {what}: give a table of those")
    if not labels:
        raise PricingError("it has no table with any rates: give one of the Society of Actuaries' files")
    names = [name for name in (publication.name, publication.number) if name]
    if len(labels) == 1:
        return [Entry([], names)]
    short = catalogue.without_shared_words([_AGE_RANGE.sub("", label) for label in labels])
    return [
        Entry([own or f"table {number}"], nicknames=[label, *(f"{name} {own}" for name in names)])
        for number, (own, label) in enumerate(zip(short, labels, strict=True), 1)
    ]


def _column(part: Part, by: str) -> tuple[Floats, Floats]:
    """The keys and rates of a part that has one column, and whose rows go `by` the right thing."""
    if len(part.columns) > 1 or not re.search(by, "".join(part.axes[:1])):
        axes = " and ".join(axis.split()[0] for axis in part.axes if axis.strip()) or "nothing"
        raise PricingError(f"goes by {axes}: give a table by age, a select and ultimate one, or lapses by duration")
    return np.array(part.rows), np.array([rate for _, rate in sorted(part.cells.items())])


def divided(publication: Publication, size: float) -> Publication:
    """With the user's unit in place of its own."""
    parts = [
        part._replace(cells={key: rate / size for key, rate in part.cells.items()}, scaling=0)
        for part in publication.parts
    ]
    return publication._replace(parts=parts)


def lapse_entries(publication: Publication) -> Iterator[Entry]:
    parts = [part for part in publication.parts if part.cells]
    for part, entry in zip(parts, _entries(publication, "lapse", [part.description for part in parts]), strict=True):
        with entry.refusing():
            years, rates = _column(part, _DURATION.pattern)
            if part.scaling:
                raise PricingError(f"has a ScalingFactor of {part.scaling:g}: save the rates as CSV, with their unit")
            entry.value = lapses.by_year(years, years, rates)
            entry.notices = [Notice(f"is {part.description or publication.name!r}", Weight.NOTE)]
        yield entry


def improvement_entries(publication: Publication) -> Iterator[Entry]:
    parts = [_by_age(part) for part in _whole(publication.parts)]
    entries = _entries(publication, "improvement", [part.description for part in parts])
    for part, entry in zip(parts, entries, strict=True):
        with entry.refusing():
            if part.scaling:
                raise PricingError(f"has a ScalingFactor of {part.scaling:g}: save the rates as CSV, with their unit")
            years = _by_year(part) if part.columns[0] >= _FIRST_YEAR else {0.0: part}
            title = ", ".join(filter(None, [f"table {publication.number}".strip(), repr(publication.name)]))
            columns = {year: _column(own, "age") for year, own in years.items()}
            entry.value, entry.notices = improvement.scale(title, columns)
        yield entry


def mortality_entries(publication: Publication, ultimate: bool) -> Iterator[Entry]:
    tables = list(_tables(_whole(publication.parts)))
    for table, entry in zip(tables, _entries(publication, "mortality", [table.label for table in tables]), strict=True):
        with entry.refusing():
            entry.value, entry.notices = _mortality(publication, table, ultimate, entry.labels)
        yield entry


def _whole(parts: Sequence[Part]) -> list[Part]:
    """A part is stored in pieces where the step between its ages changes."""

    def kind(part: Part) -> tuple[str, list[float]]:
        return _AGE_RANGE.sub("", part.description).strip(), part.columns

    whole: list[Part] = []
    for part in (part for part in parts if part.cells):
        if whole and kind(whole[-1]) == kind(part) and part.rows[0] > whole[-1].rows[-1]:
            whole[-1] = whole[-1]._replace(cells=whole[-1].cells | part.cells)
        else:
            whole.append(part)
    return whole


def _is_select(part: Part, following: Part) -> bool:
    """A select period of one year may have no axis of durations, and then only the descriptions tell."""
    described = "select age" in part.description.lower() and "ultimate age" in following.description.lower()
    has_durations = bool(_DURATION.search("".join(part.axes[1:]))) and part.columns[-1] < _FIRST_YEAR
    return len(following.columns) == 1 and (has_durations or (described and len(part.columns) == 1))


def _by_age(part: Part) -> Part:
    """With ages for its rows, if they are its columns."""
    if "year" in "".join(part.axes[:1]) and "age" in "".join(part.axes[1:]):
        return part._replace(axes=part.axes[::-1], cells={key[::-1]: rate for key, rate in part.cells.items()})
    return part


def _by_year(part: Part) -> dict[float, Part]:
    years: dict[float, Part] = {year: part._replace(cells={}) for year in part.columns}
    for key, rate in part.cells.items():
        years[key[1]].cells[key] = rate
    return years


def _tables(parts: list[Part]) -> Iterator[_Table]:
    while parts:
        part, parts = _by_age(parts[0]), parts[1:]
        if parts and _is_select(part, parts[0]):
            ultimate, *parts = parts
            yield _Table(ultimate.description, ultimate, part)
        elif part.columns[0] >= _FIRST_YEAR:
            yield from (_Table(f"{part.description} {year:g}", own) for year, own in _by_year(part).items())
        else:
            yield _Table(part.description, part)


def _mortality(
    publication: Publication, table: _Table, ultimate: bool, labels: Sequence[str]
) -> tuple[Mortality, list[Notice]]:
    ages, rates, facts = _rates(table.ultimate)
    select, doubts = table.select and Select.of(table.select), list[Notice]()
    if select and select.shares_keys_with(ages, rates):
        ages = ages + select.years
        facts.append("its ultimate part is listed by issue age, and was moved to attained ages")
        if select.years < _LONG_PERIOD:
            doubts.append(Notice("seems to list its ultimate part by issue age, and was read so. Check that it does"))
    doubts += mortality.doubts(ages, rates, f"{publication.name} {table.ultimate.description}")

    if select and select.is_complete and not ultimate:
        found, parts = select.with_ultimate(ages, rates), [f"{select}, and then ultimate rates"]
        doubts += select.doubts(ages, rates)
    else:
        found, parts = Mortality(ages, rates), ["the ultimate part alone"] * bool(select)
        if select and not ultimate:
            remedy = f"To accept that, pass {advice.option(ultimate=True)}"
            doubts.append(Notice(f"has select rates for only some issue ages or years, which were left out. {remedy}"))

    title = ", ".join(filter(None, [f"table {publication.number}".strip(), repr(publication.name), *labels]))
    basis = mortality.age_basis(table.ultimate.description, publication.name, publication.description)
    used = "; ".join([*parts, *facts, f"ages {ages[0]:g} to {ages[-1]:g}"])
    return found, [Notice(f"is {title}: {used}. {basis}", Weight.NOTE), *doubts]


def _rates(part: Part) -> tuple[Floats, Floats, list[str]]:
    """Ages, the chance of dying within a year at each, and what was done to get it."""
    ages, numbers = _column(part, "age")
    mortality.require_each_age(ages)
    if part.scaling:  # writers differ on its sign, so it is trusted only if it leads to likely rates
        if human.doubt(ages, rates := numbers * 0.1 ** abs(part.scaling)):
            raise PricingError(f"has a ScalingFactor of {part.scaling:g} that its rates belie: correct it")
        return ages, rates, [f"scaled by {0.1 ** abs(part.scaling):g}"]
    if numbers[0] > 100 and numbers[0] == numbers.max():
        return *mortality.from_survivors(ages, numbers), ["rates from the fall in survivors"]
    return ages, numbers, []
