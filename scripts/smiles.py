"""Models of the smile drawn from the whole of their limits, and their European prices by a method of another kind."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import books
import numpy as np
from scipy import integrate, linalg

import jaxreset as jr

Draw = Callable[..., np.ndarray]
# The vol and the jumps of each market that is drawn.
MARKETS = {
    "Merton": ("flat", "merton"),
    "Kou": ("flat", "kou"),
    "two regimes": (2, None),
    "three regimes with jumps": (3, "kou"),
    "Heston": ("heston", None),
    "Bates": ("heston", "merton"),
}


def _drawer(random: np.random.Generator, size: int, wild: float) -> Draw:
    """A parameter is usual on most rows. On the `wild` part of them it is at a limit, or anywhere between the two."""

    def draw(low: float, high: float, least: float, most: float, *axes: int) -> np.ndarray:
        shape = size, *axes
        even, ends = random.uniform(least, most, shape), random.choice([least, most], shape)
        anything = np.choose(random.integers(3, size=shape), [ends, even, even * 1e-4 ** random.random(shape)])
        return np.where(random.random(shape) < wild, anything, random.uniform(low, high, shape))

    return draw


def _vol(kind: object, draw: Draw, random: np.random.Generator, size: int) -> object:
    if kind == "flat":
        return draw(0.05, 0.5, 0, 5)
    if kind == "heston":
        speeds = {"kappa": draw(0.2, 6, 0, 100), "sigma": draw(0.1, 1.2, 0, 10), "rho": draw(-0.9, 0.3, -1, 1)}
        return jr.Heston(v0=draw(0.01, 0.2, 0, 25), theta=draw(0.01, 0.2, 0, 25), **speeds)
    start = np.where(random.random((size, 1)) < 0.5, np.eye(kind)[0], random.dirichlet(np.ones(kind), size))
    return jr.Regimes(vols=draw(0.06, 0.5, 0, 5, kind), switching=draw(0, 4, 0, 1000, kind, kind), start=start)


def _jumps(kind: object, draw: Draw) -> object:
    intensity = draw(0, 3, 0, 1000)
    if kind == "kou":
        sizes = {"up_mean": draw(0.01, 0.2, 0, 0.99), "down_mean": draw(0.01, 0.35, 0, 5)}
        return jr.Kou(intensity=intensity, up_chance=draw(0, 1, 0, 1), **sizes)
    return kind and jr.Merton(intensity=intensity, mean=draw(-0.4, 0.1, -3, 3), deviation=draw(0.02, 0.4, 0, 2))


def on_the_smile(market: jr.Market, name: str, seed: int = 0, wild: float = 1 / 8) -> jr.Market:
    """With a model of one of the `MARKETS` on each row."""
    random, size = np.random.default_rng([seed, list(MARKETS).index(name)]), len(market.spot)
    draw, (vol, jumps) = _drawer(random, size, wild), MARKETS[name]
    return replace(market, vol=_vol(vol, draw, random, size), jumps=_jumps(jumps, draw))


def options(size: int, name: str, seed: int = 0) -> tuple[jr.Contract, jr.Market]:
    """The awkward term sheets, under such models."""
    contract, market = books.sheets(size, seed)
    return contract, on_the_smile(market, name, seed)


def lognormal_in_disguise(market: jr.Market) -> dict[str, jr.Market]:
    """Each model, with parameters that make it the market's own flat vol."""
    vol = np.asarray(market.vol)
    return {
        "no jumps": replace(market, jumps=jr.Merton(intensity=0, mean=-0.2, deviation=0.15)),
        "equal regimes": replace(
            market, vol=jr.Regimes(vols=np.stack([vol, vol], axis=-1), switching=[[0, 0.5], [2.5, 0]], start=[0.6, 0.4])
        ),
        "no vol of variance": replace(market, vol=jr.Heston(v0=vol**2, kappa=1.5, theta=vol**2, sigma=0, rho=-0.7)),
    }


def _characteristic(market: jr.Market, years: float, z: complex) -> complex:
    """The mean of exp(z ln(spot / forward)) at expiry, from the textbook formulas."""
    vol, jumps, convexity = market.vol, market.jumps, (z * z - z) / 2
    if isinstance(vol, jr.Heston):
        pull = vol.kappa - vol.rho * vol.sigma * z
        root = np.sqrt(pull**2 - 2 * vol.sigma**2 * convexity)
        ratio, decay = (pull - root) / (pull + root), np.exp(-root * years)
        level = vol.kappa * vol.theta * ((pull - root) * years - 2 * np.log((1 - ratio * decay) / (1 - ratio)))
        value = np.exp((level + vol.v0 * (pull - root) * (1 - decay) / (1 - ratio * decay)) / vol.sigma**2)
    elif isinstance(vol, jr.Regimes):
        generator = vol.switching - np.diag(vol.switching.sum(axis=1) - vol.vols**2 * convexity)
        value = (vol.start @ linalg.expm(years * generator)).sum()
    else:
        value = np.exp(years * vol**2 * convexity)

    def jump(z: complex) -> complex:
        if isinstance(jumps, jr.Merton):
            return np.exp(z * jumps.mean + (z * jumps.deviation) ** 2 / 2) - 1
        return jumps.up_chance / (1 - z * jumps.up_mean) + (1 - jumps.up_chance) / (1 + z * jumps.down_mean) - 1

    return value * np.exp(years * jumps.intensity * (jump(z) - z * jump(1))) if jumps else value


def european_put(strike: float, years: float, market: jr.Market) -> tuple[float, float]:
    """One put in a flat market by adaptive quadrature, and that quadrature's own estimate of its error."""
    share, bond = market.spot * np.exp(-market.dividend_yield * years), strike * np.exp(-market.rate * years)

    def integrand(omega: float) -> float:
        z = 0.5 + 1j * omega
        return (np.exp(z * np.log(share / bond)) * _characteristic(market, years, z)).real / (0.25 + omega**2)

    # Many jumps of one size put narrow peaks in the integrand, which a search over the whole line would step over.
    pieces = itertools.pairwise([*range(0, 200, 4), np.inf])
    quad = partial(integrate.quad, integrand, epsabs=1e-11, epsrel=1e-10, limit=400, full_output=True)
    with np.errstate(all="ignore"):
        found, error = sum(np.array(quad(*ends)[:2]) for ends in pieces)
    return bond * (1 - found / np.pi), bond * error / np.pi
