"""How calls report failure."""

import enum


class Status(enum.IntEnum):
    """The outcome for one row. Any row that is not `OK` has NaN for its numbers."""

    OK = 0
    INVALID_INPUT = 1
    UNSUPPORTED = 2
    NOT_CONVERGED = 3
    NO_SOLUTION = 4


class PricingError(ValueError):
    """A call, a file or a row cannot be used. The message says which, and what to do about it."""
