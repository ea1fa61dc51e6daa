"""Tables of mortality and of lapses: ages or policy years, by named columns."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from jaxreset._book.columns import vocabulary
from jaxreset._book.columns.table import Table
from jaxreset._book.columns.vocabulary import Field, Vocabulary
from jaxreset._book.contracts import strict
from jaxreset._book.settings import Reading
from jaxreset._types.guarantee import Lapses, Mortality
from jaxreset._types.status import PricingError

_BRACKETS = re.compile(r"\s*[(\[].*[)\]]")


def opened(file: Any, known: Vocabulary, reading: Reading) -> Table:
    """With a field for each column of rates, named as its header. A unit for "rates" is that of them all."""
    bare = Table(file, known, replace(reading, units={}))
    ignored = {"", "unnamed0", *map(vocabulary.key_of, reading.ignore)}
    has_digits = [column.cast(pl.String).str.contains(r"\d").any() for column in bare.sample().frame]
    headers = [text for n, text in enumerate(bare.source.headers) if has_digits[n] and n not in bare.places.values()]
    columns = {" ".join(text.lower().split()): text for text in headers if vocabulary.key_of(text) not in ignored}
    if not columns:
        raise PricingError(f"it has no column of rates beside {bare.header(*known.fields)!r}")
    unit = reading.units.get(known.flag("rates"))
    return Table(
        file,
        replace(known, fields={**known.fields, **dict.fromkeys(columns, Field("chance", descriptive=True))}),
        replace(
            reading,
            columns={**reading.columns, **{known.flag(name): text for name, text in columns.items()}},
            units={known.flag(name): unit for name in columns} if unit else {},
        ),
    )


def _columns(table: Table) -> Iterator[tuple[list[str], pl.Series, pl.Series]]:
    """For each column of rates: the names that it goes by, and its filled rows in order."""
    key, *names = table.vocabulary.fields
    parts = []
    for chunk in table.source.chunks(1 << 16):
        strict.require_sound(table, chunk)
        parts.append(pl.DataFrame({name: strict.measured(table, chunk, name, name != key) for name in (key, *names)}))
    rows, short = pl.concat(parts).sort(key), [_BRACKETS.sub("", name) for name in names]
    for name, plain in zip(names, short, strict=True):
        own = rows.select(key, name).drop_nulls()
        for before, after in zip(own[key], own[key][1:], strict=False):
            if after != before + 1:
                raise PricingError(f"{name!r} goes from {key} {before:g} to {after:g}: give each whole {key} once")
        stems = [Path(path).stem.lower() for path in table.source.paths[: len(names) == 1]]
        if len(own):
            yield [name, *[plain] * (short.count(plain) == 1), *stems], own[key], own[name]


def mortality(table: Table) -> dict[str, Mortality]:
    return {name: Mortality(ages, rates) for names, ages, rates in _columns(table) for name in names}


def lapses(table: Table) -> dict[str, Lapses]:
    """The first policy year may be numbered 0 or 1."""
    found: dict[str, Lapses] = {}
    for names, years, rates in _columns(table):
        if years[0] not in (0, 1):
            raise PricingError(f"{names[0]!r} starts at year {years[0]:g}: give a rate from the first policy year on")
        found |= dict.fromkeys(names, Lapses(np.asarray(rates)))
    return found
