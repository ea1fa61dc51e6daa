"""The commands, and how they end: 0 if every row was priced, 1 if some were not, 2 if the call cannot be used."""

import sys
from dataclasses import replace
from importlib import metadata, resources
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import App, CycloptsError, Parameter

import jaxreset
from jaxreset._book.settings import Task
from jaxreset._cli.flags import (
    ClusterFlags,
    ContractFlags,
    FitFlags,
    MethodFlags,
    PolicyFlags,
    ProjectionFlags,
    ReadingFlags,
    Repeated,
    Switch,
)
from jaxreset._cli.progress import display
from jaxreset._cli.terminal import say
from jaxreset._types.status import PricingError

app = App(
    name="jaxreset",
    help="Price options whose holder chooses when to reset the strike. Try: jaxreset sample | jaxreset price -",
    help_format="markdown",
    version=jaxreset.__version__,
    result_action="return_value",
)
BookName = Annotated[str, Parameter(allow_leading_hyphen=True)]
Output = Annotated[Path | None, Parameter(alias="-o", allow_leading_hyphen=True)]
_METHOD, _READING, _POLICIES, _CLUSTER, _FIT = MethodFlags(), ReadingFlags(), PolicyFlags(), ClusterFlags(), FitFlags()
_PROJECTION = ProjectionFlags()


@app.command
def price(
    book: BookName,
    /,
    *,
    output: Output = None,
    greeks: Switch = False,
    replace_results: Switch = False,
    method: MethodFlags = _METHOD,
    reading: ReadingFlags = _READING,
    policies: PolicyFlags = _POLICIES,
    cluster: ClusterFlags = _CLUSTER,
) -> int:
    """Price every row of a book.

    The columns are kind, spot, strike, expiry, rate and vol, and if you need them dividend_yield, jumps, rights,
    strike_multiple, extension, first_reset, reset_fee, reset_times, dividends and quantity. Others are kept.
    With --mortality, each row is a fund guarantee, with fund, base, guarantee_fee, mortality, rate, vol, and the dates
    of birth, issue and maturity.
    Exits 0 if every row was priced, 1 if some were not, and 2 if the book cannot be used.

    Args:
        book: A CSV, TSV, xlsx or Parquet file, a folder of Parquet parts, or - for standard input.
        output: A .csv, .tsv, .xlsx or .parquet file. Without it, a terminal gets a table and a pipe gets CSV.
        greeks: Add delta, gamma, vega, theta, rho, dividend_rho, vanna and volga.
        replace_results: Drop an earlier run's columns, and any other that has the name of a result.
    """
    from jaxreset._cli import books

    task = Task(method.build(), greeks, replace_results=replace_results)
    return books.run(book, output, reading.build(policies), task, cluster, method.device)


@app.command
def risk(
    book: BookName,
    /,
    *,
    by: Repeated = (),
    scenarios: Path | None = None,
    output: Output = None,
    greeks: bool = True,
    method: MethodFlags = _METHOD,
    reading: ReadingFlags = _READING,
    policies: PolicyFlags = _POLICIES,
    cluster: ClusterFlags = _CLUSTER,
) -> int:
    """Price a book in full under each scenario, and total its values and Greeks by group.

    Exits 0 if every contract is in every total, 1 if some were left out, and 2 if the book cannot be used.

    Args:
        book: A book as for "price".
        by: COLUMN: total by this column of the book. May be repeated.
        scenarios: A table of name and any of spot (relative, as -30%), vol, rate, dividend_yield and time. A column
            of the book, such as underlying, confines a row's move. By default, a standard set.
        output: A .html page, a .xlsx workbook, or a .csv, .tsv or .parquet file with the other tables beside it.
            Without it, a terminal gets the tables and a pipe gets the scenarios as CSV.
        greeks: Work out the Greeks, in a desk's units.
    """
    from jaxreset._cli import risk

    chosen = replace(reading.build(policies), scenarios=scenarios)
    return risk.run(book, output, chosen, method.build(), by, greeks, cluster, method.device)


@app.command
def project(
    block: BookName,
    /,
    *,
    by: Repeated = (),
    output: Output = None,
    flags: ProjectionFlags = _PROJECTION,
    reading: ReadingFlags = _READING,
    policies: PolicyFlags = _POLICIES,
    cluster: ClusterFlags = _CLUSTER,
) -> int:
    """Project a block of policies: its expected cash flows by year, and the tail of its loss, both by group.

    These are inputs to a reserve, and not a statutory calculation.
    Exits 0 if every row is in the totals, 1 if some were left out, and 2 if the block cannot be used.

    Args:
        block: A block of policies as for "price". Each row is weighted by its count.
        by: COLUMN: total by this column of the block. May be repeated.
        output: A .html page, a .xlsx workbook, or a .csv, .tsv or .parquet file with the other tables beside it.
            Without it, a terminal gets the tables and a pipe gets the cash flows as CSV.
    """
    from jaxreset._cli import project

    return project.run(block, output, replace(reading.build(policies), returns=flags.returns), by, flags, cluster)


