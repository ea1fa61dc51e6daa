"""Writing a book's results to a file: whole or not at all, and never over a file that holds more than they do."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import polars as pl

from jaxreset._book.files import archive, workbook
from jaxreset._book.files.opening import CellTable
from jaxreset._book.files.typed import Parquet
from jaxreset._book.notices import Notice, Notices, Weight
from jaxreset._book.results import column_types, drafts, formats
from jaxreset._book.results.book import CHUNK, Book
from jaxreset._types.status import PricingError

_SUFFIXES = (".csv", ".tsv", ".parquet", ".xlsx")


def is_among(path: Path, others: Iterable[Path]) -> bool:
    return path.exists() and any(map(path.samefile, others))


def check(book: Book, path: Path, more_suffixes: Sequence[str] = (), own_sheets: Sequence[str] = ()) -> None:
    if path.suffix.lower() not in (suffixes := (*_SUFFIXES, *more_suffixes)):
        raise PricingError(f"cannot tell the format of {path}: end its name with {', '.join(suffixes)}")
    if not path.parent.is_dir() or (path.exists() and not path.is_file()):
        raise PricingError(f"cannot write {path}: give a file's name, in a folder that exists")
    source, reason = book.table.source, None
    if isinstance(source, Parquet) and source.folder and path.resolve().is_relative_to(source.folder.resolve()):
        reason = "would become a part of the book"
    elif not path.exists():
        return
    elif not path.stat().st_mode & 0o222 or not os.access(path, os.W_OK):
        reason = "is read-only"
    elif any(is_among(path, paths) for paths in book.side_files.paths.values()):
        reason = "is one of the side files"
    elif extras := archive.extras(path, own_sheets):
        reason = f"holds {extras}, which the results would not"
    if reason:
        raise PricingError(f"{path} {reason}: write the results to another file")


def _require_nothing_lost(book: Book, path: Path, notices: Iterable[Notice]) -> None:
    for notice in notices if is_among(path, book.table.source.paths) else ():
        if notice.weight >= Weight.LEFT_OUT:
            raise PricingError(
                f"{path} is the book itself, and holds more than the results would ({notice.said()}):"
                " write them to another file"
            )


def _originals(book: Book) -> Iterator[list[formats.Original]]:
    for chunk in book.table.source.chunks(CHUNK):
        for cells, codes in zip(chunk.frame.rows(), chunk.formats.rows(), strict=True):  # type: ignore[union-attr]
            yield [(cells[place], codes[place]) for place in book.kept]


def write(book: Book, frames: Iterable[pl.DataFrame], notices: Notices, path: Path) -> None:
    """`frames` are not drawn on until the destination has passed its checks. `notices` grow as they are."""
    check(book, path)
    _require_nothing_lost(book, path, [*notices, *next(book.table.source.stretches())[1].aside])
    suffix, source = path.suffix.lower(), book.table.source
    length, types = column_types.survey(book) if suffix in (".parquet", ".xlsx") else (0, {})
    if suffix == ".xlsx" and length > formats.XLSX_ROWS:
        raise PricingError(f"the book has {length:,} rows, and xlsx holds {formats.XLSX_ROWS:,}: write CSV or Parquet")

    def typed(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        for frame in frames:
            yield column_types.applied(frame, types) if types else frame
            drafts.start_saving(file)

    frames = typed(frames)
    with drafts.replacing(path) as file:
        if suffix == ".xlsx":
            is_workbook = isinstance(source, CellTable) and isinstance(source.file, workbook.Sheet)
            formats.write_xlsx({"results": frames}, file, _originals(book) if is_workbook else None)
        elif suffix == ".parquet":
            had = source.schema.types if isinstance(source, Parquet) else None
            formats.write_parquet(frames, file, {book.headers[place]: had[place] for place in book.kept} if had else {})
        else:
            formats.write_csv(frames, file, book.numeric_columns, "\t" if suffix == ".tsv" else ",")
        _require_nothing_lost(book, path, notices)
