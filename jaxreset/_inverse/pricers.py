"""The price of each quoted row and its slopes, at a point of a fit."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxreset._evaluation import run
from jaxreset._inputs import models
from jaxreset._inputs.batch import Batch
from jaxreset._inverse.black import Black, Floats, Mask
from jaxreset._inverse.parameters import Parameters
from jaxreset._methods.automatic import choose
from jaxreset._methods.fourier.method import Fourier
from jaxreset._methods.fourier.schemes import European
from jaxreset._methods.interface import Method, Request, Scheme
from jaxreset._runtime import devices, eager, sharing
from jaxreset._runtime.kernels import Kernel
from jaxreset._runtime.plan import Plan, scalars, takes
from jaxreset._runtime.sharing import Index
from jaxreset._sensitivities.jacobian import Jacobian, leaf_name
from jaxreset._types import padding
from jaxreset._types.rows import Rows
from jaxreset._types.status import Status

_SOLVES, _TILES = 12, 8  # the most in one call of a chain's kernel, where a tile has a bundle for each solve
_ROUGH = 1e-5  # of the larger of spot and strike: the error that will do while the optimum is still far off


class Priced(NamedTuple):
    """For the rows, flattened. A row that is not `OK` has NaN for its price."""

    price: Floats
    error: Floats
    slopes: Floats  # (rows, moves)
    status: NDArray[np.int8]
    is_rough: bool = False  # whether any price is short of its tolerance


class RowByRow:
    """For any contract and any method, through the runtime."""

    def __init__(self, parameters: Parameters, method: Method) -> None:
        self.parameters, self.job = parameters, Jacobian(parameters.moves)
        self.plan = Plan(method._schemes(Request()), scalars("price", "error", *self.job.slopes), self.job)

    def __call__(self, vector: Floats, wanted: Mask, is_rough: bool) -> Priced:
        found, shape = run(Batch(*self.parameters.placed(vector)), self.plan), self.parameters.batch.shape
        found = {name: np.broadcast_to(x, shape).ravel() for name, x in found.items()}
        slopes = np.stack([found[name] for name in self.job.slopes], axis=1)
        return Priced(found["price"], found["error"], slopes, found["status"])


class _Call(NamedTuple):
    rows: Rows  # that are solved
    places: Index  # of their parameters in the vector: (moves, rows)
    bundles: sharing.Bundles
    members: Index  # the row at each place in the bundles


class ByExpiry:
    """For vanillas whose forwards are held. All are priced as puts, so that every strike of an expiry shares a solve.

    Each of the `schemes` takes the rows that the last left. The runtime would do the same, but would look for the rows
    that share at every step, and only in a large batch.
    """

    def __init__(self, parameters: Parameters, schemes: list[Scheme], rows: Rows, valid: Mask, black: Black) -> None:
        self.parameters, self.job, self.device = parameters, Jacobian(parameters.moves, True), devices.visible()[0]
        self.kernels = [self._kernel(scheme.narrowed(rows), rows) for scheme in schemes]
        self.valid, self.parity, self.scale = valid, black.parity, np.maximum(rows.spot, rows.strike)
        self.puts = rows._replace(sign=np.ones(len(valid)), shout=np.zeros(len(valid)))
        # Two groups may start alike, and must still be solved apart.
        marked, self.solved = self._placed(self.puts, parameters.places.T), np.zeros(len(valid), np.intp)
        self.solved[valid] = sharing.representatives(marked, np.flatnonzero(valid))
        self._latest: dict[str, tuple[Index, list[_Call]]] = {}

    def _kernel(self, scheme: Scheme, rows: Rows) -> Kernel:
        """The first runs so often that it is always worth compiling."""
        title, cost = f"{scheme.title}, for a fit", scheme.cost(rows)
        cost = cost._replace(tile=min(cost.tile, _SOLVES))
        return Kernel(repr((self.job, scheme)), functools.partial(self.job, scheme), title, cost, cost.is_rare)

    def _calls(self, kernel: Kernel, index: Index) -> list[_Call]:
        """Those that cover some rows. They are kept, since the next step will most likely want the same."""
        if kernel.name not in self._latest or not np.array_equal(self._latest[kernel.name][0], index):
            tile, calls = kernel.cost.tile, []
            for own, bundles, members in sharing.bundled(
                self.puts, index, self.solved[index], tile, _TILES * tile, tile
            ):
                rows = eager.take(self.puts, own)
                rows = jax.tree.map(np.ascontiguousarray, padding.padded(rows) if rows.sheet else rows)
                calls.append(_Call(rows, self.parameters.places[own].T, bundles, index[members]))
            self._latest[kernel.name] = index, calls
        return self._latest[kernel.name][1]

    def _placed(self, rows: Rows, values: NDArray[Any]) -> Rows:
        """With these values for the moves: (moves, rows)."""

        def placed(path: Any, leaf: Floats) -> Floats:
            name = leaf_name(path)
            for move, value in zip(self.job.moves, values, strict=True):
                if move.leaf == name:
                    leaf = leaf.copy()
                    leaf[move.element] = value
            return leaf

        return jax.tree.map_with_path(placed, rows)

    def __call__(self, vector: Floats, wanted: Mask, is_rough: bool) -> Priced:
        values, names = self.parameters.values(vector), ("price", "error", *self.job.slopes)
        out, converged = np.full((len(names), len(wanted)), np.nan), np.zeros(len(wanted), bool)
        will_do, left = converged, self.valid
        for kernel in self.kernels[: -1 if is_rough else None]:
            for call in self._calls(kernel, np.flatnonzero(left)):
                found = kernel(self.device, self._placed(call.rows, values[call.places]), call.bundles)
                out[:, call.members] = [np.asarray(found[name])[:, : call.bundles.used] for name in names]
                converged[call.members] = np.asarray(found["converged"])[:, : call.bundles.used]
            will_do = converged | (out[1] <= _ROUGH * self.scale) & is_rough
            if not (left := self.valid & wanted & ~will_do).any():
                break
        status = np.where(self.valid, Status.NOT_CONVERGED * ~will_do, Status.INVALID_INPUT).astype(np.int8)
        price = np.where(will_do, out[0] + self.parity, np.nan)
        return Priced(price, out[1], out[2:].T, status, is_rough and not converged[wanted].all())


def best(parameters: Parameters, method: Method | None, rows: Rows, valid: Mask, black: Black) -> RowByRow | ByExpiry:
    """For the rows as they are at the start."""
    schemes: list[Scheme] = [x for x in (method or Fourier())._schemes(Request()) if isinstance(x, European)]
    has_smile = parameters.shape_smile or (parameters.hold_forwards and bool(models.of(parameters.batch.market)))
    if has_smile and schemes and (takes(schemes[0], rows) | ~valid).all():
        return ByExpiry(parameters, schemes, rows, valid, black)
    return RowByRow(parameters, choose(method))
