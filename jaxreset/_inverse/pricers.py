"""The price of each quoted row and its slopes, at a point of a fit."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxreset._evaluation import run
from jaxreset._inverse.black import Black, Floats, Mask
from jaxreset._inverse.parameters import Parameters
from jaxreset._methods.automatic import choose
from jaxreset._methods.fourier.european import European
from jaxreset._methods.fourier.method import Fourier
from jaxreset._methods.integral.method import NON_PLAIN_FIELDS
from jaxreset._methods.interface import Method, Request, Scheme
from jaxreset._runtime import devices, eager, sharing
from jaxreset._runtime.kernels import Kernel
from jaxreset._runtime.plan import Plan, scalars, takes
from jaxreset._runtime.sharing import Index
from jaxreset._sensitivities.jacobian import Jacobian
from jaxreset._types import padding
from jaxreset._types.rows import Rows
from jaxreset._types.status import Status

_SOLVES = 12  # the most in one call of a chain's kernel
_TILE, _BUNDLES = 12, 96  # the bundles that it reads at once, and in all. A finer scheme's has only one tile.
# A rough price may be out by this part of the larger of spot and strike, and by this part of the r.m.s. miss besides.
_OF_SCALE, _OF_MISS = 1e-6, 0.2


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
        # The schemes for plain contracts have no slopes in the terms that lead away from those.
        request = Request(moved=frozenset(move.leaf for move in parameters.moves) & NON_PLAIN_FIELDS)
        self.plan = Plan(method._schemes(request), scalars("price", "error", *self.job.slopes), self.job)

    def __call__(self, vector: Floats, wanted: Mask, aims: Floats | None = None) -> Priced:
        found = {name: np.ravel(x) for name, x in run(self.parameters.batch_at(vector), self.plan).items()}
        slopes = np.stack([found[name] for name in self.job.slopes], axis=1)
        return Priced(found["price"], found["error"], slopes, found["status"])


class _Call(NamedTuple):
    rows: Rows  # that are solved, with zeros for what is fitted
    places: Index  # of their parameters in the vector: (moves, rows)
    bundles: sharing.Bundles
    members: Index  # the row at each place in the bundles


def _stacked(job: Jacobian, scheme: Scheme, rows: Rows, values: Array, bundles: sharing.Bundles) -> Array:
    """The outputs as one array, since fetching each would take longer than computing it."""
    found = job(scheme, job.moved(rows, values), bundles)
    return jnp.stack([found[name].astype(float) for name in ("converged", "price", "error", *job.slopes)])


class ByExpiry:
    """For vanillas whose forwards are held. All are priced as puts, so that every strike of an expiry shares a solve.

    Each of the `schemes` takes the rows that the last left. The runtime would do the same, but would look for the rows
    that share at every step, and only in a large batch.
    """

    def __init__(self, parameters: Parameters, schemes: list[Scheme], rows: Rows, valid: Mask, black: Black) -> None:
        self.parameters, self.job, self.device = parameters, Jacobian(parameters.moves, True), devices.visible()[0]
        self.kernels = [self._kernel(scheme.narrowed(rows), rows) for scheme in schemes]
        self.valid, self.parity, self.scale = valid, black.parity, np.maximum(rows.spot, rows.strike)
        puts = rows._replace(sign=np.ones(len(valid)), shout=np.zeros(len(valid)))
        self.puts = self.job.moved(puts, -parameters.values(parameters.start)[parameters.places.T])
        # Rows share a solve only if their parameters have the same places.
        marked, self.solved = self.job.moved(self.puts, parameters.places.T), np.zeros(len(valid), np.intp)
        self.solved[valid] = sharing.representatives(marked, np.flatnonzero(valid))
        self._latest: dict[str, tuple[Index, list[_Call]]] = {}

    def _kernel(self, scheme: Scheme, rows: Rows) -> Kernel:
        """The first runs so often that it is always worth compiling."""
        title, cost = f"{scheme.title}, for a fit", scheme.cost(rows)
        cost = cost._replace(tile=min(cost.tile, _SOLVES) if cost.is_rare else _SOLVES)
        function = functools.partial(_stacked, self.job, scheme)
        return Kernel(f"fit {self.job} {scheme}", function, title, cost, may_interpret=cost.is_rare)

    def _calls(self, kernel: Kernel, index: Index) -> list[_Call]:
        """Those that cover some rows. They are kept, since the next step will most likely want the same."""
        if kernel.name not in self._latest or not np.array_equal(self._latest[kernel.name][0], index):
            calls, cost = [], kernel.cost
            sizes = sharing.CallSizes(cost.tile, _TILE if cost.is_rare else _BUNDLES, _TILE, cost.bundle)
            for own, bundles, members in sharing.bundled(self.puts, index, self.solved[index], sizes):
                rows = eager.take(self.puts, own)
                rows = jax.tree.map(np.ascontiguousarray, padding.padded(rows) if rows.sheet else rows)
                calls.append(_Call(rows, self.parameters.places[own].T, bundles, index[members]))
            self._latest[kernel.name] = index, calls
        return self._latest[kernel.name][1]

    def __call__(self, vector: Floats, wanted: Mask, aims: Floats | None = None) -> Priced:
        """Given the prices that the fit `aims` at, rough ones will do for as long as it is far from those."""
        values, left = self.parameters.values(vector), self.valid
        out = np.full((3 + len(self.job.moves), len(wanted)), np.nan)
        for kernel in self.kernels[: None if aims is None else -1]:
            for rows, places, bundles, members in self._calls(kernel, np.flatnonzero(left)):
                out[:, members] = np.asarray(kernel(self.device, rows, values[places], bundles))[..., : bundles.used]
            converged, price, error = out[0] == 1, out[1] + self.parity, out[2]
            will_do = converged.copy()
            if aims is not None:
                miss = np.sqrt(np.mean(((price - aims) / self.scale)[wanted] ** 2))
                will_do |= error <= (_OF_SCALE + _OF_MISS * miss) * self.scale
            if not (left := self.valid & wanted & ~will_do).any():
                break
        status = np.where(self.valid, Status.NOT_CONVERGED * ~will_do, Status.INVALID_INPUT).astype(np.int8)
        is_rough = aims is not None and not converged[wanted].all()
        return Priced(np.where(will_do, price, np.nan), error, out[3:].T, status, is_rough)


def best(parameters: Parameters, method: Method | None, rows: Rows, valid: Mask, black: Black) -> RowByRow | ByExpiry:
    """For the rows as they are at the start."""
    schemes: list[Scheme] = [x for x in (method or Fourier())._schemes(Request()) if isinstance(x, European)]
    if parameters.are_of_surface and schemes and (takes(schemes[0], rows) | ~valid).all():
        return ByExpiry(parameters, schemes, rows, valid, black)
    return RowByRow(parameters, choose(method))
