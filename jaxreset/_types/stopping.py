"""What must be undone if the command is stopped. A signal then ends it at once, wherever it is."""

import contextlib
from collections.abc import Callable, Iterator

_pending: list[Callable[[], object]] = []


@contextlib.contextmanager
def undone(undo: Callable[[], object]) -> Iterator[None]:
    """Call `undo` when the block ends, or when `undo_all` is called within it."""
    _pending.append(undo)
    try:
        yield
    finally:
        undo()
        _pending.remove(undo)


def undo_all() -> None:
    for undo in _pending[::-1]:
        with contextlib.suppress(Exception):
            undo()
