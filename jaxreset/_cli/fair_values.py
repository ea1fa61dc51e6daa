"""`jaxreset implied --by`: one value for each group of policies."""

from collections.abc import Sequence
from pathlib import Path

from jaxreset._book.results import reports
from jaxreset._book.results.fair_values import FairValues
from jaxreset._book.settings import Reading, Task
from jaxreset._cli import books, report, terminal
from jaxreset._cli.flags import ClusterFlags
from jaxreset._cli.progress import display
from jaxreset._cli.terminal import say
from jaxreset._types.status import PricingError

_TABLE = "groups"


def run(
    name: str,
    path: Path | None,
    reading: Reading,
    task: Task,
    by: Sequence[str],
    flags: ClusterFlags,
    device: str | None,
) -> int:
    path = None if path == Path("-") else path
    if flags.is_used:
        raise PricingError("--by searches over a whole group at once, which a cluster cannot: leave out one of them")
    with books.opened(name, path, flags, device) as file:
        block = FairValues(file, reading, task, by)
        if path:
            reports.check(block, path, [_TABLE], has_page=False)
        with display.task("Searching"):
            table, left_out = block.solved()
    books.deliver({_TABLE: table}, path, flags, lambda: terminal.show_table([table], table.columns))
    for line in (*block.understood(), *report.said(block.notices())):
        say(line)
    solved = int((table["status"] == "ok").sum())
    missing = f"{len(left_out):,} rows are left out of their groups:" if left_out else "No row was left out."
    say(f"Solved {solved:,} of {len(table):,} groups. {missing}")
    for message in left_out:
        say(f"  {message}")
    return 1 if left_out or solved < len(table) else 0
