"""Studies with hopping, pairing, a magnetic field, a full matrix M, or baths on the momenta."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag, expm
from support import DRUDE, bath, reference_study, reference_values, solve_expecting

import mbo

TIMES = [0.0, 0.7, 3.0]
ANGLES = st.floats(-np.pi, np.pi)


def study_of(system, baths=None, **more):
    baths = baths or {"a": bath(0.4, {1: 0.2}), "b": bath(0.9, {-1: 0.15}, counterterm=True)}
    return {"units": "natural", "system": system, "baths": baths, **more}


def stored_matrix(study):
    return mbo.solve(study, "model")["hamiltonian"].values


def symplectic_form(modes):
    return np.eye(2 * modes, k=modes) - np.eye(2 * modes, k=-modes)


def rotation(angles):
    """Return the matrix that takes x to the quadratures of e^(i angle) a."""
    cos, sin = np.diag(np.cos(angles)), np.diag(np.sin(angles))
    return np.block([[cos, -sin], [sin, cos]])


def test_the_stored_matrix_gives_the_energy_of_the_ladder_operators():
    system = {
        "frequencies": [1, 1.2, 0.9],
        "hopping": [[1, 2, 0.15, 0.4], [2, 1, 0.02], [-1, 1, -0.1, 2]],
        "pairing": [[3, 2, 0.06, 0.3], [2, 2, 0.05, -1]],
    }
    x = np.random.default_rng(0).normal(size=(6, 30))
    a = (x[:3] + 1j * x[3:]) / np.sqrt(2)
    c = a.conj()
    hopping = 0.15 * np.exp(0.4j) * c[0] * a[1] + 0.02 * c[1] * a[0] - 0.1 * np.exp(2j) * c[2] * a[0]
    pairing = 0.06 * np.exp(0.3j) * c[2] * c[1] + 0.05 / 2 * np.exp(-1j) * c[1] ** 2
    expected = system["frequencies"] @ np.abs(a) ** 2 + 2 * (hopping + pairing).real
    assert (x * (stored_matrix(study_of(system)) @ x)).sum(axis=0) / 2 == pytest.approx(expected)


def test_a_field_gives_masses_the_lorentz_force():
    masses, constants = np.array([1.0, 2.0, 3.0]), np.array([[2, -0.3, 0], [-0.3, 2, 0.1], [0, 0.1, 4]])
    system = {"masses": masses, "force_constants": constants, "cyclotron": [[1, 2, 0.7], [3, 2, 0.2]]}
    drift = symplectic_form(3) @ stored_matrix(study_of(system))
    field = np.array([[0, 0.7, 0], [-0.7, 0, -0.2], [0, 0.2, 0]]) * np.sqrt(np.outer(masses, masses))
    position = np.eye(3, 6) / (masses * constants.diagonal())[:, None] ** 0.25
    force = -constants @ position + field @ position @ drift
    assert masses[:, None] * position @ drift @ drift == pytest.approx(force)


@settings(max_examples=4, deadline=None, derandomize=True)
@example(angle=2.0, phases=(0.0, 0.0, 0.0), detuning=0.0, pairing=0.0)  # degenerate normal modes
@given(
    angle=ANGLES,
    phases=st.tuples(ANGLES, ANGLES, ANGLES),
    detuning=st.sampled_from([0.0, 0.2]),
    pairing=st.sampled_from([0.0, 0.05]),
)
def test_a_phase_rotation_of_each_mode_changes_no_physics(angle, phases, detuning, pairing):
    """The baths' modes turn by whole quarters, which take a bath on Q to one on P or on −Q."""

    def turned_by(turn, couples_to):
        ring = [(0, 1), (1, 2), (2, 0)]
        hopping = [[u + 1, v + 1, 0.1, phase + turn[u] - turn[v]] for (u, v), phase in zip(ring, phases)]
        system = {
            "frequencies": [1, 1 + detuning, 1, 1.3],
            "hopping": [*hopping, [2, 4, 0.1 * (detuning > 0), turn[1] - turn[3]]],
            "pairing": [[1, 2, pairing, turn[0] + turn[1]], [3, 3, pairing, 1 + 2 * turn[2]]],
        }
        baths = {
            "a": bath(0.4, {1: 0.2}, counterterm=True) | {"couples_to": couples_to},
            "b": bath(0.9, {2: 0.1, 4: 0.15}),
        }
        mean = rotation(turn) @ np.r_[1, 0, 0.5, 0, 0, -1, 0, 0.3]
        return study_of(system, baths, times=TIMES, initial={"position": mean[:4], "momentum": mean[4:]})

    turn = np.array([np.pi / 2, np.pi, angle, np.pi])
    plain, image = turned_by(np.zeros(4), "position"), turned_by(turn, "momentum")
    before, after = (mbo.solve(study, "eom") for study in (plain, image))
    matrix = rotation(turn)
    for name in ("steady_current", "heat", "energy", "interaction_energy"):
        assert after[name].values == pytest.approx(before[name].values, abs=1e-9)
    assert after["mean"].values == pytest.approx(before["mean"].values @ matrix.T, abs=1e-9)
    for name in ("covariance", "steady_covariance"):
        assert after[name].values == pytest.approx(matrix @ before[name].values @ matrix.T, abs=1e-9)
    # The force is now on P_1, which was Q_1, and it depends on P_1 as it did on Q_1.
    own = {"bath": 0, "mode": 0, "mode2": 0}
    assert after["friction"][own].values == pytest.approx(before["frequency_shift"][own].values, abs=1e-8)
    currents = mbo.solve(image, "landauer")["steady_current"].values
    assert currents == pytest.approx(before["steady_current"].values, abs=1e-9)


