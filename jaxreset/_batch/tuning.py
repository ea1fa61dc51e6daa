"""How each scheme is run: how many rows at once, in what order, and with how much effort from the compiler."""

from typing import Any, NamedTuple

import numpy as np

from jaxreset._batch import sizes
from jaxreset._batch.jobs import Value
from jaxreset._methods.binomial import Tree
from jaxreset._methods.exact import Exact
from jaxreset._methods.finite_difference.method import Extrapolated
from jaxreset._methods.guarantee import pools
from jaxreset._methods.guarantee.schemes import PolicyScheme, Swept, Unreset
from jaxreset._methods.integral.marching.scheme import Panels
from jaxreset._methods.integral.schemes import Levels, Single, Table
from jaxreset._methods.interface import Scheme
from jaxreset._methods.monte_carlo.method import Simulation
from jaxreset._methods.monte_carlo.policies import PolicySimulation
from jaxreset._methods.policy import CriticalMultiples, LevelTimes
from jaxreset._methods.recursive import Trapezoid
from jaxreset._types import compiling
from jaxreset._types.rows import Rows

POOLED_TILE = 2048  # guarantees among which a kernel looks for those that share a solve
_WIDEST = 1 << 16  # rows of a GPU's tile
_LEAST_SAVING = 200  # marches
_NARROWING = 32  # of a tile for leftover rows


class Plan(NamedTuple):
    tile: int  # rows that a CPU core takes at once, so that its working arrays stay in cache
    tiles: int = 64  # to a call: enough to hide its overhead
    hot: bool = False  # whether time to run matters more than time to compile


