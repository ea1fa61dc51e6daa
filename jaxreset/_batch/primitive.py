"""A whole ladder as one JAX primitive, which is traced only once it is known what it will run on.

Under `grad` or `vmap` alone it runs the stored kernels. Under `jit` it lowers to the pure JAX of `inlined`, with the
tiles of that platform, and a result that the caller does not use is never traced at all.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jax.sharding import PartitionSpec

from jaxreset._batch import concrete, devices, inlined
from jaxreset._batch.jobs import Outputs, Room, Value, kind_of
from jaxreset._methods.interface import Scheme
from jaxreset._numerics.target import Target, target
from jaxreset._types.rows import Rows


class _Call(NamedTuple):
    job: Value
    schemes: tuple[Scheme, ...]
    numbers: tuple[Any, ...]  # those of advised schemes, which their own equality leaves out
    room: tuple[tuple[str, tuple[int, ...]], ...]
    structure: Any

    def listed(self, out: dict[str, Any]) -> list[Any]:
        return [*(out[name] for name, _ in self.room), out["status"]]


_ladder = Primitive("jaxreset_ladder")
_ladder.multiple_results = True


def climb(job: Value, schemes: tuple[Scheme, ...], room: Room, rows: Rows) -> Outputs:
    """The results that `room` names, and the status. An invalid row has NaN for its sign."""
    leaves, structure = jax.tree.flatten(rows)
    numbers = tuple(getattr(scheme, "numbers", ()) for scheme in schemes)
    call = _Call(job, schemes, numbers, tuple(room.items()), structure)
    return dict(zip((*room, "status"), _ladder.bind(*leaves, call=call), strict=True))


@_ladder.def_impl
def _with_stored_kernels(*leaves: Array, call: _Call) -> list[Array]:
    rows = jax.tree.unflatten(call.structure, map(np.asarray, leaves))
    out = concrete.blank(dict(call.room), len(rows.spot), rows.spot.dtype.name)

    def work(start: int, stop: int, device: Any) -> None:
        block, results = jax.tree.map(lambda x: x[..., start:stop], (rows, out))
        concrete.fill(call.job, call.schemes, block, ~np.isnan(block.sign), results, device)

    devices.spread(work, len(rows.spot))
    return [jnp.asarray(part) for part in call.listed(out)]


@_ladder.def_abstract_eval
def _types(sign: Any, *others: Any, call: _Call) -> list[Any]:
    """The sign depends on every field, since it marks the invalid rows. So its type knows the caller's mesh."""
    like = sign.update(sharding=sign.sharding.update(spec=PartitionSpec()))
    outputs = [(shape, kind_of(name, like.dtype)) for name, shape in call.room] + [((), np.dtype(np.int8))]
    return [like.update(shape=(*shape, like.shape[-1]), dtype=dtype, weak_type=False) for shape, dtype in outputs]


def _lowered(platform: Target, context: Any, *operands: Any, call: _Call) -> Any:
    def function(*leaves: Array) -> list[Array]:
        climbed = functools.partial(inlined.climb, call.job, call.schemes, dict(call.room))
        mesh = context.avals_in[0].sharding.mesh
        return call.listed(inlined.on_each_device(climbed, mesh, jax.tree.unflatten(call.structure, leaves)))

    # Inside a `shard_map` these forget which inputs vary by device, or every loop would have to declare it.
    plain = [jax.core.ShapedArray(x.shape, x.dtype, sharding=x.sharding) for x in context.avals_in]
    with target(platform):
        return mlir.lower_fun(function, multiple_results=True)(context.replace(avals_in=plain), *operands)


def _mapped(leaves: list[Array], axes: list[int | None], *, call: _Call) -> tuple[list[Array], list[int]]:
    """The mapped axis becomes more rows, so that tiles stay full and skipped work stays skipped."""
    count = next(leaf.shape[axis] for leaf, axis in zip(leaves, axes, strict=True) if axis is not None)

    def merged(x: Array, axis: int | None) -> Array:
        x = jnp.moveaxis(jnp.broadcast_to(x, (count, *x.shape)), 0, -2) if axis is None else jnp.moveaxis(x, axis, -2)
        return x.reshape(*x.shape[:-2], -1)

    out = _ladder.bind(*map(merged, leaves, axes), call=call)
    return [x.reshape(*x.shape[:-1], count, -1) for x in out], [x.ndim - 1 for x in out]


mlir.register_lowering(_ladder, functools.partial(_lowered, Target.GPU))
mlir.register_lowering(_ladder, functools.partial(_lowered, Target.CALLERS_CPU), platform="cpu")
batching.primitive_batchers[_ladder] = _mapped
