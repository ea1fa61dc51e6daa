"""When the holder resets, as the sweeps found it. A projection or a simulation then follows this forward in time."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxreset._methods.guarantee import pools, resets
from jaxreset._methods.guarantee.grid import Shape
from jaxreset._methods.guarantee.reading import Choices
from jaxreset._methods.guarantee.renewals import Renewals
from jaxreset._methods.guarantee.sweep import Setting
from jaxreset._methods.guarantee.today import Stub, matures_in_stub
from jaxreset._model.laws.chain import Detail
from jaxreset._model.laws.law import Family
from jaxreset._types.rows import Rows

# It serves a simulation in nearly any market, since an error in a boundary costs only its square.
ROUGH = Shape(half=384, tail=3e-4, tolerance=0.01, detail=Detail(12, 8, 6))
# Coarser grids come first where many policies are simulated, since solving would otherwise take longer than that.
FOR_PATHS: dict[Family, tuple[Shape, ...]] = {
    "lognormal": (Shape(half=80, tail=1e-3, tolerance=1e-3, reach=9), ROUGH),
    "jumps": (Shape(half=160, tail=1e-3, tolerance=1e-3), ROUGH),
    "regimes": (Shape(half=128, tail=1e-3, tolerance=1e-3), ROUGH),
    "heston": (ROUGH,),
}
_RELUCTANCE = 1e-4  # of the tolerance. With less, the grid's error would decide on resets that gain next to nothing.


def _setting(shape: Shape) -> Setting:
    return Setting(shape._replace(reluctance=_RELUCTANCE * shape.tolerance), 1, keeps_edges=True)


def renewals_of(row: Rows, shape: Shape) -> Renewals:
    """With their edges, for one policy and the older ones of its pool."""
    return Renewals.of(row, row, _setting(shape))


class Branches(NamedTuple):
    """Policies after each of today's two choices: first all those that make no reset, and then all those that do."""

    is_reset: Array
    chances: Array  # of that choice and of each of today's states: (states, lanes)
    matures: Array  # in the stub
    maturity: Array  # as in `Choices`, as is the next
    left: Array
    edges: Array  # of date 1, from the stub's finer grid
    chance: Array  # as in a `Reading`, as are the rest
    step: Array
    horizon: Array


class Strategy(NamedTuple):
    """For the policies' own terms. Each field has the batch last."""

    # By policy year and line, and then as in `Year`. If the term restarts, there is a line for each of today's two
    # choices. If not, there is one for each number of resets left, from the `top` down.
    edges: Array
    top: Array
    branches: Branches
    reset_now: Array  # in each of today's states
    boundary: Array  # today, in the likeliest state
    price: Array  # without a maturity benefit on a base of its own
    error: Array  # as a part of the scale

    @classmethod
    def of(cls, rows: Rows, renewals: Renewals | None, start: Array | int, shape: Shape) -> "Strategy":
        """Terms that restart are all of one pool, and their date 0 is month `start` of its `renewals`."""
        setting, size = _setting(shape), len(rows.spot)
        readings, edges = pools.alone(rows, setting, renewals, start)
        reading = readings.of(jnp.arange(size))
        stub = Stub.of(rows, setting.shape, reading, 1.0)
        gain = stub.reward[0] * rows.spot - (held := stub.at(rows)[0])
        reset_now = resets.made_today(rows, gain)
        resetting = reset_now * rows.fund.attention
        branches = Branches._make(
            [
                jnp.arange(2 * size) >= size,
                jnp.hstack([stub.chances * (1 - resetting), stub.chances * resetting]),
                matures_in_stub(rows),
                *(part.ravel() for part in Choices.of(rows)),
                resets.as_ratios(stub.edges),
                *(reading.chance, reading.step, reading.horizon),
            ]
        )
        return cls(
            edges=edges if renewals is None else jnp.stack(jnp.split(edges, 2, axis=-1), axis=1),
            top=jnp.full(size, rows.fund.resets_per_year.max(), jnp.int32),
            branches=branches,
            reset_now=reset_now,
            boundary=rows.strike * stub.boundary(rows),
            price=(stub.chances * (held + resetting * gain)).sum(axis=0),
            error=stub.error_at(rows, shape),
        )
