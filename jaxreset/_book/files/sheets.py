"""Which file a chosen sheet belongs to."""

import os
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from jaxreset._book import advice
from jaxreset._book.notices import Notice
from jaxreset._book.settings import BOOK, SIDE_FILES, Reading


def _has_workbook(given: Any) -> bool:
    files = given if isinstance(given, list | tuple) else [given]
    return any(isinstance(file, str | os.PathLike) and zipfile.is_zipfile(file) for file in files)


def assigned(book: Any, reading: Reading) -> Reading:
    """A sheet that names no file is the book's. If the book is no workbook, it is for the side files that are."""
    if BOOK not in reading.sheets or _has_workbook(book):
        return reading
    sheets = dict(reading.sheets)
    takers = [name for name in SIDE_FILES if name not in sheets and _has_workbook(getattr(reading, name))]
    return replace(reading, sheets=dict.fromkeys(takers, sheets.pop(BOOK)) | sheets) if takers else reading


def unused(book: Any, reading: Reading) -> Iterator[Notice]:
    for owner, name in reading.sheets.items():
        if not _has_workbook(book if owner == BOOK else getattr(reading, owner)):
            yield Notice(f"{advice.sheet(None if owner == BOOK else owner, name)} is for no workbook, and was not used")
