"""A run's finished parts on disk, from which it resumes after a stop.

Beside the output stands a folder OUT.parts, with `run.json` and a Parquet file for each finished part. A part appears
whole or not at all, and has the same contents whoever computes it, so a retry or a second run cannot double a row.
"""

import hashlib
import json
import shutil
from pathlib import Path
from typing import Any

import jax
import numpy as np
import polars as pl

from jaxreset._book.cells import times, words
from jaxreset._book.files.source import Chunk, Part
from jaxreset._book.notices import Notice, Weight
from jaxreset._book.results import drafts, formats
from jaxreset._book.results.book import Book, Priced
from jaxreset._types.status import PricingError

FORMAT = 2
REVISION = 1  # of the pricing. It rises when a release mends numbers that an earlier one may have stored.
_NOTICES = "jaxreset.notices"  # in a part's metadata
_READ_ANOTHER_WAY = "columns", "spelling", "encoding", "side_files"  # a release may work these out differently
_ADDED_SINCE = {
    "risk": None,
    "projection": None,
    "ultimate": False,
}  # settings that an older record lacks, as they were then


def folder_for(output: Path) -> Path:
    return output.absolute().with_name(output.name + ".parts")


def remove(output: Path) -> None:
    shutil.rmtree(folder_for(output), ignore_errors=True)


def identity(book: Book, part_rows: int) -> dict[str, Any]:
    """All that the parts depend on, in plain values that mean the same to any release."""
    table, task, library = book.table, book.task, book.side_files.library
    digest = hashlib.sha256()
    for path in table.source.paths:
        with path.open("rb") as file:
            hashlib.file_digest(file, lambda: digest)
    if len(table.source.paths) > 1:  # the names of a folder's parts may hold columns
        digest.update(str([path.parts[-2:] for path in table.source.paths]).encode())
    leaves = [
        (jax.tree_util.keystr(key), np.asarray(leaf).tolist()) for key, leaf in jax.tree.leaves_with_path(library)
    ]
    leaves += [(name, np.asarray(table.ages)[0]) for name, table in library.mortality.items() if table]
    reader, now = getattr(table.source, "file", None), table.spelling.valuation_date
    settings = {
        "columns": {name: place for name, place in table.places.items() if name not in ("currency", "underlying")},
        "constants": table.constants,
        "units": {name: unit.name for name, (unit, _) in table.units.items()},
        "spelling": vars(table.spelling) | {"valuation_date": now and str(now).removesuffix(" 00:00:00")},
        "sheet": getattr(reader, "name", None),
        "encoding": getattr(reader, "encoding", None),
        "side_files": hashlib.sha256(json.dumps(leaves).encode()).hexdigest(),
        "strike_at": sorted({entry.strike_at for entry in library.dividends.values() if entry}),
        "ultimate": book.reading.ultimate,
        "method": _plain(task.method),
        "greeks": task.greeks,
        "solve_for": task.solve_for,
        "bracket": task.bracket,
        "replace_results": task.replace_results,
        "part_rows": part_rows,
        **book.further_settings,
    }
    plain: dict[str, Any] = json.loads(
        json.dumps(
            {"format": FORMAT, "revision": REVISION, "book": digest.hexdigest(), "settings": settings}, default=str
        )
    )
    return plain


def _plain(method: Any) -> Any:
    if not hasattr(method, "__dataclass_fields__"):
        return method
    return {"name": type(method).__name__} | {name: _plain(value) for name, value in vars(method).items()}


def is_whole(file: Path) -> bool:
    try:
        with file.open("rb") as stream:  # polars would take a path for a pattern
            return bool(pl.read_parquet_schema(stream))
    except (OSError, pl.exceptions.PolarsError):
        return False


def write_part(file: Path, priced: Priced) -> None:
    with drafts.replacing(file, sweep=False) as draft:  # locks may not reach from one machine to another
        formats.write_parquet([priced.frame], draft, metadata={_NOTICES: json.dumps(priced.notices)})


def read_part(file: Path) -> Priced:
    with file.open("rb") as stream:
        stored = json.loads(pl.read_parquet_metadata(stream).get(_NOTICES, "[]"))
    return Priced(pl.read_parquet(file, glob=False), [Notice(text, Weight(n), *rest) for text, n, *rest in stored])


def claim(folder: Path, wanted: dict[str, Any], book: Book, parts: dict[Path, Part]) -> None:
    """Start a run in the folder, or make sure that the one in it is this one."""
    record, remedy = folder / "run.json", f"delete {folder} to start again"
    if record.exists() or any(folder.glob("*.parquet")):
        try:
            stored = json.loads(record.read_text())
            version, digest, settings = stored["format"], stored["book"], (_ADDED_SINCE | stored["settings"]).items()
        except (OSError, KeyError, TypeError, AttributeError, ValueError):
            raise PricingError(f"the record of the stopped run is damaged: {remedy}") from None
        changed = [name for name, value in settings if wanted["settings"].get(name) != value]
        if version not in (1, FORMAT):
            raise PricingError(f"the stopped run has format {version}: upgrade jaxreset, or {remedy}")
        if digest != wanted["book"]:
            raise PricingError(f"the book has changed since the stopped run: restore it, or {remedy}")
        is_current = stored.get("revision") == REVISION
        may_be_read_anew = version == 1 or (book.is_block and not is_current)
        if refused := [name for name in changed if not (may_be_read_anew and name in _READ_ANOTHER_WAY)]:
            raise PricingError(
                f"the settings have changed since the stopped run ({', '.join(refused)}): use the same, or {remedy}"
            )
        if is_current:
            return
        _migrate(book, parts, version, keep_any=not changed)
    folder.mkdir(exist_ok=True)
    with drafts.replacing(record) as file:
        file.write(json.dumps(wanted, indent=2).encode())


def _migrate(book: Book, parts: dict[Path, Part], version: int, keep_any: bool) -> None:
    """A part that an earlier release may have got wrong is priced again. That of format 1 also misread some cells."""
    for file, part in parts.items():
        if not is_whole(file):
            continue
        chunk, stored = book.table.source.read(part), pl.read_parquet(file, glob=False)
        if (
            not keep_any
            or book.was_priced_wrongly(chunk)
            or (version == 1 and not _was_read_alike(book, chunk, stored))
        ):
            file.unlink()
        elif version == 1:
            write_part(file, Priced(stored, list(book.parse(chunk).notices())))


def _was_read_alike(book: Book, chunk: Chunk, stored: pl.DataFrame) -> bool:
    table, cells = book.table, book.cells(chunk)
    if chunk.formats is not None or book.task.replace_results or not stored[:, : cells.width].equals(cells):
        return False
    if book.run(book.parse(chunk), pricing=False)[1] or (stored[book.output_name("status")] != "ok").any():
        return False
    for name in (*table.places, *table.constants):
        dimension = table.vocabulary.fields[name].dimension
        if dimension and table.unit(name).per != 1 and not (dimension == "ratio" and "%" in table.header(name)):
            return False
        if dimension == "time" and times.has_clocks_or_serials(words.words(table.cells(chunk, name))):
            return False
    return not any(origin != "its header" for _, origin in table.units.values())
