"""Broadcasting a contract and a market into flat rows."""

import copy
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxreset._batch import devices, policies
from jaxreset._methods.automatic import serving
from jaxreset._methods.interface import Method
from jaxreset._types import kinds, labels
from jaxreset._types.contract import Contract
from jaxreset._types.fields import common_shape, is_traced, numbers, stored
from jaxreset._types.guarantee import Guarantee
from jaxreset._types.market import Curve, Market
from jaxreset._types.rows import Knots, Rows, Sheet
from jaxreset._types.status import PricingError

Terms = Contract | Guarantee
_MONEYNESS = ("spot", "strike", "base")  # rows that differ in these alone have the same boundary
_DATES = ("first_reset", "reset_times", "dividends.times")
_MARKET = ("spot", "rate", "dividend_yield", "vol")
_SCALARS = ("spot", "strike", "expiry", "rate", "dividend_yield", "vol", "rights", "strike_multiple", "extension")


class Batch:
    """The fields of a call, not yet expanded, so that any run of rows can be cut out in bounded memory.

    Rows are numbered with the axes along which only spot or strike varies last. Each run of `rungs` rows is then a
    ladder on one boundary.
    """

    def __init__(self, contract: Terms, market: Market, last_day: Any = None, **extra: Any) -> None:
        """`last_day` is for a look ahead: the expiry on the clock of the dates, where the contract's is time left."""
        if not (isinstance(contract, Terms) and isinstance(market, Market)):
            given = f"{type(contract).__name__} and {type(market).__name__}"
            raise PricingError(f"expected a Contract or a Guarantee, and a Market, in that order, not {given}")
        devices.require_own_process()
        self.contract: Any = contract
        self.market = market
        self.is_guarantee, self.kind = isinstance(contract, Guarantee), getattr(contract, "kind", "")
        self.fields, self.series = _gather(contract, market)
        self.fields |= {name: numbers(name, value) for name, value in extra.items()}
        if last_day is not None:
            self.fields["today"] = last_day
        labels.require_aligned(self.fields | {"kind": self.kind})
        _align_times(self.fields, self.series, "expiry" if last_day is None else "today")
        if last_day is not None:
            self.fields["today"] = self.fields["today"] - self.fields["expiry"]
        self.traced = is_traced((self.fields, self.series))

        shapes = {name: np.shape(value) for name, value in self.fields.items()}
        shapes |= {name: np.shape(value)[:-1] for name, value in self.series.items()}
        self.shape = common_shape(shapes)
        self.size = math.prod(self.shape)

        shared = np.broadcast_shapes((1,) * len(self.shape), *(s for n, s in shapes.items() if n not in _MONEYNESS))
        self.order = sorted(range(len(shared)), key=lambda axis: shared[axis] == 1)
        self.rungs = self.size // max(math.prod(shared), 1)
        for given in (self.fields, self.series):
            given |= {name: _whole(x) if isinstance(x, jax.core.Tracer) else np.asarray(x) for name, x in given.items()}

    def method(self, given: Method | None) -> Method:
        return serving(given, self.is_guarantee)

    def require_options(self, call: str) -> "Batch":
        if self.is_guarantee:
            raise PricingError(f"{call} does not apply to a Guarantee: use `value`, `greeks`, `boundary` or `implied`")
        return self

    def without_resets(self) -> "Batch":
        """The same guarantees, in the same order."""
        other = copy.copy(self)
        other.fields = self.fields | dict.fromkeys(("resets_per_year", "resets_left", "automatic_every"), np.zeros(()))
        return other

    @property
    def is_flat(self) -> bool:
        """Whether the call has no term-sheet field at all."""
        return not (self.series or {"first_reset", "reset_fee"} & self.fields.keys())

    def _cut(self, value: Any, start: int, stop: int) -> Any:
        if np.size(value) == 1:
            return value if np.ndim(value) == 0 else value.reshape(())
        xp = jnp if isinstance(value, jax.Array) else np
        whole = xp.broadcast_to(value, self.shape).transpose(self.order)
        if xp is jnp or whole.flags.c_contiguous or whole.ndim == 1:
            return whole.reshape(-1)[start:stop]
        return whole.flat[start:stop]

    def columns(self, start: int, stop: int) -> dict[str, Any]:
        """Each field for rows `start` to `stop`. A constant stays a scalar; a series is (knots, rows or 1)."""
        columns = {name: self._cut(value, start, stop) for name, value in self.fields.items()}
        for name, value in self.series.items():
            xp = jnp if isinstance(value, jax.Array) else np
            knots = [self._cut(value[..., knot], start, stop) for knot in range(value.shape[-1])]
            columns[name] = xp.stack(knots).reshape(len(knots), -1)
        return columns

    def restore(self, flat: Any) -> Any:
        """Put one value for each row, along the first axis, back in the caller's shape."""
        rank, inner = len(self.shape), flat.shape[1:]
        ordered = flat.reshape((*(self.shape[axis] for axis in self.order), *inner))
        return ordered.transpose((*np.argsort(self.order).tolist(), *range(rank, rank + len(inner))))

    def row(self, index: tuple[int, ...]) -> int:
        """The number of the row at this index of the caller's shape."""
        return functools.reduce(lambda row, axis: row * self.shape[axis] + index[axis], self.order, 0)


