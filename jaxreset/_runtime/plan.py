"""What a call computes, and the rule that decides which scheme takes a row. It is the same wherever the rows are."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from jaxreset._methods.interface import Cost, Partition, Scheme
from jaxreset._runtime.sharing import Bundles, for_members
from jaxreset._types.rows import FLAGS, Rows
from jaxreset._types.status import Status

Outputs = dict[str, Any]  # arrays with the batch last
OutputShapes = tuple[tuple[str, tuple[int, ...]], ...]  # the name of each output, and its shape for one row


def scalars(*names: str) -> OutputShapes:
    return tuple((name, ()) for name in names)


@dataclass(frozen=True)
class Job:
    """What a kernel computes from a scheme. This one is the scheme's own answer, and others are its derivatives."""

    title: ClassVar[str] = "prices"  # for a person who waits
    weight: ClassVar[int] = 1  # its time and memory, in prices
    takes_bundles: ClassVar[bool] = True
    takes_padding: ClassVar[bool] = True  # whether a term sheet may be brought to a size class

    def __call__(self, scheme: Scheme, rows: Rows, bundles: Bundles | None = None) -> Outputs:
        """With "converged" among them. They are for the rows, or else for the members of their `bundles`."""
        return for_members(
            lambda rows, solution: scheme.evaluate(rows, scheme.read(rows, solution))._asdict(),
            *(scheme, rows, scheme.solve(rows), bundles),
        )

    def cost(self, scheme: Scheme, rows: Rows) -> Cost:
        """Derivatives take half the tile, unless XLA would then vectorise it much worse."""
        own = scheme.cost(rows)
        tile, width = own.tile // 2 if self.weight > 1 and own.tile > 32 else own.tile, max(own.width // self.weight, 1)
        return own._replace(seconds=own.seconds * self.weight, tile=tile, width=width)


class Plan(NamedTuple):
    schemes: tuple[Scheme, ...]
    shapes: OutputShapes
    job: Job = Job()
    partition: Partition | None = None

    def blank(self, size: int, dtype: Any, xp: Any = np) -> Outputs:
        return {name: xp.empty((*shape, size), bool if name in FLAGS else dtype) for name, shape in self.shapes}

    def reachable(self, known: Rows) -> "Plan":
        """Without the schemes that can take no row, whatever its unknown fields hold. The rest must all compile."""
        return self._replace(schemes=tuple(one.narrowed(known) for one in self.schemes if takes(one, known).any()))


def seen_by(scheme: Scheme, rows: Rows) -> Rows:
    return rows if scheme.features else rows._replace(sheet=None)


def takes(scheme: Scheme, rows: Rows) -> Any:
    with np.errstate(all="ignore"):
        return scheme.covers(seen_by(scheme, rows)) & rows.has_only(scheme.features)


def in_turn(offers: Iterable[tuple[Scheme, Any]], valid: Any, attempt: Callable[[Scheme, Any], Any]) -> Any:
    """Give each `valid` row to the schemes that take it, in turn, until it converges. Returns the rows' status.

    `attempt(scheme, wanted)` prices the wanted rows, keeps the results, and says which of all the rows converged.
    `Status.OK` is 0, and a row that is still to be priced has a status above `INVALID_INPUT`.
    """
    xp: Any = jax.numpy if isinstance(valid, jax.Array) else np
    status = xp.where(valid, np.int8(Status.UNSUPPORTED), np.int8(Status.INVALID_INPUT))
    for scheme, taken in offers:
        wanted = (status > Status.INVALID_INPUT) & taken
        status = xp.where(wanted, np.int8(Status.NOT_CONVERGED) * ~attempt(scheme, wanted), status)
        if xp is np and status.max(initial=0) <= Status.INVALID_INPUT:
            break
    return status


def blanked(out: Outputs, status: Any, xp: Any) -> Outputs:
    """With the status, and with no numbers in the rows that failed."""
    kept = {name: xp.where(status == Status.OK, x, False if x.dtype == bool else np.nan) for name, x in out.items()}
    return kept | {"status": status}
