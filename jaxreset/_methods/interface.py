"""What a pricing method must provide. docs/extending.md shows how to add one."""

import abc
import numbers
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol

import jax
import numpy as np
from numpy.typing import NDArray

from jaxreset._model.carry import LeastCarry
from jaxreset._types.contract import Contract
from jaxreset._types.rows import CURVES, MODELS, Rows
from jaxreset._types.status import PricingError

TERM_SHEET = frozenset({*CURVES, "first_reset", "reset_fee", "reset_times", "proportional", "cash"})
VOL_STEP = 3e-3  # for volga as a difference of vegas, as a fraction of the vol, if the vegas are smooth

# For rows that must be neighbours to share their work. From the rows, their number and the number of threads, it gives
# an order of the rows, and the places at which threads may divide it.
Partition = Callable[[Rows, int, int], tuple[NDArray[np.intp], list[int]]]


class Cost(NamedTuple):
    """What a scheme's prices cost. From this alone the runtime chooses tiles, and whether to compile."""

    seconds: float = 1e-6  # for one row on one core, roughly
    tile: int = 256  # rows that a core takes at once, so that its working arrays stay in cache
    width: int = 1 << 16  # rows that a GPU takes at once, in well under 1 GiB
    least_shared: float = np.inf  # rows to a solve, on average, from which it pays to share solves
    bundle: int = 16  # rows that then read one copy of a solution side by side. Give 1 if `select` copies nothing.
    is_rare: bool = False  # whether few rows are left for it after an earlier scheme
    is_shortcut: bool = False  # if so, the next scheme gives the same numbers, and `jit` compiles only that one
    has_loops: bool = True  # if not, no row can hold it up, so it may be run on rows that it does not cover


def power_of_two(most: float) -> int:
    """The largest that is no more than this, and at least 1: a size for a tile."""
    return 1 << max(int(most).bit_length() - 1, 0)


class Differentiation(NamedTuple):
    """How a scheme is differentiated, and where its derivatives cannot be trusted although its price can."""

    # Volga is a difference of vegas, with the vol moved by this fraction of itself. With 0, a flat market's comes
    # from a second order of autodiff, which is quicker to run, but is far more code to compile.
    vol_step: float = 0.0
    carry: LeastCarry | None = None  # how near the rate may come to the yield before its rhos are unreliable
    # Set this if differentiating `error` estimates a Greek's error. It is the most allowed, as a fraction of the scale.
    tolerance: float | None = None
    has_smooth_prices: bool = False  # if so, volga is a second difference of prices, and vanna a difference of deltas
    by_scaling: bool = False  # whether scaling gives theta and the yield's rho, as it does for plain rows
    # If some of a gradient is unreliable, whether to make only that part NaN. If not, the row goes to the next scheme.
    keeps_part: bool = True
    lacks: tuple[str, ...] = ()  # fields in which no later scheme has a slope either, so that only theirs are NaN


class Gradient(NamedTuple):
    """A scheme's answer, the slopes of its price, and their errors: (directions, batch)."""

    estimate: Any
    slopes: Any
    errors: Any  # None if the scheme has no `Differentiation.tolerance`
    near: Any  # what `read` gives


class Runner(Protocol):
    """What the runtime does for `Scheme.prepare`, whether the rows are concrete or traced."""

    xp: ClassVar[Any]  # NumPy, or jax.numpy

    def call(self, method: Callable[[Rows], Any], rows: Rows) -> Any:
        """A method of the scheme, which is pure JAX, on these rows."""

    def find(self, output: str, schemes: tuple["Scheme", ...], rows: Rows, wanted: Any) -> Any:
        """One output of other schemes for the `wanted` rows, and NaN for the rest."""


