"""The frequency integrals and the entropy production on symmetric models, at zeros and at late times."""

import numpy as np
import pytest
from ruamel.yaml import YAML
from support import DRUDE, SPECIAL_CASES, bath, error, natural, reference_study, solve_expecting

import mbo
from mbo.methods.observables.thermodynamics import entropy_production

LEAD = {"masses": [1], "onsite": [[2]], "hopping": [[-1]], "contact": [[-1]]}


def special_case(name, **changes):
    return YAML(typ="safe").load(SPECIAL_CASES / f"{name}.yaml") | changes


def on_a_lead(system, **more):
    return {"units": "natural", "system": system, "baths": {"L": {"temperature": 1, "lead": LEAD}}} | more


@pytest.mark.parametrize("friction", [5, 0.01])
@pytest.mark.parametrize("spectrum", [{"kind": "drude", "cutoff": 1000}, {"kind": "white"}])
def test_the_axes_of_a_linear_molecule_are_alike_and_uncorrelated(friction, spectrum):
    study = special_case("linear-molecule")
    for own, modes in zip(study["baths"].values(), ("1..3", "7..9")):
        own.update(friction={modes: friction}, spectrum=spectrum)
    with pytest.warns(mbo.AccuracyWarning, match="Nothing pins|white noise"):
        mixed = mbo.solve(study, "fourier")["steady_covariance"].values[:9, 9:].reshape(3, 3, 3, 3)
    across_axes = mixed * (1 - np.eye(3))[:, None, :]
    assert np.abs(across_axes).max() < 1e-11 * np.abs(mixed).max()
    assert error(mixed[:, 0, :, 0], mixed[:, 1, :, 1]) < 1e-10


@pytest.mark.parametrize("friction", [1, 1e-5])
def test_a_free_mass_diffuses_as_einstein_has_it_however_weak_the_friction(friction):
    baths = {"L": {"temperature": 2, "spectrum": DRUDE, "friction": [friction]}}
    study = {"units": "natural", "system": {"masses": [1], "force_constants": [[0]]}, "baths": baths}
    with pytest.warns(mbo.AccuracyWarning, match="Nothing pins"):
        covariance = mbo.solve(study, "fourier")["steady_covariance"]
    assert error(covariance[0, 1], 2 / friction) < 1e-7


def test_a_free_mass_coasts_through_a_super_ohmic_bath_with_the_mass_that_it_drags():
    spectrum = {"kind": "formula", "formula": "omega**3 * exp(-omega)"}
    study = {
        "units": "natural",
        "system": {"masses": [1], "force_constants": [[0]]},
        "baths": {"L": bath(1, [0.5], spectrum, counterterm=True)},
        "times": [0, 300, 400],
    }
    with pytest.warns(mbo.AccuracyWarning, match="Nothing pins|never relaxes"):
        found = mbo.solve(study, "fourier")
    dragged = 2 / np.pi * 0.5  # (2/π) ∫ Φ/ω³ dω
    velocity = np.diff(found["response_function"].values[-2:, 0, 0]) / 100
    assert error(velocity, 1 / (1 + dragged)) < 1e-4
    assert found["never_relaxes"] and found["steady_covariance"].isnull().all()


@pytest.mark.parametrize(("harmonic", "frequency"), [(2, 0.3828), (1, 0.5)])
def test_faint_sidebands_count_in_the_covariance_at_an_instant(harmonic, frequency):
    study = special_case("driven-white")
    study["drive"]["frequency"], study["drive"]["terms"][0]["harmonic"] = frequency, harmonic
    by_sidebands = solve_expecting(study, "fourier", "diverging")["cycle_start_covariance"].values
    in_time = solve_expecting(study, "eom", "diverging")["cycle_covariance"].values[0]
    assert np.nanmax(np.abs(by_sidebands - in_time)) < 3e-8


