"""How calls report failure."""

import enum
import sys
import warnings
from types import FrameType


class Status(enum.IntEnum):
    """The outcome for one row of a batch. A row that is not `OK` has NaN for its numbers.

    A result holds its statuses as an array of integers, which compare equal to these members.

    Attributes:
        OK: The row met its method's tolerance.
        INVALID_INPUT: A field is missing, or outside its limits.
        UNSUPPORTED: The method does not cover the row's terms.
        NOT_CONVERGED: The method could not reach its tolerance on the row, or a calibration stopped short.
        NO_SOLUTION: No single value of the unknown gives the quote.
        NOT_UNIQUE: A calibration fits its quotes exactly, but other parameters would too. Only a `Calibration` has
            this status, and it then holds one of the fits.

    Examples:
        >>> import jaxreset as jr
        >>> contracts = jr.Contract("reset_put", strike=[100, -1], expiry=5)
        >>> result = jr.value(contracts, jr.Market(spot=100, rate=0.06, vol=0.2))
        >>> [jr.Status(code).name for code in result.status]
        ['OK', 'INVALID_INPUT']
    """

    OK = 0
    INVALID_INPUT = 1
    UNSUPPORTED = 2
    NOT_CONVERGED = 3
    NO_SOLUTION = 4
    NOT_UNIQUE = 5


class PricingError(ValueError):
    """The error for a call, a file or a row that cannot be used. Its message says which, and what to do about it.

    It is a `ValueError`. A call that returns a bare array, such as `price`, raises it if any row fails. A call that
    returns a `Status`, such as `value`, marks that row instead, and raises only if the call as a whole is unusable.

    Examples:
        >>> import jaxreset as jr
        >>> try:
        ...     jr.Market(spot=100, rate="6%", vol=0.2)
        ... except jr.PricingError as error:
        ...     print(error)
        rate is '6%': give numbers, with times in years and 6% as 0.06
    """


class InputWarning(UserWarning):
    """The warning for an input that was priced as it stands, but may not be what was meant.

    The usual cause is a slip of the unit, such as a rate above 20%, a vol above 200% or an expiry beyond 50 years. To
    silence it, call `warnings.simplefilter("ignore", jaxreset.InputWarning)`.

    Examples:
        >>> import warnings
        >>> import jaxreset as jr
        >>> with warnings.catch_warnings(record=True, action="always", category=jr.InputWarning) as caught:
        ...     _ = jr.price(jr.Contract("reset_put", strike=100, expiry=1), jr.Market(spot=100, rate=0.25, vol=0.3))
        >>> print(caught[0].message)
        rate is 0.25, or 25%, which is rare: check its unit. Times are in years, and 6% is 0.06
    """


def warn(message: str) -> None:
    """Issue an `InputWarning` at the line of the user's own program that led here."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("jaxreset."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)
