"""Temporary files and folders. Each is locked while its process lives, so the next run can clear a killed one's."""

import contextlib
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

from jaxreset._types import stopping
from jaxreset._types.status import PricingError

_ENDING = ".jaxreset.tmp"


def _lock(descriptor: int) -> bool:
    """False if another holds it. Windows needs none, since it does not remove a file that is open."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)  # some file systems have no locks
    return True


def _remove(draft: Path) -> None:
    with contextlib.suppress(OSError):
        draft.unlink()
    shutil.rmtree(f"{draft}.d", ignore_errors=True)


def _sweep(folder: Path, name: str) -> None:
    for draft in folder.glob(".*.tmp"):
        # Earlier releases left no mark of their own, so only theirs for this very file are known.
        if draft.name.endswith(_ENDING) or draft.name[:-13] == f".{name[:100]}":
            with contextlib.suppress(OSError), draft.open("rb+") as file:
                if _lock(file.fileno()) and (sys.platform != "win32" or file.close() or draft.replace(draft)):
                    _remove(draft)


@contextlib.contextmanager
def _draft(folder: Path, name: str, sweep: bool) -> Iterator[tuple[Path, IO[bytes]]]:
    if sweep:
        _sweep(folder, name)
    while True:
        draft = folder / f".{name[:100]}.{secrets.token_hex(4)}{_ENDING}"
        with stopping.undone(lambda draft=draft: _remove(draft)), draft.open("xb") as file:  # type: ignore[misc]
            if _lock(file.fileno()) and draft.exists():  # or else another run's sweep came between
                yield draft, file
                return


@contextlib.contextmanager
def replacing_all(paths: Sequence[Path], sweep: bool = True) -> Iterator[list[IO[bytes]]]:
    """Files that take the places of `paths` only once all are complete and on disk.

    No system renames several files at once. So the old ones all go before any new one comes, and the first path is the
    first to go and the last to come: wherever it stands, the others beside it are of the same run.
    """
    paths = [Path(os.path.realpath(path)) for path in paths]
    try:
        with contextlib.ExitStack() as stack:
            drafts = {path: stack.enter_context(_draft(path.parent, path.name, sweep)) for path in paths}
            yield [file for _, file in drafts.values()]
            for path, (draft, file) in drafts.items():
                file.flush()
                os.fsync(file.fileno())
                if path.exists():
                    shutil.copymode(path, draft)
                if sys.platform == "win32":
                    file.close()
            for path in paths if len(paths) > 1 else ():
                path.unlink(missing_ok=True)
            for path, (draft, _) in reversed(drafts.items()):
                draft.replace(path)
    except OSError as error:
        raise PricingError(f"cannot write {paths[0]}: {error.strerror or error}") from error


@contextlib.contextmanager
def replacing(path: Path, sweep: bool = True) -> Iterator[IO[bytes]]:
    with replacing_all([path], sweep) as (file,):
        yield file


def start_saving(file: IO[bytes]) -> None:
    """Have the system write out what it has so far, so that little is left to wait for at the end."""
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    """A private folder in the system's place for temporary files."""
    with _draft(Path(tempfile.gettempdir()), "scratch", sweep=True) as (draft, _):
        folder = Path(f"{draft}.d")
        folder.mkdir(mode=0o700)
        yield folder
