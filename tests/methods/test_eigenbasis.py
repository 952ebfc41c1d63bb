"""Long stacks of small matrices, which the compiled QR algorithm solves, against LAPACK on each matrix."""

import numpy as np
import pytest

import mbo
from mbo.numerics.arrays import matrix_vector_product
from mbo.numerics.eigenbasis import eigenbasis, eigenvalues

LONG = 2000


def stack_of(kind, order):
    generator = np.random.default_rng(order)
    normal = generator.normal(size=(LONG, order, order))
    scales = 10 ** generator.uniform(-3, 3, size=(LONG, order, 1))
    return {
        "random": normal,
        "undamped": normal - normal.mT,
        "symmetric": 1e-30 * (normal + normal.mT),
        "graded": normal * scales / scales.mT,
        # These have zeros, repeated eigenvalues, Jordan blocks, and cycles on which the plain shifts stall.
        "round": np.round(0.7 * normal),
    }[kind]


@pytest.mark.parametrize("order", [2, 3, 6])
@pytest.mark.parametrize("kind", ["random", "undamped", "symmetric", "graded", "round"])
def test_the_terms_add_up_to_the_matrix(kind, order):
    matrices = stack_of(kind, order).reshape(40, -1, order, order)
    values, right, left, sizes = eigenbasis(matrices, order)
    scale = np.abs(matrices).max(axis=(-2, -1))[..., None, None]
    assert (np.abs(matrices @ right - right * values[..., None, :]) <= 1e-12 * scale).all()
    np.testing.assert_allclose(np.linalg.norm(right, axis=-2), 1, rtol=1e-14)
    is_a_basis = sizes.max(axis=-1) < 1e3
    assert is_a_basis.sum() > 100
    assert np.abs(right[is_a_basis] @ left[is_a_basis] - np.eye(order)).max() < 1e-10
    follows = np.roll(values.imag > 0, 1, axis=-1)
    assert (values[follows] == np.roll(values, 1, axis=-1)[follows].conj()).all()
    distances = np.abs(eigenvalues(matrices)[..., None] - np.linalg.eigvals(matrices)[..., None, :])
    for axis in (-1, -2):
        assert (distances.min(axis, keepdims=True) <= 1e-11 * scale)[is_a_basis].all()


def test_an_uncoupled_variable_keeps_its_exact_zeros():
    matrices = stack_of("random", 5)
    matrices[:, 2, :] = matrices[:, :, 2] = 0
    matrices[:, 2, 2] = -7
    values, _, left, _ = eigenbasis(matrices, 2)
    assert (values == -7).sum() == LONG
    assert not left[values == -7].any()


@pytest.mark.parametrize("factor", [1, 1j])
@pytest.mark.parametrize(
    "batches",
    [((), ()), ((3, 1), (1, 5)), ((1, 5), (3, 1)), ((3, 1), (3, 5)), ((2, 1, 4), (5, 1)), ((), (5,))],
)
def test_matrices_meet_vectors_as_they_broadcast(batches, factor):
    generator = np.random.default_rng(0)
    matrices = generator.normal(size=(*batches[0], 2, 12)).view(complex)
    vectors = factor * generator.normal(size=(*batches[1], 6))
    expected = (matrices * vectors[..., None, :]).sum(axis=-1)
    np.testing.assert_allclose(matrix_vector_product(matrices, vectors), expected, atol=1e-14)


def test_a_long_sweep_across_a_threshold_has_the_variances_of_an_amplifier():
    """With H = g QP and the loss κ = 1, one quadrature decays at ½ + g and the other at ½ − g."""
    gains = np.arange(LONG + 1) / 2048
    study = {
        "units": "natural",
        "sweep": {"g": gains.tolist()},
        "system": {"hamiltonian": [[0, "g"], ["g", 0]]},
        "baths": {"port": {"loss": {1: 1}, "occupation": 0}},
    }
    with pytest.warns(mbo.AccuracyWarning, match="no steady state"):
        covariance = mbo.solve(study, "eom")["steady_covariance"].values
    is_stable = gains < 0.5
    assert np.isnan(covariance[~is_stable]).all()
    expected = 0.5 / (1 + 2 * gains[is_stable, None] * [-1, 1])
    np.testing.assert_allclose(covariance[is_stable][:, [0, 1], [0, 1]], expected, rtol=1e-11)
