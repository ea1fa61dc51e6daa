"""Options and guarantees under jumps, regimes and Heston's model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import books
import jax
import numpy as np
import peers
import policies
from stresses.models import Referee

import jaxreset as jr
from measures.footprint import alone, peak_memory
from measures.timing import judge, peer_run, qdfp_rate, report, seconds, worst_error


class Case(NamedTuple):
    book: Callable[[int], tuple[jr.Contract, jr.Market]]
    size: int
    least: float  # as a ratio to the peer
    aim: float


CASES = {
    "Jumps, dated": Case(partial(books.jumps, book=books.dates), 1 << 14, least=0.2, aim=1),
    "Regimes, dated": Case(partial(books.regimes, book=books.dates), 1 << 13, least=0.1, aim=0.5),
    "Heston, dated": Case(partial(books.heston, book=books.dates), 256, least=3, aim=20),
    "Jumps, at any time": Case(books.jumps, 1024, least=0.005, aim=0.03),
    "Regimes, at any time": Case(books.regimes, 512, least=0.003, aim=0.03),
    "Heston, at any time": Case(books.heston, 128, least=1, aim=5),
}
_SAMPLE = 24  # rows that are held against "high", or that QuantLib's grid prices
_DESK, _UNDERLYINGS, _EXPIRIES = 100_000, 20, 25


def _heston_grid_rate() -> float:
    book = books.heston(_SAMPLE)
    each = [policies.row(book, number) for number in range(_SAMPLE)]
    return peer_run(lambda: [peers.heston_put(one.strike, one.expiry, own, True) for one, own in each], 2)[0]


def table() -> None:
    rates = {"QdFp": qdfp_rate(), "its Heston grid": _heston_grid_rate()}
    for peer, rate in rates.items():
        report(f"QuantLib: {peer}", f"{rate:>12,.1f} /s")
    for name, case in CASES.items():
        inputs, sample, peer = case.book(case.size), case.book(_SAMPLE), list(rates)["Heston" in name]
        rate, refused = case.size / seconds(partial(jr.value, *inputs), 2), np.count_nonzero(jr.value(*inputs).status)
        error = worst_error(jr.price(*sample), jr.value(*sample, Referee()).price, *sample)
        report(name, f"{rate:>12,.0f} /s  worst error {error:.1e}, {refused} refused")
        judge(f"  over {peer} (aim {case.aim:g})", rate / rates[peer], "x", least=case.least)


def _shared(name: str) -> tuple[float, float]:
    """The time for a desk's book over that for its solves alone, and the peak memory."""
    (contract, market), random = CASES[name].book(_EXPIRIES), np.random.default_rng(0)

    def timed(solves: np.ndarray, strike: object) -> float:
        underlying, expiry = np.divmod(solves, _EXPIRIES)
        own = replace(contract, expiry=contract.expiry[expiry], strike=strike)
        return seconds(partial(jr.value, own, policies.row((contract, market), underlying)[1]), 1)

    count = _UNDERLYINGS * _EXPIRIES
    jr.value(*CASES[name].book(CASES[name].size))  # so many that the solver is compiled, and not interpreted
    desk = timed(random.integers(count, size=_DESK), random.uniform(70, 130, _DESK))
    return desk / timed(np.arange(count), 100.0), peak_memory()


def sharing() -> None:
    for name in CASES:
        ratio, peak = alone(_shared, name)
        judge(f"{name}: {_DESK:,} rows, in their solves", ratio, "x", most=2)
        judge("  peak", peak, "GB", most=2)


def gradients() -> None:
    """In every field of the market, in prices."""
    for name, case in CASES.items():
        contract, market = case.book(case.size // 4)
        price = partial(jr.price, contract)
        with jax.enable_x64():
            both = seconds(partial(jax.grad(lambda market, price=price: price(market).sum()), market), 2)
        judge(f"{name}: the gradient and the price", both / seconds(partial(price, market), 2), "x", most=5)


def guarantees() -> None:
    """The fixed block, as a share of its own rate in a lognormal market."""
    policy, market = policies.fixed(2048)
    flat, lognormal = replace(market, vol=market.vol.values[:, -1]), seconds(partial(jr.price, policy, market), 2)
    vols = jr.Regimes(vols=np.multiply.outer(flat.vol, [0.7, 1.6]), switching=[[0, 0.5], [2.5, 0]], start=[1, 0])
    for name, own in {
        "jumps": replace(market, jumps=books.jumps(1)[1].jumps),
        "regimes": replace(flat, vol=vols),
    }.items():
        judge(f"Guarantees with {name}", lognormal / seconds(partial(jr.price, policy, own), 2), "x", least=0.25)
