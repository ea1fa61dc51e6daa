"""Write the table of plain boundaries, from the solver. Run it after changing the table's layout."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev

from jaxreset._methods.integral import levels, table
from jaxreset._methods.integral.grid import ChebyshevGrid
from jaxreset._methods.integral.premium import Quadrature
from jaxreset._model.reward import Reward

# A piece runs to the window's end if that comes before this variance throughout. Otherwise it stops at a
# variance that is well short of the end, or at a drift of some deviations, whichever is first.
LATEST_CLOSING = 10.0
MOST_VARIANCE = 5.0
MOST_DRIFT = 3.5


@jax.jit
def solve(sign: jax.Array, carry: jax.Array, horizon: jax.Array, rights: jax.Array) -> levels.Level:
    reward = Reward.plain(sign, sign * carry)
    grid = ChebyshevGrid(24, 40, crowding=1, tolerance=1e-14, blend=10)
    return levels.solve(reward, horizon, rights, grid, Quadrature(56, finest=1e-3))


def monomials(values: np.ndarray) -> np.ndarray:
    """Coefficients of the polynomials through values at Chebyshev points, which run along the first axis."""
    count = len(values)
    powers = np.vander(chebyshev.chebpts1(count), increasing=True)
    return np.linalg.solve(powers, values.reshape(count, -1)).reshape(values.shape)


def tabulate(sign: float, rights: int) -> np.ndarray:
    pieces = table.pieces(rights)
    place = np.arange(pieces) + (chebyshev.chebpts1(table.ORDER)[:, None] + 1) / 2
    coordinate = (2 * place / pieces - 1).ravel()
    carry = coordinate / (1 - np.abs(coordinate))
    one = np.ones_like(carry)

    far = np.where(carry > 0, LATEST_CLOSING, 1e-4)
    ends = np.asarray(solve(sign * one, carry, far, rights * one).clock.length)
    closes = np.tile((ends < far).reshape(table.ORDER, -1).all(axis=0), table.ORDER)
    reach = 1 / (1 / MOST_VARIANCE + (np.minimum(carry, 0) / MOST_DRIFT) ** 2)
    level = solve(sign * one, carry, np.where(closes, far, reach), rights * one)
    if not np.all(level.errors.value < 1e-6 * level.best):
        raise RuntimeError(f"the solver failed for sign {sign:g} and {rights} rights")

    t = chebyshev.chebpts1(table.TERMS)[:, None]
    variance = level.clock.length * np.where(closes, 1 - (1 - t) ** 2 / 4, (1 + t) / 2) ** 2
    sample = level.sample(level.clock.phase_at(variance))
    length = np.where(closes, -1, 1) * level.clock.length * (1 + np.abs(carry)) ** 2
    root = jnp.sqrt(variance)
    growth = sample.slope * root * jnp.exp(sign * np.minimum(carry, 0) * variance)
    columns = np.vstack([length, monomials(np.array(sample.level / root)), monomials(np.array(growth))])
    return monomials(columns.T.reshape(table.ORDER, pieces, -1)).transpose(1, 0, 2)


def main() -> None:
    with jax.enable_x64():
        entries = [tabulate(sign, rights) for rights in range(1, table.RIGHTS + 1) for sign in (1.0, -1.0)]
    np.save(Path(table.__file__).with_name(table.FILE), np.concatenate(entries))


if __name__ == "__main__":
    main()
