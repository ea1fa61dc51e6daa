"""Yearly rates of death, from whichever column of a life table gives them."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from jaxreset._book import advice
from jaxreset._book.notices import Notice, Weight
from jaxreset._book.published import human, measures
from jaxreset._book.published.catalogue import Entry
from jaxreset._book.published.measures import Measure
from jaxreset._book.published.series import Series
from jaxreset._types.guarantee import Mortality
from jaxreset._types.status import PricingError

Floats = NDArray[np.float64]

_LEAST_OPEN_AGE = 100  # from which an open band may close a table: too few live so long for its rate to matter
_KEPT_FROM = 110  # the age from which a `Mortality` keeps its last rate
_IMPROVEMENT = re.compile(r"improv|projection|\bscale|factor|reduction|\bmp.?20\d\d", re.IGNORECASE)
_CENTRAL = re.compile(r"death rates \((period|cohort)|central (death|rate)|\(mx\)", re.IGNORECASE)  # in a title
_SEVERAL_YEARS = re.compile(r"\b([2-9]|10)_?[qp]_?\(?x|\b(five|5|ten|10).years? (prob|rate|death|mort|surv)", re.I)
_COUNTS = re.compile(r"deaths|exposures?|exposed.*|population|lives|count", re.IGNORECASE)
_SELECT = re.compile(r"\bdur(ation)?s? ?\d|\bselect\b|\[x|^ult(imate|\.)?$", re.IGNORECASE)
_BY_ISSUE_AGE = re.compile(r"issue|entry|selection|\[x", re.IGNORECASE)
_LATER = re.compile(r"\b[qpl]_?\(?x ?\+ ?(\d+)", re.IGNORECASE)  # as in a select table's last column, qx+2
_FORCE = re.compile(r"^\W*forces? of mortality", re.IGNORECASE)  # as a title
_USED = "The holder's age last birthday picks the rate"
_BASES = {
    r"\banb\b|nearest": f"Its ages are nearest birthday. {_USED}, which makes deaths about 5% too few",
    r"next birthday|\banxb\b": f"Its ages are next birthday. {_USED}, which makes deaths about 10% too few",
    r"\balb\b|last birthday": f"Its ages are last birthday. {_USED}",
    r"age exact|exact age|vollendetes": f"Its ages are exact. {_USED}",
}


def age_basis(*texts: str) -> str:
    """A sentence on it, from the first of these texts that states just one."""
    for text in texts:
        said = [basis for pattern, basis in _BASES.items() if re.search(pattern, text.replace("_", " "), re.IGNORECASE)]
        if len(said) == 1:
            return said[0]
    return f"It does not say whether its ages are last or nearest birthday. {_USED}"


def require_each_age(ages: Floats) -> None:
    steps = np.diff(ages)
    for place in np.flatnonzero(steps != 1):
        gap = f"goes from age {ages[place]:g} to {ages[place + 1]:g}"
        if np.median(steps) >= 4:
            raise PricingError(f"{gap}, as an abridged table does: give the complete table, with each whole age")
        raise PricingError(f"{gap}: give each whole age once")


def from_survivors(ages: Floats, survivors: Floats) -> tuple[Floats, Floats]:
    """The last age has no rate, for want of a next one."""
    for place in np.flatnonzero(np.diff(survivors) > 0):
        raise PricingError(f"holds survivors, but they rise after age {ages[place]:g}: correct it")
    alive = survivors[:-1] > 0
    if not alive.any():
        raise PricingError("holds survivors at one age alone, which give no rate: add the later ages")
    return ages[:-1][alive], 1 - survivors[1:][alive] / survivors[:-1][alive]


def doubts(ages: Floats, rates: Floats, words: str, remedy: str = "") -> list[Notice]:
    """Rates that no people have get a warning. If their `words` or their shape say what they are, they are refused."""
    if not (doubt := human.doubt(ages, rates)):
        return []
    if _IMPROVEMENT.search(words):
        raise PricingError(
            "is an improvement scale or a table of factors: give rates of death here, and a scale with"
            f" {advice.option(improvement='FILE')}"
        )
    if not human.doubt(ages, 1 - rates):
        raise PricingError("looks like the chances of surviving a year: if it is, put px in its header")
    return [Notice(f"has rates that no human life table has: {doubt}{remedy}")]


def _measure(series: Series) -> Measure | None:
    """None for a column that is headed by no more than a name."""
    measure = next(filter(None, map(measures.measure_in, (" ".join(series.header), series.words, series.sheet))), None)
    first, falls = series.numbers[0], bool(np.all(np.diff(series.numbers) <= 0))
    is_radix = first >= 1 and np.log10(first) % 1 == 0 and falls and series.numbers[-1] < first
    if measure in (Measure.SURVIVING, Measure.SURVIVORS) and first < min(0.5, series.numbers[-1]):
        return None  # the deaths of those who survive a pensioner
    if measure is None and _COUNTS.fullmatch(" ".join(series.header[-1:])) and series.numbers.max() > 1:
        return Measure.OTHER
    if measure == Measure.SURVIVORS and re.search(r"L_?\(?x", series.words) and not is_radix:
        return Measure.OTHER  # Lx is the years lived, where lx is the survivors
    if is_radix and (first >= 1000 if measure is None else measure == Measure.SURVIVING and "urviv" in series.words):
        return Measure.SURVIVORS
    if measure is None and _CENTRAL.search(series.titles):
        return Measure.CENTRAL_RATE
    return measure


def _looks_human(series: Series) -> bool:
    return bool(series.numbers.max() <= 1) and not human.doubt(series.starts, series.numbers)


def entries(found: Sequence[Series], flagged: float | None) -> Iterator[Entry]:
    """Each sheet gives its most direct measure of deaths, and the columns that are headed by no more than a name."""
    measured = [(series, _measure(series)) for series in found]
    present = {(series.sheet, measure) for series, measure in measured}
    if all(measure == Measure.OTHER for _, measure in measured):
        listed = ", ".join(map(repr, dict.fromkeys(series.words for series in found[:8])))
        raise PricingError(f"it has {listed}, and no rates of death: give a column of qx, px, lx or mx")
    for series, measure in measured:
        best = next((known for known in Measure if (series.sheet, known) in present), None)
        if best == Measure.DYING and measure is None and series.words.lower().endswith("death rate"):
            continue  # beside the chance of dying, that is the central rate
        # Among columns that are headed by names, such a header as "TX" may be one more name.
        is_misnamed = measure == Measure.OTHER and (series.sheet, None) in present and _looks_human(series)
        if measure is None or is_misnamed or measure == best != Measure.OTHER:
            entry = series.entry(*[measure.value] if measure else [])
            with entry.refusing():
                entry.value, entry.notices = _table(series, measure, flagged)
                entry.notices += [Notice("was read as qx, although its header may mean something else")] * is_misnamed
            yield entry


def _require_yearly_by_age(series: Series, measure: Measure | None, is_compounded: bool) -> None:
    titles = "" if measures.says_yearly(series.words) else series.titles
    if _SEVERAL_YEARS.search(f"{series.words}. {titles}"):
        raise PricingError("holds chances over several years: give those over one year, with 'per year' in the header")
    if measure is None and _FORCE.search(titles):
        raise PricingError("holds forces of mortality: give the chances of dying within a year, with qx in the header")
    if "[x" in series.words or (_BY_ISSUE_AGE.search(series.key_header) and not _LATER.search(series.words)):
        raise PricingError(
            "is one column of a select table, by age at issue: give the Society of Actuaries' file of that table,"
            " or rates by attained age"
        )
    if not is_compounded and measure != Measure.SURVIVORS:
        measures.require_yearly_title(series, "q")


def _table(series: Series, measure: Measure | None, flagged: float | None) -> tuple[Mortality, list[Notice]]:
    require_each_age(series.starts)
    ages, rates, steps = _yearly(series, measure, flagged)
    _require_yearly_by_age(series, measure, is_compounded=any("compounded" in step for step in steps))
    if ages[-1] == series.starts[-1] and series.ends[-1] > ages[-1] + 1:
        if ages[-1] < _LEAST_OPEN_AGE and len(ages) > 1:
            steps.append(f"without the open band from {ages[-1]:g}, whose rate is not for one year")
            ages, rates = ages[:-1], rates[:-1]
        elif rates[-1] < 1:
            ages = np.arange(ages[0], max(ages[-1], _KEPT_FROM) + 1)
            rates = np.pad(rates, (0, len(ages) - len(rates)), "edge")
    remedy = f". Check that they are yearly, or state their unit, as with {advice.unit('mortality.rates', 'permille')}"
    notices = doubts(ages, rates, f"{series.words} {series.titles}", remedy) if rates.max() <= 1 else []
    if measures.periods_in(series.words) != 1 and not any("compounded" in step for step in steps):
        notices.append(Notice("was read as yearly rates. If they are not, say so in its header, as in 'q per month'"))
    if later := _LATER.search(series.words):
        ages = ages + int(later[1])
        notices.append(Notice(f"is the ultimate part alone of a select table, and was moved on {later[1]} years"))
    elif _SELECT.search(series.words) and not re.search(r"\+|ultimate.", series.words, re.IGNORECASE):
        notices.append(Notice("may be one column of a select table, but was read as the rate at each attained age"))
    origin = ", ".join([series.origin, f"ages {ages[0]:g} to {ages[-1]:g}", *steps])
    note = Notice(f"is {origin}. {age_basis(series.words, series.key_header, series.titles)}", Weight.NOTE)
    return Mortality(ages, rates), [note, *notices]


def _yearly(series: Series, measure: Measure | None, flagged: float | None) -> tuple[Floats, Floats, list[str]]:
    """Ages, the chance of dying within a year at each, and what was done to get it."""
    if measure == Measure.SURVIVORS:
        return *from_survivors(series.starts, series.values(1)), ["with rates from the fall in survivors"]
    size = measures.size_of(series, flagged)
    ages, rates, steps = series.starts, series.values(size), [f"per {size:,g}"] * (size != 1)
    if not 0 <= rates.min() <= rates.max() <= (np.inf if measure == Measure.CENTRAL_RATE else 1):
        return ages, rates, steps  # the rows that use it are marked, with advice on its unit
    if measure == Measure.SURVIVING:
        rates, steps = 1 - rates, [*steps, "as 1 - px"]
    if measure == Measure.CENTRAL_RATE:
        return ages, -np.expm1(-rates), [*steps, "as 1 - exp(-mx)"]
    # A mere mention of months counts only if the rates cannot be yearly.
    is_meant = measures.states_period(series.words) or human.doubt(ages, rates)
    periods = measures.periods_in(series.words)
    if periods == 1 and not measures.says_yearly(series.words):
        periods = measures.periods_in(series.titles)
    if periods != 1 and is_meant:
        rates, steps = 1 - (1 - rates) ** periods, [*steps, f"compounded over {periods:.0f} periods a year"]
    return ages, rates, steps
