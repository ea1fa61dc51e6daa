"""Conversions between contracts in money and years, and the dimensionless problem that the model solves."""

import jax.numpy as jnp
from jax import Array

from jaxreset._model.reward import Reward
from jaxreset._model.vanilla import vanilla
from jaxreset._numerics.elementary import log, materialize, safe_sqrt
from jaxreset._types.rows import Estimate, Rows

_FAR = 1e4  # the moneyness of a zero strike: hundreds of deviations at the largest variance allowed
CERTAIN = 1e-20  # a variance below this moves no price by 1e-10 of the spot, and counts as none


def moneyness(rows: Rows) -> Array:
    """ln(spot / strike)."""
    struck = rows.strike > 0
    return materialize(jnp.where(struck, log(rows.spot / jnp.where(struck, rows.strike, 1)), _FAR))


def carry(rows: Rows, time: Array) -> Array:
    """ln(forward / spot)."""
    return jnp.asarray((rows.rate - rows.dividend_yield) * time)


def share(rows: Rows) -> Array:
    """Today's value of one share delivered at expiry: the unit of all values per share."""
    return jnp.asarray(rows.spot * jnp.exp(-rows.dividend_yield * rows.expiry))


def payoff_sign(rows: Rows) -> Array:
    """+1 if the contract without its rights is a put, -1 if it is a call."""
    return jnp.asarray(rows.sign * (1 - 2 * rows.shout))


def forward(rows: Rows) -> Array:
    """What a shout option is worth per share beyond its reset option. Zero for the other kinds."""
    exponent = rows.shout * (moneyness(rows) + carry(rows, rows.expiry))
    return jnp.asarray(rows.sign * (1 - jnp.exp(-exponent)))


def european(rows: Rows) -> Array:
    """The price of the same contract with no rights."""
    deviation = rows.vol * safe_sqrt(rows.expiry)
    return share(rows) * vanilla(payoff_sign(rows), moneyness(rows) + carry(rows, rows.expiry), deviation)


def last_reward(rows: Rows, time: Array) -> Array:
    """G for the last right, `time` years before expiry. Unlike `Reward`, it holds at zero vol too."""
    life = time + rows.extension
    option = vanilla(rows.sign, carry(rows, life) - log(rows.strike_multiple), rows.vol * safe_sqrt(life))
    return jnp.exp(-rows.dividend_yield * rows.extension) * option


def reward_of(rows: Rows) -> Reward:
    """The last right's reward. The vol must not be zero."""
    unit = rows.vol * rows.vol
    drift = (rows.rate - rows.dividend_yield) / unit
    return Reward(
        rows.sign, drift, log(rows.strike_multiple), unit * rows.extension, -rows.dividend_yield * rows.extension
    )


def never(rows: Rows) -> Array:
    """The boundary that no spot reaches."""
    return jnp.where(rows.sign > 0, jnp.inf, jnp.zeros_like(rows.spot))


def always(rows: Rows) -> Array:
    """The boundary that every spot is beyond."""
    return never(rows._replace(sign=-rows.sign))


def estimate(
    rows: Rows, price: Array, boundary: Array, error: Array, converged: Array, without_rights: Array | None = None
) -> Estimate:
    """Complete a scheme's answer, adding rounding to its `error`. Only in a flat market is `without_rights` known."""
    if without_rights is None:
        if rows.sheet:
            raise TypeError("a scheme for term sheets must give the price `without_rights`, as `calendar.today` does")
        without_rights = european(rows)
    rounding = 4 * jnp.finfo(price.dtype).eps * (rows.scale + jnp.abs(price))
    reset_now = rows.sign * (rows.spot - boundary) >= 0
    return Estimate(price, without_rights, boundary, reset_now, error + rounding, converged & jnp.isfinite(price))


def slopes_by_scaling(rows: Rows, price: Array, vega: Array, rho: Array) -> dict[str, Array]:
    """In the yield and the expiry. A plain price is exp(-qT) times a function of (r - q)T and vol^2 T."""
    by_yield = -rho - rows.expiry * price
    by_expiry = (rows.vol / 2 * vega + rows.rate * rho + rows.dividend_yield * by_yield) / rows.expiry
    return {"dividend_yield": by_yield, "expiry": by_expiry}
