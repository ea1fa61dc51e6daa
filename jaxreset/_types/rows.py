"""The flat form in which contracts reach a pricing method."""

import copy
import functools
import operator
from collections.abc import Container
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxreset._types.fields import assign

CURVES = ("rate", "dividend_yield", "vol")  # the fields of a market that may be curves
MODELS = ("vol_model", "jumps")  # the fields of `Rows` that hold a model
TRANSFERS = ("yearly_deposit", "yearly_withdrawal")  # the fields of `Fund` that no grid can take
FLAGS = ("reset_now",)  # the outputs of a scheme that are true or false, and not numbers


class Knots(NamedTuple):
    """Values at some times: (knots, batch)."""

    times: Any
    values: Any


class Sheet(NamedTuple):
    """What a term sheet adds to a flat market and a reset at any time. Terms that no row has are None.

    A rate, a yield or a vol is the sum of its curve here, if it has one, and its flat part in `Rows`.
    """

    today: Any  # on the clock of the dates and curves; 0, except in a look ahead
    first_reset: Any
    reset_fee: Any
    reset_times: Any = None  # (dates, batch), padded with inf; NaN for a row with no schedule
    rate: Knots | None = None
    dividend_yield: Knots | None = None
    vol: Knots | None = None
    cash: Knots | None = None
    proportional: Knots | None = None
    escrowed_strike: Any = None  # 1 if a reset strikes at the spot less the dividends in escrow


_NEAR_EXPIRY = 1e-6  # years, within which it is for a solver to say which comes first
_SIZE_CLASSES = (16, 64, 512)  # and past them, the powers of two
_INERT = ("sheet", "prepared", "today", "escrowed_strike")  # fields that by themselves change no price

BEST = -1.0  # as a `reset_after`: the holder has no rule, and does best
ULTIMATE = -1.0  # as a select rate: there is none
MOST_RESETS = 12  # a year, which is one every month
LAST_RESET_AGE = 120  # whatever a policy says, so that a term that restarts has an end
LONGEST_TERM = 50  # years, of those that restart
OLDEST, POLICY_YEARS = 130, 100  # the last age and the number of years that have rates of their own


class Fund(NamedTuple):
    """What makes a row a `Guarantee`, whose base is the strike and whose resets left are the rights.

    Times are months, and a term that a policy lacks is 0. The ages and the duration need not be whole.
    """

    age: Any
    duration: Any
    maturity_level: Any
    death_level: Any
    guarantee_fee: Any
    other_fees: Any
    resets_per_year: Any
    last_reset_age: Any
    restart_term: Any
    automatic_every: Any
    maturity_base: Any
    mortality: Any  # (ages from 0, batch)
    select: Any  # (policy years, batch)
    mortality_multiple: Any
    lapses: Any  # (policy years, batch)
    lapse: Any  # added to each of those
    steady_from: Any  # the duration from which no rate depends on the policy year
    lapse_sensitivity: Any
    lapse_floor: Any
    lapse_threshold: Any
    reset_after: Any
    attention: Any
    # The rest are None if no row has them.
    yearly_deposit: Any = None
    yearly_withdrawal: Any = None
    # Factors on the rates of death, two for each age: before the `turn` of a year from today, and after it.
    improvement: Any = None
    turn: Any = None  # in whole months since a birthday
    drift: Any = None  # the fund's expected return in a projection, which no price depends on: (regimes or 1, batch)


