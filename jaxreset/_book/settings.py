"""How to read a book, and what to compute for it."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from jaxreset._book import advice
from jaxreset._book.advice import Voice
from jaxreset._types.status import PricingError

DAY_COUNTS = ("act/365", "act/360", "act/act", "30/360")
BOOK = "book"
SIDE_FILES = (
    "curves",
    "models",
    "dividends",
    "schedules",
    "scenarios",
    "mortality",
    "improvement",
    "lapses",
    "returns",
)


@dataclass(frozen=True)
class Spelling:
    """How cells are written. None means that the file itself must show it."""

    valuation_date: datetime.datetime | None = None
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
            now = None if valuation_date is None else datetime.datetime.fromisoformat(str(valuation_date).strip())
        except ValueError:
            raise PricingError(
                f"the valuation date is {valuation_date!r}: write it as 2027-01-31, or as 2027-01-31T09:30"
            ) from None
        count = day_count.lower().replace("actual", "act").replace(" ", "").removesuffix("fixed").removesuffix("f")
        return cls(now, count, date_order, decimal)

    @property
    def days_in_year(self) -> int:
        """For a number of days that has no dates to it."""
        return 360 if self.day_count.endswith("360") else 365


@dataclass(frozen=True)
class Reading:
    """In `columns`, `constants` and `units`, a key such as "curves.time" is for a side file."""

    spelling: Spelling = field(default_factory=Spelling)
    columns: Mapping[str, str] = field(default_factory=dict)  # field -> header
    constants: Mapping[str, Any] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    sheets: Mapping[str, str] = field(default_factory=dict)  # "book" or a side file -> its sheet
    encoding: str | None = None
    # Side files, or frames.
    curves: Any = None
    models: Any = None
    dividends: Any = None
    schedules: Any = None
    strike_at: Literal["quoted", "escrowed"] = "quoted"
    scenarios: Any = None
    returns: Any = None
    mortality: Any = None  # or a list of them, as is the next
    improvement: Any = None
    lapses: Any = None
    ultimate: bool = False  # whether to leave out the select part of mortality tables
    voice: Voice = Voice.PYTHON  # of whoever made these choices

    @classmethod
    def given(
        cls,
        *,
        columns: Mapping[str, str] | None = None,
        constants: Mapping[str, Any] | None = None,
        units: Mapping[str, str] | None = None,
        ignore: Sequence[str] = (),
        valuation_date: Any = None,
        day_count: str = "act/365",
        date_order: str | None = None,
        decimal: str | None = None,
        sheet: str | int | Mapping[str, str | int] | None = None,
        **others: Any,
    ) -> "Reading":
        """From the keywords of a call."""
        if unknown := others.keys() - {"encoding", "strike_at", "ultimate", *SIDE_FILES}:
            raise TypeError(f"there is no keyword {min(unknown)!r}: see `price_book` for those that read a book")
        spelling = Spelling.given(valuation_date, day_count, date_order, decimal)
        choices = dict(columns or {}), dict(constants or {}), dict(units or {})
        ignore = [ignore] if isinstance(ignore, str) else ignore
        sheets = sheet if isinstance(sheet, Mapping) else {} if sheet is None else {BOOK: sheet}
        if strangers := sheets.keys() - {BOOK, *SIDE_FILES}:
            raise PricingError(f"a sheet is given for {min(strangers)!r}: use one of {BOOK}, {', '.join(SIDE_FILES)}")
        return cls(spelling, *choices, ignore, {owner: str(name) for owner, name in sheets.items()}, **others)

    def of(self, side_file: str | None) -> "Reading":
        """The choices that are for one side file, or for the book if None."""

        def own(choices: Mapping[str, Any]) -> dict[str, Any]:
            chosen = {}
            for key, value in choices.items():
                owner, _, name = key.partition(".")
                if name and owner in SIDE_FILES and getattr(self, owner) is None:
                    remedy = advice.option(**{owner: "FILE"})
                    raise PricingError(f"{key} is for a file of {owner}, and there is none: pass {remedy}")
                if (owner if name and owner in SIDE_FILES else None) == side_file:
                    chosen[name if side_file else key] = value
            return chosen

        return replace(self, columns=own(self.columns), constants=own(self.constants), units=own(self.units))


@dataclass(frozen=True)
class Task:
    method: Any = None
    greeks: bool = False
    solve_for: str | None = None  # if given, find this field from the quotes instead of pricing
    bracket: tuple[float, float] | None = None
    replace_results: bool = False  # whether an earlier run's columns give way to this one's
