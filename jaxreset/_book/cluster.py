"""Pricing a book on a Dask cluster, in parts that outlive a stopped run.

Beside the output stands a folder OUT.parts, with `run.json` and a Parquet file for each finished part. A part appears
whole or not at all, and has the same contents whoever computes it, so a retry or a second run cannot double a row.
"""

import contextlib
import hashlib
import json
import logging
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import polars as pl

from jaxreset._book import pricing, writers
from jaxreset._book.book import Book
from jaxreset._types.extras import require
from jaxreset._types.status import PricingError

FORMAT = 1
_CONNECT_SECONDS = 5
_WORKER_SECONDS = 60


@contextlib.contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of the user's scheduler, or of a new cluster that listens only on this machine."""
    distributed = require("distributed", "cluster")
    with contextlib.ExitStack() as stack:
        address = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = stack.enter_context(distributed.Client(address, timeout=_CONNECT_SECONDS if scheduler else 60))
        except (OSError, ValueError):
            raise PricingError(
                f"no scheduler answers at {scheduler}: check the address, or start `dask scheduler`"
            ) from None
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise PricingError(f"the scheduler has no workers: start one with `dask worker {scheduler}`") from None
        yield client


def folder_for(output: Path) -> Path:
    return output.absolute().with_name(output.name + ".parts")


def _identity(book: Book, path: Path, part_rows: int) -> dict[str, Any]:
    """All that the parts depend on, in plain values that mean the same to any release."""
    table, task = book.table, book.task
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    library = [
        (jax.tree_util.keystr(key), np.asarray(leaf).tolist()) for key, leaf in jax.tree.leaves_with_path(book.library)
    ]
    reader = getattr(table.source, "file", None)
    settings = {
        "columns": table.places,
        "constants": table.constants,
        "spelling": vars(table.spelling),
        "sheet": getattr(reader, "name", None),
        "encoding": getattr(reader, "encoding", None),
        "side_files": hashlib.sha256(json.dumps(library).encode()).hexdigest(),
        "strike_at": sorted({entry.strike_at for entry in book.library.dividends.values() if entry}),
        "method": _plain(task.method),
        "greeks": task.greeks,
        "solve_for": task.solve_for,
        "bracket": task.bracket,
        "part_rows": part_rows,
    }
    identity: dict[str, Any] = json.loads(
        json.dumps({"format": FORMAT, "book": digest, "settings": settings}, default=str)
    )
    return identity


def _plain(method: Any) -> Any:
    if not hasattr(method, "__dataclass_fields__"):
        return method
    return {"name": type(method).__name__} | {name: _plain(value) for name, value in vars(method).items()}


def _claim(folder: Path, identity: dict[str, Any]) -> None:
    """Start a run in the folder, or make sure that the one in it is this one."""
    record, remedy = folder / "run.json", f"delete {folder} to start again"
    if not record.exists() and not any(folder.glob("*.parquet")):
        folder.mkdir(exist_ok=True)
        with writers.replacing(record) as file:
            file.write(json.dumps(identity, indent=2).encode())
        return
    try:
        stored = json.loads(record.read_text())
        if stored["format"] != FORMAT:
            raise PricingError(f"the stopped run has format {stored['format']}: upgrade jaxreset, or {remedy}")
        if stored["book"] != identity["book"]:
            raise PricingError(f"the book has changed since the stopped run: restore it, or {remedy}")
        if changed := [name for name, value in stored["settings"].items() if identity["settings"].get(name) != value]:
            raise PricingError(
                f"the settings have changed since the stopped run ({', '.join(changed)}): use the same, or {remedy}"
            )
    except (OSError, KeyError, TypeError, json.JSONDecodeError):
        raise PricingError(f"the record of the stopped run is damaged: {remedy}") from None


def _is_whole(part: Path) -> bool:
    try:
        return bool(pl.read_parquet_schema(part))
    except (OSError, pl.exceptions.PolarsError):
        return False


def _price_part(book: Book, part: Any, destination: Path) -> None:
    frame = pricing.priced(book, book.table.source.read(part))
    with writers.replacing(destination) as file:
        writers.write_parquet([frame], file)


def run(
    book: Book,
    path: Path,
    output: Path,
    client: Callable[[], contextlib.AbstractContextManager[Any]],
    part_rows: int,
    on_part: Callable[[int, int], None] = lambda done, total: None,
) -> Iterator[pl.DataFrame]:
    """Compute the parts that are missing, and yield all of them in order. `finish` then clears them away."""
    distributed, folder = require("distributed", "cluster"), folder_for(output)
    identity, parts = _identity(book, path, part_rows), book.table.source.parts(part_rows)
    files = [folder / f"{number:06}.parquet" for number in range(len(parts))]
    if folder.exists():
        _claim(folder, identity)
    missing = [(part, file) for part, file in zip(parts, files, strict=True) if not _is_whole(file)]
    on_part(len(parts) - len(missing), len(parts))
    if missing:
        with client() as cluster:
            _claim(folder, identity)
            futures = [cluster.submit(_price_part, book, *job, pure=False) for job in missing]
            for done, future in enumerate(distributed.as_completed(futures), len(parts) - len(missing) + 1):
                try:
                    future.result()
                except PricingError:
                    raise
                except Exception as error:
                    raise PricingError(
                        f"the cluster failed ({error}). Its workers must have jaxreset, and see the book and the"
                        " output's folder at the same paths. Run the same command to resume"
                    ) from None
                on_part(done, len(parts))
    if _identity(book, path, part_rows) != identity:
        raise PricingError(f"the book changed during the run: delete {folder} and start again")
    yield from (pl.read_parquet(file, glob=False) for file in files)


def finish(output: Path) -> None:
    shutil.rmtree(folder_for(output), ignore_errors=True)
