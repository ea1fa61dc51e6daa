"""Each kind of book through the public calls, as a ratio to QuantLib's QdFp engine, with its error."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import books
import numpy as np
import policies
from stresses import slopes
from stresses.options import Referee

import jaxreset as jr
from jaxreset._methods.automatic import Automatic
from measures import guarantees
from measures.timing import judge, qdfp_rate, report, seconds, worst_error

HIGH = Automatic(jr.Integral("high"))


def _price_error(verb: Callable, book: Callable, truth: object = HIGH) -> float:
    sample = book(256)
    return worst_error(verb(*sample).price, jr.price(*sample, truth), *sample)


def _greek_error(verb: Callable, book: Callable) -> float:
    """Of the first-order Greeks, gamma and each knot, against differences of accurate prices."""
    sample = book(32)
    return max(miss.size[miss.is_known].max() for miss in slopes.misses(sample, verb(*sample)).values())


class Case(NamedTuple):
    book: Callable[[int], tuple]
    size: int
    least: float  # as a ratio to QdFp
    aim: float
    verb: Callable = jr.value
    error: Callable[[Callable, Callable], float] = _price_error


_greeks = partial(Case, verb=jr.greeks, error=_greek_error)
_high = partial(Case, verb=partial(jr.value, method=jr.Integral("high")), error=partial(_price_error, truth=Referee()))
_policies = partial(Case, verb=jr.price, error=lambda _, book: guarantees.worst_error(*book(32)))
CASES = {
    "Plain": Case(books.plain, 1 << 18, least=63, aim=150),
    'Plain, at "high"': _high(books.plain, 1 << 18, least=10, aim=40),
    "Plain, 16 rights": Case(partial(books.plain, rights=16), 1 << 18, least=1, aim=20),
    "Terms": Case(books.terms, 1 << 18, least=10, aim=20),
    "Curves": Case(books.curves, 1 << 16, least=1.5, aim=3),
    "Clauses": Case(books.clauses, 1 << 16, least=2, aim=5),
    "Dates": Case(books.dates, 1 << 15, least=1, aim=3),
    "Proportional dividends": Case(partial(books.dividends, proportional=0.005), 1 << 13, least=0.15, aim=1),
    "Cash dividends": Case(partial(books.dividends, cash=0.5), 1 << 13, least=0.1, aim=0.5),
    "Two rights with a multiple": Case(partial(books.plain, rights=2, strike_multiple=0.95), 1 << 15, least=0.5, aim=2),
    "All Greeks: plain": _greeks(books.plain, 1 << 18, least=15, aim=30),
    "All Greeks: terms": _greeks(books.terms, 1 << 16, least=1.5, aim=4),
    "All Greeks, with every knot: curves": _greeks(books.curves, 1 << 14, least=0.25, aim=1),
    "All Greeks: dates": _greeks(books.dates, 1 << 14, least=0.2, aim=1),
    "Restarting guarantees, on curves": _policies(
        partial(policies.restarting, on_curves=True), 1000, least=0.002, aim=0.02
    ),
}


def table() -> None:
    """The machine's speed drifts, so QdFp is timed again beside each book."""
    for name, case in CASES.items():
        work = partial(case.verb, *case.book(case.size))
        rate, american, found = case.size / seconds(work, repeats=2), qdfp_rate(), work()
        error, refused = case.error(case.verb, case.book), np.isnan(getattr(found, "price", found)).sum()
        report(name, f"{rate:>12,.0f} /s  worst error {error:.1e}, {refused} of {case.size:,} refused")
        judge(f"  over QdFp at {american:,.0f} /s (aim {case.aim:g})", rate / american, "x", least=case.least)
