"""Mortality tables in the Society of Actuaries' XTbML."""

import re
from pathlib import Path
from typing import Any

from defusedxml import DefusedXmlException, ElementTree

from jaxreset._types.guarantee import Mortality
from jaxreset._types.status import PricingError


def is_xml(file: Any) -> bool:
    if not (isinstance(file, Path) and file.is_file()):
        return False
    with file.open("rb") as stream:
        return bool(re.match(rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\s*<", stream.read(256).replace(b"\0", b"")))


def _text(element: Any, path: str) -> str:
    return " ".join((element.findtext(path) or "").split())


def read(path: Path) -> dict[str, Mortality]:
    """An aggregate table, or the ultimate part of a select one, by its file's stem, its name and its number."""
    try:
        root = ElementTree.parse(path, forbid_dtd=True).getroot()
    except DefusedXmlException:
        raise PricingError("it declares a DTD or entities, which are never read: remove its DOCTYPE") from None
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise PricingError(f"it is damaged XML ({error})") from None
    content = _text(root, ".//{*}ContentType")
    if re.search("projection|improvement|lapse|termination|persistency|claim|recovery|selection", content, re.I):
        raise PricingError(f"it holds {content!r}, and not rates of mortality")

    def is_by_age(table: Any) -> bool:
        axes = table.findall("{*}MetaData/{*}AxisDef")
        return len(axes) == 1 and "age" in f"{axes[0].get('id')} {_text(axes[0], '{*}AxisName')}".lower()

    tables = [table for table in root.iterfind("{*}Table") if is_by_age(table)]
    if len(tables) != 1:
        raise PricingError(
            f"it has {len(tables)} tables by age alone: give an aggregate or a select and ultimate table"
        )
    cells = [cell for cell in tables[0].iterfind("{*}Values//{*}Y") if (cell.text or "").strip()]
    try:
        scaling = float(_text(tables[0], "{*}MetaData/{*}ScalingFactor") or 0)
        ages, rates = [float(cell.get("t", "")) for cell in cells], [float(cell.text) for cell in cells]
    except ValueError as error:
        raise PricingError(f"an age or a rate is not a number ({error})") from None
    if scaling:
        raise PricingError(
            f"its ScalingFactor is {scaling:g}, and only 0 is read: save the rates as CSV, with their unit"
        )
    names = path.stem, _text(root, ".//{*}TableName"), _text(root, ".//{*}TableIdentity")
    return dict.fromkeys((name.lower() for name in names if name), Mortality(ages, rates))
