"""What a command may ask of the compiler. The library itself leaves both alone."""

import contextlib
from collections.abc import Callable
from typing import Any

# Entered with a kernel's title for as long as it compiles.
watcher: Callable[[str], contextlib.AbstractContextManager[Any]] = contextlib.nullcontext
# Whether the process has so few rows to price that no kernel is worth the compiler's full effort.
is_brief = False
