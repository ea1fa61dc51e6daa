"""Calls inside the user's own `jit`, `vmap` or `grad`.

Derivatives of every order are taken in forward mode, row by row, and handed to JAX as coefficients. Reverse mode
then only has to transpose a product, and never enters a solver's loop.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxreset._batch import concrete, ladder, limits, primitive
from jaxreset._batch.inlined import RowFunction
from jaxreset._batch.inputs import Batch, as_rows
from jaxreset._batch.jobs import DIFFERENTIABLE, Outputs, Partials, Path, Room, Value
from jaxreset._batch.unknown import Unknown
from jaxreset._methods.interface import Method, Scheme
from jaxreset._types.rows import Rows
from jaxreset._types.status import PricingError


def _ladder(method: Method, moved: frozenset[str]) -> tuple[Scheme, ...]:
    """The schemes whose derivatives are right in the `moved` fields of `Rows`."""
    if not moved:
        return method._schemes()
    schemes = method._smooth_schemes(moved)
    # A scheme that is blind to the sheet would miss the slope of a fee that is zero.
    return tuple(scheme for scheme in schemes if scheme.reads_sheet or "sheet" not in moved)


def _derivative(method: Method, known: Rows, path: Path, moved: frozenset[str]) -> RowFunction:
    """The method's outputs, or their derivatives along `path`, as a function that JAX can differentiate further.

    `known` has what is known of the rows before they are traced, which rules out some rungs.
    """
    if not (rungs := _ladder(method, moved)):
        raise PricingError(f"{method!r} has no derivative in a term sheet: use the default method")
    schemes = ladder.reachable(rungs, known)
    shape = tuple(sum(count for _, count in moving) for moving in reversed(path))
    job = Partials(path) if path else Value()
    room = {name: shape for name in method._outputs if name in DIFFERENTIABLE or not path}
    function = jax.custom_jvp(lambda rows: primitive.climb(job, schemes, room, rows))

    @functools.partial(function.defjvp, symbolic_zeros=True)
    def _(primals: tuple[Rows], tangents: tuple[Rows]) -> tuple[Outputs, Outputs]:
        (rows,), (steps,) = primals, tangents
        leaves = enumerate(jax.tree.leaves_with_path(steps))
        moving = [
            (leaf, {part.name for part in key}, step.reshape(-1, step.shape[-1]))
            for leaf, (key, step) in leaves
            if not isinstance(step, SymbolicZero)
        ]
        order = tuple((leaf, len(step)) for leaf, _, step in moving)
        slopes = _derivative(method, known, (*path, order), moved.union(*(names for _, names, _ in moving)))(rows)
        step = jnp.concatenate([step for *_, step in moving])

        def change(name: str, value: Array) -> Any:
            if name not in DIFFERENTIABLE:
                return jnp.zeros_like(value) if name == "error" else np.zeros(value.shape, jax.dtypes.float0)
            # An infinite boundary has no slope, and must not spoil the price's in reverse mode.
            slope = jnp.where(jnp.isfinite(value) | (name == "price"), slopes[name], 0)
            return (slope * jnp.expand_dims(step, range(1, slope.ndim - 1))).sum(axis=0)

        out = function(rows)
        return out, {name: change(name, value) for name, value in out.items()}

    return function


def prepare(batch: Batch, dtype: str, moving: str = "") -> tuple[Rows, Rows]:
    """All the rows, with NaN as the sign of any that is invalid, and what is known of them before tracing."""
    if not jax.enable_x64.value and dtype != "float32":
        raise PricingError(
            "jaxreset needs float64 inside jit, vmap and grad. Run jax.config.update('jax_enable_x64', True) at the"
            " start of your program, or pass method=jaxreset.Integral(accuracy='fast', dtype='float32')"
        )
    columns = batch.columns(0, batch.size)
    rows = as_rows(columns, jnp if isinstance(columns.get("strike"), jax.core.Tracer) else np)
    replaced: dict[str, Any] = {moving: Unknown()} if moving else {}
    known = ladder.known(rows.placed(**replaced))
    rows = rows._replace(sign=jnp.where(limits.valid(columns), rows.sign, jnp.nan))
    # An empty batch runs as one row, which is then dropped.
    size = max(batch.size, 1)

    def expand(x: Any) -> Array:
        return jnp.broadcast_to(jnp.asarray(x if batch.size else 0, dtype), (*np.shape(x)[:-1], size))

    return jax.tree.map(expand, rows), known


def valuer(batch: Batch, method: Method, moving: str = "") -> tuple[Rows, RowFunction]:
    """The rows, and the differentiable function from them to an `Estimate`'s fields and a status.

    `moving` names a field that the caller will replace.
    """
    rows, known = prepare(batch, method._dtype, moving)
    return rows, _derivative(method, known, (), frozenset())


def restore(batch: Batch, out: Outputs) -> Outputs:
    return {name: batch.restore(part.T[: batch.size]) for name, part in out.items()}


def value(batch: Batch, method: Method) -> Outputs:
    rows, function = valuer(batch, method)
    return restore(batch, function(rows))


def _final(function: RowFunction) -> RowFunction:
    """The function, with a clear error for any derivative of it."""
    guarded = jax.custom_jvp(function)

    @guarded.defjvp
    def _(*_: Any) -> Any:
        raise PricingError(
            "this result cannot be differentiated: take a difference of two calls, or pass its inputs through"
            " jax.lax.stop_gradient. `price` and `boundary` have derivatives of any order"
        )

    return guarded


def run(job: Value, schemes: tuple[Scheme, ...], batch: Batch, room: Room, dtype: str = "float64") -> Outputs:
    """Any job, on concrete inputs or under `jit` and `vmap`. Unlike `value`, the result cannot be differentiated."""
    if not batch.traced:
        return concrete.run(job, schemes, batch, room, dtype)  # type: ignore[return-value]
    rows, known = prepare(batch, dtype)
    out = _final(lambda rows: primitive.climb(job, ladder.reachable(schemes, known), room, rows))(rows)
    return restore(batch, out)
