"""A model refuses arrays that make no model, and a general Hamiltonian agrees with its special case."""

from dataclasses import replace

import numpy as np
import pytest

from mbo.errors import ModelError
from mbo.model import Model
from mbo.model.banded import BandedSystem
from mbo.model.bath import Bath, ScalarBath
from mbo.model.drive import PeriodicDrive
from mbo.model.hamiltonian import GeneralHamiltonian
from mbo.model.leads.wire import Wire
from mbo.model.spectra.kinds import Drude, White
from mbo.model.system import DenseSystem

ONES, V = np.ones(2), np.array([[1.0, -0.2], [-0.2, 1.5]])
HERMITIAN, LOPSIDED = np.array([[1, 0.2j], [-0.2j, 1]]), np.array([[1, 0.2], [0.1, 1]])
DIMER = DenseSystem(ONES, V)


def bath(support=(0,), coupling=((0.1,),), **more):
    settings = {"temperature": np.array(1.0), "spectrum": Drude(np.array(3.0))} | more
    return ScalarBath(support=np.array(support), coupling=np.array(coupling), **settings)


class ComplexBath(Bath):
    def self_energy(self, omega):
        return HERMITIAN / (1 - 1j * omega[..., None, None])

    def static_self_energy(self):
        return HERMITIAN


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (DenseSystem(ONES, HERMITIAN), "V is complex"),
        (DenseSystem(ONES, LOPSIDED), "V is not symmetric"),
        (DenseSystem(ONES, np.array([1e12 * V, LOPSIDED])), "V is not symmetric"),
        (DenseSystem(ONES, np.eye(3)), r"V has the shape \(3, 3\)"),
        (DenseSystem(ONES, ONES), r"V has the shape \(2,\)"),
        (DenseSystem(ONES + 0.1j, V), "Ω is complex"),
        (DenseSystem(np.array([1.0, 0.0]), V), "not all positive"),
        (BandedSystem(ONES, HERMITIAN, np.arange(2)), "band of V is complex"),
        (BandedSystem(ONES, np.ones((3, 2)), np.arange(2)), "band of V has the shape"),
        (BandedSystem(ONES, V, np.array([1, 1])), "no permutation"),
        (GeneralHamiltonian(HERMITIAN), "M is complex"),
        (GeneralHamiltonian(LOPSIDED), "M is not symmetric"),
        (GeneralHamiltonian(np.eye(3)), "2n rows"),
        (GeneralHamiltonian(np.ones((2, 4))), "M has the shape"),
    ],
)
def test_a_faulty_hamiltonian_is_refused(system, message):
    with pytest.raises(ModelError, match=message):
        Model(system, (bath(),))


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (bath([0, 1], HERMITIAN), "coupling of .* is complex"),
        (bath([0, 1], LOPSIDED), "coupling of .* is not symmetric"),
        (bath([0, 1]), "coupling of .* has the shape"),
        (bath(temperature=np.array(1j)), "temperature of .* is complex"),
        (ComplexBath(support=np.arange(2), temperature=ONES), r"Σ\(0\) of .* is complex"),
        *[
            (bath(sites, np.eye(len(sites))), "support of")
            for sites in ([4], [-1], [0.0], [1, 1], [1, 0], [])
        ],
    ],
)
def test_a_faulty_bath_is_refused_by_its_number(faulty, message):
    with pytest.raises(ModelError, match=message) as raised:
        Model(DIMER, (bath(), faulty))
    assert "baths[1]" in str(raised.value)


def test_a_model_needs_a_bath():
    with pytest.raises(ModelError, match="no bath"):
        Model(DIMER, ())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"potentials": HERMITIAN[None]}, "not symmetric"),
        ({"potentials": V}, "no axis for the harmonics"),
        ({"forces": np.ones((2, 2))}, "forces has the shape"),
        ({"in_phase_space": True}, "potentials has the shape"),
    ],
)
def test_a_faulty_drive_is_refused(change, message):
    drive = PeriodicDrive(np.array(1.0), V[None] * 1j, ONES[None])
    Model(DIMER, (bath(),), time_dependence=drive)
    with pytest.raises(ModelError, match=message):
        Model(DIMER, (bath(),), time_dependence=replace(drive, **change))


