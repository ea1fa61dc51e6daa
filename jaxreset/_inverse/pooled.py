"""One value of a field for each group of policies, at which their total price is their total quote."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxreset import _evaluation
from jaxreset._inputs.batch import Batch
from jaxreset._inputs.guarantees import GUARANTEE
from jaxreset._inputs.limits import LIMITS
from jaxreset._inverse import search
from jaxreset._inverse.search import SEARCHING, Problem
from jaxreset._methods.interface import Cost, Method, Request
from jaxreset._runtime import devices
from jaxreset._runtime.kernels import Kernel
from jaxreset._runtime.plan import Plan, scalars
from jaxreset._sensitivities.slopes import Slope
from jaxreset._types import labels
from jaxreset._types.fields import common_shape
from jaxreset._types.guarantee import Guarantee
from jaxreset._types.results import Implied
from jaxreset._types.status import PricingError, Status, warn

_SUMS = ("price", "slope", "error")


class Members(NamedTuple):
    """Policies that are priced as one batch. It has the fields "quote", "low", "high" and "count"."""

    batch: Batch
    groups: NDArray[np.intp]  # in the batch's own shape

    def field(self, name: str) -> NDArray[np.float64]:
        return np.broadcast_to(self.batch.fields[name], self.batch.shape)


class Pooled(NamedTuple):
    value: NDArray[np.float64]  # of each group, as is the next
    status: NDArray[np.int8]
    own_status: list[Any]  # of each batch's rows at the start. Those that are not `OK` are left out of their group.


def _priced(members: Members, unknown: str, points: NDArray[np.float64], method: Method) -> dict[str, Any]:
    """A group whose point is NaN costs nothing."""
    plan = Plan(method._schemes(Request()), scalars(*_SUMS), Slope(unknown), method._partition)
    return _evaluation.run(members.batch.replaced({unknown: points[members.groups]}), plan)


def solve(parts: Sequence[Members], size: int, unknown: str, method: Method) -> Pooled:
    """For `size` groups. A policy that can be priced at the start, but not at a later point, fails its group there."""
    if unknown not in GUARANTEE.unknowns:
        raise PricingError(f"solve_for is {unknown!r}: for groups, use one of {', '.join(GUARANTEE.unknowns)}")
    (method := method._for(Guarantee))._require_derivatives()
    (start, typical), limit = search.STARTS[unknown], LIMITS[unknown]
    found = [_priced(part, unknown, np.full(size, start), method) for part in parts]
    own_status = [
        np.where(np.isfinite(part.field("quote")), own["status"], Status.INVALID_INPUT).astype(np.int8)
        for part, own in zip(parts, found, strict=True)
    ]
    kept = [status == Status.OK for status in own_status]

    def gathered(values: Any) -> NDArray[Any]:
        return np.concatenate(
            [np.zeros(0, int), *(np.asarray(own)[rows] for own, rows in zip(values, kept, strict=True))]
        )

    groups = gathered(part.groups for part in parts)
    count, quote, spot, *ends = (gathered(p.field(n) for p in parts) for n in ("count", "quote", "spot", "low", "high"))
    low, high, one = np.full(size, float(limit.low)), np.full(size, float(limit.high)), np.ones(size)
    np.maximum.at(low, groups, ends[0])
    np.minimum.at(high, groups, ends[1])
    scale = np.bincount(groups, abs(count) * np.maximum(spot, quote), size)
    is_posed, trust = np.bincount(groups, abs(count), size) > 0, search.trusted_rounds(monotonic=True) * one
    quotes = np.bincount(groups, count * quote, size).astype(float)
    fields: Any = quotes, low, np.where(is_posed, high, low), start * one, typical * one, scale * one, trust
    problem = Problem(*fields)

    if not size:
        return Pooled(np.zeros(0), np.zeros(0, np.int8), own_status)
    device, advance = devices.visible()[0], Kernel("advance", search.advance, "a search", Cost(tile=512), True)
    state = advance._replace(name="begin", function=search.begin).run(device, problem)
    is_at_start = bool((state.point == start).all())
    while (state.status == SEARCHING).any():
        if not is_at_start:
            points = np.where(state.status == SEARCHING, state.point, np.nan)
            found = [_priced(part, unknown, points, method) for part in parts]
        weights = count, count, abs(count)
        sums = (
            np.bincount(groups, w * gathered(own[n] for own in found), size)
            for n, w in zip(_SUMS, weights, strict=True)
        )
        state, is_at_start = advance.run(device, problem, state, *sums), False
    return Pooled(np.where(state.status == Status.OK, state.point, np.nan), state.status, own_status)


def _numbered(given: ArrayLike, batch: Batch) -> NDArray[np.intp]:
    """Each row's group."""
    cells = np.asarray(given, object)
    labels.require_aligned(batch.fields | {"groups": labels.keeping(given, np.zeros(cells.shape))})
    if isinstance(given, str) or common_shape({"groups": cells.shape, "the policies": batch.shape}) != batch.shape:
        shown = repr(given) if isinstance(given, str) else f"of the shape {cells.shape}"
        raise PricingError(f"groups is {shown}: give a label for each row, in the shape {batch.shape}")
    numbers: dict[object, int] = {}
    groups = np.array([numbers.setdefault(label, len(numbers)) for label in cells.flat], np.intp)
    if any(str(label) in ("None", "nan", "<NA>", "NaT") and not isinstance(label, str) for label in numbers):
        raise PricingError("groups has a missing label: give one for each row")
    return np.broadcast_to(groups.reshape(cells.shape), batch.shape)


def by_label(batch: Batch, given: ArrayLike, unknown: str, method: Method) -> Implied:
    """Each row gets the value of its group."""
    if batch.product is not GUARANTEE or batch.traced:
        raise PricingError("groups are for a Guarantee with concrete inputs: to fit options by group, use `calibrate`")
    groups = _numbered(given, batch)
    found = solve([Members(batch, groups)], groups.max(initial=-1) + 1, unknown, method)
    status = np.where(found.own_status[0] == Status.OK, found.status[groups], found.own_status[0])
    if left_out := np.count_nonzero(found.own_status[0]):
        warn(f"{left_out:,} of {batch.size:,} rows cannot be priced, and are left out of their groups: see the status")
    return Implied(np.where(status == Status.OK, found.value[groups], np.nan)[()], status[()])
