"""A guarantee's expected cash flows, year by year."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxreset._inputs import plausible
from jaxreset._inputs.batch import Batch
from jaxreset._methods.automatic import choose
from jaxreset._methods.interface import Method, Request
from jaxreset._methods.monte_carlo.guarantees import GuaranteeMonteCarlo
from jaxreset._projection import blocks, expectations
from jaxreset._projection.blocks import Block
from jaxreset._projection.expectations import Expected
from jaxreset._projection.paths import Paths
from jaxreset._projection.simulation import Simulated, Simulation
from jaxreset._projection.years import NAMES
from jaxreset._runtime.eager import Mask
from jaxreset._runtime.sharing import Index
from jaxreset._types import progress
from jaxreset._types.fields import Numbers
from jaxreset._types.guarantee import Guarantee
from jaxreset._types.market import Market
from jaxreset._types.status import Status


@dataclass(frozen=True, eq=False)
class CashFlows:
    """What `cash_flows` returns: the expected amounts in each year from today, for one policy that is in force today.

    The first six fields have the shape that the inputs broadcast to, and then an axis of years. It is as long as the
    policy that can last longest, and the others have zeros after their end. A year is twelve of the policy's monthly
    steps, so if today lies between two monthly dates, each year ends up to a month early. Only `present_value` is
    discounted.

    Attributes:
        in_force: The chance that the policy is in force at the year's end, after any maturity on that date.
        fees: The guarantee fees that the insurer receives, in currency.
        death_benefit: What the insurer pays on deaths, in currency.
        maturity_benefit: What the insurer pays at maturity, in currency.
        resets: The number of resets, elected or automatic. One that is made today counts in the first year.
        present_value: The benefits less the fees, each discounted from its own date at the market's rates. With no
            drift, the years add up to the price.
        error: An estimate of the error in that sum, in currency, for each row. From `MonteCarlo` it is the standard
            error.
        status: The `Status` code of each row. A row that is not `OK` has NaN for its numbers.

    Examples:
        >>> import jaxreset as jr
        >>> policy = jr.Guarantee(base=100, expiry=3, holder=jr.Holder(age=60, lapse=0.1))
        >>> flows = jr.cash_flows(policy, jr.Market(spot=0, rate=0, vol=0.2))
        >>> flows.in_force.round(2), flows.maturity_benefit.round(1)
        (array([0.9 , 0.81, 0.  ]), array([ 0. ,  0. , 72.9]))
    """

    in_force: NDArray[np.float64]
    fees: NDArray[np.float64]
    death_benefit: NDArray[np.float64]
    maturity_benefit: NDArray[np.float64]
    resets: NDArray[np.float64]
    present_value: NDArray[np.float64]
    error: NDArray[np.float64]
    status: NDArray[np.int8]


def _simulated(block: Block, valid: Mask, paths: Paths, length: int) -> Expected:
    yearly, error = np.zeros((len(NAMES), block.size, length)), np.zeros(block.size)

    def keep(found: Simulated) -> None:
        yearly[:, found.places] = found.yearly
        error[found.places] = found.losses.std(axis=1, ddof=1) / np.sqrt(paths.count)

    status = Simulation(block, paths, length).run(valid, keep)
    return Expected(yearly, error, status)


def _projected(batch: Batch, method: Method) -> CashFlows:
    length, status = blocks.years_in(batch), np.empty(batch.size, np.int8)
    yearly, error = np.empty((len(NAMES), batch.size, length)), np.empty(batch.size)
    paths = Paths(method.paths, method.seed) if isinstance(method, GuaranteeMonteCarlo) else None

    def work(block: Block, valid: Mask, where: Index) -> int:
        schemes: Any = method._schemes(Request())
        found = _simulated(block, valid, paths, length) if paths else expectations.of(block, valid, schemes, length)
        yearly[:, where], error[where], status[where] = found
        return block.size

    with progress.task("Projecting cash flows", batch.size) as done:
        blocks.each(batch, work, done)
    yearly[:, status != Status.OK] = error[status != Status.OK] = np.nan
    return CashFlows(*(batch.restore(part)[()] for part in (*yearly, error, status)))


def cash_flows(
    policy: Guarantee, market: Market, method: Method | None = None, *, drift: Numbers | None = None
) -> CashFlows:
    """Project each guarantee year by year: the policies in force, the fees, the benefits and the resets.

    These are exact expectations, from the grid that gives the price. The holder resets optimally, or follows the rule
    that the policy gives. A row that is invalid or cannot be projected never raises an error. It is marked in `status`,
    and its numbers are NaN.

    Args:
        policy: The guarantees.
        market: The market. Its fields broadcast with the policy's.
        method: `Monthly`, to choose an accuracy. Or `MonteCarlo`, for the means over simulated paths, which policies
            with deposits or withdrawals need.
        drift: The fund's expected return before fees, as a decimal a year, continuously compounded. It takes the place
            of the rate in the fund's growth, so any `dividend_yield` still comes off. It broadcasts with the batch, but
            under `Regimes` its last axis goes by regime. Holders still reset as is best at the market's prices, and
            present values are still at the market's rates. None gives the flows that the price is made of.

    Returns:
        A `CashFlows`, with the years along the last axis of each amount.

    Raises:
        PricingError: If the call as a whole is unusable, as when it is given a `Contract`, a method for options, or
            traced inputs.

    Warns:
        InputWarning: If a value is legal but so unusual that it is probably in the wrong unit.

    Examples:
        >>> import jaxreset as jr
        >>> policy = jr.Guarantee(base=100, expiry=3, guarantee_fee=0.01, resets_per_year=2)
        >>> market = jr.Market(spot=100, rate=0.04, vol=0.18)
        >>> flows = jr.cash_flows(policy, market)
        >>> flows.fees.round(2), flows.resets.round(2)
        (array([1.01, 1.04, 1.08]), array([1.18, 0.83, 0.67]))
        >>> print(f"{flows.present_value.sum():.4f} {jr.price(policy, market):.4f}")
        13.2215 13.2215
    """
    return _projected(
        plausible.checked(blocks.posed("cash_flows", policy, market, drift)), choose(method)._for(Guarantee)
    )
