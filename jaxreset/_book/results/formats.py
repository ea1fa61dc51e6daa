"""Writing frames as CSV, Parquet or xlsx."""

import contextlib
import datetime
import decimal
import functools
import io
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import IO, Any

import polars as pl

from jaxreset._book.files.workbook import UNCALCULATED
from jaxreset._book.results import drafts
from jaxreset._types.status import PricingError

XLSX_ROWS = 1_048_575  # below the header
# What a spreadsheet would run as a formula, and the signed numbers that only look like one.
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_SIGNED_NUMBER = r"^\s*[+-](inf|[\s$€£]*[\d.,'\s]*\d[.,]?([eE][+-]?\d+)?\s*(%|bps?)?)?\s*$"
_XLSX_FORMATS = {
    datetime.datetime: "yyyy-mm-dd hh:mm:ss",
    datetime.date: "yyyy-mm-dd",
    datetime.time: "hh:mm:ss",
    datetime.timedelta: "[h]:mm:ss",
}

Original = tuple[str | None, str | None]  # a workbook's cell as text, and its number format if it is not text
Originals = Iterator[list[Original]] | None


def _flat(column: pl.Series) -> pl.Series:
    """With text for the types that a cell cannot hold, and a blank for NaN."""
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object):
        return _as_text(column)
    if column.dtype in (pl.Categorical, pl.Enum):
        return column.cast(pl.String)
    return column.fill_nan(None) if column.dtype.is_float() and column.is_nan().any() else column


def _as_text(column: pl.Series) -> pl.Series:
    return pl.Series(column.name, [None if value is None else str(value) for value in column.to_list()], pl.String)


def _defused(column: pl.Series) -> pl.Series:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    least, most = (str(end or "") for end in (column.min(), column.max()))
    if "0" <= least <= most < ":" or "A" <= least <= most < "\x7f":  # all start with a digit, or all with a letter
        return column
    if not most:
        return column.clear(len(column))
    rows = column.str.contains(_FORMULA).arg_true()
    rows = rows.filter(~column.gather(rows).str.contains(_SIGNED_NUMBER))
    return (column.clone().scatter(rows, "'" + column.gather(rows)) if len(rows) else column).replace("", None)


@contextlib.contextmanager
def _whole_writes(file: IO[bytes]) -> Iterator[IO[bytes]]:
    """polars writes straight to a file on disk. Anything else gets a copy, since a pipe may take only a part."""
    if isinstance(file, io.BufferedWriter) and file.seekable():
        yield file
    else:
        yield (text := io.BytesIO())
        left = text.getbuffer()
        while left:
            left = left[file.write(left) :]
    file.flush()


def write_csv(
    frames: Iterable[pl.DataFrame],
    file: IO[bytes],
    harmless: Callable[[pl.DataFrame], Collection[str]],
    separator: str = ",",
) -> None:
    """`harmless` names those columns of a frame that need no search for formulas."""
    for number, frame in enumerate(frames):
        columns, skipped = (_as_text(c) if c.dtype == pl.Duration else _flat(c) for c in frame), harmless(frame)
        frame = pl.DataFrame([_defused(c) if c.dtype == pl.String and c.name not in skipped else c for c in columns])
        frame = frame.rename(lambda name: f"'{name}" if re.match(_FORMULA, name) else name)
        with _whole_writes(file) as target:
            frame.write_csv(target, include_header=number == 0, separator=separator)


def write_parquet(
    frames: Iterable[pl.DataFrame], file: IO[bytes], types: Mapping[str, Any] = {}, metadata: Mapping[str, str] = {}
) -> None:
    """`types` are Arrow's, for the columns that had one before polars held them."""
    import pyarrow
    from pyarrow import parquet

    def restored(name: str, column: Any) -> Any:
        with contextlib.suppress(pyarrow.ArrowNotImplementedError, pyarrow.ArrowTypeError):
            return column.cast(types.get(name, column.type))
        return column

    with contextlib.ExitStack() as stack:
        writer = None
        for frame in frames:
            table = frame.to_arrow()
            table = pyarrow.table({name: restored(name, table[name]) for name in frame.columns}, metadata=metadata)
            if writer is None:
                # Floats that all differ gain nothing from a dictionary or from compression, and both are slow.
                rest = [name for name, kind in frame.schema.items() if not kind.is_float()]
                options = {
                    "use_dictionary": rest,
                    "write_statistics": rest,
                    "compression": dict.fromkeys(rest, "snappy"),
                }
                writer = stack.enter_context(parquet.ParquetWriter(file, table.schema, **options))
            writer.write_table(table)


def _revived(text: str) -> Any:
    """The value that a workbook's cell had."""
    if text in ("True", "False"):
        return text == "True"
    if span := re.fullmatch(r"(?:(-?\d+) days?, )?(\d+):(\d\d):([\d.]+)", text):
        days, hours, minutes, seconds = (float(part or 0) for part in span.groups())
        return datetime.timedelta(days, seconds, minutes=minutes, hours=hours)
    return datetime.datetime.fromisoformat(text) if re.match(r"\d{4}-", text) else float(text)


def _native(value: Any) -> tuple[Any, str | None]:
    """A value as xlsx can hold it without loss, and its number format."""
    if isinstance(value, decimal.Decimal) and decimal.Decimal(repr(float(value))) == value:
        return float(value), f"0.{'0' * -int(value.as_tuple().exponent)}".rstrip(".")
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    if type(value) in _XLSX_FORMATS and getattr(value, "year", 1900) >= 1900:
        return value, _XLSX_FORMATS[type(value)]
    if isinstance(value, int | float) and abs(value) < (math.inf if isinstance(value, float) else 2**53):
        return value, None
    return None if value is None else str(value), None


def _cells(frames: Iterable[pl.DataFrame], originals: Originals) -> Iterator[list[tuple[Any, str | None]]]:
    """Each row's values and number formats, from the header down."""
    for number, frame in enumerate(frames):
        if number == 0:
            yield [(name, None) for name in frame.columns]
        for row in zip(*(_flat(column).to_list() for column in frame), strict=True):
            own = [
                (_revived(text), code) if text and code not in (None, UNCALCULATED) else (text, None)
                for text, code in (next(originals) if originals else ())
            ]
            yield [*own, *map(_native, row[len(own) :])]


def _fill(sheet: Any, rows: Iterable[list[tuple[Any, str | None]]], style: Callable[[str | None], Any]) -> None:
    sheet.freeze_panes(1, 0)
    for line, row in enumerate(rows):
        for place, (value, code) in enumerate(row):
            if line == 1 and code and "y" in code:  # a date in too narrow a column shows as ####
                sheet.set_column(place, place, len(code) + 2)
            if not isinstance(value, str | None):
                sheet.write(line, place, value, style(code))
            elif value and sheet.write_string(line, place, value):
                raise PricingError(f"row {line} has a cell too long for xlsx: write CSV or Parquet")


def write_xlsx(sheets: Mapping[str, Iterable[pl.DataFrame]], file: IO[bytes], originals: Originals = None) -> None:
    """`originals` has the first cells of each row as a workbook held them, which are then written the same way."""
    import xlsxwriter

    with drafts.scratch() as folder:
        options = {"constant_memory": True, "tmpdir": folder, "remove_timezone": True, "use_zip64": True}
        workbook = xlsxwriter.Workbook(file, options)
        style = functools.cache(lambda code: None if code is None else workbook.add_format({"num_format": code}))
        for title, frames in sheets.items():
            _fill(workbook.add_worksheet(title), _cells(frames, originals), style)
        try:
            workbook.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None
