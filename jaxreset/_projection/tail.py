"""A block's loss on each path of the market, and the measures of its tail."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxreset._inputs import failures, plausible
from jaxreset._inputs.batch import Batch
from jaxreset._methods.monte_carlo.guarantees import GuaranteeMonteCarlo
from jaxreset._model.guarantee_dates import last_date
from jaxreset._projection import blocks
from jaxreset._projection.blocks import Block
from jaxreset._projection.paths import Paths, doubt, logarithms
from jaxreset._projection.simulation import Simulated, Simulation
from jaxreset._runtime.eager import Mask
from jaxreset._runtime.sharing import Index
from jaxreset._types import progress
from jaxreset._types.fields import Numbers, assign, numbers
from jaxreset._types.guarantee import Guarantee
from jaxreset._types.market import Market
from jaxreset._types.status import PricingError, Status, warn

_NAMED = 3  # of the rows that are left out, in a warning


@dataclass(frozen=True, eq=False)
class Tail:
    """What `tail` returns: a block's loss on each path, and the measures of its tail.

    Blocks that were run on the same paths can be put together, as in `jr.Tail(first.losses + second.losses)`.

    Attributes:
        losses: The benefits less the fees on each path, discounted to today, in currency.
        status: The `Status` code of each row of the block. A row that is not `OK` is in none of the losses.
        left_out: For each such row, by its index, the reason.

    Examples:
        >>> import jaxreset as jr
        >>> found = jr.Tail([4, -2, 0, 10, -1, 3, 1, -3, 7, 2])
        >>> found.cte([0, 0.7]).round(2), float(found.quantile(0.7))
        (array([2.1, 7. ]), 3.0)
    """

    losses: NDArray[np.float64]
    status: NDArray[np.int8] = field(default_factory=lambda: np.zeros(0, np.int8))
    left_out: dict[int | tuple[int, ...], str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        assign(self, losses=np.asarray(numbers("losses", self.losses)))
        if self.losses.ndim != 1 or len(self.losses) < 2:
            raise PricingError(f"losses have the shape {self.losses.shape}: give one for each of two or more paths")

    def quantile(self, level: Numbers) -> NDArray[np.float64]:
        """Find the value at risk: the least loss that no more than 1 - `level` of the paths exceed.

        Args:
            level: From 0 to under 1, or an array of such.

        Returns:
            The loss at each level, in currency.

        Raises:
            PricingError: If a level is out of range.

        Examples:
            >>> import jaxreset as jr
            >>> jr.Tail(range(1, 101)).quantile([0.5, 0.95])
            array([50., 95.])
        """
        levels = np.asarray(numbers("level", level))
        for wrong in levels[~((levels >= 0) & (levels < 1))][:1]:
            raise PricingError(f"level is {wrong:g}: give a decimal from 0 to under 1, as 0.7 for CTE 70")
        ranks = np.ceil(np.round(levels * len(self.losses), 6)).astype(int)
        return np.sort(self.losses)[np.maximum(ranks - 1, 0)]

    def _beyond(self, level: Numbers) -> tuple[Any, Any, Any]:
        """The quantile, and the mean and the deviation of the loss beyond it, over the chance of the tail."""
        quantile, chance = self.quantile(level), 1 - np.asarray(level, float)
        excesses = (np.maximum(self.losses - least, 0) for least in np.ravel(quantile))
        mean, deviation = np.reshape([(x.mean(), x.std(ddof=1)) for x in excesses], (-1, 2)).T
        return quantile, mean.reshape(chance.shape) / chance, deviation.reshape(chance.shape) / chance

    def cte(self, level: Numbers) -> NDArray[np.float64]:
        """Find the conditional tail expectation: the mean of the worst 1 - `level` of the losses.

        If that is not a whole number of paths, the last of them counts in part.

        Args:
            level: From 0, which gives the mean of all the losses, to under 1. It may be an array.

        Returns:
            The mean at each level, in currency.

        Raises:
            PricingError: If a level is out of range.

        Examples:
            >>> import jaxreset as jr
            >>> jr.Tail(range(1, 101)).cte([0, 0.9]).round(2)
            array([50.5, 95.5])
        """
        quantile, mean, _ = self._beyond(level)
        return quantile + mean

    def standard_error(self, level: Numbers) -> NDArray[np.float64]:
        """Estimate the standard error of `cte`, which allows for the error in where the tail starts.

        The formula is from Manistre and Hancock, *Variance of the CTE estimator*. It takes the paths to be independent
        and equally likely, and needs some dozens of them in the tail.

        Args:
            level: As for `cte`.

        Returns:
            The standard error at each level, in currency. It is NaN if fewer than two paths are in the tail.

        Raises:
            PricingError: If a level is out of range.

        Examples:
            >>> import jaxreset as jr
            >>> jr.Tail(range(1, 101)).standard_error([0, 0.9]).round(2)
            array([2.9 , 1.89])
        """
        deviation, paths = self._beyond(level)[2], len(self.losses)
        is_estimable = np.round((1 - np.asarray(level, float)) * paths, 6) >= 2
        return np.where(is_estimable, deviation / np.sqrt(paths), np.nan)[()]


def reasons(batch: Batch, paths: Paths, status: Any) -> dict[int, tuple[str | None, str]]:
    """As `failures.messages`, for rows that could not be simulated."""
    said = failures.messages(batch, status, GuaranteeMonteCarlo(paths.count, paths.seed))
    for row in np.flatnonzero(status == Status.UNSUPPORTED).tolist() if paths.returns is not None else ():
        if (months := int(np.max(last_date(batch.rows(row, row + 1)[0], np)))) > paths.months:
            said[row] = None, f"the policy can last {months} months, and the returns cover {paths.months}: extend them"
    return said


def _index(place: int, batch: Batch) -> Any:
    return place if len(batch.shape) < 2 else tuple(map(int, np.unravel_index(place, batch.shape)))


def _losses(batch: Batch, paths: Paths) -> tuple[NDArray[np.float64], NDArray[np.int8]]:
    losses, status = np.zeros(paths.count), np.empty(batch.size, np.int8)
    count = batch.column("count")

    def work(block: Block, valid: Mask, where: Index) -> tuple[int, NDArray[np.float64]]:
        own = np.zeros(paths.count)

        def keep(found: Simulated) -> None:
            own[:] += np.einsum("n,np->p", count[where[found.places]], found.losses)

        status[where] = Simulation(block, paths).run(valid, keep)
        return block.size, own

    def add(found: tuple[int, NDArray[np.float64]]) -> None:
        done(found[0])
        losses[:] += found[1]

    with progress.task("Simulating losses", batch.size) as done:
        blocks.each(batch, work, add)
    return losses, status


def tail(
    block: Guarantee,
    market: Market,
    *,
    drift: Numbers | None = None,
    paths: int = 10_000,
    seed: int = 0,
    count: Numbers = 1.0,
    returns: Numbers | None = None,
) -> Tail:
    """Simulate the loss on a whole block of guarantees, with every policy on the same paths of the market.

    Each policy's fund takes the same random numbers, with its own vol or model. Deaths and lapses are counted by their
    chances, so the market is the only risk. Holders follow their rule, or else the boundary that is best at the
    market's prices. A path depends on the seed alone, so the losses of a block are the sums of those of its parts.

    A row that is invalid or cannot be simulated is left out of the losses. It is marked, and named in a warning.

    Args:
        block: The guarantees. They may have deposits and withdrawals. The best holder then follows the boundary of the
            same policy without them.
        market: The market. Its fields broadcast with the block's, and its rates discount the losses.
        drift: The fund's expected return before fees, as for `cash_flows`. With None, the mean loss is the price.
        paths: How many paths to simulate, 2 or more.
        seed: The seed of the random numbers, 0 or more.
        count: How many policies each row stands for. It broadcasts with the block.
        returns: Your own returns of the fund, in place of the model's and of `paths`. Give a row for each path and a
            column for each month from today, as decimals before fees: -0.05 is a fall of 5%. No `dividend_yield` comes
            off them. A policy that can outlast them is left out.

    Returns:
        A `Tail`, with the loss on each path, and methods for its CTE and that one's standard error.

    Raises:
        PricingError: If the call as a whole is unusable, as when it has both `drift` and `returns`, or if no row at all
            can be simulated.

    Warns:
        InputWarning: If rows are left out, or a value is legal but so unusual that it is probably in the wrong unit.

    Examples:
        >>> import jaxreset as jr
        >>> block = jr.Guarantee(base=100, expiry=[5, 10], guarantee_fee=0.01)
        >>> market = jr.Market(spot=100, rate=0.04, vol=0.18)
        >>> found = jr.tail(block, market, drift=0.07, count=[30, 70])
        >>> print(f"{found.cte(0.95):.0f} +- {found.standard_error(0.95):.0f}")
        2699 +- 46
    """
    if returns is not None and drift is not None:
        raise PricingError("returns take the place of the model's, and have their own drift: leave out drift")
    shared = Paths(paths, seed, None if returns is None else logarithms(returns))
    if returns is not None and (words := doubt(shared.returns)):
        warn(words)
    batch = plausible.checked(blocks.posed("tail", block, market, drift, count=count))
    losses, status = _losses(batch, shared)

    places = np.argsort(batch.restore(np.arange(batch.size)), axis=None)
    said = sorted((int(places[row]), text) for row, (_, text) in reasons(batch, shared, status).items())
    left_out = {_index(place, batch): text for place, text in said}
    named = "; ".join(f"row {index}: {text}" for index, text in list(left_out.items())[:_NAMED])
    if left_out and len(left_out) == batch.size:
        raise PricingError(f"no policy can be simulated: {named}")
    if left_out:
        warn(f"{len(left_out):,} of {batch.size:,} rows are left out of the losses, and listed in left_out: {named}")
    return Tail(losses, batch.restore(status)[()], left_out)
