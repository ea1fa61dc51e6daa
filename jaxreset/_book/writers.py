"""Writing results, whole or not at all."""

import contextlib
import datetime
import math
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import polars as pl

from jaxreset._types.status import PricingError

XLSX_ROWS = 1_048_575  # below the header
# What a spreadsheet would run as a formula, and the signed numbers that only look like one.
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_SIGNED_NUMBER = r"^\s*[+-](inf|[\s$€£]*[\d.,'\s]*\d[.,]?([eE][+-]?\d+)?\s*%?)?\s*$"


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete and on disk."""
    path = Path(os.path.realpath(path))
    draft = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    except OSError as error:
        raise PricingError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)


def _flat(frame: pl.DataFrame) -> pl.DataFrame:
    """With text for the types that a cell cannot hold, and a blank for NaN."""

    def flatten(column: pl.Series) -> pl.Series:
        if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration, pl.Object):
            return pl.Series(
                column.name, [None if value is None else str(value) for value in column.to_list()], pl.String
            )
        if column.dtype in (pl.Categorical, pl.Enum):
            return column.cast(pl.String)
        return column.fill_nan(None) if column.dtype.is_float() else column

    return pl.DataFrame([flatten(column) for column in frame])


def write_csv(frames: Iterable[pl.DataFrame], file: IO[bytes], separator: str = ",") -> None:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    text = pl.col(pl.String)
    runs = text.str.contains(_FORMULA) & ~text.str.contains(_SIGNED_NUMBER)
    for number, frame in enumerate(frames):
        frame = _flat(frame).with_columns(pl.when(runs).then("'" + text).when(text != "").then(text).name.keep())
        frame = frame.rename(lambda name: f"'{name}" if re.match(_FORMULA, name) else name)
        left = memoryview(frame.write_csv(include_header=number == 0, separator=separator).encode())
        while left:  # an unbuffered pipe may take only a part
            left = left[file.write(left) :]
        file.flush()


def write_parquet(frames: Iterable[pl.DataFrame], file: IO[bytes]) -> None:
    from pyarrow import parquet

    with contextlib.ExitStack() as stack:
        writer = None
        for frame in frames:
            table = frame.to_arrow()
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


def write_xlsx(frames: Iterable[pl.DataFrame], file: IO[bytes]) -> None:
    import xlsxwriter

    with tempfile.TemporaryDirectory() as scratch:
        options = {"constant_memory": True, "tmpdir": scratch, "remove_timezone": True, "use_zip64": True}
        workbook = xlsxwriter.Workbook(file, options | {"default_date_format": "yyyy-mm-dd"})
        sheet, line = workbook.add_worksheet("results"), 0
        sheet.freeze_panes(1, 0)
        for frame in frames:
            for row in [frame.columns] * (line == 0) + _flat(frame).rows():
                for place, value in enumerate(row):
                    if isinstance(value, bool | datetime.date) or (
                        isinstance(value, int | float)
                        and abs(value) < (math.inf if isinstance(value, float) else 2**53)
                    ):
                        sheet.write(line, place, value)
                    elif value not in (None, "") and sheet.write_string(line, place, str(value)):
                        raise PricingError(f"row {line} has a cell too long for xlsx: write CSV or Parquet")
                line += 1
        try:
            workbook.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None


WRITERS = {
    ".csv": write_csv,
    ".tsv": lambda frames, file: write_csv(frames, file, "\t"),
    ".parquet": write_parquet,
    ".xlsx": write_xlsx,
}


def check_destination(path: Path) -> str:
    """The format's suffix, after making sure, before any pricing, that the path can be used."""
    if path.suffix.lower() not in WRITERS:
        raise PricingError(f"cannot tell the format of {path}: end its name with {', '.join(WRITERS)}")
    if not path.parent.is_dir() or (path.exists() and not path.is_file()):
        raise PricingError(f"cannot write {path}: give a file's name, in a folder that exists")
    return path.suffix.lower()
