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
# Low while a surrender charge lasts, with a shock when it ends, and then falling.
LAPSES = jr.Lapses([0.02, 0.02, 0.03, 0.03, 0.04, 0.04, 0.05, 0.2, *np.linspace(0.1, 0.04, 12)])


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
    """Holders aged 45 to 85, over three products, two tables and three fund vols. On curves, lapses go by year."""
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
        holder=jr.Holder(age=random.uniform(45, 85, size), mortality=tables, lapse=LAPSES if on_curves else 0.05),
    )
    spot, vols = random.uniform(70, 140, size), random.choice([0.08, 0.14, 0.2], size)
    return policy, _curves(spot, vols) if on_curves else jr.Market(spot=spot, rate=0.035, vol=vols)


def extreme(size: int, seed: int = 0) -> tuple[jr.Guarantee, jr.Market]:
    """Every feature at random, on jagged curves. Each field is what is sold on most rows, and on one in eight it is
    anything that the limits allow."""
    random = np.random.default_rng(seed)

    def draw(low: object, high: object) -> np.ndarray:
        return random.uniform(low, high, size)

    def spread(low: float, high: float) -> np.ndarray:
        return np.exp(draw(np.log(low), np.log(high)))

    def sometimes(chance: float, values: object, otherwise: object) -> np.ndarray:
        return np.where(draw(0, 1) < chance, values, otherwise)

    def wide(usual: object, least: float, most: float) -> np.ndarray:
        """Otherwise at a limit, or even between them, or even in the logarithm."""
        anything = sometimes(0.5, draw(least, most), spread(max(least, most / 1e4), most))
        return sometimes(1 / 8, sometimes(0.2, random.choice([least, most], size), anything), usual)

    def near_whole(years: np.ndarray) -> np.ndarray:
        """Often a whole year, or within three weeks of one, where an event falls."""
        return abs(
            sometimes(
                0.4, np.round(years) + sometimes(0.8, random.choice([-1, 1], size), 0) * spread(1e-4, 0.06), years
            )
        )

    age, restarts = np.minimum(near_whole(wide(draw(40, 95), 0, 120)), 120), draw(0, 1) < 0.4
    allowance = wide(random.choice([1, 1, 2, 2, 4], size), 0, 12).round()
    # A term that restarts takes a sweep for each month in which it can, so those seldom go on for long.
    young_for = np.where(restarts, sometimes(0.02, draw(0, 120), spread(0.01, 12)), wide(spread(0.01, 50), 0, 120))
    select = makeham()[np.minimum(AGES[:, None] + np.arange(10), 120)] * np.linspace(0.3, 0.95, 10)
    holder = jr.Holder(
        age=age,
        mortality=jr.Mortality(AGES, makeham(), np.where(draw(0, 1)[:, None, None] < 0.3, select, np.nan)),
        mortality_multiple=wide(spread(0.5, 3), 0, 20),
        lapse=jr.Lapses(np.transpose([wide(draw(0, 0.25), 0, 1) if year == 2 else draw(0, 0.25) for year in range(8)])),
        reset_after=sometimes(0.35, sometimes(0.8, wide(draw(0, 0.5), 0, 10), 0), np.nan),
        attention=wide(1, 0, 1),
        lapse_sensitivity=wide(sometimes(0.2, spread(0.3, 10), 0), 0, 100),
        lapse_floor=wide(draw(0, 0.7), 0, 1),
    )
    policy = jr.Guarantee(
        base=100,
        expiry=np.where(restarts, wide(spread(0.05, 15), 0, 50), wide(spread(0.05, 45), 0, 100)),
        duration=np.minimum(near_whole(wide(draw(0, 12), 0, 100)), 100),
        maturity_level=wide(sometimes(0.5, draw(0.5, 1.3), 1), 0, 5),
        death_level=wide(sometimes(0.5, draw(0.5, 1.3), 1), 0, 5),
        guarantee_fee=wide(spread(0.001, 0.05), 0, 0.25),
        other_fees=wide(draw(0, 0.03), 0, 0.25),
        resets_per_year=allowance,
        resets_left=random.integers(allowance + 1),
        last_reset_age=sometimes(0.5, np.ceil(age + young_for), age + young_for),
        restart_term=np.where(restarts, wide(spread(0.25, 15), 1 / 12, 50), np.nan),
        automatic_every=sometimes(0.15, wide(random.integers(1, 4, size), 1, 50).round(), 0),
        maturity_base=np.where(
            restarts | (holder.lapse_sensitivity > 0), np.nan, sometimes(0.2, spread(30, 300), np.nan)
        ),
        holder=holder,
    )
    knots, vol = np.array([0.02, 0.25, 1, 2, 5, 10]), wide(spread(0.03, 0.6), 0, 5)[:, None]
    forwards = np.minimum(
        vol * np.exp(sometimes(0.5, draw(0, 0.6), 0)[:, None] * random.uniform(-1, 1, (size, 6))), 4.999
    )
    vols = jr.Curve(knots, np.sqrt(np.cumsum(forwards**2 * np.diff(knots, prepend=0), axis=1) / knots))
    rate, paid = (sometimes(0.5, -1, 1) * wide(0, 0, 0.89) for _ in range(2))
    rates = jr.Curve(knots, (rate + draw(-0.01, 0.1))[:, None] + random.uniform(-0.005, 0.005, (size, 6)))
    moneyness = np.exp(random.normal(size=size) * sometimes(0.9, vol[:, 0], 4)) * (draw(0, 1) < 0.99)
    scale = sometimes(0.3, wide(draw(0, 0.03), 0, 0.4), 0)[:, None, None] * random.uniform(-0.3, 1, (len(AGES), 5))
    table = replace(holder.mortality, improvement=scale, years_improved=wide(draw(0, 15), 0, 200))
    holder = replace(holder, mortality=table, lapse_threshold=wide(sometimes(0.5, draw(0.8, 1.3), 1), 0.01, 10))
    return replace(policy, holder=holder), jr.Market(spot=100 * moneyness, rate=rates, vol=vols, dividend_yield=paid)


