"""Running a batch: on the eager path if its fields are concrete, and through the JAX primitive if any is traced."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxreset._inputs.batch import Batch
from jaxreset._methods.interface import Method, Request
from jaxreset._runtime import eager, unknown
from jaxreset._runtime.plan import Outputs, Plan, blanked, scalars
from jaxreset._sensitivities import autodiff
from jaxreset._types.rows import Rows
from jaxreset._types.status import PricingError, Status


def concrete_rows(batch: Batch, start: int, stop: int, dtype: str = "float64") -> tuple[Rows, Any]:
    """A block of rows, and which of them are valid."""
    rows, valid = batch.rows(start, stop)
    with np.errstate(over="ignore"):
        return jax.tree.map(lambda x: np.asarray(x, dtype), rows), np.broadcast_to(valid, stop - start)


def traced_rows(batch: Batch, dtype: str) -> tuple[Rows, Any, Rows]:
    """All the rows, which of them are valid, and what is known of them before they are traced."""
    if not jax.enable_x64.value and dtype != "float32":
        raise PricingError(
            "jaxreset needs float64 inside jit, vmap and grad. Run jax.config.update('jax_enable_x64', True) at the"
            " start of your program, or pass method=jaxreset.Integral(accuracy='fast', dtype='float32')"
        )

    def expanded(x: Any, dtype: Any = dtype) -> Any:
        """An empty batch runs as one invalid row, which is then dropped."""
        return jnp.broadcast_to(jnp.asarray(x if batch.size else 0, dtype), (*np.shape(x)[:-1], max(batch.size, 1)))

    rows, valid = batch.rows(0, batch.size)
    return jax.tree.map(expanded, rows), expanded(valid, bool), unknown.known(rows)


def restored(batch: Batch, out: Outputs) -> Outputs:
    """In the caller's shape."""
    return {name: batch.restore(values.T[: batch.size])[()] for name, values in out.items()}


def run(batch: Batch, plan: Plan, dtype: str = "float64") -> Outputs:
    """Any plan. Under a transformation, its outputs cannot be differentiated."""
    if batch.traced:
        rows, valid, known = traced_rows(batch, dtype)
        return restored(batch, autodiff.final(plan, known)(rows, valid))
    cut = functools.partial(concrete_rows, batch, dtype=dtype)
    return restored(batch, eager.run(plan, batch.size, cut, dtype, batch.together))


def estimate(batch: Batch, method: Method, *names: str) -> Outputs:
    """Some of a method's own outputs, and the status. Under a transformation, they can be differentiated."""
    method, request = method._for(batch.product.terms), Request(names)
    if batch.traced:
        rows, valid, known = traced_rows(batch, method._dtype)
        return restored(batch, autodiff.differentiable(method, request, known)(rows, valid))
    return run(batch, Plan(method._schemes(request), scalars(*names), partition=method._partition), method._dtype)


def joined(batch: Batch, result: Outputs, other: Any) -> Outputs:
    """The results of two runs, blank in each row that failed in either. `other` is the second one's status."""
    xp = jnp if batch.traced else np
    status = xp.where(result["status"] == Status.OK, other, result["status"])[()]
    if batch.traced or status.any():
        result = {name: x.T[()] for name, x in blanked({n: x.T for n, x in result.items()}, status.T, xp).items()}
    return result | {"status": status}
