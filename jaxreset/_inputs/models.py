"""A market's models as columns, such as "jumps.intensity": their limits, and their place in the rows."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxreset._inputs.product import Columns, Rule
from jaxreset._types.fields import Limit
from jaxreset._types.market import Market
from jaxreset._types.models import Model

IN_ROWS = {"vol": "vol_model", "jumps": "jumps"}  # from a field of the market to that of `Rows`
_SUM_TOLERANCE = 1e-6


def of(market: Market) -> dict[str, Model]:
    """By the market's field."""
    return {field: model for field in IN_ROWS if isinstance(model := getattr(market, field), Model)}


def limits(market: Market) -> dict[str, Limit]:
    return {f"{field}.{name}": x for field, model in of(market).items() for name, x in model._limits.items()}


def scalars(market: Market) -> dict[str, Limit]:
    """The parameters that are one number for each row."""
    models = of(market)
    return {key: x for key, x in limits(market).items() if own_name(key) not in models[key.partition(".")[0]]._axes}


def own_name(column: str) -> str:
    """By which `Rows` knows a parameter. Any other field's is the column's."""
    return column.rpartition(".")[2]


def placed(market: Market, values: Columns) -> Market:
    """With those of the `values` that are its models' parameters."""
    changed: Columns = {}
    for field, model in of(market).items():
        if own := {name: values[key] for name in vars(model) if (key := f"{field}.{name}") in values}:
            changed[field] = dataclasses.replace(model, **own)  # type: ignore[type-var]
    return dataclasses.replace(market, **changed)


def gather(market: Market) -> tuple[Columns, Columns]:
    """The parameters with one value a row, and those with a last axis of their own. A matrix loses its diagonal."""
    fields: Columns = {}
    series: Columns = {}
    for field, model in of(market).items():
        for name, value in vars(model).items():
            if (axes := model._axes.get(name, 0)) == 2:
                xp: Any = jnp if isinstance(value, jax.Array) else np
                value = xp.where(np.eye(count := value.shape[-1], dtype=bool), 0, value)
                value = value.reshape(*value.shape[:-2], count * count)
            (series if axes else fields)[f"{field}.{name}"] = value
    return fields, series


def rules(market: Market, columns: Columns) -> Iterator[Rule]:
    for name, limit in limits(market).items():
        yield name, limit.admits(columns[name]), limit.remedy
    if (start := columns.get("vol.start")) is not None:
        misses = abs(start.sum(axis=0) - 1) + 0 * start  # so that the message can show a chance
        yield "vol.start", misses <= _SUM_TOLERANCE, "the regimes' chances must sum to 1"


def in_rows(market: Market, columns: Columns) -> dict[str, Any]:
    return {
        IN_ROWS[field]: jax.tree.map_with_path(lambda path, _, field=field: columns[f"{field}.{path[0].name}"], model)
        for field, model in of(market).items()
    }
