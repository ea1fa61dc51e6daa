"""Turning what users pass into arrays, and the pytree machinery that contracts and markets share."""

import contextlib
import dataclasses
import datetime
import hashlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxreset._types import labels
from jaxreset._types.status import PricingError

Record = TypeVar("Record")
# A number, a list, a NumPy or JAX array, or a pandas or polars column.
Numbers: TypeAlias = jax.typing.ArrayLike | ArrayLike
# Times: numbers of years, or durations.
Years: TypeAlias = Numbers | datetime.timedelta | Sequence[datetime.timedelta]
# One list of times for the whole batch, or one for each row, with None for a row that has no schedule.
Schedules: TypeAlias = Years | Sequence[Years | None]
DATE_LIKE = 1000  # no time of so many years is meant as one


class Limit(NamedTuple):
    """The values that a field may hold."""

    low: float
    high: float
    remedy: str
    above_low: bool = False  # whether `low` itself is refused
    optional: bool = False  # whether NaN stands for None
    typical: float = 1.0  # the size of an ordinary change, where that is known
    rare: float = np.inf  # the size past which a model's parameter is more often a slip of the unit

    def admits(self, value: Any) -> Any:
        return (value > self.low if self.above_low else value >= self.low) & (value <= self.high)


def numbers(name: str, value: Any) -> Any:
    """A float, a float64 NumPy array or a JAX array. A missing element becomes NaN, which marks its row."""
    if isinstance(value, jax.Array):
        return value
    if isinstance(value, float | int):
        return float(value)
    try:
        array = np.asarray(value)
        if array.dtype.kind in "mMcSU":
            raise TypeError
        if array.dtype == object and hasattr(value, "isna"):  # pandas' NA has no float of its own
            array = np.where(value.isna(), np.nan, array)
        if np.ma.is_masked(value):
            array = np.where(value.mask, np.nan, array)
        return labels.keeping(value, array.astype(np.float64, copy=False))
    except (TypeError, ValueError):
        shown = repr(value) if isinstance(value, str) else f"a {type(value).__name__} that is not all numbers"
        raise PricingError(f"{name} is {shown}: give numbers, with times in years and 6% as 0.06") from None


def years(name: str, value: Any) -> Any:
    """As `numbers`, for times. A duration counts 365 days to the year.

    A float32 stays one, so that a batch can tell that it is only near the time that was meant.
    """
    if isinstance(value, jax.Array | float | int) or np.ma.is_masked(value):
        return numbers(name, value)
    with contextlib.suppress(TypeError, ValueError):
        array = np.asarray(value)
        if array.dtype == object and any(isinstance(item, datetime.timedelta) for item in array.flat):
            array = array.astype("timedelta64[us]")
        if array.dtype.kind == "m":
            return labels.keeping(value, np.asarray(array.astype("timedelta64[us]") / np.timedelta64(365, "D")))
        if array.dtype == np.float32:
            return labels.keeping(value, array)
    return numbers(name, value)


def stored(field: Years | Schedules | None) -> Any:
    """A field of a record, for arithmetic. Its declared type is what users may pass, but it holds a float or array."""
    return field


def require_years(name: str, times: Any) -> None:
    """A date written as a number would pass for a time after expiry, and drop out of the price in silence."""
    if not isinstance(times, jax.core.Tracer) and (far := (times >= DATE_LIKE) & (times < np.inf)).any():
        raise PricingError(f"{name} include {times[far][0]:.12g}, which looks like a date: give years from today")


def common_shape(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    """What fields of these shapes broadcast to."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise PricingError(f"the fields do not broadcast together: {listed}") from None


def is_traced(tree: Any) -> bool:
    """Whether any value in it belongs to one of the user's JAX transformations."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


class Static:
    """An array that `jit` can take as part of a pytree's structure, because it is hashed by its contents."""

    def __init__(self, value: Any) -> None:
        self.value = value
        array: NDArray[Any] = np.asarray(value)
        content = repr(array.tolist()).encode() if array.dtype == object else array.tobytes()
        self._key = (array.shape, array.dtype.str, hashlib.blake2b(content).digest())

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Static) and self._key == other._key

    def __repr__(self) -> str:
        return repr(self.value)


def assign(record: object, **values: Any) -> None:
    """Set fields of a frozen dataclass while it is being built."""
    for name, value in values.items():
        object.__setattr__(record, name, value)


def pytree(*static: str) -> Callable[[type[Record]], type[Record]]:
    """Register a dataclass with JAX. Rebuilding one skips its checks, since JAX puts any object in the leaves."""

    def register(cls: Any) -> Any:
        dynamic = [field.name for field in dataclasses.fields(cls) if field.name not in static]

        def flatten(record: Any) -> tuple[list[tuple[Any, Any]], tuple[Static, ...]]:
            leaves = [(jax.tree_util.GetAttrKey(name), getattr(record, name)) for name in dynamic]
            return leaves, tuple(Static(getattr(record, name)) for name in static)

        def unflatten(fixed: tuple[Static, ...], leaves: Any) -> Any:
            record = object.__new__(cls)
            assign(record, **dict(zip((*static, *dynamic), (*(item.value for item in fixed), *leaves), strict=True)))
            return record

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
        return cls

    return register


def by_attributes(cls: type[Record]) -> type[Record]:
    """Register a class with JAX, if all that its instances hold is arrays and trees of them."""

    def unflatten(names: tuple[str, ...], parts: Any) -> Any:
        record = object.__new__(cls)
        assign(record, **dict(zip(names, parts, strict=True)))
        return record

    jax.tree_util.register_pytree_node(cls, lambda record: (list(vars(record).values()), (*vars(record),)), unflatten)
    return cls
