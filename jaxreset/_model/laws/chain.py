"""The state of the vol, as a few states among which a step mixes values.

Values are functions of x = ln(forward), and every model moves x without regard to where it is. So exp(z x) stays
exp(z x) over a step, times a matrix in the states. Here z is (batch, frequencies), and is either real or 1/2 + i omega.
Times and parameters are (batch, 1), and states come first: (states, batch, ...).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Detail(NamedTuple):
    """How finely a variance that can take any value is resolved."""

    states: int = 0  # besides today's own
    terms: int = 0  # of the function that is fitted through their values
    tail: float = 10.0  # the variance passes the last state with a chance of about exp(-tail)


TODAY_ONLY = Detail()


class Chain:
    """This one has a single state, and leaves the vol to the calendar. It shows what any other must provide."""

    size = 1
    is_exact = True  # whether its states are the model's own

    def __init__(self, like: Array) -> None:
        self.start = jnp.ones_like(like)[None]  # today's chances of the first few states: (states, batch, 1)
        self.turnover = jnp.zeros_like(like)  # how many times a year it forgets its state
        self.least_variance = jnp.zeros_like(like)  # a year, in any state

    def variance(self, years: Array) -> Array:
        """The mean variance that it adds over so many years, from each state."""
        return jnp.zeros_like(years)[None]

    def characteristic(self, z: Array, years: Array, states: int) -> Array:
        """The mean of exp(z * its part of the move), from each of the first so many states."""
        return jnp.ones((1, 1, 1))

    def cumulant(self, z: Array, years: Array) -> Array:
        """Its logarithm for a real z, from the worst of today's states. It may be inf or NaN."""
        return jnp.log(self.characteristic(z, years, self.size).max(axis=0))

    def terms(self, values: Array) -> Array:
        """From a value in each state to what `transition` acts on."""
        return values

    def transition(self, z: Array, years: Array, states: int) -> Array | None:
        """The matrix (the first so many states, terms, batch, frequencies), or None for the identity."""
        return None

    def leaps(self, values: Array) -> Array | float:
        """The rate at which values change by leaps from one state to another."""
        return 0.0

    # The rest is for paths, of a batch of one.

    def begin(self, key: Array, paths: int) -> Array:
        return jnp.zeros(paths, jnp.int32)

    def advance(self, key: Array, state: Array, years: Array) -> tuple[Array, Array, Array, Array]:
        """The new state, the part of the move that it settles, the variance that it leaves, and all its variance."""
        return state, jnp.zeros(()), jnp.zeros(()), jnp.zeros(())

    def nearest(self, state: Array) -> Array:
        """The number of the state whose policy a path follows."""
        return state
