"""From a document to its series: one for each column of numbers, and in long form for each group of its rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxreset._book import advice
from jaxreset._book.files.pages import Document, Page, is_number
from jaxreset._book.published import headers, panels
from jaxreset._book.published.axes import Axis
from jaxreset._book.published.body import Body, is_value
from jaxreset._book.published.catalogue import Entry, sex_in
from jaxreset._book.published.panels import Panel, cell
from jaxreset._book.settings import Reading
from jaxreset._types.status import PricingError

_UNIT_OF_KEYS = re.compile(r"\b(maturit\w+|tenors?|terms?|ages?|durations?)\W+(in\W+)?(months|weeks|days)\b", re.I)


@dataclass(frozen=True)
class Series:
    sheet: str
    caption: str
    titles: str  # all the text above it
    group: tuple[str, ...]  # the labels that tell its rows from others, such as a year and a sex
    context: tuple[str, ...]  # every label that its rows share
    header: headers.Header
    key_header: str
    starts: NDArray[np.float64]  # of its keys, in years and in order
    ends: NDArray[np.float64]
    numbers: NDArray[np.float64]
    sizes: NDArray[np.float64]  # of the unit that each cell states itself; NaN if it states none

    def entry(self, *nicknames: str) -> Entry:
        """An empty one, with this series' names."""
        of_rows = (self.group or self.context[:1]) if is_value(self.header) else ()
        names = [" ".join(of_rows), " ".join((*self.group, *self.header))]
        labels = self.sheet, self.caption, *self.group, *self.header
        return Entry(labels, names, [*nicknames, *self.context])

    @property
    def origin(self) -> str:
        column = f"column {' '.join(self.header)!r}" if self.header else "a column with no header"
        rows = f" for {', '.join(self.group)}" * bool(self.group)
        return column + rows + f" of sheet {self.sheet!r}" * bool(self.sheet)

    @property
    def words(self) -> str:
        """What is said of this series in particular. A header such as "Value" or "2020" leaves that to its rows."""
        is_mute = is_value(self.header) or all(map(is_number, self.header))
        return " ".join((*(self.context if is_mute else self.group), *self.header))

    def values(self, size: float) -> NDArray[np.float64]:
        """With `size` of a bare number to one of ours."""
        return self.numbers / np.where(np.isnan(self.sizes), size, self.sizes)


def read(document: Document, axis: Axis, reading: Reading) -> list[Series]:
    """`reading` holds the choices for this side file."""
    found: list[Series] = []
    for page in document.pages:
        try:
            found += _of_page(page, axis, reading)
        except PricingError as error:
            if len(document.pages) == 1:
                raise
            raise PricingError(
                f"sheet {page.name!r}: {error}. Or read one sheet, with {advice.sheet(axis.side_file)}"
            ) from None
    if not found:
        raise PricingError(_why_none(document, axis, reading))
    return found


def _why_none(document: Document, axis: Axis, reading: Reading) -> str:
    records = [record for page in document.pages for record in page.records[:50]]
    if not records:
        return "the file is empty: it needs a row of headers"
    if len(records) == 1:
        return "it has one line alone: give a row of headers, and the rates under it"
    if any(panels.find(page, axis, reading.columns.get(axis.field)) for page in document.pages):
        return f"it has no column of rates beside its {axis.field}s: give each such column a header of its own"
    rows = [list(filter(None, cells)) for _, cells in records]
    widest = max(rows, key=lambda cells: sum(not is_number(text) for text in cells))
    return (
        f"no column gives {axis.field}. The columns are {', '.join(map(repr, widest[:30]))}: name one with"
        f" {advice.column(axis.flag)}, or by its number, as with {advice.column(axis.flag, '#1')}"
    )


def _of_page(page: Page, axis: Axis, reading: Reading) -> list[Series]:
    """One that goes on after a break of the page, or in the next column, has the same words and later keys."""
    found: list[Series] = []
    latest: dict[tuple[object, ...], int] = {}
    for panel in panels.find(page, axis, reading.columns.get(axis.field)):
        for series in _of_panel(page, panel, axis, reading):
            place = latest.get(words := (series.context, series.header, sex_in(series.caption)))
            if place is not None and series.starts[0] > found[place].starts[-1]:
                found[place] = _joined(found[place], series)
            else:
                latest[words] = len(found)
                found.append(series)
    return found


def _joined(first: Series, second: Series) -> Series:
    names = "starts", "ends", "numbers", "sizes"
    arrays: dict[str, Any] = {name: np.append(getattr(first, name), getattr(second, name)) for name in names}
    return replace(first, **arrays)


def _of_panel(page: Page, panel: Panel, axis: Axis, reading: Reading) -> Iterator[Series]:
    body = Body(page, panel, axis, reading)
    if not body.rates:
        return
    over, titles = headers.read(panel._replace(keys=body.keys), body.rates)
    titles += panel.captions
    caption = next(filter(sex_in, reversed(titles)), titles[-1] if titles else "")
    around = page.name, caption, " ".join([*titles, panel.across])
    for key in body.keys:
        # Under a header, a column that has none is an index or someone's working.
        own = [place for place in body.rates_by(key) if over[place] or not panel.head]
        measured = {place: body.numbers(place, " ".join(over[place]), key) for place in own}
        key_header = " ".join(cell(record, key) for record in panel.head).strip()
        titled = _UNIT_OF_KEYS.search(" ".join(titles)) if "year" not in key_header.lower() else None
        keys = body.measure_keys(key, f"{key_header} {titled[0]}" if titled else key_header)
        for group, context, rows in body.groups(keys[0]):
            for place, values in measured.items():
                if len(kept := rows[~np.isnan(values[0, rows])]):
                    yield Series(*around, group, context, over[place], key_header, *keys[:, kept], *values[:, kept])
