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
from jaxreset._sensitivities.jacobian import Jacobian, leaf_name
from jaxreset._types import padding
from jaxreset._types.rows import Rows
from jaxreset._types.status import Status

_SOLVES, _BUNDLES = 4, 4  # in one call of a chain's kernel
_ROUGH = 1e-5  # of the larger of spot and strike: the error that will do while the optimum is still far off


class Priced(NamedTuple):
    """For the rows, flattened. A row that is not `OK` has NaN for its price."""

    price: Floats
    error: Floats
    slopes: Floats  # (rows, moves)
    status: NDArray[np.int8]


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
    places: NDArray[np.intp]  # of their parameters in the vector: (moves, rows)
    bundles: sharing.Bundles
    members: NDArray[np.intp]  # the row at each place in the bundles


class ByExpiry:
    """For vanillas whose forwards are held. All are priced as puts, so that every strike of an expiry shares a solve.

    The `schemes` are ever finer. The runtime would look for the rows that share at each step, and only in a large batch.
    """

    def __init__(self, parameters: Parameters, schemes: list[Scheme], rows: Rows, valid: Mask, black: Black) -> None:
        self.parameters, self.job, self.device = parameters, Jacobian(parameters.moves, True), devices.visible()[0]
        self.kernels = [self._kernel(scheme.narrowed(rows), rows) for scheme in schemes]
        self.valid, self.parity, self.scale = valid, black.parity, np.maximum(rows.spot, rows.strike)
        puts = rows._replace(sign=np.ones(len(valid)), shout=np.zeros(len(valid)))
        index = np.flatnonzero(valid)
        # Two groups may start alike, and must still be solved apart.
        solved = sharing.representatives(self._placed(puts, parameters.places.T.astype(float)), index)
        self.calls = []
        for own, bundles, members in sharing.bundled(puts, index, solved, _SOLVES, _BUNDLES, _BUNDLES):
            part = eager.take(puts, own)
            part = jax.tree.map(np.ascontiguousarray, padding.padded(part) if part.sheet else part)
            self.calls.append(_Call(part, parameters.places[own].T, bundles, index[members]))

    def _kernel(self, scheme: Scheme, rows: Rows) -> Kernel:
        title, cost = f"{scheme.title}, for a fit", scheme.cost(rows)._replace(tile=_SOLVES)
        return Kernel(repr((self.job, scheme)), functools.partial(self.job, scheme), title, cost, may_interpret=True)

    def _placed(self, rows: Rows, values: Floats) -> Rows:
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
        for call in self.calls:
            rows, members = self._placed(call.rows, values[call.places]), call.members
            for kernel in self.kernels[: -1 if is_rough else None]:
                if (converged | ~wanted)[members].all():
                    break
                found = kernel(self.device, rows, call.bundles)
                out[:, members] = np.array([found[name] for name in names])[..., : call.bundles.used]
                converged[members] = np.asarray(found["converged"])[..., : call.bundles.used]
                if is_rough:
                    converged |= out[1] <= _ROUGH * self.scale
        status = np.where(self.valid, Status.NOT_CONVERGED * ~converged, Status.INVALID_INPUT).astype(np.int8)
        return Priced(np.where(converged, out[0] + self.parity, np.nan), out[1], out[2:].T, status)


def best(parameters: Parameters, method: Method | None, rows: Rows, valid: Mask, black: Black) -> RowByRow | ByExpiry:
    """For the rows as they are at the start."""
    schemes: list[Scheme] = [x for x in (method or Fourier())._schemes(Request()) if isinstance(x, European)]
    has_smile = parameters.shape_smile or (parameters.hold_forwards and bool(models.of(parameters.batch.market)))
    if has_smile and schemes and (takes(schemes[0], rows) | ~valid).all():
        return ByExpiry(parameters, schemes, rows, valid, black)
    return RowByRow(parameters, choose(method))
