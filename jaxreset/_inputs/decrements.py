"""A holder's tables of deaths and lapses, brought to lengths that one kernel can serve."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxreset._model.guarantee_dates import Dates, in_months
from jaxreset._types.fields import common_shape, is_traced, stored
from jaxreset._types.guarantee import Holder, Lapses, Mortality
from jaxreset._types.rows import OLDEST, POLICY_YEARS

_CLOSED_AGE = 110  # from which next to nobody is left, so that a table's last rate may go on
_SELECT_STEP = 32  # years of select rates are padded to a multiple of this
_IMMORTAL = Mortality(np.arange(OLDEST + 1), np.zeros(OLDEST + 1))


def tables(holder: Holder, duration: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The ages and years that the tables cover, and their rates along a last axis."""
    table = holder.mortality or _IMMORTAL
    xp: Any = jnp if is_traced((table, holder.age, duration)) else np
    ages, deaths = stored(table.ages), xp.asarray(table.rates)
    lapses = stored(holder.lapse.rates) if isinstance(holder.lapse, Lapses) else np.zeros(1)
    period = 0 if table.select is None else stored(table.select).shape[-1]

    is_unlisted = (xp.cumsum(~xp.isnan(deaths), axis=-1) == 0) & (period > 0)  # at ages that only select rates cover
    spans = {
        "first_age": ages[0] + (xp.sum(is_unlisted, axis=-1, dtype=float) if period else 0),
        "last_age": np.inf if ages[-1] >= _CLOSED_AGE else xp.where(deaths[..., -1] == 1, np.inf, ages[-1]),
        "steady_from": 12.0 * max(period, lapses.shape[-1] - 1),
    }
    series = {
        "mortality.rates": _stretched(xp.where(is_unlisted, 0, deaths), int(ages[0]), OLDEST + 1),
        "mortality.select": _own_select(table, holder.age, duration, xp) if period else np.full(_SELECT_STEP, np.nan),
        "lapse.rates": _stretched(lapses, 0, POLICY_YEARS),
    }
    if table.improvement is not None:
        with np.errstate(all="ignore"):
            fields, series["improvement"] = _improved(table, holder.age, duration, xp)
        spans |= fields
    return spans, series


def _stretched(rates: Any, first: int, length: int) -> Any:
    return rates[..., np.clip(np.arange(length) - first, 0, rates.shape[-1] - 1)]


def _own_select(table: Mortality, age: Any, duration: Any, xp: Any) -> Any:
    """Each life's rates by policy year, for its whole age at issue. They are NaN where it has none, and end so."""
    *shared, count, period = stored(table.select).shape
    shape = common_shape({"age": np.shape(age), "duration": np.shape(duration), "mortality.select": tuple(shared)})
    padding = [(0, 0)] * len(shared) + [(0, 1), (0, _SELECT_STEP - period % _SELECT_STEP)]
    padded = xp.pad(table.select, padding, constant_values=np.nan)
    with np.errstate(invalid="ignore"):
        row = in_months((in_months(age, xp) - in_months(duration, xp)) / 12, xp) // 12 - stored(table.ages)[0]
    row = xp.broadcast_to(xp.where((row >= 0) & (row < count), row, count).astype(int), shape)
    return xp.take_along_axis(xp.broadcast_to(padded, shape + padded.shape[-2:]), row[..., None, None], -2)[..., 0, :]


def _improved(table: Mortality, age: Any, duration: Any, xp: Any) -> tuple[dict[str, Any], Any]:
    """The fields that go with each life's `Fund.improvement`, and then that. The scale's largest rate stands for it."""
    ages, scale = stored(table.ages), xp.asarray(table.improvement, float)
    scale = scale if scale.ndim > 1 else xp.broadcast_to(scale, ages.shape)[:, None]
    *shared, count, period = scale.shape
    improved = xp.asarray(0.0 if table.years_improved is None else table.years_improved, float)
    shapes = {"age": np.shape(age), "duration": np.shape(duration), "years_improved": improved.shape}
    common_shape(shapes | {"mortality.improvement": tuple(shared)})

    age, rates = in_months(age, xp), scale.reshape(*shared, -1)
    dates, whole_age = Dates.place(age, in_months(duration, xp), 0, 0, xp), xp.floor(age / 12)
    largest = xp.take_along_axis(rates, abs(rates).argmax(axis=-1)[..., None], axis=-1)[..., 0]
    fields = {"turn": dates.age + xp.ceil(dates.elapsed) - 12 * whole_age, "years_improved": improved}

    falls = xp.log1p(-scale)
    earlier, falls = (xp.cumsum(falls, axis=-1) - falls).ravel(), falls.ravel()
    attained, is_turned = np.divmod(np.arange(2 * (OLDEST + 1)), 2)
    years = improved[..., None] + xp.maximum(attained + is_turned - 1 - whole_age[..., None], 0)
    row = count * np.arange(math.prod(shared)).reshape(*shared, 1) + np.clip(attained - int(ages[0]), 0, count - 1)
    column = xp.clip(xp.nan_to_num(years), 0, period - 1).astype(np.int32)
    place = period * row.astype(np.int32) + column
    return fields | {"mortality.improvement": largest}, xp.exp(earlier[place] + (years - column) * falls[place])
