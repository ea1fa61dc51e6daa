"""`jaxreset risk`: running it, and what a terminal is told."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxreset._book.results import reports
from jaxreset._book.risk import page, tables
from jaxreset._book.risk.revaluation import RiskBook
from jaxreset._book.risk.scenarios import BASE
from jaxreset._book.settings import Reading
from jaxreset._cli import books, report, terminal
from jaxreset._cli.flags import ClusterFlags
from jaxreset._cli.progress import display
from jaxreset._cli.terminal import say

_TITLES = {
    "scenarios": "Scenarios, the worst first",
    "greeks": "Greeks in money: delta and gamma for 1%, vega for a point, rho for a basis point, theta for a day",
    "resets": "To reset now, and nearest the boundary",
}


def _show(run: tables.Run) -> None:
    scenarios = run.tables.scenarios
    ranked = scenarios.sort(scenarios["scenario"] != BASE, scenarios["pnl"] * run.gain, maintain_order=True)
    for name, title in _TITLES.items():
        if len(table := ranked if name == "scenarios" else getattr(run.tables, name)):
            print(f"\n{title}")
            terminal.show_table([table], [*run.groups, "scenario", "pnl", "left_out", "distance"])
    print()


def _summarise(run: tables.Run) -> None:
    book, left_out = run.book, run.tables.left_out
    for line in (*book.understood(), *report.said(run.notices)):
        say(line)
    count = len(book.scenarios.listed) - 1
    missing = f"{len(left_out):,} are left out of some totals:" if len(left_out) else "None was left out."
    say(f"Priced {run.rows:,} contracts under {count:,} scenarios. {missing}")
    for line in run.left_out_in_words():
        say(f"  {line}")


def run(
    name: str,
    path: Path | None,
    reading: Reading,
    method: Any,
    by: Sequence[str],
    greeks: bool,
    flags: ClusterFlags,
    device: str | None,
) -> int:
    path = None if path == Path("-") else path
    greeks &= path is not None or sys.stdout.isatty()  # a pipe gets the scenarios alone
    with books.opened(name, path, flags, device) as file:
        is_page = path is not None and path.suffix.lower() in reports.PAGES
        book = RiskBook(file, reading, method, by, greeks, grid=is_page)
        if path:
            reports.check(book, path, tables.Tables._fields)
        with (
            display.task("Pricing", book.table.source.length) as on_progress,
            display.task("Parts", shown=flags.is_used) as on_part,
        ):
            found = tables.Run(book, books.results(book, path, flags, device, on_part, tables.CHUNK), on_progress)
    books.deliver(found.tables._asdict(), path, flags, lambda: _show(found), lambda: page.render(found))
    _summarise(found)
    return 1 if len(found.tables.left_out) else 0
