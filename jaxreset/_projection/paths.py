"""The market's paths, a chunk at a time: drawn from a seed, or given by the user."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.interface import require_count
from jaxreset._model.months import YEAR
from jaxreset._projection.blocks import Block
from jaxreset._types.fields import Numbers, numbers
from jaxreset._types.rows import LAST_RESET_AGE, LONGEST_TERM
from jaxreset._types.status import PricingError

CHUNK = 1024  # paths
MONTHS = YEAR * (LAST_RESET_AGE + LONGEST_TERM + 1)  # that no policy outlasts
MOST_PATHS = 10**8
_KEPT = 16  # chunks that are not drawn again for each pool
_SHOCKS = 2**31 + 1  # folded into a key, and far from the number of any month
_RARE_MEAN, _RARE_DEVIATION, _ABSURD = 0.05, 0.25, 0.5  # of a month's logarithmic return


def key_of(seed: Array, chunk: Array) -> Array:
    return jax.random.fold_in(jax.random.key(seed), chunk)


def _shocks(seed: Array, chunk: Array, months: Array) -> Array:
    key = jax.random.fold_in(key_of(seed, chunk), _SHOCKS)

    def add(number: Array, shocks: Array) -> Array:
        return shocks.at[number].set(jax.random.normal(jax.random.fold_in(key, number), (CHUNK,), jnp.float32))

    return lax.fori_loop(0, months, add, jnp.zeros((MONTHS, CHUNK), jnp.float32))


def logarithms(returns: Numbers) -> Any:
    """Of the user's own returns, once they have passed their checks."""
    returns = np.asarray(numbers("returns", returns), float)
    if returns.ndim != 2 or len(returns) < 2 or not returns.size:
        raise PricingError(
            f"returns have the shape {returns.shape}: give a row for each of two or more paths, and a column a month"
        )
    for path, month in np.argwhere(~((returns > -1) & (returns < np.inf)))[:1]:
        raise PricingError(
            f"the return of path {path + 1} in month {month + 1} is {returns[path, month]:g}:"
            " give decimals above -1, as -0.05 for a fall of 5%"
        )
    found = np.log1p(returns)
    if found.mean() > _ABSURD:
        raise PricingError("the returns look like factors, or like levels of an index: give 0.01 for a rise of 1%")
    for month in np.flatnonzero(found.mean(axis=0) > _ABSURD)[:1]:
        raise PricingError(f"month {month + 1} has a typical return of over 60%: leave out any column of labels")
    return found


def doubt(found: Any) -> str:
    """About some `logarithms`, or else nothing."""
    if abs(found.mean()) > _RARE_MEAN or found.std() > _RARE_DEVIATION:
        return "the returns are very large for a month: check that they are monthly, and that 1% is 0.01"
    for path, month in np.argwhere(found > np.log(2))[:1]:
        return f"path {path + 1} more than doubles in month {month + 1}: check that it is a return"
    return ""


class Paths:
    """A path does not depend on how many others there are, on the policies, or on how many months are wanted of it."""

    def __init__(self, count: int, seed: int, returns: Any = None) -> None:
        """Any `returns` are `logarithms`, and set the count."""
        self.count, self.seed, self.returns = count if returns is None else len(returns), seed, returns
        require_count("paths", self.count, 2, MOST_PATHS)
        require_count("seed", seed, 0, 2**63 - 1)
        self._kept: dict[tuple[int, Any], tuple[int, Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Paths, (self.count, self.seed, self.returns)

    @property
    def months(self) -> int:
        return MONTHS if self.returns is None else self.returns.shape[1]

    def _made(self, block: Block, chunk: int, months: int) -> Any:
        if self.returns is None:
            return block.call(_shocks, np.int64(self.seed), np.int32(chunk), np.int32(months))
        own, whole = self.returns[chunk * CHUNK : (chunk + 1) * CHUNK, :months], np.zeros((MONTHS, CHUNK))
        whole[: own.shape[1], : len(own)] = own.T
        with jax.enable_x64():
            return jax.device_put(whole, block.device)

    def chunks(self, block: Block, months: int) -> Iterator[tuple[int, slice, Any]]:
        """Each one's number, its paths, and its shocks or returns for at least so many months: (months, paths)."""
        months = YEAR * -(-months // YEAR)
        for chunk in range(-(-self.count // CHUNK)):
            length, found = self._kept.get((chunk, block.device), (-1, None))
            if length < months:
                length = min(2 * months, MONTHS) if chunk < _KEPT else months
                found = self._made(block, chunk, length)
                if chunk < _KEPT:
                    self._kept[chunk, block.device] = length, found
            yield chunk, slice(chunk * CHUNK, min((chunk + 1) * CHUNK, self.count)), found
