"""Filon's rule against SciPy's spherical Bessel functions, and interpolation on a panel."""

import numpy as np
import pytest
from scipy.special import eval_legendre, spherical_jn

from mbo.numerics.panels import gauss


@pytest.mark.parametrize("order", [2, 6, 16, 32])
def test_each_legendre_polynomial_has_the_transform_of_its_bessel_function(order):
    rule, n, ends = gauss(order), np.arange(order)[:, None], (np.array([-1.0]), np.array([1.0]))
    times = np.r_[0, np.geomspace(1e-30, 1e9, 200), np.pi / 2 * np.arange(1, 25), 1:40:0.25, order - 1e-9]
    polynomials, expected = eval_legendre(n, rule.points), 2 * 1j**n * spherical_jn(n, times)
    assert abs(rule.fourier_integral(polynomials[:, None], *ends, times) - expected).max() < 1e-13
    assert abs(polynomials @ rule.oscillating_weights(*ends, times)[0].T - expected).max() < 1e-13


def test_lagrange_polynomials_reproduce_a_polynomial_between_the_nodes_and_on_them():
    rule, ends = gauss(7), (np.array([1.0]), np.array([4.0]))
    nodes = rule.nodes(*ends)[0]
    omega = np.append(np.linspace(1, 4, 11), nodes)
    np.testing.assert_allclose(rule.lagrange(*ends, omega) @ (nodes**6 - nodes), omega**6 - omega, atol=1e-10)
