"""The guarantee on a fund, and the person who holds it."""

from dataclasses import dataclass, fields
from typing import Any

import jax
import numpy as np

from jaxreset._types.fields import Numbers, assign, numbers, pytree, years
from jaxreset._types.status import PricingError

_TIMES = ("age", "expiry", "duration", "last_reset_age", "restart_term", "automatic_every")


def _read_numbers(record: Any, *skipped: str) -> None:
    for name in (field.name for field in fields(record) if field.name not in skipped):
        if (value := getattr(record, name)) is not None:
            assign(record, **{name: (years if name in _TIMES else numbers)(name, value)})


def _rates(owner: str, rates: Numbers) -> Any:
    rates = numbers(f"{owner} rates", rates)
    if np.ndim(rates) == 0 or np.shape(rates)[-1] == 0:
        raise PricingError(f"{owner} rates are {rates}: give a list of at least one rate")
    return rates


@pytree("ages")
@dataclass(frozen=True, eq=False)
class Mortality:
    """The chance of dying within a year, at each whole age, and perhaps by age at issue and policy year.

    A table that reaches age 110, or ends with a rate of 1, keeps its last rate from there on. Any other must cover
    every age that a policy could reach.

    Args:
        ages: whole and consecutive.
        rates: decimals, along the last axis. Any axes before it broadcast with the batch. With `select` they are
            the ultimate rates, and may start with NaN at the ages that only `select` covers.
        select: `select[i, k]` is the rate in policy year k + 1 for a life issued at `ages[i]`, which is the whole part
            of the holder's age less the policy's duration. Past its last row or column, or at a NaN, `rates` apply.

    >>> import jaxreset as jr
    >>> table = jr.Mortality([60, 61, 62], [0.010, 0.011, 0.012], select=[[0.005, 0.008], [0.006, 0.009]])
    >>> holder = jr.Holder(age=60, mortality=table)  # a new policy has rates of 0.005, 0.008 and 0.012
    >>> policy = jr.Guarantee(base=100, expiry=3, maturity_level=0, holder=holder)
    >>> round(float(jr.price(policy, jr.Market(spot=0, rate=0, vol=0.2))), 3)
    2.48
    """

    ages: Numbers
    rates: Numbers
    select: Numbers = None

    def __post_init__(self) -> None:
        if isinstance(self.ages, jax.core.Tracer):
            raise PricingError("Mortality ages are traced, but must be static: pass a list or a NumPy array")
        ages, rates = np.asarray(numbers("Mortality ages", self.ages), np.float64), _rates("Mortality", self.rates)
        if ages.shape != rates.shape[-1:]:
            raise PricingError(f"Mortality has {ages.size} ages but {rates.shape[-1]} rates")
        if not (0 <= ages[0] <= 130 and np.array_equal(ages, np.round(ages[0]) + np.arange(len(ages)))):
            raise PricingError(f"Mortality ages run from {ages[0]:g} to {ages[-1]:g}: give every whole age, in order")
        assign(self, ages=ages, rates=rates)
        if self.select is not None:
            assign(self, select=numbers("Mortality select", self.select))
            if len(shape := np.shape(self.select)) < 2 or shape[-2] > len(ages):
                raise PricingError(
                    f"Mortality has {len(ages)} ages, and select has the shape {shape}: give a row for each age at"
                    " issue, from the first of the ages on, and a column for each policy year"
                )


@pytree()
@dataclass(frozen=True, eq=False)
class Lapses:
    """The chance of leaving within a year, for the first policy year, the second and so on. The last rate goes on.

    Years run along the last axis. Any axes before it broadcast with the batch.
    """

    rates: Numbers

    def __post_init__(self) -> None:
        assign(self, rates=_rates("Lapses", self.rates))


@pytree()
@dataclass(frozen=True, eq=False, kw_only=True)
class Holder:
    """How long a policy stays in force, and when its resets are used. Fields broadcast with the guarantee's.

    Args:
        age: today, in years.
        mortality: None for a holder who does not die.
        mortality_multiple: scales the table's rates, up to 1.
        lapse: the chance of leaving within a year, or `Lapses` by policy year.
        reset_after: reset once the fund is this far above the base, as 0.15 for 15%; `math.inf` is never. None, or NaN
            in an array, is the holder who does best.
        attention: the chance each month that the holder looks, and can act.
        lapse_sensitivity: where the base is above the fund, a month's chance of lapsing is multiplied by
            1 - `lapse_sensitivity` * (base / fund - 1),
        lapse_floor: but by no less than this.
    """

    age: Numbers
    mortality: Mortality | None = None
    mortality_multiple: Numbers = 1.0
    lapse: Numbers | Lapses = 0.0
    reset_after: Numbers = None
    attention: Numbers = 1.0
    lapse_sensitivity: Numbers = 0.0
    lapse_floor: Numbers = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.mortality, Mortality | None):
            raise PricingError(f"mortality is a {type(self.mortality).__name__}: give jaxreset.Mortality(ages, rates)")
        _read_numbers(self, "mortality", *["lapse"] * isinstance(self.lapse, Lapses))


@pytree()
@dataclass(frozen=True, eq=False, kw_only=True)
class Guarantee:
    """An insurer's promise to top up a fund at maturity and at death, for a running fee. See docs/guarantees.md.

    `Market.spot` is the fund's value, and the price is the insurer's net cost. Times are years. Everything happens
    on the policy's own monthly dates, counted from issue, and today may lie between two. Fields are scalars or arrays,
    and broadcast together. Where a field may be None, NaN says the same of a row.

    Args:
        base: the amount that is guaranteed. A reset lifts it to the fund.
        expiry: from today to maturity, which is the monthly date nearest to it.
        duration: since issue, which places the monthly dates and the anniversaries.
        maturity_level: the part of the base that is promised at maturity,
        death_level: and at death.
        guarantee_fee: what the insurer takes each year, as a part of the fund.
        other_fees: what others take.
        resets_per_year: the allowance, 0 to 12, which each anniversary renews.
        resets_left: of this year's allowance. By default all.
        last_reset_age: the holder must be younger than this to reset.
        restart_term: after a reset, maturity is this far away, even if that is sooner. None leaves it where it is.
        automatic_every: reset on every so many anniversaries, in place of the holder's choice.
        maturity_base: if given, the maturity benefit is on this amount, and resets lift the death benefit alone.
        holder: None for one who neither dies nor lapses, and does best.

    >>> import jaxreset as jr
    >>> policy = jr.Guarantee(base=100, expiry=10, guarantee_fee=0.01, resets_per_year=2)
    >>> round(float(jr.price(policy, jr.Market(spot=100, rate=0.04, vol=0.18))), 3)
    16.91
    """

    base: Numbers
    expiry: Numbers
    duration: Numbers = 0.0
    maturity_level: Numbers = 1.0
    death_level: Numbers = 1.0
    guarantee_fee: Numbers = 0.0
    other_fees: Numbers = 0.0
    resets_per_year: Numbers = 0
    resets_left: Numbers = None
    last_reset_age: Numbers = None
    restart_term: Numbers = None
    automatic_every: Numbers = None
    maturity_base: Numbers = None
    holder: Holder | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.holder, Holder | None):
            raise PricingError(f"holder is a {type(self.holder).__name__}: give a jaxreset.Holder")
        if self.holder is None and not (self.last_reset_age is None and self.restart_term is None):
            raise PricingError("last_reset_age and restart_term depend on an age: pass holder=jaxreset.Holder(age=...)")
        _read_numbers(self, "holder")
