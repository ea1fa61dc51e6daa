"""How to read a book, and what to compute for it."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxreset._types.status import PricingError

DAY_COUNTS = ("act/365", "act/360", "act/act", "30/360")


@dataclass(frozen=True)
class Spelling:
    """How cells are written. None means that the file itself must show it."""

    valuation_date: datetime.date | None = None
    day_count: str = "act/365"
    date_order: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        for name, allowed in (("day_count", DAY_COUNTS), ("date_order", ("dmy", "mdy")), ("decimal", (".", ","))):
            if getattr(self, name) not in (*allowed, None):
                raise PricingError(f"{name} is {getattr(self, name)!r}: use {' or '.join(map(repr, allowed))}")

    @classmethod
    def given(cls, valuation_date: Any, day_count: str, date_order: str | None, decimal: str | None) -> "Spelling":
        """From what a user types."""
        try:
            date = None if valuation_date is None else datetime.date.fromisoformat(str(valuation_date)[:10])
        except ValueError:
            raise PricingError(f"the valuation date is {valuation_date!r}: write it as 2027-01-31") from None
        count = day_count.lower().replace("actual", "act").replace(" ", "").removesuffix("fixed").removesuffix("f")
        return cls(date, count, date_order, decimal)


@dataclass(frozen=True)
class Reading:
    spelling: Spelling = field(default_factory=Spelling)
    columns: Mapping[str, str] = field(default_factory=dict)  # field -> header
    constants: Mapping[str, Any] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    sheet: str | None = None
    encoding: str | None = None
    # Side files, or frames.
    curves: Any = None
    dividends: Any = None
    schedules: Any = None
    strike_at: str = "quoted"


@dataclass(frozen=True)
class Task:
    method: Any = None
    greeks: bool = False
    solve_for: str | None = None  # if given, find this field from the quotes instead of pricing
    bracket: tuple[float, float] | None = None
