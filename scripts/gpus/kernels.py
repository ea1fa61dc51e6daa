"""The kernels to compile, as a GPU would be given them, and their budgets."""

import math
from collections.abc import Callable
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


def _last(method: jr.Integral) -> Scheme:
    return method._schemes(Request())[-1]


def _first(method: Method, book: Callable, greeks: bool = False) -> Case:
    """Of the first scheme that takes the book."""
    rows, request = concrete_rows(Batch(*book(1)), 0, 1)[0], _FOR_GREEKS if greeks else Request()
    return Case(Plan(method._schemes(request), ()).reachable(rows).schemes[0], book, greeks)


def _on(model: Callable, book: Callable) -> Callable:
    return lambda size: model(size, book=lambda size, seed: book(size))


_FOR_GREEKS = Request(moved=frozenset(CURVES))
TABLE, USUAL, CLOSE, FINE, MARCH, LEVELS, CLOSED, GRID, _, FINE_GRID = Automatic()._lognormal(Request())
SMOOTH = Automatic()._lognormal(_FOR_GREEKS)
_several, _cash = partial(books.plain, rights=3), partial(books.dividends, cash=0.5)
MAIN = {
    "table": Case(TABLE, most_launches=15, most_spilled=0),
    "table, Greeks": Case(SMOOTH[0], greeks=True, most_launches=40),
    "10 nodes": Case(USUAL, books.terms),
}
OTHERS = {
    "18 nodes": Case(CLOSE, books.terms),
    "80 nodes": Case(FINE, books.terms),
    "48 nodes a level": Case(LEVELS, _several),
    "20 nodes a level": Case(jr.Integral("high")._schemes(Request())[0], _several),
    "closed forms": Case(CLOSED, partial(books.plain, rights=0)),
    "march, curves": Case(MARCH, books.curves),
    "march, 40 dates": Case(MARCH, books.dates),
    "grid, cash dividends": Case(GRID, _cash),
    "finest grid": Case(FINE_GRID, books.curves),
    "tree": Case(_last(jr.Binomial(1000))),
    "recursive integration": Case(_last(jr.RecursiveIntegration(64))),
    "series": Case(_last(jr.Series())),
    "simulation": Case(jr.MonteCarlo(8192, reset_after=0.1)._schemes(Request())[0]),
    "12 nodes, Greeks": Case(SMOOTH[1], books.terms, greeks=True),
    "48 nodes, Greeks": Case(SMOOTH[2], books.terms, greeks=True),
    "march, Greeks": Case(SMOOTH[3], books.curves, greeks=True),
    "32 nodes a level, Greeks": Case(SMOOTH[5], _several, greeks=True),
    "grid, Greeks": Case(SMOOTH[-2], _cash, greeks=True),
    "finest grid, Greeks": Case(SMOOTH[-1], _cash, greeks=True),
    "guarantees": Case(jr.Monthly()._schemes(Request())[1], policies.fixed),
    "guarantees, Greeks": Case(jr.Monthly()._schemes(Request())[1], policies.fixed, greeks=True),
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
        limits = {"memory": MOST_MEMORY} | (
            {"launches": case.most_launches, "spilled": case.most_spilled} if case else {}
        )
        return [f"{name} is over {most:,}" for name, most in limits.items() if getattr(self.compiled, name) > most]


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
    turns = {"traced._by_tile": size // TABLE.cost(None).width - 1}
    return Finding(size, found, {site: tests[site] + turns.get(site, 0) for site in sorted(found.waits)})
