"""The rows of a panel, by column: which hold keys, rates or labels, and the numbers in them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxreset._book.cells import numbers, times
from jaxreset._book.cells.words import squash
from jaxreset._book.columns import units
from jaxreset._book.files.pages import Page, is_number
from jaxreset._book.published.axes import Axis
from jaxreset._book.published.panels import TOO_LONG, Panel, cell
from jaxreset._book.settings import Reading
from jaxreset._types.status import PricingError

Labels = tuple[str, ...]

_MISSING = r"(?i)^([-–—.:…]*|n/?a|nd|nan|null)$"
_LABEL = re.compile(
    r"(calendar|birth|ref)?(year|yr|date|period|cohort)|time(period)?|jahr|année|sex|gender|smoker(status)?|\w*code|id"
)
_NAME = re.compile(r"(curve)?name|curve|currency|ccy|sex|gender")  # each of these labels is a series of its own
_SAMPLE = 200  # cells that show whether a column holds numbers


def is_value(header: Sequence[str]) -> bool:
    """Whether this heads the one column of numbers in a long file."""
    return any(squash(text) in ("value", "obsvalue") for text in header)


class Body:
    """`keys`, `rates` and `labels` are the places of columns. Notes count as labels."""

    def __init__(self, page: Page, panel: Panel, axis: Axis, reading: Reading) -> None:
        self._axis, self._reading = axis, reading
        self._lines = [f"{page.row_word} {row.line}" for row in panel.rows]
        width = max(len(row.cells) for row in panel.rows)
        self._columns = [pl.Series(str(place), [cell(row, place) for row in panel.rows]) for place in range(width)]
        keyed = {
            n: first for n in panel.keys if n < width and (first := next(filter(axis.is_key, self._columns[n]), ""))
        }
        # Beside tenors, dates are labels.
        self.keys = [place for place, first in keyed.items() if not axis.is_date(first)] or list(keyed)
        self.rates, self.labels = self._roles(panel)
        self._names = [str(n) for n in self.labels if any(_NAME.fullmatch(squash(cell(top, n))) for top in panel.head)]
        spelling = reading.spelling
        self._spelling = replace(
            spelling,
            decimal=spelling.decimal or numbers.decimal_mark(self._cells(self.rates), page.usual_decimal),
            date_order=spelling.date_order or times.date_order(self._cells(self.keys)),
        )

    def _cells(self, places: Sequence[int]) -> pl.Series:
        return pl.concat([pl.Series(dtype=pl.String), *(self._columns[place] for place in places)])

    def _roles(self, panel: Panel) -> tuple[list[int], list[int]]:
        rates, labels, ignored = list[int](), list[int](), {"unnamed0", *map(squash, self._reading.ignore)} - {""}
        headers = [[squash(cell(line, place)) for line in panel.head] for place in range(len(self._columns))]
        reach = max((len(line.cells) for line in panel.head), default=len(headers))
        for place, (column, header) in enumerate(zip(self._columns, headers, strict=True)):
            filled = column.filter(~column.str.contains(_MISSING))[:_SAMPLE]
            if place in self.keys or ignored & set(header) or not len(filled):
                continue
            is_numeric = 2 * sum(is_number(text) or text[0] in "=#" for text in filled) >= len(filled)
            if is_numeric and place >= reach:
                raise PricingError(f"{self._lines[(column != '').arg_true()[0]]} {TOO_LONG}")
            is_code = _LABEL.fullmatch("".join(header)) and not filled.str.contains(r"[.,]\d*[1-9]|%").any()
            (rates if is_numeric and not is_code else labels).append(place)
        values = [place for place in rates if is_value(headers[place])]
        if len(values) == 1 and (labels or self.keys[0] > 0):  # a long file's other numbers are codes
            return values, sorted({*labels, *rates} - {*values})
        return rates, labels

    def rates_by(self, key: int) -> list[int]:
        """A column of rates goes by the nearest keys on its left."""
        return [n for n in self.rates if key == max((place for place in self.keys if place < n), default=self.keys[0])]

    def _is_keyed(self, key: int) -> NDArray[np.bool_]:
        column = self._columns[key]
        return column.is_in(list(filter(self._axis.is_key, column.unique()))).to_numpy()

    def measure_keys(self, key: int, header: str) -> NDArray[np.float64]:
        """Where each row's key starts and ends, along the first axis. NaN stands for none."""
        is_keyed, found = self._is_keyed(key), np.full((2, len(self._lines)), np.nan)
        cells = self._columns[key].filter(is_keyed).alias(header)
        found[:, is_keyed] = self._axis.measure(cells, self._reading, self._spelling)
        return found

    def numbers(self, place: int, header: str, key: int) -> NDArray[np.float64]:
        """Each cell's number and the size of its own unit, along the first axis. NaN stands for none."""
        column = self._columns[place].alias(header)
        values, own = numbers.numbers(column, self._spelling)
        is_filled = ~column.str.contains(_MISSING)
        for row in (is_filled & ~values.is_finite().fill_null(False)).arg_true():
            is_formula = column[row].startswith("=")
            remedy = (
                "it is a formula with no value, so open the workbook and save it" if is_formula else "give a number"
            )
            raise PricingError(f"{self._lines[row]}, column {header!r}: {column[row]!r} cannot be read: {remedy}")
        for row in (is_filled & pl.Series(~self._is_keyed(key))).arg_true():
            raise self._axis.no_key(self._lines[row], self._columns[key][row])
        sizes = {name: size for name, size in units.sizes("ratio", 365).items() if name != "money"}
        stated = pl.repeat("", len(column), eager=True) if own is None else own
        return np.array([values, stated.replace_strict(sizes, default=None, return_dtype=pl.Float64)], np.float64)

    def groups(self, keys: NDArray[np.float64]) -> Iterator[tuple[Labels, Labels, NDArray[np.intp]]]:
        """Split the rows by name, and by the fewest other labels that keep any key from coming twice.

        In those labels a blank repeats the last. Each group comes with them, with all the labels that its rows share,
        and with its rows in order of key.
        """
        labels = [self._columns[place].replace("", None).forward_fill().fill_null("") for place in self.labels]
        frame = pl.DataFrame([pl.Series("key", keys), *labels]).with_row_index("row").drop_nans("key")
        needed = names = [column.name for column in labels]
        most = frame.n_unique(["key", *names])
        for name in reversed(names):
            fewer = [other for other in needed if other != name]
            tells_apart = name in self._names and frame[name].n_unique() > 1
            needed = fewer if frame.n_unique(["key", *fewer]) == most and not tells_apart else needed
        frame = frame.with_columns(
            self._columns[int(name)].gather(frame["row"]) for name in names if name not in needed
        )
        shared = [pl.when(pl.col(name).n_unique() == 1).then(pl.first(name)).alias(f"all {name}") for name in names]
        groups = frame.group_by(*needed, all=pl.lit(0), maintain_order=True).agg(*shared, pl.col("row").sort_by("key"))
        for *texts, rows in groups.drop("all").iter_rows():
            yield tuple(texts[: len(needed)]), tuple(filter(None, texts[len(needed) :])), np.array(rows)