def plan(job: Value, scheme: Scheme, rows: Rows) -> Plan:
    """Derivatives take smaller tiles, down to the size where starting a loop costs more than the cache."""

    def tile(for_prices: int, least: int = 8) -> int:
        return max(for_prices // job.cost, min(for_prices, least))

    match scheme:
        case Table():
            return Plan(tile(256, least=128), hot=True)
        case Single(grid=grid) | Levels(grid=grid):
            size = 128 if grid.nodes < 12 else 64 if grid.nodes < 16 else 32 if grid.nodes <= 20 else 8
            return Plan(tile(size, least=32 if grid.nodes < 16 else 8), hot=grid.nodes <= (18 if job.cost == 1 else 10))
        case Panels():
            size = {16: 64, 64: 32}.get(sizes.class_of(rows), 4)
            return Plan(tile(size, least=16), tiles=16)
        case Extrapolated(points=points, takes=takes):
            is_hot = takes == "cash" and not compiling.is_brief  # too slow a row to run with no effort at all
            return Plan(tile(16 if points <= 400 else 8), tiles=4, hot=is_hot)
        case Simulation() | PolicySimulation():
            return Plan(1, tiles=8)
        case Swept():
            return Plan(POOLED_TILE, tiles=1, hot=True)
        case Unreset():
            return Plan(64, tiles=8)
        case Tree(steps=steps):
            return Plan(4 if steps <= 2000 else 1)
        case Trapezoid() | LevelTimes() | CriticalMultiples():
            return Plan(16)
    return Plan(tile(256))


_TITLES: dict[type, str] = {
    Table: "the table",
    Single: "the solver for one right",
    Levels: "the solver for several rights",
    Panels: "the solver for term sheets",
    Extrapolated: "finite differences",
    Simulation: "the simulation",
    Swept: "the solver for guarantees",
    PolicySimulation: "the simulation",
    Tree: "the tree",
    Trapezoid: "recursive integration",
}


def title(job: Value, scheme: Scheme) -> str:
    return ("" if type(job) is Value else "derivatives of ") + _TITLES.get(type(scheme), "the closed forms")


def _width(job: Value, scheme: Scheme, rows: Rows) -> int:
    """The rows that a GPU takes at once: as many as keep a kernel's memory well under 1 GiB."""
    match scheme:
        case Single(grid=grid) | Levels(grid=grid):
            rows_at_once = 2**22 // (grid.nodes * grid.points)
        case Panels():
            rows_at_once = 2**16 // sizes.class_of(rows)
        case Extrapolated(points=points):
            rows_at_once = 2**21 // (points + 8 * sizes.class_of(rows))
        case Tree(steps=steps):
            rows_at_once = 2**22 // steps
        case Trapezoid() | LevelTimes():
            rows_at_once = 2**10
        case Simulation() | PolicySimulation():
            rows_at_once = 2**6
        case PolicyScheme():
            return POOLED_TILE
        case _:
            rows_at_once = 2**18
    return min(1 << max(rows_at_once // job.cost, 1).bit_length() - 1, _WIDEST)


def width_for(job: Value, scheme: Scheme, rows: Rows, count: int) -> int:
    """A GPU's tile for so many rows. Each of the two widths compiles when it is first needed."""
    wide = _width(job, scheme, rows)
    return wide if count > wide // _NARROWING else max(wide // _NARROWING, 1)


def repays_bundles(saved: int, count: int) -> bool:
    """Whether sharing saves enough of `count` marches to be worth a kernel of its own, and a bundle for each leader."""
    return saved >= max(_LEAST_SAVING, count // 3)


def bundling(job: Value, scheme: Scheme, rows: Rows, on_cpu: bool) -> tuple[int, int, int]:
    """For one call: its leaders, its room for bundles, and how many of those are taken at once."""
    room = 2048 // job.cost
    if on_cpu:
        return min(plan(job, scheme, rows).tile, 32), room, 16 if job.cost == 1 else 8
    return max(_width(job, scheme, rows) // 8, 1), room, room


def is_fallback(scheme: Scheme) -> bool:
    """Whether, after another rung, it is expected to see few rows."""
    match scheme:
        case Single(grid=grid) | Levels(grid=grid):
            return grid.nodes >= 18
        case Extrapolated(takes=takes):
            return takes == "sheets"
    return isinstance(scheme, Exact)


def inlined_tile(job: Value, scheme: Scheme, rows: Rows, is_first: bool, on_cpu: bool) -> int:
    """Inside the caller's `jit` each rung has one width, chosen before it is known how many rows will reach it."""
    size, sees_few = len(rows.spot), not is_first and is_fallback(scheme)
    if not on_cpu:
        return min(_width(job, scheme, rows), -(-size // _NARROWING) if sees_few else size)
    # Solvers with one tile have much of their code in common, and XLA compiles that once.
    return min(16 if sees_few and isinstance(scheme, Single | Levels) else plan(job, scheme, rows).tile, size)


def effort(scheme: Scheme, rows: Rows, xp: Any) -> Any:
    """A number that rises with a row's work. A tile runs as long as its slowest row, so like is put with like."""
    match scheme:
        case Single():
            # Under a carry that works against the reward, the window has one end to search for, or two.
            against = rows.sign * (rows.rate - rows.dividend_yield) > 0
            return xp.asarray(against * (1 + (rows.sign * (rows.strike_multiple - 1) > 0)), np.int8)
        case Panels() if rows.sheet is None or (rows.sheet.flat_market and rows.sheet.reset_times is None):
            # The carry decides whether the window closes, and how sharply the boundary bends.
            carry = rows.sign * (rows.rate - rows.dividend_yield) * rows.expiry / xp.sqrt(rows.variance + 1e-12)
            band = xp.round(8 * xp.clip(carry, -0.25, 0.5))
            return 1000 * xp.minimum(rows.rights, 100) + 100 * band + xp.minimum(rows.variance, 99)
        case Panels() | Extrapolated():
            return 1000 * xp.minimum(rows.rights, 100) + rows.expiry
        case PolicyScheme():
            return pools.rank(rows, xp)
        case Levels() | LevelTimes() | Tree() | Trapezoid():
            return xp.asarray(rows.rights, np.int8)
    return 0
