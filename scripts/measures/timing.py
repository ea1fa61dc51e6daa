"""Timing, errors and the lines of the report."""

import time
from collections.abc import Callable

import books
import numpy as np
import peers

import jaxreset as jr

LEAST_SECONDS = 1.0  # short work is repeated for this long, since one run of it is mostly noise


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The best of some runs, after one that warms up."""
    times: list[float] = []
    while len(times) <= repeats or sum(times[1:]) < LEAST_SECONDS:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def peer_run(build: Callable[[], list], repeats: int = 3) -> tuple[float, np.ndarray]:
    """QuantLib's best rate, and its prices. Only `NPV()` is timed, on fresh instruments since they keep results."""
    times: list[float] = []
    while len(times) < repeats or (repeats > 1 and sum(times) < LEAST_SECONDS):
        instruments, start = build(), time.perf_counter()
        prices = [instrument.NPV() for instrument in instruments]
        times.append(time.perf_counter() - start)
    return len(prices) / min(times), np.array(prices)


def instruments(engine: peers.Engine, is_call: bool, contract: jr.Contract, market: jr.Market) -> list:
    """A book of flat markets, for QuantLib."""
    fields = {name: value for name, value in vars(market).items() if value is not None}
    rows = np.broadcast(contract.strike, contract.expiry, *fields.values())
    return [
        peers.option(engine, is_call, strike, expiry, jr.Market(**dict(zip(fields, state, strict=True))))
        for strike, expiry, *state in rows
    ]


def qdfp_rate() -> float:
    """QuantLib's fast engine for American puts, on the plain book's parameters."""
    return peer_run(lambda: instruments(peers.american(), False, *books.plain(4000)))[0]


def worst_error(prices: np.ndarray, exact: np.ndarray, contract: jr.Contract, market: jr.Market) -> float:
    """Against the largest of spot, strike and price."""
    return float(np.nanmax(np.abs(prices - exact) / np.maximum(np.maximum(market.spot, contract.strike), exact)))


def report(name: str, figure: str) -> None:
    print(f"  {name:<52}{figure}", flush=True)


def judge(name: str, value: float, unit: str, least: float = 0, most: float = np.inf) -> None:
    target = f"at least {least:g}" if least else f"at most {most:g}"
    verdict = "met" if least <= value <= most else "MISSED"
    report(name, f"{value:>12,.{0 if value > 99 else 2 if value > 0.1 else 4}f} {unit:<4}target {target}: {verdict}")
