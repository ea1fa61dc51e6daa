"""From a policy's months to the years from today.

Monthly arrays are (flows, policies, months), in the order of `Flows`. Yearly ones have the present value as one more.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxreset._model.curves import Accumulation
from jaxreset._model.guarantee_dates import Dates
from jaxreset._model.months import YEAR, Flows
from jaxreset._types.rows import Rows

Amounts = NDArray[np.float64]
NAMES = (*Flows._fields, "present_value")


def stacked(flows: Flows, months: int, policies: Any = slice(None)) -> Amounts:
    """The first so many months, from a kernel's (months, lanes)."""
    return np.stack([np.asarray(part)[:months, policies].T for part in flows])


def from_today(by_policy_year: Amounts, anniversary: Any, stub: Amounts) -> Amounts:
    """The first array starts on each policy's date `anniversary`, and lacks the `stub`, which is (flows, policies)."""
    length = by_policy_year.shape[-1]
    monthly = np.zeros((*stub.shape, length + 1))
    monthly[..., 0] = stub
    for date in np.unique(anniversary).astype(int):
        own = anniversary == date
        monthly[:, own, 1 : length + date] = by_policy_year[:, own, 1 - date :]
    return monthly


def _discounts(rows: Rows, months: int) -> Amounts:
    """To the start of each month, and to the end of the last: (policies, months + 1). A maturity today is at time 0."""
    times = np.maximum(np.arange(months + 1)[:, None] - Dates.of(rows, np).elapsed, 0) / YEAR * (rows.expiry > 0)
    interest = rows.rate * times
    if curve := rows.sheet and rows.sheet.rate:
        used = curve.times.any(axis=1)  # the others are padding
        knots = curve.times[used]
        interest += Accumulation.through(np, knots, curve.values[used] * knots).at(np, times)
    return np.exp(-interest).T


def yearly(rows: Rows, monthly: Amounts, years: int) -> Amounts:
    """A year is twelve steps, of which the very first is the stub. Rounding may leave a flow of zero just below it."""
    months = min(-(-monthly.shape[-1] // YEAR), years) * YEAR
    whole = np.zeros((len(NAMES), monthly.shape[1], months))
    whole[:-1, :, : monthly.shape[-1]] = monthly[..., :months]
    flows, discounts = Flows(*whole[:-1]), _discounts(rows, months)
    whole[-1] = discounts[:, 1:] * (flows.death_benefit + flows.maturity_benefit) - discounts[:, :-1] * flows.fees

    found = np.zeros((*whole.shape[:2], years))
    found[..., : months // YEAR] = whole.reshape(*whole.shape[:2], -1, YEAR) @ np.ones(YEAR)
    found[0, :, : months // YEAR] = flows.in_force[:, YEAR - 1 :: YEAR]
    np.maximum(found[:-1], 0, out=found[:-1])
    return found