def as_a_full_matrix(study):
    system = study["system"]
    return study | {
        "system": {"hamiltonian": block_diag(system["potential"], np.diag(system["frequencies"]))}
    }


@pytest.mark.parametrize(
    ("stage", "names"),
    [
        ("eom", ("steady_current", "mean", "covariance", "heat_current", "energy", "friction", "diffusion")),
        ("landauer", ("steady_current", "conductance", "current_noise")),
        ("fourier", ("steady_covariance",)),
    ],
)
def test_the_papers_model_as_a_full_matrix_has_the_reference_values(stage, names):
    result = mbo.solve(as_a_full_matrix(reference_study("paper-transient")), stage)
    for name in names:
        dims, expected = reference_values("paper-transient", name)
        assert np.abs(result[name].transpose(*dims).values - expected).max() < 1e-7 * np.abs(expected).max()


@settings(max_examples=3, deadline=None, derandomize=True)
@example(bond=0.2, stiffness=1.0, counterterm=True)  # The ring has two normal modes of one frequency.
@given(bond=st.floats(0.05, 0.25), stiffness=st.floats(0.8, 1.5), counterterm=st.booleans())
def test_a_full_matrix_gives_what_its_potential_gives(bond, stiffness, counterterm):
    potential = np.where(np.eye(3), [stiffness, 1, 1], bond)
    baths = {name: bath(u / 3, {u: 0.1}, DRUDE, counterterm) for u, name in enumerate("abc", 1)}
    initial = {"temperature": 0.5, "position": [1, 0, 0]}
    study = study_of({"frequencies": [1, 1, 1], "potential": potential}, baths, times=TIMES, initial=initial)
    expected, found = mbo.solve(study, "eom"), mbo.solve(as_a_full_matrix(study), "eom")
    for name in ("steady_current", "steady_covariance", "mean", "covariance", "heat", "mode_energy"):
        assert found[name].values == pytest.approx(expected[name].values, abs=1e-9)


def test_the_initial_state_is_that_of_the_oscillators_before_pairing_and_field():
    system = {
        "frequencies": [1, 1.2],
        "potential": [[4, 0.1], [0.1, 1.2]],
        "pairing": [[2, 2, 0.3]],
        "cyclotron": [[1, 2, 0.7]],
    }
    result = mbo.solve(study_of(system, times=[0], initial={"temperature": 0.8}), "eom")
    variances = 0.5 / np.tanh(np.array([2, 1.2, 2, 1.2]) / 1.6) * [0.5, 1, 2, 1]
    assert result["covariance"].values[0] == pytest.approx(np.diag(variances), abs=1e-10)


def test_each_point_of_a_sweep_is_the_study_of_that_point():
    def system(w, g, phase):
        return {"frequencies": [w, 1], "hopping": [[1, 2, g, phase]], "cyclotron": [[1, 2, phase]]}

    sweep = {"w": [0.8, 1], "x": [-1, 4], "phase": [0, 0.5]}
    swept = mbo.solve(study_of(system("w", "sqrt(x) / 20", "phase"), sweep=sweep, times=TIMES), "eom")
    assert swept["covariance"].sel(x=-1).isnull().all()
    for w, phase in ((0.8, 0.5), (1, 0)):
        alone = mbo.solve(study_of(system(w, 0.1, phase), times=TIMES), "eom")["covariance"].values
        assert swept["covariance"].sel(w=w, x=4, phase=phase).values == pytest.approx(alone, abs=1e-10)


def test_a_swept_length_keeps_positions_and_momenta_apart():
    def ring(modes, **more):
        system = {"chain": {"modes": modes, "frequency": 1, "bond": 0.1}, "hopping": [[1, -1, 0.05, 1]]}
        return mbo.solve(study_of(system, **more), "model")["hamiltonian"]

    short = ring(2)
    assert ring("n", sweep={"n": [2, 3]}).sel(n=2, **short.indexes).values == pytest.approx(short.values)


def test_the_terms_take_units():
    def matrix(unit, scale):
        hopping, rate = [[1, 2, f"{scale} {unit}", "pi/3"]], [[1, 2, f"{2 * scale} {unit}"]]
        system = {"frequencies": [100, 120], "hopping": hopping, "pairing": hopping, "cyclotron": rate}
        return stored_matrix(study_of(system, {"a": bath(300, [1, 1])}, units="spectroscopic"))

    assert matrix("meV", 1) == pytest.approx(matrix("cm^-1", 8.065543937))


def test_the_means_follow_hamiltons_equations_under_an_idle_bath():
    system = {"frequencies": [1, 1.2], "hopping": [[1, 2, 0.2, 1]], "pairing": [[1, 2, 0.1, 2]]}
    study = study_of(system, {"a": bath(1, [0, 0])}, times=[2], initial={"position": [1, 0]})
    expected = expm(2 * symplectic_form(2) @ stored_matrix(study))[:, 0]
    assert solve_expecting(study, "eom", "undamped")["mean"].values[0] == pytest.approx(expected, abs=1e-9)


def test_positive_frequencies_alone_are_a_mechanical_system():
    baths = {"a": bath(0.4, [0.2]), "b": bath(0.9, [0.1])}
    alone = mbo.solve(study_of({"frequencies": [1.2]}, baths), "dif")
    in_full = mbo.solve(study_of({"frequencies": [1.2], "potential": [[1.2]]}, baths), "dif")
    assert alone["steady_current"].values == pytest.approx(in_full["steady_current"].values)


def test_the_comparison_confirms_without_dif_and_says_so():
    comparison = mbo.solve(reference_study("magnetic-field"), "comparison")
    assert comparison["verdict"] == "confirmed"
    assert "dif" not in comparison["method"]
    assert "leaves out DIF" in comparison.attrs["notes"]
