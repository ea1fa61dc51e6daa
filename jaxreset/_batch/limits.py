"""The limits on each field, and the messages for rows that break them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxreset._batch import policy_limits
from jaxreset._model.calendar import INSTANT
from jaxreset._model.curves import Accumulation
from jaxreset._types import kinds
from jaxreset._types.fields import DATE_LIKE, is_traced
from jaxreset._types.rows import LAST_RESET_AGE, LONGEST_TERM, MOST_RESETS


class Limit(NamedTuple):
    low: float
    high: float
    remedy: str
    above_low: bool = False  # whether `low` itself is refused
    optional: bool = False  # whether NaN stands for None

    def admits(self, value: Any) -> Any:
        return (value > self.low if self.above_low else value >= self.low) & (value <= self.high)


_MONEY = np.float64(1e300)  # so typed, it can be compared with a float32
_IN_YEARS = "give years from today, not a date"
_LEVEL = Limit(0, 5, "give a part of the base, from 0 to 5: 75% is 0.75")
_FEE = Limit(0, 0.25, "give a decimal a year, from 0 to 0.25: 1% is 0.01")
_TERM = Limit(0, LONGEST_TERM, f"give years, up to {LONGEST_TERM}, or None", optional=True)
_DEATH = Limit(0, 1, "give decimals from 0 to 1: divide rates per thousand by 1,000, and percentages by 100")
_FUND = Limit(0, _MONEY, "give the fund's value, a finite number of 0 or more")
_LAPSE = Limit(0, 1, "give a decimal a year, from 0 to 1: 4% is 0.04")
LIMITS = {
    "spot": Limit(0, _MONEY, "give a finite number above 0", above_low=True),
    "strike": Limit(0, _MONEY, "give a finite number, 0 or more; only a shout_floor may leave it out"),
    "expiry": Limit(0, 100, "give years from today, 0 to 100: a maturity in the past has no price"),
    "rate": Limit(-1, 1, "give a decimal from -1 to 1: 6% is 0.06"),
    "dividend_yield": Limit(-1, 1, "give a decimal from -1 to 1: 3% is 0.03"),
    "vol": Limit(0, 5, "give a decimal from 0 to 5: 20% is 0.2"),
    "strike_multiple": Limit(0, 10, "give a number above 0 and up to 10: 110% is 1.1", above_low=True),
    "extension": Limit(0, 100, "give years, from 0 to 100"),
    "first_reset": Limit(-100, np.inf, _IN_YEARS),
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
    "mortality_multiple": Limit(0, 20, "give a number from 0 to 20: 110% is 1.1"),
    "lapse": _LAPSE,
    "lapse.rates": _LAPSE,
    "lapse_sensitivity": Limit(0, 100, "give a number from 0 to 100"),
    "lapse_floor": Limit(0, 1, "give a part of the lapse rate, from 0 to 1"),
    "reset_after": Limit(0, np.inf, "give a rise of 0 or more, as 0.15 for 15%, or None", optional=True),
    "attention": Limit(0, 1, "give a chance from 0 to 1"),
}
# Each of these ends a step of the march, whose work grows as the square of the steps: the most in an option's life.
_THIN = "keep fewer knots, such as one a week"
_MOST_EVENTS = {
    "reset_times": (5000, "reset dates", "leave them out, for a reset at any time"),
    "dividends.times": (1000, "dividends", "give them as a dividend_yield"),
    **{f"{name}.times": (5000, "knots of a curve", _THIN) for name in ("rate", "dividend_yield", "vol")},
}


def _rules(columns: dict[str, Any]) -> Iterator[tuple[str, Any, str]]:
    """Each rule's field, the elements that keep it, and its remedy. Tracers pass too."""
    if "kind" in columns:
        yield "kind", columns["kind"] != kinds.UNKNOWN, f"use one of {', '.join(kinds.KINDS)}"
    own = LIMITS if "kind" in columns else LIMITS | {"spot": _FUND}
    for name, value in columns.items():
        if limit := own.get(name.removesuffix(".values")):
            kept = limit.admits(value) | (value != value) if limit.optional else limit.admits(value)
            yield name, kept | (columns["kind"] == kinds.FLOOR) if name == "strike" else kept, limit.remedy
    with np.errstate(invalid="ignore"):
        xp = jnp if is_traced(columns) else np
        joint = list(_of_options(columns) if "kind" in columns else policy_limits.rules(columns, xp))
    yield from joint


