"""What the runtime does for a scheme that it has never seen."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from truth import changed

import jaxreset as jr
from jaxreset._methods.interface import Cost, Method, Scheme
from jaxreset._model import calendar, payoff
from jaxreset._types.rows import CURVES

VOLS = jr.Curve([1, 5], [0.3, 0.2])


@dataclass(frozen=True)
class InTurn(Method):
    schemes: tuple
    _scope = _remedy = "use another"

    def _schemes(self, request):
        return self.schemes


@dataclass(frozen=True)
class European(Scheme):
    features = frozenset(CURVES)

    def covers(self, rows):
        return rows.rights == 0

    def evaluate(self, rows, solution):
        price = calendar.today(calendar.Calendar(rows)).european
        return payoff.estimate(rows, price, payoff.never(rows), 0 * price, price >= 0, price)


def constant(price, least_spot=0):
    @dataclass(frozen=True)
    class Constant(Scheme):
        def covers(self, rows):
            return rows.spot > least_spot

        def cost(self, rows):
            return Cost(tile=2)

        def work(self, rows, xp):
            return xp.where(rows.spot > 100, np.nan, np.inf)

        def evaluate(self, rows, solution):
            return payoff.estimate(rows, 0 * rows.spot + price, payoff.never(rows), 0 * rows.spot, rows.spot > 0)

    return Constant()


def test_on_curves_it_gets_every_greek():
    inputs = changed(rights=0, vol=VOLS)
    found, expected = jr.greeks(*inputs, InTurn((European(),))), jr.greeks(*inputs)
    for name in ("price", "delta", "gamma", "vega", "volga", "rho", "theta", "vega_by_knot"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-5, err_msg=name)


def test_on_curves_it_cannot_take_a_flat_markets_european_price():
    class Forgetful(European):
        def evaluate(self, rows, solution):
            return payoff.estimate(rows, rows.spot, payoff.never(rows), 0 * rows.spot, rows.spot > 0)

    with pytest.raises(TypeError, match="without_rights"):
        jr.value(*changed(rights=0, vol=VOLS), InTurn((Forgetful(),)))


def test_it_gives_no_slope_in_a_term_that_it_does_not_know(x64):
    with pytest.raises(jr.PricingError, match="no derivative"):
        jax.grad(lambda fee: jr.price(*changed(rights=0, reset_fee=fee), InTurn((European(),))))(0.0)


def test_a_class_that_is_defined_again_gets_a_new_kernel():
    assert [jr.price(*changed(), InTurn((constant(price),))) for price in (1, 2)] == [1, 2]


def test_work_that_is_not_finite_leaves_the_rows_of_other_schemes_alone(x64):
    method, spots = InTurn((constant(1, least_spot=110), constant(2))), jnp.array([120.0, 130, 90, 105, 95])
    assert jax.jit(lambda spot: jr.price(*changed(spot=spot), method))(spots).tolist() == [1, 1, 2, 2, 2]
