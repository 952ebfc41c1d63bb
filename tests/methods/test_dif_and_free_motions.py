"""DIF's two solvers on special models, and free motions that feel little or no friction."""

import numpy as np
import pytest
from scipy.linalg import schur
from support import DRUDE, SPECIAL_CASES, bath, brownian, error, natural, solve_expecting, table

import mbo
from mbo.methods.dif import correlation
from mbo.numerics.lyapunov import triangular_lyapunov

FREE_CHAIN = np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
RING = 3 * np.eye(4) - np.roll(np.eye(4), 1, 0) - np.roll(np.eye(4), -1, 0)


def ohmic(exponent):
    return {"kind": "ohmic", "cutoff": 3, "exponent": exponent}


def on_axes(potential, axes=1, spectrum=DRUDE, temperatures=(1.0, 0.3), strength=0.25, **more):
    """Return identical copies of a network, with a bath on its first mode and one on its last."""
    count = len(potential)
    baths = {
        name: bath(temperature, ([0] * site + [strength] + [0] * (count - 1 - site)) * axes, spectrum, True)
        for name, temperature, site in zip(("hot", "cold"), temperatures, (0, count - 1))
    }
    if spectrum["kind"] == "white":
        for own in baths.values():
            own["friction"] = own.pop("coupling")
            del own["counterterm"]
    return natural([1.0] * count * axes, np.kron(np.eye(axes), potential).tolist(), baths, **more)


@pytest.fixture(params=["direct", "schur"])
def solver(request, monkeypatch):
    monkeypatch.setattr(correlation, "schur_is_faster", lambda *_: request.param == "schur")


def assert_currents_match_landauer(study, tolerance, *expected, may=()):
    """Each study has a free motion, of which EOM and DIF warn, besides the expected warnings."""
    exact = mbo.solve(study, "landauer")["steady_current"]
    for stage in ("eom", "dif"):
        dataset = solve_expecting(study, stage, "diverging", *expected, may=may)
        assert error(dataset["steady_current"], exact) < tolerance


@pytest.mark.parametrize(
    ("spectrum", "expected"),
    [
        (ohmic(2), ["The fitted spectra are off"]),
        (ohmic(3), ["undamped"]),
        (ohmic(4), ["undamped"]),
        ({"kind": "formula", "formula": "omega**3 * exp(-omega**2)"}, ["undamped"]),
        (table([0, 0.2, 0.5, 1, 2, 3, 4], [0, 0, 0.1, 0.8, 1, 0.4, 0]), ["undamped"]),
    ],
)
def test_a_free_chain_between_super_ohmic_baths_carries_landauers_current(spectrum, expected):
    tolerance = 1e-3 if spectrum["kind"] == "table" else 1e-4
    assert_currents_match_landauer(on_axes(FREE_CHAIN, spectrum=spectrum), tolerance, *expected)


def test_a_free_chain_between_baths_of_the_fifth_power_carries_landauers_current():
    # This fit ends near its tolerance of 1e-7, and rounding decides on which side.
    study, borderline = on_axes(FREE_CHAIN, spectrum=ohmic(5)), "The decomposition .* misses its tolerance"
    assert_currents_match_landauer(study, 1e-4, "undamped", may=[borderline])


@pytest.mark.parametrize("axes", [1, 2])
def test_a_free_particle_beside_a_super_ohmic_bath_at_zero_temperature(axes):
    assert_currents_match_landauer(on_axes(np.zeros((1, 1)), axes, ohmic(3), (1.0, 0.0)), 1e-4, "undamped")


def test_a_free_chain_with_hardly_any_friction_carries_landauers_current():
    assert_currents_match_landauer(on_axes(FREE_CHAIN, axes=2, strength=1e-5), 1e-6, "decomposition")


def test_a_velocity_that_never_relaxes_has_no_steady_covariance():
    study = on_axes(FREE_CHAIN, spectrum=ohmic("s"), sweep={"s": [1, 1.5, 3]})
    with pytest.warns(mbo.AccuracyWarning) as caught:
        covariance = mbo.solve(study, "eom")["steady_covariance"].values
    assert any("faster than ω²" in str(warning.message) for warning in caught)
    # ⟨QP⟩ is the diffusion constant, which only ohmic friction keeps finite.
    assert np.isfinite(covariance[:, 0, 3]).tolist() == [True, False, False]
    assert np.isfinite(covariance[:, 3, 3]).tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("exponent", "expected"),
    [(1.5, ["decomposition"]), (2, ["decomposition", "undamped"]), (3, ["undamped"])],
)
def test_the_friction_that_a_fit_adds_is_no_disagreement(exponent, expected):
    assert solve_expecting(
        on_axes(FREE_CHAIN, spectrum=ohmic(exponent)), "comparison", "diverging", *expected
    )["agrees"]


