"""Seeded random books, for the benchmark, the stress test and the test suite."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

import jaxreset as jr

KINDS = ("reset_put", "reset_call", "shout_call", "shout_put", "shout_floor")
DAY = 1 / 365


def _log_uniform(random: np.random.Generator, low: float, high: float, size: int | tuple[int, ...]) -> np.ndarray:
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def table(contract: jr.Contract, market: jr.Market) -> pl.DataFrame:
    """A book of flat markets, with a column for each field."""
    return pl.DataFrame({name: value for name, value in (vars(contract) | vars(market)).items() if value is not None})


def plain(size: int, seed: int = 0, **terms: object) -> tuple[jr.Contract, jr.Market]:
    """Reset puts, each with its own market. `terms` override the contract's fields."""
    random = np.random.default_rng(seed)
    fields = {"kind": "reset_put", "strike": 100.0, "expiry": _log_uniform(random, 0.05, 10, size)} | terms
    market = jr.Market(
        spot=random.uniform(70, 130, size),
        rate=random.uniform(-0.01, 0.10, size),
        dividend_yield=random.uniform(0, 0.08, size),
        vol=random.uniform(0.1, 0.6, size),
    )
    return jr.Contract(**fields), market


def terms(size: int, seed: int = 0, **more: object) -> tuple[jr.Contract, jr.Market]:
    """The plain book with a strike multiple on every row, and an extension on half."""
    random = np.random.default_rng([seed, 1])
    extension = np.where(random.random(size) < 0.5, random.uniform(0, 2, size), 0)
    return plain(size, seed, **{"strike_multiple": random.uniform(0.8, 1.25, size), "extension": extension} | more)


def curves(size: int, seed: int = 0, **more: object) -> tuple[jr.Contract, jr.Market]:
    """The plain book on one rising curve of rates and one falling curve of vols."""
    contract, market = plain(size, seed, **more)
    long = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30])
    short = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 5, 10])
    rate, vol = jr.Curve(long, 0.025 + 0.02 * (1 - np.exp(-long / 4))), jr.Curve(short, 0.2 + 0.08 * np.exp(-short))
    return contract, replace(market, rate=rate, vol=vol)


def desk(size: int, underlyings: int = 20, expiries: int = 25) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The curves book as a real one repeats itself, with many strikes on few underlyings, and its table of curves."""
    random, (contract, market) = np.random.default_rng(4), curves(max(underlyings, expiries))
    which = random.integers(underlyings, size=size)
    names = np.array([f"asset {number}" for number in range(underlyings)])
    named = {"rates": market.rate} | {
        name: replace(market.vol, values=market.vol.values * random.uniform(0.7, 1.5)) for name in names
    }
    book = {"underlying": names[which], "kind": "reset_put", "spot": market.spot[which]}
    book |= {"strike": market.spot[which] * random.uniform(0.7, 1.3, size), "quantity": random.integers(-99, 99, size)}
    book |= {"expiry": random.choice(contract.expiry[:expiries], size), "rate": "rates", "vol": names[which]}
    knots = (pl.DataFrame({"name": str(name), "time": own.times, "value": own.values}) for name, own in named.items())
    return pl.DataFrame(book | {"dividend_yield": market.dividend_yield[which]}), pl.concat(knots)


def clauses(size: int, seed: int = 0) -> tuple[jr.Contract, jr.Market]:
    """The plain book with a fee, and a lock-out over the first quarter of each life."""
    contract, market = plain(size, seed, reset_fee=0.005)
    return replace(contract, first_reset=contract.expiry / 4), market


def dates(size: int, seed: int = 0) -> tuple[jr.Contract, jr.Market]:
    """The plain book with quarterly reset dates."""
    return plain(size, seed, reset_times=np.arange(0.04, 10, 0.25))


def dividends(size: int, seed: int = 0, **amounts: float) -> tuple[jr.Contract, jr.Market]:
    """The plain book with quarterly dividends, `cash` or `proportional`."""
    contract, market = plain(size, seed)
    return contract, replace(market, dividends=jr.Dividends(np.arange(0.1, 10, 0.25), **amounts))


def jumps(size: int, seed: int = 0, book: Callable = plain) -> tuple[jr.Contract, jr.Market]:
    """A `book` with Merton's jumps."""
    contract, market = book(size, seed)
    return contract, replace(market, jumps=jr.Merton(intensity=0.5, mean=-0.2, deviation=0.15))


def regimes(size: int, seed: int = 0, book: Callable = plain) -> tuple[jr.Contract, jr.Market]:
    """A `book` with a calm regime and a wild one, around each row's own vol."""
    contract, market = book(size, seed)
    vol = jr.Regimes(vols=np.multiply.outer(market.vol, [0.7, 1.6]), switching=[[0, 0.5], [2.5, 0]], start=[1, 0])
    return contract, replace(market, vol=vol)


def heston(size: int, seed: int = 0, book: Callable = plain) -> tuple[jr.Contract, jr.Market]:
    """A `book` under Heston's model, starting from each row's own vol."""
    contract, market = book(size, seed)
    return contract, replace(market, vol=jr.Heston(v0=market.vol**2, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7))


