"""The user's own JAX transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from truth import MARKET, PUT, changed, price

import jaxreset as jr

HIGH = jr.Integral("high")


def test_grad_and_hessian_give_the_greeks(x64):
    def priced(point):
        return price(spot=point[0], vol=point[1])

    greeks, point = jr.greeks(PUT, MARKET), jnp.array([100, 0.2])
    np.testing.assert_allclose(jax.grad(priced)(point), [greeks.delta, greeks.vega], rtol=1e-6)
    np.testing.assert_allclose(
        jax.hessian(priced)(point), [[greeks.gamma, greeks.vanna], [greeks.vanna, greeks.volga]], rtol=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize(("multiple", "field"), [(1.0, 0), (0.95, 1)])
def test_derivatives_in_the_terms_are_right_where_a_fast_path_could_hide_them(x64, multiple, field):
    def priced(point, method=None):
        return price(method=method, strike_multiple=point[0], extension=point[1])

    point = np.array([multiple, 0])
    expected = (priced(point + 1e-5 * np.eye(2)[field], HIGH) - priced(point, HIGH)) / 1e-5
    assert jax.jacfwd(priced)(point)[field] == pytest.approx(expected, rel=2e-3)


def test_a_boundary_has_no_slope_if_infinite_and_nan_if_its_row_fails(x64):
    def boundary(vol, time):
        return jr.boundary(*changed(vol=vol), times=time)

    slopes = jax.vmap(jax.grad(boundary))(jnp.array([0.2, 0.2, -0.2]), jnp.array([5.0, 10.0, 5.0]))
    bumped = (boundary(0.20001, 5) - boundary(0.19999, 5)) / 2e-5
    np.testing.assert_allclose(slopes, [bumped, 0, np.nan], rtol=1e-3)


def test_an_infinite_boundary_does_not_spoil_the_other_slopes_in_reverse_mode(x64):
    def outputs(vol):
        found = jr.value(*changed(expiry=10, vol=vol))
        return jnp.stack([found.price, found.boundary])

    assert outputs(0.2)[1] == np.inf
    np.testing.assert_allclose(jax.jacrev(outputs)(0.2), [jr.greeks(*changed(expiry=10)).vega, 0], rtol=1e-6)


def test_a_map_over_nothing_is_empty(x64):
    mapped = jax.vmap(lambda vol: price(vol=vol, spot=np.array([90, 110])))
    assert mapped(jnp.zeros(0)).shape == jax.jit(mapped)(jnp.zeros(0)).shape == (0, 2)


def test_a_float32_method_implies_a_traced_quote_although_float64_is_on(x64):
    single = jr.Integral("fast", "float32")
    vol, slope = jax.jvp(lambda quote: jr.implied_vol(quote, PUT, MARKET, method=single).value, (price(),), (1.0,))
    assert (vol, slope) == pytest.approx((0.2, 1 / jr.greeks(PUT, MARKET).vega), rel=1e-3)


def test_tracing_without_float64_gives_the_fix():
    with pytest.raises(jr.PricingError, match="jax_enable_x64"):
        jax.jit(jr.price)(PUT, MARKET)


def test_concrete_calls_are_float64_and_leave_jax_alone():
    assert price(spot=jnp.array([100.0])).dtype == np.float64
    assert not jax.config.jax_enable_x64


def test_contracts_and_markets_are_pytrees():
    doubled = jax.tree.map(lambda x: 2 * x, changed(kind=["reset_put", "reset_call"], rights=3))
    assert (doubled[0].kind.tolist(), doubled[0].rights, doubled[1].spot) == (["reset_put", "reset_call"], 3, 200)
