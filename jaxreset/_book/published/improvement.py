"""Scales of mortality improvement: yearly falls by age, or by age and calendar year."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxreset._book import advice
from jaxreset._book.notices import Notice, Weight
from jaxreset._book.published import measures
from jaxreset._book.published.catalogue import Entry
from jaxreset._book.published.mortality import Floats, require_each_age
from jaxreset._book.published.series import Series
from jaxreset._types.fields import stored
from jaxreset._types.guarantee import Mortality
from jaxreset._types.status import PricingError

FIRST_YEAR = 1800  # numbers from here on are calendar years
_YEAR = re.compile(r"((?:18|19|2[01])\d\d)(?:\.0+)?(?: ?\+| and \w+)?")
_MOST = 0.2  # that a year's improvement can be. More must be in another unit, or a cumulative factor.


class Scale(NamedTuple):
    first_age: float
    first_year: float  # or 0 if all years are alike. A year's rate leads from the year before to that one.
    rates: Floats  # (ages, years)

    def reaches(self, base_year: Floats) -> np.ndarray:
        """Whether it has a rate for the year after."""
        return base_year + 1 >= self.first_year

    def applied(self, table: Mortality, base_year: int, this_year: int) -> Mortality:
        """An age or a year beyond the scale takes the rate of the nearest."""
        ages = np.clip(stored(table.ages) - self.first_age, 0, len(self.rates) - 1).astype(int)
        skipped = min(int(base_year + 1 - self.first_year), self.rates.shape[1] - 1)
        return replace(table, improvement=self.rates[ages, skipped:], years_improved=this_year - base_year)


def scale(origin: str, by_year: dict[float, tuple[Floats, Floats]]) -> tuple[Scale, list[Notice]]:
    """From each year's ages and rates. A single year stands for all."""
    years = sorted(by_year)
    ages = by_year[years[0]][0]
    require_each_age(ages)
    for year, later in itertools.pairwise(years):
        if later != year + 1:
            raise PricingError(f"goes from the year {year:g} to {later:g}: give a rate for each year")
        if not np.array_equal(by_year[later][0], ages):
            raise PricingError(f"has other ages for {later:g} than for {years[0]:g}: give each age in each year")
    rates = np.transpose([by_year[year][1] for year in years])
    if (largest := rates.flat[abs(rates).argmax()]) and abs(largest) > _MOST:
        raise PricingError(
            f"has {largest:g}, which is no yearly improvement: give falls such as 0.01, and not factors or rates of"
            f" death. If these are percentages, pass {advice.unit('improvement.rates', '%')}"
        )
    period = f", years {years[0]:g} to {years[-1]:g}" * (len(years) > 1)
    note = Notice(f"is {origin}: ages {ages[0]:g} to {ages[-1]:g}{period}", Weight.NOTE)
    return Scale(ages[0], years[0] * (len(years) > 1), rates), [note]


def _apart_from_year(series: Series) -> tuple[Series, float]:
    """A year may head its column, or label its rows."""
    years = [float(found[1]) for label in (*series.group, *series.header) if (found := _YEAR.fullmatch(label))]

    def others(labels: Sequence[str]) -> tuple[str, ...]:
        return tuple(label for label in labels if not _YEAR.fullmatch(label))

    return replace(series, group=others(series.group), context=others(series.context), header=others(series.header)), (
        years[-1] if years else 0
    )


def entries(found: Sequence[Series], flagged: float | None) -> Iterator[Entry]:
    scales: dict[object, tuple[Series, dict[float, tuple[Floats, Floats]]]] = {}
    for number, given in enumerate(found):
        series, year = _apart_from_year(given)
        key = (series.sheet, series.caption, series.group, series.header) if year else number
        size = flagged or measures.size_in(given.words) or measures.size_in(given.titles) or 1
        scales.setdefault(key, (series, {}))[1][year] = series.starts, series.values(size)
    for series, by_year in scales.values():
        entry = series.entry()
        with entry.refusing():
            entry.value, entry.notices = scale(series.origin if series.header else "a column for each year", by_year)
        yield entry
