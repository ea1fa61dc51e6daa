"""Linux limits a process's memory mappings, usually to 65,530, and XLA crashes if it is refused one.

On a CPU a compiled kernel takes a thousand or more, so a process that runs for long cannot keep all that it has used.
"""

from pathlib import Path

_IN_USE, _LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
_SHARE = 0.6  # of the limit. The rest is for the next kernel, and for the user's own `jit`.


def are_scarce() -> bool:
    try:
        return _IN_USE.read_bytes().count(b"\n") > _SHARE * int(_LIMIT.read_text())
    except (OSError, ValueError):  # another system, which has no such limit
        return False
