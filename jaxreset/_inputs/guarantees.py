"""Guarantees as a product: their fields, the rules that tie those together, and their rows, with times in months."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxreset._inputs import decrements, limits
from jaxreset._inputs.product import Columns, Product, Rule
from jaxreset._model.calendar import INSTANT
from jaxreset._model.guarantee_dates import Dates, in_months, later, nearest
from jaxreset._sensitivities.guarantees import BumpedGreeks
from jaxreset._types.fields import is_traced
from jaxreset._types.guarantee import Guarantee, Holder, Lapses
from jaxreset._types.market import Market
from jaxreset._types.results import GuaranteeGreeks, GuaranteeValuation
from jaxreset._types.rows import BEST, CURVES, LAST_RESET_AGE, LONGEST_TERM, TRANSFERS, ULTIMATE, Fund, Rows, Sheet
from jaxreset._types.status import PricingError

_LIMITS = limits.LIMITS | {
    "spot": limits.LIMITS["strike"]._replace(remedy="give the fund's value, a finite number of 0 or more")
}


def _gather(policy: Guarantee, market: Market) -> tuple[Columns, Columns]:
    if market.dividends is not None:
        raise PricingError("dividends do not apply to a Guarantee: give what a fund pays out as its dividend_yield")
    holder = policy.holder or Holder(age=0)
    fields = {name: x for name, x in (vars(policy) | vars(holder)).items() if name not in ("holder", "mortality")}
    fields = {name: x for name, x in fields.items() if x is not None or name not in TRANSFERS}
    if isinstance(holder.lapse, Lapses):
        fields["lapse"] = 0.0
    spans, tables = decrements.tables(holder, policy.duration)
    return fields | spans | {name: getattr(market, name) for name in ("spot", *CURVES)}, tables


def _times(columns: Columns, xp: Any) -> tuple[Columns, Dates]:
    """The times of a `Fund`, of which a term that a policy lacks is 0, and its dates."""
    exact = {name: in_months(columns[name], xp) for name in ("age", "duration")}
    exact["last_reset_age"] = in_months(xp.fmin(columns["last_reset_age"], LAST_RESET_AGE), xp)
    terms = {name: nearest(12 * xp.fmax(columns[name], 0), xp) for name in ("restart_term", "automatic_every")}
    return exact | terms, Dates.place(**exact, expiry=12 * xp.asarray(columns["expiry"], float), xp=xp)


def _rules(columns: Columns, xp: Any) -> Iterator[Rule]:
    """A comparison with NaN, which is None, breaks no rule."""
    yield from limits.ranges(columns, _LIMITS)
    for name in ("resets_per_year", "resets_left", "automatic_every"):
        yield name, ~(columns[name] % 1 > 0), "give a whole number"
    yield "resets_left", ~(columns["resets_left"] > columns["resets_per_year"]), "it cannot exceed resets_per_year"

    times, dates = _times(columns, xp)
    age, term = times["age"], times["restart_term"]
    if "passed" in columns:
        yield "expiry", ~(columns["passed"] < 0), "no time to look at may be longer than this"
    yield "restart_term", (term > 0) | ~(columns["restart_term"] > 0), "give a month or more, or None"
    two_bases = columns["maturity_base"] > 0
    yield "maturity_base", ~((term > 0) & two_bases), "resets of the death benefit alone start no new term"
    too_long = dates.maturity > 12 * LONGEST_TERM + 1  # the stub is one step more
    yield "expiry", ~((term > 0) & too_long), f"with a restart_term, give {LONGEST_TERM} years at most"

    years = xp.arange(len(columns["mortality.select"]))[:, None]
    is_ultimate = xp.isnan(columns["mortality.select"]) & (years >= xp.minimum(dates.duration // 12, years[-1]))
    youngest = age + xp.maximum(12 * xp.argmax(is_ultimate, axis=0) - times["duration"], 0)  # on an ultimate rate
    yield "age", ~(youngest < 12 * columns["first_age"]), "the mortality table starts at a later age, so extend it"

    may_reset = (age < times["last_reset_age"]) & ((columns["resets_per_year"] > 0) | (times["automatic_every"] > 0))
    steps = xp.maximum(dates.maturity, xp.where(may_reset & (term > 0), dates.too_old - 1 + term, 0))
    oldest = xp.maximum(dates.age + steps - 1, age * (steps > 0)) // 12
    remedy = "the policy can outlive the mortality table, so extend it, or end it with a rate of 1"
    yield "age", ~(oldest > columns["last_age"]), remedy


def _rows(columns: Columns, sheet: Sheet | None, xp: Any) -> Rows:
    """Terms that cannot act are cleared, so that policies which are the same in effect are equal.

    A column "passed" asks for the policies as they will stand after so many years.
    """

    def given(name: str, otherwise: Any) -> Any:
        return xp.where(xp.isnan(columns[name]), otherwise, columns[name])

    times, dates = _times(columns, xp)
    fund = Fund(*map((columns | times).get, Fund._fields))
    is_young = fund.age < fund.last_reset_age
    looks = (fund.attention > 0) | is_traced(fund.attention)  # or its slope at 0 would be lost
    elects = is_young & looks & (fund.automatic_every == 0) & (columns["reset_after"] != np.inf)
    allowance, cycle = xp.where(elects, fund.resets_per_year, 0), xp.where(is_young, fund.automatic_every, 0)
    fund = fund._replace(
        resets_per_year=allowance,
        restart_term=xp.where(allowance + cycle > 0, fund.restart_term, 0),
        automatic_every=cycle,
        maturity_base=given("maturity_base", 0),
        mortality=columns["mortality.rates"],
        select=given("mortality.select", ULTIMATE),
        lapses=columns["lapse.rates"],
        reset_after=xp.where(allowance > 0, given("reset_after", BEST), 0),
        attention=xp.where(allowance > 0, fund.attention, 1),
        **{name: given(name, 0) for name in TRANSFERS if name in columns},
    )
    one, zero, left = np.ones(()), np.zeros(()), xp.minimum(given("resets_left", np.inf), allowance)
    market, expiry = (columns[name] for name in CURVES), dates.expiry(xp)
    rows = Rows(one, zero, columns["spot"], columns["base"], expiry, *market, left, one, zero, sheet, fund)  # type: ignore[call-arg]
    return later(rows, 12 * columns["passed"], xp) if "passed" in columns else rows


def _when_left(policy: Guarantee, left: Any) -> tuple[Guarantee, Columns]:
    """The years that pass until so many are `left` to maturity; less than none if there are not so many today.

    Maturity is a monthly date, and so up to half a month from `expiry`. Either of the two stands for today.
    """
    xp: Any = jnp if is_traced((policy, left)) else np
    given = xp.asarray(policy.expiry, float)
    exact = Dates.place(0, in_months(policy.duration, xp), 0, 12 * given, xp).expiry(xp)
    is_today = (left >= xp.minimum(given, exact)) & (left <= xp.maximum(given, exact) + 1 / 24 + INSTANT)
    return policy, {"passed": xp.where(is_today, 0, exact - left)}


GUARANTEE = Product(
    *(Guarantee, _gather, _rules, _rows, _when_left, GuaranteeValuation, GuaranteeGreeks, BumpedGreeks()),
    unknowns=("guarantee_fee", "vol", "rate", "dividend_yield"),
    is_asset=False,
    without_rights=dict.fromkeys(("resets_per_year", "resets_left", "automatic_every"), np.zeros(())),
)
