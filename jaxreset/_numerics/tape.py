"""A record of each row's own turns of a loop, to be read on the way back."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxreset._numerics.elementary import materialize


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tape:
    """A record is a tree of arrays with the batch last. Each row's is stored as one run of floats."""

    records: Array  # (turns * batch, numbers)
    count: Array
    structure: Any = field(metadata={"static": True})
    types: tuple[jax.ShapeDtypeStruct, ...] = field(metadata={"static": True})

    @classmethod
    def empty(cls, like: Any, turns: int) -> "Tape":
        leaves, structure = jax.tree.flatten(like)
        size, numbers = leaves[0].shape[-1], sum(math.prod(leaf.shape[:-1]) for leaf in leaves)
        types = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
        return cls(jnp.zeros((turns * size, numbers)), jnp.zeros(size, jnp.int32), structure, types)

    def _places(self, number: Array) -> Array:
        return number * len(number) + np.arange(len(number), dtype=np.int32)

    def extended(self, record: Any, wanted: Array) -> "Tape":
        numbers = jnp.concatenate([x.reshape(-1, len(wanted)).astype(float) for x in jax.tree.leaves(record)])
        records = self.records.at[self._places(self.count)].set(
            materialize(numbers).T, mode="drop", unique_indices=True
        )
        return replace(self, records=records, count=self.count + wanted)

    def cut(self, count: Array) -> "Tape":
        return replace(self, count=count)

    def read(self, number: Array) -> Any:
        """Each row's record of this `number`, or its first if that is negative."""
        found = materialize(jnp.take(self.records, self._places(jnp.maximum(number, 0)), axis=0, mode="clip"))
        found = materialize(found.T.ravel()).reshape(-1, len(number))  # flat, or XLA would keep the layout
        parts = jnp.split(found, np.cumsum([math.prod(x.shape[:-1]) for x in self.types])[:-1])
        leaves = [part.reshape(x.shape).astype(x.dtype) for part, x in zip(parts, self.types, strict=True)]
        return jax.tree.unflatten(self.structure, leaves)
