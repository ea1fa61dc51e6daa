"""Slopes in each knot of a curve."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxreset._model.calendar import INSTANT
from jaxreset._runtime.sharing import Bundles, spread
from jaxreset._types.rows import Knots, Rows

BY_KNOT = {"vol": "vega_by_knot", "rate": "rho_by_knot", "dividend_yield": "dividend_rho_by_knot"}
PARALLEL = {"vol": "vega", "time": "theta", "rate": "rho", "dividend_yield": "dividend_rho"}


class KeyRateBumps:
    """One list of directions in which to move: those of `PARALLEL`, and then the knots of all the rows' curves."""

    def __init__(self, rows: Rows, life: Array) -> None:
        self.rows, self.sheet = rows, rows.sheet_or_blank()
        self.curves: dict[str, Knots] = {name: curve for name in BY_KNOT if (curve := getattr(self.sheet, name))}
        self.ends = np.cumsum([len(curve.times) for curve in self.curves.values()], dtype=int)
        # Whether any row that lives so long needs the slope in each.
        before = [jnp.pad(curve.times[:-1], [(1, 0), (0, 0)]) for curve in self.curves.values()]
        times = jnp.concatenate([life[None][:0], *before])
        is_in_life = ((times > 0) & (times <= self.sheet.today + life + INSTANT)).any(axis=1)
        self.matter = jnp.append(np.ones(len(PARALLEL), bool), is_in_life)

    @property
    def fields(self) -> list[str]:
        return [*PARALLEL, *(name for name, curve in self.curves.items() for _ in range(len(curve.times)))]

    def _by_curve(self, listed: Array) -> Iterator[tuple[str, Knots, Array]]:
        return zip(self.curves, self.curves.values(), jnp.split(listed, self.ends), strict=False)

    def bumped(self, steps: Array) -> Rows:
        """The `steps` are (knots, 1), or (knots, batch) if each row has its own."""
        curves = {name: curve._replace(values=curve.values + step) for name, curve, step in self._by_curve(steps)}
        return self.rows._replace(sheet=self.sheet._replace(**curves)) if curves else self.rows

    def moved(self, steps: Array) -> Rows:
        """The same with a step for every direction."""
        parallel, by_knot = jnp.split(steps, [len(PARALLEL)])
        return self.bumped(by_knot).moved(**dict(zip(PARALLEL, jnp.unstack(parallel), strict=True)))

    def by_knot(self, slopes: Array, greeks: dict[str, Array], bundles: Bundles | None = None) -> dict[str, Array]:
        """The first knot that is not padding gets what the others leave of the parallel slope."""
        found = {}
        for name, curve, own in self._by_curve(slopes):
            is_first = spread(jnp.diff(1 * (curve.times > 0), axis=0, prepend=0) > 0, bundles)
            others = jnp.where(is_first, 0, own)
            found[BY_KNOT[name]] = jnp.where(is_first, greeks[PARALLEL[name]] - others.sum(axis=0), others)
        return found
