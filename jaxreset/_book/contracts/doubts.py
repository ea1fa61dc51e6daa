"""Numbers that are probably in another unit than they were read in, and the advice that would settle them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxreset._book import advice, notices
from jaxreset._book.cells import dates, numbers, words
from jaxreset._book.columns import units
from jaxreset._book.columns.table import Table
from jaxreset._book.files.source import Chunk
from jaxreset._book.notices import Notice
from jaxreset._inputs import plausible
from jaxreset._inputs.limits import LIMITS
from jaxreset._types.fields import DATE_LIKE
from jaxreset._types.rows import TRANSFERS

_LIKELY_UNITS = {"time": ("days", "months"), "price": ("money", "%", "fraction"), "money": ("money", "thousands")}
_LEAST_VOL = 0.005  # below which a book's vol has likely been divided by 100 twice
_FURTHEST_STRIKE = 10  # as a ratio to the spot, either way


def how_to_write(table: Table, name: str, uncalculated: bool = False) -> str:
    if uncalculated:
        return "the workbook was never calculated, so this formula has no value. Open it in a spreadsheet and save it"
    if table.vocabulary.fields[name].dimension != "time":
        return "give a number"
    if name.endswith("age"):
        return "give years"
    date = "a date" if table.spelling.valuation_date else f"a date and {advice.option(valuation_date=...)}"
    return f"give years, a tenor such as 6M, or {date}"


def about_unread(table: Table, chunk: Chunk, name: str) -> Iterator[tuple[pl.Series | bool, str]]:
    """The remedies for a field's cells that cannot be read, each with the rows that it suits. The first applies."""
    usual = how_to_write(table, name)
    if name in ("expiry", "first_reset", "extension"):
        cells = table.cells(chunk, name)
        if table.spelling.valuation_date:
            limit = f"the limit of {LIMITS['expiry'].high} years after the valuation date"
            yield dates.days(cells, table.spelling)["day"].is_not_null(), f"give a date within {limit}"
        counts = numbers.numbers(cells, table.spelling).values.is_between(DATE_LIKE, dates.SERIAL_OF_2000, "left")
        if "date" not in table.header(name).lower():  # where such a number is a year
            yield counts, f"{usual}; for a count of days, pass {advice.unit(name, 'days')}"
    yield True, usual


def about_strays(table: Table, chunk: Chunk, faulty: list[int]) -> dict[int, str]:
    """Plainer messages for those faulty rows of a block that are no policy at all."""
    cells = pl.DataFrame({str(place): words.words(column) for place, column in enumerate(chunk.frame[faulty])})
    is_total, has_digits = cells.select(
        total=pl.any_horizontal(pl.all().str.contains(r"(?i)^((grand|sub) ?)?totals?:?$")),
        digits=pl.any_horizontal(pl.all().str.contains(r"\d")),
    )
    return {
        row: f"{table.locate(chunk, row)}: it {'is a total' if total else 'holds no number'}, and no policy: remove it"
        for row, total, digits in zip(faulty, is_total, has_digits, strict=True)
        if total or not digits
    }


def unit_advice(table: Table, name: str, impossible: float | None = None) -> str:
    """A sentence that offers the likeliest other units: given an `impossible` value, only those that would mend it."""
    dimension, unit = str(table.vocabulary.fields[name].dimension), table.unit(name).name
    others = [other for other in _LIKELY_UNITS.get(dimension, ("decimal", "%")) if other != unit]
    if impossible is not None:
        sizes = units.sizes(dimension, table.spelling.days_in_year)
        others = [other for other in others if LIMITS[name].admits(impossible * sizes[unit] / sizes[other])]
    options = " or ".join(advice.unit(table.vocabulary.flag(name), other) for other in others)
    return options and f"It was read as {unit}: if that is wrong, pass {options}"


