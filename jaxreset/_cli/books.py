"""Running a task over a book, for `jaxreset price`, `implied` and `check`."""

import contextlib
import functools
import os
import shutil
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import polars as pl

from jaxreset._book.results import cluster, destination, drafts, formats, pricing, reports, stored_run
from jaxreset._book.results.book import CHUNK, Book, Priced
from jaxreset._book.results.totals import Tally
from jaxreset._book.settings import Reading, Task
from jaxreset._cli import progress, report, terminal
from jaxreset._cli.flags import ClusterFlags
from jaxreset._cli.progress import display
from jaxreset._runtime import devices
from jaxreset._types.status import PricingError


@contextlib.contextmanager
def _as_file(name: str) -> Iterator[Path]:
    """Standard input and other pipes go to a temporary file, since a book is read more than once."""
    if name != "-" and not Path(name).is_fifo():
        yield Path(name)
        return
    with drafts.scratch() as folder, open(os.dup(0) if name == "-" else name, "rb") as pipe:
        with Path(folder, "book").open("wb") as file:
            shutil.copyfileobj(pipe, file)
        yield Path(file.name)


def _check_cluster(flags: ClusterFlags, name: str, output: Path | None) -> None:
    if flags.workers is not None and flags.scheduler:
        raise PricingError("--workers starts a cluster and --scheduler joins one: give only one of them")
    if (flags.workers is not None and flags.workers < 1) or flags.part_rows < 1:
        raise PricingError("--workers and --part-rows must be 1 or more")
    if output is None or not (Path(name).is_file() or Path(name).is_dir()):
        raise PricingError("a cluster reads a file and writes a file: give the book's path, and -o OUT")


def check(name: str, reading: Reading, task: Task) -> int:
    with _as_file(name) as path:
        return report.check(Book(path, reading, task))


@contextlib.contextmanager
def opened(name: str, output: Path | None, flags: ClusterFlags, device: str | None) -> Iterator[Path]:
    """The book as a file, once the flags have passed their checks."""
    if flags.is_used:
        _check_cluster(flags, name, output)
    else:
        devices.select(device)
    with _as_file(name) as path:
        yield path


def results(
    book: Book, output: Path | None, flags: ClusterFlags, device: str | None, on_part: progress.Task, rows: int = CHUNK
) -> Iterator[Priced]:
    if not (flags.is_used and output):
        return pricing.stream(book, rows)
    connect = functools.partial(cluster.connect, flags.workers, flags.scheduler, device)
    # A worker of our own sees only the card that it was given.
    device = device.partition(":")[0] if device and flags.workers else device
    return cluster.run(book, output, connect, flags.part_rows, device, on_part)


def deliver(
    tables: Mapping[str, pl.DataFrame],
    output: Path | None,
    flags: ClusterFlags,
    show: Callable[[], None],
    page: Callable[[], str] = str,
) -> None:
    """A report: to its file, or else as `show` puts it on a terminal, or else its first table to a pipe."""
    if output:
        reports.write(tables, output, page)
        if flags.is_used:
            stored_run.remove(output)
    elif sys.stdout.isatty():
        show()
    else:
        formats.write_csv(list(tables.values())[:1], sys.stdout.buffer, lambda frame: ())


def run(name: str, output: Path | None, reading: Reading, task: Task, flags: ClusterFlags, device: str | None) -> int:
    output = None if output == Path("-") else output
    with opened(name, output, flags, device) as path, contextlib.ExitStack() as bars:
        book = Book(path, reading, task)
        tally = Tally(book, bars.enter_context(display.task("Pricing", book.table.source.length)))
        on_part = bars.enter_context(display.task("Parts", shown=flags.is_used))
        frames = tally.counting(results(book, output, flags, device, on_part))

        if output:
            destination.write(book, frames, tally.notices, output)
            if flags.is_used:
                stored_run.remove(output)
        elif sys.stdout.isatty():
            first = [
                book.output_name(name)
                for name in (*book.numbers[:1], "status", "boundary", *book.numbers[6:])
                if name in (*book.numbers, "status")
            ]
            terminal.show_table(_then(frames, bars), first)
        else:
            formats.write_csv(frames, sys.stdout.buffer, book.numeric_columns)
    report.show_summary(tally)
    return 1 if tally.failed else 0


def _then(frames: Iterator[pl.DataFrame], bars: contextlib.ExitStack) -> Iterator[pl.DataFrame]:
    """Clear the bar before the table is drawn."""
    yield from frames
    bars.close()
