"""A batch pricer, in JAX, for options whose holder chooses when to reset the strike.

Describe the options with `Contract`, or a fund's guarantees with `Guarantee`, and the asset with `Market`. Any number
in them may be an array, and they all broadcast together into a batch, whose elements are called rows. Times are in
years. Rates, yields and vols are decimals a year, so 20% is 0.2.

- Prices and Greeks: `price`, `value`, `greeks` and `surface`.
- When to reset: `boundary`, `policy`, `reward`, `reward_slope` and `critical_multiples`.
- Guarantees over time: `cash_flows` and `tail`.
- From quotes to parameters: `implied`, `implied_vol` and `calibrate`.
- Tables and files of contracts: `price_book`, `risk`, `risk_report` and `project`.
- Parts of a market: `Curve` and `Dividends`. Parts of a guarantee: `Holder`, `Mortality` and `Lapses`.
- Models of the smile: `Merton` and `Kou` for a market's jumps, and `Regimes` and `Heston` for its vol.
- Methods, to pass as `method`: `Integral`, `Fourier`, `FiniteDifference`, `Binomial`, `RecursiveIntegration`,
  `Series`, `MonteCarlo` and `Monthly`. The default chooses one for each row.
- Failures: `Status`, `PricingError` and `InputWarning`.
- Pictures: the module `jaxreset.plot`.

The first use of each solver takes about a second for a few rows. For a large batch it is compiled, which takes longer,
and it is then kept on disk. A terminal or a notebook shows what a long call is doing, unless `show_progress` says no.

Importing the package changes no JAX setting. Names load on first use, so that `jaxreset --help` does not have to
import JAX.

Examples:
    >>> import jaxreset as jr
    >>> contract = jr.Contract("reset_put", strike=100, expiry=5)
    >>> market = jr.Market(spot=100, rate=0.06, vol=0.2, dividend_yield=0.03)
    >>> round(float(jr.price(contract, market)), 3)
    13.581
    >>> round(float(jr.value(contract, market).boundary), 1)  # reset today at this spot or above
    163.7
"""

import importlib as _importlib
import sys as _sys

TYPE_CHECKING = False  # importing `typing` would leave Ctrl-C unhandled for longer
if TYPE_CHECKING:
    from jaxreset import plot as plot
    from jaxreset._book.projection.calls import Projection as Projection
    from jaxreset._book.projection.calls import project as project
    from jaxreset._book.results.pricing import price_book as price_book
    from jaxreset._book.risk.calls import RiskReport as RiskReport
    from jaxreset._book.risk.calls import risk as risk
    from jaxreset._book.risk.calls import risk_report as risk_report
    from jaxreset._greeks import greeks as greeks
    from jaxreset._inverse.calibration import Calibration as Calibration
    from jaxreset._inverse.calibration import calibrate as calibrate
    from jaxreset._inverse.implied import implied as implied
    from jaxreset._inverse.implied import implied_vol as implied_vol
    from jaxreset._methods.binomial import Binomial as Binomial
    from jaxreset._methods.finite_difference.method import FiniteDifference as FiniteDifference
    from jaxreset._methods.fourier.method import Fourier as Fourier
    from jaxreset._methods.guarantee.method import Monthly as Monthly
    from jaxreset._methods.integral.method import Integral as Integral
    from jaxreset._methods.monte_carlo.method import MonteCarlo as MonteCarlo
    from jaxreset._methods.recursive import RecursiveIntegration as RecursiveIntegration
    from jaxreset._methods.series import Series as Series
    from jaxreset._policy import critical_multiples as critical_multiples
    from jaxreset._policy import policy as policy
    from jaxreset._policy import reward as reward
    from jaxreset._policy import reward_slope as reward_slope
    from jaxreset._pricing import boundary as boundary
    from jaxreset._pricing import price as price
    from jaxreset._pricing import value as value
    from jaxreset._projection.cash_flows import CashFlows as CashFlows
    from jaxreset._projection.cash_flows import cash_flows as cash_flows
    from jaxreset._projection.tail import Tail as Tail
    from jaxreset._projection.tail import tail as tail
    from jaxreset._surface import surface as surface
    from jaxreset._types.contract import Contract as Contract
    from jaxreset._types.guarantee import Guarantee as Guarantee
    from jaxreset._types.guarantee import Holder as Holder
    from jaxreset._types.guarantee import Lapses as Lapses
    from jaxreset._types.guarantee import Mortality as Mortality
    from jaxreset._types.jumps import Kou as Kou
    from jaxreset._types.jumps import Merton as Merton
    from jaxreset._types.market import Curve as Curve
    from jaxreset._types.market import Dividends as Dividends
    from jaxreset._types.market import Market as Market
    from jaxreset._types.models import Heston as Heston
    from jaxreset._types.models import Regimes as Regimes
    from jaxreset._types.progress import show_progress as show_progress
    from jaxreset._types.results import CriticalMultiples as CriticalMultiples
    from jaxreset._types.results import Greeks as Greeks
    from jaxreset._types.results import GuaranteeGreeks as GuaranteeGreeks
    from jaxreset._types.results import GuaranteeValuation as GuaranteeValuation
    from jaxreset._types.results import Implied as Implied
    from jaxreset._types.results import Policy as Policy
    from jaxreset._types.results import Valuation as Valuation
    from jaxreset._types.status import InputWarning as InputWarning
    from jaxreset._types.status import PricingError as PricingError
    from jaxreset._types.status import Status as Status
del TYPE_CHECKING

__version__ = "0.1.0"

# The imports above are the one list of public names. Type checkers read them as they stand, and this reads their text.
_LINES = (line.split() for line in __loader__.get_source(__name__).splitlines())  # type: ignore[name-defined]
_HOMES = {words[3]: words[1] for words in _LINES if words[:1] == ["from"] and words[1].startswith("jaxreset._")}
__all__ = sorted(_HOMES)


def _add_contexts() -> None:
    """JAX keys its caches on these. Were they added inside a caller's `jit`, its next call would compile again."""
    if "jax" in _sys.modules:
        _importlib.import_module("jaxreset._numerics.target")
        _importlib.import_module("jax.extend")  # which has some of its own, from JAX 0.12


_add_contexts()


def __getattr__(name: str) -> object:
    if name == "plot":
        return _importlib.import_module("jaxreset.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxreset' has no attribute {name!r}")
    value = globals()[name] = getattr(_importlib.import_module(_HOMES[name]), name)
    _add_contexts()
    return value


def __dir__() -> list[str]:
    return [*__all__, "plot"]
