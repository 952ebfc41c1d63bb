import numpy as np
import pytest

from mbo.methods.density.superoperators import Superoperators


def test_a_general_hamiltonian_has_the_levels_of_its_normal_modes():
    mixing = np.random.default_rng(0).normal(size=(4, 4))
    matrix = np.eye(4) + 0.05 * (mixing + mixing.T)
    commutators = np.eye(4, k=2) - np.eye(4, k=-2)
    low, high = np.sort(np.linalg.eigvals(commutators @ matrix).imag)[2:]
    hamiltonian = Superoperators(matrix, np.array([1.1, 1, 1 / 1.1, 1]), 12).hamiltonian.toarray()
    assert hamiltonian == pytest.approx(hamiltonian.conj().T)
    assert np.linalg.eigvalsh(hamiltonian)[:3] == pytest.approx(
        (low + high) / 2 + np.array([0, low, high]), abs=1e-7
    )
