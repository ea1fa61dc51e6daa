"""Derivatives in chosen fields, by forward-mode autodiff, or in reverse where a scheme offers that."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxreset._methods.interface import Scheme
from jaxreset._numerics.roots import slopes_along
from jaxreset._numerics.target import compact
from jaxreset._runtime.plan import Job, Outputs
from jaxreset._sensitivities import accuracy
from jaxreset._types.rows import Rows

DIFFERENTIABLE = ("price", "european", "boundary", "maturity_benefit", "death_benefit", "fees")
_MOST_FORWARD = 2  # directions that cost no more than a pass in reverse
# For each order of derivative, the leaves of `Rows` that it is taken in, and how many numbers a row has in each.
Path = tuple[tuple[tuple[int, int], ...], ...]


@dataclass(frozen=True)
class Slope(Job):
    """The price, its error, and its "slope" in one field."""

    title, weight, takes_bundles = "slopes", 2, False
    field: str

    def __call__(self, scheme: Scheme, rows: Rows, bundles: Any = None) -> Outputs:
        def price(step: Array) -> tuple[Array, Outputs]:
            found = Job()(scheme, rows.moved(**{self.field: step}))
            return found["price"], {name: found[name] for name in ("price", "error", "converged")}

        zero = jnp.zeros((), rows.spot.dtype)
        _, slope, found = jax.jvp(price, (zero,), (zero + 1,), has_aux=True)
        return {"slope": slope, **found}


@dataclass(frozen=True)
class Partials(Job):
    """Derivatives of any order of some `outputs`, for the user's own transformations. Each order adds a first axis.

    One that cannot be trusted sends its row on to the next scheme, or from the last is NaN.
    """

    title, weight, takes_bundles, takes_padding = "derivatives", 8, False, False
    outputs: tuple[str, ...]
    path: Path
    is_last: bool = True  # whether no further order will be taken, which a pass in reverse would not allow

    def __call__(self, scheme: Scheme, rows: Rows, bundles: Any = None) -> Outputs:
        *earlier, moving = self.path
        inner, tolerance = (
            Partials(self.outputs, tuple(earlier), is_last=False) if earlier else Job(),
            scheme.slopes.tolerance,
        )
        (leaves, structure), keys = jax.tree.flatten(rows), [key for key, _ in jax.tree.leaves_with_path(rows)]
        # A curve's values go by the curve's name.
        fields = [keys[leaf][-1 - (keys[leaf][-1].name == "values")].name for leaf, size in moving for _ in range(size)]

        def moved(steps: Array) -> Rows:
            """By (directions, 1), or by each row's own."""
            shifted, ends = list(leaves), np.cumsum([count for _, count in moving])
            for (leaf, _), step in zip(moving, jnp.split(steps, ends[:-1]), strict=True):
                shifted[leaf] += step.reshape(*leaves[leaf].shape[:-1], -1)
            return Rows._make(jax.tree.unflatten(structure, shifted))

        def outputs(steps: Array) -> tuple[Outputs, Outputs]:
            out = inner(scheme, moved(steps[:, None]))
            return {name: out[name] for name in (*self.outputs, *["error"] * bool(tolerance and not earlier))}, out

        directions = jnp.eye(len(fields), dtype=rows.spot.dtype)
        may_reverse = self.is_last and not earlier and self.outputs == ("price",) and len(fields) > _MOST_FORWARD
        if gradient := may_reverse and scheme.gradient(rows, moved, jnp.zeros_like(directions[:, :1] * rows.spot)):
            slopes, out = {"price": gradient.slopes, "error": gradient.errors}, gradient.estimate._asdict()
            out["converged"] &= ~jnp.isnan(gradient.slopes).all(axis=0)
        elif compact.value:  # one direction at a time
            found = lax.map(lambda direction: slopes_along(outputs, direction[None])[1:], directions)
            slopes, out = jax.tree.map(lambda x: x[:, 0], found[0]), jax.tree.map(lambda x: x[0], found[1])
        else:
            _, slopes, out = slopes_along(outputs, directions)
        is_sound, errors = accuracy.are_resolved(scheme, rows, fields), slopes.pop("error", None)
        if tolerance and not earlier:
            is_sound &= accuracy.are_accurate(tolerance, rows, out["price"], fields, errors, slopes.get("price", 0))
        is_lacking = np.isin(fields, scheme.slopes.lacks)[:, None]
        is_final, is_sound = scheme.slopes.keeps_part | (is_sound | is_lacking).all(axis=0), is_sound & ~is_lacking
        is_kept = jnp.expand_dims(is_sound, range(1, len(self.path)))
        # An infinite boundary stays where it is, and what has no value has no slope either.
        kept = {
            name: jnp.where(jnp.isinf(out[name]), 0, jnp.where(is_kept & ~jnp.isnan(out[name]), slope, jnp.nan))
            for name, slope in slopes.items()
        }
        return kept | {"converged": out["converged"] & is_final}
