"""Saying what was understood of a book, and what came of it."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import polars as pl

from jaxreset._book.columns.table import Table
from jaxreset._book.contracts.parsing import Parsed
from jaxreset._book.files.opening import CellTable
from jaxreset._book.files.text import Text
from jaxreset._book.notices import Notice, Notices, Weight
from jaxreset._book.results.book import CHUNK, Book
from jaxreset._book.results.totals import MOST_GROUPS, Tally
from jaxreset._cli import terminal
from jaxreset._cli.terminal import harmless, say

_MOST_TOTALS = 40
_ROWS_PARSED = 5


def said(notices: Iterable[Notice], most: int = 5) -> Iterator[str]:
    return (f"{'Warning' if notice.weight == Weight.DOUBT else 'Note'}: {notice.said(most)}." for notice in notices)


def _totals(tally: Tally) -> Iterator[str]:
    """Values add within a currency. Greeks add only within an underlying too."""
    if tally.totals is None:
        yield f"No totals: the book has over {MOST_GROUPS:,} pairs of currency and underlying."
        return
    yield f"Totals over positions, leaving out {tally.failed:,} {'row' if tally.failed == 1 else 'rows'}:"
    totals, names = tally.totals, list(tally.book.summed)
    width = max(13, *map(len, names))

    def lines(title: str, sums: dict[str, Any]) -> Iterator[str]:
        yield from [f"  {title}"] * bool(title)
        for name, total in sums.items():
            yield f"  {'  ' * bool(title)}{'value' if name == 'price' else name:<{width}}{total:>22,.6f}"

    for row in totals.head(_MOST_TOTALS).iter_rows(named=True):
        labels = [row[key] or f"no {key}" for key in ("currency", "underlying") if (totals[key] != "").any()]
        yield from lines(", ".join(labels), {name: row[name] for name in names})
    if len(totals) > _MOST_TOTALS:
        yield f"  and {len(totals) - _MOST_TOTALS:,} more: see the position columns."
    for (currency,), own in totals.group_by("currency", maintain_order=True) if len(totals) else ():
        if len(own) > 1:
            yield from lines(f"{currency}, all underlyings" if currency else "All", {"price": own["price"].sum()})


def show_summary(tally: Tally) -> None:
    for line in (*tally.book.understood(), *said(tally.notices)):
        say(line)
    say(f"{'Solved' if tally.book.task.solve_for else 'Priced'} {tally.rows - tally.failed:,} of {tally.rows:,} rows.")
    for message in tally.examples:
        say(f"  {message}")
    if tally.failed > len(tally.examples):
        say(f"  and {tally.failed - len(tally.examples):,} more: see the message column.")
    for line in _totals(tally) if tally.book.summed and tally.rows > tally.failed else ():
        say(line)


def _spelling(table: Table) -> str:
    source, spelling, facts = table.source, table.spelling, []
    if isinstance(source, CellTable):
        file = source.file
        facts += [
            f"{file.encoding} text split at {file.delimiter!r}" if isinstance(file, Text) else f"Sheet {file.name!r}"
        ]
        facts += [f"header on line {source.layout.header_line}", f"decimal mark {spelling.decimal or '.'!r}"]
    if spelling.valuation_date:
        count = "in calendar months" if table.vocabulary.of_policies else spelling.day_count
        facts.append(f"dates counted {count} from {str(spelling.valuation_date).removesuffix(' 00:00:00')}")
    if spelling.date_order:
        facts.append(f"{'day' if spelling.date_order == 'dmy' else 'month'} first")
    return f"{'Parquet' if not isinstance(source, CellTable) else 'Format'}: {', '.join(facts) or 'typed columns'}."


def _as_parsed(parsed: Parsed) -> pl.DataFrame:
    """Times are in years, and rates and vols are decimals."""
    columns = {parsed.table.source.row_word: parsed.chunk.about["line"].cast(pl.String).to_list()}
    for name in dict.fromkeys([*parsed.values, *parsed.names]):
        values = parsed.values.get(name, np.array(np.nan))
        values = np.broadcast_to(values, (parsed.size, *values.shape[1:]))
        cells = [
            " ".join(terminal.shown(x) for x in np.ravel(value).tolist() if x != np.inf or name != "reset_times")
            for value in values
        ]
        names = parsed.names.get(name, [""] * parsed.size)
        columns[parsed.table.vocabulary.title(name)] = [entry or cell for entry, cell in zip(names, cells, strict=True)]
    return pl.DataFrame(columns, dict.fromkeys(columns, pl.String))


def check(book: Book) -> int:
    """Print all that is understood of a book, and each fault that can be found without pricing."""
    table, notices, rows, faulty = book.table, Notices(book.notices()), 0, 0
    for line in (
        _spelling(table),
        *book.understood(in_full=True),
        "",
        "The first rows, in years and decimals:",
    ):
        print(harmless(line))
    terminal.show_grid(_as_parsed(book.parse(table.sample().cut(0, _ROWS_PARSED))))
    print()
    for chunk in table.source.chunks(CHUNK):
        parsed = book.parse(chunk)
        messages = book.run(parsed, pricing=False)[1]
        notices.add([*chunk.aside, *parsed.notices()])
        rows, faulty = rows + parsed.size, faulty + len(messages)
        for message in messages.values():
            print(harmless(message))
    for line in said(notices, most=1000):
        print(harmless(line))
    print(f"{rows - faulty:,} of {rows:,} rows can be read. Nothing was priced.")
    return 1 if faulty else 0
