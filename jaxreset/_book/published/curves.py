"""From a curve as its file quotes it to the zero rates or vols that a field takes, with what is in doubt about it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxreset._batch import plausible
from jaxreset._book import advice
from jaxreset._book.columns import compounding
from jaxreset._book.columns.compounding import Compounding
from jaxreset._book.notices import Notice, Weight
from jaxreset._book.published.catalogue import Entry
from jaxreset._types.market import Curve
from jaxreset._types.status import PricingError

_LEAST_VOL = 0.005  # below which a vol has likely been divided by 100 twice
_LONGEST = 150  # years, as EIOPA's curves run
_ZERO = re.compile(r"\b(zeros?|spot|zc\w*|discount)\b")
_NOT_ZERO = {
    r"\b(par|cmt|constant maturity|ytm|yield to maturity|treasury|dgs\d+\w*)\b": "par yields",
    r"^(?=.*\bdate\b)(?=.*\d mo\b).*\d yr\b": "par yields",  # the US Treasury's header
    r"\b(swaps?|irs)\b": "swap rates",
    r"\b(forwards?|fwd)\b": "forward rates",
}
_LIKELY_YEARLY = re.compile(r"\b(eiopa|rfr|ufr|llp|solvency|main menu|coupon freq)\b")


class Quoted(NamedTuple):
    entry: Entry  # with its names alone
    times: NDArray[np.float64]
    values: NDArray[np.float64]  # as decimals
    are_factors: bool  # discount factors
    header: str
    around: str  # the other words that bear on it: titles, footnotes, and the names of its sheet and its file
    compounding: Compounding | None  # if anything states it
    is_flagged: bool  # whether the user gave the unit
    remarks: Sequence[Notice] = ()  # on how its values were read

    def used_as(self, field: str) -> Entry:
        """Compounding is a matter for rates and yields, so a vol stays as it is quoted."""
        entry = replace(self.entry)
        with entry.refusing():
            if field == "vol" and self.are_factors:
                raise PricingError("holds discount factors: name a curve of vols")
            entry.value = Curve(self.times, self.values) if field == "vol" else self._zero_rates()
            entry.notices = [] if self.is_flagged else [*self.remarks, *self._about_values(entry.value, field)]
            entry.notices += self._about_times()
            entry.notices += () if field == "vol" or self.are_factors else self._about_convention()
        return entry

    @property
    def _is_too_large(self) -> bool:
        return bool(np.any(abs(self.values) > 1))

    def _zero_rates(self) -> Curve:
        if self.are_factors:
            return Curve.from_discount_factors(self.times, self.values)
        # Rates too large to be decimals stay so, to be refused. Converted, 1.5 for 1.5% would pass as 92%.
        if not self.compounding or self._is_too_large:
            return Curve(self.times, self.values)
        return Curve(self.times, self.compounding.continuous(self.times, self.values))

    def _about_times(self) -> Iterator[Notice]:
        if self.times[-1] > _LONGEST:
            others = " or ".join(advice.unit("curves.time", unit) for unit in ("days", "months"))
            yield Notice(f"runs for {self.times[-1]:g} years. If not, pass {others}")

    def _about_convention(self) -> Iterator[Notice]:
        own, around = (compounding.plain(text).replace("-", " ") for text in (self.header, self.around))
        for words in (own, compounding.plain(" ".join(self.entry.labels)), around):
            if _ZERO.search(words):
                break
            if kind := next((kind for pattern, kind in _NOT_ZERO.items() if re.search(pattern, words)), None):
                yield Notice(
                    f"looks like {kind}, which are not zero rates, but was read as zero rates. Give zero rates or"
                    " discount factors. If these are zero rates, put the word zero in their header"
                )
                break
        if self.compounding and self.compounding is not Compounding.CONTINUOUS and not self._is_too_large:
            yield Notice(f"was converted from {self.compounding.name.lower()} compounding to continuous", Weight.NOTE)
        elif not self.compounding:
            likely = Compounding.ANNUAL if _LIKELY_YEARLY.search(f"{own} {around}") else compounding.mentioned(own)
            likely = likely or compounding.stated(re.sub(r"\(annual\)", "compounded annual", around))
            if likely and likely is not Compounding.CONTINUOUS:
                name = likely.name.lower()
                if_so, if_not = (advice.unit("curves.value", unit) for unit in (name, "continuous"))
                yield Notice(
                    f"was read as continuously compounded, but its compounding may be {name}."
                    f" Pass {if_so} if it is, or {if_not} if not"
                )

    def _about_values(self, curve: Curve, field: str) -> Iterator[Notice]:
        def unit(scale: str) -> str:
            """One flag must say both."""
            return advice.unit(
                "curves.value", f"{scale} {self.compounding.name.lower()}" if self.compounding else scale
            )

        if field != "vol" and plausible.like_discount_factors(curve.values):
            factors = advice.unit("curves.value", "discount_factor")
            yield Notice(f"looks like discount factors. If it is, head their column discount_factor, or pass {factors}")
        elif plausible.unusual(field, curve.values).any():
            yield Notice(f"has a rare value for {field}. If it is in percent, pass {unit('%')}")
        elif field == "vol" and 0 < np.asarray(curve.values).max() < _LEAST_VOL:
            yield Notice(f"is under {_LEAST_VOL:.1%}, which is rare. If it is in decimals, pass {unit('decimal')}")
