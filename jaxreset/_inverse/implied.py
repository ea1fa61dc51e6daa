"""The value of one field at which a contract has a quoted price."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from numpy.typing import ArrayLike

from jaxreset import _evaluation
from jaxreset._inputs import limits, models, plausible
from jaxreset._inputs.batch import Batch, Terms, product_of
from jaxreset._inputs.product import Product
from jaxreset._inverse import pooled, search
from jaxreset._inverse.search import SEARCHING, STARTS, Problem, State
from jaxreset._methods.automatic import choose
from jaxreset._methods.interface import Cost, Method, Request
from jaxreset._model import payoff
from jaxreset._model.vanilla import vanilla
from jaxreset._runtime import devices, eager
from jaxreset._runtime.kernels import Kernel, are_few
from jaxreset._runtime.plan import Outputs, Plan, scalars
from jaxreset._runtime.unknown import Unknown
from jaxreset._sensitivities import autodiff
from jaxreset._sensitivities.slopes import Slope
from jaxreset._types import progress
from jaxreset._types.fields import Limit, Numbers, is_traced
from jaxreset._types.market import Curve, Market
from jaxreset._types.models import Model
from jaxreset._types.results import Implied
from jaxreset._types.rows import Rows
from jaxreset._types.status import PricingError, Status

_GIVEN = ("quote", "low", "high")
_COST = Cost(tile=512)


def _with_field(contract: Any, market: Market, name: str, value: Any) -> tuple[Any, Market]:
    if name in vars(market):
        return contract, dataclasses.replace(market, **{name: value})
    return dataclasses.replace(contract, **{name: value}), market


class _Sought(NamedTuple):
    """The field that is solved for."""

    name: str  # as `Rows` knows it
    start: float | None  # or None to start from the value that it has, as a model's parameter does
    limit: Limit
    is_monotonic: bool  # as a rule
    is_asset: bool  # whether the price is above zero

    @classmethod
    def of(cls, column: str, market: Market, product: Product) -> _Sought:
        if limit := models.scalars(market).get(column):
            return cls(models.own_name(column), None, limit, False, product.is_asset)
        (start, typical), is_monotonic = STARTS[column], column in ("vol", "strike", "guarantee_fee")
        return cls(column, start, limits.LIMITS[column]._replace(typical=typical), is_monotonic, product.is_asset)


def _rough_vol(rows: Rows, quote: Array) -> Array:
    """A start for the vol: a right adds about a third of an at-the-money option, less as the strike moves away."""
    root_time, carry = jnp.sqrt(rows.expiry + rows.extension + 1e-12), payoff.carry(rows, rows.expiry)
    moneyness, target = payoff.moneyness(rows), quote / payoff.share(rows) - payoff.forward(rows)

    def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = jnp.sqrt(ends[0] * ends[1])
        deviation = middle * root_time
        beyond = rows.sign * moneyness > 0.7 * deviation
        held = vanilla(rows.sign, jnp.where(beyond, 0, moneyness) + carry, deviation)
        chance = jnp.exp(-0.9 * (0.7 - rows.sign * moneyness / deviation) ** 1.5 / 1.2)
        low = held + jnp.where(beyond, 0, 0.2 * deviation * chance) < target
        return jnp.where(low, middle, ends[0]), jnp.where(low, ends[1], middle)

    ends = lax.fori_loop(0, 6, halve, (jnp.full_like(quote, 0.06), jnp.full_like(quote, 1.8)))
    return jnp.where(rows.plain, jnp.sqrt(ends[0] * ends[1]), 0.3)


def _pose(sought: _Sought, rows: Rows, quote: Array, low: Array, high: Array) -> tuple[Problem, State]:
    unknown, start, limit, is_monotonic, is_asset = sought
    unit = rows.spot if unknown == "strike" else jnp.ones_like(quote)
    low = jnp.maximum(low, 1e-6 if limit.above_low else limit.low)
    high = jnp.minimum(high, unit * (1e4 if unknown == "strike" else limit.high))
    if unknown in ("strike_multiple", "extension"):  # these contracts have no such term to solve for
        high = jnp.where((rows.shout > 0) | (rows.rights == jnp.inf), low, high)
    high = jnp.where((quote <= 0) & is_asset, low, high)
    first = rows.field(unknown) if start is None else start * unit
    first = _rough_vol(rows, quote) if unknown == "vol" and is_asset else first
    trust = jnp.full_like(quote, search.trusted_rounds(is_monotonic))
    problem = Problem(quote, low, high, first, limit.typical * unit, jnp.maximum(rows.spot, quote), trust)
    return problem, search.begin(problem)


def _placed(rows: Rows, unknown: str, value: Any, is_floor: Any) -> Rows:
    """A floor has no strike, so that unknown never moves its price."""
    return rows.placed(**{unknown: value * ~is_floor if unknown == "strike" else value})


def _search_eagerly(
    sought: _Sought, method: Method, rows: Rows, given: Any, wanted: Any, device: Any, total: int
) -> Outputs:
    """Search the `wanted` rows, dropping each as it ends. `given` holds the quotes and the two ends of the bracket."""
    out = {"value": np.full(len(wanted), np.nan), "status": np.full(len(wanted), Status.INVALID_INPUT, np.int8)}
    index = np.flatnonzero(wanted & ~np.isnan(given[0]))
    if not len(index):
        return out
    rows, *given = eager.take((rows, *given), index)
    plan = Plan(method._schemes(Request()), scalars("price", "slope", "error"), Slope(sought.name))
    advance = Kernel("advance", search.advance, "a search", _COST, are_few(_COST, total, total))
    pose = advance._replace(name=f"pose {sought}", function=functools.partial(_pose, sought))
    problem, state = pose.run(device, rows._replace(sheet=None, fund=None), *given)
    while len(index):
        trial = _placed(rows, sought.name, state.point, rows.strike == 0)
        priced = eager.run_block(plan, trial, state.status == SEARCHING, device, total)
        state = advance.run(device, problem, state, priced["price"], priced["slope"], priced["error"])
        status = np.where(priced["status"] == Status.UNSUPPORTED, Status.UNSUPPORTED, state.status)
        if (done := status != SEARCHING).any():
            out["status"][index[done]] = status[done]
            out["value"][index[done]] = np.where(status == Status.OK, state.point, np.nan)[done]
            index, rows, problem, state = eager.take((index, rows, problem, state), np.flatnonzero(~done))
    return out


def _solve_concrete(batch: Batch, sought: _Sought, method: Method) -> Implied:
    out: Outputs = {"value": np.empty(batch.size), "status": np.empty(batch.size, np.int8)}

    def work(start: int, stop: int, device: Any) -> None:
        (rows, valid), columns = _evaluation.concrete_rows(batch, start, stop), batch.columns(start, stop)
        given = [np.asarray(columns[name], np.float64) for name in _GIVEN]
        found = _search_eagerly(sought, method, rows, given, valid, device, batch.size)
        for name, values in found.items():
            out[name][start:stop] = values
        done(stop - start)

    with progress.task("Computing implied values", batch.size) as done:
        devices.in_threads(work, devices.cuts(batch.size))
    return Implied(**_evaluation.restored(batch, out))


def _solve_traced(batch: Batch, sought: _Sought, method: Method) -> Implied:
    dtype = "float64" if jax.enable_x64.value else method._dtype  # a search takes all the digits that it can get
    (rows, valid, known), unknown = _evaluation.traced_rows(batch, dtype), sought.name
    value = autodiff.differentiable(method, Request(("price", "error")), known.placed(**{unknown: Unknown()}))
    columns = batch.columns(0, batch.size)
    given = [jnp.broadcast_to(columns[name], rows.spot.shape).astype(float) for name in _GIVEN]

    def priced(rows: Rows, valid: Array, point: Array) -> tuple[Array, Array]:
        result = value(_placed(rows, unknown, point, rows.strike == 0), valid)
        return result["price"], result["error"]

    def with_slope(rows: Rows, valid: Array, point: Array) -> tuple[Array, Array, Array]:
        return jax.jvp(functools.partial(priced, rows, valid), (point,), (jnp.ones_like(point),), has_aux=True)

    @jax.custom_jvp
    def solve(rows: Rows, given: list[Array], valid: Array) -> dict[str, Any]:
        valid &= ~jnp.isnan(given[0])
        if not is_traced((rows, given, valid)):
            rows, given, valid = jax.tree.map(np.asarray, (rows, given, valid))
            found = _search_eagerly(sought, method, rows, given, valid, devices.visible()[0], len(valid))
            return jax.tree.map(jnp.asarray, found)
        problem, start = _pose(sought, rows, *given)
        last = lax.while_loop(
            lambda state: (state.status == SEARCHING).any(),
            lambda state: search.advance(problem, state, *with_slope(rows, valid, state.point)),
            start._replace(status=jnp.where(valid, start.status, Status.INVALID_INPUT).astype(jnp.int8)),
        )
        return {"value": jnp.where(last.status == Status.OK, last.point, jnp.nan), "status": last.status}

    @functools.partial(solve.defjvp, symbolic_zeros=True)
    def _(primals: tuple[Rows, list[Array], Array], tangents: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """The implicit function theorem, in only those inputs that move."""
        found, (leaves, structure), steps = (
            solve(*primals),
            jax.tree.flatten(primals[:2]),
            jax.tree.leaves(tangents[:2]),
        )
        solved = found["status"] == Status.OK
        point = jnp.where(solved, found["value"], sought.start or 0.0)
        moving = {place: step for place, step in enumerate(steps) if not isinstance(step, SymbolicZero)}

        def miss(moved: dict[int, Array]) -> Array:
            rows, given = jax.tree.unflatten(structure, [moved.get(place, leaf) for place, leaf in enumerate(leaves)])
            return priced(rows, primals[2], point)[0] - given[0]

        change = jax.jvp(miss, ({place: leaves[place] for place in moving},), (moving,))[1]
        slope = jnp.where(solved, with_slope(primals[0], primals[2], point)[1], jnp.inf)
        return found, {"value": -change / slope, "status": np.zeros(solved.shape, jax.dtypes.float0)}

    return Implied(**_evaluation.restored(batch, solve(rows, given, valid)))


def require_unknown(solve_for: str, product: Product, parameters: Iterable[str] = ()) -> None:
    if solve_for not in (known := (*product.unknowns, *parameters)):
        raise PricingError(f"solve_for is {solve_for!r}: use one of {', '.join(known)}")


def posed(price: Numbers, contract: Terms, market: Market, solve_for: str, bracket: Any = None, **extra: Any) -> Batch:
    """The batch to search over, with a harmless value in the unknown field."""
    require_unknown(solve_for, product_of(contract, market), models.scalars(market))
    if bracket is not None and (not isinstance(bracket, tuple | list) or len(bracket) != 2):
        raise PricingError(f"bracket is {bracket!r}: give a pair, (low, high)")
    low, high = (-np.inf, np.inf) if bracket is None else bracket
    if solve_for in STARTS:
        held = (vars(contract) | vars(market))[solve_for]
        stand_in = np.full(() if isinstance(held, Curve | Model) else np.shape(held), STARTS[solve_for][0])
        contract, market = _with_field(contract, market, solve_for, stand_in)
    return Batch(contract, market, quote=price, low=low, high=high, **extra)


def solve(batch: Batch, unknown: str, method: Method) -> Implied:
    method = method._for(batch.product.terms)
    method._require_derivatives()
    sought = _Sought.of(unknown, batch.market, batch.product)
    return (_solve_traced if batch.traced else _solve_concrete)(batch, sought, method)


def implied(
    price: Numbers,
    contract: Terms,
    market: Market,
    solve_for: str = "vol",
    *,
    bracket: tuple[Numbers, Numbers] | None = None,
    groups: ArrayLike | None = None,
    count: Numbers = 1.0,
    method: Method | None = None,
) -> Implied:
    """Find the value of one field at which each contract is worth its quoted price.

    Whatever the inputs hold in that field is ignored. The search is Newton's method, kept inside a bracket. Where
    several values give the quote, it works outward from a strike multiple of 1, or from an extension, rate or yield
    of 0, and returns the first that it meets. A model's parameter differs: the search works outward from the value that
    the market holds. The result is differentiable in the other inputs.

    A bad row never raises an error. It is `NO_SOLUTION` if no value gives its quote, or if the quote does not pin the
    value down. It is `INVALID_INPUT` if the quote is NaN.

    Args:
        price: The quotes, in currency. They broadcast with the fields of the contract and the market.
        contract: The options or guarantees: a `Contract` or a `Guarantee`.
        market: The market.
        solve_for: The field to find: "vol", "strike", "strike_multiple", "extension", "dividend_yield" or "rate". For
            a `Guarantee` it is "vol", "rate", "dividend_yield" or "guarantee_fee". The last, at a price of 0, gives
            the fair fee. It may also be a parameter of the market's jumps or of its Heston model, such as
            "jumps.intensity" or "vol.v0". "vol" is always a flat vol, which takes the place of any curve or model
            of the vol. Any jumps stay.
        bracket: A pair (low, high), to search only between those values, in the unit of the field. By default the
            search covers the field's limits.
        groups: For guarantees, a label for each row, such as its product. Rows with the same label get one value, at
            which their total price is their total quote. A row that cannot be priced is marked, and left out of its
            group. The field cannot be a model's parameter, and the inputs must be concrete.
        count: With `groups`, how many policies each row stands for.
        method: How to price, as for `price`. It must be a method that gives Greeks.

    Returns:
        An `Implied`, with the value and the status of each row.

    Raises:
        PricingError: If `solve_for` is none of those fields, `bracket` is not a pair, `groups` is given for
            options, or the method gives no Greeks.

    Warns:
        InputWarning: If a value is legal but so unusual that it is probably in the wrong unit, or if rows are left out
            of their groups.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
        >>> found = jr.implied(20, contract, market, solve_for="vol", bracket=(0.1, 0.5))
        >>> round(float(found.value), 3)
        0.266

        The fair fee of each of two products:

        >>> block = jr.Guarantee(base=100, expiry=[8, 10, 10], maturity_level=[1, 1, 0.75])
        >>> market = jr.Market(spot=100, rate=0.04, vol=0.18)
        >>> jr.implied(0, block, market, "guarantee_fee", groups=["a", "a", "b"], count=[5, 1, 1]).value.round(4)
        array([0.0108, 0.0108, 0.0024])
    """
    if groups is not None:
        batch = plausible.checked(posed(price, contract, market, solve_for, bracket, count=count))
        return pooled.by_label(batch, groups, solve_for, choose(method))
    return solve(plausible.checked(posed(price, contract, market, solve_for, bracket)), solve_for, choose(method))


def implied_vol(
    price: Numbers,
    contract: Terms,
    market: Market,
    *,
    bracket: tuple[Numbers, Numbers] | None = None,
    method: Method | None = None,
) -> Implied:
    """Find the flat vol at which each contract is worth its quoted price.

    This is `implied` with `solve_for="vol"`. A row is `NO_SOLUTION` if no single vol gives its quote, and
    `INVALID_INPUT` if the quote is NaN.

    Args:
        price: The quotes, in currency. They broadcast with the fields of the contract and the market.
        contract: The options or guarantees: a `Contract` or a `Guarantee`.
        market: The market. Its vol is ignored, but its jumps are not: leave them out for a Black vol.
        bracket: A pair (low, high) of vols, to search only between them.
        method: How to price, as for `price`. It must be a method that gives Greeks.

    Returns:
        An `Implied`, with the vol of each row, as a decimal a year, and its status.

    Raises:
        PricingError: If `bracket` is not a pair, or the method gives no Greeks.

    Warns:
        InputWarning: If a value is legal but so unusual that it is probably in the wrong unit.

    Examples:
        >>> import jaxreset as jr
        >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
        >>> market = jr.Market(spot=100, rate=0.06, vol=0, dividend_yield=0.03)
        >>> round(float(jr.implied_vol(13.5807, contract, market).value), 4)
        0.2
    """
    return implied(price, contract, market, "vol", bracket=bracket, method=method)
