"""Tables from any file or frame, a chunk at a time, with their cells as they were written."""

import abc
import contextlib
import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from jaxreset._book import cells, headers, records
from jaxreset._book.records import Place, Record
from jaxreset._types.status import PricingError

_CELLS_IN_MEMORY = 1 << 20  # as Python strings


class Chunk(NamedTuple):
    frame: pl.DataFrame
    lines: Sequence[int]  # where each row is in its file
    faults: dict[int, str]  # rows that do not fit the header


@dataclass
class Source(abc.ABC):
    headers: list[str]  # as written
    usual_decimal: str | None = field(default=".", kw_only=True)
    row_word: str = field(default="row", kw_only=True)
    length: int | None = field(default=None, kw_only=True)  # in rows, if that is known without reading them

    @abc.abstractmethod
    def chunks(self, size: int) -> Iterator[Chunk]:
        """At least one, though it may be empty."""

    def parts(self, size: int) -> list[Any]:
        """Descriptions of consecutive chunks, each of which another process can `read` alone."""
        raise PricingError("a cluster needs the book in a file that its workers can read")

    def read(self, part: Any) -> Chunk:
        raise NotImplementedError


@dataclass
class Frame(Source):
    frame: pl.DataFrame

    def chunks(self, size: int) -> Iterator[Chunk]:
        for start in range(0, max(len(self.frame), 1), size):
            yield Chunk(self.frame.slice(start, size), range(start, start + size), {})


@dataclass
class Parquet(Source):
    path: Path

    @staticmethod
    @contextlib.contextmanager
    def opened(path: Path) -> Iterator[Any]:
        import pyarrow
        from pyarrow import parquet

        try:
            with parquet.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20) as file:
                yield file
        except (pyarrow.ArrowException, OSError, pl.exceptions.PolarsError) as error:
            raise PricingError(f"the file is not sound Parquet ({error}): write it again") from None

    def _chunk(self, table: Any, start: int) -> Chunk:
        frame = pl.DataFrame(table.rename_columns(headers.distinct(self.headers)))
        return Chunk(frame, range(start + 1, start + 1 + len(frame)), {})

    def chunks(self, size: int) -> Iterator[Chunk]:
        with self.opened(self.path) as file:
            start = 0
            for batch in (
                file.iter_batches(size, use_threads=False) if self.length else [file.schema_arrow.empty_table()]
            ):
                yield self._chunk(batch, start)
                start += len(batch)

    def parts(self, size: int) -> list[Any]:
        return [(start, size) for start in range(0, self.length or 1, size)]

    def read(self, part: Any) -> Chunk:
        start, size = part
        frame = pl.scan_parquet(self.path, glob=False).slice(start, size).collect()
        return Chunk(frame, range(start + 1, start + 1 + len(frame)), {})


