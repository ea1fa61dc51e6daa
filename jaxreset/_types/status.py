"""How calls report failure."""

import enum
import sys
import warnings
from types import FrameType


class Status(enum.IntEnum):
    """The outcome for one row. Any row that is not `OK` has NaN for its numbers."""

    OK = 0
    INVALID_INPUT = 1
    UNSUPPORTED = 2
    NOT_CONVERGED = 3
    NO_SOLUTION = 4
    NOT_UNIQUE = 5  # only for a calibration, which then holds one of the fits


class PricingError(ValueError):
    """A call, a file or a row cannot be used. The message says which, and what to do about it."""


class InputWarning(UserWarning):
    """An input was priced as it stands, but may not be what was meant."""


def warn(message: str) -> None:
    """Issue an `InputWarning` at the line of the user's own program that led here."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("jaxreset."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)
