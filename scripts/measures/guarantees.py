"""Blocks of fund guarantees, beside a monthly simulation in NumPy."""

import time
from functools import partial

import numpy as np
import policies
import projection

import jaxreset as jr
from measures.footprint import alone, peak_memory

# Each block, its size, and the least ratio to the simulation.
BLOCKS = {
    "Fixed maturity, on curves": (policies.fixed, 4096, 30),
    "Restarting terms, flat": (policies.restarting, 100_000, 30),
}
SAMPLE = 32  # policies that are simulated, and held against "high"


def rate_of(work: object, size: int) -> float:
    start = time.perf_counter()
    work()
    return size / (time.perf_counter() - start)


def _worst(errors: np.ndarray, policy: jr.Guarantee, market: jr.Market) -> float:
    return np.max(abs(errors) / np.maximum(market.spot, policy.base))


def worst_error(policy: jr.Guarantee, market: jr.Market) -> float:
    """Against "high", as a part of the larger of fund and base."""
    return _worst(jr.price(policy, market) - jr.price(policy, market, jr.Monthly("high")), policy, market)


def _run(name: str) -> dict[str, float]:
    make, size, _ = BLOCKS[name]
    block = make(size)
    few, found = policies.row(block, slice(SAMPLE)), {}
    for verb in (jr.price, jr.value):
        verb(*few)
        found[verb.__name__] = max(rate_of(partial(verb, *block), size) for _ in range(2))
    found["peak"], simulated = peak_memory(), []
    each = [policies.row(few, number) for number in range(SAMPLE)]
    found["peer"] = rate_of(lambda: simulated.extend(projection.simulate(*one, rise=0.15) for one in each), SAMPLE)
    by_rule, noise = np.transpose(simulated)
    missed = jr.price(*few) - by_rule
    return found | {"error": worst_error(*few), "noise": _worst(noise, *few), "rule": _worst(missed, *few)}


def table() -> None:
    from measures.timing import judge, report  # here, so that importing this loads no QuantLib

    for name, (_, _, least) in BLOCKS.items():
        found = alone(_run, name)
        report(name, f"{found['price']:>12,.0f} /s  error {found['error']:.1e}")
        report("  with the parts of the price", f"{found['value']:>12,.0f} /s")
        report("  NumPy, 10,000 paths", f"{found['peer']:>12,.1f} /s  standard error {found['noise']:.1e}")
        report("  what its rule of 15% misses", f"{found['rule']:>12.1e}")
        judge("  over NumPy", found["price"] / found["peer"], "x", least=least)
        judge("  peak", found["peak"], "GB", most=2)
