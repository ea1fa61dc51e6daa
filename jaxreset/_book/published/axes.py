"""What a table of rates goes by: ages, policy years or tenors. One of these is called a key."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxreset._book import advice
from jaxreset._book.cells import times
from jaxreset._book.cells.words import squash
from jaxreset._book.columns import units
from jaxreset._book.settings import Reading, Spelling
from jaxreset._types.status import PricingError

Keys = tuple[NDArray[np.float64], NDArray[np.float64]]  # where each starts and ends, in years

_YEARS = r"( ?(years?|yrs?|y|jahre?|ans?|años?))?"
_BAND = re.compile(
    r"'?((less than|under|unter|<|y_lt) ?(?P<infant>1)|(age|year|yr|y|(?P<from>y_ge|>=|≥))? ?(?P<start>\d+([.,]\d+)?)"
    rf"( ?(-|–|—|to) ?(?P<end>\d+))?){_YEARS}"
    r"(?P<open> ?\+| (and|or|&|et|ou|und|oder|y) [^\W\d]+)?" + rf"{_YEARS}[ .*†]*",
    re.IGNORECASE,
)
_TENOR = re.compile(
    r"'?(\d{0,4}[.,]\d+|\d{1,4}|[12]\d{4}|"  # larger numbers are dates
    r"o/?n|overnight|p?(\d+([.,]\d+)?[ -]?([dwmy]|(day|w(ee)?k|mo|m(on)?th|y(ea)?r)s?) ?)+)",
    re.IGNORECASE,
)
_DATE = re.compile(r"(\d{1,4}[-/. ]?([a-z]{3,9}|\d\d?)[-/. ]?\d{2,4}|[a-z]{3,9}\.? \d\d?,? \d{4})([ T]\d\d?:.*)?", re.I)
# Series in the files of the ECB, the Bank of Canada, the Federal Reserve and FRED, and their tenors.
_CODES = {
    r"SR_(\d+[YM](\d+M)?)": r"\1",
    r"ZC(\d+)(\d\d)YR": r"\1.\2Y",
    r"SVENY(\d+)": r"\1Y",
    r"DGS(\d+)MO": r"\1M",
    r"DGS(\d+)": r"\1Y",
}
_BRACKETS = re.compile(r"\s*[(\[].*[)\]]")


def unbracketed(text: str) -> str:
    return _BRACKETS.sub("", text)


@dataclass(frozen=True)
class Axis:
    """Whole years, which may come in bands such as "0-1" or "100 and over"."""

    side_file: str
    field: str
    headers: str  # a pattern for the header of its column, squashed
    least_across: int  # keys in a row, for it to pass for a header
    example: str = "a whole number, or a band such as 100+"

    @property
    def flag(self) -> str:
        return f"{self.side_file}.{self.field}"

    def is_header(self, cell: str) -> bool:
        return len(cell) < 60 and bool(re.fullmatch(self.headers, squash(unbracketed(cell))))

    def is_key(self, cell: str) -> bool:
        return bool(_BAND.fullmatch(cell))

    def is_date(self, cell: str) -> bool:
        return False

    def no_key(self, where: str, cell: str) -> PricingError:
        fault = f"{cell!r} is no {self.field}" if cell else f"it has no {self.field}"
        return PricingError(f"{where}: {fault}: give {self.example}, or remove the row")

    def in_header(self, cell: str) -> str:
        """The key that a column's header gives, or "" if it gives none."""
        key = unbracketed(cell)
        return key if self.is_key(key) else ""

    def can_head(self, keys: list[str]) -> bool:
        """Whether these could be the keys of a table that runs across."""
        starts = [_band(key)[0] for key in keys]
        return len(keys) >= self.least_across and starts[0] < 120 and bool(np.all(np.diff(starts) == 1))

    def measure(self, cells: pl.Series, reading: Reading, spelling: Spelling) -> Keys:
        bands = {cell: _band(cell) for cell in cells.unique()}
        starts, ends = np.array([bands[cell] for cell in cells]).T / self._size(cells.name, reading)
        return starts, ends

    def _size(self, header: str, reading: Reading) -> float:
        """How many of a bare key make a year."""
        stated = re.search(r"month|week|day", header.casefold().replace("birthday", ""))
        words = str(reading.units.get(self.field, stated[0] if stated else "years"))
        try:
            unit = units.interpret(words, "time") or units.base("time")
        except units.UnknownUnitError:
            remedy = f"pass {advice.unit(self.flag)} with one of {', '.join(units.choices('time'))}"
            raise PricingError(f"{words!r} is no unit of {self.field}: {remedy}") from None
        return units.sizes("time", reading.spelling.days_in_year)[unit.name]


def _band(cell: str) -> tuple[float, float]:
    match = _BAND.fullmatch(cell)
    assert match
    start = 0.0 if match["infant"] else float(match["start"].replace(",", "."))
    return start, math.inf if match["open"] or match["from"] else float(match["end"] or start)


class _Tenors(Axis):
    """Years, tenors such as 6M, or dates."""

    def is_key(self, cell: str) -> bool:
        return bool(_TENOR.fullmatch(cell) or _DATE.fullmatch(cell))

    def is_date(self, cell: str) -> bool:
        return not _TENOR.fullmatch(cell) and bool(_DATE.fullmatch(cell))

    def in_header(self, cell: str) -> str:
        for code, tenor in _CODES.items():
            if match := re.fullmatch(code, cell):
                return match.expand(tenor)
        return super().in_header(cell)

    def can_head(self, keys: list[str]) -> bool:
        bare = [float(key.replace(",", ".")) for key in keys if re.fullmatch(r"\d*[.,]?\d+", key)]
        is_alike = not bare or (len(bare) == len(keys) and bare == sorted(set(bare)))
        return len(keys) >= self.least_across and is_alike and not any(map(self.is_date, keys))

    def measure(self, cells: pl.Series, reading: Reading, spelling: Spelling) -> Keys:
        values, own = times.times(cells, spelling)
        years = np.where(False if own is None else own.is_not_null(), values, values / self._size(cells.name, reading))
        for row in np.flatnonzero(~(years < 1000)):
            others = f"or pass {advice.unit(self.flag, 'days')} or {advice.option(valuation_date='YYYY-MM-DD')}"
            raise PricingError(
                f"{cells[int(row)]!r} in column {cells.name!r} is no time: give {self.example}, {others}"
            )
        return years, years


AGES = Axis(
    "mortality",
    "age",
    r"x|rowcolumn|(exact|attained|completed|single|vollendetes|issue|entry)?(ages?|alter|âge|edad|età|leeftijd|idade)"
    r"(x|(in)?(years?|yrs|months)|injahren|group|interval|class|exact|at(issue|entry)|révolu|(last|nearest|next)(birthday)?)*\d?",
    least_across=10,
)
IMPROVING_AGES = replace(AGES, side_file="improvement")
POLICY_YEARS = Axis(
    "lapses", "year", r"(policy|pol|contract)?(years?|yr|duration|month)((in)?(years|yrs|months))?", least_across=3
)
TENORS = _Tenors(
    "curves",
    "time",
    r"mainmenu|couponfreq|"  # what stands over the maturities in EIOPA's sheets
    r"(t|times?|dates?|tenors?|maturity(date)?|maturities|terms?|pillars?|expiry|years?|months|days|(time|term|years)tomaturity)"
    r"((in)?(years?|yrs|y|months?|weeks|days))?",
    least_across=2,
    example="years, a tenor such as 6M, or a date",
)
