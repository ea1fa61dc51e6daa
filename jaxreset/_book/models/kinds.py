"""The kinds of model that a file or a flag may name."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from jaxreset._book.cells.words import squash
from jaxreset._inputs.limits import LIMITS
from jaxreset._types.fields import Limit
from jaxreset._types.jumps import Kou, Merton
from jaxreset._types.market import Curve
from jaxreset._types.models import Heston, Jumps, Model, Regimes
from jaxreset._types.status import PricingError

Parts = dict[str, Any]  # what one name stands for, by kind: a vol, jumps, or one of each


class Parameter(NamedTuple):
    limit: Limit
    axes: int = 0  # 1 for a list, and 2 for a matrix, which has no diagonal


class Kind(NamedTuple):
    field: str  # of the market
    build: Callable[..., Any]
    parameters: Mapping[str, Parameter]

    @classmethod
    def of(cls, model: Any) -> "Kind":
        names = [field.name for field in dataclasses.fields(model)]
        parameters = {name: Parameter(model._limits[name], model._axes.get(name, 0)) for name in names}
        return cls("jumps" if issubclass(model, Jumps) else "vol", model, parameters)


_MODELS: tuple[type[Model], ...] = Heston, Regimes, Merton, Kou
FLAT, CURVE = "flat", "curve"
KINDS = {model.__name__.lower(): Kind.of(model) for model in _MODELS} | {
    FLAT: Kind("vol", lambda vol: vol, {"vol": Parameter(LIMITS["vol"])}),
    CURVE: Kind("vol", Curve, {"times": Parameter(LIMITS["expiry"], 1), "values": Parameter(LIMITS["vol"], 1)}),
}
_OTHER_NAMES = {"bates": ("heston", "merton"), "lognormal": (FLAT,), "blackscholes": (FLAT,), "volcurve": (CURVE,)}


def named(text: str) -> list[str]:
    """The kinds in such as "Heston", "bates" or "regimes + kou", with the vol first."""
    kinds = [kind for word in map(squash, re.split("[+&,]", text)) for kind in _OTHER_NAMES.get(word, (word,))]
    if not set(kinds) <= KINDS.keys():
        raise PricingError(
            f"{text!r} is no kind of model: use one of {', '.join(KINDS)} or bates, or a vol and jumps, as in"
            " regimes+kou"
        )
    return in_order(kinds)


def in_order(kinds: list[str]) -> list[str]:
    """Each once, with the vol first. A market has room for one vol and one law of jumps."""
    by_field: dict[str, str] = {}
    for kind in kinds:
        if (other := by_field.setdefault(field := KINDS[kind].field, kind)) != kind:
            raise PricingError(f"{other} and {kind} both give the {field}, and a model has only one of them")
    return [by_field[field] for field in ("vol", "jumps") if field in by_field]


def in_market(parts: Parts) -> dict[str, Any]:
    """By the market's field."""
    return {KINDS[kind].field: part for kind, part in parts.items()}
