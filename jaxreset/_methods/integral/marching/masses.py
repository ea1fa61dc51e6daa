"""Point masses of heat, and the sums by which they are felt from further on.

The *kernel of order* 0 is N(-z), with z = (position - level) / sqrt(gap), for a gap in variance. Each further order is
minus the last one's slope in the position. All obey the heat equation, so two orders on is twice the slope in variance.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

from jax import Array

from jaxreset._model.payoff import CERTAIN
from jaxreset._numerics import normal
from jaxreset._numerics.elementary import at_least, inverse_sqrt, materialize, total_of

SLOT = 16  # point masses that stand for one step, or one piece of an atom


def standardised(offset: Array, gap: Array, degree: int) -> tuple[Array, Array]:
    """z, and 1 / sqrt(gap)."""
    inverse = inverse_sqrt(at_least(gap, CERTAIN), degree)
    return materialize(offset * inverse), inverse


class Masses(NamedTuple):
    """A quadrature of dH: the reward gained `mass` at `variance`, while the boundary stood at `level`."""

    mass: Array
    level: Array
    variance: Array
    dipole: Array | None = None  # which is felt through the kernel of one order more

    def sums(self, position: Array, variance: Array, orders: Sequence[int], degree: int) -> tuple[Array, ...]:
        """Of the masses times the kernels of these orders, over the first axis."""
        z, inverse = standardised(position - self.level, variance - self.variance, degree)
        density, chance = normal.pdf_and_cdf(-z, degree)

        def term(
            order: int, mass: Array, dipole: Any, z: Array, inverse: Array, density: Array, chance: Array
        ) -> Array:
            kernels = [chance, density * inverse, density * z * inverse**2]
            for last in range(2, order + (dipole is not None)):
                kernels.append(inverse * (z * kernels[last] - (last - 1) * inverse * kernels[last - 1]))
            return mass * kernels[order] + (0 if dipole is None else dipole * kernels[order + 1])

        parts = self.mass, self.dipole, z, inverse, density, chance
        return tuple(total_of(functools.partial(term, order), *parts) for order in orders)
