"""What the pages of all reports share. Each is one file of HTML, with no script and nothing to fetch."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from jaxreset._book.notices import Notice, Weight
from jaxreset._book.results.book import Book
from jaxreset._types.extras import require

MOST_ROWS = 25  # of a table on a page


def environment() -> Any:
    """Templates go by their paths within this package's parent."""
    jinja2 = require("jinja2", "report")
    loader = jinja2.PackageLoader("jaxreset._book", "")
    found = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    found.filters["money"] = _money
    return found


def _money(amount: float, beside: float | None = None, sign: str = "") -> str:
    """With the decimals that suit the largest amount that it stands `beside`."""
    size = abs(amount if beside is None else beside)
    text = f"{amount:{sign},.{0 if size >= 1000 or size == 0 else 2 if size >= 1 else 4}f}"
    return text.replace("-", "−") if text.strip("+-0.") else text.lstrip("+-")


def largest(values: Iterable[Any]) -> float:
    return max(map(abs, values), default=0.0)


def source(paths: Sequence[Path]) -> str:
    return "a data frame" if not paths else paths[0].name if len(paths) == 1 else f"{len(paths)} files"


def render(template: str, book: Book, notices: Iterable[Notice], choices: Mapping[str, str], **values: Any) -> str:
    """The `choices` are listed at its foot, after the files that were read."""
    paths, today = book.table.source.paths, book.table.spelling.valuation_date
    inputs = {"Book": source(paths)} | {what.capitalize(): source(own) for what, own in book.side_files.paths.items()}
    inputs["Valuation date"] = str(today).removesuffix(" 00:00:00") if today else "none given; times count from today"
    now = f"{datetime.datetime.now().astimezone():%Y-%m-%d %H:%M %Z}"
    inputs |= {**choices, "Made": f"{now}, by jaxreset {metadata.version('jaxreset')}"}
    doubts = [notice for notice in notices if notice.weight in (Weight.DOUBT, Weight.LEFT_OUT)]
    shared = {
        "title": inputs["Book"] if paths else "the book",
        "inputs": inputs,
        "warnings": [book.reading.voice.say(notice.said()) for notice in doubts],
        "word": book.table.source.row_word,
        "most_rows": MOST_ROWS,
    }
    page: str = environment().get_template(template).render(shared | values)
    return page
