"""The shapes of the page's pictures, in the coordinates of an SVG drawing."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

WIDTH, HEIGHT = 520, 250
LEFT, RIGHT, TOP, BOTTOM = 52, WIDTH - 14, 24, HEIGHT - 38  # of the area within the axes
_BINS = 48


class Axis(NamedTuple):
    low: float
    high: float
    start: float  # where those two are drawn
    end: float
    step: float  # between ticks

    @classmethod
    def over(cls, low: float, high: float, start: float, end: float, least_step: float = 0.0) -> "Axis":
        """With about five round ticks, and ends that are among them."""
        low, high = (low, high) if high - low > 1e-9 * max(abs(low), 1e-200) else (low, low + max(abs(low), 1))
        unit = 10 ** math.floor(math.log10(rough := (high - low) / 6))
        step = max(next(size * unit for size in (1, 2, 5, 10) if size * unit >= rough), least_step)
        return cls(step * math.floor(low / step), step * math.ceil(high / step), start, end, step)

    def __call__(self, value: float) -> float:
        return round(float(self.start + (self.end - self.start) * (value - self.low) / (self.high - self.low)), 2)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Where each is, and its label."""
        size = max(abs(self.low), abs(self.high))
        unit, suffix = next((pair for pair in ((1e9, "bn"), (1e6, "m"), (1e3, "k")) if size >= 2 * pair[0]), (1, ""))
        values = self.step * np.arange(round(self.low / self.step), round(self.high / self.step) + 1)
        return [(self(x), f"{x / unit:,.6g}{suffix}".replace("-", "−") if x else "0") for x in values]


class Bar(NamedTuple):
    x: float
    y: float
    width: float
    height: float
    kind: str  # which gives its colour
    title: str


class Chart(NamedTuple):
    x: Axis
    y: Axis
    bars: Sequence[Bar] = ()
    line: str = ""  # its points
    marks: Sequence[tuple[float, str]] = ()  # upright lines, and their labels


def _bar(x: Axis, y: Axis, across: tuple[float, float], up: tuple[float, float], kind: str, title: str) -> Bar:
    (left, right), (top, bottom) = [x(end) for end in across], sorted(y(end) for end in up)
    return Bar(left, top, round(right - left, 2), round(bottom - top, 2), kind, title)


def _years(count: int) -> Axis:
    return Axis.over(0, count, LEFT, RIGHT, least_step=1)


def run_off(today: float, in_force: Sequence[float]) -> Chart:
    counts = [today, *in_force]
    x, y = _years(len(in_force)), Axis.over(min(*counts, 0), max(*counts, 0), BOTTOM, TOP)
    return Chart(x, y, line=" ".join(f"{x(year)},{y(count)}" for year, count in enumerate(counts)))


def flows(years: Sequence[dict[str, Any]]) -> Chart:
    """Benefits stand above the axis, one on the other, and fees hang below it."""
    stacks = [
        (row["year"], name, ends)
        for row in years
        for name, ends in {
            "death_benefit": (0, row["death_benefit"]),
            "maturity_benefit": (row["death_benefit"], row["death_benefit"] + row["maturity_benefit"]),
            "fees": (0, -row["fees"]),
        }.items()
    ]
    heights = [0, *(end for *_, ends in stacks for end in ends)]
    x, y = _years(len(years)), Axis.over(min(heights), max(heights), BOTTOM, TOP)
    bars = [
        _bar(x, y, (year - 0.9, year - 0.1), ends, name, f"year {year}: {abs(ends[1] - ends[0]):,.0f}")
        for year, name, ends in stacks
    ]
    return Chart(x, y, bars)


def distribution(losses: Any, start: float, marks: dict[str, float]) -> Chart:
    """In percent of the paths, with the tail from `start` on set apart. The rarest gains join the first bar."""
    low = min(np.quantile(losses, 0.002), *marks.values())
    x = Axis.over(low, losses.max(), LEFT, RIGHT)
    width = (x.high - x.low) / _BINS
    edges = start + width * np.arange(math.ceil((x.low - start) / width), math.floor((x.high - start) / width) + 1)
    shares = 100 * np.histogram(np.clip(losses, edges[0], edges[-1]), edges)[0] / len(losses)
    y = Axis.over(0, shares.max(), BOTTOM, TOP)
    bars = [
        _bar(
            x, y, (left, left + 0.92 * width), (0, share), "tail" if left >= start else "body", f"{share:.2f}% of paths"
        )
        for left, share in zip(edges, shares, strict=False)
    ]
    return Chart(x, y, bars, marks=[(x(value), label) for label, value in marks.items()])
