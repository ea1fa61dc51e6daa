"""Showing results to a person. Users' text is never read as markup or as terminal codes."""

import math
import re
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from jaxreset._book.advice import Voice

if TYPE_CHECKING:
    import polars as pl

_ROWS_SHOWN = 50


def harmless(text: str) -> str:
    """In the command's voice, and with control characters spelled out."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], Voice.COMMAND.say(text))


def say(message: str) -> None:
    print(harmless(message), file=sys.stderr)


def shown(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.1e}" if 0 < abs(value) < 1e-4 else f"{value:.7g}"
    return "" if value is None else harmless(str(value))


def show_table(frames: Iterable["pl.DataFrame"], leading: list[str]) -> None:
    """The first rows, in as many columns as fit. The `leading` ones are the last to be dropped."""
    rows: list[dict[str, str]] = []
    names, total = [], 0
    for frame in frames:
        names, total = frame.columns, total + len(frame)
        rows += [
            {name: shown(value) for name, value in row.items()}
            for row in frame.head(_ROWS_SHOWN - len(rows)).to_dicts()
        ]
    console = Console()
    room, kept = console.width, set()
    for name in dict.fromkeys([*filter(names.__contains__, leading), *names]):
        width = min(max(map(len, [name, *(row[name] for row in rows)])), 30) + 2
        if width <= room and any(row[name] for row in rows or [{name: name}]):
            kept.add(name)
            room -= width
    table = Table(box=None, pad_edge=False)
    for name in filter(kept.__contains__, names):
        table.add_column(Text(harmless(name)), justify="right", no_wrap=True, max_width=30)
    for row in rows:
        table.add_row(*(Text(row[name]) for name in names if name in kept))
    console.print(table)
    if len(rows) < total or len(kept) < len(names):
        say(f"Showing {len(rows):,} of {total:,} rows and {len(kept)} of {len(names)} columns. Use -o FILE for all.")


def show_grid(frame: "pl.DataFrame") -> None:
    """Every cell of a small frame of text, however wide."""
    rows = [list(map(harmless, row)) for row in (frame.columns, *frame.rows())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("".join(cell.rjust(width + 2) for cell, width in zip(row, widths, strict=True)))
