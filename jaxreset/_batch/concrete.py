"""Taking concrete rows up a method's ladder, with a stored kernel for each rung that some row reaches."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxreset._batch import devices, kernels, ladder, limits, sharing, sizes, tuning
from jaxreset._batch.inputs import Batch, as_rows
from jaxreset._batch.jobs import Results, Room, Value, kind_of, room_for
from jaxreset._batch.resident import Resident
from jaxreset._batch.sharing import Index
from jaxreset._methods.interface import Advice, Advised, Marching, Questions, Scheme
from jaxreset._types.rows import Rows
from jaxreset._types.status import Status

_POOLED_BLOCK = 1 << 19  # guarantees


def take(tree: Any, index: Index) -> Any:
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
    answers, boundaries = blank(room_for("boundary"), len(asked)), np.full(count * size, np.nan)
    posed = Questions(*(part.ravel()[asked] for part in questions)).about(rows, lambda x: take(x, asked % size))
    fill(Value(), advisers, posed, np.ones(len(asked), bool), answers, device)
    boundaries[asked] = answers["boundary"]
    return boundaries.reshape(count, size)


def _attempt(job: Value, scheme: Scheme, rows: Rows, groups: Index | None, device: Any) -> Any:
    plan = tuning.plan(job, scheme, rows)

    def padded(rows: Rows, *rest: Any) -> tuple[Any, ...]:
        return sizes.padded(rows) if scheme.reads_sheet and job.takes_padding else rows, *rest

    def run(step: Callable[..., Any], *inputs: Any) -> Any:
        key, function = (step.__name__, job, scheme), functools.partial(step, job, scheme)
        program = kernels.Program(key, function, plan.hot, tuning.title(job, scheme))
        return kernels.Kernel(program, plan.tile, plan.tiles).run(inputs, device, padded)

    if isinstance(scheme, Advised):
        boundaries = _boundaries(scheme.advisers, run(_questions, rows), rows, device) if scheme.advisers else None
        numbers = _expand(np.array(scheme.numbers, np.int64)[:, None], len(rows.spot))
        return run(type(job).evaluate, rows, Advice(boundaries, numbers))
    if not (scheme.shares_solution and job.in_two_steps):
        return run(type(job).whole, rows)
    if groups is None:
        return run(type(job).evaluate, rows, run(type(job).solve, rows))
    _, first, inverse = np.unique(groups, return_index=True, return_inverse=True)
    return run(type(job).evaluate, rows, take(run(type(job).solve, take(rows, first)), inverse))


class _OnHost:
    """A block of rows for a CPU, which shares the host's memory. Its counterpart for a GPU is `Resident`."""

    def __init__(self, job: Value, rows: Rows, out: Results, device: Any) -> None:
        self.job, self.rows, self.out, self.device = job, rows, out, device

    def _record(self, where: Any, result: Any) -> None:
        for name, values in self.out.items():
            # Padding goes before a curve's own knots.
            values[..., where] = result[name] if values.ndim == 1 else result[name][-len(values) :]

    def attempt(self, scheme: Scheme, index: Index, groups: Index | None) -> NDArray[np.bool_]:
        """Price some rows, and say which settled. Those with the same number in `groups` share a solution."""
        rows = ladder.seen_by(scheme, self.rows)
        is_all = len(index) == len(rows.spot) and (index[1:] > index[:-1]).all()
        result = _attempt(self.job, scheme, rows if is_all else take(rows, index), groups, self.device)
        self._record(slice(None) if is_all else index, result)
        return np.asarray(result["settled"])

    def attempt_in_bundles(self, scheme: Scheme, index: Index, leaders: Index) -> NDArray[np.bool_]:
        """The same for rows that read their leaders' marches. Of the rest, only spot and strike go to the device."""
        job, settled = self.job, np.zeros(len(index), bool)
        function, title = functools.partial(job.bundled, scheme), tuning.title(job, scheme)
        program = kernels.Program(("bundled", job, scheme), function, title=title)
        shape = tuning.bundling(job, scheme, self.rows, devices.is_cpu(self.device))
        for own, bundles, members in sharing.bundled(self.rows, index, leaders, *shape):
            arguments = sizes.padded(take(self.rows, own)), bundles
            with jax.enable_x64():
                found = program.compiled_for(arguments, self.device)(*arguments)
            result = {name: np.asarray(found[name])[..., : bundles.used] for name in (*self.out, "settled")}
            self._record(index[members], result)
            settled[members] = result["settled"]
        return settled

    def finish(self) -> None:
        """The results are in place already."""


