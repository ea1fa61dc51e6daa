"""The names of the results, by which those of an earlier run are told from the book's own columns."""

import re
from collections.abc import Sequence

from jaxreset import _greeks
from jaxreset._types.results import Greeks, GuaranteeGreeks

VALUATION = ("price", "european", "premium", "boundary", "reset_now", "error")


def parts(of_policies: bool) -> tuple[str, ...]:
    return ("maturity_benefit", "death_benefit", "fees") * of_policies


def greeks(of_policies: bool) -> tuple[str, ...]:
    return tuple(_greeks.names(GuaranteeGreeks if of_policies else Greeks))


def earlier(headers: Sequence[str], of_policies: bool) -> list[int]:
    """The places of an earlier run's columns: each stretch of results' names that has its status and message."""
    sums = "|".join(parts(of_policies) + greeks(of_policies))
    result = re.compile(rf"(jr_)*({'|'.join(VALUATION)}|{sums}|status|message|implied_\w+|position_(value|{sums}))")
    marks = "".join("r" if result.fullmatch(header) else "-" for header in headers)
    found: list[int] = []
    for stretch in re.finditer("r+", marks):
        names = [header.replace("jr_", "") for header in headers[slice(*stretch.span())]]
        starts = [
            n for n, name in enumerate(names) if name.startswith("implied_") or names[n : n + 2] == [*VALUATION[:2]]
        ]
        if {"status", "message"} <= set(names) and starts:
            found += range(stretch.start() + starts[0], stretch.end())
    return found
