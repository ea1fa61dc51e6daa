"""What a fit makes small: the weighted misses of the quotes, in price or in implied vol."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxreset._inverse.black import Black, Floats, Mask
from jaxreset._inverse.parameters import Parameters
from jaxreset._inverse.pricers import Priced

SINGULAR = 1e-6  # a direction that moves the prices this little, beside the others, is lost in their errors
EXACT = 1e-6  # residuals this small, beside the quotes, are within the prices' errors
# Added to the time value of a quote and of its price before either becomes a vol. Where both are as small as a price's
# error, their vols would be noise, and this brings the miss smoothly to zero.
_CUSHION = 1e-6


@dataclass(frozen=True, eq=False)
class Point:
    """A vector of parameters, and the weighted misses there of the quotes in use."""

    vector: Floats
    residuals: Floats  # NaN where there is no price
    jacobian: Floats  # in the coordinates
    in_values: Floats  # the same, in the numbers that those stand for
    noise: Floats  # how much of each residual may be the price's error
    priced: Priced

    @functools.cached_property
    def size(self) -> float:
        """Of the residuals, or inf if the point is of no use."""
        is_finite = np.isfinite(self.residuals).all() and np.isfinite(self.jacobian).all()
        return float(np.linalg.norm(self.residuals)) if is_finite else np.inf

    @functools.cached_property
    def norms(self) -> Floats:
        """How fast each coordinate moves the residuals."""
        return np.maximum(np.linalg.norm(self.jacobian, axis=0), 1e-300)

    @functools.cached_property
    def rotated(self) -> Floats:
        """The Jacobian on axes of which the first lies along the residuals, and so few that it is nearly square."""
        triangle = np.asarray(np.linalg.qr(np.column_stack([self.residuals, self.jacobian]), mode="r"))
        return triangle[:, 1:] * np.copysign(1, triangle[0, 0])


class Blocks(NamedTuple):
    """Sets of quotes that have no parameter in common, as when all are fitted by group. Each has minima of its own."""

    of_quotes: NDArray[np.intp]
    of_places: NDArray[np.intp]  # in the vector

    @classmethod
    def of(cls, places: NDArray[np.intp], size: int) -> "Blocks":
        """From the places of each quote's parameters. A place that no quote has joins the first block."""
        labels = np.arange(size)
        while (labels[places] != (least := labels[places].min(axis=1, keepdims=True))).any():
            np.minimum.at(labels, places, least)
        of_quotes, of_places = np.unique(least[:, 0], return_inverse=True)[1], np.zeros(size, np.intp)
        of_places[places] = of_quotes[:, None]
        return cls(of_quotes, of_places)

    def norms(self, values: Floats) -> Floats:
        return np.sqrt(np.bincount(self.of_quotes, values**2))


class Misses:
    """A function from a vector to its `Point`. With `black`, which is for all the rows, the misses are in vol."""

    def __init__(
        self,
        parameters: Parameters,
        pricer: Callable[[Floats, Mask, Floats | None], Priced],
        prices: Floats,
        weights: Floats,
        black: Black | None,
    ) -> None:
        self.parameters, self.pricer, self.low, self.high = parameters, pricer, parameters.low, parameters.high
        self.prices, self.used = prices, np.isfinite(prices) & (weights > 0)
        self.roots, self.black = np.sqrt(weights[self.used]), black and black.only(self.used)
        self.targets = self._measured(prices[self.used])[0]
        self.scale = float(np.linalg.norm(self.roots * self.targets))
        self._places = np.arange(len(self.roots))[:, None], parameters.places[self.used]
        self.blocks = Blocks.of(self._places[1], len(self.low))

    def _measured(self, prices: Floats) -> tuple[Floats, Floats | float]:
        """In the unit of the misses, and the slope of that in the price."""
        if (black := self.black) is None:
            return prices, 1.0
        # The cushion shrinks toward the upper bound, so that it takes no price past it.
        most, value = np.exp(-black.distance / 2), (prices - black.intrinsic) / black.unit
        cushion = np.minimum(_CUSHION, most / 4)
        value = np.clip(value + cushion * (1 - value / most), cushion / 2, most * (1 - 1e-8))
        vols, slopes = black.implied(black.intrinsic + black.unit * value)
        return vols, slopes * (1 - cushion / most)

    def __call__(self, vector: Floats, is_rough: bool = False) -> Point:
        priced, used = self.pricer(vector, self.used, self.prices if is_rough else None), self.used
        measured, slopes = self._measured(priced.price[used])
        factors, in_values = self.roots * slopes, np.zeros((len(measured), len(vector)))
        in_values[self._places] = factors[:, None] * priced.slopes[used]
        residuals, jacobian = self.roots * (measured - self.targets), self.parameters.in_coordinates(vector, in_values)
        return Point(vector, residuals, jacobian, in_values, factors * priced.error[used], priced)

    def priced(self, point: Point, wanted: Mask) -> Priced:
        """At full accuracy, which the rows that are not in use may not have had."""
        is_done = not point.priced.is_rough and not point.priced.status[wanted].any()
        return point.priced if is_done else self.pricer(point.vector, wanted, None)

    def sizes(self, point: Point) -> Floats:
        """Of the residuals in each block."""
        return np.nan_to_num(self.blocks.norms(point.residuals), nan=np.inf)

    def are_exact(self, point: Point) -> Mask:
        """Whether the fit gives every quote, in each block."""
        excess = np.maximum(abs(point.residuals) - point.noise * (not point.priced.is_rough), 0)
        return self.blocks.norms(excess) <= EXACT * self.blocks.norms(self.roots * self.targets)

    @np.errstate(over="ignore")
    def on_bounds(self, point: Point) -> Mask:
        """Which coordinates are so near a bound that the residuals cannot tell."""
        return np.minimum(point.vector - self.low, self.high - point.vector) * point.norms <= self.slack(point)

    def slack(self, point: Point) -> float:
        """A change in the residuals that is nothing beside their scatter, or beside rounding."""
        return float(1e-8 * self.scale + 1e-3 * np.sqrt(np.mean(point.residuals**2)))
