"""The ladder in pure JAX, for the caller's own `jit`: the rows that a rung needs are gathered on the device."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import AbstractMesh, AxisType, PartitionSpec

from jaxreset._batch import ladder, tuning
from jaxreset._batch.jobs import Outputs, Room, Value, kind_of
from jaxreset._methods.interface import Advice, Advised, Scheme
from jaxreset._numerics.target import Target, target
from jaxreset._types.rows import Rows

RowFunction = Callable[[Rows], Outputs]


def climb(job: Value, schemes: tuple[Scheme, ...], room: Room, rows: Rows) -> Outputs:
    """The results that `room` names, and the status. An invalid row has NaN for its sign."""
    size, dtype = len(rows.spot), rows.spot.dtype
    out = {name: jnp.zeros((*shape, size), kind_of(name, dtype)) for name, shape in room.items()}

    def attempt(scheme: Scheme, wanted: Array) -> Array:
        seen, is_first = ladder.seen_by(scheme, rows), scheme is schemes[0]
        tile = tuning.inlined_tile(job, scheme, seen, is_first, on_cpu=target.value is not Target.GPU)
        order = _order(wanted, tuning.effort(scheme, seen, jnp) if is_first or not tuning.is_fallback(scheme) else 0)
        out.update(_by_tile(functools.partial(whole, job, scheme), seen, order, wanted.sum(), tile, out))
        return out.pop("settled")

    status = ladder.climb(schemes, rows, ~jnp.isnan(rows.sign), attempt)
    blanked = {name: jnp.where(status == 0, x, False if x.dtype == bool else jnp.nan) for name, x in out.items()}
    return blanked | {"status": status}


def _order(wanted: Array, effort: Any) -> Callable[[Array], Array]:
    """From a place in the queue of the wanted rows to the row."""
    if jnp.ndim(effort):
        queue = jnp.argsort(jnp.where(wanted, effort, np.float32(np.inf)), dtype=jnp.int32)
        return lambda places: queue[places]
    # A search costs nothing for the rows that are not wanted, which on a late rung are nearly all.
    ranks = jnp.cumsum(wanted, dtype=jnp.int32)
    method = "scan_unrolled" if target.value is Target.GPU else "scan"
    return lambda places: lax.cond(
        ranks[-1] == len(ranks), lambda: places, lambda: jnp.searchsorted(ranks, places + 1, method=method)
    )


def _by_tile(
    function: RowFunction, rows: Rows, order: Callable[[Array], Array], count: Array, tile: int, out: Outputs
) -> Outputs:
    def advance(number: Array, out: Outputs) -> Outputs:
        # The last row fills its tile, so that no scheme meets a row that it does not cover.
        index = order(jnp.minimum(number * tile + jnp.arange(tile), count - 1).astype(jnp.int32))
        found = function(jax.tree.map(lambda x: jnp.take(x, index, axis=-1, mode="clip"), rows))
        # A method that takes no curves has no slopes in their knots.
        return {
            name: x.at[..., index].set(found.get(name, jnp.nan), mode="promise_in_bounds") for name, x in out.items()
        }

    return lax.fori_loop(0, -(-count // tile), advance, out | {"settled": jnp.zeros(len(rows.spot), bool)})


def whole(job: Value, scheme: Scheme, rows: Rows) -> Outputs:
    """One scheme on one tile, with any advice that it needs."""
    if not isinstance(scheme, Advised):
        return job.whole(scheme, rows)
    boundaries = None
    if scheme.advisers:
        questions = scheme.questions(rows)
        posed = questions.about(rows, lambda x: jnp.tile(x, len(questions.expiry)))
        boundaries = climb(Value(), scheme.advisers, {"boundary": ()}, posed)["boundary"]
        boundaries = boundaries.reshape(questions.expiry.shape)
    return job.evaluate(scheme, rows, Advice(boundaries, jnp.array(scheme.numbers)[:, None]))


def on_each_device(function: RowFunction, mesh: AbstractMesh, rows: Rows) -> Outputs:
    """Let every device of the caller's mesh climb with its own share of the rows."""
    axes = tuple(name for name, kind in zip(mesh.axis_names, mesh.axis_types, strict=True) if kind != AxisType.Manual)
    size, devices = len(rows.spot), math.prod(mesh.shape[name] for name in axes)
    if devices == 1:
        return function(rows)

    def filled(x: Array) -> Array:
        """With invalid rows, to an equal share for each device. The batch goes first, where one spec can name it."""
        x = jnp.moveaxis(jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, -size % devices)], constant_values=jnp.nan), -1, 0)
        return jax.sharding.reshard(x, jax.NamedSharding(mesh, PartitionSpec(mesh.explicit_axes or None)))

    def local(rows: Rows) -> Outputs:
        out = function(jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), rows))
        return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), out)

    spec = PartitionSpec(axes)
    shared = jax.shard_map(local, mesh=mesh, in_specs=spec, out_specs=spec, axis_names=set(axes), check_vma=False)
    whole = jax.NamedSharding(mesh, PartitionSpec())
    out = shared(jax.tree.map(filled, rows))
    return jax.tree.map(lambda x: jnp.moveaxis(jax.sharding.reshard(x, whole)[:size], 0, -1), out)