@app.command
def check(
    book: BookName,
    /,
    *,
    solve_for: str | None = None,
    reading: ReadingFlags = _READING,
    policies: PolicyFlags = _POLICIES,
) -> int:
    """Show how a book is read, with its first rows as parsed and every faulty row. Nothing is priced.

    Exits 0 if every row can be read, 1 if some cannot, and 2 if the book cannot be used.

    Args:
        book: A book as for "price".
        solve_for: Read the book as "implied" would, to find this field.
    """
    from jaxreset._cli import books

    return books.check(book, reading.build(policies), Task(solve_for=solve_for and solve_for.replace("-", "_")))


@app.command
def implied(
    book: BookName,
    /,
    *,
    solve_for: str = "vol",
    bracket: Annotated[tuple[float, float] | None, Parameter(negative=())] = None,
    by: Repeated = (),
    output: Output = None,
    replace_results: Switch = False,
    method: MethodFlags = _METHOD,
    reading: ReadingFlags = _READING,
    policies: PolicyFlags = _POLICIES,
    cluster: ClusterFlags = _CLUSTER,
) -> int:
    """Find the value of one field that gives each row's quote.

    Args:
        book: A book as for "price", with a column named quote or price. The fair fees of groups need none.
        solve_for: vol, strike, strike_multiple, extension, dividend_yield or rate; or a policy's guarantee_fee.
        bracket: LOW HIGH: search only between these.
        by: COLUMN: find one value for each group of policies, such as the fair fee of each product. May be repeated.
        output: A .csv, .tsv, .xlsx or .parquet file.
        replace_results: Drop an earlier run's columns, and any other that has the name of a result.
    """
    from jaxreset._cli import books, fair_values

    task = Task(method.build(), solve_for=solve_for.replace("-", "_"), bracket=bracket, replace_results=replace_results)
    if by:
        return fair_values.run(book, output, reading.build(policies), task, by, cluster, method.device)
    return books.run(book, output, reading.build(policies), task, cluster, method.device)


@app.command
def fit(
    chain: BookName, /, *, flags: FitFlags = _FIT, method: MethodFlags = _METHOD, reading: ReadingFlags = _READING
) -> int:
    """Fit a model of the smile to quoted European puts and calls, for "price" and "risk" to use.

    For example: jaxreset fit chain.csv --model heston --spot 100 --rate 4% -o models.csv --name spx

    Exits 0 if every quote was fitted, 1 if some were left out or the fit failed, and 2 if the chain cannot be used.

    Args:
        chain: A file as for "price", with columns for strike, expiry, type (call or put), and either bid and ask,
            price, or vol.
    """
    from jaxreset._cli import fit

    return fit.run(chain, flags, reading.build(), method.build(), method.device)


@app.command
def quote(
    contract: ContractFlags, *, greeks: Switch = False, method: MethodFlags = _METHOD, reading: ReadingFlags = _READING
) -> int:
    """Price one contract.

    For example: jaxreset quote --kind reset_put --spot 100 --strike 100 --expiry 5 --rate 6% --vol 20%

    Args:
        greeks: Add the Greeks: vega and the rhos per 1.00, and theta per year.
    """
    from jaxreset._cli import single

    return single.quote(contract, reading.build(), Task(method.build(), greeks), method.device)


@app.command
def policy(contract: ContractFlags, *, reading: ReadingFlags = _READING) -> int:
    """Say whether to reset one contract now, at what spot, and when resetting can ever pay."""
    from jaxreset._cli import single

    return single.policy(contract, reading.build())


@app.command
def sample(what: Literal["book", "chain"] = "book", /) -> int:
    """Print a small book with every kind of contract, or a chain to fit.

    Args:
        what: The chain is synthetic. Its quotes come from Heston's model.
    """
    file = "sample_book.csv" if what == "book" else "sample_chain/chain.csv"
    print(resources.files("jaxreset").joinpath(file).read_text(), end="")
    return 0


@app.command
def info() -> int:
    """Show the versions, devices, precision and cache in use."""
    from jaxreset._runtime import cache, devices

    lines = {"jaxreset": jaxreset.__version__, "python": sys.version.split()[0]}
    lines |= {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "polars")}
    lines["devices"] = ", ".join(f"{device.platform}:{device.id}" for device in devices.visible())
    lines["cpu cores"] = str(devices.cores())
    lines["precision"] = "float64, or float32 with --accuracy fast --float32"
    lines["cache"] = f"{cache.directory() or 'off'} (JAXRESET_CACHE sets a directory, or off)"
    if cache.directory():
        sizes = [entry.st_size for entry in cache.entries().values()]
        used = f"{len(sizes):,} kernels in {sum(sizes) / 2**20:,.1f} MB"
        lines["cache size"] = f"{used}, of at most {cache.bound() / 2**20:,g} MB (JAXRESET_CACHE_MB sets that)"
    for name, value in lines.items():
        print(f"{name:<10} {value}")
    return 0


def run(arguments: list[str]) -> int:
    try:
        with display.in_charge():
            return int(app(arguments, exit_on_error=False, print_error=False) or 0)
    except BrokenPipeError:
        raise
    except (PricingError, CycloptsError, OSError, ImportError) as error:
        say(f"jaxreset: {' '.join(str(error).split())}")
        return 2
