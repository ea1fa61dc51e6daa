"""Saying why rows were not priced."""

from typing import Any

import numpy as np

from jaxreset._inputs import limits, models
from jaxreset._inputs.batch import Batch
from jaxreset._methods.interface import Method
from jaxreset._types.status import PricingError, Status

_NO_GREEKS = (
    "it has a price, but its Greeks did not reach their tolerance:"
    " price it without Greeks, and again after the moves that you care about"
)


def reason(status: int, method: Method, batch: Batch | None = None) -> str:
    """The message for any failure but invalid input."""
    if status == Status.UNSUPPORTED and batch and models.of(batch.market) and not method._takes_models:
        return f"{method!r} needs a lognormal market: use the default method, Fourier or MonteCarlo"
    if status == Status.UNSUPPORTED:
        return f"{method!r} cannot price this contract: {method._scope}"
    if status == Status.NO_SOLUTION:
        return "no single value gives this quote: check the quote against the contract's bounds, or give a bracket"
    return f"{method!r} did not reach its tolerance on this contract: {method._remedy}"


def _complaints(batch: Batch, start: int, stop: int, kind: Any) -> dict[int, tuple[str, str]]:
    columns = batch.columns(start, stop)
    return limits.complaints(batch.rules(columns), columns | {"kind": kind}, stop - start)


def messages(batch: Batch, status: Any, method: Method, has_price: Any = False) -> dict[int, tuple[str | None, str]]:
    """For each row of a one-dimensional batch that is not `OK`, the field at fault if there is one, and why.

    Where a row `has_price`, the status is that of its Greeks.
    """
    has_price, method = np.broadcast_to(has_price, len(status)), method._for(batch.product.terms)
    said: dict[int, tuple[str | None, str]] = {
        int(row): (None, _NO_GREEKS if has_price[row] else reason(status[row], method, batch))
        for row in np.flatnonzero(status > Status.INVALID_INPUT)
    }
    if (status == Status.INVALID_INPUT).any():
        said |= _complaints(batch, 0, batch.size, batch.kind)
    return said


def require(batch: Batch, status: Any, method: Method) -> None:
    """Raise for the first row that is not `OK`, as calls that return a bare array must. Tracers hold NaN instead."""
    if batch.traced or not np.any(status):
        return
    index = tuple(int(place) for place in np.unravel_index(np.argmax(status != Status.OK), batch.shape))
    if status[index] == Status.INVALID_INPUT:
        row, kind = int(batch.restore(np.arange(batch.size))[index]), np.broadcast_to(batch.kind, batch.shape)[index]
        message = _complaints(batch, row, row + 1, kind)[0][1]
    else:
        message = reason(status[index], method._for(batch.product.terms), batch)
    if index:
        message = f"row {index[0] if len(index) == 1 else index}: {message}"
    if (others := np.count_nonzero(status) - 1) > 0:
        message += f" ({others} more failed; `value` marks each row and prices the rest)"
    raise PricingError(message)
