"""An account of what was understood of a table's columns."""

from collections.abc import Iterator, Mapping

from jaxreset._book.columns.table import Table
from jaxreset._book.files.source import distinct

_MOST_NAMES = 12


def _listed(items: list[str], most: int | None) -> str:
    rest = len(items) - len(items[:most])
    return ", ".join(items[:most]) + f" and {rest:,} more" * (rest > 0)


def understood(table: Table, in_full: bool, unread: bool = True) -> Iterator[str]:
    """Which column gave each field, where that is not obvious or `in_full`; the defaults; and what was not read."""
    origins = []
    for name in (*table.places, *table.constants):
        unit, title = table.units.get(name), table.vocabulary.title(name)
        origin = f"from {table.header(name)!r}" if name in table.places else f"= {table.constants[name]}"
        if in_full or unit or table.header(name).casefold().replace(" ", "_") != title:
            origins.append(f"{title} {origin}" + (f" in {unit.unit.name}, by {unit.origin}" if unit else ""))
    defaults = [
        f"{name} {field.default}"
        for name, field in table.vocabulary.fields.items()
        if field.default and not table.has(name) and name not in table.unknown
    ]
    others = [repr(name) for n, name in enumerate(distinct(table.source.headers)) if n not in table.places.values()]
    if origins:
        yield f"Read {'; '.join(origins)}."
    if defaults:
        yield f"By default: {', '.join(defaults)}."
    if others and unread:
        yield f"Not read: {_listed(others, None if in_full else _MOST_NAMES)}."


def of_side_files(tables: Mapping[str, Table], in_full: bool) -> Iterator[str]:
    for what, table in tables.items():
        if lines := list(understood(table, in_full)):
            yield f"In the file of {what}: {' '.join(lines)}"
