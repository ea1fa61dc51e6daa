"""Cash flows beside the price, and the tail beside a monthly simulation in NumPy."""

from functools import partial

import numpy as np
import policies
import projection

import jaxreset as jr
from measures.footprint import alone, peak_memory
from measures.guarantees import BLOCKS, SAMPLE, rate_of

_PATHS = 10_000  # as the peer has
_MOST_SIMULATED = {policies.fixed: 2048, policies.restarting: 20_000}  # policies, on so many paths
_LARGE, _FEW_PATHS = 100_000, 1000


def _flows(name: str) -> dict[str, float]:
    make, size, _ = BLOCKS[name]
    block, found = make(size), {}
    for verb in (jr.price, jr.cash_flows):
        verb(*policies.row(block, slice(4096)))
        found[verb.__name__] = rate_of(partial(verb, *block), size)
    few = policies.row(block, slice(8 * SAMPLE))
    missed = jr.cash_flows(*few).present_value.sum(axis=-1) - jr.price(*few)
    return found | {"missed": np.max(abs(missed) / np.maximum(few[1].spot, few[0].base))}


def _tail(name: str) -> dict[str, float]:
    make = BLOCKS[name][0]
    size, large = _MOST_SIMULATED[make], make(_LARGE)
    block, each = policies.row(large, slice(size)), [policies.row(large, number) for number in range(SAMPLE)]
    jr.tail(*block, paths=2)
    found = {"many": rate_of(partial(jr.tail, *block, paths=_PATHS), size * _PATHS)}
    found["few"] = rate_of(partial(jr.tail, *large, paths=_FEW_PATHS), _LARGE * _FEW_PATHS)
    peer = rate_of(lambda: [projection.simulate(*one, rise=0.15, paths=_PATHS) for one in each], SAMPLE * _PATHS)
    return found | {"peer": peer, "peak": peak_memory()}


def table() -> None:
    from measures.timing import judge, report  # here, so that importing this loads no QuantLib

    for name in BLOCKS:
        flows, tail = alone(_flows, name), alone(_tail, name)
        report(name, f"{flows['price']:>12,.0f} prices /s")
        report("  cash_flows", f"{flows['cash_flows']:>12,.0f} /s  misses the price by {flows['missed']:.1e}")
        judge("  as a share of price's rate", flows["cash_flows"] / flows["price"], "", least=0.2)
        report("  NumPy", f"{tail['peer']:>12,.0f} policy-paths /s")
        for paths, speed in ((_PATHS, tail["many"]), (_FEW_PATHS, tail["few"])):
            report(f"  tail, {paths:,} paths", f"{speed:>12,.0f} policy-paths /s")
            judge("  over NumPy", speed / tail["peer"], "x", least=5)
        judge(f"  peak, with {_LARGE:,} policies", tail["peak"], "GB", most=2)
