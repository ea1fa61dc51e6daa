"""Remembering a pandas column's index, so that two columns are never paired against their labels."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxreset._types.status import PricingError


class _Owner:
    """The `base` of a plain array. The index then follows that array into any record, but not into a slice of it."""

    def __init__(self, array: NDArray[Any], index: Any) -> None:
        self.array, self.index = array, index
        self.__array_interface__ = array.__array_interface__


def keeping(column: Any, array: NDArray[Any]) -> NDArray[Any]:
    """`array`, which was made from `column`, with the column's index if it has one."""
    index = getattr(column, "index", None)
    return np.asarray(_Owner(array, index)) if hasattr(index, "is_unique") and array.ndim == 1 else array


def require_aligned(fields: Mapping[str, Any]) -> None:
    """Refuse columns that give one label to different rows. Those with no label in common pair by position."""
    owners = {name: value.base for name, value in fields.items() if isinstance(getattr(value, "base", None), _Owner)}
    for (name, first), (other, second) in itertools.combinations(owners.items(), 2):
        if _disagree(first.index, second.index):
            raise PricingError(
                f"{name} and {other} are pandas columns whose indexes differ, and fields pair by position:"
                " align them with reindex, or pass .to_numpy() if position is what you mean"
            )


def _disagree(first: Any, second: Any) -> bool:
    if len(first) != len(second) or len(first) == 1 or first.equals(second) or first.nlevels != second.nlevels:
        return False
    shared = first.isin(second)
    # Rows that are only counted from 0 say nothing about a column that was cut out of a longer table.
    counted = any(np.array_equal(index, np.arange(len(index))) for index in (first, second))
    return bool(shared.all() if counted else shared.any())
