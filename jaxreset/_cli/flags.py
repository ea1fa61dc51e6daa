"""The flags that several commands share."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

import jaxreset as jr
from jaxreset._book import advice
from jaxreset._book.advice import Voice
from jaxreset._book.settings import BOOK, SIDE_FILES, Reading
from jaxreset._types.status import PricingError

Switch = Annotated[bool, Parameter(negative=())]
Repeated = Annotated[tuple[str, ...], Parameter(negative=(), consume_multiple=False, show_default=False)]
# Each method's class, and the flags that it takes, with a default where the class has none.
_METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "integral": ("Integral", {"accuracy": None, "dtype": None}),
    "fourier": ("Fourier", {"accuracy": None}),
    "binomial": ("Binomial", {"steps": 1000, "extrapolate": None}),
    "recursive-integration": ("RecursiveIntegration", {"steps": 64}),
    "series": ("Series", {"terms": None}),
    "finite-difference": ("FiniteDifference", {"steps": None, "points": None}),
    "monte-carlo": ("MonteCarlo", {"paths": 100_000, "seed": None, "steps": None}),
}


@Parameter(name="*", group="Method")
@dataclass(frozen=True)
class MethodFlags:
    """
    Args:
        accuracy: About 1e-4, 1e-6 (the default) or 1e-9 of the spot or strike.
        method: integral, fourier, binomial, recursive-integration, series, finite-difference or monte-carlo. By
            default each row gets the best that applies.
        steps: Time steps, for the methods that have them.
        extrapolate: Extrapolate the binomial tree.
        terms: Terms of the series.
        points: Grid points, for finite differences.
        paths: Paths to simulate.
        seed: Seed of the simulation.
        float32: Single precision, with --accuracy fast.
        device: cpu, gpu, or one of several, such as gpu:1. By default all of the best kind.
    """

    accuracy: Literal["fast", "standard", "high"] | None = None
    method: str | None = None
    steps: int | None = None
    extrapolate: Switch = False
    terms: int | None = None
    points: int | None = None
    paths: int | None = None
    seed: int | None = None
    float32: Switch = False
    device: str | None = None

    def build(self) -> Any:
        from jaxreset._methods.automatic import Automatic

        given = {name: value for name, value in vars(self).items() if value is not None and value is not False}
        given |= {"dtype": "float32"} if given.pop("float32", False) else {}
        wanted = given.pop("method", "integral").lower().replace("-", "").replace("_", "")
        wanted = {"recursive": "recursiveintegration", "fd": "finitedifference", "mc": "montecarlo"}.get(wanted, wanted)
        name = next((name for name in _METHODS if name.replace("-", "") == wanted), None)
        if name is None:
            raise PricingError(f"--method is {self.method!r}: use one of {', '.join(_METHODS)}")
        kind, defaults = _METHODS[name]
        if stray := given.keys() - defaults.keys() - {"device"}:
            flag = min(stray).replace("dtype", "float32")
            raise PricingError(f"--{flag} does not apply to the {name} method: leave it out, or change --method")
        options = {flag: given.get(flag, default) for flag, default in defaults.items()}
        method = getattr(jr, kind)(**{flag: value for flag, value in options.items() if value is not None})
        return method if self.method or self.float32 else Automatic(method)


def _pairs(flag: str, items: tuple[str, ...]) -> dict[str, str]:
    pairs = {}
    for item in items:
        name, equals, value = item.partition("=")
        name = name.strip().lower().replace("-", "_")
        if not equals or name in pairs:
            raise PricingError(f"--{flag} is {item!r}: write FIELD=VALUE, once for each field")
        pairs[name] = value
    return pairs


def _sheets(items: tuple[str, ...]) -> dict[str, str]:
    """A sheet's own name may hold an equals sign."""
    owners = tuple(f"{owner}=" for owner in (BOOK, *SIDE_FILES))
    return _pairs("sheet", tuple(item if item.startswith(owners) else f"{BOOK}={item}" for item in items))


@Parameter(name="*", group="Policies")
@dataclass(frozen=True)
class PolicyFlags:
    """
    Args:
        mortality: For a block of policies: a life table, or a file of the Society of Actuaries. May be repeated.
        improvement: A scale of mortality improvement, or a file of the Society's. May be repeated. Give the year of the
            table's rates too, as with --set base_year=2012.
        ultimate: Use the ultimate part of select mortality tables alone.
        lapses: A table of policy year by named columns. A policy's lapse may then be one of those names.
    """

    mortality: Repeated = ()
    improvement: Repeated = ()
    ultimate: Switch = False
    lapses: Path | None = None


