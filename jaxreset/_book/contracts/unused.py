"""What was given and has no effect on any price, which is a slip more often than not."""

from collections.abc import Iterator

import polars as pl

from jaxreset._book import advice
from jaxreset._book.cells import words
from jaxreset._book.columns.table import SAMPLE, Table
from jaxreset._book.contracts.parsing import SIDE_FILES_OF
from jaxreset._book.contracts.side_files import SideFiles
from jaxreset._book.notices import Notice
from jaxreset._book.published.catalogue import Catalogue, Shelf
from jaxreset._book.settings import Reading

# The terms that act only through one of some fields, the first of which has a default of 0.
_ACTING_THROUGH = {
    ("resets_per_year",): ("resets_left", "reset_after", "attention"),
    ("resets_per_year", "automatic_every"): ("last_reset_age", "restart_term"),
    ("lapse",): ("lapse_sensitivity", "lapse_floor"),
    ("lapse_sensitivity",): ("lapse_threshold",),
}


def terms(table: Table) -> Iterator[Notice]:
    """The defaults that matter, since they switch off a term that the table does give."""
    idle: dict[str, list[str]] = {}
    for fields, dependants in _ACTING_THROUGH.items():
        if not any(map(table.has, fields)):
            idle.setdefault(fields[0], []).extend(filter(table.has, dependants))
    for name, given in idle.items():
        if given:
            yield Notice(
                f"{name} is 0 by default, so {' and '.join(given)} can have no effect."
                f" Pass {advice.column(name)} or {advice.constant(name)}"
            )


def _is_used(table: Table, fields: list[str], names: list[str]) -> bool:
    """Only a book whose first rows show no use is read any further."""
    wanted = pl.Series(names, dtype=pl.String).implode()
    for chunk in table.source.chunks(SAMPLE) if fields else ():
        columns = (table.cells(chunk, field) for field in fields)
        if any(words.names(cells.unique()).is_in(wanted).any() for cells in columns if not cells.dtype.is_nested()):
            return True
    return False


def _mortality_files(table: Table, shelves: dict[str, Shelf]) -> Iterator[Notice]:
    """Of several, those in which no row names a table."""
    for file, shelf in shelves.items() if len(shelves) > 1 else ():
        if not _is_used(table, ["mortality"], list(Catalogue([shelf]).entries)):
            yield Notice(f"no row uses {file}: name one of its tables in the column for mortality, or leave it out")


def side_files(table: Table, files: SideFiles, reading: Reading) -> Iterator[Notice]:
    for what, entries in files.library._asdict().items():
        if getattr(reading, what) is None or (what == "improvement" and not table.has(what)):  # tables then choose
            continue
        names = [name for name in entries if name != "none"]
        fields = [field for field, own in SIDE_FILES_OF.items() if what in own and field in table.vocabulary.fields]
        if _is_used(table, list(filter(table.has, fields)), names):
            yield from _mortality_files(table, files.shelves[what]) if what == "mortality" else ()
            continue
        text = f"no row uses the file of {what}"
        if fields and not table.has(fields[0]) and (default := table.vocabulary.fields[fields[0]].default):
            text += f", and {fields[0]} is {default} by default"
        if fields and names:
            text += (
                f". Write one of its names in a column for {' or '.join(fields)},"
                f" or give every row the same, as with {advice.constant(fields[0], names[0])}"
            )
        yield Notice(text)
