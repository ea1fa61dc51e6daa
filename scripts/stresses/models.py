"""Options and guarantees under models from the whole of their limits. The rows are drawn for each model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from types import SimpleNamespace

import books
import numpy as np
import policies
import smiles

import jaxreset as jr
from jaxreset._evaluation import estimate
from jaxreset._inputs.batch import Batch
from jaxreset._methods.guarantee.grid import Shape
from jaxreset._methods.guarantee.schemes import Induction
from jaxreset._methods.interface import Request, Scheme
from jaxreset._model.laws.chain import Detail
from stresses import verdicts

_PATHS, _STANDARD_ERRORS = 16384, 5


@dataclass(frozen=True)
class Referee(jr.Fourier):
    """Some of the method's grids. By default those of "high" but for the last, which can take minutes for a row."""

    accuracy: str = "high"
    tiers: tuple[int, ...] = (0, 1)

    def _schemes(self, request: Request) -> tuple[Scheme, ...]:
        return tuple(scheme for scheme in super()._schemes(request) if scheme.tier in self.tiers)


@dataclass(frozen=True)
class GuaranteeReferee(jr.Monthly):
    """One grid for each family, far wider and finer than those that take most policies."""

    def _schemes(self, request: Request) -> tuple[Scheme, ...]:
        shapes = dict.fromkeys(("jumps", "regimes"), Shape(3072, 1e-7, 3e-6))
        shapes["heston"] = Shape(1280, 1e-6, 2e-5, Detail(44, 20, 13))
        return tuple(Induction(family, shape, restarts=False, itemised=False) for family, shape in shapes.items())


def _tolerance(contract: jr.Contract, market: jr.Market) -> np.ndarray:
    is_dated = contract.reset_times is not None and ~np.isnan(contract.reset_times[..., 0])
    return np.where(is_dated, 1e-6, 1e-5) * (10 if isinstance(market.vol, jr.Heston) else 1)


def _against(name: str, inputs: tuple, found: jr.Valuation, truth: jr.Valuation, least: float) -> Iterator[bool]:
    contract, market = inputs
    scale, known = np.fmax(np.maximum(market.spot, contract.strike), truth.price), truth.status == jr.Status.OK
    miss = abs(found.price - truth.price) / scale
    yield verdicts.agree(name, found.status, miss, _tolerance(*inputs) + truth.error / scale, known, least)
    yield verdicts.covered(name, found.status, miss, (found.error + truth.error) / scale, known, least=0.97)


def _in_disguise(rows: int, seed: int) -> Iterator[bool]:
    """Where a model is lognormal, the integral method knows the answer."""
    contract, market = books.sheets(rows, seed)
    inputs = contract, replace(market, jumps=jr.Kou(intensity=0, up_chance=0.3, up_mean=0.05, down_mean=0.1))
    truth = jr.value(contract, market, jr.Integral("high"))
    yield from _against("term sheets with no jumps", inputs, jr.value(*inputs), truth, least=0.85)
    contract, market = books.extreme(rows, seed)
    truth = jr.value(contract, market, jr.Integral("high"))
    for name, disguised in smiles.lognormal_in_disguise(market).items():
        yield from _against(name, (contract, disguised), jr.value(contract, disguised), truth, least=0.4)


def _europeans(name: str, rows: int, seed: int) -> bool:
    contract, market = books.plain(rows, seed, rights=0)
    inputs = contract, smiles.on_the_smile(market, name, seed, wild=1 / 3)
    each = (policies.row(inputs, number) for number in range(rows))
    truth, doubt = np.transpose([smiles.european_put(one.strike, one.expiry, own) for one, own in each]) / 100
    found = jr.value(*inputs)
    miss = abs(found.price / 100 - truth)
    return verdicts.agree(f"European puts under {name}", found.status, miss, 1e-7, doubt < 1e-8, least=0.5)


def _by_simulation(name: str, inputs: tuple, found: object, scale: np.ndarray, seed: int) -> bool:
    """With usual parameters, since the tails of the others are too heavy for a standard error."""
    simulated = jr.value(*inputs, jr.MonteCarlo(_PATHS, seed))
    miss, allowed = (
        abs(found.price - simulated.price) / scale,
        _STANDARD_ERRORS * (simulated.error / scale + 1 / _PATHS),
    )
    return verdicts.agree(f"{name}, by simulation", found.status, miss, allowed, simulated.status == 0, least=0.8)


def models(rows: int, seed: int) -> Iterator[bool]:
    yield from _in_disguise(rows, seed)
    for name in smiles.MARKETS:
        yield _europeans(name, rows, seed)
        inputs = smiles.options(rows, name, seed)
        yield from _against(f"{name}, by finer grids", inputs, jr.value(*inputs), jr.value(*inputs, Referee()), 0.4)
        contract, market = books.terms(max(rows // 8, 4), seed, expiry=2, rights=2)
        inputs = contract, smiles.on_the_smile(market, name, seed, wild=0)
        yield _by_simulation(name, inputs, jr.value(*inputs), market.spot, seed)


def grids(rows: int, seed: int) -> Iterator[bool]:
    """Far more rows, for the rare one on which coarse grids agree by chance. Each kind gets about as much time."""
    for name in smiles.MARKETS:
        contract, market = inputs = smiles.options(rows, name, seed)
        is_dated, is_heston = ~np.isnan(contract.reset_times[:, 0]), isinstance(market.vol, jr.Heston)
        size = rows // (32 if is_heston else 8 if "three" in name else 1)
        coarse, fine = Referee("standard", (0,) if is_heston else (0, 1)), Referee("standard", (2 - is_heston,))
        for title, chosen in {"on dates": is_dated[:size], "at any time": ~is_dated[: size // 32]}.items():
            drawn = policies.row(inputs, np.flatnonzero(chosen))
            found = jr.value(*drawn, coarse)
            own = replace(drawn[0], expiry=np.where(found.status == jr.Status.OK, drawn[0].expiry, np.nan))
            yield from _against(f"{name}, {title}", drawn, found, jr.value(own, drawn[1], fine), least=0.4)


def _cost(inputs: tuple, method: jr.Monthly) -> SimpleNamespace:
    """Without the parts of the price, which take several times as long."""
    return SimpleNamespace(**estimate(Batch(*inputs), method, "price", "error"))


def guarantees(rows: int, seed: int) -> Iterator[bool]:
    """Those whose term does not restart, which takes as long again for every month."""
    policy, market = policies.extreme(rows, seed)
    policy = replace(policy, restart_term=None, expiry=np.minimum(policy.expiry, 15))
    for name in smiles.MARKETS:
        inputs = policy, smiles.on_the_smile(market, name, seed)
        found, fine = _cost(inputs, jr.Monthly()), _cost(inputs, GuaranteeReferee())
        scale = np.fmax.reduce([market.spot, policy.maturity_base, abs(fine.price)], initial=policy.base)
        allowed = (5e-5 if isinstance(inputs[1].vol, jr.Heston) else 1e-5) + fine.error / scale
        miss, known = abs(found.price - fine.price) / scale, fine.status == jr.Status.OK
        yield verdicts.agree(f"guarantees under {name}, by a finer grid", found.status, miss, allowed, known, least=0.3)
        usual, few = policies.fixed(max(rows // 8, 4))
        inputs, scale = (usual, smiles.on_the_smile(few, name, seed, wild=0)), np.maximum(few.spot, 100)
        yield _by_simulation(f"guarantees under {name}", inputs, _cost(inputs, jr.Monthly()), scale, seed)
