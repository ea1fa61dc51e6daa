"""Yearly rates of lapse, by policy year."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from jaxreset._book import advice
from jaxreset._book.notices import Notice, Weight
from jaxreset._book.published import measures
from jaxreset._book.published.catalogue import Entry
from jaxreset._book.published.series import Series
from jaxreset._types.guarantee import Lapses
from jaxreset._types.status import PricingError

_STAYING = re.compile(r"persist|retention|surviv|in.?force", re.IGNORECASE)


def by_year(starts: NDArray[np.float64], ends: NDArray[np.float64], rates: NDArray[np.float64]) -> Lapses:
    """The first policy year may be numbered 0 or 1. A band such as "6-10" gives its rate to each of its years."""
    if starts[0] not in (0, 1):
        raise PricingError(
            f"starts at year {starts[0]:g}: give a rate for each whole year, from the first policy year on"
        )
    lengths = np.diff(starts)
    for place in np.flatnonzero((lengths < 1) | (lengths % 1 > 0) | ~np.isin(starts[1:] - ends[:-1], (0, 1))):
        raise PricingError(f"goes from year {starts[place]:g} to {starts[place + 1]:g}: give each whole year once")
    return Lapses(np.repeat(rates, [*lengths.astype(int), 1]))


def entries(found: Sequence[Series], flagged: float | None) -> Iterator[Entry]:
    for series in found:
        entry, rates = series.entry(), series.values(measures.size_of(series, flagged))
        periods = measures.periods_in(series.words)
        if periods != 1 and not measures.states_period(" ".join(series.header)):
            entry.notices.append(
                Notice("was read as yearly rates. If they are for a month, head it 'lapses per month'")
            )
        elif periods != 1 and rates.max() <= 1:
            rates = 1 - (1 - rates) ** periods
            entry.notices.append(Notice(f"was compounded over {periods:.0f} periods a year", Weight.NOTE))
        if not flagged and (series.numbers == rates).all() and (measures.size_in(series.titles) or 1) != 1:
            choices = " or ".join(advice.unit("lapses.rates", unit) for unit in ("%", "decimal"))
            entry.notices.append(Notice(f"was read as decimals, although its title gives a unit. Pass {choices}"))
        with entry.refusing():
            measures.require_yearly_title(series, "lapses")
            if re.search("cumul", series.words, re.IGNORECASE):
                raise PricingError("adds up the lapses of all years so far: give the chance of leaving in each year")
            if _STAYING.search(series.words) and rates[0] > 0.5:
                raise PricingError("holds the policies that stay: give the chance of leaving in each year")
            entry.value = by_year(series.starts, series.ends, rates)
        yield entry
