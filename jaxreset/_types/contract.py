"""The terms of an option."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import numpy as np

from jaxreset._types import labels
from jaxreset._types.fields import Numbers, Schedules, Years, assign, numbers, pytree, years
from jaxreset._types.kinds import Kinds
from jaxreset._types.status import PricingError, warn


@pytree("kind", "rights")
@dataclass(frozen=True, eq=False)
class Contract:
    """An option whose holder may reset the strike, or a batch of such options.

    Using a right with the asset at S makes the strike `strike_multiple` * S, adds `extension` to the expiry, and
    leaves one right fewer. A right may be used at expiry itself, and payment is at the final expiry. With S_T for
    the asset at that time, the five kinds pay:

    - "reset_put": max(strike - S_T, 0). The holder resets when the asset is high.
    - "reset_call": max(S_T - strike, 0). The holder resets when the asset is low.
    - "shout_call": the best of 0, S_T - strike, and S - strike at each shout.
    - "shout_put": the best of 0, strike - S_T, and strike - S at each shout.
    - "shout_floor": nothing until the first shout, which sets the strike of a reset put.

    A contract is called plain if its strike multiple is 1 and it has no extension. Shout calls, shout puts and
    contracts with unlimited rights must be plain.

    Each field takes a scalar, a list, a NumPy or JAX array, or a pandas or polars column. The fields broadcast with
    each other and with the market's, and each element of the result is called a row. Any time may also be a
    timedelta, of which 365 days make a year. A value outside its limits fails only its own row, when that is priced.

    The strike multiple and the extension are the alpha and delta of Dai and Kwok, *Options with combined reset rights
    on strike and maturity*.

    Args:
        kind: One of the five names above. It is static under `jax.jit`.
        strike: In currency, 0 or more. A floor has none: it may be left out, and is ignored if given.
        expiry: Years from today, from 0 to 100.
        rights: How many resets are left: 0 to 64, or `math.inf` for the lookback limit. With `reset_times`, `math.inf`
            is a reset on every date on which that helps the holder. It is static under `jax.jit`.
        strike_multiple: The new strike, as a multiple of the spot at the reset: above 0, and up to 10.
        extension: The years that each reset adds to the expiry, from 0 to 100.
        reset_times: The only times, in years from today, at which a right may be used. Expiry counts only if it is
            listed. One list serves the whole batch. For a schedule per row, give a list of lists, with `None` for a
            row that may reset at any time. By default every row may.
        first_reset: The end of a lock-out: no reset is allowed before this many years from today. A time that has
            passed means no lock-out.
        reset_fee: Paid at each reset, as a fraction of the spot at that moment: 0.01 is 1%.

    Raises:
        PricingError: If a numeric field holds anything but numbers, or if `rights` is traced by JAX.

    Warns:
        InputWarning: If `reset_times` holds pairs in tuples. They look like windows, but each is one row's schedule.

    Examples:
        >>> import jaxreset as jr
        >>> contracts = jr.Contract("reset_put", strike=[95, 100, 105], expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> jr.price(contracts, market).round(2)
        array([12.38, 13.58, 14.97])
    """

    kind: Kinds
    _: KW_ONLY
    strike: Numbers | None = None
    expiry: Years
    rights: Numbers = 1
    strike_multiple: Numbers = 1.0
    extension: Years = 0.0
    reset_times: Schedules | None = None
    first_reset: Years | None = None
    reset_fee: Numbers | None = None

    def __post_init__(self) -> None:
        if isinstance(self.rights, jax.core.Tracer):
            raise PricingError("rights is traced, but must be static: pass a Python or NumPy value")
        if not isinstance(self.kind, str):
            kind = np.asarray(self.kind)
            assign(self, kind=labels.keeping(self.kind, kind if kind.dtype.kind == "U" else kind.astype(str)))
        if not isinstance(self.rights, int | float):
            assign(self, rights=np.asarray(numbers("rights", self.rights), np.float64))
        for name in ("strike", "expiry", "strike_multiple", "extension", "first_reset", "reset_fee"):
            if getattr(self, name) is not None:
                read = years if name in ("expiry", "extension", "first_reset") else numbers
                assign(self, **{name: read(name, getattr(self, name))})
        if self.reset_times is not None:
            assign(self, reset_times=_schedules(self.reset_times))


def _schedules(times: Any) -> Any:
    """An array with the dates on its last axis. Short rows are padded with inf, and a row with no schedule is NaN."""
    if not isinstance(times, list | tuple):
        if isinstance(times, jax.Array | np.ndarray) and times.dtype != object:
            return years("reset_times", times[None] if not times.ndim else times if times.shape[-1] else [np.inf])
        times = list(times) if np.ndim(times) else [times]
    if all(time is not None and np.ndim(time) == 0 for time in times):
        return years("reset_times", list(times) or [np.inf])
    if all(isinstance(row, tuple) and len(row) == 2 for row in times):
        warn(
            "reset_times holds pairs in tuples, which look like windows, but each is read as the two dates of a"
            " contract of its own. For one contract, give one list of dates. For a schedule per row, give lists"
        )
    rows = [None if row is None else np.atleast_1d(years("reset_times", row)) for row in times]
    given = [row for row in rows if row is not None]
    narrow = any(row.dtype == np.float32 for row in given)
    table = np.full((len(rows), max([1, *map(len, given)])), np.inf, np.float32 if narrow else np.float64)
    for padded, row in zip(table, rows, strict=True):
        padded[: None if row is None else len(row)] = np.nan if row is None else row
    return table
