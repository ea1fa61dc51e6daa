"""Fitting Heston's model to a chain of 100 vanillas, beside QuantLib's own calibration from the same start."""

import dataclasses

import numpy as np
import peers
import QuantLib as ql

import jaxreset as jr
from measures.timing import judge, report, seconds

TRUE = jr.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7)
START = jr.Market(spot=100, rate=0.04, dividend_yield=0.01, vol=jr.Heston(v0=0.1, kappa=1, theta=0.1, sigma=0.3, rho=0))
_EXPIRIES = peers.in_days([[1 / 12], [2 / 12], [0.25], [0.5], [0.75], [1], [1.5], [2], [3], [5]])
_STRIKES = 100 * np.exp(np.linspace(-0.35, 0.25, 10) * np.sqrt(_EXPIRIES))
CHAIN = jr.Contract(np.where(_STRIKES < 100, "reset_put", "reset_call"), strike=_STRIKES, expiry=_EXPIRIES, rights=0)
_NOISE = 0.002  # of vol. A fit that is not exact is checked from further starts, which QuantLib does not try.
_AIM = 10


def _model(market: jr.Market) -> ql.HestonModel:
    spot, curves = ql.QuoteHandle(ql.SimpleQuote(market.spot)), map(peers._yields, (market.rate, market.dividend_yield))
    return ql.HestonModel(ql.HestonProcess(*curves, spot, *vars(market.vol).values()))


def _helpers(model: ql.HestonModel, vols: np.ndarray) -> list[ql.HestonModelHelper]:
    """With QuantLib's default measure of a miss, which is the relative error of the price."""
    engine, curves = ql.AnalyticHestonEngine(model), [*map(peers._yields, (START.rate, START.dividend_yield))]
    helpers = []
    for strike, expiry, vol in np.broadcast(CHAIN.strike, CHAIN.expiry, vols):
        life, quote = ql.Period(round(expiry * 365), ql.Days), ql.QuoteHandle(ql.SimpleQuote(vol))
        helpers.append(ql.HestonModelHelper(life, ql.NullCalendar(), START.spot, strike, quote, *curves))
        helpers[-1].setPricingEngine(engine)
    return helpers


def _true_vols() -> np.ndarray:
    """By QuantLib alone."""
    helpers = _helpers(_model(dataclasses.replace(START, vol=TRUE)), 0.2)
    return np.reshape([x.impliedVolatility(x.modelValue(), 1e-12, 100, 0.01, 2) for x in helpers], _STRIKES.shape)


def _compare(name: str, vols: np.ndarray) -> None:
    """Only QuantLib's `calibrate` is timed, and not the building of its helpers."""
    helpers = _helpers(model := _model(START), vols)
    start = model.params()

    def peer() -> None:
        model.setParams(start)
        model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(1000, 100, 1e-8, 1e-8, 1e-8))

    def own() -> jr.Calibration:
        return jr.calibrate(vols, CHAIN, START, quoted="vol")

    ours, theirs, fit = seconds(own), seconds(peer), own()
    off = max(abs(fit.parameters[f"vol.{field}"] / true - 1) for field, true in vars(TRUE).items())
    peer_off = max(abs(getattr(model, field)() / true - 1) for field, true in vars(TRUE).items())
    report(name, f"{1000 * ours:>12.1f} ms  parameters off by {off:.1e}, {fit.status.name}")
    report("  QuantLib", f"{1000 * theirs:>12.1f} ms  parameters off by {peer_off:.1e}")
    judge("  over QuantLib", theirs / ours, "x", least=1)
    report("  the aim", f"{_AIM:>12} x   {'met' if theirs / ours >= _AIM else 'not met'}")


def heston_fit() -> None:
    vols = _true_vols()
    _compare("Heston's model fitted to 100 exact quotes", vols)
    _compare("And to 100 noisy quotes", vols + np.random.default_rng(0).normal(0, _NOISE, vols.shape))
