"""Pricing a book's parts on a Dask cluster."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from jaxreset._book.files.source import Part
from jaxreset._book.notices import Notices
from jaxreset._book.results import stored_run
from jaxreset._book.results.book import Book, Priced
from jaxreset._runtime import devices
from jaxreset._types import stopping
from jaxreset._types.extras import require
from jaxreset._types.status import PricingError

_CONNECT_SECONDS = 5
WORKER_SECONDS = 60  # to wait while there is no worker at all
PAUSES = (0.5, 2.0, 8.0)  # seconds, before each further try at a part. Dask's own retries follow at once.


@contextlib.contextmanager
def connect(workers: int | None, scheduler: str | None, device: str | None = None) -> Iterator[Any]:
    """A client of the user's scheduler, or of a new cluster that listens only on this machine."""
    distributed = require("distributed", "cluster")
    with contextlib.ExitStack() as stack:
        address = scheduler
        if address is None:
            environments = devices.for_workers(workers or 1, device)
            local = distributed.LocalCluster(
                n_workers=0,
                memory_limit=1 / len(environments),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(stopping.undone(local.close))
            for number, environment in enumerate(environments):
                local.worker_spec[number] = local.new_spec | {
                    "options": local.new_spec["options"] | {"env": environment}
                }
            local.scale(len(environments))
            address = local
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS if scheduler else 60)
        except (OSError, ValueError):
            raise PricingError(
                f"no scheduler answers at {scheduler}: check the address, or start `dask scheduler`"
            ) from None
        stack.enter_context(stopping.undone(client.close))
        try:
            client.wait_for_workers(workers or 1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise PricingError(f"the scheduler has no workers: start one with `dask worker {scheduler}`") from None
        yield client


def price_part(book: Book, part: Part, file: Path, device: str | None) -> None:
    """The work of one task. A file that cannot be read or written may be only out of reach for a moment."""
    for pause in (*PAUSES, None):
        try:
            with devices.chosen(device):
                return stored_run.write_part(file, book.priced(book.table.source.read(part)))
        except (OSError, PricingError) as error:
            if pause is None or not isinstance(
                error.__context__ if isinstance(error, PricingError) else error, OSError
            ):
                raise
            time.sleep(pause)


def _finished(client: Any, futures: list[Any]) -> Iterator[None]:
    """Yield as each task ends. Dask itself would wait for ever for a worker to come back."""
    distributed, waiting, last_seen = require("distributed", "cluster"), set(futures), time.monotonic()
    while waiting:
        with contextlib.suppress(TimeoutError):
            distributed.wait(waiting, timeout=1, return_when="FIRST_COMPLETED")
        for future in [future for future in waiting if future.done()]:
            future.result()
            waiting.remove(future)
            yield
        if client.nthreads():
            last_seen = time.monotonic()
        elif waiting and time.monotonic() - last_seen > WORKER_SECONDS:
            raise PricingError("every worker was lost: start some again, and run the same command to resume")


def run(
    book: Book,
    output: Path,
    client: Callable[[], contextlib.AbstractContextManager[Any]],
    part_rows: int,
    device: str | None = None,
    on_part: Callable[[int, int], None] = lambda done, total: None,
) -> Iterator[Priced]:
    """Compute the parts that are missing, and yield all of them in order."""
    folder, aside, identity = stored_run.folder_for(output), Notices(), stored_run.identity(book, part_rows)
    parts = {folder / f"{n:06}.parquet": part for n, part in enumerate(book.table.source.parts(part_rows, aside))}
    if folder.exists():
        stored_run.claim(folder, identity, book, parts)
    missing = [file for file in parts if not stored_run.is_whole(file)]
    on_part(len(parts) - len(missing), len(parts))
    if missing:
        with client() as cluster:
            stored_run.claim(folder, identity, book, parts)
            try:
                futures = [cluster.submit(price_part, book, parts[file], file, device, pure=False) for file in missing]
                for done, _ in enumerate(_finished(cluster, futures), len(parts) - len(missing) + 1):
                    on_part(done, len(parts))
            except PricingError:
                raise
            except Exception as error:
                raise PricingError(
                    f"the cluster failed ({error}). Its workers must have jaxreset, and see the book and the"
                    " output's folder at the same paths. Run the same command to resume"
                ) from None
    if stored_run.identity(book, part_rows) != identity:
        raise PricingError(f"the book changed during the run: delete {folder} and start again")
    for number, (frame, notices) in enumerate(map(stored_run.read_part, parts)):
        yield Priced(frame, [*(aside if number == 0 else ()), *notices])