def _mix(random: np.random.Generator, size: int, multiple: np.ndarray, extension: np.ndarray) -> dict[str, np.ndarray]:
    """All five kinds, with the given terms on most rows that may have them, and several rights on some others."""
    kind = random.choice(KINDS, size, p=[0.35, 0.35, 0.1, 0.1, 0.1])
    is_plain = np.isin(kind, ["shout_call", "shout_put"]) | (random.random(size) < 0.3)
    return {
        "kind": kind,
        "strike_multiple": np.where(is_plain | (random.random(size) < 0.2), 1, multiple),
        "extension": np.where(is_plain | (random.random(size) < 0.5), 0, extension),
        "rights": np.where(is_plain & (random.random(size) < 0.3), random.integers(2, 7, size), 1),
    }


def mixed(size: int, seed: int = 0, **more: object) -> tuple[jr.Contract, jr.Market]:
    """Every kind and regime, on the plain book's markets."""
    random = np.random.default_rng([seed, 2])
    return plain(size, seed, **_mix(random, size, random.uniform(0.8, 1.25, size), random.uniform(0, 2, size)) | more)


def extreme(size: int, seed: int = 0) -> tuple[jr.Contract, jr.Market]:
    """The whole of the stated limits. Each field is even over its range on half the rows, and even in its
    logarithm on the rest."""
    random = np.random.default_rng(seed)

    def spread(smallest: float, largest: float) -> np.ndarray:
        even = random.random(size) < 0.5
        return np.where(even, random.uniform(0, largest, size), _log_uniform(random, smallest, largest, size))

    def either_sign() -> np.ndarray:
        return random.choice([-1, 1], size) * spread(1e-4, 1)

    multiple = np.where(random.random(size) < 0.5, spread(0.1, 10), np.exp(0.5 * either_sign()))
    contract = jr.Contract(strike=100.0, expiry=spread(1e-4, 100), **_mix(random, size, multiple, spread(1e-6, 100)))
    spot = 100 * np.exp(3 * either_sign())
    return contract, jr.Market(spot=spot, rate=either_sign(), dividend_yield=either_sign(), vol=spread(1e-3, 5))


def slight_carry(size: int, seed: int = 0) -> tuple[jr.Contract, jr.Market]:
    """Resets in the money, with a rate within a hair of the yield on either side. Half have other terms too."""
    random, (contract, market) = np.random.default_rng([seed, 4]), plain(size, seed)
    sign, twist = random.choice([-1, 1], size), random.integers(4, size=size)
    contract = replace(
        contract,
        kind=np.where(sign > 0, "reset_put", "reset_call"),
        strike_multiple=np.exp(sign * _log_uniform(random, 0.003, 0.4, size)),
        rights=1 + (twist == 0),
        first_reset=(twist == 1) * contract.expiry / 4,
    )
    gap = random.choice([-1, 1], size) * _log_uniform(random, 1e-5, 0.1, size) * market.vol / np.sqrt(contract.expiry)
    return contract, replace(market, rate=market.dividend_yield + gap)


def _jagged(random: np.random.Generator, size: int, longest: np.ndarray) -> dict[str, jr.Curve]:
    """Curves whose forwards leap from knot to knot, with some knots a day apart."""
    gaps = np.where(random.random((size, 8)) < 0.2, DAY, _log_uniform(random, 0.02, 0.4, (size, 8)) * longest[:, None])
    times = np.cumsum(gaps, axis=1)

    def mean(forwards: np.ndarray) -> np.ndarray:
        return np.cumsum(forwards * gaps, axis=1) / times

    level = _log_uniform(random, 0.04, 0.8, (size, 1))
    return {
        "rate": jr.Curve(times, mean(random.uniform(-0.05, 0.25, times.shape))),
        "dividend_yield": jr.Curve(times, mean(random.uniform(0, 0.12, times.shape))),
        "vol": jr.Curve(times, np.sqrt(mean((level * _log_uniform(random, 0.3, 2, times.shape)) ** 2))),
    }


def sheets(size: int, seed: int = 0) -> tuple[jr.Contract, jr.Market]:
    """Awkward term sheets: windows that open again, and dates and dividends a day apart or a day from today."""
    random = np.random.default_rng([seed, 3])
    expiry = _log_uniform(random, 0.05, 20, size)

    def some(chance: float, values: np.ndarray, otherwise: float = 0) -> np.ndarray:
        return np.where(random.random((size, 1)[: values.ndim]) < chance, values, otherwise)

    def days(count: int) -> np.ndarray:
        gaps = random.uniform(0.1, 2 / count, (size, count)) * expiry[:, None]
        return np.cumsum(np.where(random.random((size, count)) < 0.25, DAY, gaps), axis=1)

    fields = _mix(random, size, random.uniform(0.7, 1.4, size), random.uniform(0, 2, size))
    contract = jr.Contract(
        **fields | {"rights": some(0.3, random.integers(2, 5, size), 1)},
        strike=100.0,
        expiry=expiry,
        reset_times=some(0.35, days(10), np.nan),
        first_reset=some(0.3, some(0.2, np.full(size, DAY), 1) * random.uniform(0.1, 1, size) * expiry),
        reset_fee=some(0.3, _log_uniform(random, 1e-4, 0.05, size)),
    )
    paid = jr.Dividends(days(5), proportional=some(0.4, _log_uniform(random, 1e-3, 0.1, (size, 5))))
    spot = 100 * np.exp(random.normal(0, 0.3, size))
    return contract, jr.Market(spot=spot, dividends=paid, **_jagged(random, size, expiry))
