"""What a kernel computes from a scheme: a value, its slope in one field, or all the Greeks."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxreset._batch.policy_greeks import policy_greeks
from jaxreset._batch.sharing import Bundles, solved_for
from jaxreset._batch.sheet_greeks import sheet_greeks
from jaxreset._methods.guarantee.schemes import PolicyScheme
from jaxreset._methods.interface import Scheme
from jaxreset._numerics.elementary import keep
from jaxreset._types import compiling
from jaxreset._types.rows import Rows

Outputs = dict[str, Array]  # each with the batch last; "settled" is always among them
Results = dict[str, NDArray[Any]]  # the same on the host
Room = dict[str, tuple[int, ...]]  # the names of the outputs to keep, and the shape that each has for one row


def room_for(*names: str) -> Room:
    return dict.fromkeys(names, ())


def kind_of(name: str, dtype: Any) -> np.dtype[Any]:
    return np.dtype(bool if name == "reset_now" else dtype)


@dataclass(frozen=True)
class Value:
    """Solve, then evaluate. The two steps are apart so that the rows of a ladder can share the first."""

    cost: ClassVar[int] = 1  # roughly how many times over the job holds each working array
    in_two_steps: ClassVar[bool] = True  # if not, only `whole` may be called
    takes_bundles: ClassVar[bool] = True  # if not, `bundled` may not
    takes_padding: ClassVar[bool] = True  # whether a term sheet may be brought to a size class

    def solve(self, scheme: Scheme, rows: Rows) -> Any:
        return scheme.solve(rows)

    def evaluate(self, scheme: Scheme, rows: Rows, solution: Any) -> Outputs:
        return scheme.evaluate(rows, solution)._asdict()

    def whole(self, scheme: Scheme, rows: Rows) -> Outputs:
        return self.evaluate(scheme, rows, self.solve(scheme, rows))

    def bundled(self, scheme: Scheme, leaders: Rows, bundles: Bundles) -> Outputs:
        out: Outputs = solved_for(scheme, leaders, bundles, functools.partial(self.evaluate, scheme))
        return out


def _at_zero(function: Callable[[Array], Any], zero: Array) -> tuple[Any, Any]:
    """The value and the slope of a function of one step."""
    return jax.jvp(function, (zero,), (zero + 1,))


@dataclass(frozen=True)
class Slope(Value):
    """The price and its derivative in one field."""

    cost: ClassVar[int] = 2
    takes_bundles: ClassVar[bool] = False
    field: str

    def solve(self, scheme: Scheme, rows: Rows) -> Any:
        return _at_zero(lambda step: scheme.solve(rows.moved(**{self.field: step})), jnp.zeros((), rows.spot.dtype))

    def evaluate(self, scheme: Scheme, rows: Rows, solution: Any) -> Outputs:
        def price(step: Array) -> tuple[Array, Outputs]:
            moved = jax.tree.map(lambda value, slope: value + step * slope, *solution)
            estimate = scheme.evaluate(rows.moved(**{self.field: step}), moved)
            return estimate.price, {"settled": estimate.settled, "error": estimate.error}

        zero = jnp.zeros((), rows.spot.dtype)
        value, slope, rest = jax.jvp(price, (zero,), (zero + 1,), has_aux=True)
        return {"price": value, "slope": slope, **rest}


_PARAMETERS = ("vol", "time", "rate", "dividend_yield")
# Two nested derivatives give the slope along each of a pair of directions, and the curvature across them.
_PAIRS = ((0, 0), (1, 2), (3, 4), (4, 4), (0, 4))  # the spot is direction 4


def _second_order(function: Callable[..., Any], pairs: Sequence[tuple[int, int]], like: Array, apart: bool) -> Any:
    """The value at zero, and for each pair of directions the two slopes and the mixed second derivative.

    Taking the pairs `apart` lets the compiler drop all that is zero or unused, but gives it more code to compile.
    """
    zero, count = jnp.zeros((), like.dtype), np.max(pairs) + 1

    def sparse(one: int, other: int) -> Any:
        def moved(s: Array, t: Array) -> Any:
            return function(*((s if n == one else zero) + (t if n == other else zero) for n in range(count)))

        (value, first), (second, mixed) = _at_zero(lambda t: _at_zero(lambda s: moved(s, t), zero), zero)
        return value, first, second, mixed

    def dense(pair: Array) -> Any:
        def along_first(steps: Array) -> Any:
            return jax.jvp(lambda steps: function(*steps), (steps,), (pair[0],))

        (value, first), (second, mixed) = jax.jvp(along_first, (jnp.zeros(count, like.dtype),), (pair[1],))
        return value, first, second, mixed

    if not apart:
        return jax.vmap(dense, out_axes=(None, 0, 0, 0))(np.eye(count, dtype=like.dtype)[np.array(pairs)])
    values, *rest = zip(*(sparse(*pair) for pair in pairs), strict=True)
    return values[0], *rest


def _by_scaling(rows: Rows, price: Array, vega: Array, rho: Array) -> Outputs:
    """Two Greeks for free, since a plain price is exp(-qT) times a function of (r - q)T and vol^2 T."""
    dividend_rho = -rho - rows.expiry * price
    theta = -(rows.vol / 2 * vega + rows.rate * rho + rows.dividend_yield * dividend_rho) / rows.expiry
    return {"dividend_rho": dividend_rho, "theta": theta}


@dataclass(frozen=True)
class Sensitivities(Value):
    """All the Greeks, by forward-mode autodiff. The solution travels as its Taylor series."""

    cost: ClassVar[int] = 8

    def whole(self, scheme: Scheme, rows: Rows) -> Outputs:
        if isinstance(scheme, PolicyScheme):
            return policy_greeks(scheme, rows)
        return sheet_greeks(scheme, rows) if scheme.reads_sheet else super().whole(scheme, rows)

    def bundled(self, scheme: Scheme, leaders: Rows, bundles: Bundles) -> Outputs:
        return sheet_greeks(scheme, leaders, bundles)

    def solve(self, scheme: Scheme, rows: Rows) -> Any:
        def solution(steps: Array) -> Any:
            return scheme.solve(rows.moved(**dict(zip(_PARAMETERS, steps, strict=True))))

        vol, *others = np.eye(len(_PARAMETERS), dtype=rows.spot.dtype)
        (value, by_vol), linear = jax.linearize(lambda steps: jax.jvp(solution, (steps,), (vol,)), 0 * vol)
        return value, by_vol, linear(vol)[1], jax.vmap(lambda step: linear(step)[0])(np.array(others))

    def evaluate(self, scheme: Scheme, rows: Rows, solution: Any) -> Outputs:
        def price(vol: Array, time: Array, rate: Array, dividend_yield: Array, spot: Array) -> Array:
            def series(value: Array, by_vol: Array, by_vol_twice: Array, others: Array) -> Array:
                linear = vol * by_vol + time * others[0] + rate * others[1] + dividend_yield * others[2]
                return value + linear + vol * vol / 2 * by_vol_twice

            moved = rows.moved(vol=vol, time=time, rate=rate, dividend_yield=dividend_yield, spot=spot)
            estimate = scheme.evaluate(moved, jax.tree.map(series, *solution))
            return jnp.where(estimate.settled, estimate.price, jnp.nan)

        value, first, second, mixed = _second_order(price, _PAIRS, rows.spot, apart=not compiling.is_brief)
        greeks = {"delta": first[3], "gamma": mixed[3], "vega": first[0], "theta": first[1], "rho": second[1]}
        greeks |= {"dividend_rho": first[2], "vanna": mixed[4], "volga": mixed[0]}
        if scheme.plain_only:
            greeks |= _by_scaling(rows, value, greeks["vega"], greeks["rho"])
        greeks = keep(greeks)
        return greeks | {"settled": jnp.isfinite(value + sum(greeks.values()))}


DIFFERENTIABLE = ("price", "european", "boundary", "maturity_benefit", "death_benefit", "fees")
# For each order of derivative, the leaves of `Rows` that it is taken in, and how many numbers a row has in each.
Path = tuple[tuple[tuple[int, int], ...], ...]


@dataclass(frozen=True)
class Partials(Value):
    """Derivatives of any order, for the user's own transformations. Each order adds a first axis to the outputs."""

    cost: ClassVar[int] = 8
    in_two_steps: ClassVar[bool] = False
    takes_bundles: ClassVar[bool] = False
    takes_padding: ClassVar[bool] = False
    path: Path

    def whole(self, scheme: Scheme, rows: Rows) -> Outputs:
        *earlier, moving = self.path
        inner = Partials(tuple(earlier)) if earlier else Value()
        leaves, structure = jax.tree.flatten(rows)
        counts = [count for _, count in moving]

        def moved(steps: Array) -> tuple[Outputs, Array]:
            shifted = list(leaves)
            for (leaf, _), step in zip(moving, jnp.split(steps, np.cumsum(counts)[:-1]), strict=True):
                shifted[leaf] += step.reshape(*leaves[leaf].shape[:-1], 1)
            out = inner.whole(scheme, jax.tree.unflatten(structure, shifted))
            return {name: out[name] for name in DIFFERENTIABLE if name in out}, out["settled"]

        slopes, settled = jax.jacfwd(moved, has_aux=True)(jnp.zeros(sum(counts), rows.spot.dtype))
        return {name: jnp.moveaxis(slope, -1, 0) for name, slope in slopes.items()} | {"settled": settled}
