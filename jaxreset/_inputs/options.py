"""Options as a product: their fields, the rules that tie those together, and their rows."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxreset._inputs import limits
from jaxreset._inputs.product import Columns, Product, Rule
from jaxreset._model.calendar import INSTANT
from jaxreset._model.curves import Accumulation
from jaxreset._sensitivities.options import OptionGreeks
from jaxreset._types import kinds
from jaxreset._types.contract import Contract
from jaxreset._types.fields import DATE_LIKE, is_traced
from jaxreset._types.market import Market
from jaxreset._types.results import Greeks, Valuation
from jaxreset._types.rows import CURVES, Rows, Sheet

_SCALARS = ("spot", "strike", "expiry", "rate", "dividend_yield", "vol", "rights", "strike_multiple", "extension")
# Each of these ends a step of the march, and takes room in its stores: the most in an option's life.
_THIN = "keep fewer knots, such as one a week"
_MOST_EVENTS = {
    "reset_times": (5000, "reset dates", "leave them out, for a reset at any time"),
    "dividends.times": (1000, "dividends", "give them as a dividend_yield"),
    **{f"{name}.times": (5000, "knots of a curve", _THIN) for name in CURVES},
}


def _gather(contract: Contract, market: Market) -> tuple[Columns, Columns]:
    given = vars(contract) | vars(market)
    fields = {"kind": kinds.encode(contract.kind)} | {name: given[name] for name in _SCALARS}
    fields |= {name: given[name] for name in ("first_reset", "reset_fee") if given[name] is not None}
    series = {} if contract.reset_times is None else {"reset_times": contract.reset_times}
    if market.dividends is not None:
        series |= {f"dividends.{name}": getattr(market.dividends, name) for name in ("times", "cash", "proportional")}
        fields["escrowed_strike"] = float(market.dividends.strike_at == "escrowed")
    return fields, series


def _rules(columns: Columns, xp: Any) -> Iterator[Rule]:
    kind, rights = columns["kind"], columns["rights"]
    yield "kind", kind != kinds.UNKNOWN, f"use one of {', '.join(kinds.KINDS)}"
    for name, kept, remedy in limits.ranges(columns):
        yield name, kept | (kind == kinds.FLOOR) if name == "strike" else kept, remedy
    whole = (rights >= 0) & (rights <= 64) & (rights == np.floor(rights))
    yield "rights", whole | (rights == np.inf), "give a whole number from 0 to 64, or inf"

    shout, unlimited = kinds.SHOUT[kind] == 1, rights == np.inf
    for name, plain in (("strike_multiple", 1), ("extension", 0)):
        if shout.any():
            yield name, ~shout | (columns[name] == plain), f"a shout call or put needs {plain}; or use a reset kind"
        if unlimited.any():
            yield name, ~unlimited | (columns[name] == plain), f"unlimited rights need {plain}; or give 64 at most"
    if (end := columns.get("first_reset")) is not None:
        yield "first_reset", ~((end >= DATE_LIKE) & (end < np.inf)), limits.IN_YEARS
    if (times := columns.get("reset_times")) is not None:
        in_years = (times >= 0) & ((times < DATE_LIKE) | (times == np.inf))
        yield "reset_times", in_years | (times != times).all(axis=0), "give years from today, 0 or more, and no dates"
    for name, (most, what, remedy) in _MOST_EVENTS.items():
        if len(times := columns.get(name, ())) > most:
            last = columns.get("today", 0) + columns["expiry"] + np.minimum(rights, 64) * columns["extension"]
            counts = (times <= last).cumsum(axis=0)
            yield name, counts <= most, f"that makes more than {most:,} {what} in the option's life, so {remedy}"
    if "dividends.cash" in columns:
        covered = ~(_escrow(columns, xp) >= columns["spot"])  # a NaN has broken another rule
        yield "spot", covered, "it must exceed the present value of the cash dividends that are due by expiry"


def _escrow(columns: Columns, xp: Any) -> Any:
    """The part of today's spot that must grow into the cash dividends."""
    times, cash = columns["dividends.times"], columns["dividends.cash"]
    if xp is np and not cash.any():
        return np.float64(0)

    def integral(name: str) -> Any:
        if (knots := columns.get(f"{name}.times")) is None:
            return columns[name] * times
        return Accumulation.through(xp, knots, knots * columns[f"{name}.values"]).at(xp, times)

    ahead = times > INSTANT
    left = xp.cumprod(1 - columns["dividends.proportional"] * ahead, axis=0)
    worth = cash * xp.exp(integral("dividend_yield") - integral("rate")) / left
    return xp.where(ahead & (times <= columns["expiry"] + 9 * INSTANT), worth, 0).sum(axis=0)


def _rows(columns: Columns, sheet: Sheet | None, xp: Any) -> Rows:
    kind, fields = columns["kind"], {name: columns[name] for name in _SCALARS}
    if (kind == kinds.FLOOR).any():
        fields["strike"] = (xp if is_traced(fields["strike"]) else np).where(kind == kinds.FLOOR, 0.0, fields["strike"])
    # A lock-out that has passed is none.
    sheet = sheet and sheet._replace(first_reset=sheet.first_reset * (sheet.first_reset > 0))
    return Rows(kinds.SIGN[kind], kinds.SHOUT[kind], **fields, sheet=sheet)


def _when_left(contract: Any, times: Any) -> tuple[Contract, Columns]:
    """The contract's own expiry is replaced, but still counts toward the batch's shape."""
    expiry = times + np.zeros(np.shape(contract.expiry))
    return dataclasses.replace(contract, expiry=expiry), {"last_day": contract.expiry}


OPTION = Product(
    *(Contract, _gather, _rules, _rows, _when_left, Valuation, Greeks, OptionGreeks()),
    unknowns=("vol", "strike", "strike_multiple", "extension", "dividend_yield", "rate"),
    is_asset=True,
)
