"""From a chunk of a book to contracts and markets, noting each cell that cannot be used."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxreset._book import headers
from jaxreset._book.side_files import Library
from jaxreset._book.sources import Chunk
from jaxreset._book.table import Table
from jaxreset._types import kinds
from jaxreset._types.contract import Contract
from jaxreset._types.market import Market
from jaxreset._types.status import PricingError

_KINDS = {headers.squash(kind): kind for kind in kinds.KINDS}
_MARKET = ("spot", "rate", "vol", "dividend_yield", "dividends")
_CURVED = ("rate", "vol", "dividend_yield")
_NONE_IF_BLANK = ("first_reset", "reset_fee")
_NAMED = {"dividends": "dividends", "reset_times": "schedules"}


class Parsed:
    """A chunk's fields as arrays. `faults` has a message for each row that cannot be priced as it is written."""

    def __init__(self, table: Table, library: Library, chunk: Chunk) -> None:
        self.table, self.library, self.chunk = table, library, chunk
        self.faults = {row: f"{table.locate(chunk, row)}: {fault}" for row, fault in chunk.faults.items()}
        self.names: dict[str, pl.Series] = {}  # of entries in the library; "" where a row uses none
        self.values: dict[str, NDArray[Any]] = {"kind": self._kinds()}
        for name in (*table.places, *table.constants):
            if name in _NAMED:
                self._name(name, getattr(library, _NAMED[name]), table.words(chunk, name) != "")
            elif name != "kind":
                self.values[name] = self._numbers(name)

    def _fault(self, name: str, rows: pl.Series, remedy: str) -> None:
        text = self.table.words(self.chunk, name)
        for row in rows.arg_true():
            message = f"{name} is {repr(text[row][:60]) if text[row] else 'blank'}: {remedy}"
            if name in self.table.constants:
                raise PricingError(f"the constant for {message}")
            self.faults.setdefault(row, f"{self.table.locate(self.chunk, row, name)}: {message}")

    def _kinds(self) -> NDArray[np.str_]:
        column = self.table.cells(self.chunk, "kind").cast(pl.String, strict=False).fill_null("")
        spellings = [column[0]] if len(column) and (column == column[0]).all() else column.unique().to_list()
        known = np.array([_KINDS.get(headers.squash(text), text[:40]) for text in spellings] or kinds.KINDS[:1])
        if len(known) == 1:
            return known.reshape(())
        return known[column.replace_strict(spellings, range(len(spellings))).to_numpy()]

    def _name(self, name: str, entries: dict[str, Any], wanted: pl.Series) -> None:
        text = self.table.names(self.chunk, name)
        known = wanted & text.is_in(pl.Series(list(entries), dtype=pl.String).implode())
        self.names[name] = text.zip_with(known, pl.Series([""]))
        flag = _NAMED.get(name, "curves")
        self._fault(name, wanted & ~known, f"give {'a number, or ' * (name in _CURVED)}a name from the --{flag} file")

    def _numbers(self, name: str) -> NDArray[np.float64]:
        values = self.table.numbers(self.chunk, name)
        if name == "quantity":
            values = values.zip_with(values.is_finite().fill_null(False), pl.Series([None], dtype=pl.Float64))
        unread = values.is_nan().fill_null(True)
        if not unread.any():
            return values.to_numpy()
        if name in _NONE_IF_BLANK:
            blank = self.table.words(self.chunk, name).is_in(
                ["", "NaN"] if self.table.source.row_word == "row" else [""]
            )
            values, unread = values.zip_with(~blank, pl.Series([0.0])), unread & ~blank
        if name == "strike":
            unread &= pl.Series(np.broadcast_to(self.values["kind"] != "shout_floor", len(unread)))
        if name in _CURVED and self.library.curves:
            self._name(name, self.library.curves, unread)
        else:
            self._fault(name, unread, "give a number" + " of years, or a date" * (name in ("expiry", "first_reset")))
        return values.to_numpy()

    def groups(self) -> Iterator[tuple[Any, dict[str, Any]]]:
        """The rows that share their curves, dividends and schedule, and their fields."""
        size = len(self.chunk.frame)
        usable = np.ones(size, bool)
        usable[list(self.faults)] = False
        if not self.names and not self.faults:
            yield slice(None), self.values | {"spot": np.broadcast_to(self.values["spot"], size)}
            return
        keys = pl.DataFrame({"group": np.zeros(size), **self.names})
        for (_, *names), group in keys.with_row_index().filter(usable).group_by(keys.columns, maintain_order=True):
            index = group["index"].to_numpy()
            fields = {name: values[index] if values.ndim else values for name, values in self.values.items()}
            for name, entry in zip(self.names, names, strict=True):
                if entry:
                    fields[name] = getattr(self.library, _NAMED.get(name, "curves"))[entry]
            yield index, fields


def records(fields: dict[str, Any]) -> tuple[Contract, Market]:
    terms = {name: value for name, value in fields.items() if name not in (*_MARKET, "quantity", "quote")}
    return Contract(**terms), Market(**{name: fields[name] for name in _MARKET if name in fields})
