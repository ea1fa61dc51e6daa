"""Cash flows of guarantees from the whole of the stated limits, against the price and against simulated paths."""

from collections.abc import Iterator

import numpy as np
import policies

import jaxreset as jr
from stresses import verdicts
from stresses.guarantees import has_light_tails

_PATHS = 16_384
_STANDARD_ERRORS = 5
_COUNTS = {"in_force": 0.02, "resets": 0.05}  # what noise and a coarser boundary can do to each, at so many paths


def against_paths(name: str, inputs: tuple, drift: object, known: object, seed: int) -> Iterator[bool]:
    """Year by year for the counts, and in all for the money."""
    found = jr.cash_flows(*inputs, drift=drift)
    simulated = jr.cash_flows(*inputs, jr.MonteCarlo(_PATHS, seed), drift=drift)
    known, total = known & (simulated.status == jr.Status.OK), found.present_value.sum(axis=-1)
    scale = np.fmax.reduce([inputs[1].spot, inputs[0].maturity_base, abs(total)], initial=inputs[0].base)
    miss = abs(total - simulated.present_value.sum(axis=-1)) / scale
    allowed = _STANDARD_ERRORS * (simulated.error / scale + 1 / _PATHS)
    yield verdicts.agree(f"{name}, by simulation", found.status, miss, allowed, known, least=0.5)
    # The best holder's resets have no one right number where some of them gain next to nothing.
    has_rule = ~np.isnan(inputs[0].holder.reset_after) | (inputs[0].automatic_every > 0)
    for count, compared, least in (("in_force", known, 0.5), ("resets", known & has_rule, 0.2)):
        own = getattr(found, count)
        miss = (abs(own - getattr(simulated, count)) / np.maximum(own, 1)).max(axis=-1)
        yield verdicts.agree(f"their {count}", found.status, miss, _COUNTS[count], compared, least)


def projections(rows: int, seed: int) -> Iterator[bool]:
    inputs = policies.extreme(rows, seed)
    for name, block in (("cash flows", inputs), ("those that share solves", policies.related(rows, seed))):
        flows, valued = jr.cash_flows(*block), jr.value(*block)
        miss, known = abs(flows.present_value.sum(axis=-1) - valued.price), valued.status == jr.Status.OK
        yield verdicts.agree(
            f"{name}, by the price", flows.status, miss, valued.error + 1e-12 * abs(valued.price), known, 0.6
        )
    drift = np.random.default_rng(seed).uniform(-0.05, 0.15, rows)
    yield from against_paths("cash flows with a drift", inputs, drift, has_light_tails(*inputs), seed)
