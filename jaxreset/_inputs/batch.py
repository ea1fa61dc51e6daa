"""Broadcasting a contract and a market into flat rows."""

import copy
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxreset._inputs import limits, models
from jaxreset._inputs.guarantees import GUARANTEE
from jaxreset._inputs.options import OPTION
from jaxreset._inputs.product import Columns, Product, Rule
from jaxreset._runtime import devices
from jaxreset._types import labels
from jaxreset._types.contract import Contract
from jaxreset._types.fields import common_shape, is_traced, numbers, stored
from jaxreset._types.guarantee import Guarantee
from jaxreset._types.market import Curve, Market
from jaxreset._types.models import Model
from jaxreset._types.rows import CURVES, Knots, Rows, Sheet
from jaxreset._types.status import PricingError

Terms = Contract | Guarantee
_PRODUCTS = OPTION, GUARANTEE
_MONEYNESS = ("spot", "strike", "base")  # rows that differ in these alone have the same boundary
_DATES = ("first_reset", "reset_times", "dividends.times")


def product_of(contract: Any, market: Any) -> Product:
    for product in _PRODUCTS:
        if isinstance(contract, product.terms) and isinstance(market, Market):
            return product
    given = f"{type(contract).__name__} and {type(market).__name__}"
    raise PricingError(f"expected a Contract or a Guarantee, and a Market, in that order, not {given}")


class Batch:
    """The fields of a call, not yet expanded, so that any run of rows can be cut out in bounded memory.

    Rows are numbered with the axes along which only spot or strike varies last. Each run of so many rows
    `together` then has one boundary.
    """

    def __init__(
        self, contract: Terms, market: Market, last_day: Any = None, lists: Columns | None = None, **extra: Any
    ) -> None:
        """`last_day` is for a look ahead: the expiry on the clock of the dates, where the contract's is time left.

        The `extra` fields have one value for each row, and the `lists` have a last axis of their own.
        """
        self.product = product_of(contract, market)
        devices.require_own_process()
        self.contract: Any = contract
        self.market, self.kind = market, getattr(contract, "kind", "")
        self.fields, self.series = _with_curves(*self.product.gather(contract, market))
        self.has_sheet = bool(self.series or {"first_reset", "reset_fee"} & self.fields.keys())
        for own, parameters in zip((self.fields, self.series), models.gather(market), strict=True):
            own |= parameters
        self.fields |= {name: numbers(name, value) for name, value in extra.items()}
        self.series |= lists or {}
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
        self.together = self.size // max(math.prod(shared), 1)
        for given in (self.fields, self.series):
            given |= {name: _whole(x) if isinstance(x, jax.core.Tracer) else np.asarray(x) for name, x in given.items()}

    def require_options(self, call: str) -> "Batch":
        if self.product is not OPTION:
            name = self.product.terms.__name__
            raise PricingError(f"{call} does not apply to a {name}: use `value`, `greeks`, `boundary` or `implied`")
        return self

    def replaced(self, fields: Columns) -> "Batch":
        """With constants in place of some fields, and the rows in the same order."""
        other = copy.copy(self)
        other.fields = self.fields | fields
        return other

    @property
    def is_flat(self) -> bool:
        """Whether the call is of the papers' kind, with no term-sheet field and no model."""
        return not (self.has_sheet or models.of(self.market))

    def _cut(self, value: Any, start: int, stop: int) -> Any:
        if np.size(value) == 1:
            return value if np.ndim(value) == 0 else value.reshape(())
        xp = jnp if isinstance(value, jax.Array) else np
        whole = xp.broadcast_to(value, self.shape).transpose(self.order)
        if xp is jnp or whole.flags.c_contiguous or whole.ndim == 1:
            return whole.reshape(-1)[start:stop]
        return whole.flat[start:stop]

    def columns(self, start: int, stop: int) -> Columns:
        """Each field for rows `start` to `stop`."""
        columns = {name: self._cut(value, start, stop) for name, value in self.fields.items()}
        for name, value in self.series.items():
            xp = jnp if isinstance(value, jax.Array) else np
            knots = [self._cut(value[..., knot], start, stop) for knot in range(value.shape[-1])]
            columns[name] = xp.stack(knots).reshape(len(knots), -1)
        return columns

    def column(self, name: str) -> Any:
        """One concrete field, for every row."""
        return np.broadcast_to(self._cut(self.fields[name], 0, self.size), self.size)

    def rules(self, columns: Columns) -> list[Rule]:
        with np.errstate(all="ignore"):
            return [*self.product.rules(columns, jnp if self.traced else np), *models.rules(self.market, columns)]

    def rows(self, start: int, stop: int) -> tuple[Rows, Any]:
        """Rows `start` to `stop`, and which of them are valid. Constants are not expanded."""
        columns = self.columns(start, stop)

        def knots(name: str, values: str = "values") -> Knots | None:
            return Knots(columns[f"{name}.times"], columns[f"{name}.{values}"]) if f"{name}.times" in columns else None

        sheet = Sheet(
            **{name: columns.get(name, np.zeros(())) for name in ("today", "first_reset", "reset_fee")},
            **{name: columns.get(name) for name in ("reset_times", "escrowed_strike")},
            **{name: knots(name) for name in CURVES},
            **{name: knots("dividends", name) for name in ("cash", "proportional")},
        )
        with np.errstate(over="ignore", invalid="ignore"):
            rows = self.product.rows(columns, sheet if self.has_sheet else None, jnp if self.traced else np)
        return rows._replace(**models.in_rows(self.market, columns)), limits.valid(self.rules(columns))

    def restore(self, flat: Any) -> Any:
        """Put one value for each row, along the first axis, back in the caller's shape."""
        rank, inner = len(self.shape), flat.shape[1:]
        ordered = flat.reshape((*(self.shape[axis] for axis in self.order), *inner))
        return ordered.transpose((*np.argsort(self.order).tolist(), *range(rank, rank + len(inner))))


def _whole(x: Any) -> Any:
    """With no sharding in its type, which reshaping into rows could not follow. The rows are shared out anew."""
    sharding = jax.typeof(x).sharding
    return jax.sharding.reshard(x, sharding.update(spec=jax.P())) if any(sharding.spec) else x


def _with_curves(fields: Columns, series: Columns) -> tuple[Columns, Columns]:
    """Each curve becomes two series. A curve or a model leaves a flat part of zero, and None becomes NaN."""
    for name, value in fields.items():
        if isinstance(value, Curve):
            # A single knot is a flat curve wherever it stands, and at time 0 it would have no total to interpolate.
            times = stored(value.times)
            times = times + (times == 0) if times.shape[-1] == 1 else times
            series |= {f"{name}.times": times, f"{name}.values": value.values}
        if value is None or isinstance(value, Curve | Model):
            fields[name] = np.nan if value is None else 0.0
    return fields, series


def _align_times(fields: dict[str, Any], series: dict[str, Any], last_day: str) -> None:
    """If any date is a float32, round them all to one, so that dates which were meant to coincide still do."""
    dates = [(given, name) for given in (fields, series) for name in (last_day, *_DATES) if name in given]
    if any(getattr(given[name], "dtype", None) == np.float32 for given, name in dates):
        for given, name in dates:
            date = given[name]
            given[name] = date.astype(np.float32) if isinstance(date, jax.Array) else np.asarray(date, np.float32)
