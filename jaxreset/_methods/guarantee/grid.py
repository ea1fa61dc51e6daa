"""A guarantee's grid in x = ln(fund / base): how wide and fine it is, and the payoffs on it, for a base of 1."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.induction.grid import BASELINE, NOWHERE, Grid
from jaxreset._model.laws.chain import TODAY_ONLY, Detail
from jaxreset._model.laws.law import Growth, Law, states
from jaxreset._model.months import YEAR, Life
from jaxreset._numerics import cuts
from jaxreset._numerics.elementary import at_least, exp, log, materialize
from jaxreset._types.rows import BEST, LAST_RESET_AGE, Fund, Rows

MONTHS = 12 * LAST_RESET_AGE + 1  # in which a reset can be made
CUT_REACH = 8  # nodes on each side of a cut, whose weights it changes
_LEAST_LEVEL = 1e-9  # a benefit at a lower level is worth less than this part of the base
_LEAST_SENSITIVITY = 1e-6
_KEPT = 5.5  # deviations of a month's Gaussian that a direct sum must reach
# Bounds on what the cuts cost, with one node to a monthly deviation. `scripts/stress.py` puts them to the test.
_KINK, _JUMP, _TWO_KINKS = 3e-4, 2e-4, 6e-4
_BEYOND = 0.006  # and on the value that is lost with a tail, as a part of its chance times its distance
_ROUNDING = 1e-18  # and on what a transform brings to the middle of its rounding at the ends, where the waves are vast


class Shape(NamedTuple):
    half: int  # nodes on each side of x = 0
    tail: float  # Chernoff's bound on the chance of passing from the outermost kink to the grid's end
    tolerance: float  # of the larger of the fund and the base
    detail: Detail = TODAY_ONLY
    reach: int = 0  # if set, a lognormal month is a direct sum over so many nodes on each side
    is_for_middle: bool = False  # whether only the value at x = 0 is wanted, and only at the start of a term
    # The holder makes no reset that gains less than this part of the fund. One at the money often gains just nothing,
    # and rounding could then put it on both sides of the boundary at once.
    reluctance: float = 1e-13

    @property
    def for_renewals(self) -> "Shape":
        """About half as wide, with a thinner tail. A transform would wrap errors around, so it keeps its width."""
        narrow = self._replace(half=8 * -(-9 * self.half // 128), tail=self.tail / 5, is_for_middle=True)
        return narrow if self.reach else self

    def values(self, rows: Rows) -> int:
        """How many each policy has on the grid, in one layer and account."""
        return 2 * self.half * states(rows, self.detail)

    @property
    def outside_error(self) -> float:
        """For a fund off the grid, from the slope that is lost with the tail."""
        return self.tail / 4


def on_grid(rows: Rows) -> Rows:
    """A maturity benefit on a base of its own is no part of a sweep."""
    fund = rows.fund
    return rows.placed(maturity_level=jnp.where(fund.maturity_base > 0, 0, fund.maturity_level))


def _lapses_bend_at(fund: Fund) -> tuple[Array, Array]:
    """Where lapses stop falling, and where they start to."""
    excess = (1 - fund.lapse_floor) / jnp.maximum(fund.lapse_sensitivity, _LEAST_SENSITIVITY)
    floor = jnp.where(fund.lapse_sensitivity > 0, -log(fund.lapse_threshold + excess), -NOWHERE)
    return floor, -log(fund.lapse_threshold)


def _kinks(fund: Fund) -> tuple[Array, Array]:
    """The lowest and the highest x at which anything bends, apart from the best holder's boundary."""
    levels = [jnp.where(level > _LEAST_LEVEL, log(level), 0) for level in (fund.maturity_level, fund.death_level)]
    lapses = [jnp.where(fund.lapse_sensitivity > 0, x, 0) for x in _lapses_bend_at(fund)]
    found = jnp.stack([*levels, *lapses, log(1 + jnp.maximum(fund.reset_after, 0))])
    return jnp.minimum(found.min(axis=0), 0), found.max(axis=0)


def drifts(life: Life, growth: Growth) -> tuple[Array, Array]:
    """How far the fund can drift up in a step, and how far down."""
    low, high = life.carries(growth)
    return jnp.maximum(high, 0), jnp.maximum(-low, 0)


def extent(shape: Shape, rows: Rows, years: Array, variance: Array, up: Array, down: Array) -> Array:
    """The x past which a value is a + b * fund, if over a term the fund can drift so far `up` and `down`.

    To make a difference at x = 0, a path must go from there to the grid's end and back, so half as far will do.
    """
    (low, high), (below, above) = _kinks(rows.fund), Law(rows).reach(years[:, None], variance[:, None], shape.tail)
    if shape.is_for_middle:
        return (up + down + jnp.maximum(-low, high) + jnp.maximum(below, above)[:, 0]) / 2
    # However short the tail, a kink must stay clear of the nodes from which the line at each end is found.
    clear = 1 / (1 - 2 / BASELINE - CUT_REACH / shape.half)
    return jnp.maximum(up - clear * low + below[:, 0], down + clear * high + above[:, 0])