def _of_options(columns: dict[str, Any]) -> Iterator[tuple[str, Any, str]]:
    kind, rights = columns["kind"], columns["rights"]
    whole = (rights >= 0) & (rights <= 64) & (rights == np.floor(rights))
    yield "rights", whole | (rights == np.inf), "give a whole number from 0 to 64, or inf"

    shout, unlimited = kinds.SHOUT[kind] == 1, rights == np.inf
    for name, plain in (("strike_multiple", 1), ("extension", 0)):
        if shout.any():
            yield name, ~shout | (columns[name] == plain), f"a shout call or put needs {plain}; or use a reset kind"
        if unlimited.any():
            yield name, ~unlimited | (columns[name] == plain), f"unlimited rights need {plain}; or give 64 at most"
    if (end := columns.get("first_reset")) is not None:
        yield "first_reset", ~((end >= DATE_LIKE) & (end < np.inf)), _IN_YEARS
    if (times := columns.get("reset_times")) is not None:
        in_years = (times >= 0) & ((times < DATE_LIKE) | (times == np.inf))
        yield "reset_times", in_years | (times != times).all(axis=0), "give years from today, 0 or more, and no dates"
    for name, (most, what, remedy) in _MOST_EVENTS.items():
        if len(times := columns.get(name, ())) > most:
            last = columns.get("today", 0) + columns["expiry"] + np.minimum(rights, 64) * columns["extension"]
            counts = (times <= last).cumsum(axis=0)
            yield name, counts <= most, f"that makes more than {most:,} {what} in the option's life, so {remedy}"
    if "dividends.cash" in columns:
        covered = ~(_escrow(columns) >= columns["spot"])  # a NaN has broken another rule
        yield "spot", covered, "it must exceed the present value of the cash dividends that are due by expiry"


def _escrow(columns: dict[str, Any]) -> Any:
    """The part of today's spot that must grow into the cash dividends."""
    xp: Any = jnp if is_traced(columns) else np
    times, cash = columns["dividends.times"], columns["dividends.cash"]
    if xp is np and not cash.any():
        return np.float64(0)

    def integral(name: str) -> Any:
        if (knots := columns.get(f"{name}.times")) is None:
            return columns[name] * times
        return Accumulation.through(xp, knots, knots * columns[f"{name}.values"]).at(xp, times)

    with np.errstate(all="ignore"):
        ahead = times > INSTANT
        left = xp.cumprod(1 - columns["dividends.proportional"] * ahead, axis=0)
        worth = cash * xp.exp(integral("dividend_yield") - integral("rate")) / left
        return xp.where(ahead & (times <= columns["expiry"] + 9 * INSTANT), worth, 0).sum(axis=0)


def valid(columns: dict[str, Any]) -> Any:
    """Which rows keep every rule."""
    verdict: Any = np.True_
    for _, kept, _ in _rules(columns):
        if not (isinstance(kept, np.ndarray | np.bool_) and kept.all()):
            verdict = verdict & (kept.all(axis=0) if np.ndim(kept) == 2 else kept)
    return verdict


def complaints(columns: dict[str, Any], kind_names: Any, count: int) -> dict[int, tuple[str, str]]:
    """For each of `count` rows that breaks a rule, the first field at fault, and all its faults in words."""
    found: dict[int, dict[str, str]] = {}
    for name, kept, remedy in _rules(columns):
        shape = (len(kept) if np.ndim(kept) == 2 else 1, count)
        values = np.broadcast_to(kind_names if name == "kind" else columns[name], shape)
        broken = ~np.broadcast_to(kept, shape)
        for row in np.flatnonzero(broken.any(axis=0)):
            value = values[broken[:, row].argmax(), row]
            shown = repr(str(value)) if name == "kind" else "missing" if np.isnan(value) else f"{value:.12g}"
            found.setdefault(int(row), {}).setdefault(name, f"{name.removesuffix('.values')} is {shown}: {remedy}")
    return {row: (next(iter(faults)), ". ".join(faults.values())) for row, faults in found.items()}
