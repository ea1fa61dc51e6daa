"""Models of one form, stacked along a first axis, so that their rows are priced as one batch."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import polars as pl

from jaxreset._types.models import Model


def forms(names: pl.Series, entries: Mapping[str, Any]) -> pl.Series:
    """For each row, a key that is the same for entries that can be stacked. A curve or a table stands alone."""

    def form(name: str) -> str:
        if isinstance(entry := entries.get(name), Model | float):
            return f"{type(entry).__name__} {[np.shape(leaf) for leaf in jax.tree.leaves(entry)]}"
        return f"named {name}"

    return names.replace_strict({name: form(name) for name in names.unique()}, default="", return_dtype=pl.String)


def stacked(names: pl.Series, entries: Mapping[str, Any]) -> Any:
    """The entries that some rows name, which have one form, as one value."""
    if len(distinct := names.unique()) == 1:
        return entries[names[0]]
    which = names.replace_strict(distinct, range(len(distinct))).to_numpy()
    return jax.tree.map(lambda *leaves: np.stack(leaves)[which], *(entries[name] for name in distinct))


def cut(value: Any, index: Any) -> Any:
    """A field for some of its rows. What all the rows share stays as it is."""
    if isinstance(value, Model):
        own = {name: x[index] for name, x in vars(value).items() if np.ndim(x) > value._axes.get(name, 0)}
        return type(value)(**vars(value) | own)
    return value[index] if isinstance(value, np.ndarray) and value.ndim else value
