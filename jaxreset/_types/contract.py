"""The terms of an option."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import numpy as np

from jaxreset._types import labels
from jaxreset._types.fields import Numbers, assign, numbers, pytree, years
from jaxreset._types.status import PricingError, warn


@pytree("kind", "rights")
@dataclass(frozen=True, eq=False)
class Contract:
    """An option whose holder may reset the strike. Fields are scalars or arrays, and broadcast together.

    Using a right with the asset at S makes the strike `strike_multiple` * S, adds `extension` to the expiry, and
    leaves one right fewer. See docs/contracts.md.

    Args:
        kind: "reset_put", "reset_call", "shout_call", "shout_put" or "shout_floor".
        strike: a floor has none: it may be left out, and is ignored if given.
        expiry: years from today. Any time may also be a timedelta, of which 365 days make a year.
        rights: 0 to 64, or `math.inf` for the lookback limit. With `reset_times` that is a reset on every date.
        strike_multiple: the papers' alpha.
        extension: the papers' delta, in years.
        reset_times: the only times, in years from today, at which a right may be used. One list serves the whole
            batch. For a schedule per row give a list of lists, with `None` for a row that may reset at any time.
        first_reset: a lock-out: no reset before this many years from today. One that has passed means none.
        reset_fee: paid at each reset, as a part of the spot at that moment: 0.01 is 1%.
    """

    kind: Any
    _: KW_ONLY
    strike: Numbers = None
    expiry: Numbers
    rights: Numbers = 1
    strike_multiple: Numbers = 1.0
    extension: Numbers = 0.0
    reset_times: Any = None
    first_reset: Numbers = None
    reset_fee: Numbers = None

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
