"""Compiling frees hundreds of megabytes, which glibc keeps in the heaps of XLA's threads, out of an array's reach."""

import ctypes
import sys


def give_back() -> None:
    """Return the free parts of the heaps to the system, if its C library has a call for that."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
