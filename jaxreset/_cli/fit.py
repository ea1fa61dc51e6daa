"""`jaxreset fit`: fitting a model to a chain, and what a terminal is told."""

import io
import shlex
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import jaxreset as jr
from jaxreset._book import advice
from jaxreset._book.chains import starts
from jaxreset._book.chains.quotes import Chain
from jaxreset._book.chains.saving import Destination
from jaxreset._book.models import kinds, naming, parameters
from jaxreset._book.models.kinds import FLAT, KINDS, Parts
from jaxreset._book.notices import Notices
from jaxreset._book.results import drafts
from jaxreset._book.settings import Reading
from jaxreset._cli import books, report, terminal
from jaxreset._cli.flags import ClusterFlags, FitFlags
from jaxreset._cli.terminal import harmless, say
from jaxreset._types.status import PricingError, Status

_PICTURES = (".png", ".svg", ".pdf")
_POOR = 1  # vol points, in the weighted root mean square of the misses


def _start(model: str, chain: Chain) -> Parts:
    if chain.reading.models is None:
        return starts.rough(kinds.named(model), chain.quotes)
    known = chain.side_files.library.models
    if (parts := known.get(model.strip().lower())) is None:
        raise PricingError(
            f"with --models, --model names the one to start from, and {model!r} is none of {', '.join(known)}."
            " To add a new fit to a file of models, pass it as -o instead"
        )
    if fault := naming.complaint(parts):
        raise PricingError(f"{model!r} is a model whose {fault}")
    return parts if "vol" in kinds.in_market(parts) else starts.rough([FLAT], chain.quotes) | parts


def _parameters(parts: Parts, errors: dict[str, Any]) -> pl.DataFrame:
    def rows() -> Iterator[tuple[str, ...]]:
        for kind, name, place, value in parameters.listed(parts):
            field = KINDS[kind].field
            own = errors.get(field if name in ("vol", "values") else f"{field}.{name}")
            error = None if own is None else float(np.asarray(own)[parameters.from_zero(place)])
            shown = "held" if error is None else f"{error:.2g}" if np.isfinite(error) else "unknown"
            yield kind, parameters.label(name, place), f"{value:.6g}", shown

    return pl.DataFrame(list(rows()), ["model", "parameter", "value", "standard error"], orient="row")


def _misses(fit: jr.Calibration, chain: Chain) -> pl.DataFrame:
    """For each expiry, and the line of the quote that is missed by the most."""
    quotes, miss = chain.quotes, pl.col("miss")
    rows = pl.DataFrame({"expiry": np.asarray(quotes.vanillas.expiry), "line": quotes.lines, "miss": fit.vol_misses})
    found = (
        rows.sort(miss.abs()).group_by("expiry").agg(pl.len(), (miss**2).mean().sqrt().alias("rms"), pl.all().last())
    )
    cells = [
        (f"{expiry:.4g}", str(count), f"{rms:.3f}", f"{largest:+.3f}", str(line))
        for expiry, count, rms, line, largest in found.sort("expiry").rows()
    ]
    return pl.DataFrame(cells, ["expiry", "quotes", "r.m.s.", "largest", chain.table.source.row_word], orient="row")


def _show(fit: jr.Calibration, parts: Parts, chain: Chain) -> None:
    terminal.show_grid(_parameters(parts, fit.standard_errors))
    print("\nMisses in vol points, as the fitted vol less the quoted one:")
    terminal.show_grid(_misses(fit, chain))
    print(f"\nStatus: {fit.status.name.lower()} ({harmless(advice.from_the_pricer(fit.message))}).")
    if np.sqrt(np.average(np.nan_to_num(fit.vol_misses) ** 2, weights=chain.quotes.weights)) > _POOR:
        say(
            f"Warning: the misses are over {_POOR} vol point, so the fit is poor."
            " Check the spot, the rate and the yield, or try another --model."
        )


def _check_picture(path: Path) -> None:
    if path.suffix.lower() not in _PICTURES or not path.parent.is_dir():
        raise PricingError(f"--plot is {path}: give a {' or '.join(_PICTURES)} file, in a folder that exists")
    _ = jr.plot  # so that a missing extra stops the run before the fit


def _draw(fit: jr.Calibration, path: Path) -> None:
    from matplotlib.figure import Figure

    figure, picture = Figure(layout="constrained"), io.BytesIO()
    jr.plot.smile(fit, ax=figure.subplots())
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=150)
    with drafts.replacing(path) as file:
        file.write(picture.getbuffer())


def _save(destination: Destination, parts: Parts) -> None:
    had_it, path, name = destination.write(parts), destination.path, destination.name
    flags = f"--{destination.known.side_file} {shlex.quote(str(path))} {advice.constant('vol', name)}"
    say(f"{'Replaced' if had_it else 'Wrote'} {name!r} in {path}. To price a book under it, pass {flags}")


def run(file: str, flags: FitFlags, reading: Reading, method: Any, device: str | None) -> int:
    market = {name: text for name in ("spot", "rate", "dividend_yield") if (text := getattr(flags, name)) is not None}
    for name in market.keys() & reading.constants.keys():
        raise PricingError(f"{name} is given by its own flag and by --set: give it once")
    if flags.name is not None and flags.output is None:
        raise PricingError("--name is for the file that -o names, and there is none: pass -o FILE")
    if flags.plot:
        _check_picture(flags.plot)
    with books.opened(file, None, ClusterFlags(), device) as path:
        chain = Chain(path, replace(reading, constants={**reading.constants, **market}))
        start, quotes = _start(flags.model, chain), chain.quotes
        for line in (*chain.understood(), *report.said(Notices(chain.notices()))):
            say(line)
    name = f"{'chain' if file == '-' else Path(file).stem}-{flags.model}" if flags.name is None else flags.name
    destination = Destination(flags.output, name, start) if flags.output else None
    say(f"Fitting {len(quotes.vols):,} of {chain.size:,} quotes.{' These are left out:' * bool(chain.faults)}")
    for message in chain.left_out():
        say(f"  {message}")

    fields = kinds.in_market(start)
    inputs = quotes.vols, quotes.vanillas, replace(quotes.market, **fields), list(fields)
    fit = jr.calibrate(*inputs, quoted="vol", weights=quotes.weights, method=method)
    parts = {kind: getattr(fit.market, KINDS[kind].field) for kind in start}
    _show(fit, parts, chain)
    if destination and fit.status == Status.OK:
        _save(destination, parts)
    elif destination:
        say(f"The fit failed, so {destination.path} was not written.")
    if flags.plot:
        _draw(fit, flags.plot)
    return 1 if chain.faults or fit.status != Status.OK else 0
