"""Holding a real device's prices against the CPU's."""

from functools import partial

import books
import jax
import numpy as np

import jaxreset as jr

# Each is twice the preset's tolerance, since rounding may send a row to another scheme.
CHECKS = {
    "plain": (books.plain, None, 2e-6),
    "terms": (books.terms, None, 2e-6),
    "curves": (books.curves, None, 2e-6),
    "dates": (books.dates, None, 2e-6),
    "cash dividends": (partial(books.dividends, cash=0.5), None, 2e-5),
    "plain, float32": (books.plain, jr.Integral("fast", "float32"), 2e-4),
    "terms, float32": (books.terms, jr.Integral("fast", "float32"), 2e-4),
}


def difference(name: str, device: object, size: int = 4096) -> float:
    """The worst row's, against its scale and the CPU's float64 price. NaN if a row was refused."""
    book, method, _ = CHECKS[name]
    contract, market = book(size)
    with jax.default_device(jax.devices("cpu")[0]):
        expected = jr.price(contract, market)
    with jax.default_device(device):
        found = jr.value(contract, market, method).price
    return float(np.max(abs(found - expected) / np.maximum(np.maximum(market.spot, contract.strike), expected)))


def agrees(device: object) -> bool:
    verdicts = []
    for name, (*_, allowed) in CHECKS.items():
        worst = difference(name, device)
        verdicts.append(worst <= allowed)
        print(f"{name:<18}differs from the CPU by {worst:.1e}: {'met' if verdicts[-1] else 'MISSED'}", flush=True)
    return all(verdicts)
