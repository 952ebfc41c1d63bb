"""Normal modes, energies and bond currents of a Hamiltonian that is not mechanical."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import bath, brownian

import mbo
from mbo.model.hamiltonian import GeneralHamiltonian
from mbo.model.normal_modes import symplectic_modes

SPECTRUM = brownian(1.5, 2)
STAGES = ["response", "eom", "observables"]
STEP = 1e-4
TIMES = [2 - STEP, 2, 2 + STEP]


def ring(**more):
    """Three modes with a flux and squeezing, and a bath on each, of which one couples to P."""
    return {
        "units": "natural",
        "system": {
            "frequencies": [1, 1.1, 1.2],
            "hopping": [[1, 2, 0.1], [2, 3, 0.12], [3, 1, 0.1, 1.0]],
            "pairing": [[1, 2, 0.04, 0.3], [2, 2, 0.08, 0.7]],
        },
        "baths": {
            "a": bath(0.4, {1: 0.2}, SPECTRUM),
            "b": bath(0.9, {2: 0.2}, SPECTRUM, True) | {"couples_to": "momentum"},
            "c": bath(0.6, {3: 0.2}, SPECTRUM, True),
        },
        "stages": STAGES,
        **more,
    }


def test_bond_currents_carry_each_baths_heat_away_from_its_mode():
    results = mbo.solve(ring(stages=[*STAGES, "landauer"]))
    outflow = results["observables"].steady_bond_current.sum("mode2")
    assert_allclose(outflow, results["landauer"].steady_current, rtol=1e-7)


def test_a_mode_with_no_bath_gains_what_its_bonds_bring():
    study = ring(times=TIMES, initial={"position": [1, 0, 0.3], "momentum": [0, -0.5, 0]})
    del study["baths"]["c"]
    results = mbo.solve(study)
    mean, matrix = results["eom"]["mean"].values, results["model"].hamiltonian.values
    moments = results["eom"].covariance.values + mean[:, :, None] * mean[:, None, :]
    share = (matrix * moments)[:, [2, 5]].sum(axis=(1, 2)) / 2
    inflow = results["observables"].bond_current.sel(mode2=3).sum("mode")
    assert_allclose(inflow[1], (share[2] - share[0]) / (2 * STEP), rtol=1e-6)


def test_the_energies_of_modes_add_up_to_that_of_the_system():
    study = ring(times=[0, 2], initial={"squeezing": 0.3, "position": [1, 0, 0.3]})
    eom = mbo.solve(study)["eom"]
    assert_allclose(eom.normal_mode_energy.sum("normal_mode"), eom.energy, rtol=1e-12)
    study["system"] = {"frequencies": [1, 1.1, 1.2], "pairing": [[2, 2, 0.3, 0.7]]}
    study["baths"] = {"common": bath(0.5, [0.1, 0.1, 0.1], SPECTRUM)}
    eom = mbo.solve(study)["eom"]
    assert_allclose(eom.mode_energy.sum("mode"), eom.energy, rtol=1e-12)


def test_classical_kinetic_energies_obey_equipartition_in_a_magnetic_field():
    study = ring(statistics="classical")
    study["system"]["cyclotron"] = [[1, 3, 0.7]]
    for each in study["baths"].values():
        each["temperature"] = 0.7
    assert_allclose(mbo.solve(study)["observables"].steady_kinetic_temperature, 0.7, rtol=1e-9)


@pytest.mark.parametrize("frequencies", [[1, 1, 1], [-1, 1, 1], [-2, 0, 2], [-1, -1, 0.5], [0, 0, 0]])
def test_normal_modes_keep_their_signs_under_a_canonical_transformation(frequencies):
    from scipy.linalg import expm

    sigma = np.eye(6, k=3) - np.eye(6, k=-3)
    generator = np.random.default_rng(1).normal(0, 0.2, (6, 6))
    canonical = expm(sigma @ (generator + generator.T))
    matrix = canonical.T @ np.diag(np.tile(frequencies, 2)) @ canonical
    found, shapes = symplectic_modes(GeneralHamiltonian(matrix))
    assert_allclose(found, frequencies, atol=1e-12)
    assert_allclose(shapes.conj().T @ (1j * sigma) @ shapes, np.eye(3), atol=1e-12)


@pytest.mark.parametrize("stiffness", [0, -1])
def test_a_free_or_inverted_oscillator_has_no_normal_mode(stiffness):
    assert np.isnan(symplectic_modes(GeneralHamiltonian(np.diag([stiffness, 1.0])))[0]).all()
