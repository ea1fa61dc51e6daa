"""Prices and gradients inside the caller's own `jit`, beside the concrete call on the same book."""

import time
from collections.abc import Callable

import books
import jax
import numpy as np

import jaxreset as jr
from measures.timing import judge, report, seconds

BOOKS = {"plain": (books.plain, 1 << 18), "terms": (books.terms, 1 << 16), "curves": (books.curves, 1 << 14)}


def _compiled(function: Callable, *inputs: object) -> tuple[Callable, float]:
    start = time.perf_counter()
    compiled = jax.jit(function).lower(*inputs).compile()
    return lambda: jax.block_until_ready(compiled(*inputs)), time.perf_counter() - start


def _measure(name: str, contract: jr.Contract, market: jr.Market) -> None:
    """The market is traced. The gradient is in each of its fields, and in every knot of a curve."""
    on_device = jax.device_put(market)
    prices, price_wait = _compiled(lambda market: jr.price(contract, market), on_device)
    slopes, slope_wait = _compiled(jax.grad(lambda market: jr.price(contract, market).sum()), on_device)
    concrete, for_prices = seconds(lambda: jr.price(contract, market)), seconds(prices)
    judge(f"{name}: jit(price) / concrete (aim 0.8)", concrete / for_prices, "x", least=0.25)
    judge(f"{name}: jit(grad), in jitted prices", seconds(slopes) / for_prices, "x", most=3)
    report(f"{name}: largest difference from concrete", f"{np.abs(prices() - jr.price(contract, market)).max():12.1e}")
    report(f"{name}: compiling the two", f"{price_wait:>12.0f} s and {slope_wait:.0f} s")


def table() -> None:
    with jax.enable_x64():
        for name, (book, size) in BOOKS.items():
            _measure(name.capitalize(), *book(size))