@pytest.mark.parametrize(("time", "limit"), [(1e8, 1e-7), (1e11, 1e-4)])
def test_a_dark_mode_keeps_its_phase_to_the_stated_error(time, limit):
    with pytest.warns(mbo.AccuracyWarning, match="never relaxes"):
        found = mbo.solve(reference_study("dark-mode", times=[0, time]), "fourier")
    omega = np.sqrt(1 - 0.2)
    miss = abs(found["response_function"][-1, 0, 0] - np.sin(omega * time) / (2 * omega))
    assert found["never_relaxes"] and miss < found["relative_error"] < limit


def test_two_dark_modes_that_are_all_but_alike_own_up_to_their_beat():
    potential = np.diag([1, 2, 2 + 1e-10])
    study = natural([1, 1, 1], potential.tolist(), {"b": bath(1, [0.1, 0, 0])}, times=[0, 1e8])
    with pytest.warns(mbo.AccuracyWarning, match="never relaxes|good only"):
        found = mbo.solve(study, "fourier")
    omega = np.sqrt(potential.diagonal()[1:])
    misses = found["response_function"].values[-1].diagonal()[1:] - np.sin(omega * 1e8) / omega
    assert np.abs(misses).max() < found["relative_error"] < 1e-2


@pytest.mark.parametrize("temperature", [0, 1])
def test_a_free_chain_on_a_lead_has_the_classical_energy_of_its_masses_and_inner_springs(temperature):
    system = {"masses": [1, 2], "force_constants": [[1.5, -0.5], [-0.5, 0.5]]}
    baths = {"L": {"temperature": temperature, "lead": LEAD | {"contact": [[-1], [0]]}}}
    with pytest.warns(mbo.AccuracyWarning, match="Nothing pins"):
        found = mbo.solve(on_a_lead(system, statistics="classical", baths=baths), "fourier")
    assert abs(found["heat_capacity"] - 1.5) < 1e-6
    assert abs(found["internal_energy"] - 1.5 * temperature) < 1e-6


def test_a_bound_state_beside_a_lead_leaves_the_energy_nan_with_a_warning():
    with pytest.warns(mbo.AccuracyWarning, match="never relaxes.*heat capacity"):
        found = mbo.solve(on_a_lead({"masses": [1], "force_constants": [[9]]}), "fourier")
    assert np.isnan(found["heat_capacity"]) and np.isnan(found["internal_energy"])


@pytest.mark.parametrize(
    ("heats", "temperatures", "expected"),
    [
        ([1e-17, -1e-17], [1, 0], 0),
        ([1e-3, -1e-3], [1, 0], np.inf),
        ([2, -2, -1e-17], [2, 1, 0], 1),
        ([1e-3, -1e-3], [0, 0], np.inf),
        ([np.nan, np.nan], [1, 0], np.nan),
    ],
)
def test_only_heat_beyond_rounding_makes_the_entropy_production_infinite(heats, temperatures, expected):
    np.testing.assert_equal(entropy_production(np.array(heats), np.array(temperatures), 1e-15), expected)


def test_a_cold_bath_produces_entropy_only_if_heat_can_reach_it():
    baths = {"hot": bath(1, ["g", 0]), "cold": bath(0, [0, "g"])}
    sweep = {"bond": [0, 0.2], "g": [0.1, 0.2, 0.3]}
    study = natural([1, 1], [[1, "bond"], ["bond", 1]], baths, sweep=sweep)
    rate = solve_expecting(study, "observables", "decomposition")["entropy_production_rate"]
    assert (rate.sel(bond=0) == 0).all() and np.isposinf(rate.sel(bond=0.2)).all()


def test_a_quartic_term_pins_only_the_motions_that_it_stretches():
    system = {"masses": [1], "force_constants": [[0]], "quartic": ["strength"]}
    study = special_case("quartic-well", system=system, sweep={"strength": [0, 1]})
    assert solve_expecting(study, "model", "approximate")["free_motions"].values.tolist() == [1, 0]
