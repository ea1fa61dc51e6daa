"""Rolling each level of rights back from its expiry to today."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.finite_difference.grid import Grid, rounded_maximum
from jaxreset._model import payoff
from jaxreset._model.calendar import Calendar, search, timeline
from jaxreset._model.vanilla import vanilla
from jaxreset._numerics.elementary import at_least, keep, log, safe_sqrt

_DEVIATIONS = 5.0  # from anything of note to the grid's edge
_FORBIDDEN = -1e30  # the obstacle when no reset is allowed


class Level(NamedTuple):
    """One level of rights, rolled back. Values are per share at that level's own expiry."""

    rights: Array
    times: Array  # falling, from the level's expiry to today
    struck: Array  # the value at each time if just struck by a reset, which is the reward of the level above
    value: Array  # today, at today's spot and strike
    boundary: Array


def _reward_from(below: Level, calendar: Calendar, times: Array, expiry: Array) -> Array:
    """What a reset hands over at each time, per share at the new `expiry`."""
    rows = calendar.rows
    european = calendar.unit_option(rows.sign, log(rows.strike_multiple), times, expiry)
    # An option's value is smooth in the root of its life. With no extension, the two sets of times are the same.
    known, wanted = safe_sqrt(expiry - below.times), safe_sqrt(expiry - times)
    after = jnp.clip(search(known, wanted), 1, len(known) - 1)
    (root0, root1), (value0, value1) = (
        (jnp.take_along_axis(part, after - 1, axis=0), jnp.take_along_axis(part, after, axis=0))
        for part in (known, below.struck)
    )
    share = jnp.where(root1 > root0, (wanted - root0) / (root1 - root0), 1)
    return jnp.where(below.rights > 0, value0 + share * (value1 - value0), european)


def _grid(sign: Array, landmarks: Array, variance: Array, points: int) -> Grid:
    landmarks, variance = lax.stop_gradient((landmarks, variance))
    margin = _DEVIATIONS * jnp.sqrt(variance) + variance / 2 + 1e-7
    low, high = landmarks.min(axis=0) - margin, landmarks.max(axis=0) + margin
    return keep(Grid(sign[:, None], low[:, None], (high - low)[:, None] / points))


def _march(
    grid: Grid,
    final: Array,
    variances: Array,
    restarts: Array,
    single: Array,
    obstacle: Callable[[Array], Array],
    reads: Array,
) -> tuple[Array, Array]:
    """BDF2, damped by an implicit Euler step after each event. Returns the last values, and those at `reads`.

    Both are from before any `single` chance to reset at that time, whose kink would spoil an interpolation.
    """
    steps = at_least(variances[:-1] - variances[1:], 0)
    earlier = jnp.concatenate([steps[:1], steps[:-1]])
    ratios = jnp.where(restarts | (earlier <= 0) | (steps > 4 * earlier), 0, steps / earlier)

    def advance(state: tuple[Array, Array, Array], index: Array) -> tuple[tuple[Array, Array, Array], Array]:
        values, previous, _ = state
        ratio, floor, alone = ratios[index, :, None], obstacle(index + 1), single[index + 1, :, None]
        extended = keep(values + ratio**2 / (1 + 2 * ratio) * (values - previous))
        variance = steps[index, :, None] * (1 + ratio) / (1 + 2 * ratio)
        held = keep(grid.step(extended, variance, jnp.where(alone, _FORBIDDEN, floor)))
        return (jnp.where(alone, rounded_maximum(held, floor), held), values, held), grid.read(held, reads[index + 1])

    (_, _, last), found = lax.scan(advance, (final, final, final), jnp.arange(len(steps)))
    return last, found