def about_failure(table: Table, field: str | None, bare_value: float | None) -> str:
    """A sentence on the unit that would bring a field within its limits, if any. A cell's own unit cannot be undone."""
    if field in plausible.USUAL and bare_value is not None:
        return unit_advice(table, field, bare_value)
    if field in ("mortality.rates", "mortality.select"):
        return f"Or pass {advice.unit('mortality.rates', 'permille')} or {advice.unit('mortality.rates', '%')}"
    if field == "lapse.rates":
        return f"Or pass {advice.unit('lapses.rates', '%')}"
    if field == "dividends.proportional":
        return f"If it is in percent, pass {advice.unit(field, '%')}"
    if field and field.endswith(".values"):
        return (
            f"If it is in percent, pass {advice.unit('curves.value', '%')}, with any compounding after it: '% annual'"
        )
    return ""


def suspects(table: Table) -> list[str]:
    """The fields with so many impossible numbers, and so few likely ones, that the unit of all must be wrong."""
    sample, found = table.sample(), []
    for name in plausible.USUAL:
        if name in table.places and name not in table.units:
            values, own = table.measure(sample, name)
            bare = (values if own is None else values.filter(own.is_null())).drop_nulls().drop_nans().to_numpy()
            impossible = (abs(bare) > LIMITS[name].high) & (abs(bare) <= 1000 * LIMITS[name].high)
            likely = (bare != 0) & LIMITS[name].admits(bare) & ~plausible.unusual(name, bare)
            if impossible.any() and impossible.mean() >= 0.2 and likely.sum() < np.count_nonzero(bare) / 2:
                found.append(name)
    return found


def about_rows(
    table: Table, chunk: Chunk, values: dict[str, Any], bare: dict[str, Any], usable: NDArray[np.bool_]
) -> Iterator[Notice]:
    """What is legal but implausible, in fields whose unit no flag has stated."""

    def notice(name: str, rare: Any, what: str) -> Iterator[Notice]:
        if table.is_flagged(name) or not (rare := rare & usable).any():
            return
        for rows, remedy in ((rare & bare[name], f". {unit_advice(table, name)}"), (rare & ~bare[name], "")):
            if lines := chunk.about["line"].filter(rows).to_list():
                yield notices.about(lines, f"{name} is {what}, which is rare{remedy}", row_word=table.source.row_word)

    for name in values.keys() & plausible.USUAL.keys() if usable.any() else ():
        low, high = plausible.USUAL[name]
        if not low <= values[name].min() <= values[name].max() <= high:
            span = f"over {high:g} years" if name in ("expiry", "extension") else f"outside {low:.0%} to {high:.0%}"
            yield from notice(name, plausible.unusual(name, values[name]), span)
    for name in values.keys() & TRANSFERS:
        is_like_a_rate = (values[name] > 0) & (values[name] < 1) & (values["spot"] >= 100)
        yield from notice(name, is_like_a_rate, "an amount of money under 1")
    if "vol" in values:
        yield from notice("vol", (values["vol"] > 0) & (values["vol"] < _LEAST_VOL), f"under {_LEAST_VOL:.1%}")
    for name in values.keys() & {"strike", "base"}:
        strike, spot = values[name], values["spot"]
        far = (strike > 0) & (spot > 0) & ((strike / _FURTHEST_STRIKE > spot) | (spot / _FURTHEST_STRIKE > strike))
        far = far & (values.get("kind") != "shout_floor") if far.any() else far
        yield from notice(
            name, far, f"more than {_FURTHEST_STRIKE} times above or below the {table.vocabulary.title('spot')}"
        )
    if "first_reset" in values:
        yield from notice("first_reset", values["first_reset"] > values["expiry"], "after the expiry")


def about_dividends(name: str, proportional: NDArray[Any]) -> Iterator[Notice]:
    if plausible.unusual("dividends.proportional", proportional).any():
        yield Notice(
            f"a dividend of {name!r} is {proportional.max():.0%} of the spot, which is rare. If the column is in"
            f" percent, pass {advice.unit('dividends.proportional', '%')}"
        )
