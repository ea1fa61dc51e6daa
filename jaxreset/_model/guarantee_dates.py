"""A policy's own calendar: steps fall on its monthly dates, counted from issue, and today may lie between two.

Date 0 is the last one that has come. Step 0 is the *stub* from today to date 1, and step n runs from date n to the
next. All of this serves NumPy and JAX arrays alike.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxreset._types.rows import Fund, Rows

_HALF_A_DAY = 12 * 0.5 / 365  # in months, as is the next
_ROUNDING = 1e-4  # a birthday so near a monthly date is on it. An age in float32 is no better than this.
_SPAN_STEP = 60  # months, so that policies whose first term is longer than the later ones still share a grid


def _snapped(months: Any, xp: Any) -> Any:
    return xp.where(abs(months - xp.round(months)) <= _HALF_A_DAY, xp.round(months), months)


def in_months(years: Any, xp: Any) -> Any:
    """Not rounded, unless they are within half a day of a whole number."""
    return _snapped(12 * xp.asarray(years, float), xp)


def nearest(months: Any, xp: Any) -> Any:
    """The whole number, with a half going up, whichever way its years were rounded."""
    return xp.floor(months + 0.5 + _ROUNDING / 10)


class Dates(NamedTuple):
    elapsed: Any  # the part of a month since date 0. The other fields are whole months.
    duration: Any  # on date 0
    age: Any  # on date 0
    too_old: Any  # the first date on which the holder is too old to reset
    maturity: Any  # the date of it, which is 0 only if it is due today

    @classmethod
    def place(cls, age: Any, duration: Any, last_reset_age: Any, expiry: Any, xp: Any) -> "Dates":
        """From today's exact times in months."""
        elapsed = duration - xp.floor(duration)
        maturity = xp.where(expiry > 0, xp.maximum(nearest(expiry + elapsed, xp), 1), 0)
        too_old = xp.ceil(last_reset_age - (age - elapsed) - _ROUNDING)
        return cls(elapsed, xp.floor(duration), xp.floor(age - elapsed + _ROUNDING), too_old, maturity)

    @classmethod
    def of(cls, rows: Rows, xp: Any = jnp) -> "Dates":
        fund = rows.fund
        return cls.place(fund.age, fund.duration, fund.last_reset_age, 12 * rows.expiry, xp)

    def maturities(self, fund: Fund) -> Any:
        """As it stands, and as a reset today would leave it: (2, batch)."""
        return jnp.stack([self.maturity, jnp.where(fund.restart_term > 0, fund.restart_term, self.maturity)])

    @property
    def anniversary(self) -> Any:
        """The date of the last one that has come by date 1."""
        return 1 - (self.duration + 1) % 12

    def expiry(self, xp: Any) -> Any:
        """Years from today to maturity."""
        return xp.maximum(self.maturity - self.elapsed, 0) / 12


def span(rows: Rows, xp: Any) -> Any:
    """The longest term, in months."""
    term, months = rows.fund.restart_term, Dates.of(rows, xp).maturity
    return xp.where(term == 0, months, xp.where(months <= term, term, xp.ceil(months / _SPAN_STEP) * _SPAN_STEP))


def last_date(rows: Rows, xp: Any) -> Any:
    """The latest on which a policy could mature, after any resets."""
    term, dates = rows.fund.restart_term, Dates.of(rows, xp)
    return xp.maximum(dates.maturity, xp.where((term > 0) & (rows.expiry > 0), dates.too_old - 1 + term, 0))


def is_flat(rows: Rows, xp: Any) -> Any:
    """Whether no curve has more than one knot, so that all whole months are alike. Level curves have slopes by knot."""
    sheet, found = rows.sheet_or_blank(xp), xp.ones((), bool)
    for curve in filter(None, (sheet.rate, sheet.dividend_yield, sheet.vol)):
        found = found & (curve.times[:-1] == 0).all(axis=0)
    return found


def later(rows: Rows, months: Any, xp: Any) -> Rows:
    """The policies after so many months, if they are still in force and the fund stays where it is.

    Anniversaries renew the allowance, and the first automatic reset that falls due is made. The holder elects none.
    """
    fund, sheet, dates = rows.fund, rows.sheet_or_blank(xp), Dates.of(rows, xp)
    duration = _snapped(fund.duration + months, xp)
    reached = xp.floor(duration) - dates.duration  # the last date that has then come

    cycle = xp.maximum(fund.automatic_every, 1)
    due = cycle - dates.duration % cycle
    resets = (fund.automatic_every > 0) & (due <= reached) & (due < dates.maturity) & (due < dates.too_old)
    resets &= rows.spot > rows.strike
    maturity = xp.where(resets & (fund.restart_term > 0), due + fund.restart_term, dates.maturity)
    return rows._replace(
        strike=xp.where(resets, rows.spot, rows.strike),
        expiry=xp.maximum(dates.duration + maturity - duration, 0) / 12,
        rights=xp.where(duration // 12 != fund.duration // 12, fund.resets_per_year, rows.rights),
        sheet=sheet._replace(today=sheet.today + (duration - fund.duration) / 12),
        fund=fund._replace(age=_snapped(fund.age + months, xp), duration=duration),
    )
