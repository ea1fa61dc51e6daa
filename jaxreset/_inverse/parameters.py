"""What a fit may move: from the names that users give to one vector in a box, and back to a contract and a market."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxreset._inputs import limits, models
from jaxreset._inputs.batch import Batch
from jaxreset._inputs.options import OPTION
from jaxreset._inverse.black import Floats
from jaxreset._inverse.unknowns import Fitted, FittedCurve
from jaxreset._types.contract import Contract
from jaxreset._types.fields import Limit, numbers, stored
from jaxreset._types.market import Curve, Market
from jaxreset._types.status import PricingError

_CHANCES = "vol.start"  # they must sum to 1, so no box holds them
_ABOVE_ZERO = ("vol", "strike_multiple")


def _columns(name: Any, market: Market) -> list[str]:
    """Those that a name stands for, which for a model are all of its parameters."""
    known = [column for column in models.limits(market) if column != _CHANCES]
    if found := [column for column in known if name in (column, column.partition(".")[0])]:
        return found
    if name in OPTION.unknowns:
        return [name]
    if name == _CHANCES and name in models.limits(market):
        raise PricingError(f"{name} cannot be fitted, since its chances must sum to 1: hold it, and compare a few fits")
    if str(name).partition(".")[0] == "jumps" and market.jumps is None:
        raise PricingError("the market has no jumps to fit: give it some to start from, as its `jumps`")
    choices = ", ".join([*OPTION.unknowns, *["jumps"] * (market.jumps is not None), *known])
    raise PricingError(f"{name!r} cannot be fitted in this market: name each field once, from {choices}")


def _keys(keyword: str, given: Mapping[str, Any], fitted: list[str], market: Market) -> dict[str, str]:
    """For each fitted column that `given` speaks of, the key that does. Its own name comes before its model's."""
    found: dict[str, str] = {}
    for key in sorted(given, key=lambda key: "." in str(key)):
        if not (columns := [column for column in _columns(key, market) if column in fitted]):
            raise PricingError(f"{keyword} has {key!r}, which is not fitted: give groups and bounds only for those")
        found |= dict.fromkeys(columns, key)
    return found


def _labelled(key: str, labels: ArrayLike, shape: tuple[int, ...]) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """The sorted labels, and the place of each row's among them."""
    try:
        np.broadcast_to(labels := np.asarray(labels), shape)
        found, group = np.unique(labels, return_inverse=True)
    except (TypeError, ValueError):
        raise PricingError(f"groups[{key!r}] needs one label for each of the {shape} rows") from None
    return found, group.reshape(labels.shape)


def _box(name: str, limit: Limit, bounds: Any) -> tuple[float, float]:
    least = limit.low + 1e-6 * (name in _ABOVE_ZERO or limit.above_low)
    try:
        low, high = map(float, bounds)
    except (TypeError, ValueError):
        low = high = np.nan
    if not (low := max(low, least)) < (high := min(high, limit.high)):
        raise PricingError(f"bounds[{name!r}] is {bounds}: give (low, high) inside the field's limits")
    return low, high


def _unknown(name: str, batch: Batch, group: NDArray[np.intp], bounds: Any) -> Fitted:
    field, _, own = name.partition(".")
    held, axes, leaf = (vars(batch.contract) | vars(batch.market))[field], 0, name
    box = _box(name, limit := held._limits[own] if own else limits.LIMITS[name], bounds)
    if own:
        held, axes, leaf = getattr(held, own), held._axes.get(own, 0), f"{models.IN_ROWS[field]}.{own}"
    elif isinstance(held, Curve) and name == "vol":
        times = np.unique(stored(held.times).reshape(-1, stored(held.times).shape[-1]), axis=0)
        if len(times) > 1:
            raise PricingError("vol is a curve whose times differ between rows: give one list of times to fit it")
        values = np.broadcast_to(held.values, (*batch.shape, times.size))
        return FittedCurve(
            name, "sheet.vol.values", group, limit, *box, values, times.shape[1:], np.asarray(times[0], float)
        )
    elif held is None or isinstance(held, Curve):
        raise PricingError(f"{name} is not a number: give a flat starting value to fit it")
    shape = np.shape(held := numbers(name, held))[np.ndim(held) - axes :]
    return Fitted(name, leaf, group, limit, *box, np.broadcast_to(held, (*batch.shape, *shape)), shape)


