"""Where a chunk's risk sits today: its Greeks in a desk's units, and the holders who are about to reset."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxreset import _greeks
from jaxreset._book.cells import words
from jaxreset._book.contracts import parsing
from jaxreset._book.contracts.parsing import Parsed
from jaxreset._book.results.book import Book
from jaxreset._book.risk import moves
from jaxreset._inputs import failures
from jaxreset._inputs.batch import Batch
from jaxreset._types.market import Curve
from jaxreset._types.status import Status

NEAREST = 20  # positions to list, of those that have not reached their boundary
# The move that each Greek is for: 1% of the spot, a point of vol, a basis point, a day.
_UNITS = {"delta": 0.01, "gamma": 0.01**2, "vega": 0.01, "rho": 1e-4, "dividend_rho": 1e-4, "theta": 1 / 365}
_UNITS |= {"mortality_slope": 0.01, "lapse_slope": 0.01}  # 1% of the table's rates, and a point
_POWERS_OF_SPOT = {"delta": 1, "gamma": 2}
_FIELDS = {"vega": "vol", "rho": "rate", "dividend_rho": "dividend_yield"}
KNOT = ("greek", "curve", "time")
RESET = ("kind", "quantity", "spot", "boundary", "distance", "reset_now", "value")
LEFT_OUT = ("scenario", "scenarios", "reason")
COLUMNS = (*_UNITS, *KNOT, "amount")


class Exposures(NamedTuple):
    by_group: pl.DataFrame
    by_knot: pl.DataFrame
    failures: dict[int, str]  # of rows that have a price, but no Greeks


def names(book: Book) -> list[str]:
    return [name for name in _UNITS if name in book.greeks]


def _by_knot(labels: pl.DataFrame, greek: str, name: str, curve: Any, amounts: NDArray[np.float64]) -> pl.DataFrame:
    """A flat field counts as one knot with no time, so that the knots add up to the whole Greek."""
    times = np.asarray(curve.times).tolist() if isinstance(curve, Curve) else [None]
    knots = {str(number): column for number, column in enumerate(amounts.reshape(len(labels), -1).T)}
    summed = labels.with_columns(**knots).group_by(labels.columns).sum()
    long = summed.unpivot(index=labels.columns, variable_name="time", value_name="amount")
    time = pl.col("time").replace_strict(list(knots), times, return_dtype=pl.Float64)
    return long.with_columns(time, greek=pl.lit(greek), curve=pl.lit(name))


def greeks(book: Book, parsed: Parsed, priced: NDArray[np.bool_], labels: pl.DataFrame, quantity: Any) -> Exposures:
    method, reasons = book.method, dict[int, str]()
    amounts, counted = {name: np.zeros(parsed.size) for name in names(book)}, np.zeros(parsed.size, bool)
    knots = []
    for index, every in parsed.groups():
        rows = np.arange(parsed.size)[index]
        rows, fields = rows[priced[rows]], moves.some(every, priced[rows])
        if not len(rows):
            continue
        batch = Batch(*parsing.records(fields))
        found = vars(_greeks.sensitivities(batch, method))
        said = failures.messages(batch, found["status"], method, has_price=True)
        reasons |= {int(rows[n]): book.reworded(text) for n, (_, text) in said.items()}
        if not (sound := found["status"] == Status.OK).any():
            continue
        rows, spot = rows[sound], (fields["spot"] * fields.get("equity_share", 1.0))[sound]
        counted[rows] = True
        for name, own in amounts.items():
            own[rows] = found[name][sound] * quantity[rows] * _UNITS[name] * spot ** _POWERS_OF_SPOT.get(name, 0)
        for name, field in _FIELDS.items():
            if isinstance(curve := fields.get(field), Curve):
                by_knot = found[f"{name}_by_knot"][sound] * quantity[rows, None] * _UNITS[name]
                written = words.words(book.table.cells(parsed.chunk.cut(int(rows[0]), 1), field)).item()
                knots.append(_by_knot(labels[rows], name, written, curve, by_knot))
            else:
                knots.append(_by_knot(labels[rows], name, "", None, amounts[name][rows]))
    by_row = labels.with_columns(**amounts, rows=counted * 1.0, left_out=1.0 - counted)
    return Exposures(by_row.group_by(labels.columns).sum(), pl.concat(knots) if knots else pl.DataFrame(), reasons)


def resets(positions: pl.DataFrame, parsed: Parsed, base: dict[str, Any], quantity: Any) -> pl.DataFrame:
    """`distance` is the relative move of the spot that would take it to the boundary."""
    kind, spot = (np.broadcast_to(parsed.values.get(name, "guarantee"), parsed.size) for name in ("kind", "spot"))
    now, boundary = (base["reset_now"] == 1) & ~np.isnan(base["price"]), base["boundary"]
    with np.errstate(all="ignore"):
        distance = np.where(now, 0, np.where(boundary > 0, boundary / spot - 1, np.inf))
    waiting = np.flatnonzero(~now & np.isfinite(distance) & ~np.isnan(base["price"]))
    rows = np.append(np.flatnonzero(now), waiting[np.argsort(abs(distance[waiting]), kind="stable")[:NEAREST]])
    columns = kind, quantity, spot, boundary, distance, now, base["price"] * quantity
    return positions[rows].with_columns(**{name: pl.Series(x[rows]) for name, x in zip(RESET, columns, strict=True)})
