"""The kernels to compile, as a GPU would be given them, and their budgets."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import books
import jax
import numpy as np
import policies

import jaxreset as jr
from gpus import compiler, sites
from jaxreset._evaluation import concrete_rows
from jaxreset._greeks import names
from jaxreset._inputs.batch import Batch
from jaxreset._methods.automatic import Automatic
from jaxreset._methods.interface import Method, Request, Scheme
from jaxreset._numerics.target import Target, target
from jaxreset._runtime import eager, traced
from jaxreset._runtime.plan import Job, Plan, scalars
from jaxreset._types import padding
from jaxreset._types.rows import CURVES, Estimate

MOST_MEMORY = 2**30
_SAMPLE = 16  # rows on which loops are counted. A tile turns as often as its slowest row, so a wide one a little more.


class Case(NamedTuple):
    scheme: Scheme
    book: Callable = books.plain
    greeks: bool = False
    most_launches: float = math.inf
    most_spilled: float = math.inf
    most_waits: float = math.inf


def _nth(place: int, method: Method, book: Callable, greeks: bool = False) -> Case:
    """Of the schemes that a GPU would try on the book."""
    rows, request = concrete_rows(Batch(*book(_SAMPLE)), 0, _SAMPLE)[0], _FOR_GREEKS if greeks else Request()
    schemes = Plan(method._schemes(request), ()).reachable(rows).schemes
    return Case([scheme for scheme in schemes if not scheme.cost(rows).is_shortcut][place], book, greeks)


def _on(model: Callable, book: Callable) -> Callable:
    return lambda size: model(size, book=lambda size, seed: book(size))


def _cash(size: int) -> tuple[jr.Contract, jr.Market]:
    """Every row lives to see a dividend, and so needs the grid."""
    contract, market = books.dividends(size, cash=0.5)
    return replace(contract, expiry=contract.expiry + 0.1), market


_FOR_GREEKS, _DEFAULT, _HIGH = Request(moved=frozenset(CURVES)), Automatic(), jr.Integral("high")
_first, _last = partial(_nth, 0), partial(_nth, -1)
_several = partial(books.plain, rights=3)
_restarting = partial(policies.restarting, on_curves=True)
MAIN = {
    "table": _first(_DEFAULT, books.plain)._replace(most_launches=15, most_spilled=0),
    "table, Greeks": _first(_DEFAULT, books.plain, greeks=True)._replace(most_launches=40),
    "10 nodes": _first(_DEFAULT, books.terms),
}
OTHERS = {
    "fine table": _first(_HIGH, books.plain),
    "20 nodes": _nth(1, _DEFAULT, books.plain),
    "80 nodes": _last(_DEFAULT, books.terms),
    "48 nodes a level": _last(_DEFAULT, _several),
    "20 nodes a level": _nth(1, _HIGH, _several),
    "closed forms": _first(_DEFAULT, partial(books.plain, rights=0)),
    "march, curves": _first(_DEFAULT, books.curves),
    "march, 40 dates": _first(_DEFAULT, books.dates),
    "grid, cash dividends": _first(_DEFAULT, _cash),
    "finest grid": _last(_DEFAULT, books.curves),
    "tree": _last(jr.Binomial(1000), books.plain),
    "recursive integration": _last(jr.RecursiveIntegration(64), books.plain),
    "series": _last(jr.Series(), books.plain),
    "simulation": _first(jr.MonteCarlo(8192, reset_after=0.1), books.plain),
    "10 nodes, Greeks": _first(_DEFAULT, books.terms, greeks=True),
    "48 nodes, Greeks": _last(_DEFAULT, books.terms, greeks=True),
    "march, Greeks": _first(_DEFAULT, books.curves, greeks=True),
    "32 nodes a level, Greeks": _last(_DEFAULT, _several, greeks=True),
    "grid, Greeks": _first(_DEFAULT, _cash, greeks=True),
    "finest grid, Greeks": _last(_DEFAULT, _cash, greeks=True),
    "guarantees": _first(jr.Monthly(), policies.fixed),
    "guarantees, restarting": _nth(1, jr.Monthly(), _restarting),
    "guarantees, Greeks": _first(jr.Monthly(), policies.fixed, greeks=True)._replace(most_waits=5000),
    "guarantees, jumps": _first(jr.Monthly(), _on(books.jumps, policies.fixed)),
    "characteristic function": _first(jr.Fourier(), _on(books.heston, partial(books.plain, rights=0))),
    **{
        f"{model.__name__}, {name}": _first(jr.Fourier(), _on(model, book))
        for model in (books.jumps, books.regimes, books.heston)
        for name, book in {"dated": books.dates, "at any time": books.plain}.items()
    },
    "jumps, dated, Greeks": _first(jr.Fourier(), _on(books.jumps, books.dates), greeks=True),
}


class Finding(NamedTuple):
    rows: int
    compiled: compiler.Compiled
    tests: dict[str, int]  # of each site that makes the host wait, in a usual call

    def faults(self, case: Case | None) -> list[str]:
        found = self.compiled._asdict() | {"waits": sum(self.tests.values())}
        limits = {"memory": MOST_MEMORY}
        if case:
            limits |= {"launches": case.most_launches, "spilled": case.most_spilled, "waits": case.most_waits}
        return [f"{name} is over {most:,}" for name, most in limits.items() if found[name] > most]


def _examined(function: Callable, size: int, wide: tuple, sample: tuple) -> Finding:
    with sites.labelled():
        found = compiler.compiled(function, *wide)
    tests = sites.counted(function, *sample) if found.waits else {}
    return Finding(size, found, {site: tests.get(site, 0) for site in sorted(found.waits)})


def _widened(tree: object, size: int) -> object:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct((*x.shape[:-1], size), x.dtype), tree)


def examine(case: Case) -> Finding:
    """One call on a full tile, through the traced path, with this scheme alone."""
    batch = Batch(*case.book(_SAMPLE))
    rows = eager.take(concrete_rows(batch, 0, _SAMPLE)[0], np.arange(_SAMPLE))
    rows, valid = padding.padded(rows) if rows.sheet else rows, np.ones(_SAMPLE, bool)
    outputs = [name for name in Estimate._fields[:-1] if name != "european" or not batch.product.without_rights]
    job, outputs = (batch.product.greeks_job, names(batch.product.greeks)) if case.greeks else (Job(), outputs)
    size, inputs = job.cost(case.scheme, rows).width, (rows, valid, [valid])
    with target(Target.GPU):
        function = partial(traced.run, Plan((case.scheme,), scalars(*outputs), job))
        return _examined(function, size, _widened(inputs, size), inputs)


def examine_jit(size: int = 1 << 18) -> Finding:
    """Every scheme for the plain book, inside a caller's `jit`."""
    (contract, market), (few, small) = books.plain(size), books.plain(_SAMPLE)
    with sites.labelled():
        found = compiler.compiled(lambda market: jr.price(contract, market), market)
    # No row of that book leaves the table, so its loop alone turns.
    tests = sites.counted(lambda market: jr.price(few, market), small)
    turns = {"traced._by_tile": size // MAIN["table"].scheme.cost(None).width - 1}
    return Finding(size, found, {site: tests[site] + turns.get(site, 0) for site in sorted(found.waits)})
