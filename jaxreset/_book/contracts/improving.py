"""Which scale of improvement each policy's mortality takes, and from which year."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from jaxreset._book import advice
from jaxreset._book.notices import Notice
from jaxreset._book.published.catalogue import Catalogue, Entry, sex_in
from jaxreset._book.published.improvement import FIRST_YEAR, Scale
from jaxreset._book.settings import Reading
from jaxreset._types.status import PricingError

NONE = "none"


def require_date(reading: Reading) -> None:
    if reading.improvement is not None and reading.spelling.valuation_date is None:
        remedy = advice.option(valuation_date="YYYY-MM-DD")
        raise PricingError(f"improvement runs from the table's base year to today: pass {remedy}")


def _sex(name: str, entry: Entry) -> str:
    return next((own[0] for words in (name, *entry.labels, *entry.names) if (own := sex_in(words))), "")


def paired(tables: pl.Series, catalogues: Mapping[str, Catalogue]) -> pl.Series:
    """For a block with no column for it: the scale of the table's own name, or else the only one for its sex.

    The name is blank where there is no such scale. One that was refused still counts, lest another take its place.
    """
    mortality, scales = catalogues["mortality"], catalogues["improvement"]
    first_names = {id(entry): name for name, entry in reversed(scales.entries.items()) if name != NONE}
    sexes = {name: _sex(name, scales.entries[name]) for name in first_names.values()}

    def scale_for(table: str) -> str:
        if not table or table in scales.entries:
            return table or NONE
        sex = _sex(table, mortality.entries[table])
        fitting = [name for name, own in sexes.items() if own == sex]
        fitting = fitting or [name for name, own in sexes.items() if not (own and sex)]
        return fitting[0] if len(fitting) == 1 else ""

    return tables.replace_strict({table: scale_for(table) for table in tables.unique()}, return_dtype=pl.String)


def doubts(tables: pl.Series, names: pl.Series, catalogues: Mapping[str, Catalogue]) -> Iterator[Notice]:
    """About scales that were `paired`."""
    mortality, scales = catalogues["mortality"], catalogues["improvement"]
    for table, name in sorted(pl.DataFrame({"table": tables, "name": names}).unique().rows()):
        if table and name and _sex(name, scales.entries[name]) and not _sex(table, mortality.entries[table]):
            yield Notice(
                f"improvement {name!r} is for one sex, and was applied to mortality {table!r}, which does not say whose"
                f" it is. To confirm that, add a column improvement, or pass {advice.constant('improvement', name)}"
            )


def base_years(cells: pl.Series) -> pl.Series:
    return cells.str.replace(r"\.0+$", "").cast(pl.Int32, strict=False).fill_null(0)


def faults(
    years: pl.Series, names: pl.Series, scales: Mapping[str, Scale | None], this_year: int
) -> Iterator[tuple[Any, str]]:
    """The rows whose base year cannot serve, and the remedy."""
    for name in names.unique().sort():
        if scale := scales.get(name):
            own, given = (names == name).to_numpy(), years.to_numpy()
            is_year = (given >= FIRST_YEAR) & (given <= this_year)
            yield np.flatnonzero(own & ~is_year), f"give the year of the mortality table's rates, {this_year} or before"
            remedy = f"the scale {name!r} starts in {scale.first_year:g}, so it cannot improve so old a table"
            yield np.flatnonzero(own & is_year & ~scale.reaches(given)), remedy
