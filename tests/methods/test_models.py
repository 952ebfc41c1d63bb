"""Methods take a Model that no study built, with other kinds of bath and system."""

from dataclasses import replace

import numpy as np
import pytest
import routes
from support import error

from mbo.decomposition.residues import DecompositionSettings, decompose
from mbo.methods import landauer
from mbo.methods.dif.dif_method import METHOD as DIF
from mbo.methods.eom.eom_method import METHOD as EOM
from mbo.methods.method import Request
from mbo.model import Model
from mbo.model.banded import BandedSystem
from mbo.model.bath import Bath, CorrelationPart, ScalarBath
from mbo.model.spectra.kinds import Brownian
from mbo.model.states import Gaussian, InitialState
from mbo.model.system import DenseSystem

BOTH, BAND = np.arange(2), (0.25, 2.0)
POTENTIAL = np.array([[1.0, 0.25], [0.25, 1.1]])
# They do not commute, so their sum is no coupling × scalar.
TERMS = [(np.array([[0.1, 0.05], [0.05, 0.03]]), 4.0), (np.diag([0.02, 0.1]), 0.7)]


def solve(model, initial=None, times=None):
    return EOM.solve(model, Request((), np.array(True), initial, times))


def scalar_bath(temperature, support, coupling, damping=4.0):
    spectrum, temperature = Brownian(np.array(1.0), np.array(damping)), np.array(temperature)
    bath = ScalarBath(support=support, temperature=temperature, coupling=coupling, spectrum=spectrum)
    return bath.decomposed(decompose(spectrum, temperature, DecompositionSettings(BAND)))


class TwoTerms(Bath):
    def self_energy(self, omega):
        return sum(
            eta * routes.brownian_response(omega, 1, damping)[..., None, None] for eta, damping in TERMS
        )

    def static_self_energy(self):
        return sum(eta for eta, _ in TERMS)


@pytest.fixture(scope="module")
def with_a_matrix_bath():
    parts = tuple(
        CorrelationPart(eta, scalar_bath(0.8, BOTH, eta, damping).exponentials[0].decomposition)
        for eta, damping in TERMS
    )
    hot = TwoTerms(support=BOTH, temperature=np.array(0.8), exponentials=parts)
    return Model(DenseSystem(np.ones(2), POTENTIAL), (hot, scalar_bath(0.1, BOTH[1:], np.array([[0.2]]))))


def test_all_methods_take_a_matrix_bath(with_a_matrix_bath):
    hot, cold = with_a_matrix_bath.baths[0], np.diag([0, 0.2])

    def integrand(omega):
        first, second = hot.self_energy(np.array(omega)), cold * routes.brownian_response(omega)
        green = np.linalg.inv(POTENTIAL - omega**2 * np.eye(2) - first - second)
        transmission = 4 * np.trace(first.imag @ green @ second.imag @ green.conj().T).real
        return omega * transmission * (1 / np.expm1(omega / 0.8) - 1 / np.expm1(omega / 0.1)) / (2 * np.pi)

    expected = routes.over_frequency(integrand, 40, (0.5, 1, 2)) * np.array([1, -1])
    assert error(landauer.transport(with_a_matrix_bath).currents, expected) < 1e-9
    assert (
        error(DIF.solve(with_a_matrix_bath, Request((), np.array(True)))["steady_current"], expected) < 1e-9
    )
    start = InitialState(Gaussian(np.eye(4) / 2), np.zeros(4), np.ones(4))
    assert error(solve(with_a_matrix_bath, start, np.array([2e3]))["heat_current"], expected) < 1e-9


def test_a_bath_without_exponentials_is_for_landauer_only(with_a_matrix_bath):
    bare = replace(
        with_a_matrix_bath, baths=tuple(replace(bath, exponentials=()) for bath in with_a_matrix_bath.baths)
    )
    assert landauer.transport(bare).currents[0] > 0
    with pytest.raises(ValueError, match="bath 1 has no exponentials"):
        solve(bare)


class NeverDense(BandedSystem):
    """A band that refuses to become a matrix."""

    def dense(self):
        raise AssertionError("Landauer asked for V in full")


def test_landauer_takes_a_system_that_is_never_dense():
    baths = tuple(scalar_bath(t, np.array([mode]), np.array([[0.15]])) for t, mode in ((1.0, 0), (0.3, 11)))
    dense = DenseSystem(np.ones(12), np.eye(12) - 0.3 * (np.eye(12, k=1) + np.eye(12, k=-1)))
    expected = solve(Model(dense, baths))["steady_current"]
    band = np.column_stack([np.ones(12), np.append(np.full(11, -0.3), 0)])
    chain = NeverDense(np.ones(12), band, np.arange(12))
    assert error(landauer.transport(Model(chain, baths)).currents, expected) < 1e-9
