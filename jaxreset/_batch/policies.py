"""From guarantees to flat rows, with their times in months."""

from typing import Any

import numpy as np

from jaxreset._batch import decrements
from jaxreset._model.calendar import INSTANT
from jaxreset._model.policy_dates import Dates, in_months, later, nearest
from jaxreset._types.fields import is_traced
from jaxreset._types.guarantee import Guarantee, Holder, Lapses
from jaxreset._types.rows import BEST, LAST_RESET_AGE, ULTIMATE, Fund, Rows, Sheet


def gather(policy: Guarantee) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields with one value a row, with NaN for None, and the tables of rates."""
    holder = policy.holder or Holder(age=0)
    fields = {name: x for name, x in (vars(policy) | vars(holder)).items() if name not in ("holder", "mortality")}
    if isinstance(holder.lapse, Lapses):
        fields["lapse"] = 0.0
    spans, tables = decrements.tables(holder, policy.duration)
    return {name: np.nan if value is None else value for name, value in fields.items()} | spans, tables


def times(columns: dict[str, Any], xp: Any) -> dict[str, Any]:
    """The times of a `Fund`. A term that a policy lacks is 0."""
    exact = {name: in_months(columns[name], xp) for name in ("age", "duration")}
    exact["last_reset_age"] = in_months(xp.fmin(columns["last_reset_age"], LAST_RESET_AGE), xp)
    return exact | {name: nearest(12 * xp.fmax(columns[name], 0), xp) for name in ("restart_term", "automatic_every")}


def dates(columns: dict[str, Any], xp: Any) -> Dates:
    own, expiry = times(columns, xp), 12 * xp.asarray(columns["expiry"], float)
    return Dates.place(own["age"], own["duration"], own["last_reset_age"], expiry, xp)


def as_rows(columns: dict[str, Any], sheet: Sheet, xp: Any) -> Rows:
    """Terms that cannot act are cleared, so that policies which are the same in effect are equal.

    A column "passed" asks for the policies as they will stand after so many years.
    """

    def given(name: str, otherwise: Any) -> Any:
        return xp.where(xp.isnan(columns[name]), otherwise, columns[name])

    fund = Fund(*map((columns | times(columns, xp)).get, Fund._fields))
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
    )
    one, zero, left = np.ones(()), np.zeros(()), xp.minimum(given("resets_left", np.inf), allowance)
    market = (columns[name] for name in ("rate", "dividend_yield", "vol"))
    expiry = dates(columns, xp).expiry(xp)
    rows = Rows(one, zero, columns["spot"], columns["base"], expiry, *market, left, one, zero, sheet, fund)  # type: ignore[call-arg]
    return later(rows, 12 * columns["passed"], xp) if "passed" in columns else rows


def passed_until(policy: Guarantee, left: Any, xp: Any) -> Any:
    """The years that pass until so many are `left` to maturity; less than none if there are not so many today.

    Maturity is a monthly date, and so up to half a month from `expiry`. Either of the two stands for today.
    """
    given = xp.asarray(policy.expiry, float)
    exact = Dates.place(0, in_months(policy.duration, xp), 0, 12 * given, xp).expiry(xp)
    is_today = (left >= xp.minimum(given, exact)) & (left <= xp.maximum(given, exact) + 1 / 24 + INSTANT)
    return xp.where(is_today, 0, exact - left)
