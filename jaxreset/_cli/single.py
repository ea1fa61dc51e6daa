"""One contract from flags, for `jaxreset quote` and `jaxreset policy`."""

import dataclasses
import math
from typing import Any

import numpy as np
import polars as pl

import jaxreset as jr
from jaxreset import _greeks, _pricing
from jaxreset._book import advice
from jaxreset._book.contracts import parsing
from jaxreset._book.contracts.side_files import SideFiles
from jaxreset._book.results.book import Book
from jaxreset._book.settings import Reading, Task
from jaxreset._cli import report
from jaxreset._cli.flags import ContractFlags
from jaxreset._cli.terminal import say, shown
from jaxreset._inputs import failures
from jaxreset._inputs.batch import Batch
from jaxreset._methods.automatic import choose
from jaxreset._runtime import devices
from jaxreset._types.fields import stored
from jaxreset._types.status import PricingError, Status


def _read(flags: ContractFlags, reading: Reading) -> Batch:
    """Flags are read as a book of one row, so that they take percentages, dates and names too."""
    given = {name: text for name, text in vars(flags).items() if text is not None}
    if "reset_times" in given and not reading.schedules:
        given["reset_times"] = f"[{given['reset_times'].strip('[]')}]"
    if "jumps" in given and not reading.models:
        raise PricingError("--jumps takes a name from a file of models, and there is none: pass --models FILE")
    if len(dividends := SideFiles(reading).library.dividends) > 1:
        raise PricingError("the --dividends file has several names: keep only this contract's")
    given |= {"dividends": min(dividends)} if dividends else {}
    book = Book(pl.DataFrame(given), reading, Task())
    parsed = book.parse(book.table.sample())
    for fault in book.run(parsed, pricing=False)[1].values():
        raise PricingError(fault.partition(": ")[2])
    for line in report.said(notice._replace(total=0) for notice in (*book.notices(), *parsed.notices())):
        say(line)
    _, fields = next(parsed.groups())
    for name in fields.keys() & parsed.values.keys():
        if isinstance(value := fields[name], np.ndarray):
            fields[name] = value[0] if name == "reset_times" else value.item()
    return Batch(*parsing.records(fields))


def _checked(result: Any, batch: Batch, method: Any) -> bool:
    """An invalid contract is an unusable call. Any other failure is a row that was not priced."""
    try:
        failures.require(batch, result.status, choose(method))
    except PricingError as error:
        if result.status == Status.INVALID_INPUT:
            raise
        say(f"jaxreset: {advice.from_the_pricer(str(error))}")
    return bool(result.status == Status.OK)


def quote(flags: ContractFlags, reading: Reading, task: Task, device: str | None) -> int:
    devices.select(device)
    inputs = _read(flags, reading), choose(task.method)
    lines: dict[str, Any] = {}
    for call in (_pricing.valuation, _greeks.sensitivities)[: 1 + task.greeks]:
        result = call(*inputs)
        if not _checked(result, *inputs):
            return 1
        lines |= {name: value for name, value in vars(result).items() if value is not None and name != "status"}
    for name, value in lines.items():
        figures = [f"{x:.9g}" if name == "price" else shown(x) or "not located" for x in value.ravel().tolist()]
        print(f"{name:<13} {' '.join(figures)}")
    return 0


def _when(window: jr.Policy, expiry: float) -> str:
    start, end = float(window.tau_min), float(window.tau_max)
    if end == 0:
        return "Resetting never pays before expiry, whatever the spot."
    if end == math.inf:
        span = "at any time to expiry" if start == 0 else f"only with more than {start:.6g} years to expiry"
    else:
        span = f"only with {f'between {start:.6g} and' if start else 'less than'} {end:.6g} years to expiry"
    ahead = f" That window opens in {expiry - end:.6g} years." if expiry > end else ""
    return f"Resetting can pay {span}.{' That window has passed.' if 0 < expiry <= start else ahead}"


def policy(flags: ContractFlags, reading: Reading) -> int:
    batch, method = _read(flags, reading), choose(None)
    contract, market, result = batch.contract, batch.market, _pricing.valuation(batch, method)
    if not _checked(result, batch, method):
        return 1
    if contract.rights == 0:
        print("Do not reset: the contract has no rights.")
        return 0
    level, side = float(result.boundary), "below" if contract.kind in ("reset_call", "shout_put") else "above"
    print("Reset now." if result.reset_now else "Do not reset now.", end=" ")
    if 0 < level < math.inf:
        print(f"Today it pays at a spot of {level:.7g} or {side}, and the spot is {stored(market.spot):.7g}.")
    elif math.isnan(level):
        print("The spot at which it pays could not be located.")
    else:
        print("Today it pays at any spot." if result.reset_now else "Today no spot makes it pay.")

    window = jr.policy(contract, market)
    if window.status == Status.OK:
        print(_when(window, contract.expiry))
        if 0 < window.perpetual_boundary < math.inf:
            print(f"With ever more time to expiry, the boundary tends to {window.perpetual_boundary:.7g}.")
    else:
        print("These terms have no single window for resetting: jaxreset.boundary gives the spot at any time.")
    at_expiry = Batch(dataclasses.replace(contract, expiry=0.0), market)
    last = _pricing.valuation(at_expiry, method) if batch.is_flat else None
    if last and 0 < last.boundary < math.inf:
        print(f"At expiry itself, use any right that is left at a spot of {last.boundary:.7g} or {side}.")
    return 0
