"""Term sheets a second through the public calls, as ratios to QuantLib."""

import dataclasses
import os
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import books
import numpy as np
import peers

import jaxreset as jr
from jaxreset._methods.automatic import Automatic
from measures.timing import judge, peer_run, qdfp_rate, report, seconds, worst_error

HIGH = Automatic(jr.Integral("high"))


class Case(NamedTuple):
    book: Callable[[int], tuple[jr.Contract, jr.Market]]
    size: int
    least: float  # as a ratio to QdFp
    aim: float
    verb: Callable = jr.value


CASES = {
    "curves": Case(books.curves, 1 << 16, least=0.5, aim=2),
    "clauses": Case(books.clauses, 1 << 16, least=1, aim=4),
    "dates": Case(books.dates, 1 << 15, least=0.2, aim=1),
    "proportional dividends": Case(partial(books.dividends, proportional=0.005), 1 << 12, least=0.1, aim=0.5),
    "cash dividends": Case(partial(books.dividends, cash=0.5), 1 << 12, least=0.025, aim=0.1),
    "two rights with a multiple": Case(partial(books.plain, rights=2, strike_multiple=0.95), 1 << 15, least=0.2, aim=1),
    "plain, 16 rights": Case(partial(books.plain, rights=16), 1 << 18, least=1, aim=20),
    "all Greeks: terms": Case(books.terms, 1 << 16, least=0.5, aim=2, verb=jr.greeks),
    "all Greeks, with every knot: curves": Case(books.curves, 1 << 13, least=0.05, aim=0.4, verb=jr.greeks),
}


def _rate(case: Case) -> float:
    inputs = case.book(case.size)
    return case.size / seconds(lambda: case.verb(*inputs), repeats=2)


def table() -> None:
    american = qdfp_rate()
    report("QuantLib's QdFp engine", f"{american:>12,.0f} /s")
    for name, case in CASES.items():
        rate, refused = _rate(case), np.count_nonzero(case.verb(*case.book(case.size)).status)
        sample = case.book(256)
        error = worst_error(jr.price(*sample), jr.value(*sample, HIGH).price, *sample)
        report(name[0].upper() + name[1:], f"{rate:>12,.0f} /s  worst error {error:.1e}, {refused} refused")
        judge(f"  over QdFp (aim {case.aim:g})", rate / american, "x", least=case.least)
    one, four = (_rate(Case(partial(books.curves, rights=rights), 1 << 14, 0, 0)) for rights in (1, 4))
    report("Four rights on curves, in solves", f"{one / four:>12.1f} x")


def one_core() -> None:
    """Both sides on the same single core. Linux only."""
    every = os.sched_getaffinity(0)

    def confine(cores: set[int]) -> None:
        for thread in os.listdir("/proc/self/task"):
            os.sched_setaffinity(int(thread), cores)

    confine({min(every)})
    try:
        american = qdfp_rate()
        for name, book, size in (
            ("Plain", books.plain, 1 << 18),
            ("Terms", books.terms, 1 << 17),
            ("Curves", books.curves, 1 << 15),
        ):
            report(f"{name} book / QdFp, one core against one", f"{_rate(Case(book, size, 0, 0)) / american:>12.2f} x")
    finally:
        confine(every)


def against_shout() -> None:
    """QuantLib gets its coarsest grid that keeps 40 shout calls on sloped curves within 1e-4 of their scale."""
    knots, random = peers.in_days([0.25, 1, 3, 10]), np.random.default_rng(1)

    def book(size: int) -> tuple[jr.Contract, jr.Market]:
        contract, market = books.plain(size, kind="shout_call")
        tilts = random.uniform(-1, 1, (3, size, 1)) * np.linspace(-1, 1, 4)
        sloped = {
            "rate": jr.Curve(knots, market.rate[:, None] + 0.01 * tilts[0]),
            "dividend_yield": jr.Curve(knots, market.dividend_yield[:, None] + 0.005 * tilts[1]),
            "vol": jr.Curve(knots, market.vol[:, None] * (1 + 0.15 * tilts[2])),
        }
        return dataclasses.replace(contract, expiry=peers.in_days(contract.expiry)), jr.Market(
            spot=market.spot, **sloped
        )

    (contract, market), large = book(40), book(1 << 14)
    exact = jr.price(contract, market, HIGH)

    def row(n: int) -> jr.Market:
        fields = {name: jr.Curve(knots, getattr(market, name).values[n]) for name in ("rate", "dividend_yield", "vol")}
        return jr.Market(spot=market.spot[n], **fields)

    for steps, points in ((200, 100), (400, 140), (800, 200), (1600, 280), (3200, 400), (6400, 560)):
        engine = peers.shout(steps, points)
        theirs, found = peer_run(
            lambda e=engine: [peers.option(e, True, 100, contract.expiry[n], row(n)) for n in range(40)], 1
        )
        if (error := worst_error(found, exact, contract, market)) <= 1e-4:
            break
    report(f"QuantLib's shout engine, {steps} x {points}", f"{theirs:>12,.1f} /s  worst error {error:.1e}")
    ours, error = (
        (1 << 14) / seconds(lambda: jr.price(*large)),
        worst_error(jr.price(contract, market), exact, contract, market),
    )
    report("The default method", f"{ours:>12,.0f} /s  worst error {error:.1e}")
    judge("Book on curves / shout engine", ours / theirs, "x", least=100)