def fill(
    job: Value,
    schemes: tuple[Scheme, ...],
    rows: Rows,
    valid: NDArray[np.bool_],
    out: Results,
    device: Any,
) -> None:
    """Write the results for the `valid` rows into `out`."""
    size, values = len(valid), {name: part for name, part in out.items() if name != "status"}
    host = _OnHost(job, jax.tree.map(lambda x: _expand(x, size), rows), values, device)
    # A simulation has few rows and much work, and its questions make a batch of their own.
    is_local = devices.is_cpu(device) or isinstance(schemes[0], Advised) or not size
    block = host if is_local else Resident(job, host.rows, values, device)

    def priced(scheme: Scheme, index: Index) -> NDArray[np.bool_]:
        in_bundles = isinstance(scheme, Marching) and job.takes_bundles
        if not (in_bundles or (scheme.shares_solution and job.in_two_steps)):
            return block.attempt(scheme, index, None)
        leaders = sharing.leaders(ladder.seen_by(scheme, host.rows), index)
        saved = int(np.count_nonzero(leaders != index))
        if not in_bundles:
            return block.attempt(scheme, index, leaders if saved else None)
        if tuning.repays_bundles(saved, len(index)):
            return host.attempt_in_bundles(scheme, index, leaders)
        return block.attempt(scheme, index, None)

    def attempt(scheme: Scheme, wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
        settled, index = np.zeros(size, bool), np.flatnonzero(wanted)
        if len(index):
            with np.errstate(all="ignore"):
                effort = tuning.effort(scheme, ladder.seen_by(scheme, rows), np)
            if np.size(effort) > 1:
                index = index[np.argsort(effort[index], kind="stable")]
            settled[index] = priced(scheme, index)
        return settled

    out["status"][...] = ladder.climb(schemes, rows, valid, attempt)
    block.finish()
    if (failed := out["status"] != Status.OK).any():
        for part in values.values():
            part[..., failed] = False if part.dtype == bool else np.nan


def _expand(array: NDArray[Any], size: int) -> NDArray[Any]:
    return np.broadcast_to(array, (*np.shape(array)[:-1], size))


def blank(room: Room, size: int, dtype: str = "float64") -> Results:
    """Empty results, with every row marked invalid until it is taken up."""
    out = {name: np.empty((*shape, size), kind_of(name, dtype)) for name, shape in room.items()}
    return out | {"status": np.full(size, Status.INVALID_INPUT, np.int8)}


def checked_rows(batch: Batch, start: int, stop: int, dtype: str = "float64") -> tuple[Rows, NDArray[np.bool_]]:
    """A block of rows, and which of them are valid."""
    columns = batch.columns(start, stop)
    with np.errstate(over="ignore", invalid="ignore"):
        rows = jax.tree.map(lambda x: np.asarray(x, dtype), as_rows(columns))
    return rows, np.broadcast_to(limits.valid(columns), stop - start)


def _in_pools(job: Value, schemes: tuple[Scheme, ...], rows: Rows, valid: NDArray[np.bool_], out: Results) -> None:
    """Guarantees are dealt to the threads by their solves, each of which can serve thousands."""
    order, cuts = sharing.pooled(rows, len(valid), tuning.POOLED_TILE // 2, devices.threads())

    def work(start: int, stop: int, device: Any) -> None:
        index = order[start:stop]
        block = {name: values[..., index] for name, values in out.items()}
        fill(job, schemes, take(rows, index), valid[index], block, device)
        for name, values in block.items():
            out[name][..., index] = values

    devices.spread_between(work, cuts)


def run(job: Value, schemes: tuple[Scheme, ...], batch: Batch, room: Room, dtype: str = "float64") -> Results:
    """The results for a whole batch, in the caller's shape, computed a block at a time."""
    out = blank(room, batch.size, dtype)

    def block(start: int, stop: int) -> tuple[Rows, NDArray[np.bool_], Results]:
        return *checked_rows(batch, start, stop, dtype), {name: values[..., start:stop] for name, values in out.items()}

    if batch.is_guarantee:
        for start in range(0, batch.size, _POOLED_BLOCK):
            _in_pools(job, schemes, *block(start, min(start + _POOLED_BLOCK, batch.size)))
    else:
        devices.spread(lambda *part: fill(job, schemes, *block(*part[:2]), part[2]), batch.size, max(batch.rungs, 1))
    return {name: batch.restore(values.T)[()] for name, values in out.items()}
