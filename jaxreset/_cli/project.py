"""`jaxreset project`: running it, and what a terminal is told."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from jaxreset._book.cells import numbers
from jaxreset._book.projection import page, tables
from jaxreset._book.projection.block import Choices, ProjectedBlock
from jaxreset._book.results import reports
from jaxreset._book.settings import Reading, Spelling
from jaxreset._cli import books, report, terminal
from jaxreset._cli.flags import ClusterFlags, ProjectionFlags
from jaxreset._cli.progress import Task, display
from jaxreset._cli.terminal import say
from jaxreset._types.progress import Counter
from jaxreset._types.status import PricingError


def _decimals(flag: str, given: Sequence[str]) -> tuple[float, ...]:
    """From such as "0.07" and "10%,-5%"."""
    text = pl.Series([word for words in given for word in words.split(",")], dtype=pl.String)
    values, own = numbers.numbers(text, Spelling(decimal="."))
    if values.has_nulls():
        raise PricingError(f"--{flag} is {text.filter(values.is_null())[0]!r}: give a number, such as 0.07 or 7%")
    return tuple(values if own is None else values / own.replace_strict({"%": 100, "bp": 10_000}, default=1))


def _choices(flags: ProjectionFlags) -> Choices:
    drift = None if flags.drift is None else _decimals("drift", [flags.drift])
    return Choices(drift, flags.paths, flags.seed, _decimals("level", flags.level) or Choices.levels, flags.accuracy)


def _counting(on_progress: Task) -> Counter:
    total = 0

    def add(rows: int) -> None:
        nonlocal total
        on_progress(total := total + rows)

    return add


def _show(run: tables.Run) -> None:
    print("\nExpected cash flows")
    terminal.show_table([run.tables.cash_flows], [*run.titles, "year", "present_value", "left_out"])
    print("\nTail of the loss")
    terminal.show_table([run.tables.tail], [*run.titles, "level", "cte", "standard_error", "left_out"])
    print()


def _summarise(run: tables.Run) -> None:
    for line in (*run.block.understood(), *report.said(run.notices)):
        say(line)
    missing = (
        f"{run.count('left_out'):,} are left out of the totals:" if run.count("left_out") else "None was left out."
    )
    say(f"Projected {run.count('rows'):,} rows on {run.block.path_count:,} paths. {missing}")
    for line in run.left_out_in_words():
        say(f"  {line}")


def run(
    name: str, path: Path | None, reading: Reading, by: Sequence[str], own: ProjectionFlags, flags: ClusterFlags
) -> int:
    path = None if path == Path("-") else path
    with books.opened(name, path, flags, own.device) as file:
        block = ProjectedBlock(file, reading, by, _choices(own))
        if path:
            reports.check(block, path, tables.Tables._fields)
        with (
            display.task("Projecting", block.count_rows(), shown=not flags.is_used) as on_progress,
            display.task("Parts", shown=flags.is_used) as on_part,
        ):
            if not flags.is_used:
                block.done = _counting(on_progress)
            found = tables.Run(block, books.results(block, path, flags, own.device, on_part, tables.CHUNK))
    books.deliver(found.tables._asdict(), path, flags, lambda: _show(found), lambda: page.render(found))
    _summarise(found)
    return 1 if found.count("left_out") else 0
