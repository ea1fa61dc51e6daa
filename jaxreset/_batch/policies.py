"""From guarantees to flat rows, in whole months."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxreset._types.guarantee import Guarantee, Holder, Lapses
from jaxreset._types.rows import BEST, LAST_RESET_AGE, OLDEST, POLICY_YEARS, Fund, Rows, Sheet

_CLOSED_AGE = 110


def gather(policy: Guarantee) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields with one value a row, with NaN for None, and the two tables, each brought to one length."""
    fields = vars(policy) | vars(policy.holder or Holder(age=0))
    _, table, lapse = fields.pop("holder"), fields.pop("mortality"), fields["lapse"]
    ages, deaths = (np.array([0, OLDEST]), np.zeros(1)) if table is None else (table.ages, table.rates)
    lapses = lapse.rates if isinstance(lapse, Lapses) else np.zeros(1)
    fields |= {"lapse": 0.0} if isinstance(lapse, Lapses) else {}
    # Past the table's end, its last rate goes on only if next to nobody is left.
    xp: Any = jnp if isinstance(deaths, jax.Array) else np
    is_closed = (ages[-1] >= _CLOSED_AGE) or deaths[..., -1] == 1
    fields |= {"first_age": ages[0], "last_age": xp.where(is_closed, np.inf, ages[-1])}
    series = {
        "mortality.rates": _stretched(deaths, int(ages[0]), OLDEST + 1),
        "lapse.rates": _stretched(lapses, 0, POLICY_YEARS),
    }
    return {name: np.nan if value is None else value for name, value in fields.items()}, series


def _stretched(rates: Any, first: int, length: int) -> Any:
    return rates[..., np.clip(np.arange(length) - first, 0, rates.shape[-1] - 1)]


def months(years: Any, xp: Any) -> Any:
    """To the nearest, with a half going up, whichever way its years were rounded."""
    return xp.floor(12 * xp.asarray(years, float) + 0.5 + 1e-5)


def as_rows(columns: dict[str, Any], sheet: Sheet, xp: Any) -> Rows:
    """Terms that cannot act are cleared, so that policies which are the same in effect are equal.

    A column "passed" asks for the policies as they will stand after so many years.
    """

    def given(name: str, otherwise: Any) -> Any:
        return xp.where(xp.isnan(columns[name]), otherwise, columns[name])

    age, expiry, cycle = (months(x, xp) for x in (columns["age"], columns["expiry"], given("automatic_every", 0)))
    last_age = months(xp.minimum(given("last_reset_age", np.inf), LAST_RESET_AGE), xp)
    is_young = age < last_age
    elects = is_young & (cycle == 0) & (columns["reset_after"] != np.inf) & (columns["attention"] > 0)
    allowance, cycle = xp.where(elects, columns["resets_per_year"], 0), xp.where(is_young, cycle, 0)
    fund = Fund(*map(columns.get, Fund._fields))._replace(
        age=age,
        duration=months(columns["duration"], xp),
        resets_per_year=allowance,
        last_reset_age=last_age,
        restart_term=xp.where(allowance + cycle > 0, months(given("restart_term", 0), xp), 0),
        automatic_every=cycle,
        maturity_base=given("maturity_base", 0),
        mortality=columns["mortality.rates"],
        lapses=columns["lapse.rates"],
        reset_after=xp.where(allowance > 0, given("reset_after", BEST), 0),
        attention=xp.where(allowance > 0, columns["attention"], 1),
    )
    one, zero, left = np.ones(()), np.zeros(()), xp.minimum(given("resets_left", np.inf), allowance)
    spot, rate, dividend_yield, vol = (columns[name] for name in ("spot", "rate", "dividend_yield", "vol"))
    rows = Rows(one, zero, spot, columns["base"], expiry / 12, rate, dividend_yield, vol, left, one, zero, sheet, fund)
    return later(rows, months(columns["passed"], xp), xp) if "passed" in columns else rows


def later(rows: Rows, step: Any, xp: Any) -> Rows:
    """The policies after so many months, if they are still in force and the fund stays where it is.

    Anniversaries renew the allowance, and the first automatic reset that falls due is made. The holder elects none.
    """
    fund, sheet, left = rows.policy, rows.sheet_or_blank(xp), months(rows.expiry, xp)
    cycle = xp.maximum(fund.automatic_every, 1)
    due = cycle - fund.duration % cycle
    resets = (fund.automatic_every > 0) & (due <= step) & (due < left) & (fund.age + due < fund.last_reset_age)
    resets &= rows.spot > rows.strike
    left = xp.where(resets & (fund.restart_term > 0), due + fund.restart_term, left)
    renews = (fund.duration + step) // 12 != fund.duration // 12
    return rows._replace(
        strike=xp.where(resets, rows.spot, rows.strike),
        expiry=xp.maximum(left - step, 0) / 12,
        rights=xp.where(renews, fund.resets_per_year, rows.rights),
        sheet=sheet._replace(today=sheet.today + step / 12),
        fund=fund._replace(age=fund.age + step, duration=fund.duration + step),
    )
