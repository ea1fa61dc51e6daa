"""Price hard random contracts, and exit 1 if one is wrong but marked OK.

"flat" draws from the whole of the stated limits, and holds "standard" against "high", or still finer grids where that
refuses. "sheets" draws awkward term sheets, and holds the default method against fine finite differences.
"policies" draws awkward guarantees, and holds "standard" against a finer grid.
"""

import argparse
import sys
import warnings
from dataclasses import dataclass, replace

import books
import numpy as np
import policies

import jaxreset as jr
from jaxreset._methods.guarantee.grid import Shape
from jaxreset._methods.guarantee.schemes import Swept, Unreset
from jaxreset._methods.integral.grid import Grid
from jaxreset._methods.integral.premium import Rule
from jaxreset._methods.integral.schemes import Levels, Single
from jaxreset._methods.interface import Scheme

TOLERANCE = 1e-5  # of the standard preset, outside ordinary markets
BLOCK = 20_000


@dataclass(frozen=True)
class Referee(jr.Integral):
    """Grids finer than any preset's, asked only for a third of the tolerance."""

    def _schemes(self) -> tuple[Scheme, ...]:
        single = Grid(96, 128, skipped=1, crowding=0.02, steps=16, tolerance=1e-12)
        level = Grid(64, 96, crowding=0.02, steps=14, tolerance=1e-12, blend=10)
        judgement = Rule(256, finest=1e-3), TOLERANCE / 3, np.inf, True
        return Single(single, *judgement), Levels(level, *judgement, least_rights=2)


@dataclass(frozen=True)
class PolicyReferee(jr.Monthly):
    """One grid between the two of "high", whose last takes minutes for a term that restarts."""

    def _schemes(self) -> tuple[Scheme, ...]:
        shape = Shape(half=640, reach=48, width=5.5, tail=6.5, tolerance=TOLERANCE / 5)
        return Unreset(), *(Swept(shape, restarts, self._itemised) for restarts in (False, True))


def compare(size: int, seed: int) -> np.ndarray:
    """Each preset's status, then the miss, and the estimates of error on either side, against the row's scale."""
    contract, market = books.extreme(size, seed)
    standard, high = (jr.value(contract, market, jr.Integral(accuracy)) for accuracy in ("standard", "high"))
    unchecked = (standard.status == jr.Status.OK) & (high.status != jr.Status.OK)
    referee = jr.value(contract, replace(market, spot=np.where(unchecked, market.spot, np.nan)), Referee())
    truth, doubt = np.where(unchecked, (referee.price, referee.error), (high.price, high.error))
    scale = np.maximum(np.maximum(market.spot, contract.strike), truth)
    errors = np.array([np.abs(standard.price - truth), standard.error, doubt]) / scale
    for row in np.flatnonzero(errors[0] > TOLERANCE):
        fields = {name: value[row] for name, value in (vars(contract) | vars(market)).items() if np.ndim(value)}
        print(f"off by {errors[0, row]:.1e}:", *(f"{name}={value}" for name, value in fields.items()), flush=True)
    return np.vstack([standard.status, high.status, errors])


def sheets(rows: int) -> int:
    contract, market = books.sheets(rows)
    found, marched = jr.value(contract, market), jr.value(contract, market, jr.Integral()).status == jr.Status.OK
    scale = np.maximum(np.maximum(market.spot, contract.strike), found.price)
    truth, doubt, is_wrong = np.zeros(rows), np.zeros(rows), found.status == jr.Status.OK
    # The grid can miss a sharp peak in the reward, so a finer one settles any dispute.
    for points, steps in ((1600, 200), (6400, 1600)):
        asked = replace(market, spot=np.where(is_wrong, market.spot, np.nan))
        grid = jr.value(contract, asked, jr.FiniteDifference(points, steps, tolerance=1))
        truth, doubt = np.where(is_wrong, (grid.price, grid.error), (truth, doubt))
        miss = np.abs(found.price - truth)
        is_wrong = miss > 1e-6 * scale + doubt
    for row in np.flatnonzero(is_wrong):
        print(f"row {row} is off by {miss[row] / scale[row]:.1e}")
    print(f"{rows:,} term sheets: {np.sum(~marched)} left to the grid, and {np.sum(found.status > 0)} not converged.")
    print(f"{np.sum(is_wrong)} are wrong. The worst that was marched differs by {np.max((miss / scale)[marched]):.1e}.")
    print(f"`error` covers the difference on {np.mean(~(miss > found.error + doubt)):.2%} of rows.")
    return int(is_wrong.any())


def guarantees(rows: int) -> int:
    found = []
    for restarts, size in ((False, rows - rows // 8), (True, rows // 8)):
        policy, market = policies.awkward(size, restarts)
        standard, high = jr.value(policy, market), jr.value(policy, market, PolicyReferee())
        names = "price", "maturity_benefit", "death_benefit", "fees"
        misses = [abs(getattr(standard, name) - getattr(high, name)) for name in names]
        found.append([standard.error, high.error, *misses] / np.maximum(market.spot, policy.base))
    error, doubt, miss, *parts = np.hstack(found)
    print(f"{rows:,} policies. {np.isnan(error).sum()} not converged, {np.isnan(doubt).sum()} with no reference.")
    print(f"The worst price differs by {np.nanmax(miss):.1e}, the median by {np.nanmedian(miss):.1e}.")
    print(f"The worst part differs by {np.nanmax(parts):.1e}.")
    print(f"`error` covers the difference on {np.mean(~(miss > error + doubt)):.2%} of rows.")
    return int((miss > TOLERANCE).any())


def flat(rows: int) -> int:
    blocks = [compare(min(BLOCK, rows - start), start // BLOCK) for start in range(0, rows, BLOCK)]
    standard, high, *errors = np.hstack(blocks)
    miss, estimate, doubt = np.array(errors)[:, np.isfinite(errors[0])]
    print(f"{rows:,} rows. Not converged: {np.mean(standard > 0):.2%} standard, {np.mean(high > 0):.2%} high.")
    print(f"{np.sum(standard == 0) - len(miss):,} that standard priced have no reference.")
    print(f"Of the {len(miss):,} that have one, {np.sum(miss > TOLERANCE)} differ by more than {TOLERANCE:g}.")
    print(f"The worst differs by {miss.max():.1e}, and {np.mean(miss > 1e-6):.3%} by more than 1e-6.")
    print(f"`error` covers the difference on {np.mean(miss <= estimate + doubt):.2%} of rows.")
    print(f"Its median is {np.median(estimate / np.maximum(miss, 2e-16)):.0f} times the difference, or rounding.")
    return int((miss > TOLERANCE).any())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("flat", nargs="?", type=int, default=200_000, help="how many flat contracts")
    parser.add_argument("--sheets", type=int, default=4000, help="how many term sheets")
    parser.add_argument("--policies", type=int, default=400, help="how many guarantees")
    options = parser.parse_args()
    warnings.simplefilter("ignore", jr.InputWarning)
    checks = (flat, options.flat), (sheets, options.sheets), (guarantees, options.policies)
    return max(check(rows) if rows else 0 for check, rows in checks)


if __name__ == "__main__":
    sys.exit(main())
