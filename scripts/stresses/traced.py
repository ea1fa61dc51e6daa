"""Prices and vegas under `jit`, a few rows at a time, against ordinary calls. So few rows get code of their own."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import books
import jax
import numpy as np
import policies

import jaxreset as jr
from stresses import verdicts

_KINDS, _RIGHTS = ["reset_put", "reset_call"] * 4, [1] * 6 + [2, 3]  # of each call, since these cannot be traced
_ROUNDING = 1e-8  # of the row's scale. A solver's last step may be taken in one program, and not in the other.
_GREEKS = 1e-4


def _round_numbers(rows: int, seed: int) -> tuple[jr.Contract, jr.Market]:
    """Such as a carry of half the vol squared. They put a formula on a branch point, where rounding picks the side."""
    choices = {
        "strike_multiple": [0.9, 1, 1, 1.1],
        "extension": [0, 0, 1],
        "expiry": [0.25, 1, 2, 5, 10],
        "spot": [90.0, 100, 110],
        "rate": [0, 0.005, 0.02, 0.04, 0.045, 0.06, 0.08],
        "dividend_yield": [0, 0.02, 0.04, 0.08],
        "vol": [0.1, 0.2, 0.3, 0.4],
    }
    random = np.random.default_rng(seed)
    fields = [(name, random.choice(values, rows)) for name, values in choices.items()]
    return jr.Contract("reset_put", strike=100.0, **dict(fields[:3])), jr.Market(**dict(fields[3:]))


def _vega(contract: jr.Contract, market: jr.Market) -> jax.Array:
    def moved(step: float) -> jax.Array:
        vol = market.vol
        vol = replace(vol, values=vol.values + step) if isinstance(vol, jr.Curve) else vol + step
        return jr.price(contract, replace(market, vol=vol))

    return jax.jvp(moved, (0.0,), (1.0,))[1]


def _in_calls(compiled: Callable[..., jax.Array], inputs: tuple[jr.Contract, jr.Market]) -> np.ndarray:
    calls = np.arange(len(inputs[1].spot)).reshape(-1, len(_KINDS))
    with jax.enable_x64():
        return np.concatenate([compiled(*policies.row(inputs, index)) for index in calls])


def traced(rows: int, seed: int) -> Iterator[bool]:
    price, vega = jax.jit(jr.price), jax.jit(_vega)
    for name, book, part in (("round", _round_numbers, 1), ("extreme", books.extreme, 1), ("awkward", books.sheets, 8)):
        calls = max(rows // part // len(_KINDS), 1)
        contract, market = book(calls * len(_KINDS), seed)
        inputs = replace(contract, kind=np.tile(_KINDS, calls), rights=np.tile(_RIGHTS, calls)), market
        value, greeks = jr.value(*inputs), jr.greeks(*inputs)
        scale = np.maximum(np.maximum(market.spot, contract.strike), value.price)
        miss = abs(_in_calls(price, inputs) - value.price) / scale
        yield verdicts.agree(f"{name} prices under jit", value.status, miss, _ROUNDING, True, least=0.8)
        vol = market.vol.values.mean(axis=-1) if isinstance(market.vol, jr.Curve) else market.vol
        miss = abs(_in_calls(vega, inputs) - greeks.vega) * vol / scale
        yield verdicts.agree(f"{name} vegas under jit", greeks.status, miss, _GREEKS, True, least=0.7)