@dataclass
class Parameters:
    """A fit's vector holds the coordinates of each unknown in turn, a group at a time."""

    batch: Batch
    unknowns: list[Fitted]
    labels: dict[str, NDArray[Any]]  # of each unknown that is fitted by group, and of its model if that was named

    @classmethod
    def named(
        cls, fit: str | Sequence[str], batch: Batch, groups: Mapping[str, ArrayLike], bounds: Mapping[str, Any]
    ) -> "Parameters":
        names = [column for name in ([fit] if isinstance(fit, str) else fit) for column in _columns(name, batch.market)]
        if not names or len(set(names)) < len(names):
            raise PricingError(f"fit is {fit!r}: name each field once, from {', '.join(OPTION.unknowns)} or a model")
        grouped, bounded = _keys("groups", groups, names, batch.market), _keys("bounds", bounds, names, batch.market)
        for key in bounds:
            if len(columns := _columns(key, batch.market)) > 1:
                raise PricingError(f"bounds has {key!r}, which is a whole model: bound {' or '.join(columns)}")
        unknowns: list[Fitted] = []
        labels: dict[str, NDArray[Any]] = {}
        for name in names:
            label = grouped.get(name, "")
            found, group = _labelled(label, groups.get(label, 0), batch.shape)
            labels |= {label: found, name: found} if label else {}
            unknowns.append(_unknown(name, batch, group, bounds.get(bounded.get(name, ""), (-np.inf, np.inf))))
        return cls(batch, unknowns, labels)

    def __post_init__(self) -> None:
        sizes = [unknown.start.size for unknown in self.unknowns]
        self._parts = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
        self.start = np.concatenate([unknown.start.ravel() for unknown in self.unknowns])
        self.low, self.high = np.repeat([unknown.box for unknown in self.unknowns], sizes, axis=0).T
        self.limits = np.repeat([unknown.limit[:2] for unknown in self.unknowns], sizes, axis=0).T
        self.of_model = np.repeat([unknown.of_model for unknown in self.unknowns], sizes)
        self.moves = tuple(move for unknown in self.unknowns for move in unknown.moves)
        # For each row and each of the moves, its place in the vector.
        places = [
            own[np.broadcast_to(x.group, self.batch.shape).ravel()] for x, own in self.split(np.arange(sum(sizes)))
        ]
        self.places = np.concatenate(places, axis=1)

    @property
    def hold_forwards(self) -> bool:
        """Whether nothing is fitted but the vol and the jumps."""
        return all(unknown.name.partition(".")[0] in models.IN_ROWS for unknown in self.unknowns)

    @property
    def are_of_surface(self) -> bool:
        """Whether forwards are held, and the vols that are sought differ by strike or by expiry."""
        has_knots = any(isinstance(unknown, FittedCurve) for unknown in self.unknowns)
        return self.hold_forwards and (has_knots or bool(models.of(self.batch.market)))

    def split(self, vector: NDArray[Any]) -> list[tuple[Fitted, NDArray[Any]]]:
        """Each unknown, with its own part: (groups, moves)."""
        return [(x, vector[part].reshape(x.start.shape)) for x, part in zip(self.unknowns, self._parts, strict=True)]

    def values(self, vector: Floats) -> Floats:
        """From coordinates to the numbers that they stand for."""
        return np.concatenate([unknown.values(part).ravel() for unknown, part in self.split(vector)])

    def in_coordinates(self, vector: Floats, jacobian: Floats) -> Floats:
        """From slopes in the values to slopes in the coordinates."""
        pairs = zip(self.split(vector), self._parts, strict=True)
        return np.hstack([unknown.chained(own, jacobian[:, part]) for (unknown, own), part in pairs])

    def by_name(self, values: Floats, are_errors: bool = False) -> dict[str, Any]:
        """As users see them: a float, or an array with an axis for any groups and then the unknown's own."""
        found = {x.name: x.whole(part, are_errors) for x, part in self.split(values)}
        return {name: x if name in self.labels else x[0] if x.ndim > 1 else float(x[0]) for name, x in found.items()}

    def placed(self, vector: Floats) -> tuple[Contract, Market]:
        fields = vars(self.batch.contract) | vars(self.batch.market)
        changed: dict[str, Any] = {}
        for unknown, part in self.split(self.values(vector)):
            (field, _, own), value = unknown.name.partition("."), unknown.whole(part)[unknown.group]
            if own := "values" if isinstance(unknown, FittedCurve) else own:
                value = dataclasses.replace(changed.get(field, fields[field]), **{own: value})
            changed[field] = value
        contract, market = self.batch.contract, self.batch.market
        of_market = {name: changed.pop(name) for name in vars(market) if name in changed}
        return dataclasses.replace(contract, **changed), dataclasses.replace(market, **of_market)

    def batch_at(self, vector: Floats) -> Batch:
        """In the shape of the quotes, which may have axes that no other field has."""
        return Batch(*self.placed(vector), quote=self.batch.fields["quote"] + np.zeros(self.batch.shape))
