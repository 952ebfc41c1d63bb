"""Methods take a Model that no study built, with other kinds of bath and system."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import routes
from support import error

from mbo.decomposition.residues import decompose
from mbo.methods import dif, landauer
from mbo.methods.eom.eom_method import METHOD as EOM
from mbo.methods.method import Request
from mbo.model import Model
from mbo.model.bath import Bath, CorrelationPart, ScalarBath
from mbo.model.spectra.kinds import Brownian
from mbo.model.states import Gaussian, InitialState
from mbo.model.system import DenseSystem, System

BOTH, BAND = np.arange(2), (0.25, 2.0)
POTENTIAL = np.array([[1.0, 0.25], [0.25, 1.1]])
# They do not commute, so their sum is no coupling × scalar.
TERMS = [(np.array([[0.1, 0.05], [0.05, 0.03]]), 4.0), (np.diag([0.02, 0.1]), 0.7)]


def solve(model, initial=None, times=None):
    return EOM.solve(model, Request((), np.array(True), initial, times))


def scalar_bath(temperature, support, coupling, damping=4.0):
    spectrum, temperature = Brownian(np.array(1.0), np.array(damping)), np.array(temperature)
    bath = ScalarBath(support=support, temperature=temperature, coupling=coupling, spectrum=spectrum)
    return bath.decomposed(decompose(spectrum, temperature, BAND))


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
    assert error(dif.solve(with_a_matrix_bath).steady.currents, expected) < 1e-9
    start = InitialState(Gaussian(np.eye(4) / 2), np.zeros(4), np.ones(4))
    assert error(solve(with_a_matrix_bath, start, np.array([2e3]))["heat_current"], expected) < 1e-9


def test_a_bath_without_exponentials_is_for_landauer_only(with_a_matrix_bath):
    bare = replace(
        with_a_matrix_bath, baths=tuple(replace(bath, exponentials=()) for bath in with_a_matrix_bath.baths)
    )
    assert landauer.transport(bare).currents[0] > 0
    with pytest.raises(ValueError, match="bath 1 has no exponentials"):
        solve(bare)


@dataclass(frozen=True, eq=False)
class UniformChain(System):
    """V_uu = 1 and V_u,u+1 = −0.3, by its standing waves. It refuses to become a matrix."""

    @property
    def diagonal(self):
        return np.ones(self.modes)

    def dense(self):
        raise AssertionError("Landauer asked for V in full")

    def null_space(self, softening, margin):
        return None

    def green(self, contacts, batch):
        return StandingWaves(contacts)


class StandingWaves:
    span, cost = (0.6, 1.3), 3

    def __init__(self, contacts):
        numbers = np.arange(1, len(contacts) + 1)
        wavenumbers = np.pi * numbers / (len(contacts) + 1)
        self.squares = 1 - 0.6 * np.cos(wavenumbers)
        self.k = np.sin(np.outer(wavenumbers, numbers)) @ contacts * np.sqrt(2 / (len(contacts) + 1))

    def at(self, owner, omega):
        return np.einsum("ac,ae,rna->cern", self.k, self.k, 1 / (self.squares - omega[..., None] ** 2))

    def count_below(self, owner, omega):
        return np.searchsorted(self.squares, omega**2)


def test_landauer_takes_a_system_that_is_never_dense():
    baths = tuple(scalar_bath(t, np.array([mode]), np.array([[0.15]])) for t, mode in ((1.0, 0), (0.3, 11)))
    dense = DenseSystem(np.ones(12), np.eye(12) - 0.3 * (np.eye(12, k=1) + np.eye(12, k=-1)))
    expected = solve(Model(dense, baths))["steady_current"]
    assert error(landauer.transport(Model(UniformChain(np.ones(12)), baths)).currents, expected) < 1e-9
