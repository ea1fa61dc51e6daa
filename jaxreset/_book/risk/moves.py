"""A group of contracts, as a scenario leaves them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxreset._book.contracts import parsing
from jaxreset._book.models import stacks
from jaxreset._book.risk.scenarios import Move
from jaxreset._inputs.batch import Batch
from jaxreset._model.calendar import INSTANT
from jaxreset._types.guarantee import Guarantee
from jaxreset._types.market import Curve
from jaxreset._types.models import Heston, Regimes


def some(fields: dict[str, Any], index: Any) -> dict[str, Any]:
    """The fields of some of the rows."""
    return {name: stacks.cut(value, index) for name, value in fields.items()}


def _shifted(field: Any, step: float) -> Any:
    if not step:
        return field

    def shift(values: Any) -> Any:
        moved = np.asarray(values) + step
        return np.where(abs(moved) < 1e-15, 0, moved)  # or rounding could take a vol just below zero

    if isinstance(field, Heston | Regimes):
        return field._with_vols(shift)
    return Curve(field.times, shift(field.values)) if isinstance(field, Curve) else shift(field)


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
    factors = 1 + np.outer(fields.get("equity_share", 1.0), spots)
    market = replace(market, spot=(fields["spot"][:, None] * factors).ravel(), **shifts)
    if isinstance(contract, Guarantee):
        return Batch(replace(contract, holder=_scaled(contract.holder, move)), market, passed=move.time)
    if not move.time:
        return Batch(contract, market)
    left = np.maximum(contract.expiry - move.time, 0)
    rights = np.where(move.time > contract.expiry + INSTANT, 0, contract.rights)
    return Batch(replace(contract, expiry=left, rights=rights), market, last_day=contract.expiry)
