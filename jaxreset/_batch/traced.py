"""The ladder for calls inside the user's own `jit`, `vmap` or `grad`.

Derivatives of every order are taken in forward mode, row by row, and handed to JAX as coefficients. Reverse mode
then only has to transpose a product, and never enters a solver's loop.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from jaxreset._batch import devices, ladder, limits, tuning
from jaxreset._batch.inputs import Batch, as_rows
from jaxreset._batch.jobs import DIFFERENTIABLE, Outputs, Partials, Path, Value
from jaxreset._methods.interface import DELICATE_TERMS, Advice, Advised, Method, Scheme
from jaxreset._types.fields import is_traced
from jaxreset._types.rows import Estimate, Rows
from jaxreset._types.status import PricingError, Status

RowFunction = Callable[[Rows], Outputs]
_UNUSUAL = {"vol": 0.0, "strike_multiple": 2.0, "extension": 0.0}  # a traced field is tried at 1, and at these


def _climb(job: Value, schemes: tuple[Scheme, ...], rows: Rows) -> Outputs:
    """Offer the rows to each scheme in turn, a tile at a time, skipping the tiles that have nothing for it."""
    size = len(rows.spot)
    status = jnp.where(jnp.isnan(rows.sign), Status.INVALID_INPUT, Status.UNSUPPORTED).astype(jnp.int8)
    out: Outputs = {}
    for scheme in schemes:
        wanted = (status > Status.INVALID_INPUT) & scheme.covers(rows) & (scheme.reads_sheet or rows.flat)
        tile = min(tuning.plan(Value(), scheme, rows).tile, size)
        result = _by_tile(jax.jit(functools.partial(_attempt, job, scheme)), rows, wanted, tile)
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


def _attempt(job: Value, scheme: Scheme, rows: Rows) -> Outputs:
    if not isinstance(scheme, Advised):
        return job.whole(scheme, _seen_by(scheme, rows))
    boundaries = None
    if scheme.advisers:
        questions = scheme.questions(rows)
        posed = questions.about(rows, lambda x: jnp.tile(x, len(questions.expiry)))
        boundaries = _climb(Value(), scheme.advisers, posed)["boundary"].reshape(questions.expiry.shape)
    return job.evaluate(scheme, rows, Advice(boundaries, jnp.array(scheme.numbers)[:, None]))


def _on_host(job: Value, schemes: tuple[Scheme, ...], rows: Rows, room: ladder.Room) -> Outputs:
    """The same as `_climb`, for rows whose values are known. It compiles only the rungs that they reach."""
    rows, size = jax.tree.map(np.asarray, rows), len(rows.spot)
    out = ladder.blank(room, size, rows.spot.dtype.name)

    def work(start: int, stop: int, device: Any) -> None:
        block, results = jax.tree.map(lambda x: x[..., start:stop], (rows, out))
        ladder.climb(job, schemes, block, ~np.isnan(block.sign), results, device)

    devices.spread(work, size)
    return jax.tree.map(jnp.asarray, out)


def _rowwise(job: Value, schemes: tuple[Scheme, ...], room: ladder.Room) -> RowFunction:
    """Run a job on the host if `jit` is not in force, and in pure JAX if it is. `room` names its outputs.

    Under `vmap` the mapped axis becomes more rows, so that tiles stay full and skipped work stays skipped.
    """

    @custom_vmap
    @jax.jit
    def pure(rows: Rows) -> Outputs:
        out = _climb(job, schemes, rows)
        # A method that takes no curves has no slopes in their knots.
        shapes = room if isinstance(room, dict) else {}
        missing = {name: jnp.full((*shape, len(rows.spot)), jnp.nan) for name, shape in shapes.items()}
        return {name: (missing | out)[name] for name in (*room, "status")}

    def function(rows: Rows) -> Outputs:
        return pure(rows) if is_traced(rows) else _on_host(job, schemes, rows, room)

    @pure.def_vmap
    def _(count: int, batched: list[Any], rows: Rows) -> tuple[Outputs, Any]:
        def merge(x: Array, is_batched: bool) -> Array:
            x = jnp.moveaxis(x if is_batched else jnp.broadcast_to(x, (count, *x.shape)), 0, -2)
            return x.reshape(*x.shape[:-2], -1)

        out = function(jax.tree.map(merge, rows, batched[0]))
        split = {name: jnp.moveaxis(x.reshape(*x.shape[:-1], count, -1), -2, 0) for name, x in out.items()}
        return split, dict.fromkeys(split, True)

    return function


def _ladder(method: Method, moved: frozenset[str]) -> tuple[Scheme, ...]:
    """The schemes whose derivatives are right in the `moved` fields of `Rows`."""
    if not moved:
        return method._schemes()
    schemes = method._smooth_schemes(moved)
    # A scheme that is blind to the sheet would miss the slope of a fee that is zero.
    return tuple(scheme for scheme in schemes if scheme.reads_sheet or "sheet" not in moved)


@functools.cache
def _derivative(method: Method, possible: frozenset[Scheme], path: Path, moved: frozenset[str]) -> RowFunction:
    """The method's outputs, or their derivatives along `path`, as a function that JAX can differentiate further."""
    if not (rungs := _ladder(method, moved)):
        raise PricingError(f"{method!r} has no derivative in a term sheet: use the default method")
    schemes = tuple(scheme for scheme in rungs if scheme in possible) or rungs[-1:]
    if path:
        shape = tuple(sum(count for _, count in moving) for moving in reversed(path))
        function = jax.custom_jvp(_rowwise(Partials(path), schemes, dict.fromkeys(DIFFERENTIABLE, shape)))
    else:
        function = jax.custom_jvp(_rowwise(Value(), schemes, Estimate._fields[:-1]))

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
        slopes = _derivative(method, possible, (*path, order), moved.union(*(names for _, names, _ in moving)))(rows)
        step = jnp.concatenate([step for *_, step in moving])

        def change(name: str, value: Array) -> Any:
            if name not in DIFFERENTIABLE:
                return jnp.zeros_like(value) if name == "error" else np.zeros(value.shape, jax.dtypes.float0)
            # An infinite boundary has no slope, and must not spoil the price's in reverse mode.
            slope = jnp.nan_to_num(slopes[name], posinf=0, neginf=0) if name != "price" else slopes[name]
            return (slope * jnp.expand_dims(step, range(1, slope.ndim - 1))).sum(axis=0)

        out = function(rows)
        return out, {name: change(name, value) for name, value in out.items()}

    return function


