"""Write the tables of plain boundaries, from the solver. Run it after changing a table's layout."""

import argparse
import functools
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
NODES = {table.USUAL: 24, table.FINE: 40}  # of the solver


@functools.partial(jax.jit, static_argnums=0)
def solve(nodes: int, sign: jax.Array, carry: jax.Array, horizon: jax.Array, rights: jax.Array) -> levels.Level:
    reward = Reward.plain(sign, sign * carry)
    grid = ChebyshevGrid(nodes, 5 * nodes // 3, crowding=1, tolerance=1e-14, blend=10)
    return levels.solve(reward, horizon, rights, grid, Quadrature(7 * nodes // 3, finest=1e-3))


def monomials(values: np.ndarray) -> np.ndarray:
    """Coefficients of the polynomials through values at Chebyshev points, which run along the first axis."""
    count = len(values)
    powers = np.vander(chebyshev.chebpts1(count), increasing=True)
    return np.linalg.solve(powers, values.reshape(count, -1)).reshape(values.shape)


def tabulate(layout: table.Layout, sign: float, rights: int) -> np.ndarray:
    pieces = layout.pieces(rights)
    place = np.arange(pieces) + (chebyshev.chebpts1(layout.order)[:, None] + 1) / 2
    coordinate = (2 * place / pieces - 1).ravel()
    carry = coordinate / (1 - np.abs(coordinate))
    one = np.ones_like(carry)

    far = np.where(carry > 0, LATEST_CLOSING, 1e-4)
    ends = np.asarray(solve(NODES[layout], sign * one, carry, far, rights * one).clock.length)
    closes = np.tile((ends < far).reshape(layout.order, -1).all(axis=0), layout.order)
    reach = 1 / (1 / MOST_VARIANCE + (np.minimum(carry, 0) / MOST_DRIFT) ** 2)
    level = solve(NODES[layout], sign * one, carry, np.where(closes, far, reach), rights * one)
    if not np.all(level.errors.value < 1e-6 * level.best):
        raise RuntimeError(f"the solver failed for sign {sign:g} and {rights} rights")

    t = chebyshev.chebpts1(layout.terms)[:, None]
    variance = level.clock.length * np.where(closes, 1 - (1 - t) ** 2 / 4, (1 + t) / 2) ** 2
    sample = level.sample(level.clock.phase_at(variance))
    length = np.where(closes, -1, 1) * level.clock.length * (1 + np.abs(carry)) ** 2
    root = jnp.sqrt(variance)
    growth = sample.slope * root * jnp.exp(sign * np.minimum(carry, 0) * variance)
    columns = np.vstack([length, monomials(np.array(sample.level / root)), monomials(np.array(growth))])
    return monomials(columns.T.reshape(layout.order, pieces, -1)).transpose(1, 0, 2)


def main() -> None:
    layouts = {layout.file: layout for layout in NODES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", choices=layouts)
    layout = layouts[parser.parse_args().file]
    with jax.enable_x64():
        entries = [tabulate(layout, sign, rights) for rights in range(1, layout.rights + 1) for sign in (1.0, -1.0)]
    np.save(Path(table.__file__).with_name(layout.file), np.concatenate(entries))


if __name__ == "__main__":
    main()