def cut_error(rows: Rows, step: Array, years: Array, variances: Array, term: Array) -> Array:
    """What the kinks and jumps of a value may cost on a grid, over steps of so many `years` and a whole `term`.

    The calendar's `variances` are those of the quietest step, the wildest step and the whole term. The bounds are for
    a diffusion of the least vol that there is. A variance that has no least is checked on a second grid instead.
    """
    law, fund, (least, most, whole) = Law(rows), rows.fund, variances[..., None]
    if not law.chain.is_exact:
        return jnp.zeros_like(step)
    density = jnp.sqrt(least + law.chain.least_variance * years[:, None])[:, 0] / step + 1e-9
    wildest, whole = law.deviation(years[:, None], most)[:, 0], law.deviation(term[:, None], whole)[:, 0]
    wildest = jnp.maximum(wildest, step)  # a kink that nothing smooths costs as much as the spacing allows
    can_jump = (fund.restart_term > 0) | (fund.reset_after != BEST)
    unresolved = exp(-((np.pi * density) ** 2) / 2) / 2  # of a step's transform, past the grid's last frequency
    at_cuts = (_KINK / density**5 + unresolved) * (wildest + whole / 20) + _JUMP * can_jump / density**8
    return at_cuts + _TWO_KINKS * fund.lapse_sensitivity * fund.lapse_threshold * wildest**2 / density**3


def spacing(shape: Shape, life: Life, span: Array, horizon: Array) -> tuple[Array, Array]:
    """The finest spacing that serves every `span` of months up to the `horizon`, and the error to expect of it."""

    def spreads(growth: Growth) -> Array:
        return jnp.stack([growth.variance, *drifts(life, growth)], axis=1)

    def add_year(year: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        sums, most, widest, least, wildest = state
        numbers = jnp.broadcast_to(YEAR * year + np.arange(YEAR)[:, None], (YEAR, len(span)))
        both = jax.vmap(life.growth)(jnp.concatenate([numbers, jnp.maximum(numbers - span, 0)]))
        growth, is_within = Growth(*(part[:YEAR] for part in both)), numbers < horizon
        coming, leaving = jnp.split(spreads(both), 2)
        sums = sums + jnp.cumsum(is_within[:, None] * (coming - (numbers >= span)[:, None] * leaving), axis=0)
        wide = _KEPT * jnp.sqrt(growth.variance) + jnp.maximum(*drifts(life, growth)) + 1.5 * growth.variance
        return (
            *(sums[-1], jnp.maximum(most, sums.max(axis=0))),
            jnp.maximum(widest, wide.max(axis=0, where=is_within, initial=0)),
            # The stub has a grid of its own.
            jnp.minimum(least, growth.variance.min(axis=0, where=is_within & (numbers > 0), initial=np.inf)),
            jnp.maximum(wildest, growth.variance.max(axis=0, where=is_within, initial=0)),
        )

    zero = jnp.zeros((3, len(horizon)))
    start = zero, zero, zero[0], zero[0] + jnp.inf, zero[0]
    _, most, widest, *extremes = lax.fori_loop(0, -(-horizon.max() // YEAR), add_year, start)
    reach = extent(shape, life.rows, span / 12, *most)
    step = jnp.maximum(reach / shape.half, widest / (shape.reach + 0.5) if shape.reach else 0)
    error = cut_error(life.rows, step, zero[0] + 1 / 12, jnp.stack([*extremes, most[0]]), span / 12)
    if shape.reach:  # the trapezoid rule's own error for a Gaussian, in every month
        error += 2 * MONTHS * exp(-2 * np.pi**2 * extremes[0] / step**2)
    error += _BEYOND * shape.tail * reach + _ROUNDING * exp(shape.half * step / 2)
    return lax.stop_gradient((step, error))


class FundGrid(NamedTuple):
    """Arrays are (lanes, nodes), and node `half` is at x = 0."""

    grid: Grid
    half: int
    at_maturity: Array
    at_death: Array
    lapsing: Array  # the multiple of the chance of a lapse
    rule: Array  # the weights of the nodes at which a rule resets

    @classmethod
    def of(cls, half: int, fund: Fund, step: Array) -> "FundGrid":
        grid, nodes = Grid.of(-half * step, step, 2 * half), np.arange(-half, half, dtype=float)
        levels = jnp.stack([fund.maturity_level, fund.death_level])[..., None]
        others = [*_lapses_bend_at(fund), log(1 + at_least(fund.reset_after, 0))]
        places = jnp.concatenate([log(levels), jnp.stack(others)[..., None]]) / step[:, None]
        *struck, above_floor, above_threshold, rule = materialize(cuts.beyond(places, nodes, CUT_REACH))

        shortfalls = jnp.where(levels > _LEAST_LEVEL, (levels - grid.level) * (1 - jnp.stack(struck)), 0)
        excess = 1 / grid.level - fund.lapse_threshold[:, None]
        falling = excess * (above_floor - above_threshold) * fund.lapse_sensitivity[:, None]
        lapsing = 1 - falling - (1 - above_floor) * (1 - fund.lapse_floor[:, None])
        return cls(grid, half, *materialize((*shortfalls, lapsing, rule)))

    @property
    def upper(self) -> int:
        """The first node that a reset can change."""
        return self.half - CUT_REACH
