"""An xlsx file as the archive of XML that it is."""

import contextlib
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from jaxreset._types.status import PricingError

LARGEST_XLSX = 1 << 30  # bytes, unpacked
FORMULA = re.compile(rb"<(\w+:)?f[ >]")
# Excel's "Strict Open XML" has other namespaces than the usual kind, which alone openpyxl knows.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_USUAL = rb"http://schemas.openxmlformats.org/\1/2006/"


@contextlib.contextmanager
def opened(path: Path, formulas: bool = False) -> Iterator[Any]:
    """As an openpyxl workbook that streams."""
    import openpyxl

    with contextlib.ExitStack() as stack:
        file: IO[bytes] = stack.enter_context(path.open("rb"))
        try:
            archive = zipfile.ZipFile(file)
            _require_workbook(archive)
            if _STRICT.search(main_part(archive)):
                _copy_as_usual(archive, file := stack.enter_context(tempfile.TemporaryFile()))
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which play no part
                workbook = openpyxl.load_workbook(file, read_only=True, data_only=not formulas)
        except PricingError:
            raise
        except Exception as error:
            raise PricingError(f"the file is not a sound xlsx workbook ({error}): save it again") from None
        yield workbook


def _require_workbook(archive: zipfile.ZipFile) -> None:
    if "content.xml" in archive.namelist():
        raise PricingError("the file is an OpenDocument spreadsheet: save it as xlsx or CSV")
    if "xl/workbook.bin" in archive.namelist():
        raise PricingError("the file is a binary workbook (xlsb): save it as xlsx or CSV")
    if "[Content_Types].xml" not in archive.namelist():
        raise PricingError("the file is a zip archive, and no workbook: unpack it first")
    if sum(item.file_size for item in archive.infolist()) > LARGEST_XLSX:
        raise PricingError(f"the workbook unpacks to over the limit of {LARGEST_XLSX >> 20} MB: save it as CSV")


def main_part(archive: zipfile.ZipFile) -> bytes:
    """The XML that lists the sheets, and holds the workbook's settings."""
    return b"".join(archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))


def _copy_as_usual(strict: zipfile.ZipFile, file: IO[bytes]) -> None:
    with zipfile.ZipFile(file, "w") as usual:
        for name in strict.namelist():
            with strict.open(name) as source, usual.open(name, "w") as target:
                target.writelines(_STRICT.sub(_USUAL, piece) for piece in markup(source))


def markup(file: IO[bytes]) -> Iterator[bytes]:
    """XML in pieces that split no tag."""
    rest = b""
    while piece := file.read(1 << 20):
        whole, end, rest = (rest + piece).rpartition(b">")
        yield whole + end


def extras(path: Path, own_sheets: Sequence[str] = ()) -> str | None:
    """What a workbook holds besides values on one sheet, or on `own_sheets`, if anything."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
            sheets = [name for name in names if re.match(r"xl/(work|chart)sheets/[^/]+$", name)]
            listing = main_part(archive).decode(errors="replace")
            is_own = own_sheets and re.findall(r'<sheet [^>]*?name="([^"]*)"', listing) == list(own_sheets)
            if len(sheets) > 1 and not is_own:
                return "several sheets"
            if any(re.match(r"xl/(comments|drawings|media|pivot|vba|threadedComments)", name) for name in names):
                return "comments, pictures or macros"
            if any(FORMULA.search(piece) for name in sheets for piece in markup(archive.open(name))):
                return "formulas"
    except zipfile.BadZipFile:
        pass
    return None
