"""The eager path: the host gives concrete rows to each scheme in turn, and only those that get a row are traced."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import numpy as np
from numpy.typing import NDArray

from jaxreset._methods.interface import Partition, Scheme
from jaxreset._runtime import devices, sharing, traced
from jaxreset._runtime.kernels import Kernel, are_few
from jaxreset._runtime.plan import Outputs, Plan, blanked, in_turn, scalars, seen_by, takes
from jaxreset._runtime.sharing import Index
from jaxreset._types import padding, progress
from jaxreset._types.rows import MODELS, Rows

Mask = NDArray[np.bool_]
Cut = Callable[[int, int], tuple[Rows, Mask]]  # gives the rows from a start to a stop, and which of them are valid
Work = Callable[[Any, tuple[Rows, Mask], Any], Any]  # takes some rows' places in the call, those rows, and a device
_PARTITIONED = 1 << 19  # rows that a plan's own partition sees at once
_SHARED, _SHARED_TILE = 1 << 15, 256  # rows of a call that share solves, and those of them that a core takes at once
_describe = functools.lru_cache(256)(repr)


def _some(tree: Any, index: Index) -> Any:
    """Some rows of arrays with the batch last. One that is constant keeps a single row."""

    def rows_of(array: NDArray[Any]) -> NDArray[Any]:
        is_constant = np.ndim(array) == 0 or array.shape[-1] == 1 or not array.strides[-1]
        return np.atleast_1d(array)[..., :1] if is_constant else array.take(index, axis=-1)

    return jax.tree.map(rows_of, tree)


def expanded(tree: Any, size: int) -> Any:
    return jax.tree.map(lambda x: np.broadcast_to(x, (*np.shape(x)[:-1], size)), tree)


def take(tree: Any, index: Index) -> Any:
    """Some rows of arrays with the batch last, expanding those that are constant."""
    return expanded(_some(tree, index), len(index))


def _prepares(scheme: Scheme) -> bool:
    return type(scheme).prepare is not Scheme.prepare


@dataclass(frozen=True)
class _Runner:
    kernel: Kernel
    device: Any
    padded: Callable[[Rows], Rows]
    xp: ClassVar[Any] = np

    def call(self, method: Callable[[Rows], Any], rows: Rows) -> Any:
        kernel = self.kernel._replace(name=self.kernel.name + method.__name__, function=method)
        return kernel.run(self.device, rows, pad=self.padded)

    def find(self, output: str, schemes: tuple[Scheme, ...], rows: Rows, wanted: Mask) -> Any:
        return run_block(Plan(schemes, scalars(output)), rows, wanted, self.device, int(wanted.sum()))[output]


class _Block:
    """Some rows on one device, and their results so far. The whole call has `total` rows."""

    def __init__(self, plan: Plan, rows: Rows, size: int, device: Any, total: int, done: progress.Counter) -> None:
        self.plan, self.job, self.size, self.device, self.total, self.done = plan, plan.job, size, device, total, done
        self.given, self.rows = rows, expanded(rows, size)
        self.out = plan.blank(size, rows.spot.dtype)

    def _record(self, where: Any, found: Outputs) -> None:
        for name, values in self.out.items():
            # Padding goes before a curve's own knots.
            values[..., where] = found[name] if values.ndim == 1 else found[name][-len(values) :]

    def _representatives(self, scheme: Scheme, index: Index) -> Index | None:
        if _prepares(scheme) or not self.job.takes_bundles:
            return None
        return sharing.if_it_pays(seen_by(scheme, self.rows), index, scheme.cost(self.rows))

    def _results(self, scheme: Scheme, index: Index) -> Iterator[tuple[Any, Outputs]]:
        """A call at a time, with the rows that it is for."""
        job, rows, device = self.job, seen_by(scheme, self.rows), self.device
        padded = padding.padded if scheme.features and job.takes_padding else lambda rows: rows
        cost, title = job.cost(scheme, rows), f"{scheme.title}, for {job.title}"
        solved = self._representatives(scheme, index)
        solves = len(index) if solved is None else np.count_nonzero(solved == index)
        is_few = are_few(cost, solves * max(self.total / self.size, 1), self.total)
        kernel = Kernel(_describe((job, scheme)), functools.partial(job, scheme), title, cost, is_few)
        if solved is not None:
            capacity, tile = _SHARED // job.weight // cost.bundle, _SHARED_TILE // cost.bundle
            width, tile = (min(cost.tile, 32), tile) if devices.is_cpu(device) else (cost.width, capacity)
            sizes = sharing.CallSizes(
                1 if is_few and solves == 1 else min(width, capacity), capacity, tile, cost.bundle
            )
            for own, bundles, members in sharing.bundled(rows, index, solved, sizes):
                found = kernel(device, padded(take(rows, own)), bundles)
                yield index[members], {name: np.asarray(x)[..., : bundles.used] for name, x in found.items()}
            return
        is_all = len(index) == self.size and (index[1:] > index[:-1]).all()
        rows = rows if is_all else take(rows, index)
        rows = rows._replace(prepared=scheme.prepare(rows, _Runner(kernel, device, padded)))
        for part, found in kernel.parts(device, rows, pad=padded):
            yield part if is_all else index[part], found

    def _attempt(self, scheme: Scheme, wanted: Mask) -> Mask:
        converged, index = np.zeros(self.size, bool), np.flatnonzero(wanted)
        if len(index):
            with np.errstate(all="ignore"):
                work = scheme.work(seen_by(scheme, self.given), np)
            index = index[np.argsort(work[index], kind="stable")] if np.size(work) > 1 else index
            for where, found in self._results(scheme, index):
                self._record(where, found)
                converged[where] = found["converged"]
                self.done(int(found["converged"].sum()))
        return converged

    def _in_one_call(self, offers: dict[Scheme, Mask], valid: Mask) -> Any:
        """The traced path, so that the rows go to the device once and come back once."""
        plan, rows = self.plan._replace(schemes=tuple(offers), partition=None), self.rows
        if rows.sheet and self.job.takes_padding:  # an output with an axis of its own then has a value for each knot
            rows = padding.padded(rows)
            plan = plan._replace(shapes=tuple((name, shape and (rows.size_class,)) for name, shape in plan.shapes))
        filler = 4 ** math.ceil(math.log(self.size, 4)) - self.size  # invalid rows, so that few sizes of block compile
        inputs = rows, valid, list(offers.values())
        inputs = jax.tree.map(lambda x: np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, filler)]), inputs)
        kernel = Kernel(repr(plan), functools.partial(traced.run, plan), f"the solvers, for {plan.job.title}")
        found = {name: np.asarray(x)[..., : self.size] for name, x in kernel(self.device, *inputs).items()}
        self._record(slice(None), found)
        self.done(self.size)
        return found["status"]

    def _needs_host(self, scheme: Scheme, wanted: Mask) -> bool:
        """Only the host can find the rows that share a solve, or prepare new inputs with no new kernel."""
        return _prepares(scheme) or self._representatives(scheme, np.flatnonzero(wanted)) is not None

    def run(self, valid: Mask) -> Outputs:
        offers: Any = ((scheme.narrowed(self.given), takes(scheme, self.given)) for scheme in self.plan.schemes)
        if not devices.is_cpu(self.device):
            offers = [(scheme, wanted) for scheme, taken in offers if (wanted := valid & taken).any()]
            if offers and not any(self._needs_host(*offer) for offer in offers):
                return self.out | {"status": self._in_one_call(dict(offers), valid)}
        status = in_turn(offers, valid, self._attempt)
        return blanked(self.out, status, np) if status.any() else self.out | {"status": status}


def run_block(
    plan: Plan, rows: Rows, valid: Mask, device: Any, total: int = 0, done: progress.Counter = progress.ignore
) -> Outputs:
    """The outputs and the status of each row, in this thread. They may be part of a call of `total` rows."""
    return _Block(plan, rows, len(valid), device, total or len(valid), done).run(valid)


def _by_solves(plan: Plan, first: Rows) -> Partition | None:
    """Under a model every solve is dear, so none should be repeated in two blocks. The `first` row shows how dear."""
    able = [scheme for scheme in plan.schemes if scheme.features & set(MODELS)] if first.models else []
    if not able:
        return None
    scheme = next((scheme for scheme in able if takes(scheme, first).any()), able[0])
    return functools.partial(sharing.partition, scheme, plan.job.cost(scheme, first).seconds)


def partitioned(size: int, cut: Cut, partition: Partition, work: Work, then: Callable[[Any], Any] = id) -> None:
    """Call `work` in threads on the blocks that the `partition` makes, and `then` on each result in turn."""

    def from_row(first: int) -> None:
        rows, valid = cut(first, min(first + _PARTITIONED, size))
        order, cuts = partition(rows, len(valid), devices.threads())

        def one_block(start: int, stop: int, device: Any) -> Any:
            index = order[start:stop]
            return work(first + index, (_some(rows, index), valid[index]), device)

        devices.in_threads(one_block, cuts, then)

    for first in range(0, size, _PARTITIONED):
        from_row(first)


def run(plan: Plan, size: int, cut: Cut, dtype: Any, together: int = 1) -> Outputs:
    """The same for any number of rows, on every core or device, in bounded memory.

    Each run of `together` rows stays in one block.
    """
    out = plan.blank(size, dtype) | {"status": np.empty(size, np.int8)}

    def fill(where: Any, block: tuple[Rows, Mask], device: Any) -> None:
        for name, values in run_block(plan, *block, device, size, done).items():
            out[name][..., where] = values

    partition = plan.partition or (_by_solves(plan, cut(0, 1)[0]) if size > 1 else None)
    with progress.task(f"Computing {plan.job.title}", size) as done:
        if partition is None:
            devices.in_threads(lambda a, b, device: fill(slice(a, b), cut(a, b), device), devices.cuts(size, together))
        else:
            partitioned(size, cut, partition, fill)
    return out
