"""Seeded random books, for the benchmark, the stress test and the test suite."""

import numpy as np
import polars as pl

import jaxreset as jr

KINDS = ("reset_put", "reset_call", "shout_call", "shout_put", "shout_floor")


def _log_uniform(random: np.random.Generator, low: float, high: float, size: int) -> np.ndarray:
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
