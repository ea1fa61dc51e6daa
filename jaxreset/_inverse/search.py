"""The search for an implied value: Newton's method inside a bracket, as a pure function of its state.

Each round prices one point for each row. The search starts with Newton's method on trust, which settles most rows
of a monotonic problem in a few rounds. A row that shows no change of sign that way walks a series of probes across
its whole range, nearest first, until two neighbours straddle the quote.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxreset._numerics.roots import Bracket
from jaxreset._types.status import Status

PROBES = 12  # on each side of the start
MOST_ROUNDS = 2 * PROBES + 80
SEARCHING = -1
_TRUSTED_ROUNDS = 6
# Where the search starts, and the size of an ordinary change. The strike's are in units of the spot.
STARTS = {
    "vol": (0.3, 0.3),
    "strike": (1.0, 1.0),
    "strike_multiple": (1.0, 0.5),
    "extension": (0.0, 1.0),
    "dividend_yield": (0.0, 0.1),
    "rate": (0.0, 0.1),
    "guarantee_fee": (0.0, 0.01),
}


class Problem(NamedTuple):
    """One value for each row."""

    quote: Array
    low: Array
    high: Array
    start: Array
    typical: Array  # the size of an ordinary change in the unknown
    scale: Array  # of the price
    trust: Array  # rounds of Newton's method to try before probing


class State(NamedTuple):
    point: Array  # where to price next; the answer once `status` is OK
    status: Array
    rounds: Array
    bracket: Bracket
    direction: Array  # +1 or -1 as the price rises or falls across the bracket; 0 before there is one
    points: Array  # the last point tried below the start and above it: (2, rows)
    misses: Array  # and price - quote there
    last: Array  # the point before this one, and the price's slope there: (2, rows)


def begin(problem: Problem) -> State:
    zero, nothing = jnp.zeros_like(problem.start), jnp.full((2, *problem.start.shape), jnp.nan)
    bracket = Bracket.around(problem.start, problem.low, problem.high)
    status = jnp.where(problem.low < problem.high, SEARCHING, Status.NO_SOLUTION)
    return State(bracket.point, status.astype(jnp.int8), zero, bracket, zero, nothing, nothing, nothing)


def trusted_rounds(monotonic: bool) -> float:
    return float(_TRUSTED_ROUNDS if monotonic else 0)


def _probe(problem: Problem, number: Array) -> Array:
    """Probe 0 is the start. Then they go above and below by turns, in steps that grow until they reach the ends."""
    start = jnp.clip(problem.start, problem.low, problem.high)
    reach = jnp.where(number % 2 == 1, problem.high, problem.low) - start
    unit = problem.typical / 8
    return start + jnp.sign(reach) * unit * jnp.expm1(jnp.log1p(jnp.abs(reach) / unit) * jnp.ceil(number / 2) / PROBES)


def advance(problem: Problem, state: State, price: Array, slope: Array, error: Array) -> State:
    """Take in the price at `state.point`, which is NaN if it could not be had, and choose the next point."""
    point, miss = state.point, price - problem.quote
    number = state.rounds - problem.trust  # of this probe; negative while Newton's method is on trust

    # A bracket opens when this point and the last on its side have misses of opposite signs.
    side = jnp.where(number > 0, number % 2 == 1, False)
    before, missed = (jnp.where(side, pair[1], pair[0]) for pair in (state.points, state.misses))
    opens = (state.direction == 0) & (miss * missed < 0)
    direction = jnp.where(opens, jnp.sign((miss - missed) * (point - before)), state.direction)
    opened = Bracket.around(point, jnp.minimum(point, before), jnp.maximum(point, before))
    bracket = jax.tree.map(lambda new, old: jnp.where(opens, new, old), opened, state.bracket)
    # The last two slopes give the curvature, and so the error that Newton's step would leave. Halley's removes it.
    leftover = (slope - state.last[1]) / (point - state.last[0]) * miss**2 / (2 * slope**3)
    step = jnp.nan_to_num(miss / slope)
    step += jnp.where(jnp.abs(leftover) < 0.1 * jnp.abs(step), leftover, 0)
    bracket = bracket.advance(direction * miss, direction * jnp.where(step == 0, slope, miss / step))
    remember = jnp.stack([~side, side | (number == 0)]) & ~jnp.isnan(miss)
    points, misses = jnp.where(remember, point, state.points), jnp.where(remember, miss, state.misses)

    reach = 2 * jnp.maximum(problem.typical, jnp.abs(point))
    on_trust = jnp.clip(point - jnp.clip(step, -reach, reach), (3 * problem.low + point) / 4, problem.high)
    following = jnp.where(direction != 0, bracket.point, jnp.where(number < -1, on_trust, _probe(problem, number + 1)))

    # Prices from different schemes differ by their errors, so a bracket can close on a small jump.
    size = jnp.maximum(problem.typical, jnp.abs(point))
    rounding = 8 * jnp.finfo(price.dtype).eps * jnp.maximum(problem.scale, price)
    closed = (direction != 0) & (bracket.high - bracket.low < 1e-11 * size)
    short = (jnp.abs(step) < 1e-6 * size) & (jnp.abs(miss) < 1e-6 * problem.scale)
    straight = (jnp.abs(step) < 3e-4 * size) & (jnp.abs(leftover) < 3e-8 * size)
    nearby = (jnp.abs(point - state.last[0]) < 0.1 * size) & (jnp.abs(slope - state.last[1]) < 0.2 * jnp.abs(slope))
    found = short | straight & nearby | (jnp.abs(miss) <= rounding) | closed
    # The quote pins the value down only if the price's own error could not move it far.
    pinned = jnp.abs(slope) * size > jnp.maximum(10 * error, 1e7 * rounding)
    # A multiple of 1 and an extension of 0 are priced as plain contracts, with no slope. The next probe gives one.
    found &= pinned | (state.rounds > 0) | (problem.trust > 0)
    chord = (miss - missed) / (point - before)
    was_start = (problem.trust == 0) & (state.direction == 0) & (before == _probe(problem, 0 * number))
    hit_start = was_start & (point != before) & (jnp.abs(missed) <= jnp.maximum(error, rounding))
    hit_start &= jnp.abs(chord) * size > jnp.maximum(10 * error, 1e7 * rounding)
    found, pinned = found | hit_start, pinned | hit_start
    lost = (
        (direction != 0) & jnp.isnan(miss)
        | (state.rounds >= MOST_ROUNDS - 1)
        | closed & (jnp.abs(miss) > 1e-5 * problem.scale)
    )
    exhausted = (direction == 0) & (number >= 2 * PROBES)
    status = jnp.select(
        [lost, found & pinned, found | exhausted], [Status.NOT_CONVERGED, Status.OK, Status.NO_SOLUTION], SEARCHING
    )
    answer = jnp.where(hit_start, before - missed / chord, point - jnp.where(closed, 0, step))
    answer = jnp.clip(answer, problem.low, problem.high)
    advanced = State(
        jnp.where(found, answer, following),
        status.astype(jnp.int8),
        state.rounds + 1,
        bracket,
        direction,
        points,
        misses,
        jnp.stack([point, slope]),
    )
    return jax.tree.map(lambda new, old: jnp.where(state.status == SEARCHING, new, old), advanced, state)