class Rows(NamedTuple):
    """One float array for each field, with one element for each contract. NumPy on the host, JAX in a kernel."""

    sign: Any  # +1 if the holder resets when the asset is high, -1 if when it is low
    shout: Any  # 1 for a shout call or put, which is the reset option plus sign * forward
    spot: Any
    strike: Any  # 0 for a floor
    expiry: Any
    rate: Any
    dividend_yield: Any
    vol: Any
    rights: Any
    strike_multiple: Any
    extension: Any
    sheet: Sheet | None = None
    fund: Fund = None  # type: ignore[assignment]  # only a guarantee has one
    vol_model: Any = None  # `Regimes` or `Heston`. The field `vol` is then a shift of it, as it is of a curve.
    jumps: Any = None
    prepared: Any = None  # whatever the scheme's own `prepare` has added

    @property
    def may_elect(self) -> Any:
        """Whether the holder of a guarantee may reset it today."""
        return (self.rights > 0) & (self.fund.age < self.fund.last_reset_age) & (self.expiry > 0)

    @property
    def models(self) -> list[Any]:
        return [model for field in MODELS if (model := getattr(self, field)) is not None]

    def _owner(self, name: str) -> str | None:
        """The field that holds the fund's term or the model's parameter of this name, if it is one."""
        if name in Fund._fields:
            return "fund"
        return next((field for field in MODELS if name in getattr(getattr(self, field), "__dict__", ())), None)

    def field(self, name: str) -> Any:
        """Which may be the fund's or a model's."""
        return getattr(getattr(self, owner) if (owner := self._owner(name)) else self, name)

    def placed(self, **fields: Any) -> "Rows":
        """Replace some fields, which may be the fund's or a model's."""
        for name in list(fields):
            if (owner := self._owner(name)) == "fund":
                fields[owner] = fields.get(owner, self.fund)._replace(**{name: fields.pop(name)})
            elif owner:
                assign(fields.setdefault(owner, copy.copy(getattr(self, owner))), **{name: fields.pop(name)})
        return self._replace(**fields)

    def moved(self, time: Any = None, **steps: Any) -> "Rows":
        """Add to some fields. `time` is calendar time, which brings every date nearer."""
        moved = {name: self.field(name) + step for name, step in steps.items()}
        if time is not None:
            sheet = self.sheet and self.sheet._replace(today=self.sheet.today + time)
            moved |= {"expiry": self.expiry - time, "sheet": sheet}
        return self.placed(**moved)

    def sheet_or_blank(self, xp: Any = jnp) -> Sheet:
        zero = xp.zeros_like(self.expiry)
        return self.sheet or Sheet(zero, zero, zero)

    @property
    def features(self) -> dict[str, Any]:
        """Each term or model beyond the papers' contract that some row may have, and which rows have it.

        The names are those of the optional fields here and in `Sheet`, and the `TRANSFERS`. A new field is thus a
        feature from the start, and no scheme is offered a row that has it until the scheme names it.
        """
        given = {name: getattr(self, name) for name in self._field_defaults} | (
            self.sheet._asdict() if self.sheet else {}
        )
        found: dict[str, Any] = {name: np.True_ for name, x in given.items() if x is not None and name not in _INERT}
        if sheet := self.sheet:
            found["first_reset"] = (sheet.first_reset != 0) & (sheet.first_reset > sheet.today)
            found |= {"reset_fee": sheet.reset_fee != 0, "reset_times": self.scheduled, "cash": self.pays_cash}
        for name in TRANSFERS if self.fund else ():
            if (amounts := getattr(self.fund, name)) is not None:
                found[name] = amounts != 0
        return found

    def has_only(self, known: Container[str]) -> Any:
        """Whether each row's features are all among these."""
        others = (~mask for name, mask in self.features.items() if name not in known)
        return functools.reduce(operator.and_, others, np.True_)

    @property
    def size_class(self) -> int:
        """The length to which its dates, knots and dividends are padded, so that a few kernels serve every sheet."""
        longest = max((len(part) for part in jax.tree.leaves(self.sheet) if np.ndim(part) == 2), default=1)
        return next((size for size in _SIZE_CLASSES if size >= longest), 1 << (longest - 1).bit_length())

    @property
    def scheduled(self) -> Any:
        """Whether the holder may reset only on listed dates."""
        dates = self.sheet and self.sheet.reset_times
        return np.False_ if dates is None else dates[0] == dates[0]

    @property
    def pays_cash(self) -> Any:
        """Whether a cash dividend may fall within the option's life."""
        if not (self.sheet and (cash := self.sheet.cash)):
            return np.False_
        is_in_life = (cash.times < self.sheet.today + self.expiry + _NEAR_EXPIRY) | (self.extension > 0)
        return ((cash.values != 0) & is_in_life).any(axis=0)

    @property
    def plain(self) -> Any:
        """Whether a reset makes the option at the money and leaves its expiry alone."""
        return (self.strike_multiple == 1) & (self.extension == 0)

    @property
    def is_classic(self) -> Any:
        """Whether the row has no feature, and one right or plain terms, so that its resets form a single window."""
        return self.has_only(()) & (self.plain | (self.rights <= 1))

    @property
    def longest_life(self) -> Array:
        """The years to expiry if every right is used."""
        return self.expiry + jnp.minimum(self.rights, 64) * self.extension

    @property
    def variance(self) -> Any:
        return self.vol * self.vol * self.expiry

    @property
    def scale(self) -> Array:
        """What errors are measured against, along with the price itself."""
        return jnp.maximum(self.spot, self.strike)


class Estimate(NamedTuple):
    """A scheme's answer for some options."""

    price: Array
    european: Array
    boundary: Array  # NaN if the method gives none
    reset_now: Array
    error: Array
    converged: Array  # whether the row met the method's tolerance; the other fields mean nothing if not
