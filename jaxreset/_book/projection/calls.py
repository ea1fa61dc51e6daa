"""Projecting a block of policies from Python."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, Unpack

import numpy as np
from numpy.typing import NDArray

from jaxreset._book.arguments import Frame, FrameOrPath, ReadingKeywords, like
from jaxreset._book.projection import page, tables
from jaxreset._book.projection.block import Choices, ProjectedBlock
from jaxreset._book.results import pricing, reports
from jaxreset._book.settings import Reading
from jaxreset._types import progress
from jaxreset._types.fields import numbers
from jaxreset._types.status import warn


class Projection:
    """What `project` returns: the four tables of a block's projection. It is not meant to be built directly.

    Each table is a pandas frame if the block was one, and otherwise a polars frame. Beside each total stand the number
    of `policies` and of `rows` in it, how many of those rows' flows were `simulated`, and the number `left_out`.

    Attributes:
        cash_flows: The amounts of `CashFlows` for each group and `year`, which counts from 1.
        tail: The `cte`, its `standard_error` and the `quantile` at each `level`: first for the whole block, which has
            "(all)" in the group's columns, and then for each group.
        losses: The whole block's `loss` on each `path`.
        left_out: Each row that is in none of the totals, and why.

    Examples:
        >>> import jaxreset as jr
        >>> import polars as pl
        >>> terms = {"fund": 0, "base": 100, "expiry": 2, "guarantee_fee": 0, "count": [2, 3]}
        >>> block = pl.DataFrame(terms | {"age": 60, "duration": 0, "mortality": "none", "rate": 0, "vol": 0.2})
        >>> jr.project(block, paths=100).cash_flows.select("year", "in_force", "maturity_benefit").rows()
        [(1, 5.0, 0.0), (2, 0.0, 500.0)]
    """

    cash_flows: Frame
    tail: Frame
    losses: Frame
    left_out: Frame

    def __init__(self, run: tables.Run, block: FrameOrPath) -> None:
        self._run = run
        self.cash_flows, self.tail, self.losses, self.left_out = (like(block, own) for own in run.tables)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the projection to a file, as the command `jaxreset project -o` does.

        Args:
            path: The file, whose suffix chooses the format. With ".html" it is one page that needs no network, and the
                `report` extra must be installed. With ".xlsx" it has a sheet for each table. With ".csv", ".tsv" or
                ".parquet" it holds the cash flows, and the other tables go beside it, as in "block.tail.csv".

        Raises:
            PricingError: If the file is one of the run's inputs or cannot be replaced, if its suffix is none of those,
                or if a table is too long for a workbook.
            ImportError: If a page is asked for, and the `report` extra is not installed.

        Examples:
            >>> import pathlib, tempfile
            >>> import jaxreset as jr
            >>> import polars as pl
            >>> terms = {"fund": 90, "base": 100, "expiry": 2, "guarantee_fee": 0.01}
            >>> block = pl.DataFrame(terms | {"age": 60, "duration": 0, "mortality": "none", "rate": 0, "vol": 0.2})
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     jr.project(block, paths=100).write(pathlib.Path(folder, "out.csv"))
            ...     sorted(file.name for file in pathlib.Path(folder).iterdir())
            ['out.csv', 'out.left_out.csv', 'out.losses.csv', 'out.tail.csv']
        """
        reports.check(self._run.block, Path(path), tables.Tables._fields)
        reports.write(self._run.tables._asdict(), Path(path), lambda: page.render(self._run))


def project(
    block: FrameOrPath,
    by: str | Sequence[str] = (),
    *,
    drift: float | Sequence[float] | None = None,
    paths: int = 10_000,
    seed: int = 0,
    returns: FrameOrPath | NDArray[np.float64] | None = None,
    levels: float | Sequence[float] = Choices.levels,
    accuracy: Literal["fast", "standard", "high"] = "standard",
    **reading: Unpack[ReadingKeywords],
) -> Projection:
    """Project a block of policies: its `cash_flows` by year and the `tail` of its loss, both by group.

    Each row is weighted by its `count`. A row that fails is left out of both. If the grid cannot take a row, as when
    it has deposits or withdrawals, its cash flows are means over the paths.

    Args:
        block: A frame or a path, with a policy in each row, as for `price_book`.
        by: The column or columns of the block by which to total. The currency is added if the block has several.
        drift: The funds' expected return before fees, as for `cash_flows`: one for all, or one for each regime. By
            default it is the block's column `drift`, or with no such column the market's rate.
        paths: How many paths to simulate, 2 or more.
        seed: The seed of the random numbers, 0 or more.
        returns: Your own returns, in place of the model's, as for `tail`: an array, a frame or a path. A column `fund`
            in them names the block's `underlying` that each row is for. All cash flows are then means over these paths.
        levels: The levels of the CTE, each from 0 to under 1.
        accuracy: That of the cash flows, as for `Monthly`.
        **reading: The keywords of `price_book` that say how to read a block, such as `mortality`, `lapses` and
            `valuation_date`.

    Returns:
        A `Projection`, which holds four tables and can write them as a page.

    Raises:
        PricingError: If the block as a whole cannot be used, or the returns have a bad cell.

    Warns:
        InputWarning: If rows are left out, which it then names, and wherever `price_book` warns.

    Examples:
        >>> import jaxreset as jr
        >>> import polars as pl
        >>> terms = {"fund": [90, 110], "base": 100, "expiry": 10, "guarantee_fee": "1%", "product": ["old", "new"]}
        >>> block = pl.DataFrame(terms | {"age": 60, "duration": 0, "mortality": "none", "rate": 0.04, "vol": 0.18})
        >>> found = jr.project(block, "product", drift=0.07, levels=0.95)
        >>> found.tail.select("product", pl.col("cte").round()).rows()
        [('(all)', 57.0), ('new', 24.0), ('old', 32.0)]
    """

    def listed(name: str, values: float | Sequence[float]) -> tuple[float, ...]:
        return tuple(np.ravel(numbers(name, values)).tolist())

    choices = Choices(
        None if drift is None else listed("drift", drift), paths, seed, listed("levels", levels), accuracy
    )
    given = Reading.given(returns=returns, **reading)
    with given.voice.speaking():
        opened = ProjectedBlock(block, given, [by] if isinstance(by, str) else by or (), choices)
        with progress.task("Projecting the block", opened.count_rows()) as opened.done:
            run = tables.Run(opened, map(opened.priced, opened.table.source.chunks(tables.CHUNK)))
    pricing.announce(opened, run.notices)
    if lines := run.left_out_in_words():
        warn(f"{run.count('left_out'):,} rows are left out of the totals: {'; '.join(lines)}")
    return Projection(run, block)
