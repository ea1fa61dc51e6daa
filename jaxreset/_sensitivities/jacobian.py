"""A price's slopes in every number that a fit may move, from one kernel."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.interface import Scheme
from jaxreset._numerics.roots import slopes_along
from jaxreset._runtime.plan import Job, Outputs
from jaxreset._types.rows import Rows


class Move(NamedTuple):
    """One number in each row."""

    leaf: str  # of `Rows`, such as "vol_model.rho"
    element: int | None = None  # along the leaf's own axis. It counts from the end, since padding goes in front.


@dataclass(frozen=True)
class Jacobian(Job):
    """The price, its error, and a slope for each of the `moves`. With `bundles`, none may be of spot or strike."""

    title, weight, takes_bundles = "slopes", 2, False
    moves: tuple[Move, ...]
    at_once: bool = False  # whether the slopes share one solve, which is quicker but takes memory for each

    @property
    def slopes(self) -> list[str]:
        """Their names among the outputs."""
        return [f"slope {number}" for number in range(len(self.moves))]

    def moved(self, rows: Rows, steps: Any) -> Rows:
        """By a step for each move, which is a number or has one for each row."""

        def moved(path: Any, leaf: Any) -> Any:
            for (name, element), step in zip(self.moves, steps, strict=True):
                if name == ".".join(key.name for key in path):
                    leaf = leaf + step * (1 if element is None else np.eye(len(leaf))[element, :, None])
            return leaf

        return jax.tree.map_with_path(moved, rows)

    def __call__(self, scheme: Scheme, rows: Rows, bundles: Any = None) -> Outputs:
        def price(steps: Array) -> tuple[Array, Outputs]:
            found = Job()(scheme, self.moved(rows, steps), bundles)
            return found["price"], {name: found[name] for name in ("price", "error", "converged")}

        directions = jnp.eye(len(self.moves), dtype=rows.spot.dtype)
        if self.at_once or len(directions) == 1:
            _, slopes, out = slopes_along(price, directions)
        else:
            found = lax.map(lambda direction: slopes_along(price, direction[None])[1:], directions)
            slopes, out = found[0][:, 0], jax.tree.map(lambda x: x[0], found[1])
        return out | dict(zip(self.slopes, slopes, strict=True))
