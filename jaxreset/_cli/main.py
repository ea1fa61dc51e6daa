"""The entry point. It imports next to nothing until Ctrl-C is in hand, so that a stop is quiet at any moment."""

import gc
import io
import os
import signal
import sys

_INTERRUPTED, _PIPE_CLOSED = 130, 141  # the shell's codes
_SELDOM = 200_000  # new objects between searches for garbage. At Python's 700, those take a quarter of the start-up.


def _stop(code: int) -> None:
    """Python's own exit would wait for a compilation, or fail to flush."""
    signal.signal(signal.SIGINT, lambda *_: os._exit(code))
    if undo_all := getattr(sys.modules.get("jaxreset._types.stopping"), "undo_all", None):
        undo_all()
    os._exit(code)


def run(arguments: list[str]) -> int:
    from jaxreset._cli import commands

    return commands.run(arguments)


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: _stop(_INTERRUPTED))
    if isinstance(sys.stdout, io.TextIOWrapper):  # on Windows, a redirected stream has few characters
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(_SELDOM)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and no matrix here is large
    try:
        code = run(sys.argv[1:])
        sys.stdout.flush()
    except BrokenPipeError:
        _stop(_PIPE_CLOSED)
    gc.freeze()  # or Python would search every object once more on its way out
    sys.exit(code)
