"""The rules that tie a guarantee's fields to each other. Each field's own range is in `limits`."""

from collections.abc import Iterator
from typing import Any

from jaxreset._batch.policies import months
from jaxreset._types.rows import LAST_RESET_AGE, LONGEST_TERM


def rules(columns: dict[str, Any], xp: Any) -> Iterator[tuple[str, Any, str]]:
    """Each rule's field, the rows that keep it, and its remedy. A comparison with NaN, which is None, breaks none."""
    for name in ("resets_per_year", "resets_left", "automatic_every"):
        yield name, ~(columns[name] % 1 > 0), "give a whole number"
    yield "resets_left", ~(columns["resets_left"] > columns["resets_per_year"]), "it cannot exceed resets_per_year"

    age, expiry, term = (months(x, xp) for x in (columns["age"], columns["expiry"], columns["restart_term"]))
    if "passed" in columns:
        yield "expiry", ~(columns["passed"] < 0), "no time to look at may be longer than this"
    yield "restart_term", (term != 0) | (columns["restart_term"] == 0), "give a month or more, or None"
    yield (
        "maturity_base",
        ~((term > 0) & (columns["maturity_base"] > 0)),
        "resets of the death benefit alone start no new term",
    )
    yield (
        "expiry",
        ~((term > 0) & (expiry > 12 * LONGEST_TERM)),
        f"with a restart_term, give {LONGEST_TERM} years at most",
    )

    limit = months(xp.fmin(columns["last_reset_age"], LAST_RESET_AGE), xp)
    restarts = (term > 0) & (age < limit) & ((columns["resets_per_year"] > 0) | (columns["automatic_every"] > 0))
    oldest = (xp.maximum(age + expiry, xp.where(restarts, limit - 1 + term, 0)) - 1) // 12
    yield "age", ~(age < 12 * columns["first_age"]), "the mortality table starts at a later age, so extend it"
    remedy = "the policy can outlive the mortality table, so extend it, or end it with a rate of 1"
    yield "age", ~(oldest > columns["last_age"]), remedy
