"""Reading a chain: its quotes as Black vols, and why each of the others is left out."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxreset._book import advice
from jaxreset._book.cells import words
from jaxreset._book.columns import account, unread
from jaxreset._book.columns.chains import CHAIN, QUOTINGS
from jaxreset._book.columns.matching import Matcher
from jaxreset._book.columns.table import SAMPLE, Table
from jaxreset._book.contracts import doubts, parsing, unused
from jaxreset._book.contracts.side_files import SideFiles
from jaxreset._book.files import opening, sheets
from jaxreset._book.files.source import Chunk
from jaxreset._book.notices import Notice
from jaxreset._book.settings import Reading
from jaxreset._inputs import limits
from jaxreset._inputs.batch import Batch
from jaxreset._inverse.black import Black, flat_rows
from jaxreset._types.contract import Contract
from jaxreset._types.market import Market
from jaxreset._types.status import PricingError

Floats = NDArray[np.float64]
_KINDS = dict.fromkeys(("call", "calls", "c", "ce"), "reset_call") | dict.fromkeys(
    ("put", "puts", "p", "pe"), "reset_put"
)
_LEAST_SPREAD = 0.001  # in vol, so that no one quote outweighs all the rest


class UsableQuotes(NamedTuple):
    """Those that can be fitted."""

    lines: NDArray[np.int64]
    vanillas: Contract
    market: Market  # whose vol means nothing
    vols: Floats
    weights: Floats


def _open(file: Any, reading: Reading) -> Table:
    """For one way of quoting: the one that the flags speak of, or else the most telling that the chain has."""
    reading = CHAIN.understanding(reading)
    matcher = Matcher(CHAIN, own := reading.of(None))
    for name in (name for quoting in QUOTINGS for name in quoting if name in own.constants):
        raise PricingError(f"{name} is what a chain quotes, so it must come from a column")
    headers = opening.open_table(file, matcher, own, None).headers
    found = matcher.fields([headers[place] for place in matcher.spare(headers, {})]).keys()
    chosen = [quoting for quoting in QUOTINGS if own.columns.keys() & set(quoting)]
    if len(chosen) > 1:
        raise PricingError(f"{chosen[0][0]} and {chosen[1][0]} are two ways to quote: name the column of only one")
    chosen += [quoting for quoting in QUOTINGS if found >= set(quoting)]
    chosen += [quoting for quoting in QUOTINGS if found & set(quoting)]
    if not chosen:
        raise PricingError(
            "no column gives a price, a bid and an ask, or a vol."
            f" The columns are {', '.join(map(repr, headers[:30]))}: name one, as with {advice.column('price')}"
        )
    others = [name for quoting in QUOTINGS if quoting != chosen[0] for name in quoting]
    has_no_kind = chosen[0] == ("vol",) and "kind" not in {*found, *own.columns, *own.constants}
    return Table(file, CHAIN, reading, others + ["kind"] * has_no_kind)


class Chain:
    """`faults` has a message for each row that is left out."""

    def __init__(self, file: Any, reading: Reading) -> None:
        self.reading = reading = sheets.assigned(file, reading)
        self._unused_sheets = list(sheets.unused(file, reading))
        self.table, self.side_files = _open(file, reading), SideFiles(reading)
        chunk = Chunk.joined(list(self.table.source.chunks(SAMPLE)))
        self._parsed = parsing.Parsed(self.table, self.side_files, doubts.suspects(self.table), chunk)
        self.size, self.faults = self._parsed.size, self._parsed.faults
        self._read_kinds()
        self._check_cells()
        self._require_one_market()
        self.quotes = self._quotes()

    def _read_kinds(self) -> None:
        """A put and a call have the same vol, so a chain of vols need not say which it quotes."""
        values = self._parsed.values
        if "kind" not in values:
            values["kind"] = np.where(values["strike"] < values["spot"], "reset_put", "reset_call")
            return
        cells = words.names(self.table.cells(self._parsed.chunk, "kind"))
        kinds = np.array([_KINDS.get(words.squash(text), "") for text in cells])
        self._parsed.fault("kind", np.flatnonzero(kinds == ""), "give call or put")
        values["kind"] = kinds

    def _check_cells(self) -> None:
        values, fault = self._parsed.values, self._parsed.fault
        fault("expiry", np.flatnonzero(values["expiry"] <= 0), "the option has expired")
        for name in (name for quoting in QUOTINGS for name in quoting if name in values):
            fault(name, np.flatnonzero(~(values[name] > 0)), "a quote must be above 0")
        if "bid" in values:
            fault("bid", np.flatnonzero(values["bid"] > values["ask"]), "it is above the ask")

    def _require_one_market(self) -> None:
        for name in filter(self.table.has, ("underlying", "quote_date")):
            cells = words.names(self.table.cells(self._parsed.chunk, name)).filter(self._parsed.usable)
            if len(found := sorted(set(cells) - {""})) > 1:
                header = self.table.header(name)
                raise PricingError(
                    f"column {header!r} has both {found[0]!r} and {found[1]!r}, and a fit is for one"
                    f" asset on one day: keep the rows of one, or pass {advice.option(ignore=[header])}"
                )

    def _usable(self) -> tuple[NDArray[np.intp], Contract, Market]:
        if not self._parsed.usable.any():
            raise PricingError("; ".join(["the chain has no quote that can be used", *self.left_out()[:3]]))
        (index, fields), *others = self._parsed.groups()
        if others:
            raise PricingError("the quotes name different curves or dividends: give them all the same, or numbers")
        fields = {name: value for name, value in fields.items() if name not in ("bid", "ask", "price")}
        return np.arange(self.size)[index], *parsing.records({"rights": 0, "vol": 0.0} | fields)

    def _leave_out(self, row: int, field: str | None, why: str) -> None:
        self.faults.setdefault(row, f"{self.table.locate(self._parsed.chunk, row, field)}: {why}")

    def _quotes(self) -> UsableQuotes:
        rows, vanillas, market = self._usable()
        batch, values = Batch(vanillas, market), self._parsed.values
        columns = batch.columns(0, batch.size)
        for place, (field, why) in limits.complaints(batch.rules(columns), columns, batch.size).items():
            self._leave_out(int(rows[place]), field, why)
        vols, spreads = np.full(self.size, np.nan), np.zeros(self.size)
        if "vol" in values:
            vols = values["vol"]
        else:
            bids, asks = (values[name if name in values else "price"][rows] for name in ("bid", "ask"))
            black, prices = Black.of(*flat_rows(batch)), (bids + asks) / 2
            vols[rows], slopes = black.implied(prices)
            spreads[rows] = (asks - bids) * slopes
            for place in np.flatnonzero(~limits.LIMITS["vol"].admits(vols[rows])).tolist():
                self._leave_out(int(rows[place]), "price", _why_no_vol(prices[place], black.intrinsic[place]))
        rows, vanillas, market = self._usable()
        weights = np.maximum(spreads[rows], _LEAST_SPREAD) ** -2
        lines = self._parsed.chunk.about["line"].to_numpy()[rows]
        return UsableQuotes(lines, vanillas, replace(market, vol=0.0), vols[rows], weights / weights.mean())

    def left_out(self) -> list[str]:
        return [self.faults[row] for row in sorted(self.faults)]

    def understood(self) -> Iterator[str]:
        yield from account.understood(self.table, in_full=False)
        yield from account.of_side_files(self.side_files.tables, in_full=False)

    def notices(self) -> Iterator[Notice]:
        table, parsed = self.table, self._parsed
        yield from (*table.notices, *self.side_files.notices, *self._unused_sheets, *unread.terms(table, self.reading))
        # The file of models is only for a fit to start from.
        yield from unused.side_files(table, self.side_files, replace(self.reading, models=None))
        styles = words.names(table.cells(parsed.chunk, "style")) if table.has("style") else ()
        if any(words.squash(style) in ("a", "am", "amer", "american") for style in styles):
            yield Notice(
                f"column {table.header('style')!r} has American options, but each quote is fitted as a European one."
                " Early exercise will pass for extra vol, unless it has been taken out of the quotes"
            )
        yield from (*parsed.chunk.aside, *parsed.notices())


def _why_no_vol(price: float, intrinsic: float) -> str:
    if price <= intrinsic * (1 + 1e-9):
        return f"its price of {price:.6g} is not above {intrinsic:.6g}, the least that is free of arbitrage"
    return f"its price of {price:.6g} is more than any vol up to {limits.LIMITS['vol'].high:.0%} gives"