def _next_level(below: Level, calendar: Calendar, points: int, steps: int, refinement: int) -> Level:
    rows, sheet = calendar.rows, calendar.sheet
    sign, rights = rows.sign, below.rights + 1
    expiry = calendar.expiry + jnp.maximum(rows.rights - rights, 0) * rows.extension
    extended = expiry + rows.extension
    times, restarts = timeline(calendar.today, expiry, calendar.events(), steps, refinement)
    carry, variances = calendar.growth(expiry[None]) - calendar.growth(times), calendar.variance(times)
    payouts, allowed = calendar.payout(times), calendar.may_reset(times)

    # A share now is worth this many shares at expiry.
    shares = jnp.exp(payouts[0] - payouts)
    handed = _reward_from(below, calendar, times, extended) * jnp.exp(payouts[0] - calendar.payout(extended[None]))
    reward = keep(jnp.where(allowed, handed - sheet.reset_fee * shares, _FORBIDDEN))

    # Positions measure the forward from the strike. A floor has none, and measures from today's spot.
    escrow, is_top = calendar.escrow(times), rights >= rows.rights
    struck = ~is_top | (rows.strike > 0)
    unit = jnp.where(rows.strike > 0, rows.strike, lax.stop_gradient(rows.spot))

    def obstacle_at(position: Array, index: Array | int) -> Array:
        """The reward at (batch, points) positions. It depends on them only through cash dividends."""
        flat = jnp.broadcast_to(reward[index, :, None], position.shape)
        if sheet.cash is None:
            return flat
        # The escrow's part of the lognormal spot. Rows are on the last axis here.
        ratio = escrow[index] / unit * jnp.exp(carry[index] - sign * position.T)
        strike = rows.strike_multiple * (1 + ratio * calendar.struck_escrow)
        option = vanilla(sign, carry[index] - log(strike), safe_sqrt(variances[0] - variances[index]))
        # A shout locks in the quoted spot, even where the new option is struck at the escrowed one.
        locked = rows.shout * sign * (1 - calendar.struck_escrow) * ratio * jnp.exp(-carry[index])
        fee = sheet.reset_fee * shares[index] * (1 + ratio)
        return jnp.where((allowed[index] & (escrow[index] > 0))[:, None], (option + locked - fee).T, flat)

    log_multiple = log(rows.strike_multiple)
    kink = -sign * log(at_least(1 + sign * jnp.maximum(reward[:1], 0), 1e-3))
    reads = sign * (carry - log_multiple)
    grid = _grid(sign, jnp.concatenate([kink, sign * carry, reads]), variances[0] - variances[-1], points * refinement)
    positions = grid.positions(points * refinement + 1)

    def intrinsic(position: Array) -> Array:
        return sign[:, None] * (jnp.where(struck[:, None], jnp.exp(-sign[:, None] * position), 0) - 1)

    single = calendar.single_chances(times)
    final = rounded_maximum(intrinsic(positions), at_least(obstacle_at(positions, 0), 0))
    last, found = _march(grid, final, variances, restarts, single, lambda index: obstacle_at(positions, index), reads)
    at_expiry = at_least(intrinsic(reads[0, :, None])[:, 0], 0)
    waiting = jnp.concatenate([at_expiry[None], found])

    # With no variance left nothing has moved, and the payoff is known better than the grid can hold it.
    lognormal = rows._replace(spot=rows.spot - escrow[-1])
    spot = sign * (
        jnp.where(struck | (sheet.cash is None), payoff.moneyness(lognormal), log(lognormal.spot / unit)) + carry[-1]
    )
    still = variances[0] - variances[-1] < payoff.CERTAIN
    best = jnp.maximum(jnp.where(escrow > 0, 0, reward).max(axis=0), 0)
    exact = jnp.maximum(intrinsic(jnp.clip(spot, -600, 600)[:, None])[:, 0], best)
    value = jnp.where(still & (escrow[-1] == 0), exact, grid.read(last, spot))
    now = obstacle_at(spot[:, None], -1)[:, 0]

    crossing = grid.crossing(last - obstacle_at(positions, -1) - 1e-13 * (1 + jnp.abs(last)), ~single[-1] & ~still)
    boundary = jnp.where(jnp.isfinite(crossing), escrow[-1], 0) + unit * jnp.exp(sign * crossing - carry[-1])
    return Level(rights, times, at_least(waiting, reward), jnp.where(now >= value, now, value), boundary)


def roll_back(calendar: Calendar, points: int, steps: int, refinement: int) -> Level:
    """Climb from the last right to each row's first."""
    rights = calendar.rows.rights
    zero = jnp.zeros_like(rights)
    times = timeline(calendar.today, calendar.expiry, calendar.events(), steps, refinement)[0]

    def climb(below: Level) -> Level:
        above = _next_level(below, calendar, points, steps, refinement)
        return jax.tree.map(lambda new, old: jnp.where(below.rights < rights, new, old), above, below)

    ground = Level(zero, times, jnp.zeros_like(times), zero, payoff.never(calendar.rows))
    return lax.while_loop(lambda level: (level.rights < rights).any(), climb, ground)