def _seen_by(scheme: Scheme, rows: Rows) -> Rows:
    return rows if scheme.reads_sheet else rows._replace(sheet=None)


def _trials(rows: Rows, moving: str) -> Iterator[Rows]:
    """The rows with stand-ins for their traced fields, in each way that could change which schemes take them."""
    unknown = {name for name, value in rows._asdict().items() if name == moving or isinstance(value, jax.core.Tracer)}
    choices = {name: (1.0, _UNUSUAL[name]) if name in _UNUSUAL else (1.0,) for name in unknown}
    for term, *values in itertools.product((0.0, 1.0) if is_traced(rows.sheet) else (0.0,), *choices.values()):
        sheet = jax.tree.map(lambda x, term=term: np.full(x.shape, term) if is_traced(x) else x, rows.sheet)
        yield jax.tree.map(np.asarray, rows._replace(**dict(zip(choices, values, strict=True)), sheet=sheet))


def _is_needed(scheme: Scheme, rows: Rows) -> bool:
    """Under `jit` every scheme that may be needed must compile."""
    offered = scheme.covers(_seen_by(scheme, rows)) & (scheme.reads_sheet or rows.flat)
    return bool(np.any(offered))


def prepare(batch: Batch, schemes: tuple[Scheme, ...], dtype: str, moving: str = "") -> tuple[Rows, tuple[Scheme, ...]]:
    """All the rows, with NaN as the sign of any that is invalid, and those schemes that could be needed for them."""
    if not jax.enable_x64.value and dtype != "float32":
        raise PricingError(
            "jaxreset needs float64 inside jit, vmap and grad. Run jax.config.update('jax_enable_x64', True) at the"
            " start of your program, or pass method=jaxreset.Integral(accuracy='fast', dtype='float32')"
        )
    columns = batch.columns(0, batch.size)
    rows = as_rows(columns, jnp if isinstance(columns["strike"], jax.core.Tracer) else np)
    trials = list(_trials(rows, moving))
    possible = tuple(scheme for scheme in schemes if any(_is_needed(scheme, trial) for trial in trials)) or schemes[:1]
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
        for moved in itertools.product(*(("", name) for name in DELICATE_TERMS)):
            schemes += method._smooth_schemes(frozenset(moved))
    rows, possible = prepare(batch, tuple(dict.fromkeys(schemes)), method._dtype, moving)
    return rows, _derivative(method, frozenset(possible), (), frozenset())


def restore(batch: Batch, out: Outputs) -> Outputs:
    return {name: batch.restore(part.T[: batch.size]) for name, part in out.items()}


def value(batch: Batch, method: Method) -> Outputs:
    rows, function = valuer(batch, method)
    return restore(batch, function(rows))


def run(job: Value, schemes: tuple[Scheme, ...], batch: Batch, room: ladder.Room, dtype: str = "float64") -> Outputs:
    """Any job, on concrete inputs or under `jit` and `vmap`. Unlike `value`, the result cannot be differentiated."""
    if not batch.traced:
        return ladder.run(job, schemes, batch, room, dtype)  # type: ignore[return-value]
    rows, schemes = prepare(batch, schemes, dtype)
    return restore(batch, _rowwise(job, schemes, room)(rows))
