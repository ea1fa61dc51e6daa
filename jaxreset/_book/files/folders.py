"""Finding the parts in a folder of Parquet files."""

import itertools
import re
from pathlib import Path
from urllib.parse import unquote

from jaxreset._types.status import PricingError

# These formats keep superseded parts beside the live ones, and only their logs tell which is which.
_LOGS = {
    r"_delta_log": "a Delta Lake table",
    r"\.hoodie": "a Hudi table",
    r".*\.metadata\.json(\.gz)?": "an Iceberg table",
    r"_spark_metadata": "the output of a Spark stream",
    r"_committed_\d+": "a table with Databricks' commit files",
    r"ducklake-.*\.parquet": "a DuckLake table",
    r"(delete_)?delta_\d+_\d+(_\d+)?": "a transactional Hive table",
}
_LOGS_ABOVE = "_delta_log", ".hoodie", "_spark_metadata", "metadata/*"


def _require_no_log(folder: Path, contents: list[Path]) -> None:
    """The folder may also be one partition of such a table, or its folder of data."""
    steps = itertools.takewhile(lambda path: "=" in path.name or path.name == "data", (folder, *folder.parents))
    above = [path for step in steps for pattern in _LOGS_ABOVE for path in step.parent.glob(pattern)]
    for path, (pattern, what) in itertools.product([*contents, *above], _LOGS.items()):
        if re.fullmatch(pattern, path.name):
            raise PricingError(
                f"{folder} holds {what}, as {path.name} shows, so some of its parts may be superseded: read it with"
                " that format's own library, and save the live rows as one Parquet file"
            )


def _natural_order(path: Path) -> list[int | str]:
    return [int(piece) if n % 2 else piece for n, piece in enumerate(re.split(r"(\d+)", str(path)))]


def parts(folder: Path) -> dict[Path, dict[str, str | None]]:
    """The parts in their natural order, with the columns that their paths give, as in desk=rates/."""
    contents, found = sorted(folder.rglob("*"), key=_natural_order), {}
    _require_no_log(folder.resolve(), contents)
    for path in contents:
        steps = path.relative_to(folder).parts
        if path.is_file() and not any(step[0] in "._" and "=" not in step for step in steps):
            with path.open("rb") as file:
                if file.read(4) != b"PAR1":
                    raise PricingError(f"{path} is not Parquet, and a folder must hold only Parquet parts: name a file")
            pairs = (map(unquote, step.split("=", 1)) for step in steps[:-1] if "=" in step)
            found[path] = {name: None if value == "__HIVE_DEFAULT_PARTITION__" else value for name, value in pairs}
    if not found:
        raise PricingError(f"the folder {folder} holds no Parquet parts: name a file")
    return found
