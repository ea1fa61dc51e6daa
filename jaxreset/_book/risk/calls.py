"""Risk runs from Python."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

from jaxreset._book.arguments import Frame, FrameOrPath, ReadingKeywords, like
from jaxreset._book.results import pricing, reports
from jaxreset._book.risk import page, tables
from jaxreset._book.risk.revaluation import RiskBook
from jaxreset._book.settings import Reading
from jaxreset._methods.interface import Method
from jaxreset._types import progress
from jaxreset._types.status import warn


def _run(
    book: FrameOrPath, by: str | Sequence[str], method: Method | None, reading: Reading, in_full: bool
) -> tables.Run:
    with reading.voice.speaking(), progress.task("Revaluing the book"):
        opened = RiskBook(book, reading, method, [by] if isinstance(by, str) else by, greeks=in_full, grid=in_full)
        run = tables.Run(opened, map(opened.priced, opened.table.source.chunks(tables.CHUNK)))
    pricing.announce(opened, run.notices)
    if lines := run.left_out_in_words():
        warn(f"{len(run.tables.left_out):,} of {run.rows:,} contracts are left out of some totals: {'; '.join(lines)}")
    return run


def risk(
    book: FrameOrPath,
    scenarios: FrameOrPath | None = None,
    by: str | Sequence[str] = (),
    *,
    method: Method | None = None,
    **reading: Unpack[ReadingKeywords],
) -> Frame:
    """Price a book in full under each scenario, and total its value by group.

    A contract that fails in a scenario is left out of that scenario's value, and of both sides of its profit and loss.

    Args:
        book: A frame or a path, as for `price_book`. A column `quantity` gives the size of each position.
        scenarios: A frame or a path, with a column `name` and any of `spot`, `vol`, `rate`, `dividend_yield` and
            `time`. `spot` is a relative move, so -0.3 is a fall of 30%, and `time` is the years that pass. The others
            are added to the market's decimals. Policies also take `mortality` and `lapse`, as relative moves. Rows
            with the same name make one scenario. A column of the book confines a row's move to the contracts that
            match it. The default is a standard set of moves in the spot, the vol, the rate and time.
        by: The column or columns of the book by which to total. The currency is added if the book has several.
        method: How to price, as for `price`.
        **reading: The keywords of `price_book` that say how to read a book, such as `columns`, `units`,
            `valuation_date` and `curves`.

    Returns:
        A frame with a row for each group and scenario, of which the first is named "base". After the group's columns
            come `scenario`, `value` (price times quantity), `pnl` (its change from the base), the number of `rows` in
            those sums, and the number `left_out`. It is a pandas frame if the book is one, and otherwise polars.

    Raises:
        PricingError: If the book as a whole cannot be used, or the scenarios have a bad cell.

    Warns:
        InputWarning: If contracts are left out of some totals, which it then names, and wherever `price_book` warns.

    Examples:
        >>> import jaxreset as jr
        >>> import polars as pl
        >>> terms = {"kind": "reset_put", "strike": [95, 105], "expiry": 5, "quantity": 10}
        >>> book = pl.DataFrame(terms | {"spot": 100, "rate": "6%", "vol": "20%", "dividend_yield": "3%"})
        >>> crash = pl.DataFrame({"name": "crash", "spot": "-30%"})
        >>> jr.risk(book, crash).select("scenario", pl.col("value", "pnl").round(1)).rows()
        [('base', 273.5, 0.0), ('crash', 431.5, 158.0)]
    """
    return like(book, _run(book, by, method, Reading.given(scenarios=scenarios, **reading), False).tables.scenarios)


class RiskReport:
    """What `risk_report` returns: the five tables of a risk run. It is not meant to be built directly.

    Each table is a pandas frame if the book was one, and otherwise a polars frame.

    Attributes:
        scenarios: The value and the profit and loss of each group in each scenario, as `risk` returns them.
        greeks: The Greeks of each group, in currency: delta and gamma for a move of 1% in the spot, vega for a vol
            point, the rhos for a basis point, and theta for a day. A rise of 1% in the spot changes a group's value
            by about delta + gamma / 2.
        knots: Each group's vega and rhos, in the same units, for each knot of each curve.
        resets: The positions to reset now, and the 20 others that are nearest their boundary. `distance` is the
            relative move of the spot that would reach it.
        left_out: Each contract that is missing from some total, and why.

    Examples:
        >>> import jaxreset as jr
        >>> import polars as pl
        >>> terms = {"kind": "reset_put", "strike": [95, 105], "expiry": 5, "quantity": 10}
        >>> book = pl.DataFrame(terms | {"spot": 100, "rate": "6%", "vol": "20%", "dividend_yield": "3%"})
        >>> report = jr.risk_report(book)
        >>> report.resets["boundary"].round(1).to_list()
        [155.5, 171.9]
    """

    scenarios: Frame
    greeks: Frame
    knots: Frame
    resets: Frame
    left_out: Frame

    def __init__(self, run: tables.Run, book: FrameOrPath) -> None:
        self._run = run
        self.scenarios, self.greeks, self.knots, self.resets, self.left_out = (like(book, own) for own in run.tables)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the report to a file, as the command `jaxreset risk -o` does.

        Args:
            path: The file, whose suffix chooses the format. With ".html" it is one page that needs no network, and the
                `report` extra must be installed. With ".xlsx" it has a sheet for each table. With ".csv", ".tsv" or
                ".parquet" it holds the scenarios, and the other tables go beside it, as in "risk.greeks.csv".

        Raises:
            PricingError: If the file is one of the run's inputs or cannot be replaced, if its suffix is none of those,
                or if a table is too long for a workbook.
            ImportError: If a page is asked for, and the `report` extra is not installed.

        Examples:
            >>> import pathlib, tempfile
            >>> import jaxreset as jr
            >>> import polars as pl
            >>> terms = {"kind": "reset_put", "strike": 100, "expiry": 5}
            >>> report = jr.risk_report(pl.DataFrame(terms | {"spot": 100, "rate": 0.06, "vol": 0.2}))
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     report.write(pathlib.Path(folder, "risk.csv"))
            ...     sorted(file.name for file in pathlib.Path(folder).iterdir())
            ['risk.csv', 'risk.greeks.csv', 'risk.knots.csv', 'risk.left_out.csv', 'risk.resets.csv']
        """
        reports.check(self._run.book, Path(path), tables.Tables._fields)
        reports.write(self._run.tables._asdict(), Path(path), lambda: page.render(self._run))


