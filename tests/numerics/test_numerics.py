import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from jaxreset._numerics import chebyshev, complexes, elementary, linear, lookup, normal, quadrature, roots
from jaxreset._numerics.target import in_reverse

pytestmark = pytest.mark.usefixtures("x64")


def test_the_logarithm_is_right_to_rounding():
    x = np.geomspace(1e-300, 1e300, 1001)
    np.testing.assert_allclose(elementary.log(x), np.log(x), rtol=4e-16, atol=1e-13)


@pytest.mark.parametrize(("degree", "tolerance"), [(5, 5e-9), (elementary.EXACT, 1e-14)])
def test_mills_ratio_keeps_its_digits_in_the_far_tail(degree, tolerance):
    x = np.append(0, np.geomspace(1e-3, 1e6, 500))
    np.testing.assert_allclose(normal.mills(x, degree), special.erfcx(x / np.sqrt(2)) * np.sqrt(np.pi / 2), tolerance)


@pytest.mark.parametrize("degree", range(2, elementary.EXACT))
def test_the_exponential_is_as_accurate_as_its_degree_promises(degree):
    x = np.linspace(-700, 700, 5001)
    np.testing.assert_allclose(elementary.exp(x, degree), np.exp(x), rtol=3 * elementary.approximation_error(degree))


def test_a_polynomial_has_the_derivatives_of_horners_rule():
    coefficients, x = np.arange(1.0, 13).reshape(4, 3), np.array([[0.3, -0.7, 1.1]])

    def curvature(evaluate):
        return jax.jacfwd(jax.jacfwd(lambda s: evaluate(coefficients * jnp.sin(s), x * s**2)))(0.8)

    np.testing.assert_allclose(curvature(elementary.polynomial), curvature(elementary.horner), rtol=1e-13)


@pytest.mark.parametrize("basis", [chebyshev.Basis(12), chebyshev.Basis(12, skipped=1.5), chebyshev.Basis(24)])
def test_chebyshev_interpolation_converges_on_a_smooth_function(basis):
    t = np.linspace(0.05, 1, 9)[:, None]
    np.testing.assert_allclose(chebyshev.evaluate(basis.fit(jnp.exp(basis.nodes)), t), np.exp(t), rtol=1e-13)


def test_the_even_rule_integrates_an_even_function_with_few_points():
    nodes, weights = quadrature.even(10)
    np.testing.assert_allclose(weights @ np.exp(-(nodes**2)), np.sqrt(np.pi) / 2 * special.erf(1), rtol=1e-13)


@pytest.mark.parametrize("pole", [0.01, 0.03, 0.1])
def test_a_gauss_rule_estimates_its_own_error(pole):
    nodes, weights = quadrature.gauss(16)
    terms = (weights / (nodes + pole))[:, None]
    error = abs(terms.sum() - np.log1p(1 / pole))
    assert error < quadrature.error(terms)[0] < 1000 * error


def test_the_crowded_rule_resolves_a_narrow_feature():
    back, weights = quadrature.crowded(jnp.array([1e-3]), 32)
    np.testing.assert_allclose((weights / (back + 1e-6)).sum(), np.log1p(1e6), rtol=1e-11)


@pytest.mark.parametrize("size", [6, 10, 27])
def test_each_row_solves_its_own_linear_system(size):
    random = np.random.default_rng(0)
    matrices, right = random.normal(size=(5, size, size)) + 2 * size * np.eye(size), random.normal(size=(5, size, 1))
    solved = linear.solve(jnp.moveaxis(matrices, 0, -1), jnp.moveaxis(right, 0, -1))
    np.testing.assert_allclose(np.moveaxis(solved, -1, 0), np.linalg.solve(matrices, right), atol=1e-13)


def test_the_bracket_saves_newtons_method_from_a_bad_start():
    wanted = jnp.array([-3.0, 0.5, 7])
    found = roots.rising_root(lambda x: jnp.arctan(x - wanted), 0 * wanted + 9, 0 * wanted - 10, 0 * wanted + 10)
    np.testing.assert_allclose(found, wanted, atol=1e-12)


def test_the_real_transform_has_the_gradient_that_jax_gives_its_own():
    values, weights = np.random.default_rng(0).normal(size=(2, 3, 16))

    def gradient(transform):
        return jax.grad(lambda x: (transform(x) * (weights[:, :9] + 1j * weights[:, 7:])).real.sum())(values)

    with in_reverse(True):
        np.testing.assert_allclose(gradient(complexes.rfft), gradient(jnp.fft.rfft), atol=1e-13)


@pytest.mark.parametrize("count", [5, 100, 3000])
def test_short_and_long_lists_of_times_are_looked_up_alike(count):
    times, jumps = np.random.default_rng(0).random((2, count, 3))
    asked = np.vstack([times[:4], [[-1], [0.5], [2]] * np.ones(3)])
    sums = (jumps[:, None] * (times[:, None] <= asked)).sum(axis=0)
    np.testing.assert_allclose(lookup.Staircase.of(times, jumps).at(asked), sums)
    times[-1] = np.nan
    latest = np.where(times[:, None] < asked, times[:, None], -np.inf).max(axis=0)
    np.testing.assert_array_equal(lookup.Marks.of(times).last_before(asked), latest)
