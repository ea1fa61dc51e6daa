"""Telling a person who waits what is being compiled, or how far a call has got.

A call that has lasted a few seconds gets one line on standard error, which is redrawn in place and then wiped.
"""

import contextlib
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

Counter = Callable[[int], object]  # takes how many more rows are done
_PATIENCE, _REFRESH = 2.0, 0.25  # seconds
_chosen: bool | None = None


def show_progress(enabled: bool | None = True) -> None:
    """Choose whether a call that takes more than two seconds shows what it is compiling, or how far it has got.

    By default it does so in a terminal or a notebook, unless the environment variable `JAXRESET_PROGRESS` is `off`.
    The line goes to standard error, and is wiped when the call ends. The choice holds for the rest of the process.

    Args:
        enabled: True to show it wherever standard error goes, False never to show it, or None for the default.

    Examples:
        >>> import jaxreset as jr
        >>> jr.show_progress(False)
        >>> jr.show_progress(None)
    """
    global _chosen
    _chosen = enabled


def is_wanted() -> bool:
    if _chosen is not None:
        return _chosen
    is_watched = "ipykernel" in type(sys.stderr).__module__ or bool(sys.stderr and sys.stderr.isatty())
    return is_watched and os.environ.get("JAXRESET_PROGRESS", "").lower() not in ("off", "0")


def ignore(count: int) -> None:
    """The counter of a task that nobody watches."""


@dataclass(eq=False)
class _Task:
    text: str
    total: int | None
    done: list[int] = field(default_factory=list)  # several threads add to it

    def __str__(self) -> str:
        return f"{self.text}: {min(sum(self.done), self.total):,} of {self.total:,} rows" if self.total else self.text


class StatusLine:
    """Shows the latest of the tasks that are under way, from a thread that lives for as long as there are any."""

    def __init__(self) -> None:
        self._tasks: list[_Task] = []
        self._lock, self._ended, self._width = threading.Lock(), threading.Event(), 0

    def _draw(self, text: str) -> None:
        text = text[: shutil.get_terminal_size((120, 24)).columns - 1]
        with contextlib.suppress(OSError, ValueError):  # a closed stream is no reason to lose a result
            print(f"\r{text:<{self._width}}", end="" if text else "\r", file=sys.stderr, flush=True)
        self._width = len(text)

    def _watch(self, ended: threading.Event) -> None:
        start, wait = time.monotonic(), _PATIENCE
        while not ended.wait(wait):
            with self._lock:
                if not ended.is_set():
                    self._draw(f"jaxreset: {self._tasks[-1]} ({time.monotonic() - start:.0f} s)")
            wait = _REFRESH

    @contextlib.contextmanager
    def task(self, text: str, total: int | None = None) -> Iterator[Counter]:
        with self._lock:
            self._tasks.append(task := _Task(text, total))
            if len(self._tasks) == 1:
                self._ended = threading.Event()
                threading.Thread(target=self._watch, args=[self._ended], daemon=True).start()
        try:
            yield task.done.append
        finally:
            with self._lock:
                self._tasks.remove(task)
                if not self._tasks:
                    self._ended.set()
                    if self._width:
                        self._draw("")


_line = StatusLine()
_watchers: list[Callable[[str], contextlib.AbstractContextManager[Any]]] = []


def task(text: str, total: int | None = None) -> contextlib.AbstractContextManager[Counter]:
    """Some work that is under way. With a `total`, count its rows by calling what this gives."""
    return _line.task(text, total) if is_wanted() and not _watchers else contextlib.nullcontext(ignore)


def compiling(title: str) -> contextlib.AbstractContextManager[Any]:
    return _watchers[-1](title) if _watchers else task(f"Compiling {title}")


@contextlib.contextmanager
def replaced(watcher: Callable[[str], contextlib.AbstractContextManager[Any]]) -> Iterator[None]:
    """For a command, which has a display of its own. The `watcher` is entered with the title of what is compiled."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)
