"""Risk runs from Python."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from jaxreset._book.files.typed import is_pandas
from jaxreset._book.results import pricing
from jaxreset._book.risk import output, tables
from jaxreset._book.risk.revaluation import RiskBook
from jaxreset._book.settings import Reading
from jaxreset._methods.interface import Method
from jaxreset._types.status import warn


def _run(book: Any, by: str | Sequence[str], method: Method | None, reading: Reading, in_full: bool) -> tables.Run:
    with reading.voice.speaking():
        opened = RiskBook(book, reading, method, [by] if isinstance(by, str) else by, greeks=in_full, grid=in_full)
        run = tables.Run(opened, map(opened.priced, opened.table.source.chunks(tables.CHUNK)))
    pricing.announce(opened, run.notices)
    if lines := run.left_out_in_words():
        warn(f"{len(run.tables.left_out):,} of {run.rows:,} contracts are left out of some totals: {'; '.join(lines)}")
    return run


def _like(book: Any, frame: pl.DataFrame) -> Any:
    return frame.to_pandas() if is_pandas(book) else frame


def risk(
    book: Any, scenarios: Any = None, by: str | Sequence[str] = (), *, method: Method | None = None, **reading: Any
) -> Any:
    """Price a book in full under each scenario, and total it by group. See docs/risk.md.

    Args:
        book: as for `price_book`, whose keywords for reading it also takes.
        scenarios: a frame or a file, with a `name` and any of `spot` (relative), `vol`, `rate`, `dividend_yield` and
            `time`. A column of the book confines a row to the contracts that match it. By default, a standard set.
        by: columns of the book. The currency is added if the book has several.

    Returns:
        A row for each group and scenario, the first named "base", with `value`, `pnl`, the `rows` that are in them,
        and how many are `left_out`. It is a pandas frame if the book is one, and otherwise a polars frame.

    Warns:
        InputWarning: naming the contracts that are left out, and as `price_book` does.

    >>> import jaxreset as jr, polars as pl
    >>> book = pl.DataFrame({"kind": "reset_put", "spot": 100, "strike": 100, "expiry": 5, "rate": 0.06, "vol": 0.2})
    >>> jr.risk(book, pl.DataFrame({"name": "crash", "spot": "-30%"}))["scenario"].to_list()
    ['base', 'crash']
    """
    return _like(book, _run(book, by, method, Reading.given(scenarios=scenarios, **reading), False).tables.scenarios)


class RiskReport:
    """The tables of a risk run, as frames of the book's kind. See docs/risk.md.

    Attributes:
        scenarios: what `risk` returns.
        greeks: for each group, in money: delta and gamma for 1% of the spot, vega for a point, the rhos for a basis
            point, and theta for a day.
        knots: vega and the rhos for each knot of each curve.
        resets: the positions to reset now, and those nearest their boundary.
        left_out: each contract that some total lacks, and why.
    """

    def __init__(self, run: tables.Run, book: Any) -> None:
        self._run = run
        self.scenarios, self.greeks, self.knots, self.resets, self.left_out = (_like(book, own) for own in run.tables)

    def write(self, path: str | os.PathLike[str]) -> None:
        """As `jaxreset risk -o` does: a page if the name ends in .html, and otherwise the tables."""
        output.check(self._run.book, Path(path))
        output.write(self._run, Path(path))


def risk_report(
    book: Any, scenarios: Any = None, by: str | Sequence[str] = (), *, method: Method | None = None, **reading: Any
) -> RiskReport:
    """As `risk`, with the Greeks by group, the positions near a reset, and a page to write."""
    return RiskReport(_run(book, by, method, Reading.given(scenarios=scenarios, **reading), True), book)