@pytest.mark.parametrize("temperatures", [(1.0, 0.3), (1.0, 0.0)])
@pytest.mark.parametrize("spectrum", [DRUDE, brownian(1, 2), {"kind": "white"}])
@pytest.mark.parametrize("potential", [FREE_CHAIN, FREE_CHAIN + np.eye(3), RING])
def test_three_identical_axes_equal_one(solver, potential, spectrum, temperatures):
    one, three = (on_axes(potential, axes, spectrum, temperatures) for axes in (1, 3))
    expected = ["diverging"] if potential is FREE_CHAIN or spectrum == {"kind": "white"} else []
    found, count = solve_expecting(three, "dif", *expected), len(potential)
    assert error(found["steady_current"], 3 * mbo.solve(one, "landauer")["steady_current"]) < 1e-7
    assert found["closure_residual"] < 1e-9
    last_axis = np.concatenate([np.arange(2 * count, 3 * count), np.arange(5 * count, 6 * count)])
    covariance = found["steady_covariance"].values[np.ix_(last_axis, last_axis)]
    np.testing.assert_allclose(
        covariance, solve_expecting(one, "eom", *expected)["steady_covariance"], atol=1e-7
    )


def test_a_sweep_through_zero_coupling_and_zero_pinning(solver):
    study = on_axes(FREE_CHAIN, axes=2, sweep={"g": [0, 0.25], "pin": [0, 1], "T": [0, 1]})
    study["system"]["potential"][0][0] = "1 + pin"
    study["baths"]["third"] = bath("T", [0, "g", 0, 0, 0, 0], brownian(), True)
    assert_currents_match_landauer(study, 1e-8)
    found, expected = (
        solve_expecting(study, stage, "diverging")["steady_covariance"] for stage in ("dif", "eom")
    )
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_a_mode_that_is_all_but_dark_keeps_its_covariance(solver):
    study = natural([1, 2], [[1, 1e-7], [1e-7, 2]], {"b": bath(1.0, [0.25, 0], DRUDE)})
    # So weakly coupled, the second mode is in the Gibbs state of a bare oscillator.
    assert mbo.solve(study, "dif")["steady_covariance"][1, 1] == pytest.approx(0.5 / np.tanh(1), 1e-5)


def test_a_bound_state_spoils_no_current(solver):
    study = on_axes(FREE_CHAIN + 0.3 * np.eye(3), spectrum={"kind": "rubin", "cutoff": 1.4})
    dif, eom = (solve_expecting(study, stage, "undamped")["steady_current"] for stage in ("dif", "eom"))
    assert error(dif, eom) < 1e-9  # the two share their fit, and so its error


def test_dif_solves_a_molecule_by_itself():
    study = SPECIAL_CASES / "slow-dif.yaml"
    found = mbo.solve(study, "dif")
    assert not found["closure_from_eom"] and found["closure_residual"] < 1e-8
    assert error(found["steady_current"], mbo.solve(study, "landauer")["steady_current"]) < 1e-5


def test_the_recursive_lyapunov_solver_satisfies_its_equation():
    matrix, known = np.random.default_rng(0).normal(size=(2, 131, 131))
    triangle, known = schur(matrix - 15 * np.eye(131))[0], known + known.T
    solution = triangular_lyapunov(triangle, known)
    assert error(triangle @ solution + solution @ triangle.T, known) < 1e-13


@pytest.mark.parametrize("modes", [300, 1000])
def test_a_long_chain_between_two_baths_is_solved_directly(modes):
    """Its five unknowns for each mode were measured to take a third of a Schur form's time, or less."""
    assert not correlation.schur_is_faster(5 * modes + 8, 2 * modes + 4, points=1)


@pytest.mark.parametrize(("exponent", "strength"), [(4, 0.1), (5, 0.26)])
def test_a_fit_adds_no_false_friction_below_its_grid(exponent, strength):
    """Such friction lets the free motion carry heat, which is a large share of a current this small."""
    study = on_axes(FREE_CHAIN, spectrum=ohmic(exponent), strength=strength)
    assert_currents_match_landauer(study, 2e-5, "undamped", may=["The decomposition .* misses its tolerance"])