def _whole(x: Any) -> Any:
    """With no sharding in its type, which reshaping into rows could not follow. The ladder shares the rows out anew."""
    sharding = jax.typeof(x).sharding
    return jax.sharding.reshard(x, sharding.update(spec=jax.P())) if any(sharding.spec) else x


def _gather(contract: Terms, market: Market) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields with one value a row, and the series, which have a last axis of their own."""
    given = vars(contract) | vars(market)
    if isinstance(contract, Contract):
        fields = {"kind": kinds.encode(contract.kind)} | {name: given[name] for name in _SCALARS}
        series = {} if contract.reset_times is None else {"reset_times": contract.reset_times}
    elif market.dividends is None:
        fields, series = policies.gather(contract)
        fields |= {name: given[name] for name in _MARKET}
    else:
        raise PricingError("dividends do not apply to a Guarantee: give what a fund pays out as its dividend_yield")
    for name, value in fields.items():
        if isinstance(value, Curve):
            # A single knot is a flat curve wherever it stands, and at time 0 it would have no total to interpolate.
            times = stored(value.times)
            times = times + (times == 0) if times.shape[-1] == 1 else times
            series |= {f"{name}.times": times, f"{name}.values": value.values}
        if value is None or isinstance(value, Curve):
            fields[name] = np.nan if value is None else 0.0
    if market.dividends is not None:
        series |= {f"dividends.{name}": getattr(market.dividends, name) for name in ("times", "cash", "proportional")}
        fields["escrowed_strike"] = float(market.dividends.strike_at == "escrowed")
    fields |= {name: given[name] for name in ("first_reset", "reset_fee") if given.get(name) is not None}
    return fields, series


def _align_times(fields: dict[str, Any], series: dict[str, Any], last_day: str) -> None:
    """If any date is a float32, round them all to one, so that dates which were meant to coincide still do."""
    if not {"reset_times", "dividends.times"} & series.keys() and "first_reset" not in fields:
        return
    dates = [(given, name) for given in (fields, series) for name in (last_day, *_DATES) if name in given]
    if any(getattr(given[name], "dtype", None) == np.float32 for given, name in dates):
        for given, name in dates:
            date = given[name]
            given[name] = date.astype(np.float32) if isinstance(date, jax.Array) else np.asarray(date, np.float32)


def as_rows(columns: dict[str, Any], xp: Any = np) -> Rows:
    """Rows from `Batch.columns`. Constants are not expanded."""

    def knots(name: str, values: str = "values") -> Knots | None:
        return Knots(columns[f"{name}.times"], columns[f"{name}.{values}"]) if f"{name}.times" in columns else None

    sheet = Sheet(
        None,
        columns.get("first_reset"),
        columns.get("reset_fee"),
        columns.get("reset_times"),
        knots("rate"),
        knots("dividend_yield"),
        knots("vol"),
        knots("dividends", "cash"),
        knots("dividends", "proportional"),
        columns.get("escrowed_strike"),
    )
    zero = np.zeros(())
    if "base" in columns:
        sheet = sheet._replace(today=zero, first_reset=zero, reset_fee=zero)
        return policies.as_rows(columns, sheet, jnp if is_traced(columns) else np)
    kind, fields = columns["kind"], {name: columns[name] for name in _SCALARS}
    if (kind == kinds.FLOOR).any():
        fields["strike"] = xp.where(kind == kinds.FLOOR, 0.0, fields["strike"])
    if all(part is None for part in sheet):
        return Rows(kinds.SIGN[kind], kinds.SHOUT[kind], **fields)
    sheet = sheet._replace(**{name: columns.get(name, zero) for name in ("today", "first_reset", "reset_fee")})
    sheet = sheet._replace(first_reset=sheet.first_reset * (sheet.first_reset > 0))  # one that has passed is none
    return Rows(kinds.SIGN[kind], kinds.SHOUT[kind], **fields, sheet=sheet)
