"""Term sheets: how their cost grows, and other comparisons with QuantLib."""

import dataclasses
import os
from collections.abc import Callable
from functools import partial
from unittest import mock

import books
import numpy as np
import peers

import jaxreset as jr
from jaxreset._runtime import kernels
from measures.ratios import HIGH
from measures.timing import judge, peer_run, qdfp_rate, report, seconds, worst_error


def _rate(book: Callable[[int], tuple[jr.Contract, jr.Market]], size: int, verb: Callable = jr.value) -> float:
    return size / seconds(partial(verb, *book(size)), repeats=2)


def _evenly(count: int) -> np.ndarray:
    return (np.arange(count) + 0.4) * 10 / count


def _with_dates(count: int, size: int) -> tuple[jr.Contract, jr.Market]:
    return books.plain(size, expiry=10, reset_times=_evenly(count))


def _with_dividends(kind: str, a_year: float, count: int, size: int) -> tuple[jr.Contract, jr.Market]:
    contract, market = books.plain(size, expiry=10)
    return contract, dataclasses.replace(market, dividends=jr.Dividends(_evenly(count), **{kind: 10 * a_year / count}))


def _with_knots(count: int, size: int) -> tuple[jr.Contract, jr.Market]:
    (contract, market), times = books.plain(size, expiry=10), _evenly(count)
    return contract, dataclasses.replace(market, rate=jr.Curve(times, 0.025 + 0.02 * (1 - np.exp(-times / 4))))


@mock.patch.object(kernels, "_MOST_INTERPRETED", 0)
def growth() -> None:
    """On contracts of ten years. They are few, since they are dear, but are compiled as a large book would be."""
    for name, book, counts in (
        ("dates", _with_dates, (25, 250)),
        ("proportional dividends", partial(_with_dividends, "proportional", 0.02), (4, 40)),
        ("cash dividends", partial(_with_dividends, "cash", 2), (4, 40)),
    ):
        for count in counts:
            few, many = (_rate(partial(book, each), 256) for each in (count, 10 * count))
            judge(f"{10 * count:,} {name} ({many:,.0f} /s) over {count}", few / many, "x", most=15)
    for count in (6, 60):
        price, greeks = (_rate(partial(_with_knots, count), 2048, verb) for verb in (jr.value, jr.greeks))
        report(f"All Greeks with {count} knots, in prices", f"{price / greeks:>12.1f} x")
    report(
        "All Greeks with quarterly cash dividends",
        f"{_rate(partial(books.dividends, cash=0.5), 64, jr.greeks):>12.1f} /s",
    )
    one, four = (_rate(partial(books.curves, rights=rights), 1 << 14) for rights in (1, 4))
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
            report(f"{name} book / QdFp, one core against one", f"{_rate(book, size) / american:>12.2f} x")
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
