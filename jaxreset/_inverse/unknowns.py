"""One column that is fitted, and the coordinates in which its legal values fill a box."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jaxreset._inverse.black import Floats
from jaxreset._sensitivities.jacobian import Move
from jaxreset._types.fields import Limit


@dataclass(frozen=True, eq=False)
class Fitted:
    """A number, a list or a matrix for each group of rows. Coordinates and values are (groups, moves)."""

    name: str
    leaf: str  # of `Rows`
    group: NDArray[np.intp]  # of each row. It broadcasts with the batch.
    limit: Limit
    low: float  # these two are the user's bounds, within that
    high: float
    held: Floats  # by each row at the start: the batch's axes, and then its own
    shape: tuple[int, ...]  # of those

    @property
    def of_model(self) -> bool:
        return "." in self.name

    @property
    def box(self) -> tuple[float, float]:
        return self.low, self.high

    @functools.cached_property
    def is_free(self) -> NDArray[np.bool_]:
        """Which of its own numbers move. A matrix's diagonal means nothing."""
        return ~np.eye(self.shape[0], dtype=bool).ravel() if len(self.shape) == 2 else np.ones(self.shape or 1, bool)

    @property
    def moves(self) -> list[Move]:
        places = np.flatnonzero(self.is_free) - len(self.is_free)
        return [Move(self.leaf, int(place) if self.shape else None) for place in places]

    @functools.cached_property
    def _means(self) -> Floats:
        group = np.broadcast_to(self.group, self.held.shape[: self.held.ndim - len(self.shape)]).ravel()
        sums = [np.bincount(group, column) for column in self.held.reshape(len(group), math.prod(self.shape)).T]
        return np.clip((sums / np.bincount(group)).T, self.low, self.high)

    @functools.cached_property
    def start(self) -> Floats:
        return self._means[:, self.is_free]

    def values(self, coordinates: Floats) -> Floats:
        return coordinates

    def chained(self, coordinates: Floats, slopes: Floats) -> Floats:
        """From (quotes, groups * moves) in the values to the same in the coordinates."""
        return slopes

    def whole(self, values: Floats, are_errors: bool = False) -> Floats:
        """With the numbers that do not move, and in its own shape: (groups, ...)."""
        found = np.zeros_like(self._means) if are_errors or len(self.shape) == 2 else self._means.copy()
        found[:, self.is_free] = values
        return found.reshape(len(found), *self.shape)


@dataclass(frozen=True, eq=False)
class FittedCurve(Fitted):
    """The vols of a curve. Each runs from the least that keeps total variance from falling, at 0, to `high`, at 1."""

    times: Floats

    @property
    def box(self) -> tuple[float, float]:
        return 0, 1

    @functools.cached_property
    def is_free(self) -> NDArray[np.bool_]:
        """A knot at time 0 moves no price, unless it is the only one."""
        return (self.times > 0) | (len(self.times) == 1)

    @functools.cached_property
    def _ratios(self) -> Floats:
        """Of the least that each vol may be, to the one before it."""
        times = self.times[self.is_free]
        return np.sqrt(np.r_[0, times[:-1] / times[1:]])

    def _least(self, values: Floats) -> Floats:
        return np.maximum(np.roll(values, 1, axis=1) * self._ratios, self.low)

    @functools.cached_property
    def start(self) -> Floats:
        least = self._least(values := self._means[:, self.is_free])
        return np.clip((values - least) / (self.high - least), 0, 1)

    def values(self, coordinates: Floats) -> Floats:
        values = np.zeros_like(coordinates)
        for knot, ratio in enumerate(self._ratios):
            least = np.maximum(values[:, knot - 1] * ratio, self.low)
            values[:, knot] = np.minimum(least + coordinates[:, knot] * (self.high - least), self.high)
        return values

    def chained(self, coordinates: Floats, slopes: Floats) -> Floats:
        least = self._least(self.values(coordinates))
        carried = (1 - coordinates) * self._ratios * (least > self.low)  # of a move in the vol before
        totals = slopes.reshape(len(slopes), *coordinates.shape).copy()
        for knot in range(len(self._ratios) - 1, 0, -1):
            totals[..., knot - 1] += totals[..., knot] * carried[:, knot]
        return (totals * (self.high - least)).reshape(slopes.shape)
