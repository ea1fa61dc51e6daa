"""Writing a report of several tables: as a page, as a workbook, or as a file for each table."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import polars as pl

from jaxreset._book.results import destination, drafts, formats, pages
from jaxreset._book.results.book import Book
from jaxreset._types.status import PricingError

PAGES = (".html", ".htm")


def files(path: Path, names: Iterable[str]) -> list[Path]:
    """CSV and Parquet hold one table each. The first goes to `path`, and the others beside it."""
    if path.suffix.lower() in (*PAGES, ".xlsx"):
        return [path]
    return [path, *(path.with_suffix(f".{name}{path.suffix}") for name in list(names)[1:])]


def check(book: Book, path: Path, names: Sequence[str], has_page: bool = True) -> None:
    """Before any work is done, for tables of these `names`. Totals never replace an input."""
    for file in files(path, names):
        if destination.is_among(file, book.inputs):
            raise PricingError(f"{file} is one of the inputs: write the results to another file")
        destination.check(book, file, PAGES * has_page, own_sheets=names)
    if path.suffix.lower() in PAGES:
        pages.environment()


def write(tables: Mapping[str, pl.DataFrame], path: Path, page: Callable[[], str] = str) -> None:
    suffix = path.suffix.lower()
    if suffix == ".xlsx" and (length := max(map(len, tables.values()))) > formats.XLSX_ROWS:
        raise PricingError(f"a table has {length:,} rows, and xlsx holds {formats.XLSX_ROWS:,}: write CSV or Parquet")
    with drafts.replacing_all(files(path, tables)) as opened:
        for file, table in zip(opened, tables.values(), strict=False):
            if suffix in PAGES:
                file.write(page().encode())
            elif suffix == ".xlsx":
                formats.write_xlsx({title: [frame] for title, frame in tables.items()}, file)
            elif suffix == ".parquet":
                formats.write_parquet([table], file)
            else:
                formats.write_csv([table], file, lambda frame: (), "\t" if suffix == ".tsv" else ",")
