"""The rule that decides which of a method's schemes prices a row. It is the same wherever the rows are."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxreset._batch.unknown import Truth, Unknown
from jaxreset._methods.interface import Scheme
from jaxreset._types.rows import Rows
from jaxreset._types.status import Status

_OK, _INVALID, _UNSUPPORTED, _NOT_CONVERGED = map(
    np.int8, (Status.OK, Status.INVALID_INPUT, Status.UNSUPPORTED, Status.NOT_CONVERGED)
)


def seen_by(scheme: Scheme, rows: Rows) -> Rows:
    return rows if scheme.reads_sheet else rows._replace(sheet=None)


def _takes(scheme: Scheme, rows: Rows) -> Any:
    with np.errstate(all="ignore"):
        return scheme.covers(seen_by(scheme, rows)) & (scheme.reads_sheet or rows.flat)


def climb(schemes: tuple[Scheme, ...], rows: Rows, valid: Any, attempt: Callable[[Scheme, Any], Any]) -> Any:
    """Offer each `valid` row to the schemes that cover it, in turn, until one settles it. Returns the rows' status.

    `attempt(scheme, wanted)` prices the wanted rows, keeps the results, and says which of all the rows it settled.
    """
    xp: Any = jnp if isinstance(valid, jax.Array) else np
    status = xp.where(valid, _UNSUPPORTED, _INVALID)
    for scheme in schemes:
        pending = status > _INVALID
        if xp is np and not pending.any():
            break
        wanted = pending & _takes(scheme, rows)
        status = xp.where(wanted, xp.where(attempt(scheme, wanted), _OK, _NOT_CONVERGED), status)
    return status


def known(rows: Rows) -> Rows:
    """With a stand-in for each traced field."""
    found: Rows = jax.tree.map(lambda x: Unknown() if isinstance(x, jax.core.Tracer | Unknown) else np.asarray(x), rows)
    return found


def reachable(schemes: tuple[Scheme, ...], known: Rows) -> tuple[Scheme, ...]:
    """Those that may cover some row, whatever its unknown fields hold. Under `jit`, each of them must compile."""
    return tuple(scheme for scheme in schemes if Truth.of(_takes(scheme, known)).is_possible)
