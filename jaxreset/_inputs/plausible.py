"""Values that are within the limits, but more often a slip of the unit than a real market."""

from typing import Any

import jax
import numpy as np

from jaxreset._inputs import models
from jaxreset._inputs.batch import Batch
from jaxreset._inputs.limits import LIMITS
from jaxreset._types.status import warn

USUAL = {
    "rate": (-0.05, 0.2),
    "dividend_yield": (-0.2, 0.2),
    "vol": (0.0, 2.0),
    "expiry": (0.0, 50.0),
    "extension": (0.0, 25.0),
    "strike_multiple": (0.25, 4.0),
    "reset_fee": (0.0, 0.1),
    "dividends.proportional": (0.0, 0.3),
    "maturity_level": (0.0, 2.5),
    "death_level": (0.0, 2.5),
    "guarantee_fee": (0.0, 0.08),
    "other_fees": (0.0, 0.08),
    "lapse": (0.0, 0.45),
    "reset_after": (0.0, 2.0),
    "lapse_threshold": (0.5, 3.0),
    "mortality.improvement": (-0.1, 0.1),
    "drift": (-0.2, 0.2),
}


def unusual(name: str, values: Any) -> Any:
    """Which of a field's values are legal but implausible."""
    low, high = USUAL[name]
    return ((values < low) | (values > high)) & LIMITS[name].admits(values) & (values < np.inf)


def like_discount_factors(values: Any) -> bool:
    """Whether a curve starts near 1 and never rises, which no curve of rates or vols does."""
    return bool(np.all(abs(values[..., 0] - 0.93) < 0.1) and np.all(np.diff(values) <= 0.02) and np.all(values > 0))


def checked(batch: Batch) -> Batch:
    """The batch, after an `InputWarning` for each field that is implausible."""
    for key, limit in models.limits(batch.market).items():
        if not isinstance(values := (batch.fields | batch.series)[key], jax.core.Tracer):
            for value in values[(abs(values) > limit.rare) & limit.admits(values)][:1]:
                warn(f"{key} is {value:g}, which is rare: check its unit, and {limit.remedy}")
    for key, values in (batch.fields | batch.series).items():
        name = key.removesuffix(".values")
        if name not in USUAL or isinstance(values, jax.core.Tracer) or not values.size:
            continue
        if key in ("rate.values", "dividend_yield.values") and like_discount_factors(values):
            warn(f"the {name} curve looks like discount factors: if so, use Curve.from_discount_factors")
        elif not USUAL[name][0] <= values.min() <= values.max() <= USUAL[name][1]:
            for value in values[unusual(name, values)][:1]:
                meaning = f"{value:g} years" if name in ("expiry", "extension") else f"{value:g}, or {value * 100:g}%"
                warn(f"{name} is {meaning}, which is rare: check its unit. Times are in years, and 6% is 0.06")
    return batch
