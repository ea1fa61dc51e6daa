"""A projection's rows, in blocks that keep each pool together, and the kernels that a block calls."""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxreset._evaluation import concrete_rows
from jaxreset._inputs.batch import Batch
from jaxreset._methods.guarantee import pools
from jaxreset._methods.interface import Cost
from jaxreset._model.guarantee_dates import last_date
from jaxreset._model.months import YEAR
from jaxreset._runtime import eager
from jaxreset._runtime.eager import Mask
from jaxreset._runtime.kernels import Kernel
from jaxreset._runtime.sharing import Index
from jaxreset._types import labels, padding
from jaxreset._types.fields import Numbers, numbers
from jaxreset._types.guarantee import Guarantee
from jaxreset._types.market import Market
from jaxreset._types.models import Regimes
from jaxreset._types.rows import TRANSFERS, Rows
from jaxreset._types.status import PricingError

Result = TypeVar("Result")
_SURVEYED = 1 << 14  # rows at a time


def posed(call: str, policy: Guarantee, market: Market, drift: Numbers | None, **extra: Any) -> Batch:
    """Under `Regimes` the last axis of the `drift` goes by regime, as that of their vols does."""
    if not isinstance(policy, Guarantee):
        raise PricingError(f"{call} needs a Guarantee, and was given a {type(policy).__name__}")
    lists = {}
    if drift is not None:
        drift, regimes = numbers("drift", drift), getattr(market, "vol", None)
        lists["drift"] = drift
        if not (isinstance(regimes, Regimes) and np.ndim(drift)):
            lists["drift"] = np.reshape(drift, (*np.shape(drift), 1))
        elif np.shape(drift)[-1] not in (1, count := np.shape(regimes.vols)[-1]):
            raise PricingError(
                f"drift has {np.shape(drift)[-1]} values, for {count} regimes: give one, or one for each"
            )
    batch = Batch(policy, market, lists=lists, **extra)
    labels.require_aligned(batch.fields | {"drift": drift})
    if batch.traced:
        raise PricingError(f"{call} needs concrete inputs: inside a JAX transformation, use `price` or `value`")
    return batch


def years_in(batch: Batch) -> int:
    """The most years that any valid policy can last."""
    longest = 1
    for start in range(0, batch.size, _SURVEYED):
        rows, valid = concrete_rows(batch, start, min(start + _SURVEYED, batch.size))
        with np.errstate(all="ignore"):
            longest = max(longest, int(np.where(valid, last_date(rows, np), 0).max()))
    return -(-longest // YEAR)


def without_transfers(rows: Rows) -> Rows:
    """As the grid sees them."""
    return rows.placed(**dict.fromkeys(TRANSFERS))


class Block(NamedTuple):
    rows: Rows  # in which a constant has one element
    size: int
    device: Any
    total: int  # rows in the whole call

    @property
    def whole(self) -> Rows:
        return eager.expanded(self.rows, self.size)

    def taken(self, index: Index, lanes: int = 0) -> Rows:
        """Some rows as a kernel takes them, with copies of the last in any spare `lanes`."""
        rows = eager.take(self.rows, np.pad(index, (0, max(lanes - len(index), 0)), "edge"))
        return padding.padded(rows)

    def call(self, function: Callable[..., Result], *arguments: Any, is_few: bool = False, **static: Any) -> Result:
        """A function of pure JAX, which is compiled for its `static` arguments unless the work `is_few`."""
        name, title = f"{function.__module__}.{function.__qualname__}{static}", "the projection of guarantees"
        kernel = Kernel(name, functools.partial(function, **static), title, Cost(tile=1), is_few)
        result: Result = kernel(self.device, *arguments)
        return result


def _partition(rows: Rows, size: int, threads: int) -> tuple[Index, list[int]]:
    """A block holds every month of each of its policies, so even one pool is divided if it is large."""
    order, cuts = pools.partition(without_transfers(rows), size, threads)
    return order, [cut for ends in itertools.pairwise(cuts) for cut in range(*ends, pools.TILE)] + [size]


def each(batch: Batch, work: Callable[[Block, Mask, Index], Result], then: Callable[[Result], object]) -> None:
    """Give `work` each block, which of its rows are valid, and their places. `then` gets the results in order."""

    def one(where: Index, cut: tuple[Rows, Mask], device: Any) -> Result:
        with np.errstate(all="ignore"):
            return work(Block(cut[0], len(where), device, batch.size), cut[1], where)

    eager.partitioned(batch.size, functools.partial(concrete_rows, batch), _partition, one, then)
