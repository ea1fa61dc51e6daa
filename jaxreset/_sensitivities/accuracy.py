"""Whether a derivative can be trusted: its error, over a natural move of its input, must be slight beside the row."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.interface import Scheme
from jaxreset._model.calendar import INSTANT, Calendar
from jaxreset._model.laws.law import Law
from jaxreset._types.rows import Rows

_GAMMA_ALLOWANCE = 10


def natural_moves(rows: Rows) -> dict[str, Array]:
    """By field: what changes a price about as much as one deviation does, or else the field's own size."""
    dates = Calendar(rows := lax.stop_gradient(rows))
    life = rows.longest_life
    variance = jnp.diff(dates.variance(dates.today + jnp.stack([0 * life, life])), axis=0)[0]
    deviation = Law(rows).deviation(life[:, None], variance[:, None])[:, 0]
    life = jnp.maximum(life, INSTANT)
    return {
        "spot": rows.spot,
        "spot twice": rows.spot**2 * deviation / _GAMMA_ALLOWANCE,
        "strike": rows.strike,
        "vol": deviation / jnp.sqrt(life),
        "cash": rows.spot * deviation,
        **dict.fromkeys(("rate", "dividend_yield"), deviation / life),
        **dict.fromkeys(("strike_multiple", "reset_fee", "proportional"), deviation),
        **dict.fromkeys(("time", "times", "expiry", "extension", "first_reset", "reset_times"), rows.expiry),
    }


def are_resolved(scheme: Scheme, rows: Rows, fields: list[str]) -> Array:
    """Whether the scheme has a sound slope in each of these fields: (fields, batch)."""
    missed = {
        name: jnp.broadcast_to(scheme.misses_slope(name, rows), rows.spot.shape) for name in dict.fromkeys(fields)
    }
    return ~jnp.stack([missed[name] for name in fields])


def are_accurate(tolerance: float, rows: Rows, price: Array, fields: list[str], errors: Any, slopes: Any = 0) -> Array:
    """For slopes in these fields, given the slopes of a scheme's `error`: (fields, batch).

    A model's parameter moves by a typical change, or by less if its slope would then outgrow the row's scale.
    """
    scale = jnp.maximum(rows.scale, price)
    typical = {name: limit.typical + 0 * scale for model in rows.models for name, limit in model._limits.items()}
    moves = natural_moves(rows) | typical
    sizes = jnp.stack([moves.get(name, 0 * scale) for name in fields])
    is_parameter = np.isin(fields, list(typical))[:, None]
    return abs(errors) * sizes <= tolerance * jnp.maximum(scale, is_parameter * abs(slopes) * sizes)