@Parameter(name="*", group="Reading")
@dataclass(frozen=True)
class ReadingFlags:
    """
    Args:
        valuation_date: Today, as 2027-01-31 or 2027-01-31T09:30. Needed when times are given as dates.
        day_count: act/365, act/360, act/act or 30/360.
        date_order: Whether 01/02/2027 is day-first or month-first.
        decimal: The decimal mark, where the file does not show it.
        column: FIELD=HEADER: take a field from this column, or from column '#3'. May be repeated. For a side file,
            write the field as curves.time.
        set: FIELD=VALUE: give every row this value. May be repeated.
        unit: FIELD=UNIT: state a field's unit, as in rate=%, expiry=days or curves.value=discount_factor. May be
            repeated.
        ignore: HEADER: this column is not a field, whatever it looks like. May be repeated.
        sheet: The sheet of a workbook, by name or by number from 1. For a side file, write curves=NAME. May be
            repeated.
        encoding: Of a text file that is not UTF-8 or UTF-16, such as cp1251.
        curves: Zero rates, vols or discount factors, by name and time. A rate, yield or vol may then be a curve's name.
        models: A table of name, model, parameter and value. A vol, or the column "jumps", may then be a model's name.
        dividends: A table of name, time, and cash or proportional, for the column "dividends".
        schedules: A table of name and time, for the column "reset_times".
        strike_at: The spot that a reset strikes at, when there are cash dividends.
    """

    valuation_date: str | None = None
    day_count: str = "act/365"
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    column: Repeated = ()
    set: Repeated = ()
    unit: Repeated = ()
    ignore: Repeated = ()
    sheet: Repeated = ()
    encoding: str | None = None
    curves: Path | None = None
    models: Path | None = None
    dividends: Path | None = None
    schedules: Path | None = None
    strike_at: Literal["quoted", "escrowed"] = "quoted"

    def build(self, policies: PolicyFlags | None = None) -> Reading:
        given = vars(self) | vars(policies or PolicyFlags())
        given |= {keyword: _pairs(flag, given.pop(flag)) for keyword, flag in advice.FLAGS.items()}
        given |= {"sheet": _sheets(self.sheet), **{name: given[name] or None for name in ("mortality", "improvement")}}
        return replace(Reading.given(**given), voice=Voice.COMMAND)


@Parameter(name="*", group="Cluster")
@dataclass(frozen=True)
class ClusterFlags:
    """
    Args:
        workers: Start this many local Dask workers. A stopped run resumes.
        scheduler: Join the Dask scheduler at this address instead.
        part_rows: Rows in each part that a worker takes.
    """

    workers: int | None = None
    scheduler: str | None = None
    part_rows: int = 1 << 17

    @property
    def is_used(self) -> bool:
        return self.workers is not None or self.scheduler is not None


@Parameter(name="*", group="Projection")
@dataclass(frozen=True)
class ProjectionFlags:
    """
    Args:
        drift: The funds' expected return before fees, as 0.07 or 7%, or one for each regime, as 12%,-10%. By default
            it is the block's column "drift", or else the market's rate.
        paths: Paths to simulate.
        seed: Seed of the simulation.
        returns: Your own monthly fund returns, in place of the model's: a row for each path, and a column for each
            month.
        level: A level of the CTE, as 0.7 or 70%. May be repeated. By default 0, 70%, 90%, 95% and 99%.
        accuracy: Of the cash flows: about 1e-4, 1e-5 or 1e-7 of the fund.
        device: cpu, gpu, or one of several, such as gpu:1. By default all of the best kind.
    """

    drift: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None
    paths: int = 10_000
    seed: int = 0
    returns: Path | None = None
    level: Repeated = ()
    accuracy: Literal["fast", "standard", "high"] = "standard"
    device: str | None = None


@Parameter(name="*", group="Fit")
@dataclass(frozen=True)
class FitFlags:
    """
    Args:
        model: heston, regimes, merton, kou, bates, curve or flat; or a vol and jumps, as in regimes+kou. With
            --models, the name of one there, to start from.
        spot: The asset's price today, if no column gives it.
        rate: Continuously compounded, as 0.04 or 4%, or a name from --curves.
        dividend_yield: Likewise.
        output: A .csv, .tsv, .xlsx or .parquet file of models, or of curves for a curve alone. Other names in it stay.
        name: The fit's name in that file. By default, that of the chain and the model, as in spx-heston.
        plot: A .png, .svg or .pdf file, for a picture of the quoted and the fitted smiles.
    """

    model: str = "heston"
    spot: str | None = None
    rate: str | None = None
    dividend_yield: str | None = None
    output: Annotated[Path | None, Parameter(alias="-o")] = None
    name: str | None = None
    plot: Path | None = None


@Parameter(name="*", group="Contract")
@dataclass(frozen=True)
class ContractFlags:
    """
    Args:
        kind: reset_put, reset_call, shout_call, shout_put or shout_floor.
        spot: The asset's price today.
        expiry: In years, a tenor such as 6M, or a date with --valuation-date.
        rate: Continuously compounded, as 0.06 or 6%.
        vol: As 0.2 or 20%, or a name from --curves or --models.
        strike: A floor needs none.
        dividend_yield: Continuously compounded.
        jumps: A name from --models.
        rights: How many resets: 0 to 64, or inf.
        strike_multiple: A reset sets the strike to this times the spot.
        extension: Years that a reset adds to the expiry.
        first_reset: No reset before this time.
        reset_fee: Paid at each reset, as a part of the spot.
        reset_times: The only times to reset at, as 0.25,0.5,0.75.
    """

    kind: str
    spot: str
    expiry: str
    rate: str
    vol: str
    strike: str | None = None
    dividend_yield: str = "0"
    jumps: str | None = None
    rights: str = "1"
    strike_multiple: str = "1"
    extension: str = "0"
    first_reset: str | None = None
    reset_fee: str | None = None
    reset_times: str | None = None
