"""From one start down to the nearest minimum, by an optax optimiser of the user's choice."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxreset._inverse.black import Floats
from jaxreset._inverse.descent import End
from jaxreset._inverse.misses import SINGULAR, Misses, Point

_PATIENCE = 8  # steps without a new low, after which the optimiser starts again in a fresh frame


def descend(optimizer: Any, misses: Misses, start: Point, most: int, is_rough: bool = False) -> End:
    """Run the optimiser, in coordinates in which the loss is nearly a sphere, until Gauss and Newton agree."""
    optimizer, low, high = optax.with_extra_args_support(optimizer), misses.low, misses.high

    def loss_and_gradient(point: Floats) -> tuple[Floats, Floats]:
        wanted = frame["origin"] + frame["axes"] @ point
        vector = np.clip(wanted, low, high)
        there = misses(vector, is_rough)
        residuals, jacobian = there.residuals, there.jacobian
        # Past a bound the loss goes on as a bowl, so that the optimiser is led back.
        excess = (wanted - vector) * frame["norms"]
        gradient = np.where(wanted == vector, jacobian.T @ residuals, 0) + excess * frame["norms"]
        loss = (residuals @ residuals + excess @ excess) / 2
        return np.nan_to_num(loss / frame["unit"], nan=1e30), np.nan_to_num(frame["axes"].T @ gradient / frame["unit"])

    @jax.custom_jvp
    def loss(point: Array) -> Array:
        return call(point)[0]

    @loss.defjvp
    def loss_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        value, gradient = call(*primals)
        return value, gradient @ tangents[0]

    def call(point: Array) -> Any:
        with jax.disable_jit(False):
            return jax.tree.map(jnp.asarray, loss_and_gradient(np.asarray(point)))

    # Without `jit` the optimiser's line search sees plain numbers, so its prices come from the stored kernels.
    @jax.disable_jit()
    def step(point: Array, state: Any) -> tuple[Array, Array, Any]:
        value, gradient = jax.value_and_grad(loss)(point)
        updates, state = optimizer.update(gradient, state, point, value=value, grad=gradient, value_fn=loss)
        return value, point + updates, state

    def one_round(most: int) -> tuple[Floats, int]:
        """The best point that the optimiser finds in this frame, and the steps that it took."""
        point = jnp.zeros(len(low))
        state, points = optimizer.init(point), []
        values: list[float] = []
        while len(values) < most:
            points.append(np.asarray(point))
            value, point, state = step(point, state)
            values.append(float(value))
            # The linear model promises a fall of a half.
            arrived, stalled = values[-1] < values[0] - 0.499, np.argmin(values) < len(values) - _PATIENCE
            if arrived or stalled or values[-1] > values[0] + 1 or np.abs(point - points[-1]).max() < 1e-6:
                break
        return points[np.argmin(values)], len(values)

    here, damping, steps = start, 0.0, 0
    frame: dict[str, Any] = {}
    while here.size < np.inf:
        vector, residuals, jacobian, norms = here.vector, here.residuals, here.jacobian, here.norms
        pull = jacobian.T @ residuals
        free = ~((vector <= low) & (pull > 0) | (vector >= high) & (pull < 0))
        left, sizes, right = np.linalg.svd(jacobian / norms * free, full_matrices=False)
        kept = sizes > SINGULAR
        gain = np.linalg.norm(left[:, kept].T @ residuals)  # that a Gauss-Newton step could still make
        if (done := bool(gain <= misses.slack(here))) or steps >= most or damping > 1e3:
            return End(here, done, steps)
        axes = np.zeros((len(vector), len(vector)))
        axes[:, : kept.sum()] = right[kept].T / np.hypot(sizes[kept], damping) / norms[:, None] * gain
        frame.update(origin=vector, axes=axes, norms=norms, unit=gain**2)
        with jax.enable_x64():
            point, taken = one_round(most - steps)
        here, steps = misses(np.clip(vector + axes @ point, low, high), is_rough), steps + taken
        # Levenberg's remedy, for a frame in which the optimiser got nowhere.
        damping = damping / 10 if point.any() else max(4 * damping, sizes[kept].min())
    return End(here, False, steps)
