"""The traced path: pure JAX, for the caller's `jit` and for a GPU. Each scheme's rows are gathered on the device."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import AbstractMesh, AxisType, PartitionSpec

from jaxreset._methods.interface import Scheme
from jaxreset._numerics.target import Target, compact, target
from jaxreset._runtime import kernels
from jaxreset._runtime.plan import Outputs, Plan, blanked, in_turn, scalars, seen_by, takes
from jaxreset._types.rows import Rows

_RARE_TILE = 16  # Schemes with one tile have some of their code in common, and XLA compiles that once.


class _Runner:
    xp: ClassVar[Any] = jnp

    def call(self, method: Callable[[Rows], Any], rows: Rows) -> Any:
        return method(rows)

    def find(self, output: str, schemes: tuple[Scheme, ...], rows: Rows, wanted: Array) -> Any:
        return run(Plan(schemes, scalars(output)), rows, wanted)[output]


def run(plan: Plan, rows: Rows, valid: Array, taken: Sequence[Array] | None = None) -> Outputs:
    """The outputs and the status of each row. `taken` says which rows each scheme takes, if that is known."""
    size, on_gpu = len(valid), target.value is Target.GPU
    out = plan.blank(size, rows.spot.dtype, jnp)

    def results(scheme: Scheme, rows: Rows) -> Outputs:
        return plan.job(scheme, rows._replace(prepared=scheme.prepare(rows, _Runner())))

    def attempt(scheme: Scheme, wanted: Array) -> Array:
        """Each scheme has one tile, chosen before it is known how many rows will reach it."""
        cost = plan.job.cost(scheme, seen := seen_by(scheme, rows))
        is_rare = cost.is_rare and scheme is not plan.schemes[0]
        rare_tile = -(-size // kernels.NARROWING) if on_gpu else _RARE_TILE
        tile = min(size, cost.width if on_gpu else cost.tile, rare_tile if is_rare else size)
        function, old = functools.partial(results, scheme), out | {"converged": jnp.zeros_like(wanted)}
        with compact(not on_gpu and (is_rare or size <= _RARE_TILE)):
            if tile == size:
                out.update(_at_once(function, seen, wanted, cost.has_loops, old))
            else:
                out.update(_by_tile(function, seen, wanted, 0 if is_rare else scheme.work(seen, jnp), tile, old))
        return out.pop("converged")

    offers = zip(plan.schemes, taken or [takes(scheme, rows) for scheme in plan.schemes], strict=True)
    status = in_turn((offer for offer in offers if not offer[0].cost(rows).is_shortcut), valid, attempt)
    return blanked(out, status, jnp)


def _queue(wanted: Array, work: Any) -> Callable[[Array], Array]:
    """From a place among the wanted rows to the row."""
    if jnp.ndim(work):
        finite = jnp.fmin(work, np.finfo(np.float32).max)  # so that every wanted row comes before the others
        order = jnp.argsort(jnp.where(wanted, finite, np.inf), dtype=jnp.int32)
        return lambda places: order[places]
    # A search costs nothing for the rows that are not wanted, which for a late scheme are nearly all.
    ranks = jnp.cumsum(wanted, dtype=jnp.int32)
    method = "scan_unrolled" if target.value is Target.GPU else "scan"
    return lambda places: lax.cond(
        ranks[-1] == len(ranks), lambda: places, lambda: jnp.searchsorted(ranks, places + 1, method=method)
    )


def _taken(rows: Rows, index: Array) -> Any:
    return jax.tree.map(lambda x: jnp.take(x, index, axis=-1, mode="clip"), rows)


def _at_once(function: Callable[[Rows], Outputs], rows: Rows, wanted: Array, has_loops: bool, out: Outputs) -> Any:
    """`out`, with the function's results in the wanted rows. If it `has_loops`, it meets no other row."""

    def merged(rows: Rows) -> Outputs:
        found = function(rows)
        return {name: jnp.where(wanted, found[name], x).astype(x.dtype) for name, x in out.items()}

    if not has_loops:
        return merged(rows)
    if len(wanted) > 1:
        rows = _taken(rows, jnp.where(wanted, jnp.arange(len(wanted)), jnp.argmax(wanted)))
    return lax.cond(wanted.any(), lambda: merged(rows), lambda: out)


def _by_tile(function: Callable[[Rows], Outputs], rows: Rows, wanted: Array, work: Any, tile: int, out: Outputs) -> Any:
    """The same, a tile at a time. The last wanted row fills the last tile."""
    count, queue = wanted.sum(), _queue(wanted, work)

    def advance(number: Array, out: Outputs) -> Outputs:
        index = queue(jnp.minimum(number * tile + jnp.arange(tile), count - 1).astype(jnp.int32))
        found = function(_taken(rows, index))
        return {name: x.at[..., index].set(found[name], mode="promise_in_bounds") for name, x in out.items()}

    return lax.fori_loop(0, -(-count // tile), advance, out)


def on_each_device(plan: Plan, mesh: AbstractMesh, rows: Rows, valid: Array) -> Outputs:
    """Let every device of the caller's mesh `run` its own share of the rows."""
    axes = tuple(name for name, kind in zip(mesh.axis_names, mesh.axis_types, strict=True) if kind != AxisType.Manual)
    size, devices = len(rows.spot), math.prod(mesh.shape[name] for name in axes)
    if devices == 1:
        return run(plan, rows, valid)

    def filled(x: Array) -> Array:
        """With invalid rows, to an equal share for each device. The batch goes first, where one spec can name it."""
        x = jnp.moveaxis(jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, -size % devices)]), -1, 0)
        return jax.sharding.reshard(x, jax.NamedSharding(mesh, PartitionSpec(mesh.explicit_axes or None)))

    def local(inputs: tuple[Rows, Array]) -> Outputs:
        out = run(plan, *jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), inputs))
        return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), out)

    spec = PartitionSpec(axes)
    shared = jax.shard_map(local, mesh=mesh, in_specs=spec, out_specs=spec, axis_names=set(axes), check_vma=False)
    whole = jax.NamedSharding(mesh, PartitionSpec())
    out = shared(jax.tree.map(filled, (rows, valid)))
    return jax.tree.map(lambda x: jnp.moveaxis(jax.sharding.reshard(x, whole)[:size], 0, -1), out)