@dataclass(frozen=True)
class Scheme(abc.ABC):
    """One pure, fixed-shape way to price some rows. Schemes with the same `repr` share their compiled kernels."""

    title: ClassVar[str] = "a solver"  # for a person who waits
    # The terms and models that it prices, by their names in `Rows.features`. It is offered no row that has another.
    features: ClassVar[frozenset[str]] = frozenset()

    slopes: Differentiation = field(default=Differentiation(), kw_only=True)

    def __init_subclass__(cls) -> None:
        """The cache sees only the package's source, so a class from elsewhere gets a new name each time it is made."""
        if not cls.__module__.startswith("jaxreset."):
            cls.__qualname__ += f"_{uuid.uuid4().hex}"

    @abc.abstractmethod
    def covers(self, rows: Rows) -> Any:
        """Which rows to try. Uses only operators, so that it serves NumPy and JAX arrays alike."""

    @abc.abstractmethod
    def evaluate(self, rows: Rows, solution: Any) -> Any:
        """An `Estimate`, or another named tuple with the fields `converged` and whatever is asked of it."""

    def prepare(self, rows: Rows, runner: Runner) -> Any:
        """Any inputs that its kernel cannot make for itself, with the batch last. They arrive as `Rows.prepared`.

        They are constants to every derivative. A scheme that has any does not share its solves.
        """
        return None

    def solve(self, rows: Rows) -> Any:
        """The work that does not depend on spot or strike, as a pytree of arrays with the batch last."""
        return None

    def read(self, rows: Rows, solution: Any) -> Any:
        """What `evaluate` needs of the solution near the spot. Gamma differentiates only what comes after this."""
        return solution

    def select(self, solution: Any, which: Any) -> Any:
        """The solutions of some rows."""
        return jax.tree.map(lambda x: x[..., which], solution)

    def gradient(self, rows: Rows, moved: Callable[[Any], Rows], steps: Any) -> Gradient | None:
        """In all directions at once, if it can do that quicker than one at a time. The rows are `moved(steps)`."""
        return None

    def narrowed(self, rows: Rows) -> "Scheme":
        """The same scheme without the code that none of these rows needs. Uses only operators, and `.any()`."""
        return self

    def cost(self, rows: Rows) -> Cost:
        """It may depend on the rows' shapes, but not on their values."""
        return Cost()

    def work(self, rows: Rows, xp: Any) -> Any:
        """A number that rises with a row's work. A tile runs as long as its slowest row, so like is put with like."""
        return 0

    def misses_slope(self, name: str, rows: Rows) -> Any:
        """The rows whose derivative in this field cannot be trusted, although their price can."""
        least = self.slopes.carry if name in ("rate", "dividend_yield") else None
        return False if least is None else ~LeastCarry.of(rows).is_resolved(least)


class Request(NamedTuple):
    """What a call wants of a method."""

    outputs: tuple[str, ...] = ("price",)
    moved: frozenset[str] = frozenset()  # the fields of `Rows` and of its sheet in which it will be differentiated


class Method(abc.ABC):
    """A way to price, as users choose it: a list of schemes, each of which takes the rows that the last left."""

    _scope: ClassVar[str]  # what it can price, for the message of an UNSUPPORTED row
    _remedy: ClassVar[str]  # and what to try for one that is NOT_CONVERGED
    _product: ClassVar[type] = Contract
    _otherwise: ClassVar[str] = "None, Monthly or MonteCarlo"  # what to use for any other product
    _differentiable: ClassVar[bool] = True
    _locates_boundary: ClassVar[bool] = True
    _partition: Partition | None = None

    @abc.abstractmethod
    def _schemes(self, request: Request) -> tuple[Scheme, ...]: ...

    def _for(self, product: type) -> "Method":
        """What this choice means for a kind of product."""
        if product is not self._product:
            raise PricingError(f"{self._name} does not apply to a {product.__name__}: use {self._otherwise}")
        return self

    def _require_derivatives(self) -> None:
        if not self._differentiable:
            raise PricingError(
                f"{self._name} has no usable derivatives, since its price has kinks in every input:"
                " take Greeks with the default method, Integral or FiniteDifference"
            )

    @property
    def _takes_models(self) -> bool:
        return any(scheme.features >= set(MODELS) for scheme in self._schemes(Request()))

    @property
    def _name(self) -> str:
        return repr(self).partition("(")[0]

    @property
    def _dtype(self) -> str:
        return "float64"


def require_count(name: str, value: object, least: int, most: int) -> None:
    """Check an option that the user has given to a method."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise PricingError(f"{name} is {value!r}: give a whole number from {least} to {most:,}")
