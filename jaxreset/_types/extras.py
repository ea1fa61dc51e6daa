"""Importing the optional dependencies."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f'{module} is missing. Install it with: pip install "jaxreset[{extra}]", or ".[{extra}]" in a clone'
        ) from error
