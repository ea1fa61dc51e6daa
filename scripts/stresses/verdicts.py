"""How a check passes or fails. A NaN is a miss, and so is a run that compared too little to show anything."""

from collections.abc import Callable

import numpy as np
import policies

import jaxreset as jr

_ROUNDING = 1e-9  # of the row's scale


def agree(name: str, status: np.ndarray, miss: np.ndarray, allowed: object, known: object, least: float) -> bool:
    """Whether each row that is `OK`, and whose truth is `known`, misses it by no more than is `allowed`.

    Misses are parts of the row's scale. At `least` this part of the rows must have been compared.
    """
    compared = (status == jr.Status.OK) & known
    wrong = compared & ~(miss <= allowed)
    passes = bool(compared.mean() >= least and not wrong.any())
    print(
        f"{'ok  ' if passes else 'FAIL'} {name}: {len(status):,} rows, {np.count_nonzero(status):,} refused,"
        f" {compared.sum():,} compared (at least {least:.0%}), {wrong.sum()} wrong,"
        f" worst {np.max(miss[compared], initial=0):.1e}",
        flush=True,
    )
    for row in np.flatnonzero(wrong)[:20]:
        print(f"       row {row} is off by {miss[row]:.1e}, of {np.broadcast_to(allowed, miss.shape)[row]:.1e} allowed")
    return passes


def covered(name: str, status: np.ndarray, miss: np.ndarray, error: np.ndarray, known: object, least: float) -> bool:
    """Whether `error` is no less than the miss, on at `least` this part of the rows that were compared."""
    compared = (status == jr.Status.OK) & known
    share = np.count_nonzero(compared & (miss <= error)) / max(compared.sum(), 1)
    print(
        f"{'ok  ' if share >= least else 'FAIL'} {name}: `error` covers {share:.2%} (at least {least:.0%})", flush=True
    )
    return share >= least


def stand_alone(name: str, inputs: tuple, value: Callable[..., jr.Valuation] = jr.value) -> bool:
    """Whether shuffling a batch and splitting it into uneven parts changes nothing, in statuses or in prices."""
    whole = value(*inputs)
    random, size = np.random.default_rng(0), len(whole.price)
    status, price = np.empty_like(whole.status), np.empty(size)
    for part in np.split(random.permutation(size), [1, 2, 4, 4 + size // 8]):
        found = value(*policies.row(inputs, part))
        status[part], price[part] = found.status, found.price
    miss = abs(price - whole.price) / np.maximum(np.maximum(inputs[1].spot, 100), abs(whole.price))
    return agree(f"{name}, shuffled and split", np.minimum(status, whole.status), miss, _ROUNDING, True, 0.5)
