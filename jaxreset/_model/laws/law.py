"""The law of ln(forward): a normal part from the calendar, a chain's part, and jumps, all independent."""

from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._model.laws.chain import TODAY_ONLY, Chain, Detail
from jaxreset._model.laws.heston import SquareRoot
from jaxreset._model.laws.regimes import Switching
from jaxreset._numerics import complexes
from jaxreset._numerics.elementary import exp, materialize, safe_sqrt
from jaxreset._types.fields import stored
from jaxreset._types.models import Heston, Jumps, Regimes
from jaxreset._types.rows import Rows

Family = Literal["lognormal", "jumps", "regimes", "heston"]
_TILTS = 0.5 * 1.3 ** np.arange(40)  # that Chernoff's bound tries. The steepest suits a deviation of 0.0004.
_FIRST = 2**31  # folded into a key, and far from the number of any step
_MARGIN = 0.01  # from a limit, as a part of a typical change
_NUDGE = 0.25  # of z, for the jumps' variance


class Growth(NamedTuple):
    """What the calendar says of one step. Each field is (batch,). Forwards and undiscounted values need no more."""

    years: Any
    variance: Any
    carry: Any = None  # ln of the asset's expected growth
    discount: Any = None


def states(rows: Rows, detail: Detail) -> int:
    """How many the chain has."""
    model = rows.vol_model
    return 1 + detail.states if isinstance(model, Heston) else len(model.vols) if model else 1


def family(rows: Rows) -> Family:
    """Which set of grids and tolerances suits the rows. Regimes with jumps count as "jumps"."""
    if isinstance(rows.vol_model, Heston):
        return "heston"
    return "jumps" if rows.jumps is not None else "lognormal" if rows.vol_model is None else "regimes"


def roughly(rows: Rows) -> tuple[Any, Any]:
    """The vol, and the changes of regime in a year. It uses only operators, so NumPy rows need no kernel."""
    model = rows.vol_model
    if isinstance(model, Regimes):
        return stored(model.vols).mean(axis=0), stored(model.switching).max(axis=0)
    return rows.vol if model is None else ((stored(model.v0) + model.theta) / 2) ** 0.5, 0


def _growth(jumps: Jumps) -> Array:
    return jumps._exponent(jnp.ones((), complex)).real


def _compensated(jumps: Jumps, z: Array) -> Array:
    return jumps._exponent(z) - z * _growth(jumps)


def _inside_limits(jumps: Jumps) -> Any:
    def inside(path: Any, value: Array) -> Array:
        limit = jumps._limits[path[0].name]
        return jnp.clip(value, limit.low + _MARGIN * limit.typical, limit.high - _MARGIN * limit.typical)

    return jax.tree.map_with_path(inside, jumps)


class Law:
    """Times and variances are (batch, 1). A `variance` is the calendar's, which is zero under a model of the vol."""

    def __init__(
        self, rows: Rows, detail: Detail = TODAY_ONLY, horizon: Any = None, widening: Any = 1.0, drift: Any = None
    ) -> None:
        """A chain whose states are not the model's own needs a `detail` and the next two: see `SquareRoot`.

        With a `drift` for each regime, the forward is that of the first, and the others drift away from it.
        """
        drifts = None if drift is None or len(drift) == 1 else (drift - drift[0])[..., None]
        model, self.jumps, shift = jax.tree.map(lambda x: x[..., None], (rows.vol_model, rows.jumps, rows.vol))
        if isinstance(model, Heston):
            self.chain: Chain = SquareRoot(model, shift, detail, horizon, widening)
        else:
            self.chain = Switching(model, shift, drifts) if isinstance(model, Regimes) else Chain(shift)
        self.has_chain, self.has_leaps = model is not None, self.jumps is not None or isinstance(model, Regimes)

    def exponent(self, z: Array) -> Array:
        """Of a year's jumps, with the drift that makes up for them."""
        if self.jumps is None:
            return jnp.zeros((), z.dtype)
        return materialize(_compensated(self.jumps, z))

    def factor(self, exponent: Array, years: Array, *others: Array) -> Array:
        """exp(years * exponent + the others). It is real if they are and there are no jumps, which saves a sine."""
        power = sum(others[1:], others[0]) + (0 if self.jumps is None else years * exponent)
        return complexes.exp(power) if jnp.iscomplexobj(power) else exp(power)

    def reach(self, years: Array, variance: Array, tail: float) -> tuple[Array, Array]:
        """How far below and above a kink its effect on a value is still `tail`, by Chernoff's bound.

        The value is measured against the root of the forward, as a transform at Re z = 1/2 sees it. The lognormal
        law of the same variance is covered too, and so are jumps that have no chance, since a price has slopes in them.
        """
        z, (years, variance) = 0.5 + np.concatenate([_TILTS, -_TILTS])[None], lax.stop_gradient((years, variance))
        convexity, most = (z * z - z) / 2, self.chain.variance(years)[: len(self.chain.start)].max(axis=0)
        cumulant = jnp.maximum(self.chain.cumulant(jnp.asarray(z), years), most * convexity)
        cumulant += variance * convexity
        if self.jumps is not None:
            cumulant += years * _compensated(_inside_limits(lax.stop_gradient(self.jumps)), z + 0j).real
        distances = jnp.where(jnp.isfinite(cumulant), (cumulant - np.log(tail)) / abs(z - 0.5), jnp.inf)
        below, above = (part.min(axis=1, keepdims=True) for part in jnp.split(distances, 2, axis=1))
        return lax.stop_gradient((below, above))

    def deviation(self, years: Array, variance: Array) -> Array:
        """Of ln(forward) from today, roughly. The jumps' part is damped, so that it is finite for any law."""
        chain = self.chain
        leaps = -2 * self.exponent(jnp.full((1, 1), 0.5 + _NUDGE * 1j)).real / (0.25 + _NUDGE**2)
        return safe_sqrt(
            variance + (chain.start * chain.variance(years)[: len(chain.start)]).sum(axis=0) + years * leaps
        )

    # The rest is for paths, of a batch of one. Its times are scalars.

    def begin(self, key: Array, paths: int) -> Array:
        """Today's state of the chain."""
        return self.chain.begin(jax.random.fold_in(key, _FIRST), paths)

    def diffusion(
        self, key: Array, state: Array, years: Array, variance: Array, shock: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """The next state; the move of ln(forward), but for its jumps; and the variance along the way.

        The normal `shock` may have been drawn already.
        """
        state, settled, left, added = self.chain.advance(jax.random.fold_in(key, 0), state, years)
        spread = jnp.maximum(variance, 0) + left
        shock = (jax.random.normal(key, state.shape, jnp.float32) if shock is None else shock).astype(spread.dtype)
        drift = settled - spread / 2 - (0 if self.jumps is None else years * _growth(self.jumps)[0])
        return state, drift + jnp.sqrt(spread) * shock, jnp.maximum(variance, 0) + added

    def leap(self, key: Array, years: Array, paths: int) -> Array:
        """The sum of the jumps."""
        return jnp.zeros(()) if self.jumps is None else jax.tree.map(jnp.squeeze, self.jumps)._sample(key, years, paths)
