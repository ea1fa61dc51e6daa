"""The limits on each field, and the messages for rows that break them."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from jaxreset._inputs.product import Columns, Rule
from jaxreset._types.fields import Limit
from jaxreset._types.rows import LAST_RESET_AGE, LONGEST_TERM, MOST_RESETS

_MONEY = np.float64(1e300)  # so typed, it can be compared with a float32
IN_YEARS = "give years from today, not a date"
_LEVEL = Limit(0, 5, "give a part of the base, from 0 to 5: 75% is 0.75")
_FEE = Limit(0, 0.25, "give a decimal a year, from 0 to 0.25: 1% is 0.01")
_TERM = Limit(0, LONGEST_TERM, f"give years, up to {LONGEST_TERM}, or None", optional=True)
_DEATH = Limit(0, 1, "give decimals from 0 to 1: divide rates per thousand by 1,000, and percentages by 100")
_LAPSE = Limit(0, 1, "give a decimal a year, from 0 to 1: 4% is 0.04")
_AMOUNT = Limit(0, _MONEY, "give an amount of money a year, 0 or more, or None", optional=True)
LIMITS = {
    "spot": Limit(0, _MONEY, "give a finite number above 0", above_low=True),
    "strike": Limit(0, _MONEY, "give a finite number, 0 or more; only a shout_floor may leave it out"),
    "expiry": Limit(0, 100, "give years from today, 0 to 100: a maturity in the past has no price"),
    "rate": Limit(-1, 1, "give a decimal from -1 to 1: 6% is 0.06"),
    "dividend_yield": Limit(-1, 1, "give a decimal from -1 to 1: 3% is 0.03"),
    "vol": Limit(0, 5, "give a decimal from 0 to 5: 20% is 0.2"),
    "strike_multiple": Limit(0, 10, "give a number above 0 and up to 10: 110% is 1.1", above_low=True),
    "extension": Limit(0, 100, "give years, from 0 to 100"),
    "first_reset": Limit(-100, np.inf, IN_YEARS),
    "reset_fee": Limit(0, 1, "give a part of the spot, from 0 to 1: a fee of 0.5% is 0.005"),
    "dividends.cash": Limit(0, _MONEY, "give amounts of money, 0 or more"),
    "dividends.proportional": Limit(0, 0.99, "give parts of the spot, from 0 to 0.99: 2% is 0.02"),
    "base": Limit(0, _MONEY, "give a finite number above 0", above_low=True),
    "maturity_base": Limit(0, _MONEY, "give a finite number above 0, or None", above_low=True, optional=True),
    "age": Limit(0, LAST_RESET_AGE, f"give years, from 0 to {LAST_RESET_AGE}"),
    "duration": Limit(0, 100, "give the years since issue, from 0 to 100"),
    "maturity_level": _LEVEL,
    "death_level": _LEVEL,
    "guarantee_fee": _FEE,
    "other_fees": _FEE,
    "resets_per_year": Limit(0, MOST_RESETS, f"give 0 to {MOST_RESETS}, which is a reset every month"),
    "resets_left": Limit(0, MOST_RESETS, "give 0 or more, up to resets_per_year", optional=True),
    "last_reset_age": Limit(0, np.inf, "give an age in years, or None", optional=True),
    "restart_term": _TERM,
    "automatic_every": _TERM,
    "mortality.rates": _DEATH,
    "mortality.select": _DEATH._replace(optional=True),
    "mortality.improvement": Limit(-0.5, 0.5, "give a yearly fall from -0.5 to 0.5: 1% is 0.01"),
    "years_improved": Limit(0, 200, "give the years since the table's own, from 0 to 200, and not a date"),
    "mortality_multiple": Limit(0, 20, "give a number from 0 to 20: 110% is 1.1"),
    "lapse": _LAPSE,
    "lapse.rates": _LAPSE,
    "lapse_sensitivity": Limit(0, 100, "give a number from 0 to 100"),
    "lapse_floor": Limit(0, 1, "give a part of the lapse rate, from 0 to 1"),
    "lapse_threshold": Limit(0, 10, "give a ratio above 0 and up to 10: 110% is 1.1", above_low=True),
    "yearly_deposit": _AMOUNT,
    "yearly_withdrawal": _AMOUNT,
    "drift": Limit(-1, 1, "give a decimal a year, from -1 to 1: 7% is 0.07"),
    "count": Limit(-_MONEY, _MONEY, "give the number of policies that the row stands for"),
    "reset_after": Limit(0, np.inf, "give a rise of 0 or more, as 0.15 for 15%, or None", optional=True),
    "attention": Limit(0, 1, "give a chance from 0 to 1"),
}


def ranges(columns: Columns, limits: dict[str, Limit] = LIMITS) -> Iterator[Rule]:
    """The rule of each field by itself. Tracers pass too."""
    for name, value in columns.items():
        if limit := limits.get(name.removesuffix(".values")):
            yield name, limit.admits(value) | (value != value) if limit.optional else limit.admits(value), limit.remedy


def valid(rules: Iterable[Rule]) -> Any:
    """Which rows keep every rule."""
    verdict: Any = np.True_
    for _, kept, _ in rules:
        if not (isinstance(kept, np.ndarray | np.bool_) and kept.all()):
            verdict = verdict & (kept.all(axis=0) if np.ndim(kept) == 2 else kept)
    return verdict


def complaints(rules: Iterable[Rule], columns: Columns, count: int) -> dict[int, tuple[str, str]]:
    """For each of `count` rows that breaks a rule, the first field at fault, and all its faults in words."""
    found: dict[int, dict[str, str]] = {}
    for name, kept, remedy in rules:
        shape = (len(kept) if np.ndim(kept) == 2 else 1, count)
        values = np.broadcast_to(columns[name], shape)
        broken = ~np.broadcast_to(kept, shape)
        for row in np.flatnonzero(broken.any(axis=0)):
            value = values[broken[:, row].argmax(), row]
            shown = repr(str(value)) if values.dtype.kind == "U" else "missing" if np.isnan(value) else f"{value:.12g}"
            found.setdefault(int(row), {}).setdefault(name, f"{name.removesuffix('.values')} is {shown}: {remedy}")
    return {row: (next(iter(faults)), ". ".join(faults.values())) for row, faults in found.items()}
