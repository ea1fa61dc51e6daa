"""Prices and gradients inside the caller's own `jit`, beside the concrete call on the same book."""

import time
from collections.abc import Callable
from dataclasses import replace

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
    """The market is traced. The gradient is in the spot and the vol, or the yield where the vol is a curve."""
    second = "dividend_yield" if isinstance(market.vol, jr.Curve) else "vol"

    def total(fields: dict) -> jax.Array:
        return jr.price(contract, replace(market, **fields)).sum()

    prices, price_wait = _compiled(lambda market: jr.price(contract, market), jax.device_put(market))
    slopes, slope_wait = _compiled(jax.grad(total), jax.device_put({"spot": market.spot, second: vars(market)[second]}))
    concrete = seconds(lambda: jr.price(contract, market))
    judge(f"{name}: jit(price) / concrete (aim 0.8)", concrete / seconds(prices), "x", least=0.25)
    judge(f"{name}: jit(grad) / concrete (aim 0.25)", concrete / seconds(slopes), "x", least=0.06)
    report(f"{name}: largest difference from concrete", f"{np.abs(prices() - jr.price(contract, market)).max():12.1e}")
    report(f"{name}: compiling the two", f"{price_wait:>12.0f} s and {slope_wait:.0f} s")


def table() -> None:
    with jax.enable_x64():
        for name, (book, size) in BOOKS.items():
            _measure(name.capitalize(), *book(size))