@pytest.mark.parametrize("build", [Wire, Wire.of])
@pytest.mark.parametrize("name", ["masses", "onsite", "hopping", "contact"])
def test_a_lead_refuses_complex_or_misshapen_blocks(build, name):
    blocks = {"masses": ONES, "onsite": 2 * np.eye(2), "hopping": -np.eye(2), "contact": np.eye(2)}
    with pytest.raises(ModelError, match=f"`{name}` is complex"):
        build(*(blocks | {name: blocks[name] * (1 + 0.1j)}).values())
    with pytest.raises(ModelError, match="has the shape"):
        build(*(blocks | {name: np.ones((3, 3))}).values())


def test_rounding_and_points_without_a_value_pass():
    potentials = np.array([V + np.array([[0, 1e-15], [0, 0]]), np.nan * V])
    assert Model(DenseSystem(ONES, potentials), (bath(),)).batch_shape == (2,)


def test_a_bath_on_a_momentum_softens_the_inverse_mass():
    # With Ω = 1 and ŝ(0) = 1, the coefficient of P₂² is 1 − η. At η = 1 it vanishes, which is no minimum.
    couplings = np.array([0.9, 1.0, 1.1])
    model = Model(DIMER, (bath([3], couplings[:, None, None]),))
    assert not model.is_mechanical
    assert model.stable.tolist() == [True, False, False]
    assert model.softest_motion.mode[-1] == 2
    assert model.replace_unstable_points(model.stable).stable.all()
    assert not model.free.exist.any()
    assert np.abs(model.phase_space_contacts).T.tolist() == [[0, 0, 0, 1]]
    countered = Model(DIMER, (bath([3], couplings[:, None, None], counterterm=True),))
    assert countered.stable.all()
    assert countered.with_counterterms.matrix[:, 3, 3] == pytest.approx(1 + couplings)


@pytest.mark.parametrize(("site", "conjugate"), [(0, 2), (3, 1)])
def test_white_noise_makes_the_conjugate_quadrature_diverge(site, conjugate):
    model = Model(DIMER, (bath([site], spectrum=White()),))
    assert np.argwhere(model.diverging).tolist() == [[conjugate, conjugate]]


@pytest.mark.parametrize("form", [lambda system: system, DenseSystem.general])
def test_an_oscillator_has_its_frequency_and_ground_state_in_both_forms(form):
    # H = P² + 4Q² has the frequency 4, and its ground state has ⟨Q²⟩ = 1/4, ⟨P²⟩ = 1 and the energy 2.
    oscillator = form(DenseSystem(np.array([2.0]), np.array([[8.0]])))
    assert oscillator.site_frequencies == pytest.approx([4])
    assert oscillator.fock_scale**2 / 2 == pytest.approx([0.25, 1])
    assert oscillator.energy(np.array([[0.25, np.nan], [np.nan, 1]])) == pytest.approx(2)


def test_a_drive_on_positions_is_given_in_phase_space():
    drive, times = PeriodicDrive(np.array(3.0), V[None] / 2, 0.5j * ONES[None]), np.array([0.0, 0.4])
    change, force = drive.at(times, derivative=1)
    expected = np.zeros((2, 4, 4))
    expected[:, :2, :2] = -3 * np.sin(3 * times)[:, None, None] * V
    assert change == pytest.approx(expected)
    assert force == pytest.approx(np.outer(3 * np.cos(3 * times), [1, 1, 0, 0]))


def test_free_motions_are_counted_alike_in_a_matrix_and_a_band():
    band = np.array([[[1.0, -1.0], [1.0, 0.0]], [[2.0, -1.0], [1.0, 0.0]]])  # a free pair, and a pinned one
    banded = BandedSystem(ONES, band, np.arange(2))
    for system in (banded, banded.dense()):
        assert Model(system, (bath(counterterm=True),)).free_motion_count.tolist() == [1, 0]
