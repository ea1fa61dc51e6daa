"""The backward induction apart from any reset: given an American put's events, it gives the published values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxreset as jr
from jaxreset._evaluation import concrete_rows
from jaxreset._inputs.batch import Batch
from jaxreset._methods.fourier.resets import at_any_time, on_a_date
from jaxreset._methods.induction.grid import Grid
from jaxreset._methods.induction.transform import Transform
from jaxreset._model.laws.chain import Detail
from jaxreset._model.laws.law import Growth, Law
from jaxreset._numerics import cuts
from jaxreset._runtime import eager

YEARS = 0.25


def bermudan(rows, x, nodes, dates):
    """The value of holding on, at each x = ln(spot / strike)."""
    law, years = Law(rows, Detail(40, 18, 12), np.full((1, 1), YEARS)), jnp.full(1, YEARS / dates)
    below, above = (part[0] for part in law.reach(YEARS + 0 * years[None], rows.variance[None], 1e-7))
    grid = Grid.of(above, -(below + above) / nodes, nodes)
    values = (1 - grid.level) * cuts.beyond((-above / grid.axis.step)[None], np.arange(nodes), 6)
    growth = Growth(years, rows.vol**2 * years, rows.rate * years, jnp.exp(-rows.rate * years))
    step = Transform(law, grid, years).step(growth)

    def back(_, values):
        held = step(values)
        return held + on_a_date(1 - grid.level - held)

    values = step(jax.lax.fori_loop(1, dates, back, jnp.repeat(values[None], law.chain.size, axis=0)))
    return jax.vmap(lambda x: grid.read(values[0], x[None])[0])(x) * jnp.maximum(jnp.exp(x), 1)


MERTON = jr.Merton(intensity=0.1, mean=-0.9, deviation=0.45)
KOU = jr.Kou(intensity=0.1, up_chance=0.3445, up_mean=1 / 3.0465, down_mean=1 / 3.0775)
HESTON = jr.Heston(v0=0.0625, kappa=5, theta=0.16, sigma=0.9, rho=0.1)


@pytest.mark.parametrize(
    ("fields", "strike", "published", "nodes", "dates"),
    [
        ({"rate": 0.05, "vol": 0.15, "jumps": MERTON}, 100, {90: 10.003822, 100: 3.241251, 110: 1.419803}, 8192, 1024),
        ({"rate": 0.05, "vol": 0.15, "jumps": KOU}, 100, {90: 10.005071, 100: 2.807879, 110: 0.561876}, 16384, 1024),
        ({"rate": 0.1, "vol": HESTON}, 10, {9: 1.10763, 10: 0.520038, 11: 0.213681, 12: 0.082046}, 1024, 64),
    ],
    ids=["d'Halluin, Forsyth and Labahn", "Toivanen", "QuantLib's tests"],
)
def test_the_step_gives_the_published_american_puts(x64, fields, strike, published, nodes, dates):
    batch = Batch(jr.Contract("reset_put", strike=1, expiry=YEARS), jr.Market(spot=1, **fields))
    rows, x = eager.take(concrete_rows(batch, 0, 1)[0], np.arange(1)), np.log(np.array([*published]) / strike)
    solve = jax.jit(lambda dates: strike * bermudan(jax.tree.map(jnp.asarray, rows), x, nodes, dates))
    np.testing.assert_allclose(2 * solve(2 * dates) - solve(dates), [*published.values()], rtol=0, atol=2e-5)


def test_the_slopes_of_a_reset_at_any_time_are_differences_of_its_premium(x64):
    gain, pace, step = np.linspace(-8, 1, 200), np.linspace(0.5, 1.5, 200), 1e-6
    for direction in np.eye(2)[..., None] * np.ones(200):
        up, down = (at_any_time(*((gain, pace) + shift * direction)) for shift in (step, -step))
        found = jax.jvp(at_any_time, (gain, pace), tuple(direction))[1]
        np.testing.assert_allclose(found, (up - down) / (2 * step), atol=1e-8)
