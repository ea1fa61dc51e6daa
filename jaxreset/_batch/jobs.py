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

from jaxreset._batch import slope_checks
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
_SLOPES = {"rho": "rate", "theta": "time", "dividend_rho": "dividend_yield"}  # those that need no curvature
Price = Callable[..., Array]  # of steps in some of the parameters and the spot, by name


def _twice(function: Callable[[Array], Array], zero: Array) -> tuple[Array, Array, Array]:
    """The value, the slope and the curvature of a function of one step."""
    (value, slope), (_, curvature) = _at_zero(lambda t: _at_zero(lambda s: function(s + t), zero), zero)
    return value, slope, curvature


def _greeks_apart(price: Price, zero: Array, slopes: Sequence[str]) -> Outputs:
    """In three passes, from which the compiler can drop all that is zero or unused."""
    value, vega, volga = _twice(lambda step: price(vol=step), zero)
    (_, delta, gamma), (_, vanna, _) = _at_zero(lambda vol: _twice(lambda step: price(vol=vol, spot=step), zero), zero)
    fields = [_SLOPES[name] for name in slopes]
    found = jax.jacfwd(lambda steps: price(**dict(zip(fields, steps, strict=True))))(jnp.zeros(len(slopes), zero.dtype))
    greeks = {"price": value, "delta": delta, "gamma": gamma, "vega": vega, "vanna": vanna, "volga": volga}
    return greeks | dict(zip(slopes, found.T, strict=True))


def _greeks_together(price: Price, zero: Array) -> Outputs:
    """In one pass over pairs of directions, which is slower to run but has less code to compile."""
    fields = (*_PARAMETERS, "spot")
    vol, time, rate, dividend_yield, spot = np.eye(len(fields), dtype=zero.dtype)

    def across(pair: Any) -> Any:
        def along_first(steps: Array) -> Any:
            return jax.jvp(lambda steps: price(**dict(zip(fields, steps, strict=True))), (steps,), (pair[0],))

        (value, first), (second, mixed) = jax.jvp(along_first, (0 * vol,), (pair[1],))
        return value, first, second, mixed

    pairs = np.array([(vol, vol), (time, rate), (dividend_yield, spot), (spot, spot), (vol, spot)])
    value, first, second, mixed = jax.vmap(across, out_axes=(None, 0, 0, 0))(pairs)
    greeks = {"price": value, "delta": first[3], "gamma": mixed[3], "vega": first[0], "vanna": mixed[4]}
    return greeks | {"volga": mixed[0], "theta": first[1], "rho": second[1], "dividend_rho": first[2]}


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
        def price(**steps: Array) -> Array:
            def series(value: Array, by_vol: Array, by_vol_twice: Array, others: Array) -> Array:
                slopes = (by_vol + steps.get("vol", 0) / 2 * by_vol_twice, *others)
                moves = (steps[name] * slope for name, slope in zip(_PARAMETERS, slopes, strict=True) if name in steps)
                return sum(moves, value)

            estimate = scheme.evaluate(rows.moved(**steps), jax.tree.map(series, *solution))
            return jnp.where(estimate.settled, estimate.price, jnp.nan)

        zero, slopes = jnp.zeros((), rows.spot.dtype), ["rho"] if scheme.plain_only else list(_SLOPES)
        greeks = _greeks_together(price, zero) if compiling.is_brief else _greeks_apart(price, zero, slopes)
        value = greeks.pop("price")
        if scheme.plain_only:
            greeks |= _by_scaling(rows, value, greeks["vega"], greeks["rho"])
        greeks = keep(greeks)
        is_sound = slope_checks.are_resolved(scheme, rows, ["rate"])[0]
        return greeks | {"settled": is_sound & jnp.isfinite(value + sum(greeks.values()))}


DIFFERENTIABLE = ("price", "european", "boundary", "maturity_benefit", "death_benefit", "fees")
# For each order of derivative, the leaves of `Rows` that it is taken in, and how many numbers a row has in each.
Path = tuple[tuple[tuple[int, int], ...], ...]


@dataclass(frozen=True)
class Partials(Value):
    """Derivatives of any order, for the user's own transformations. Each order adds a first axis to the outputs.

    One that cannot be trusted sends its row on to the next rung, or on the last is NaN.
    """

    cost: ClassVar[int] = 8
    in_two_steps: ClassVar[bool] = False
    takes_bundles: ClassVar[bool] = False
    takes_padding: ClassVar[bool] = False
    path: Path

    def whole(self, scheme: Scheme, rows: Rows) -> Outputs:
        *earlier, moving = self.path
        inner = Partials(tuple(earlier)) if earlier else Value()
        (leaves, structure), keys = jax.tree.flatten(rows), [key for key, _ in jax.tree.leaves_with_path(rows)]
        counts = [count for _, count in moving]

        def moved(steps: Array) -> tuple[Outputs, Outputs]:
            shifted = list(leaves)
            for (leaf, _), step in zip(moving, jnp.split(steps, np.cumsum(counts)[:-1]), strict=True):
                shifted[leaf] += step.reshape(*leaves[leaf].shape[:-1], 1)
            out = inner.whole(scheme, jax.tree.unflatten(structure, shifted))
            return {name: out[name] for name in (*DIFFERENTIABLE, "error") if name in out}, out

        found, out = jax.jacfwd(moved, has_aux=True)(jnp.zeros(sum(counts), rows.spot.dtype))
        slopes, settled = {name: jnp.moveaxis(slope, -1, 0) for name, slope in found.items()}, out["settled"]

        fields = [_field(keys[leaf]) for leaf, count in moving for _ in range(count)]
        is_sound = slope_checks.are_resolved(scheme, rows, fields)
        if (errors := slopes.pop("error", None)) is not None and (tolerance := scheme.slope_limits.tolerance):
            is_sound &= slope_checks.are_accurate(tolerance, rows, out["price"], fields, errors)
        is_kept = jnp.expand_dims(is_sound, range(1, len(self.path)))
        kept = {name: jnp.where(is_kept, slope, jnp.nan) for name, slope in slopes.items()}
        return kept | {"settled": settled & (scheme.slope_limits.last | is_sound.all(axis=0))}


def _field(key: tuple[Any, ...]) -> str:
    """The name of a leaf of `Rows`. A curve's values go by the curve's."""
    return str(key[-2 if key[-1].name == "values" else -1].name)
