"""What a pricing method must provide."""

import abc
from dataclasses import dataclass
from typing import Any, ClassVar

from jaxreset._types.rows import Estimate, Rows
from jaxreset._types.status import PricingError


@dataclass(frozen=True)
class Scheme(abc.ABC):
    """One pure, fixed-shape way to price some rows. Equal schemes share a compiled kernel."""

    # Whether `solve` does work that rows differing only in spot and strike can share.
    shares_solution: ClassVar[bool] = False
    # Whether it reads `Rows.sheet`. If not, it is offered only the rows that are `flat`.
    reads_sheet: ClassVar[bool] = False
    # Whether every row that it covers is plain and has some variance left.
    plain_only: ClassVar[bool] = False

    @property
    def tile(self) -> int:
        """How many rows a CPU core takes at once, so that its working arrays stay in cache."""
        return 256

    @property
    def least_tile(self) -> int:
        """Derivatives take smaller tiles, down to this size, below which starting a loop costs more than the cache."""
        return min(self.tile, 8)

    @property
    def hot(self) -> bool:
        """Whether most rows of a large book end here, so that time to run matters more than time to compile."""
        return False

    @property
    def shortcut(self) -> bool:
        """Whether a later rung takes all the same rows. Under `jit` every rung must compile, so these are left out."""
        return False

    @property
    def advisers(self) -> tuple["Scheme", ...]:
        """If any, the ladder that answers `questions`. Their boundaries then take the place of `solve`."""
        return ()

    def questions(self, rows: Rows) -> Rows:
        """The contracts whose boundaries each row needs, along a new axis before the batch."""
        raise NotImplementedError

    @abc.abstractmethod
    def covers(self, rows: Rows) -> Any:
        """Which rows to try. Uses only operators, so that it serves NumPy and JAX arrays alike."""

    def effort(self, rows: Rows) -> Any:
        """A small whole number that rises with a row's work. A tile runs as long as its slowest row, so like is put
        with like.
        """
        return 0

    @property
    def solver(self) -> "Scheme":
        """The scheme without what only `evaluate` reads. Equal solvers share a compiled kernel."""
        return self

    def solve(self, rows: Rows) -> Any:
        """Whatever does not depend on spot or strike, as a pytree of float arrays with the batch last."""
        return None

    @abc.abstractmethod
    def evaluate(self, rows: Rows, solution: Any) -> Any:
        """An `Estimate`, or another named tuple with a field `settled`."""

    def __call__(self, rows: Rows) -> Estimate:
        return self.evaluate(rows, self.solve(rows))


class Method(abc.ABC):
    """A way to price, as users choose it: a ladder of schemes, each taking the rows that the last left unsettled."""

    _scope: ClassVar[str]  # what it can price, for the message of an UNSUPPORTED row
    _remedy: ClassVar[str]  # and what to try for one that is NOT_CONVERGED
    _differentiable: ClassVar[bool] = True
    _locates_boundary: ClassVar[bool] = True

    @abc.abstractmethod
    def _schemes(self) -> tuple[Scheme, ...]: ...

    def _smooth_schemes(self, in_terms: bool = False) -> tuple[Scheme, ...]:
        """The ladder to differentiate; `in_terms` if that is in the strike multiple, the extension or the fee."""
        if not self._differentiable:
            raise PricingError(
                f"{type(self).__name__} has no usable derivatives, since its price has kinks in every input:"
                " take Greeks with the default method, Integral or FiniteDifference"
            )
        return self._schemes()

    @property
    def _dtype(self) -> str:
        return "float64"
