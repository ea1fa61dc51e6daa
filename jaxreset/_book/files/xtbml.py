"""The Society of Actuaries' files: XTbML, and the CSV or workbook that its site exports from that."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from defusedxml import DefusedXmlException, ElementTree

from jaxreset._book.cells.words import squash
from jaxreset._book.files.pages import Page
from jaxreset._types.status import PricingError


class Part(NamedTuple):
    """One grid of numbers. A select and ultimate table takes two."""

    description: str
    axes: list[str]  # what the rows go by, and any columns, in lower case
    cells: dict[tuple[float, float], float]  # by row and column, without the blank ones
    scaling: float

    @property
    def rows(self) -> list[float]:
        return sorted({row for row, _ in self.cells})

    @property
    def columns(self) -> list[float]:
        return sorted({column for _, column in self.cells})


class Publication(NamedTuple):
    name: str
    number: str
    content: str  # such as "Annuitant Mortality" or "Projection Scale"
    description: str
    parts: list[Part]


def is_xml(file: Any) -> bool:
    if not (isinstance(file, Path) and file.is_file()):
        return False
    with file.open("rb") as stream:
        return bool(re.match(rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\s*<", stream.read(256).replace(b"\0", b"")))


def _number(text: str, where: str) -> float:
    with contextlib.suppress(ValueError):
        return float(text.replace(",", "."))
    raise PricingError(f"{where} has {text!r}, which cannot be read: give a number")


def _text(element: Any, path: str) -> str:
    return " ".join((element.findtext(path) or "").split())


def _xml_cells(values: Any) -> Iterator[tuple[tuple[float, float], float]]:
    """Cells are numbered by their column if the axis round them is numbered by its row, and otherwise by their row."""
    for axis in values:
        for cell in (cell for cell in axis.iterfind(".//{*}Y") if (cell.text or "").strip()):
            row, column = (axis.get("t"), cell.get("t", "")) if axis.get("t") else (cell.get("t", ""), "1")
            yield (_number(row, "an axis"), _number(column, "an axis")), _number(cell.text, f"row {row}")


def _xml_part(table: Any) -> Part:
    axes = [f"{axis.get('id', '')} {_text(axis, '{*}AxisName')}" for axis in table.iterfind("{*}MetaData/{*}AxisDef")]
    return Part(
        _text(table, "{*}MetaData/{*}TableDescription"),
        [axis.lower() for axis in axes],
        dict(_xml_cells(table.iterfind("{*}Values/{*}Axis"))),
        _number(_text(table, "{*}MetaData/{*}ScalingFactor") or "0", "its ScalingFactor"),
    )


def read(path: Path) -> Publication:
    try:
        root = ElementTree.parse(path, forbid_dtd=True).getroot()
    except DefusedXmlException:
        raise PricingError("it declares a DTD or entities, which are never read: remove its DOCTYPE") from None
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise PricingError(f"it is damaged XML ({error})") from None
    tags = "TableName", "TableIdentity", "ContentType", "TableDescription"
    name, number, content, description = (_text(root, f".//{{*}}{tag}") for tag in tags)
    return Publication(name, number, content, description, list(map(_xml_part, root.iterfind("{*}Table"))))


def exported(page: Page) -> Publication | None:
    r"""From rows such as "Table Name:,AM92", and for each part a grid under "Row\Column". None for any other page."""
    if not {"rowcolumn", "tablename"} <= {squash(cells[0]) for _, cells in page.records}:
        return None
    first: dict[str, str] = {}  # of the file as a whole
    latest: dict[str, list[str]] = {}
    parts: list[Part] = []
    for line, (head, *rest) in page.records:
        key, where = squash(head), f"line {line}"
        if parts and head[:1].isdigit():
            if any(rest[len(columns := list(filter(None, latest["rowcolumn"]))) :]):
                raise PricingError(f"{where} has more cells than the header: export the table again")
            filled = [(column, cell) for column, cell in zip(columns, rest, strict=False) if cell]
            row = _number(head, where)
            parts[-1].cells.update({(row, _number(column, where)): _number(cell, where) for column, cell in filled})
            continue
        latest[key] = rest
        first.setdefault(key, ", ".join(filter(None, rest)))
        if key == "rowcolumn":
            axes = [axis.lower() for axis in latest.get("rowcolumnifapplicableid", ["age"]) if axis]
            scaling = _number("".join(latest.get("scalingfactor", [])[:1]) or "0", "its ScalingFactor")
            parts.append(Part(", ".join(filter(None, latest.get("tabledescription", ""))), axes, {}, scaling))
    keys = "tablename", "tableidentity", "contenttype", "tabledescription"
    name, number, content, description = (first.get(key, "") for key in keys)
    return Publication(name, number, content, description, parts)
