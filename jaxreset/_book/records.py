"""The rows of a text file or a spreadsheet, as lists of cells."""

import codecs
import csv
import datetime
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from jaxreset._types.status import PricingError

LONGEST_CELL = 32_767  # Excel's own limit
LONGEST_LINE = 1 << 22
LARGEST_XLSX = 1 << 30  # bytes, unpacked
HEADER_WITHIN = 50  # rows
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}

Record = tuple[int, list[Any]]  # the line that a row starts on, and its cells


class Place(NamedTuple):
    """Where to take up reading."""

    line: int = 0  # how many lie before it
    offset: int = 0


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(4096)
        if marked := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
            return marked
        if head.count(0) > len(head) / 4:
            return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            for block in itertools.chain([head], iter(lambda: file.read(1 << 20), b"")):
                decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return "cp1252"
    return "utf-8"


@dataclass(frozen=True)
class Text:
    path: Path
    encoding: str
    delimiter: str

    @classmethod
    def candidates(cls, path: Path, encoding: str | None) -> list["Text"]:
        try:
            encoding = (
                codecs.lookup(encoding).name.replace("utf-8", "utf-8-sig", encoding.count("sig") == 0)
                if encoding
                else _encoding(path)
            )
        except LookupError:
            raise PricingError(f"the encoding {encoding!r} is unknown: use one such as utf-8 or cp1252") from None
        return [cls(path, encoding, delimiter) for delimiter in ",;\t|"]

    def read(self, start: Place = Place()) -> Iterator[tuple[Record, Callable[[], Place]]]:  # noqa: B008
        """Each record, with a function that gives the place just after it."""
        line = start.line
        with self.path.open(encoding=self.encoding, newline="") as file:
            file.seek(start.offset)

            def lines() -> Iterator[str]:
                while text := file.readline(LONGEST_LINE):
                    if len(text) == LONGEST_LINE:
                        raise csv.Error(f"it is longer than the limit of {LONGEST_LINE:,} characters")
                    yield text
                ended.append(True)

            def place() -> Place:
                return Place(line, file.tell())

            ended: list[bool] = []
            reader = csv.reader(lines(), delimiter=self.delimiter, skipinitialspace=self.delimiter != "\t")
            try:
                for cells in reader:
                    if ended:
                        raise csv.Error("a quotation mark opens there and never closes")
                    first, line = line + 1, start.line + reader.line_num
                    yield (first, cells), place
            except UnicodeError:
                raise PricingError(f"the file is not {self.encoding} text: name its encoding with --encoding") from None
            except csv.Error as error:
                reason = f"a cell is over the limit of {LONGEST_CELL:,} characters, or a quotation mark never closes"
                raise PricingError(
                    f"line {line + 1} cannot be read: {reason if 'field' in str(error) else error}"
                ) from None


def _as_cell(value: Any) -> Any:
    """Text, except that a float stays one until it is known whether its column holds a field."""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return value if isinstance(value, float) else "" if value is None else str(value)


@dataclass(frozen=True)
class Sheet:
    """Read cell by cell, since readers that give a column one type lose its stray text, or cut its digits."""

    path: Path
    name: str

    @staticmethod
    def _open(path: Path) -> Iterator[Any]:
        import openpyxl

        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which play no part
            try:
                if sum(item.file_size for item in zipfile.ZipFile(file).infolist()) > LARGEST_XLSX:
                    raise PricingError(
                        f"the workbook unpacks to over the limit of {LARGEST_XLSX >> 20} MB: save it as CSV"
                    )
                workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
            except PricingError:
                raise
            except Exception as error:
                raise PricingError(f"the file is not a sound xlsx workbook ({error}): save it again") from None
            yield workbook

    @classmethod
    def candidates(cls, path: Path, name: str | None) -> list["Sheet"]:
        names = next([sheet.title for sheet in workbook.worksheets] for workbook in cls._open(path))
        if name is None:
            return [cls(path, known) for known in names]
        chosen = [known for known in names if known.casefold() == name.casefold()]
        if not chosen and re.fullmatch(r"[1-9]\d*", name):
            chosen = names[int(name) - 1 : int(name)]
        if not chosen:
            raise PricingError(f"there is no sheet {name!r}: pass --sheet with one of {', '.join(map(repr, names))}")
        return [cls(path, chosen[0])]

    def read(self, start: Place = Place()) -> Iterator[tuple[Record, Callable[[], Place]]]:  # noqa: B008
        for workbook in self._open(self.path):
            sheet, line = workbook[self.name], start.line
            sheet.reset_dimensions()  # some writers state them wrongly, which would cut rows off
            try:
                for line, values in enumerate(
                    sheet.iter_rows(min_row=start.line + 1, values_only=True), start.line + 1
                ):
                    yield (line, [_as_cell(value) for value in values]), lambda line=line: Place(line)  # type: ignore[misc]
            except Exception as error:
                raise PricingError(
                    f"sheet {self.name!r} is damaged after row {line} ({error}): save it again"
                ) from None
