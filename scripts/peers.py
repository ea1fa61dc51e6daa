"""QuantLib's engines, as peers in the benchmark and as outside truth in the tests.

QuantLib counts in whole days, so every time here is rounded to one. `in_days` does the same for our side.
"""

from collections.abc import Callable

import numpy as np
import QuantLib as ql

import jaxreset as jr

_TODAY, _DAYS = ql.Date(4, 1, 2027), ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = _TODAY
Engine = Callable[[ql.BlackScholesMertonProcess], ql.PricingEngine]


def in_days(years: object) -> np.ndarray:
    return np.round(np.asarray(years) * 365) / 365


def _date(years: float) -> ql.Date:
    return _TODAY + round(float(years) * 365)


def _yields(rate: float | jr.Curve) -> ql.YieldTermStructureHandle:
    if isinstance(rate, jr.Curve):
        discounts = np.exp(-np.append(0, rate.values * rate.times)).tolist()
        curve = ql.DiscountCurve([_TODAY, *map(_date, rate.times)], discounts, _DAYS)
    else:
        curve = ql.FlatForward(_TODAY, float(rate), _DAYS)
    return ql.YieldTermStructureHandle(curve)


def _vols(vol: float | jr.Curve) -> ql.BlackVolTermStructureHandle:
    if isinstance(vol, jr.Curve):
        curve = ql.BlackVarianceCurve(_TODAY, list(map(_date, vol.times)), vol.values.tolist(), _DAYS)
    else:
        curve = ql.BlackConstantVol(_TODAY, ql.NullCalendar(), float(vol), _DAYS)
    return ql.BlackVolTermStructureHandle(curve)


def option(engine: Engine, is_call: bool, strike: float, expiry: float, market: jr.Market) -> ql.VanillaOption:
    """One instrument, ready for `NPV()`. The engine decides whether early exercise is a shout."""
    spot = ql.QuoteHandle(ql.SimpleQuote(float(market.spot)))
    process = ql.BlackScholesMertonProcess(
        spot, _yields(market.dividend_yield), _yields(market.rate), _vols(market.vol)
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, float(strike))
    instrument = ql.VanillaOption(payoff, ql.AmericanExercise(_TODAY, _date(expiry)))
    instrument.setPricingEngine(engine(process))
    return instrument


def heston_process(market: jr.Market) -> ql.HestonProcess:
    """Of one market whose vol is `Heston`. With `Merton` jumps it is Bates' process."""
    spot, jumps = ql.QuoteHandle(ql.SimpleQuote(float(market.spot))), vars(market.jumps) if market.jumps else {}
    given = _yields(market.rate), _yields(market.dividend_yield), spot, *map(float, (vars(market.vol) | jumps).values())
    return ql.BatesProcess(*given) if jumps else ql.HestonProcess(*given)


def heston_put(strike: float, expiry: float, market: jr.Market, is_american: bool = False) -> ql.VanillaOption:
    """By QuantLib's grid at its default size if it is American, and otherwise by its analytic engine."""
    exercise = ql.AmericanExercise(_TODAY, _date(expiry)) if is_american else ql.EuropeanExercise(_date(expiry))
    instrument, process = (
        ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), exercise),
        heston_process(market),
    )
    if is_american:
        instrument.setPricingEngine(ql.FdHestonVanillaEngine(ql.HestonModel(process)))
    elif market.jumps:
        instrument.setPricingEngine(ql.BatesEngine(ql.BatesModel(process), 1e-12, 100_000))
    else:
        instrument.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-12, 100_000))
    return instrument


def forward_start_put(multiple: float, start: float, expiry: float, market: jr.Market) -> float:
    """Under Heston's model, struck at a `multiple` of the spot at the `start`."""
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Put, 0), ql.EuropeanExercise(_date(expiry))
    instrument = ql.ForwardVanillaOption(multiple, _date(start), payoff, exercise)
    instrument.setPricingEngine(ql.AnalyticHestonForwardEuropeanEngine(heston_process(market)))
    return instrument.NPV()


def shout(steps: int = 100, points: int = 100, dividends: jr.Dividends | None = None) -> Engine:
    """The defaults are QuantLib's."""
    if dividends is None:
        return lambda process: ql.FdBlackScholesShoutEngine(process, steps, points)
    cash = ql.DividendVector(list(map(_date, dividends.times)), dividends.cash.tolist())
    return lambda process: ql.FdBlackScholesShoutEngine(process, cash, steps, points)


def american(precise: bool = False) -> Engine:
    scheme = ql.QdFpAmericanEngine.highPrecisionScheme() if precise else ql.QdFpAmericanEngine.fastScheme()
    return lambda process: ql.QdFpAmericanEngine(process, scheme)


def tree(steps: int) -> Engine:
    return lambda process: ql.BinomialVanillaEngine(process, "crr", steps)


def converged_shout(is_call: bool, strike: float, expiry: float, market: jr.Market, steps: int = 400) -> float:
    """The shout engine on two fine grids, extrapolated at first order in time and second in space."""
    coarse, fine = (
        option(shout(steps * times**2, 200 * times, market.dividends), is_call, strike, expiry, market).NPV()
        for times in (1, 2)
    )
    return fine + (fine - coarse) / 3
