"""A group of contracts, as a scenario leaves them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxreset._batch.inputs import Batch
from jaxreset._book.contracts import parsing
from jaxreset._book.risk.scenarios import Move
from jaxreset._model.calendar import INSTANT
from jaxreset._types.guarantee import Guarantee
from jaxreset._types.market import Curve


def some(fields: dict[str, Any], index: Any) -> dict[str, Any]:
    """The fields of some of the rows."""
    return {name: x[index] if isinstance(x, np.ndarray) and x.ndim else x for name, x in fields.items()}


def _shifted(field: Any, step: float) -> Any:
    if not step:
        return field
    moved = (np.asarray(field.values) if isinstance(field, Curve) else field) + step
    moved = np.where(abs(moved) < 1e-15, 0, moved)  # or rounding could take a vol just below zero
    return Curve(field.times, moved) if isinstance(field, Curve) else moved


def _scaled(holder: Any, move: Move) -> Any:
    lapse = jax.tree.map(lambda rates: np.minimum(rates * (1 + move.lapse), 1), holder.lapse)
    return replace(holder, mortality_multiple=holder.mortality_multiple * (1 + move.mortality), lapse=lapse)


def moved(fields: dict[str, Any], move: Move, spots: Sequence[float]) -> Batch:
    """The rows after a move, with each of `spots` in place of its move of the spot: (rows, spots) as one axis.

    An option that would expire within the move's time stops at its expiry, where its rights have run out unused.
    """
    rows = np.repeat(np.arange(len(fields["spot"])), len(spots))
    contract, market = parsing.records(some(fields, rows) if len(spots) > 1 else fields)
    shifts = {name: _shifted(getattr(market, name), getattr(move, name)) for name in ("vol", "rate", "dividend_yield")}
    market = replace(market, spot=np.outer(fields["spot"], 1 + np.array(spots)).ravel(), **shifts)
    if isinstance(contract, Guarantee):
        return Batch(replace(contract, holder=_scaled(contract.holder, move)), market, passed=move.time)
    if not move.time:
        return Batch(contract, market)
    left = np.maximum(contract.expiry - move.time, 0)
    rights = np.where(move.time > contract.expiry + INSTANT, 0, contract.rights)
    return Batch(replace(contract, expiry=left, rights=rights), market, last_day=contract.expiry)
