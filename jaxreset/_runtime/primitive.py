"""A whole plan as one JAX primitive, which is traced only once it is known what it will run on.

Under `grad` or `vmap` alone it takes the eager path. Under `jit` it lowers to the traced one, with the tiles of that
platform, and a result that the caller does not use is never traced at all.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jax.sharding import PartitionSpec

from jaxreset._numerics.target import Target
from jaxreset._runtime import eager, kernels, traced
from jaxreset._runtime.plan import Outputs, Plan
from jaxreset._types import progress
from jaxreset._types.rows import Rows

_primitive = Primitive("jaxreset_run")
_primitive.multiple_results = True


def run(plan: Plan, rows: Rows, valid: Array) -> Outputs:
    """The outputs and the status of each row."""
    leaves, structure = jax.tree.flatten(rows)
    return dict(zip(_names(plan), _primitive.bind(valid, *leaves, plan=plan, structure=structure), strict=True))


def _names(plan: Plan) -> tuple[str, ...]:
    return *dict(plan.shapes), "status"


@_primitive.def_impl
def _eagerly(valid: Array, *leaves: Array, plan: Plan, structure: Any) -> list[Array]:
    inputs = jax.tree.map(np.asarray, (jax.tree.unflatten(structure, leaves), valid))
    out = eager.run(plan, len(valid), lambda a, b: jax.tree.map(lambda x: x[..., a:b], inputs), leaves[0].dtype)
    return [jnp.asarray(out[name]) for name in _names(plan)]


@_primitive.def_abstract_eval
def _types(valid: Any, *leaves: Any, plan: Plan, structure: Any) -> list[Any]:
    """Whether a row is valid depends on every field, so that type knows the caller's mesh."""
    like = valid.update(sharding=valid.sharding.update(spec=PartitionSpec()))
    blanks = (*plan.blank(0, leaves[0].dtype).values(), np.empty(0, np.int8))
    return [like.update(shape=(*x.shape[:-1], *like.shape), dtype=x.dtype, weak_type=False) for x in blanks]


def _lowered(platform: Target, context: Any, *operands: Any, plan: Plan, structure: Any) -> Any:
    def function(valid: Array, *leaves: Array) -> list[Array]:
        if not len(valid):  # as under a `vmap` over nothing
            return [jnp.zeros(out.shape, out.dtype) for out in context.avals_out]
        mesh = context.avals_in[0].sharding.mesh
        out = traced.on_each_device(plan, mesh, jax.tree.unflatten(structure, leaves), valid)
        return [out[name] for name in _names(plan)]

    # Inside a `shard_map` these forget which inputs vary by device, or every loop would have to declare it.
    plain = [jax.core.ShapedArray(x.shape, x.dtype, sharding=x.sharding) for x in context.avals_in]
    with kernels.tracing(platform), progress.task(f"Tracing the solvers, for {plan.job.title} under jit"):
        return mlir.lower_fun(function, multiple_results=True)(context.replace(avals_in=plain), *operands)


def _mapped(leaves: list[Array], axes: list[int | None], **parameters: Any) -> tuple[list[Array], list[int]]:
    """The mapped axis becomes more rows, so that tiles stay full and skipped work stays skipped."""
    count = next(leaf.shape[axis] for leaf, axis in zip(leaves, axes, strict=True) if axis is not None)
    size = leaves[0].shape[0 if axes[0] != 0 else 1]  # the first leaf has one value for each row

    def merged(x: Array, axis: int | None) -> Array:
        x = jnp.moveaxis(jnp.broadcast_to(x, (count, *x.shape)), 0, -2) if axis is None else jnp.moveaxis(x, axis, -2)
        return x.reshape(*x.shape[:-2], count * size)

    out = _primitive.bind(*map(merged, leaves, axes), **parameters)
    return [x.reshape(*x.shape[:-1], count, size) for x in out], [x.ndim - 1 for x in out]


mlir.register_lowering(_primitive, functools.partial(_lowered, Target.GPU))
mlir.register_lowering(_primitive, functools.partial(_lowered, Target.CALLERS_CPU), platform="cpu")
batching.primitive_batchers[_primitive] = _mapped