@dataclass
class Cells(Source):
    """A text file or a sheet. Every cell stays text, so that nothing is lost to a guess at its type."""

    file: records.Text | records.Sheet
    start: Place  # just after the header
    fields: Sequence[int] = ()  # the columns that will be read as numbers

    def _rows(self, start: Place) -> Iterator[tuple[Record, Callable[[], Place]]]:
        return (item for item in self.file.read(start) if any(map(_is_filled, item[0][1])))

    def _chunk(self, rows: Iterable[Record]) -> Chunk:
        width, lines, faults = len(self.headers), [], {}
        table: list[list[Any]] = []
        for line, row in rows:
            if len(row) != width:
                if extra := list(filter(_is_filled, row[width:])):
                    faults[len(table)] = (
                        f"it has more cells than the header, ending in {extra}: quote any cell that holds the delimiter"
                    )
                row = row[:width] + [""] * (width - len(row))
            lines.append(line)
            table.append(row)
        columns: list[Any] = list(zip(*table, strict=True)) or [()] * width
        if isinstance(self.file, records.Sheet):
            columns = [
                [_spelled(cell, place in self.fields) for cell in column] for place, column in enumerate(columns)
            ]
        names = headers.distinct(self.headers)
        frame = pl.DataFrame([pl.Series(name, column, pl.String) for name, column in zip(names, columns, strict=True)])
        for column in frame:
            for row in (column.str.len_chars() > records.LONGEST_CELL).arg_true():
                raise PricingError(
                    f"line {lines[row]} has a cell over the limit of {records.LONGEST_CELL:,} characters"
                )
        return Chunk(frame.select(pl.all().replace("", None)), lines, faults)

    def chunks(self, size: int) -> Iterator[Chunk]:
        rows, size = (record for record, _ in self._rows(self.start)), min(size, _CELLS_IN_MEMORY // len(self.headers))
        yield self._chunk(itertools.islice(rows, size))
        while (chunk := self._chunk(itertools.islice(rows, size))).lines:
            yield chunk

    def parts(self, size: int) -> list[Any]:
        ends = (place() for count, (_, place) in enumerate(self._rows(self.start), 1) if count % size == 0)
        return [(*start, size) for start in (self.start, *ends)]

    def read(self, part: Any) -> Chunk:
        *start, size = part
        return self._chunk(record for record, _ in itertools.islice(self._rows(Place(*start)), size))


def _is_filled(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _spelled(cell: Any, is_field: bool) -> str:
    """A sheet's float as text. In a field, 1.234 gets a zero more, so that it cannot pass for thousands."""
    text = str(cell)
    return text + "0" if is_field and isinstance(cell, float) and re.match(cells.EITHER, text) else text


def _find_header(files: Sequence[records.Text | records.Sheet], score: Callable[[Sequence[str]], int]) -> Cells:
    """The delimiter or sheet, and the row near its top, that name the most fields."""
    found, problem = [], None
    for file in files:
        top = []
        try:
            for (_, row), place in itertools.islice(file.read(), records.HEADER_WITHIN):
                _check_width(len(row) if isinstance(file, records.Text) else sum(map(_is_filled, row)))
                top.append(([str(cell).lstrip("\ufeff") for cell in row], place()))
        except PricingError as error:  # it may be only the wrong delimiter; if not, it comes again with the rows
            problem = problem or error
        if filled := [item for item in top if any(map(_is_filled, item[0]))]:
            row, start = max(filled, key=lambda item: score(item[0]))
            below = [cells for cells, place in top if place.line >= start.line]
            # Blank headers at the end are columns only if they have something under them.
            width = max(
                (
                    n
                    for cells in below
                    for n, cell in enumerate(cells[: None if isinstance(file, records.Sheet) else len(row)], 1)
                    if cell.strip()
                ),
                default=0,
            )
            found.append((score(row), Cells((row + [""] * width)[:width], file, start, row_word="line")))
    if not found:
        raise problem or PricingError("the file is empty: it needs a row of headers")
    best, source = max(found, key=lambda item: item[0])
    if problem and best < 2:
        raise problem
    rivals = [
        other.file.name for points, other in found if isinstance(other.file, records.Sheet) and points >= min(best, 4)
    ]
    if len(rivals) > 1 and best > 1:
        raise PricingError(f"sheets {', '.join(map(repr, rivals))} could each be the table: choose one with --sheet")
    if isinstance(source.file, records.Text) and source.file.delimiter == ";":
        source.usual_decimal = None
    return source


def _check_width(count: int) -> None:
    if count > headers.MOST_COLUMNS:
        raise PricingError(f"the table has {count:,} columns, over the limit of {headers.MOST_COLUMNS:,}: remove some")


def is_pandas(table: Any) -> bool:
    return type(table).__module__.partition(".")[0] == "pandas"


def _from_pandas(table: Any) -> pl.DataFrame:
    def convert(column: Any) -> pl.Series:
        if column.dtype == object:  # it may mix numbers, dates and text
            values = [
                None if missing else _spelled(value, True) for value, missing in zip(column, column.isna(), strict=True)
            ]
            return pl.Series(values, dtype=pl.String)
        try:
            return pl.from_pandas(column)  # type: ignore[return-value]
        except Exception:  # a type that polars lacks, in a column that is then of no use as a field
            return pl.Series(list(map(str, column)), dtype=pl.String)

    names = headers.distinct(list(map(str, table.columns)))
    return pl.DataFrame({name: convert(table.iloc[:, place]) for place, name in enumerate(names)})


def open_table(table: Any, score: Callable[[Sequence[str]], int], sheet: str | None, encoding: str | None) -> Source:
    """A file is told by its contents, not its name. `score` says how much a row looks like the header."""
    if not isinstance(table, str | os.PathLike):
        table = table.collect() if isinstance(table, pl.LazyFrame) else table
        if not hasattr(table, "columns") or not (is_pandas(table) or isinstance(table, pl.DataFrame)):
            raise PricingError(f"the table is a {type(table).__name__}: give a path, or a pandas or polars frame")
        frame = _from_pandas(table) if is_pandas(table) else table
        return Frame(list(map(str, table.columns)), frame, length=len(frame))

    path = Path(table).absolute()
    try:
        with path.open("rb") as file:
            magic = file.read(4)
    except OSError as error:
        raise PricingError(f"cannot read {table}: {error.strerror}") from None
    if magic == b"PAR1":
        with Parquet.opened(path) as file:
            names, length = file.schema_arrow.names, file.metadata.num_rows
        _check_width(len(names))
        return Parquet(names, path, length=length)
    if magic == b"\xd0\xcf\x11\xe0" or magic.startswith(b"\x1f\x8b"):
        raise PricingError(f"{table} is an old, locked or compressed file: save it as xlsx, CSV or Parquet")
    if magic == b"PK\x03\x04":
        return _find_header(records.Sheet.candidates(path, sheet), score)
    return _find_header(records.Text.candidates(path, encoding), score)
