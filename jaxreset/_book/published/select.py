"""The select part of a table: rates by issue age and policy year, and how they join the ultimate rates."""

from typing import NamedTuple

import numpy as np

from jaxreset._book.files.xtbml import Part
from jaxreset._book.notices import Notice
from jaxreset._book.published.mortality import Floats
from jaxreset._types.guarantee import Mortality

# As logarithms of the ratio of the first ultimate rate to the last select one. A year of age alone adds about 0.1.
_SMOOTH = (-0.05, 0.25)
_STEEP = 0.45
_BROKEN = 0.75


class Select(NamedTuple):
    ages: Floats  # at issue
    rates: Floats  # by issue age and policy year, with NaN for a blank
    is_complete: bool  # whether it has each whole age and each year from the first

    @classmethod
    def of(cls, part: Part) -> "Select":
        """Durations may start at 0 or 1. Some British tables list q[x-t]+t, whose rows are attained ages."""
        first, last = part.columns[0], part.columns[-1]
        oldest = [max(row for row, column in part.cells if column == wanted) for wanted in (first, last)]
        is_by_attained_age = "[x-t]" in part.description.replace(" ", "") or oldest[1] - oldest[0] == last - first > 0
        cells = {
            (row - (column - first) * is_by_attained_age, int(column - first)): rate
            for (row, column), rate in part.cells.items()
        }
        ages = sorted({age for age, _ in cells if age >= part.rows[0]})
        rates = np.array([[cells.get((age, year), np.nan) for year in range(int(last - first) + 1)] for age in ages])
        is_complete = first <= 1 and bool(np.all(np.diff(ages) == 1) and np.all(np.diff(part.columns) == 1))
        return cls(np.array(ages), rates * 0.1 ** abs(part.scaling), is_complete)

    def __str__(self) -> str:
        period = f"{self.years} year{'s' * (self.years > 1)}"
        return f"select rates for {period} at issue ages {self.ages[0]:g} to {self.ages[-1]:g}"

    @property
    def years(self) -> int:
        return self.rates.shape[1]

    def _jump(self, ages: Floats, rates: Floats, later: int) -> float:
        """From adults' last select rate to the ultimate rate that is listed so many years `later` than their issue."""
        following = np.interp(self.ages + later, ages, rates, left=np.nan, right=np.nan)
        known = (self.ages >= 30) & (following > 0) & (self.rates[:, -1] > 0)
        return float(np.median(np.log(following[known] / self.rates[known, -1]))) if known.any() else np.nan

    def shares_keys_with(self, ages: Floats, rates: Floats) -> bool:
        """Whether the ultimate part is listed by issue age too, as the last column of a printed select table is."""
        is_smooth = _SMOOTH[0] < self._jump(ages, rates, 0) < _SMOOTH[1]
        ends_alike = ages[-1] <= self.ages[-1] and rates[-1] < 1 and ages[-1] + self.years <= 125
        return is_smooth and ends_alike and not self._jump(ages, rates, self.years) < _STEEP

    def doubts(self, ages: Floats, rates: Floats) -> list[Notice]:
        jump = self._jump(ages, rates, self.years)
        text = (
            f"has rates that change {np.exp(jump):.2g} times where its select part ends. Check how its ages are listed"
        )
        return [Notice(text)] * (abs(jump) > _BROKEN)

    def with_ultimate(self, ages: Floats, rates: Floats) -> Mortality:
        every = np.arange(min(ages[0], self.ages[0]), ages[-1] + 1)
        select = np.full((len(every), self.years), np.nan)
        select[np.isin(every, self.ages)] = self.rates[self.ages <= every[-1]]
        return Mortality(every, np.pad(rates, (len(every) - len(ages), 0), constant_values=np.nan), select=select)
