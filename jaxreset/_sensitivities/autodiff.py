"""Prices as a function that the user's own `grad`, `jacfwd` and `hessian` can go through.

Derivatives of every order are taken row by row, and handed to JAX as coefficients. The user's reverse mode then only
has to transpose a product, and never enters a solver's loop.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxreset._methods.interface import TERM_SHEET, Method, Request, Scheme
from jaxreset._runtime import primitive
from jaxreset._runtime.plan import Job, Outputs, Plan
from jaxreset._sensitivities.slopes import DIFFERENTIABLE, Partials, Path
from jaxreset._types.rows import CURVES, Rows
from jaxreset._types.status import PricingError

RowFunction = Callable[[Rows, Array], Outputs]  # of the rows, and of which are valid


def _sees(scheme: Scheme, moved: frozenset[str]) -> bool:
    """A scheme that does not know a term takes the rows in which it is zero, but would miss its slope there."""
    terms = moved & TERM_SHEET - set(CURVES)  # a flat rate goes by the name of its curve
    return "sheet" not in moved or (bool(scheme.features) and terms <= scheme.features)


def differentiable(method: Method, request: Request, known: Rows, path: Path = ()) -> RowFunction:
    """The method's outputs, or their derivatives along `path`, as a function that JAX can differentiate further.

    `known` has what is known of the rows before they are traced, which rules out some schemes.
    """
    schemes = tuple(scheme for scheme in method._schemes(request) if _sees(scheme, request.moved))
    if not schemes:
        raise PricingError(f"{method!r} has no derivative in a term sheet: use the default method")
    names = tuple(name for name in request.outputs if name in DIFFERENTIABLE or not path)
    shape = tuple(sum(size for _, size in moving) for moving in reversed(path))
    job = Partials(names, path) if path else Job()
    plan = Plan(schemes, tuple((name, shape) for name in names), job, method._partition).reachable(known)
    function = jax.custom_jvp(functools.partial(primitive.run, plan))

    @functools.partial(function.defjvp, symbolic_zeros=True)
    def _(primals: tuple[Rows, Array], tangents: tuple[Rows, Any]) -> tuple[Outputs, Outputs]:
        method._require_derivatives()
        leaves = enumerate(jax.tree.leaves_with_path(tangents[0]))
        moving = [(n, key, x.reshape(-1, x.shape[-1])) for n, (key, x) in leaves if not isinstance(x, SymbolicZero)]
        further = request._replace(moved=request.moved | {part.name for _, key, _ in moving for part in key})
        slopes = differentiable(method, further, known, (*path, tuple((n, len(x)) for n, _, x in moving)))(*primals)
        step = jnp.concatenate([x for *_, x in moving])

        def change(name: str, value: Array) -> Any:
            if name not in DIFFERENTIABLE:
                return jnp.zeros_like(value) if name == "error" else np.zeros(value.shape, jax.dtypes.float0)
            return (slopes[name] * jnp.expand_dims(step, range(1, value.ndim))).sum(axis=0)

        out = function(*primals)
        return out, {name: change(name, value) for name, value in out.items()}

    return function


def final(plan: Plan, known: Rows) -> RowFunction:
    """A plan's outputs, with a clear error for any derivative of them."""
    function = jax.custom_jvp(functools.partial(primitive.run, plan.reachable(known)))

    @function.defjvp
    def _(*_: Any) -> Any:
        raise PricingError(
            "this result cannot be differentiated: take a difference of two calls, or pass its inputs through"
            " jax.lax.stop_gradient. `price` and `boundary` have derivatives of any order"
        )

    return function
