"""Tables whose columns have types: frames, and Parquet files or folders."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from jaxreset._book.cells.numbers import unmistakable
from jaxreset._book.files import folders
from jaxreset._book.files.source import Chunk, Source, distinct, require_narrow
from jaxreset._book.notices import Notices
from jaxreset._types.status import PricingError

_STRETCH = 1 << 16  # rows


def is_pandas(table: Any) -> bool:
    return any(kind.__module__.partition(".")[0] == "pandas" for kind in type(table).__mro__)


def _stand_in(kind: Any) -> Any:
    """An Arrow type that polars can hold, and from which the values can be cast back."""
    import pyarrow as arrow

    if arrow.types.is_decimal256(kind):
        return arrow.decimal128(kind.precision, kind.scale) if kind.precision <= 38 else arrow.string()
    if arrow.types.is_timestamp(kind) and re.fullmatch(r"[+-]\d\d:?\d\d", kind.tz or ""):
        return arrow.string()
    if arrow.types.is_struct(kind):
        return arrow.struct([member.with_type(_stand_in(member.type)) for member in kind])
    if arrow.types.is_list(kind) or arrow.types.is_large_list(kind):
        return arrow.large_list(_stand_in(kind.value_type))
    return kind


def _from_arrow(column: Any) -> pl.Series:
    return pl.Series(column.cast(_stand_in(column.type)))


def _from_pandas(column: Any) -> pl.Series:
    import pyarrow

    def spelled(value: Any) -> str:
        if isinstance(value, list | tuple | np.ndarray):
            return f"[{'; '.join(map(spelled, value))}]"
        return unmistakable(pl.Series([str(value)])).item() if isinstance(value, float) else str(value)

    if column.dtype != object:  # which may mix numbers, dates and text
        with contextlib.suppress(pyarrow.ArrowException, pl.exceptions.PolarsError, TypeError):
            return _from_arrow(pyarrow.array(column, from_pandas=True))
    cells = zip(column, column.isna(), strict=True)
    return pl.Series([None if missing else spelled(value) for value, missing in cells], dtype=pl.String)


@dataclass
class Frame(Source):
    frame: pl.DataFrame

    @classmethod
    def open(cls, table: Any) -> "Frame":
        table = table.collect() if isinstance(table, pl.LazyFrame) else table
        if not hasattr(table, "columns") or not (is_pandas(table) or isinstance(table, pl.DataFrame)):
            raise PricingError(f"the table is a {type(table).__name__}: give a path, or a pandas or polars frame")
        headers = list(map(str, table.columns))
        if is_pandas(table):
            table = pl.DataFrame({name: _from_pandas(table.iloc[:, n]) for n, name in enumerate(distinct(headers))})
        return cls(headers, table, length=len(table))

    def stretches(self, position: int | None = None) -> Iterator[tuple[int, Chunk]]:
        for start in range(position or 0, max(len(self.frame), 1), _STRETCH):
            yield start, Chunk.numbered(self.frame.slice(start, _STRETCH), start)


@contextlib.contextmanager
def _sound() -> Iterator[None]:
    import pyarrow

    try:
        yield
    except (pyarrow.ArrowException, OSError, pl.exceptions.PolarsError) as error:
        raise PricingError(f"the file is not sound Parquet ({error}): write it again") from None


@dataclass
class Parquet(Source):
    """A position is a place in `groups`."""

    schema: Any  # Arrow's, with the types that the results should keep
    groups: list[tuple[Path, int, int]]  # the file, number and length of each row group
    keys: dict[Path, dict[str, Any]]  # the columns that each file's folders give, as in desk=rates/
    folder: Path | None

    @classmethod
    def open(cls, path: Path) -> "Parquet":
        import pyarrow
        from pyarrow import parquet

        with _sound():
            keys = folders.parts(path) if path.is_dir() else {path: {}}
            schemas, groups = [], []
            for part in keys:
                with parquet.ParquetFile(part) as file:
                    schemas.append(file.schema_arrow)
                    groups += [(part, n, file.metadata.row_group(n).num_rows) for n in range(file.num_row_groups)]
            schema = schemas[0] if len(schemas) == 1 else pyarrow.unify_schemas(schemas, promote_options="permissive")
        added = dict.fromkeys(name for values in keys.values() for name in values if name not in schema.names)
        schema = pyarrow.schema([*schema, *((name, pyarrow.string()) for name in added)])
        require_narrow(len(schema))
        folder, length = path if path.is_dir() else None, sum(rows for *_, rows in groups)
        return cls(schema.names, schema, groups, keys, folder, paths=list(keys), length=length)

    def _lengths(self, aside: Notices) -> Iterable[tuple[int, int]]:
        return ((position, rows) for position, (*_, rows) in enumerate(self.groups))

    def _frame(self, batch: Any, keys: dict[str, Any]) -> pl.DataFrame:
        import pyarrow

        def column(place: int, wanted: Any) -> Any:
            if batch.schema.names == self.schema.names:  # they may repeat
                return batch.column(place).cast(wanted.type)
            if wanted.name in batch.schema.names:
                return batch.column(wanted.name).cast(wanted.type)
            return pyarrow.repeat(pyarrow.scalar(keys.get(wanted.name), wanted.type), len(batch))

        columns = (_from_arrow(column(*item)) for item in enumerate(self.schema))
        return pl.DataFrame(dict(zip(distinct(self.headers), columns, strict=True)))

    def stretches(self, position: int | None = None) -> Iterator[tuple[int, Chunk]]:
        from pyarrow import parquet

        position = position or 0
        line = 1 + sum(rows for *_, rows in self.groups[:position])
        with _sound(), contextlib.ExitStack() as stack:
            if not self.length:
                yield 0, Chunk.numbered(self._frame(self.schema.empty_table(), {}), 1)
            opened = None
            for place, (path, group, _) in enumerate(self.groups[position:], position):
                if path != opened:
                    stack.close()
                    opened = path
                    file = stack.enter_context(parquet.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20))
                for batch in file.iter_batches(_STRETCH, [group], use_threads=False):
                    yield place, Chunk.numbered(self._frame(batch, self.keys[path]), line)
                    line += len(batch)
