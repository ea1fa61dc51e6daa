"""From a chunk of a book to contracts and markets, noting each cell that cannot be used."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jaxreset._book import advice
from jaxreset._book.cells import lists, words
from jaxreset._book.columns import units
from jaxreset._book.columns.table import Table
from jaxreset._book.contracts import doubts, improving, policy_dates
from jaxreset._book.contracts.side_files import SideFiles
from jaxreset._book.files.source import Chunk
from jaxreset._book.models import naming, stacks
from jaxreset._book.notices import Notice
from jaxreset._types import kinds
from jaxreset._types.contract import Contract
from jaxreset._types.guarantee import Guarantee, Holder
from jaxreset._types.market import Market
from jaxreset._types.rows import TRANSFERS
from jaxreset._types.status import PricingError

_MARKET = ("spot", "rate", "vol", "dividend_yield", "dividends", "jumps")
# The side files whose entries a field's cells may name: in place of a number, or else as all that they can hold.
_NUMBERED = {"rate": ["curves"], "vol": ["curves", "models"], "dividend_yield": ["curves"], "lapse": ["lapses"]}
_NAMED = {"dividends": ["dividends"], "reset_times": ["schedules"], "mortality": ["mortality"], "jumps": ["models"]}
_NAMED |= {"improvement": ["improvement"]}
_BESIDE_THE_TERMS = ("quantity", "quote", "equity_share", "drift")
SIDE_FILES_OF = _NUMBERED | _NAMED
# The fields whose cells may be blank, or hold a word for a number.
_NONE = {"": np.nan, "none": np.nan}
_WORDS = {
    "first_reset": {"": 0.0},
    "reset_fee": {"": 0.0},
    **dict.fromkeys(("last_reset_age", "restart_term", "automatic_every", "maturity_base", "resets_left"), _NONE),
    **dict.fromkeys(TRANSFERS, _NONE),
    "reset_after": {"": np.nan, "best": np.nan, "optimal": np.nan, "never": np.inf},
}


class Parsed:
    """A chunk's fields as arrays. `faults` has a message for each row that cannot be priced as it is written.

    In `suspects`, fields whose unit is in doubt, only a zero or a cell that states its own unit is priced.
    """

    def __init__(self, table: Table, side_files: SideFiles, suspects: Sequence[str], chunk: Chunk) -> None:
        self.table, self.side_files, self.suspects, self.chunk = table, side_files, suspects, chunk
        self.size, shapes = len(chunk.frame), chunk.about["fault"]
        self.faults = {row: f"{table.locate(chunk, row)}: {shapes[row]}" for row in shapes.is_not_null().arg_true()}
        for name in (name for name in table.places if name not in ("currency", "underlying")):
            self.fault(name, table.uncalculated(chunk, name), doubts.how_to_write(table, name, uncalculated=True))
        self.names: dict[str, pl.Series] = {}  # of entries in the side files; "" where a row uses none
        self.values: dict[str, NDArray[Any]] = {"kind": self._kinds()} if table.has("kind") else {}
        self.bare: dict[str, Any] = {}  # for each field, the cells that state no unit of their own
        self._of_spot: dict[str, NDArray[np.bool_]] = {}
        for name in (*table.places, *table.constants):
            if name == "mortality":
                self._name(name, pl.repeat(True, self.size, eager=True))
            elif name in _NAMED:
                self._name(name, ~self._blank(name) & ~self._read_lists(name))
            elif table.vocabulary.fields[name].dimension and name not in policy_dates.FIELDS:
                self.values[name] = self._numbers(name)
        if side_files.library.models:
            self._apply_models()
        if self._of_spot:
            self._apply_spot()
        self._dates = policy_dates.PolicyDates(table, chunk) if table.vocabulary.of_policies else None
        if self._dates:
            self.values |= self._dates.times(self.values["expiry"])
            for name, broken, remedy in self._dates.faults(self.values):
                self.fault(name, np.flatnonzero(broken), remedy)
            self.faults |= doubts.about_strays(table, chunk, list(self.faults)) if self.faults else {}
        self._base_years = self._read_improvement() if table.has("base_year") else None
        if (share := self.values.get("equity_share")) is not None:
            self.fault("equity_share", np.flatnonzero((share < 0) | (share > 1)), "give 0 to 1: 60% is 0.6")
        if table.has("resets_used_this_year"):
            self._apply_resets_used()
        if table.has("side") and table.has("quantity"):
            self._apply_side()

    def _text(self, name: str) -> pl.Series:
        return words.words(self.table.cells(self.chunk, name))

    def _blank(self, name: str) -> pl.Series:
        return self._text(name).is_in(["", "NaN"] if self.table.source.row_word == "row" else [""])

    def fault(self, name: str, rows: Iterable[int], remedy: str) -> None:
        if not (rows := list(map(int, rows))):
            return
        text, title = self._text(name), self.table.vocabulary.title(name)
        for row in rows:
            message = f"{title} is {repr(text[row][:60]) if text[row] else 'blank'}: {remedy}"
            if name in self.table.constants and len(rows) == self.size:
                raise PricingError(f"the constant for {message}")
            self.faults.setdefault(row, f"{self.table.locate(self.chunk, row, name)}: {message}")

    def _kinds(self) -> NDArray[np.str_]:
        column = self.table.cells(self.chunk, "kind")
        column = column.fill_null("") if column.dtype == pl.String else words.words(column)
        spellings = [column[0]] if len(column) and (column == column[0]).all() else column.unique().to_list()
        known = np.array([words.kind_of(text) or text[:40] for text in spellings] or kinds.KINDS[:1])
        if len(known) == 1:
            return known.reshape(())
        return known[column.replace_strict(spellings, range(len(spellings))).to_numpy()]

    def _entries(self, name: str) -> dict[str, Any]:
        catalogue = self.side_files.catalogues.get(name)
        return catalogue.values if catalogue else getattr(self.side_files.library, SIDE_FILES_OF[name][0])

    def _known(self, name: str) -> tuple[pl.Series, pl.Series]:
        text = words.names(self.table.cells(self.chunk, name))
        return text, text.is_in(pl.Series(list(self._entries(name)), dtype=pl.String).implode())

    def _name(self, name: str, wanted: pl.Series) -> None:
        text, known = self._known(name)
        self.names[name] = text.zip_with(wanted & known, pl.Series([""]))
        other = "a number, or " if name not in _NAMED else "a list such as [0.5; 1], or " * (name == "reset_times")
        files = [what for what in SIDE_FILES_OF[name] if what in self.side_files.paths] or SIDE_FILES_OF[name]
        remedy = f"give {other}a name from the {' or the '.join(map(advice.file, files))}"
        if catalogue := self.side_files.catalogues.get(name):
            for entry, refusal in catalogue.refusals(text.filter(wanted).unique()):
                self.fault(name, (wanted & (text == entry)).arg_true(), f"it {refusal}")
            remedy += f", which are {catalogue.choices() or 'none that can serve'}"
        self.fault(name, (wanted & ~known).arg_true(), remedy)

    def _read_lists(self, name: str) -> pl.Series:
        """Take the reset times that are listed in their own cells, and say in which rows."""
        text = self._text(name)
        listed = text.str.contains(lists.PATTERN) & ~self._known(name)[1] & (name == "reset_times")
        if not listed.any():
            return listed
        self.values[name] = lists.schedules(
            text,
            listed,
            self.table.spelling.decimal == ",",
            lambda cells: self.table.measure(self.chunk, name, cells)[0],
        )
        unread = listed.to_numpy() & np.isnan(self.values[name]).any(axis=1)
        self.fault(name, np.flatnonzero(unread), "give years, tenors or dates, with semicolons between them")
        return listed

    def _numbers(self, name: str) -> NDArray[np.float64]:
        table = self.table
        values, own = table.measure(self.chunk, name)
        self.bare[name] = np.broadcast_to(True if own is None else own.is_null().to_numpy(), self.size)
        if table.vocabulary.fields[name].dimension == "price":
            usual = table.unit(name).name
            relative = np.array(usual in units.OF_SPOT) if own is None else own.fill_null(usual).is_in(units.OF_SPOT)
            self._of_spot[name] = np.asarray(relative)
        if name in self.suspects:
            bare = (values != 0) & values.is_not_nan() & (True if own is None else own.is_null())
            remedy = f"much of its column is impossible. {doubts.unit_advice(table, name)}"
            self.fault(name, bare.arg_true(), remedy)
        if name == "quantity":
            values = values.zip_with(values.is_finite().fill_null(False), pl.Series([None], dtype=pl.Float64))
        if (lacking := table.source.blocks_without(table.places[name]) if name in table.places else None) and (
            default := table.vocabulary.fields[name].default
        ):
            values = values.zip_with(~self.chunk.about["block"].is_in(lacking), pl.Series([float(default)]))
        unread = values.is_nan().fill_null(True)
        if not unread.any():
            return values.to_numpy()
        for word, number in _WORDS.get(name, {}).items():
            is_word = self._text(name).str.to_lowercase() == word if word else self._blank(name)
            values, unread = values.zip_with(~is_word, pl.Series([number])), unread & ~is_word
        if name == "strike":
            unread &= pl.Series(np.broadcast_to(self.values.get("kind") != "shout_floor", len(unread)))
        if name in _NUMBERED and self.side_files.catalogues[name].entries:
            self._name(name, unread)
        else:
            for rows, remedy in doubts.about_unread(table, self.chunk, name):
                self.fault(name, (unread & rows).arg_true(), remedy)
        return values.to_numpy()

    def _apply_models(self) -> None:
        vol, jumps = (self.names.get(name, pl.repeat("", self.size, eager=True)) for name in naming.FIELDS)
        jumps, faults = naming.paired(self.side_files.library.models, vol, jumps)
        for remedy, rows in faults.items():
            self.fault("jumps", rows.arg_true(), remedy)
        if (jumps != "").any():
            self.names["jumps"] = jumps

    @property
    def _this_year(self) -> int:
        return getattr(self.table.spelling.valuation_date, "year", 0)

    def _read_improvement(self) -> pl.Series:
        """Each row's base year."""
        catalogues, years = self.side_files.catalogues, improving.base_years(self._text("base_year"))
        if "improvement" not in self.names:
            names = improving.paired(self.names["mortality"], catalogues)
            remedy = (
                f"no one scale of improvement goes with it. Add a column improvement, or pass"
                f" {advice.constant('improvement', 'NAME')}, with one of {catalogues['improvement'].choices()}"
            )
            self.fault("mortality", (names == "").arg_true(), remedy)
            for name, refusal in catalogues["improvement"].refusals(names.unique()):
                self.fault("mortality", (names == name).arg_true(), f"its scale of improvement, {name!r}, {refusal}")
            self.names["improvement"] = names
        for rows, remedy in improving.faults(
            years, self.names["improvement"], self._entries("improvement"), self._this_year
        ):
            self.fault("base_year", rows, remedy)
        return years

    def _apply_spot(self) -> None:
        """A price in percent is a part of the spot. If the spot is in percent too, both are of some third amount."""
        spot_too = self._of_spot.pop("spot", np.False_)
        alone = spot_too & ~self._of_spot.get("strike", np.False_) & (self.values.get("kind") != "shout_floor")
        remedy = f"it is a percentage, and the strike is not. Give money, or pass {advice.unit('spot', 'money')}"
        self.fault("spot", np.flatnonzero(np.broadcast_to(alone, self.size)), remedy)
        if spot_too.any():
            self.values["spot"] = self.values["spot"] * np.where(spot_too, 100, 1)
        for name, relative in self._of_spot.items():
            if relative.any():
                whole = np.where(spot_too, 100, self.values["spot"])
                self.values[name] = self.values[name] * np.where(relative, whole, 1)

    def _apply_resets_used(self) -> None:
        used, allowance = self.values.pop("resets_used_this_year"), self.values.get("resets_per_year", 0)
        self.fault(
            "resets_used_this_year", np.flatnonzero((used < 0) | (used > allowance)), "give 0 to resets_per_year"
        )
        self.values["resets_left"] = allowance - used

    def _apply_side(self) -> None:
        side, quantity = words.sides(self.table.cells(self.chunk, "side")).to_numpy(), self.values["quantity"]
        self.fault("side", np.flatnonzero(np.isnan(side)), "give buy or sell, or long or short")
        self.fault("side", np.flatnonzero((side > 0) & (quantity < 0)), "the quantity is negative, so one is wrong")
        self.values["quantity"] = np.where(side < 0, -abs(quantity), quantity)

    @property
    def usable(self) -> NDArray[np.bool_]:
        usable = np.ones(self.size, bool)
        usable[list(self.faults)] = False
        return usable

    def notices(self) -> Iterator[Notice]:
        yield from doubts.about_rows(self.table, self.chunk, self.values, self.bare, self.usable)
        yield from self._dates.notices() if self._dates else ()
        if "improvement" in self.names and not self.table.has("improvement"):
            yield from improving.doubts(self.names["mortality"], self.names["improvement"], self.side_files.catalogues)
        for field, catalogue in self.side_files.catalogues.items():
            for name in self.names[field].unique().sort() if field in self.names else ():
                yield from catalogue.notices(field, name)

    def groups(self) -> Iterator[tuple[Any, dict[str, Any]]]:
        """The rows that share their curves, dividends, named schedule and kinds of model, and their fields."""
        if not self.names and not self.faults:
            yield slice(None), self.values | {"spot": np.broadcast_to(self.values["spot"], self.size)}
            return
        forms = {name: stacks.forms(names, self._entries(name)) for name, names in self.names.items()}
        keys = pl.DataFrame(
            {"base_year": np.zeros(self.size) if self._base_years is None else self._base_years, **forms}
        )
        usable = keys.with_row_index().filter(self.usable)
        for _, group in usable.group_by(keys.columns, maintain_order=True):
            index = group["index"].to_numpy()
            fields: dict[str, Any] = {
                name: values[index] if values.ndim else values for name, values in self.values.items()
            }
            for name, names in self.names.items():
                if names[int(index[0])]:
                    fields[name] = stacks.stacked(names.gather(index), self._entries(name))
            if (scale := fields.pop("improvement", None)) and fields["mortality"]:
                fields["mortality"] = scale.applied(fields["mortality"], group["base_year"][0], self._this_year)
            yield index, fields


def records(fields: dict[str, Any]) -> tuple[Any, Market]:
    """A `Contract` or a `Guarantee`, and its market."""
    terms = {name: value for name, value in fields.items() if name not in (*_MARKET, *_BESIDE_THE_TERMS)}
    market = Market(**{name: fields[name] for name in _MARKET if name in fields})
    if "kind" in terms:
        return Contract(**terms), market
    holder = Holder(**{name: terms.pop(name) for name in Holder.__dataclass_fields__ if name in terms})
    return Guarantee(holder=holder, **terms), market
