"""The kernels to compile, as a GPU would be given them, and their budgets."""

import functools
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
from jaxreset._batch import concrete, inlined, resident, sizes, tuning
from jaxreset._batch.inputs import Batch
from jaxreset._batch.jobs import Sensitivities, Value, room_for
from jaxreset._greeks import NAMES
from jaxreset._methods.automatic import Automatic
from jaxreset._methods.interface import Advised, Scheme
from jaxreset._numerics.target import Target, target
from jaxreset._types.rows import Estimate

MOST_MEMORY = 2**30
_SAMPLE = 16  # rows on which loops are counted. A tile turns as often as its slowest row, so a wide one a little more.


class Case(NamedTuple):
    scheme: Scheme
    book: Callable = books.plain
    job: Value = Value()
    most_launches: float = math.inf
    most_spilled: float = math.inf


def _last(method: jr.Integral) -> Scheme:
    return method._schemes()[-1]


TABLE, USUAL, CLOSE, FINE, MARCH, LEVELS, CLOSED, GRID, _, FINE_GRID = Automatic()._schemes()
SMOOTH = Automatic()._smooth_schemes()
_several, _cash = partial(books.plain, rights=3), partial(books.dividends, cash=0.5)
MAIN = {
    "table": Case(TABLE, most_launches=15, most_spilled=0),
    "table, Greeks": Case(SMOOTH[0], job=Sensitivities(), most_launches=40),
    "10 nodes": Case(USUAL, books.terms),
}
OTHERS = {
    "18 nodes": Case(CLOSE, books.terms),
    "80 nodes": Case(FINE, books.terms),
    "48 nodes a level": Case(LEVELS, _several),
    "20 nodes a level": Case(jr.Integral("high")._schemes()[0], _several),
    "closed forms": Case(CLOSED, partial(books.plain, rights=0)),
    "march, curves": Case(MARCH, books.curves),
    "march, 40 dates": Case(MARCH, books.dates),
    "grid, cash dividends": Case(GRID, _cash),
    "finest grid": Case(FINE_GRID, books.curves),
    "tree": Case(_last(jr.Binomial(1000))),
    "recursive integration": Case(_last(jr.RecursiveIntegration(64))),
    "series": Case(_last(jr.Series())),
    "simulation": Case(jr.MonteCarlo(8192, reset_after=0.1)._schemes()[0]),
    "12 nodes, Greeks": Case(SMOOTH[1], books.terms, Sensitivities()),
    "48 nodes, Greeks": Case(SMOOTH[2], books.terms, Sensitivities()),
    "march, Greeks": Case(SMOOTH[3], books.curves, Sensitivities()),
    "32 nodes a level, Greeks": Case(SMOOTH[5], _several, Sensitivities()),
    "grid, Greeks": Case(SMOOTH[-2], _cash, Sensitivities()),
    "finest grid, Greeks": Case(SMOOTH[-1], _cash, Sensitivities()),
    "guarantees": Case(jr.Monthly()._schemes()[1], policies.fixed),
    "guarantees, Greeks": Case(jr.Monthly()._schemes()[1], policies.fixed, Sensitivities()),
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


@functools.cache
def _moves() -> int:
    """The launches that gather a tile from its block, and put its results back."""
    table, index = np.zeros((11, 1 << 16)), np.zeros(1 << 16, np.int32)
    gather = compiler.compiled(resident.gathered, table, index)
    return gather.launches + compiler.compiled(resident.scattered, table, index, table).launches


def examine(case: Case) -> Finding:
    """One call of a kernel on its widest tile."""
    batch = Batch(*case.book(_SAMPLE))
    rows = concrete.take(concrete.checked_rows(batch, 0, _SAMPLE)[0], np.arange(_SAMPLE))
    rows = sizes.padded(rows) if rows.sheet else rows
    size = tuning.width_for(case.job, case.scheme, rows, 1 << 20)
    with target(Target.GPU):
        if isinstance(case.scheme, Advised):
            return _examined(partial(inlined.whole, case.job, case.scheme), size, _widened((rows,), size), (rows,))
        room = room_for(*(NAMES if isinstance(case.job, Sensitivities) else Estimate._fields[:-1]))
        outputs = resident.Packing.of({name: np.empty((*shape, 1)) for name, shape in room.items()})
        steps = resident.Steps(case.job, case.scheme, resident.Packing.of(rows), outputs)
        tile = (steps.inputs.packed(rows, np),)
        found = _examined(steps.whole, size, _widened(tile, size), tile)
    return found._replace(compiled=found.compiled._replace(launches=found.compiled.launches + _moves()))


def examine_jit(size: int = 1 << 18) -> Finding:
    """The whole ladder for the plain book, inside a caller's `jit`."""
    (contract, market), (few, small) = books.plain(size), books.plain(_SAMPLE)
    with sites.labelled():
        found = compiler.compiled(lambda market: jr.price(contract, market), market)
    # No row of that book leaves the table, so its loop alone turns.
    tests = sites.counted(lambda market: jr.price(few, market), small)
    turns = {"inlined._by_tile": size // tuning.width_for(Value(), TABLE, None, size) - 1}
    return Finding(size, found, {site: tests[site] + turns.get(site, 0) for site in sorted(found.waits)})
