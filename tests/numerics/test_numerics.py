import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from jaxreset._numerics import chebyshev, elementary, linear, normal, quadrature, roots

pytestmark = pytest.mark.usefixtures("x64")


def test_the_logarithm_is_right_to_rounding():
    x = np.geomspace(1e-300, 1e300, 1001)
    np.testing.assert_allclose(elementary.log(x), np.log(x), rtol=4e-16, atol=1e-13)


@pytest.mark.parametrize(("degree", "tolerance"), [(5, 5e-9), (normal.EXACT, 1e-14)])
def test_mills_ratio_keeps_its_digits_in_the_far_tail(degree, tolerance):
    x = np.append(0, np.geomspace(1e-3, 1e6, 500))
    np.testing.assert_allclose(normal.mills(x, degree), special.erfcx(x / np.sqrt(2)) * np.sqrt(np.pi / 2), tolerance)


def test_chebyshev_interpolation_converges_on_a_smooth_function():
    t = np.linspace(0, 1, 9)[:, None]
    fitted = chebyshev.fit(jnp.exp(chebyshev.nodes(12)))
    np.testing.assert_allclose(chebyshev.evaluate(fitted, t), np.exp(t), rtol=1e-13)


def test_the_crowded_rule_resolves_a_narrow_feature():
    back, weights = quadrature.crowded(jnp.array([1e-3]), 32)
    np.testing.assert_allclose((weights / (back + 1e-6)).sum(), np.log1p(1e6), rtol=1e-11)


def test_each_row_solves_its_own_linear_system():
    random = np.random.default_rng(0)
    matrices, right = random.normal(size=(5, 6, 6)) + 8 * np.eye(6), random.normal(size=(5, 6, 1))
    solved = linear.solve(jnp.moveaxis(matrices, 0, -1), jnp.moveaxis(right, 0, -1))
    np.testing.assert_allclose(np.moveaxis(solved, -1, 0), np.linalg.solve(matrices, right), atol=1e-13)


def test_the_bracket_saves_newtons_method_from_a_bad_start():
    wanted = jnp.array([-3.0, 0.5, 7])
    found = roots.rising_root(lambda x: jnp.arctan(x - wanted), 0 * wanted + 9, 0 * wanted - 10, 0 * wanted + 10)
    np.testing.assert_allclose(found, wanted, atol=1e-12)
