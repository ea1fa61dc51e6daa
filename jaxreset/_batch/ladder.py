"""Taking concrete rows up a method's ladder of schemes."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxreset._batch import devices, kernels, limits, sizes, tuning
from jaxreset._batch.inputs import Batch, as_rows
from jaxreset._batch.jobs import Value
from jaxreset._methods.interface import Advice, Advised, Questions, Scheme
from jaxreset._types.rows import Rows
from jaxreset._types.status import Status

Results = dict[str, NDArray[Any]]  # each with the batch last; "status" is always among them
# The names of the results to keep. A dict also gives the shape that each has for one row.
Room = tuple[str, ...] | dict[str, tuple[int, ...]]


def take(tree: Any, index: NDArray[np.intp]) -> Any:
    """Some rows of arrays with the batch last, expanding those that are constant."""

    def rows_of(array: NDArray[Any]) -> NDArray[Any]:
        if np.ndim(array) == 0 or array.shape[-1] == 1:
            return np.broadcast_to(array, (*np.shape(array)[:-1], len(index)))
        return array.take(index, axis=-1)

    return jax.tree.map(rows_of, tree)


def _questions(job: Value, scheme: Advised, rows: Rows) -> Questions:
    return scheme.questions(rows)


def _boundaries(advisers: tuple[Scheme, ...], questions: Questions, rows: Rows, device: Any) -> NDArray[Any]:
    count, size = questions.expiry.shape
    asked = np.flatnonzero(~np.isnan(questions.expiry))
    answers, boundaries = blank(("boundary",), len(asked)), np.full(count * size, np.nan)
    posed = Questions(*(part.ravel()[asked] for part in questions)).about(rows, lambda x: take(x, asked % size))
    climb(Value(), advisers, posed, np.ones(len(asked), bool), answers, device)
    boundaries[asked] = answers["boundary"]
    return boundaries.reshape(count, size)


def _attempt(job: Value, scheme: Scheme, rows: Rows, ladders: NDArray[np.intp] | None, device: Any) -> Any:
    """Run one scheme. Rows with the same number in `ladders` share a solution."""
    plan = tuning.plan(job, scheme, rows)

    def padded(rows: Rows, *rest: Any) -> tuple[Any, ...]:
        return sizes.padded(rows) if scheme.reads_sheet and job.takes_padding else rows, *rest

    def run(step: Callable[..., Any], *inputs: Any) -> Any:
        key, function = (step.__name__, job, scheme), functools.partial(step, job, scheme)
        return kernels.Kernel(key, function, *plan, tuning.title(job, scheme)).run(inputs, device, padded)

    if isinstance(scheme, Advised):
        boundaries = _boundaries(scheme.advisers, run(_questions, rows), rows, device) if scheme.advisers else None
        numbers = _expand(np.array(scheme.numbers, np.int64)[:, None], len(rows.spot))
        return run(type(job).evaluate, rows, Advice(boundaries, numbers))
    if not (scheme.shares_solution and job.in_two_steps):
        return run(type(job).whole, rows)
    if ladders is None:
        return run(type(job).evaluate, rows, run(type(job).solve, rows))
    _, first, inverse = np.unique(ladders, return_index=True, return_inverse=True)
    return run(type(job).evaluate, rows, take(run(type(job).solve, take(rows, first)), inverse))


def climb(
    job: Value,
    schemes: tuple[Scheme, ...],
    rows: Rows,
    pending: NDArray[np.bool_],
    out: Results,
    device: Any,
    ladders: NDArray[np.intp] | None = None,
) -> None:
    """Offer the `pending` rows to each scheme in turn, and write what they settle into `out`."""
    pending, size = pending.copy(), len(pending)
    out["status"][pending] = Status.UNSUPPORTED
    for scheme in schemes:
        offered = rows if scheme.reads_sheet else rows._replace(sheet=None)
        with np.errstate(all="ignore"):
            index = np.flatnonzero(pending & scheme.covers(offered) & (scheme.reads_sheet or rows.flat))
            effort = tuning.effort(scheme, offered)
        if not len(index):
            continue
        where: Any = index
        if np.size(effort) > 1:
            where = index = index[np.argsort(effort[index], kind="stable")]
        elif len(index) == size:
            where = slice(None)
        chosen = take(offered, index) if where is index else jax.tree.map(lambda x: _expand(x, size), offered)
        result = _attempt(job, scheme, chosen, None if ladders is None else ladders[index], device)

        settled = result["settled"]
        out["status"][where] = np.where(settled, Status.OK, Status.NOT_CONVERGED)
        for name in out.keys() - {"status"}:
            # Padding goes before a curve's own knots.
            part = result[name] if out[name].ndim == 1 else result[name][-len(out[name]) :]
            out[name][..., where] = part
        pending[where] = ~settled
        if not pending.any():
            break
    if (failed := out["status"] != Status.OK).any():
        for name in out.keys() - {"status"}:
            out[name][..., failed] = False if out[name].dtype == bool else np.nan


def _expand(array: NDArray[Any], size: int) -> NDArray[Any]:
    return np.broadcast_to(array, (*np.shape(array)[:-1], size))


def blank(room: Room, size: int, dtype: str = "float64") -> Results:
    """Empty results, with every row marked invalid until it is taken up."""
    shapes = room if isinstance(room, dict) else dict.fromkeys(room, ())
    out = {name: np.empty((*shape, size), bool if name == "reset_now" else dtype) for name, shape in shapes.items()}
    return out | {"status": np.full(size, Status.INVALID_INPUT, np.int8)}


def checked_rows(batch: Batch, start: int, stop: int, dtype: str = "float64") -> tuple[Rows, NDArray[np.bool_]]:
    """A block of rows, and which of them are valid."""
    columns = batch.columns(start, stop)
    with np.errstate(over="ignore"):
        rows = jax.tree.map(lambda x: np.asarray(x, dtype), as_rows(columns))
    return rows, np.broadcast_to(limits.valid(columns), stop - start)


def run(job: Value, schemes: tuple[Scheme, ...], batch: Batch, room: Room, dtype: str = "float64") -> Results:
    """The results for a whole batch, in the caller's shape, computed a block at a time."""
    out = blank(room, batch.size, dtype)

    def work(start: int, stop: int, device: Any) -> None:
        ladders = np.arange(start, stop) // batch.rungs if batch.rungs > 1 else None
        block = {name: values[..., start:stop] for name, values in out.items()}
        climb(job, schemes, *checked_rows(batch, start, stop, dtype), block, device, ladders)

    devices.spread(work, batch.size, max(batch.rungs, 1))
    return {name: batch.restore(values.T)[()] for name, values in out.items()}
