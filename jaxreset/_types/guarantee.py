"""The guarantee on a fund, and the person who holds it."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import jax
import numpy as np

from jaxreset._types.fields import Numbers, Years, assign, numbers, pytree, stored, years
from jaxreset._types.status import PricingError

_TIMES = ("age", "expiry", "duration", "last_reset_age", "restart_term", "automatic_every")


def _read_numbers(record: Any, *skipped: str) -> None:
    for name in (field.name for field in fields(record) if field.name not in skipped):
        if (value := getattr(record, name)) is not None:
            assign(record, **{name: (years if name in _TIMES else numbers)(name, value)})


def _rates(owner: str, rates: Any) -> Any:
    rates = numbers(f"{owner} rates", rates)
    if np.ndim(rates) == 0 or np.shape(rates)[-1] == 0:
        raise PricingError(f"{owner} rates are {rates}: give a list of at least one rate")
    return rates


@pytree("ages")
@dataclass(frozen=True, eq=False)
class Mortality:
    """A life table: the chance of dying within a year, at each whole age.

    The rate that applies is the one at the holder's age last birthday. A select table also has rates by age at issue
    and policy year, for the first years of a policy.

    A table that reaches age 110, or ends with a rate of 1, keeps its last rate from there on. Any other must cover
    every age that a policy could reach.

    Args:
        ages: Whole and consecutive ages, in years. They are static under `jax.jit`.
        rates: A decimal for each age, along the last axis. Any axes before it broadcast with the batch. With `select`
            these are the ultimate rates, and may start with NaN at the ages that only `select` covers.
        select: `select[i, k]` is the rate in policy year k + 1 for a life issued at `ages[i]`. The age at issue is the
            whole part of the holder's age less the policy's duration. Past the last row or column, or at a NaN,
            `rates` apply.
        improvement: How much the rates fall each year, as 0.01 for 1%. Give one number, one for each age, or
            `improvement[i, j]` for `ages[i]` in the year j + 1 after the table's own. The last column holds for all
            later years. Select rates fall as those of the attained age do.
        years_improved: The years from the table's own to today, or None for 0. In the k-th year from today, counting
            from 0, the rates have fallen for `years_improved` + k years.

    Raises:
        PricingError: If the ages are traced, or are not whole and consecutive, or if `rates`, `select` or
            `improvement` does not match them in shape.

    Examples:
        >>> import jaxreset as jr
        >>> table = jr.Mortality([60, 61, 62], [0.010, 0.011, 0.012], select=[[0.005, 0.008], [0.006, 0.009]])
        >>> holder = jr.Holder(age=60, mortality=table)  # a new policy has rates of 0.005, 0.008 and 0.012
        >>> policy = jr.Guarantee(base=100, expiry=3, maturity_level=0, holder=holder)
        >>> round(float(jr.price(policy, jr.Market(spot=0, rate=0, vol=0.2))), 3)
        2.48

        If rates fall by a tenth each year, and have done so for one year, a new policy has 0.009 and then 0.0081:

        >>> table = jr.Mortality([60, 61], [0.01, 0.01], improvement=0.1, years_improved=1)
        >>> policy = jr.Guarantee(base=100, expiry=2, maturity_level=0, holder=jr.Holder(age=60, mortality=table))
        >>> round(float(jr.price(policy, jr.Market(spot=0, rate=0, vol=0.2))), 3)
        1.703
    """

    ages: Numbers
    rates: Numbers
    select: Numbers | None = None
    improvement: Numbers | None = None
    years_improved: Numbers | None = None

    def __post_init__(self) -> None:
        if isinstance(self.ages, jax.core.Tracer):
            raise PricingError("Mortality ages are traced, but must be static: pass a list or a NumPy array")
        ages, rates = np.asarray(numbers("Mortality ages", self.ages), np.float64), _rates("Mortality", self.rates)
        if ages.shape != rates.shape[-1:]:
            raise PricingError(f"Mortality has {ages.size} ages but {rates.shape[-1]} rates")
        if not (0 <= ages[0] <= 130 and np.array_equal(ages, np.round(ages[0]) + np.arange(len(ages)))):
            raise PricingError(f"Mortality ages run from {ages[0]:g} to {ages[-1]:g}: give every whole age, in order")
        assign(self, ages=ages, rates=rates)
        for name in ("select", "improvement", "years_improved"):
            if (value := getattr(self, name)) is not None:
                assign(self, **{name: numbers(f"Mortality {name}", value)})
        if self.select is not None and (len(shape := np.shape(self.select)) < 2 or shape[-2] > len(ages)):
            raise PricingError(
                f"Mortality has {len(ages)} ages, and select has the shape {shape}: give a row for each age at"
                " issue, from the first of the ages on, and a column for each policy year"
            )
        if (shape := np.shape(stored(self.improvement))) and (shape[-2:][0] != len(ages) or shape[-1] == 0):
            raise PricingError(
                f"Mortality has {len(ages)} ages, and improvement has the shape {shape}: give a rate for each age, or"
                " a row for each age and a column for each year"
            )


@pytree()
@dataclass(frozen=True, eq=False)
class Lapses:
    """The chance that a holder gives up a policy within a year, by policy year. A holder who lapses gets no benefit.

    Args:
        rates: Decimals for the first policy year, the second and so on. The last rate holds for all later years.
            Years run along the last axis, and any axes before it broadcast with the batch.

    Raises:
        PricingError: If `rates` is not a list of at least one number.

    Examples:
        With an empty fund and no interest, a guarantee of 100 costs 100 times the chance of staying to maturity.

        >>> import jaxreset as jr
        >>> holder = jr.Holder(age=60, lapse=jr.Lapses([0.1, 0.05]))
        >>> policy = jr.Guarantee(base=100, expiry=3, holder=holder)
        >>> round(float(jr.price(policy, jr.Market(spot=0, rate=0, vol=0.2))), 3)  # 100 * 0.9 * 0.95 * 0.95
        81.225
    """

    rates: Numbers

    def __post_init__(self) -> None:
        assign(self, rates=_rates("Lapses", self.rates))


@pytree()
@dataclass(frozen=True, eq=False, kw_only=True)
class Holder:
    """The person who holds a `Guarantee`: how long the policy stays in force, and when its resets are used.

    The numeric fields are scalars or arrays, and broadcast with the guarantee's.

    Args:
        age: Today, in years. It need not be whole.
        mortality: The life table, or None for a holder who does not die.
        mortality_multiple: A factor on the table's rates. The product is capped at 1.
        lapse: The chance of giving up the policy within a year, as a decimal, or `Lapses` for a chance by policy year.
        reset_after: A rule: reset once the fund is this far above the base, as 0.15 for 15%. With `math.inf` the
            holder never resets. None, or NaN in an array, is the holder who resets optimally.
        attention: The chance each month that the holder looks at the policy, and so can reset it.
        lapse_sensitivity: How fast lapses fall as the guarantee gains value. Where base / fund is above
            `lapse_threshold`, a month's chance of lapsing is multiplied by 1 - `lapse_sensitivity` * the excess.
        lapse_floor: The least that this multiplier can be.
        lapse_threshold: The ratio of base to fund past which lapses fall. VM-21 has 1.1, with a sensitivity of 1.25
            and a floor of 0.5.

    Raises:
        PricingError: If `mortality` is not a `Mortality`, or a numeric field holds anything but numbers.

    Examples:
        With an empty fund and no interest, a guarantee of 100 costs 100 times the chance of staying to maturity.

        >>> import jaxreset as jr
        >>> policy = jr.Guarantee(base=100, expiry=2, holder=jr.Holder(age=60, lapse=[0, 0.1]))
        >>> jr.price(policy, jr.Market(spot=0, rate=0, vol=0.2)).round(2)
        array([100.,  81.])
    """

    age: Years
    mortality: Mortality | None = None
    mortality_multiple: Numbers = 1.0
    lapse: Numbers | Lapses = 0.0
    reset_after: Numbers | None = None
    attention: Numbers = 1.0
    lapse_sensitivity: Numbers = 0.0
    lapse_floor: Numbers = 0.0
    lapse_threshold: Numbers = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.mortality, Mortality | None):
            raise PricingError(f"mortality is a {type(self.mortality).__name__}: give jaxreset.Mortality(ages, rates)")
        _read_numbers(self, "mortality", *["lapse"] * isinstance(self.lapse, Lapses))


@pytree()
@dataclass(frozen=True, eq=False, kw_only=True)
class Guarantee:
    """An insurer's promise to top up a fund at maturity and at death, in return for a running fee.

    The promise is a fraction of an amount called the base, which the holder may be allowed to reset to the fund's
    value. `Market.spot` is the fund's value today. The price is the insurer's net cost, which is the benefits less
    the guarantee fees, and so can be negative.

    Everything happens on the policy's own monthly dates, counted from issue, and today may lie between two of them.
    The numeric fields are scalars or arrays, and broadcast together. Where a field may be None, a NaN in an array
    means None for that row.

    Args:
        base: The amount that is guaranteed, in currency. A reset lifts it to the fund.
        expiry: Years from today to maturity, which is the monthly date nearest to that time.
        duration: Years since issue, which place the monthly dates and the anniversaries.
        maturity_level: The fraction of the base that is promised at maturity: 0.75 is 75%.
        death_level: The fraction of the base that is promised at death.
        guarantee_fee: What the insurer takes each year, as a fraction of the fund.
        other_fees: What others take each year, as a fraction of the fund.
        resets_per_year: How many resets the holder may make in a policy year, from 0 to 12. Each anniversary renews
            this allowance.
        resets_left: How many of this year's allowance are unused. By default all are.
        last_reset_age: The holder must be younger than this, in years, to reset.
        restart_term: After a reset, maturity is this many years away, even if that is sooner than before. None leaves
            maturity where it is.
        automatic_every: The years between automatic resets, a whole number. They fall on anniversaries, and take the
            place of the holder's choice.
        maturity_base: If given, the maturity benefit is on this fixed amount, in currency, and resets lift the death
            benefit alone.
        yearly_deposit: What the holder pays in each year, in currency and by the month. It adds to the fund and to
            each base.
        yearly_withdrawal: What the holder takes out each year, in the same way, for as long as the fund lasts. Each
            base falls in proportion to the fund. Only `MonteCarlo` and `tail` take deposits or withdrawals.
        holder: Who holds the policy. None is a holder who neither dies nor lapses, and who resets optimally.

    Raises:
        PricingError: If `holder` is not a `Holder`, if `last_reset_age` or `restart_term` is given without one, or if
            a numeric field holds anything but numbers.

    Examples:
        >>> import jaxreset as jr
        >>> policy = jr.Guarantee(base=100, expiry=10, guarantee_fee=0.01, resets_per_year=2)
        >>> round(float(jr.price(policy, jr.Market(spot=100, rate=0.04, vol=0.18))), 2)
        16.91
    """

    base: Numbers
    expiry: Years
    duration: Years = 0.0
    maturity_level: Numbers = 1.0
    death_level: Numbers = 1.0
    guarantee_fee: Numbers = 0.0
    other_fees: Numbers = 0.0
    resets_per_year: Numbers = 0
    resets_left: Numbers | None = None
    last_reset_age: Years | None = None
    restart_term: Years | None = None
    automatic_every: Years | None = None
    maturity_base: Numbers | None = None
    yearly_deposit: Numbers | None = None
    yearly_withdrawal: Numbers | None = None
    holder: Holder | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.holder, Holder | None):
            raise PricingError(f"holder is a {type(self.holder).__name__}: give a jaxreset.Holder")
        if self.holder is None and not (self.last_reset_age is None and self.restart_term is None):
            raise PricingError("last_reset_age and restart_term depend on an age: pass holder=jaxreset.Holder(age=...)")
        _read_numbers(self, "holder")
