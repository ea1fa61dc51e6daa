"""Curves from a side file."""

from collections.abc import Iterator

from jaxreset._batch import plausible
from jaxreset._batch.limits import LIMITS
from jaxreset._book import advice
from jaxreset._book.notices import Notice
from jaxreset._types.market import Curve


def about_curve(name: str, curve: Curve, field: str) -> Iterator[Notice]:
    """What is implausible in a curve that rows use as `field`."""
    if field != "vol" and plausible.like_discount_factors(curve.values):
        yield Notice(
            f"curve {name!r} is used as {field}, but looks like discount factors. If it is, head their column"
            f" discount_factor, or pass {advice.unit('curves.value', 'discount_factor')}"
        )
    elif plausible.unusual(field, curve.values).any():
        yield Notice(
            f"curve {name!r} has a rare value for {field}. If it is in percent, pass {advice.unit('curves.value', '%')}"
        )
    if curve.times[-1] > LIMITS["expiry"].high:
        others = " or ".join(advice.unit("curves.time", unit) for unit in ("days", "months"))
        yield Notice(f"curve {name!r} runs for {curve.times[-1]:g} years. If not, pass {others}")
