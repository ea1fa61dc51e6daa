"""Blocks of invented policies, for the benchmark, the stress run and the tests."""

from dataclasses import is_dataclass, replace

import books
import jax
import numpy as np

import jaxreset as jr

AGES = np.arange(121)


def makeham(setback: float = 0) -> np.ndarray:
    """The standard ultimate survival model of Dickson, Hardy and Waters, for a life so many years younger."""
    return (1 - np.exp(-0.00022 - 2.7e-6 * 1.124 ** (AGES - setback) * 0.124 / np.log(1.124))).round(6)


TABLE = jr.Mortality(AGES, makeham())


def _curves(spot: np.ndarray, vols: np.ndarray) -> jr.Market:
    """The curves book's rates, and its vols scaled to each fund's own."""
    market = books.curves(1)[1]
    return jr.Market(
        spot=spot, rate=market.rate, vol=jr.Curve(market.vol.times, market.vol.values * vols[:, None] / 0.2)
    )


def fixed(size: int) -> tuple[jr.Guarantee, jr.Market]:
    """Two resets a year and a fixed maturity, on curves. No two share a solve."""
    draw = np.random.default_rng(0).uniform
    holder = jr.Holder(age=draw(45, 75, size), mortality=TABLE, lapse=draw(0.02, 0.08, size))
    fees = {"guarantee_fee": draw(0.005, 0.015, size), "other_fees": draw(0.01, 0.025, size)}
    times = {"expiry": draw(1, 25, size), "duration": draw(0, 10, size)}
    policy = jr.Guarantee(base=100, resets_per_year=2, last_reset_age=80, holder=holder, **fees, **times)
    return policy, _curves(draw(70, 140, size), draw(0.1, 0.25, size))


def restarting(size: int, on_curves: bool = False) -> tuple[jr.Guarantee, jr.Market]:
    """Holders aged 45 to 85, over three products, two tables and three fund vols."""
    random = np.random.default_rng(0)
    products = np.array([(0.75, 1, 0.006, 2, 10), (1, 1, 0.012, 2, 15), (0.75, 0.75, 0.003, 1, 10)])
    at_maturity, at_death, fee, allowance, term = random.choice(products, size).T
    tables = jr.Mortality(AGES, np.stack([makeham(), makeham(4)])[random.integers(2, size=size)])
    policy = jr.Guarantee(
        base=100,
        expiry=random.integers(1, 12 * term + 1) / 12,
        duration=random.uniform(0, 15, size),
        maturity_level=at_maturity,
        death_level=at_death,
        guarantee_fee=fee,
        other_fees=0.02,
        resets_per_year=allowance,
        resets_left=random.integers(allowance + 1),
        last_reset_age=80,
        restart_term=term,
        holder=jr.Holder(age=random.uniform(45, 85, size), mortality=tables, lapse=0.05),
    )
    spot, vols = random.uniform(70, 140, size), random.choice([0.08, 0.14, 0.2], size)
    return policy, _curves(spot, vols) if on_curves else jr.Market(spot=spot, rate=0.035, vol=vols)


def awkward(size: int, restarts: bool, seed: int = 0) -> tuple[jr.Guarantee, jr.Market]:
    """Every feature at random, from the edges of what is sold and beyond, on jagged curves."""
    random = np.random.default_rng(seed)

    def draw(low: float, high: float) -> np.ndarray:
        return random.uniform(low, high, size)

    def spread(low: float, high: float) -> np.ndarray:
        return np.exp(draw(np.log(low), np.log(high)))

    def sometimes(chance: float, values: object, otherwise: float) -> np.ndarray:
        return np.where(draw(0, 1) < chance, values, otherwise)

    age, allowance = draw(40, 95), random.choice([1, 1, 2, 2, 4, 12], size, p=[0.25, 0.2, 0.2, 0.2, 0.1, 0.05])
    holder = jr.Holder(
        age=age,
        mortality=TABLE,
        mortality_multiple=spread(0.5, 3),
        lapse=jr.Lapses(random.uniform(0, 0.25, (size, 8))),
        reset_after=sometimes(0.35, sometimes(0.8, draw(0, 0.5), 0), np.nan),
        attention=sometimes(0.2, draw(0, 1), 1),
        lapse_sensitivity=sometimes(0.3, spread(0.3, 10), 0),
        lapse_floor=draw(0, 0.7),
    )
    policy = jr.Guarantee(
        base=100,
        expiry=spread(1 / 12, 15 if restarts else 45),
        duration=draw(0, 12),
        maturity_level=sometimes(0.5, draw(0.5, 1.3), 1) * (draw(0, 1) < 0.9),
        death_level=sometimes(0.5, draw(0.5, 1.3), 1),
        guarantee_fee=spread(0.001, 0.05),
        other_fees=draw(0, 0.03),
        resets_per_year=allowance,
        resets_left=random.integers(allowance + 1),
        last_reset_age=age + spread(0.5, 12 if restarts else 50),
        restart_term=spread(0.25, 15) if restarts else None,
        automatic_every=sometimes(0.15, random.integers(1, 4, size), 0),
        holder=holder,
    )
    knots, vol = np.array([0.25, 1, 2, 5, 10]), spread(0.02, 0.6)[:, None]
    forwards = vol * np.exp(sometimes(0.5, draw(0, 0.6), 0)[:, None] * random.uniform(-1, 1, (size, 5)))
    vols = jr.Curve(knots, np.sqrt(np.cumsum(forwards**2 * np.diff(knots, prepend=0), axis=1) / knots))
    rates = jr.Curve(knots, draw(-0.01, 0.1)[:, None] + random.uniform(-0.005, 0.005, (size, 5)))
    moneyness = np.exp(random.normal(size=size) * sometimes(0.9, vol[:, 0], 2))
    return policy, jr.Market(spot=100 * moneyness, rate=rates, vol=vols)


def row(block: tuple[jr.Guarantee, jr.Market], index: object) -> tuple[jr.Guarantee, jr.Market]:
    """Some rows of a block. What all its rows share stays as it is."""

    def taken(record: object) -> object:
        if isinstance(record, jr.Curve | jr.Mortality | jr.Lapses):
            return jax.tree.map(lambda series: series[index] if np.ndim(series) == 2 else series, record)
        if is_dataclass(record):
            return replace(record, **{name: taken(value) for name, value in vars(record).items()})
        return record[index] if np.ndim(record) else record

    return taken(block[0]), taken(block[1])
