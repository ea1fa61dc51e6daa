import jax
import pytest

import jaxreset as jr

PUT = jr.Contract("reset_put", strike=100, expiry=5)
CALLS = {
    "policy": lambda market: jr.policy(PUT, market).tau_max,
    "critical_multiples": lambda market: jr.critical_multiples(market).alpha_m,
    "greeks": lambda market: jr.greeks(PUT, market).delta,
    "reward_slope": lambda market: jr.reward_slope(PUT, market, 1.0),
}


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["bare", "jit"])
@pytest.mark.parametrize("name", CALLS)
def test_a_call_with_no_derivative_says_so(x64, name, wrap):
    with pytest.raises(jr.PricingError, match="cannot be differentiated"):
        jax.grad(wrap(lambda vol: CALLS[name](jr.Market(spot=100, rate=0.06, vol=vol))))(0.2)