def risk_report(
    book: FrameOrPath,
    scenarios: FrameOrPath | None = None,
    by: str | Sequence[str] = (),
    *,
    method: Method | None = None,
    **reading: Unpack[ReadingKeywords],
) -> RiskReport:
    """Run `risk`, and also total the Greeks by group and list the positions that are near a reset.

    The first call takes longer than `risk`, since it prepares the solvers for the Greeks too.

    Args:
        book: A frame or a path, as for `price_book`. A column `quantity` gives the size of each position.
        scenarios: A frame or a path, with a column `name` and any of `spot`, `vol`, `rate`, `dividend_yield` and
            `time`. `spot` is a relative move, so -0.3 is a fall of 30%, and `time` is the years that pass. The others
            are added to the market's decimals. Policies also take `mortality` and `lapse`, as relative moves. Rows
            with the same name make one scenario. A column of the book confines a row's move to the contracts that
            match it. The default is a standard set of moves in the spot, the vol, the rate and time.
        by: The column or columns of the book by which to total. The currency is added if the book has several.
        method: How to price, as for `price`.
        **reading: The keywords of `price_book` that say how to read a book, such as `columns`, `units`,
            `valuation_date` and `curves`.

    Returns:
        A `RiskReport`, which holds five tables and can write them as a page.

    Raises:
        PricingError: If the book as a whole cannot be used, or the scenarios have a bad cell.

    Warns:
        InputWarning: If contracts are left out of some totals, which it then names, and wherever `price_book` warns.

    Examples:
        >>> import jaxreset as jr
        >>> import polars as pl
        >>> terms = {"kind": "reset_put", "strike": [95, 105], "expiry": 5, "quantity": 10}
        >>> book = pl.DataFrame(terms | {"spot": 100, "rate": "6%", "vol": "20%", "dividend_yield": "3%"})
        >>> crash = pl.DataFrame({"name": "crash", "spot": "-30%"})
        >>> report = jr.risk_report(book, crash, by="kind")
        >>> report.greeks.select("kind", pl.col("vega").round(2)).rows()
        [('reset_put', 19.0)]
    """
    return RiskReport(_run(book, by, method, Reading.given(scenarios=scenarios, **reading), True), book)