def related(size: int, seed: int = 0) -> tuple[jr.Guarantee, jr.Market]:
    """A few products in a flat market, so that policies share solves whatever their stubs, ages and first terms."""
    random = np.random.default_rng(seed)
    products = np.array([(2, 0, 2), (1, 0, np.nan), (0, 1, 3), (4, 0, 1)])
    allowance, cycle, term = random.choice(products, size).T
    duration = random.integers(4, size=size) + random.uniform(0, 2, size) / 12
    age = duration + random.integers(72, 78, size) + random.uniform(0, 1, size) / 12
    policy = jr.Guarantee(
        base=100,
        expiry=random.choice([0.01, 0.1, 1, 2, 3.1, 6], size),
        duration=duration,
        guarantee_fee=0.01,
        resets_per_year=allowance,
        resets_left=random.integers(allowance + 1),
        last_reset_age=80,
        restart_term=term,
        automatic_every=cycle,
        holder=jr.Holder(age=age, mortality=TABLE, lapse=jr.Lapses([0.1, 0.05])),
    )
    return policy, jr.Market(spot=random.uniform(70, 140, size), rate=0.03, vol=0.2)


def row(block: tuple[jr.Guarantee, jr.Market], index: object) -> tuple[jr.Guarantee, jr.Market]:
    """Some rows of a block, or of a book of options. What all its rows share stays as it is."""

    def taken(record: object) -> object:
        if isinstance(record, jr.Mortality):
            axes = {"rates": 1, "select": 2, "improvement": 2, "years_improved": 0}
            return replace(record, **{n: x[index] for n in axes if np.ndim(x := getattr(record, n)) > axes[n]})
        if isinstance(record, jr.Curve | jr.Dividends | jr.Lapses):
            return jax.tree.map(lambda series: series[index] if np.ndim(series) == 2 else series, record)
        if isinstance(record, jr.Regimes):
            own = {name: x[index] for name, x in vars(record).items() if np.ndim(x) > 1 + (name == "switching")}
            return replace(record, **own)
        if is_dataclass(record):
            return replace(record, **{name: taken(value) for name, value in vars(record).items()})
        return record[index] if np.ndim(record) else record

    return taken(block[0]), taken(block[1])
