"""The ladder in pure JAX, for calls inside the user's own `jit`, `vmap` or `grad`.

Derivatives of every order are taken in forward mode, row by row, and handed to JAX as coefficients. Reverse mode
then only has to transpose a product, and never enters a solver's loop.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from jaxreset._batch import limits
from jaxreset._batch.inputs import Batch, as_rows
from jaxreset._batch.jobs import Outputs, Value
from jaxreset._methods.interface import Method, Scheme
from jaxreset._types.rows import Rows
from jaxreset._types.status import PricingError, Status

RowFunction = Callable[[Rows], Outputs]
# For each order of derivative, the leaves of `Rows` that it is taken in.
Path = tuple[tuple[int, ...], ...]
_DIFFERENTIABLE = ("price", "european", "boundary")


def _climb(attempt: Callable[[Scheme, Rows], Outputs], schemes: tuple[Scheme, ...], rows: Rows) -> Outputs:
    """Offer the rows to each scheme in turn, a tile at a time, skipping the tiles that have nothing for it."""
    size = len(rows.spot)
    status = jnp.where(jnp.isnan(rows.sign), Status.INVALID_INPUT, Status.UNSUPPORTED).astype(jnp.int8)
    out: Outputs = {}
    for scheme in schemes:
        wanted = (status > Status.INVALID_INPUT) & scheme.covers(rows) & (scheme.reads_sheet or rows.flat)
        result = _by_tile(jax.jit(functools.partial(attempt, scheme)), rows, wanted, min(scheme.tile, size))
        settled = result.pop("settled") & wanted
        status = jnp.where(wanted, jnp.where(settled, Status.OK, Status.NOT_CONVERGED), status).astype(jnp.int8)
        blank = {name: False if part.dtype == bool else jnp.nan for name, part in result.items()}
        out = {name: jnp.where(settled, part, (out or blank)[name]) for name, part in result.items()}
    return out | {"status": status}


def _by_tile(function: RowFunction, rows: Rows, wanted: Array, tile: int) -> Outputs:
    size = len(wanted)
    # Wanted rows go first, and the last of them fills the rest, so that no kernel meets a row it does not cover.
    order = jnp.argsort(~wanted, stable=True)
    count = wanted.sum()
    index = order[jnp.minimum(jnp.arange(size + -size % tile), jnp.maximum(count, 1) - 1)].reshape(-1, tile)

    def one_tile(index: Array) -> Outputs:
        return function(jax.tree.map(lambda x: x[..., index], rows))

    def advance(number: Array, outputs: Outputs) -> Outputs:
        return jax.tree.map(
            lambda whole, part: whole.at[..., index[number]].set(part), outputs, one_tile(index[number])
        )

    empty = jax.tree.map(lambda x: jnp.zeros((*x.shape[:-1], size), x.dtype), jax.eval_shape(one_tile, index[0]))
    return lax.fori_loop(0, (count + tile - 1) // tile, advance, empty)


def _estimate(scheme: Scheme, rows: Rows) -> Outputs:
    if not scheme.advisers:
        return Value().whole(scheme, _seen_by(scheme, rows))
    questions = scheme.questions(rows)
    flat = jax.tree.map(lambda x: x.reshape(*x.shape[:-2], -1), questions)
    return Value().evaluate(
        scheme, rows, _climb(_estimate, scheme.advisers, flat)["boundary"].reshape(questions.spot.shape)
    )


def _rowwise(function: RowFunction) -> RowFunction:
    """Under `vmap`, make the mapped axis more rows, so that tiles stay full and skipped work stays skipped."""
    mapped = custom_vmap(function)

    @mapped.def_vmap
    def _(count: int, batched: list[Any], rows: Rows) -> tuple[Outputs, Any]:
        def merge(x: Array, is_batched: bool) -> Array:
            x = jnp.moveaxis(x if is_batched else jnp.broadcast_to(x, (count, *x.shape)), 0, -2)
            return x.reshape(*x.shape[:-2], -1)

        out = mapped(jax.tree.map(merge, rows, batched[0]))
        split = {name: jnp.moveaxis(x.reshape(*x.shape[:-1], count, -1), -2, 0) for name, x in out.items()}
        return split, dict.fromkeys(split, True)

    return mapped


def _partials(function: RowFunction, moving: tuple[int, ...]) -> RowFunction:
    """Each row's derivatives in each element of the `moving` leaves, along a new first axis."""

    def derivatives(rows: Rows) -> Outputs:
        leaves, structure = jax.tree.flatten(rows)
        counts = [leaves[leaf].size // leaves[leaf].shape[-1] for leaf in moving]

        def moved(steps: Array) -> tuple[Outputs, Array]:
            shifted = list(leaves)
            for leaf, step in zip(moving, jnp.split(steps, np.cumsum(counts)[:-1]), strict=True):
                shifted[leaf] += step.reshape(*leaves[leaf].shape[:-1], 1)
            out = function(structure.unflatten(shifted))
            return {name: out[name] for name in _DIFFERENTIABLE}, out["settled"]

        slopes, settled = jax.jacfwd(moved, has_aux=True)(jnp.zeros(sum(counts), rows.spot.dtype))
        return {name: jnp.moveaxis(slope, -1, 0) for name, slope in slopes.items()} | {"settled": settled}

    return derivatives


@functools.cache
def _derivative(method: Method, possible: frozenset[Scheme], path: Path, in_terms: bool) -> RowFunction:
    """The method's outputs, or their derivatives along `path`, as a function that JAX can differentiate further."""

    def attempt(scheme: Scheme, rows: Rows) -> Outputs:
        return functools.reduce(_partials, path, functools.partial(_estimate, scheme))(rows)

    ladder = method._smooth_schemes(in_terms) if path else method._schemes()
    schemes = tuple(scheme for scheme in ladder if scheme in possible) or ladder[:1]
    primal = jax.jit(_rowwise(functools.partial(_climb, attempt, schemes)))
    function = jax.custom_jvp(primal)

    @functools.partial(function.defjvp, symbolic_zeros=True)
    def _(primals: tuple[Rows], tangents: tuple[Rows]) -> tuple[Outputs, Outputs]:
        (rows,), (steps,) = primals, tangents
        moving = {n: step for n, step in enumerate(jax.tree.leaves(steps)) if not isinstance(step, SymbolicZero)}
        terms = (steps.strike_multiple, steps.extension, *([steps.sheet.reset_fee] if steps.sheet else []))
        moves_terms = in_terms or not all(isinstance(step, SymbolicZero) for step in terms)
        slopes = _derivative(method, possible, (*path, tuple(moving)), moves_terms)(rows)
        step = jnp.concatenate([step.reshape(-1, step.shape[-1]) for step in moving.values()])

        def change(name: str, value: Array) -> Any:
            if name not in _DIFFERENTIABLE:
                return jnp.zeros_like(value) if name == "error" else np.zeros(value.shape, jax.dtypes.float0)
            # An infinite boundary has no slope, and must not spoil the price's in reverse mode.
            slope = jnp.nan_to_num(slopes[name], posinf=0, neginf=0) if name != "price" else slopes[name]
            return (slope * jnp.expand_dims(step, range(1, slope.ndim - 1))).sum(axis=0)

        out = function(rows)
        return out, {name: change(name, value) for name, value in out.items()}

    return function


def _seen_by(scheme: Scheme, rows: Rows) -> Rows:
    return rows if scheme.reads_sheet else rows._replace(sheet=None)


def _may_cover(scheme: Scheme, rows: Rows, moving: str) -> bool:
    """False if the static fields alone rule the scheme out, which saves compiling it."""
    unknown = {name: name == moving or isinstance(value, jax.core.Tracer) for name, value in rows._asdict().items()}
    sheet = jax.tree.map(lambda x: np.zeros(x.shape) if isinstance(x, jax.core.Tracer) else x, rows.sheet)
    for vol, multiple in ((0.0, 1.0), (1.0, 1.0), (1.0, 2.0)):
        typical = {"vol": vol, "strike_multiple": multiple, "extension": 0.0}
        typical["strike_multiple" if unknown["strike_multiple"] else "extension"] = multiple
        trial = {name: np.float64(typical.get(name, 1.0)) for name in unknown if unknown[name]}
        trial_rows = jax.tree.map(np.asarray, rows._replace(**trial, sheet=sheet))
        if np.any(scheme.covers(_seen_by(scheme, trial_rows)) & (scheme.reads_sheet or trial_rows.flat)):
            return True
    return scheme.reads_sheet and rows.sheet is not None


def prepare(batch: Batch, schemes: tuple[Scheme, ...], dtype: str, moving: str = "") -> tuple[Rows, tuple[Scheme, ...]]:
    """All the rows, with NaN as the sign of any that is invalid, and those schemes that could be needed for them."""
    if not jax.config.jax_enable_x64 and dtype != "float32":
        raise PricingError(
            "jaxreset needs float64 inside jit, vmap and grad. Run jax.config.update('jax_enable_x64', True) at the"
            " start of your program, or pass method=jaxreset.Integral(accuracy='fast', dtype='float32')"
        )
    columns = batch.columns(0, batch.size)
    rows = as_rows(columns, jnp if isinstance(columns["strike"], jax.core.Tracer) else np)
    possible = tuple(scheme for scheme in schemes if _may_cover(scheme, rows, moving)) or schemes[:1]
    rows = rows._replace(sign=jnp.where(limits.valid(columns), rows.sign, jnp.nan))
    # An empty batch runs as one row, which is then dropped.
    size = max(batch.size, 1)

    def expand(x: Any) -> Array:
        return jnp.broadcast_to(jnp.asarray(x if batch.size else 0, dtype), (*np.shape(x)[:-1], size))

    return jax.tree.map(expand, rows), possible


def valuer(batch: Batch, method: Method, moving: str = "") -> tuple[Rows, RowFunction]:
    """The rows, and the differentiable function from them to an `Estimate`'s fields and a status.

    `moving` names a field that the caller will replace.
    """
    schemes = method._schemes()
    if method._differentiable:
        schemes += method._smooth_schemes() + method._smooth_schemes(in_terms=True)
    rows, possible = prepare(batch, schemes, method._dtype, moving)
    return rows, _derivative(method, frozenset(possible), (), False)


def restore(batch: Batch, out: Outputs) -> Outputs:
    return {name: batch.restore(part.T[: batch.size]) for name, part in out.items()}


def value(batch: Batch, method: Method) -> Outputs:
    rows, function = valuer(batch, method)
    return restore(batch, function(rows))


def run(job: Value, schemes: tuple[Scheme, ...], batch: Batch, dtype: str = "float64") -> Outputs:
    """Any job, for `jit` and `vmap`. Unlike `value`, the result cannot be differentiated."""
    rows, schemes = prepare(batch, schemes, dtype)

    def attempt(scheme: Scheme, rows: Rows) -> Outputs:
        return job.whole(scheme, _seen_by(scheme, rows))

    return restore(batch, _rowwise(functools.partial(_climb, attempt, schemes))(rows))
