"""Writing a risk run: as a page, as a workbook, or as a file for each table."""

from pathlib import Path

from jaxreset._book.results import destination, drafts, formats
from jaxreset._book.risk import page
from jaxreset._book.risk.revaluation import RiskBook
from jaxreset._book.risk.tables import Run, Tables
from jaxreset._types.status import PricingError

PAGES = (".html", ".htm")


def files(path: Path) -> list[Path]:
    """CSV and Parquet hold one table each. The scenarios go to `path`, and the others beside it."""
    if path.suffix.lower() in (*PAGES, ".xlsx"):
        return [path]
    return [path, *(path.with_suffix(f".{name}{path.suffix}") for name in Tables._fields[1:])]


def check(book: RiskBook, path: Path) -> None:
    """Before any work is done. Totals never replace an input."""
    inputs = [file for table in (book.table, book.scenarios.table) if table for file in table.source.paths]
    for file in files(path):
        if destination.is_among(file, inputs):
            raise PricingError(f"{file} is one of the inputs: write the results to another file")
        destination.check(book, file, PAGES, own_sheets=Tables._fields)
    if path.suffix.lower() in PAGES:
        page.template()


def write(run: Run, path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix == ".xlsx" and (length := max(map(len, run.tables))) > formats.XLSX_ROWS:
        raise PricingError(f"a table has {length:,} rows, and xlsx holds {formats.XLSX_ROWS:,}: write CSV or Parquet")
    with drafts.replacing_all(files(path)) as opened:
        for file, table in zip(opened, run.tables, strict=False):
            if suffix in PAGES:
                file.write(page.render(run).encode())
            elif suffix == ".xlsx":
                formats.write_xlsx({title: [frame] for title, frame in run.tables._asdict().items()}, file)
            elif suffix == ".parquet":
                formats.write_parquet([table], file)
            else:
                formats.write_csv([table], file, lambda frame: (), "\t" if suffix == ".tsv" else ",")
