"""What a pricing method must provide."""

import abc
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import jax

from jaxreset._model.carry import Carry
from jaxreset._types.rows import Estimate, Rows
from jaxreset._types.status import PricingError


class SlopeLimits(NamedTuple):
    """Where a scheme's derivatives cannot be trusted, although its price can."""

    carry: Carry | None = None  # the least that its slopes in the rate and the yield resolve
    # If the slope of its `error` is the error of its slope: what that may cost, as a part of the row's scale.
    tolerance: float | None = None
    last: bool = True  # whether no later rung does better, so that a gradient keeps the fields that are sound


@dataclass(frozen=True)
class Scheme(abc.ABC):
    """One pure, fixed-shape way to price some rows. Equal schemes share a compiled kernel."""

    # Whether `solve` does work that rows differing only in spot and strike can share.
    shares_solution: ClassVar[bool] = False
    # Whether it reads `Rows.sheet`. If not, it is offered only the rows that are `flat`.
    reads_sheet: ClassVar[bool] = False
    # Whether every row that it covers is plain and has some variance left.
    plain_only: ClassVar[bool] = False
    # The least move of the vol, as a part of it, over which a difference of its vegas rises above their noise.
    vol_step: ClassVar[float] = 0.0

    slope_limits: SlopeLimits = field(default=SlopeLimits(), kw_only=True)

    @abc.abstractmethod
    def covers(self, rows: Rows) -> Any:
        """Which rows to try. Uses only operators, so that it serves NumPy and JAX arrays alike."""

    def solve(self, rows: Rows) -> Any:
        """Whatever does not depend on spot or strike, as a pytree of float arrays with the batch last."""
        return None

    @abc.abstractmethod
    def evaluate(self, rows: Rows, solution: Any) -> Any:
        """An `Estimate`, or another named tuple with a field `settled`."""

    def misses_slope(self, name: str, rows: Rows) -> Any:
        """The rows whose derivative in this field cannot be trusted, although their price can."""
        least = self.slope_limits.carry
        return False if least is None or name not in ("rate", "dividend_yield") else ~Carry.of(rows).is_resolved(least)

    def __call__(self, rows: Rows) -> Estimate:
        return self.evaluate(rows, self.solve(rows))


@dataclass(frozen=True)
class Marching(Scheme):
    """A scheme whose work that is free of spot and strike is too large to leave its kernel.

    Its `solve` is to `read` what a `march` leaves. Rows that differ in spot and strike alone can read one march.
    """

    @abc.abstractmethod
    def march(self, rows: Rows) -> Any: ...

    @abc.abstractmethod
    def read(self, rows: Rows, marched: Any, which: Any = None) -> Any:
        """With `which`, each row reads the march of that number, and its spot and strike are (points, batch)."""


class Questions(NamedTuple):
    """Contracts as they would stand later, along a new axis before the batch. A NaN expiry asks nothing."""

    today: Any
    expiry: Any
    strike: Any
    rights: Any

    def about(self, rows: Rows, spread: Callable[[Any], Any]) -> Rows:
        """One row for each question. `spread` repeats an array of the batch for each."""
        today, expiry, strike, rights = (part.reshape(-1) for part in self)
        rows = jax.tree.map(spread, rows)
        sheet = rows.sheet and rows.sheet._replace(today=today)
        return rows._replace(sign=rows.sign + 0 * expiry, expiry=expiry, strike=strike, rights=rights, sheet=sheet)


class Advice(NamedTuple):
    boundaries: Any  # one for each question, or None
    numbers: Any  # (count, batch)


@dataclass(frozen=True)
class Advised(Scheme):
    """A scheme that follows boundaries which other schemes solve. An `Advice` takes the place of its `solve`."""

    # Whole numbers that reach `evaluate` as data, so that new ones compile nothing.
    numbers: tuple[int, ...] = field(repr=False, compare=False)

    @property
    def advisers(self) -> tuple[Scheme, ...]:
        """The ladder that answers the `questions`, if there are any."""
        return ()

    def questions(self, rows: Rows) -> Questions:
        return Questions(*[rows.expiry[None][:0]] * 4)


class Method(abc.ABC):
    """A way to price, as users choose it: a ladder of schemes, each taking the rows that the last left unsettled."""

    _scope: ClassVar[str]  # what it can price, for the message of an UNSUPPORTED row
    _remedy: ClassVar[str]  # and what to try for one that is NOT_CONVERGED
    _differentiable: ClassVar[bool] = True
    _locates_boundary: ClassVar[bool] = True
    _prices_guarantees: ClassVar[bool] = False  # and then no options

    @abc.abstractmethod
    def _schemes(self) -> tuple[Scheme, ...]: ...

    def _smooth_schemes(self, moved: frozenset[str] = frozenset()) -> tuple[Scheme, ...]:
        """The ladder to differentiate in the market, and in the `moved` fields of `Rows` and of its sheet."""
        if not self._differentiable:
            raise PricingError(
                f"{type(self).__name__} has no usable derivatives, since its price has kinks in every input:"
                " take Greeks with the default method, Integral or FiniteDifference"
            )
        return self._schemes()

    def _for_guarantees(self) -> "Method":
        raise PricingError(f"{type(self).__name__} does not apply to a Guarantee: use None, Monthly or MonteCarlo")

    def _with_parts(self) -> "Method":
        """The same, with any parts of the price that cost more to find."""
        return self

    @property
    def _outputs(self) -> tuple[str, ...]:
        return Estimate._fields[:-1]

    @property
    def _dtype(self) -> str:
        return "float64"
