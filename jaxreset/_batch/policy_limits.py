"""The rules that tie a guarantee's fields to each other. Each field's own range is in `limits`."""

from collections.abc import Iterator
from typing import Any

from jaxreset._batch import policies
from jaxreset._types.rows import LONGEST_TERM


def rules(columns: dict[str, Any], xp: Any) -> Iterator[tuple[str, Any, str]]:
    """Each rule's field, the rows that keep it, and its remedy. A comparison with NaN, which is None, breaks none."""
    for name in ("resets_per_year", "resets_left", "automatic_every"):
        yield name, ~(columns[name] % 1 > 0), "give a whole number"
    yield "resets_left", ~(columns["resets_left"] > columns["resets_per_year"]), "it cannot exceed resets_per_year"

    times, dates = policies.times(columns, xp), policies.dates(columns, xp)
    age, term = times["age"], times["restart_term"]
    if "passed" in columns:
        yield "expiry", ~(columns["passed"] < 0), "no time to look at may be longer than this"
    yield "restart_term", (term > 0) | ~(columns["restart_term"] > 0), "give a month or more, or None"
    two_bases = columns["maturity_base"] > 0
    yield "maturity_base", ~((term > 0) & two_bases), "resets of the death benefit alone start no new term"
    too_long = dates.maturity > 12 * LONGEST_TERM + 1  # the stub is one step more
    yield "expiry", ~((term > 0) & too_long), f"with a restart_term, give {LONGEST_TERM} years at most"

    years = xp.arange(len(columns["mortality.select"]))[:, None]
    is_ultimate = xp.isnan(columns["mortality.select"]) & (years >= xp.minimum(dates.duration // 12, years[-1]))
    youngest = age + xp.maximum(12 * xp.argmax(is_ultimate, axis=0) - times["duration"], 0)  # on an ultimate rate
    yield "age", ~(youngest < 12 * columns["first_age"]), "the mortality table starts at a later age, so extend it"

    may_reset = (age < times["last_reset_age"]) & ((columns["resets_per_year"] > 0) | (times["automatic_every"] > 0))
    steps = xp.maximum(dates.maturity, xp.where(may_reset & (term > 0), dates.too_old - 1 + term, 0))
    oldest = xp.maximum(dates.age + steps - 1, age * (steps > 0)) // 12
    remedy = "the policy can outlive the mortality table, so extend it, or end it with a rate of 1"
    yield "age", ~(oldest > columns["last_age"]), remedy
