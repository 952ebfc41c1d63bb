"""The start from the joint steady state of system and baths, and the response to a kick."""

import numpy as np
import pytest
import routes
from support import DRUDE, OHMIC, bath, dimer, natural, solve_expecting

import mbo
from mbo.methods.eom.steady_start import steady_mean, steady_start

STEADY = {"steady": True}
KICK = STEADY | {"position": [1, -0.5]}
WHITE = {"spectrum": {"kind": "white"}, "friction": [0.3]}
TIMES = np.array([0, 0.5, 3, 10])


def single(baths, stiffness=1.0, **more):
    initial = STEADY | {"position": [0.7], "momentum": [-0.2]}
    return natural([1], [[stiffness]], baths, **{"initial": initial, "times": TIMES.tolist()} | more)


def test_without_a_kick_nothing_changes_and_heat_flows_from_the_start():
    found = solve_expecting(dimer(initial=STEADY, times=TIMES.tolist()), None)
    eom, current = found["eom"], found["landauer"]["steady_current"].values
    np.testing.assert_allclose(eom["covariance"] - found["fourier"]["steady_covariance"], 0, atol=1e-8)
    np.testing.assert_allclose(eom["heat"], np.outer(TIMES, current), rtol=1e-7)
    np.testing.assert_allclose(eom["heat_current"], np.outer(TIMES**0, current), rtol=1e-7)
    rate = current[0] * (1 / 0.15 - 1 / 0.8)
    np.testing.assert_allclose(found["observables"]["entropy_production"], rate * TIMES, atol=1e-7)
    assert found["comparison"]["verdict"] == "confirmed"


@pytest.mark.slow
def test_a_kick_adds_the_heat_that_it_does_in_a_finite_bath():
    potential = np.array([[1.0, 0.25], [0.25, 1.2]])
    baths = {"a": bath(0.8, [0.2, 0], OHMIC), "b": bath(0.2, [0, 0.1], OHMIC)}
    found = solve_expecting(natural([1, 1], potential, baths, times=TIMES.tolist(), initial=KICK), None)
    discrete = [
        (temperature, mode, lambda omega, eta=eta: eta * np.pi / 2 * omega * np.exp(-omega))
        for temperature, mode, eta in ((0.8, 0, 0.2), (0.2, 1, 0.1))
    ]
    # The fluctuations do not depend on the displacement, so they cancel between these two.
    (mean, _, kicked), (_, _, quiet) = (
        routes.finite_bath(potential, discrete, np.linspace(0, 25, 21), TIMES, position)
        for position in (KICK["position"], [0, 0])
    )
    steady_heat = np.outer(TIMES, found["landauer"]["steady_current"])
    np.testing.assert_allclose(found["eom"]["mean"], mean, atol=1e-7)
    np.testing.assert_allclose(found["eom"]["heat"], steady_heat + kicked - quiet, atol=1e-7)
    assert found["comparison"]["verdict"] == "confirmed"


def test_a_kicked_cavity_is_a_coherent_state_that_fades():
    study = single({"leak": {"loss": {1: 0.3}}}, density_matrix={"levels": 10})
    found = solve_expecting(study, None)
    quanta = (0.7**2 + 0.2**2) / 2 * np.exp(-0.3 * TIMES)
    np.testing.assert_allclose(found["density"]["population"][:, 0, 1], quanta * np.exp(-quanta), atol=1e-10)
    np.testing.assert_allclose(found["eom"]["heat"][:, 0], quanta - quanta[0], atol=1e-10)
    assert found["comparison"]["agrees"]


@pytest.mark.parametrize(("kind", "counterterm"), [(bath(1, [0.3], DRUDE, True), 0.3), (WHITE, 0)])
def test_a_classical_kick_gives_all_its_energy_to_the_bath(kind, counterterm):
    baths = {"only": kind | {"temperature": "T"}}
    study = single(baths, statistics="classical", times=[0, 1, 3, 2000], sweep={"T": [0.5, 2]})
    eom = solve_expecting(study, "eom")
    np.testing.assert_allclose(eom["covariance"] / eom["T"] - np.eye(2), 0, atol=1e-9)
    total = eom["energy"] + (eom["interaction_energy"] - eom["heat"]).sum("bath")
    np.testing.assert_allclose(total.diff("time"), 0, atol=1e-9)
    # The kick also stretches the counter-term, which white friction does not have.
    stiffness = 1 + counterterm
    np.testing.assert_allclose(eom["heat"][:, -1, 0], -(stiffness * 0.7**2 + 0.2**2) / 2, rtol=1e-8)


def test_master_equations_start_from_the_exact_steady_state():
    found = solve_expecting(dimer(initial=KICK, times=[0, 5], approximations=["global"]), "approximations")
    exact = mbo.solve(dimer(), "dif")["steady_covariance"]
    np.testing.assert_allclose(found["covariance"][0, 0], exact, atol=1e-8)
    assert found["fidelity"][0, 0] == pytest.approx(1) and found["fidelity"][0, 1] < 1 - 1e-4


def test_quantum_white_noise_leaves_no_finite_momentum_at_the_start_either():
    eom = solve_expecting(single({"only": WHITE | {"temperature": 1}}), "eom", "diverging")
    assert eom["covariance"][:, 1, 1].isnull().all() and eom["energy"].isnull().all()
    np.testing.assert_allclose(eom["mean"][0], [0.7, -0.2])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stiffness", "coupling", "reason", "others"),
    [
        (1, 0, "no bath is coupled", ["undamped", "master_equation"]),
        (0, 0.2, "nothing pins", ["diverging", "master_equation"]),
        (-1, 0.2, "the model is unstable", []),
    ],
)
def test_a_point_with_no_steady_state_is_nan_and_spares_the_others(stiffness, coupling, reason, others):
    cases = [{"k": 1, "eta": 0.2}, {"k": stiffness, "eta": coupling}]
    baths = {"only": bath(0.3, ["eta"], DRUDE, counterterm=True)}
    more = {"density_matrix": {"levels": 12}, "approximations": ["global"]}
    study = single(baths, "k", sweep={"case": cases}, **more)
    found = solve_expecting(study, None, f"There is no unique .*{reason}", *others)
    for stage, name in (
        ("eom", "mean"),
        ("eom", "heat"),
        ("observables", "purity"),
        ("density", "population"),
    ):
        assert found[stage][name][0].notnull().all() and found[stage][name][1].isnull().all()
    assert found["comparison"]["agrees"].all()


def test_a_dark_mode_leaves_no_steady_start():
    study = natural([1, 1], [[1, 0], [0, 2]], {"only": bath(1, [0.2, 0])}, initial=KICK, times=[0, 1])
    eom = solve_expecting(study, "eom", "There is no unique .*never relaxes", "undamped")
    assert eom["covariance"].isnull().all()


@pytest.mark.parametrize("other", [{"temperature": 1}, {"fock": [1, 0]}, {"squeezing": 0.2}])
def test_a_steady_start_takes_no_other_kind_of_state(other):
    with pytest.raises(mbo.StudyError, match="Keep one"):
        mbo.solve(dimer(initial=STEADY | other, times=[0, 1]), "eom")


def test_a_drive_and_the_exported_master_equation_refuse_a_steady_start():
    drive = {"frequency": 1, "terms": [{"force": [0.1, 0]}]}
    with pytest.raises(mbo.StudyError, match="limit cycle and no steady state"):
        mbo.solve(dimer(initial=STEADY, drive=drive), "eom")
    with pytest.raises(mbo.StudyError, match="starts uncorrelated"):
        mbo.master_equation(dimer(initial=STEADY, times=[0, 1], density_matrix={"levels": 3}))


def test_the_correlations_of_a_relaxing_variable_in_coloured_noise():
    # dy/dt = −2y + F with ⟨F(t) F(0)⟩ = 5 exp(−3|t|) has ⟨yF⟩ = 5/(2 + 3) and ⟨y²⟩ = ⟨yF⟩/2.
    drift, direction, rates = np.array([[-2.0]]), np.ones((1, 1, 1)), np.array([3 + 0j])
    covariance, correlation = steady_start(drift, 5 * direction, direction, rates)
    assert covariance.item() == pytest.approx(0.5) and correlation.item() == pytest.approx(1)
    assert steady_mean(drift, np.array([3.0])).item() == pytest.approx(1.5)
    assert np.isnan(steady_start(0 * drift, 5 * direction, direction, rates)[0]).all()


def test_a_force_at_the_start_holds_the_mean_where_the_softened_spring_balances_it():
    study = single({"only": bath(0.3, [0.2], DRUDE)}, initial=STEADY, times=[0, 0.4], parameters={"F": 0.4})
    study["system"]["force"] = ["F"]
    study["protocol"] = {"strokes": [{"duration": 0.5}, {"duration": 0, "to": {"F": 0}}]}
    eom = solve_expecting(study, "eom")
    np.testing.assert_allclose(eom["start_mean"], [0.4 / (1 - 0.2), 0], atol=1e-10)
    np.testing.assert_allclose(eom["mean"] - eom["start_mean"], 0, atol=1e-8)
    np.testing.assert_allclose(eom["covariance"] - eom["start_covariance"], 0, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("times", [{"times": [0, 1]}, {}])
def test_a_protocol_whose_baths_start_switched_off_has_no_steady_start(times):
    baths = {"only": bath(0.3, [0.2], DRUDE) | {"switch": "touch"}}
    protocol = {"strokes": [{"duration": 1, "to": {"touch": 1}}]}
    study = natural([1], [[1]], baths, initial=STEADY, parameters={"touch": 0}, protocol=protocol, **times)
    eom = solve_expecting(study, "eom", "There is no unique .*no bath is coupled")
    assert eom["stroke_heat"].isnull().all() and eom["start_obstacle"] != "none"


def test_stepping_through_a_protocol_that_changes_nothing_follows_a_kick_too():
    study = dimer(initial=KICK, times=TIMES.tolist())
    closed_form = solve_expecting(study, "eom")
    stepped = solve_expecting(study | {"protocol": {"strokes": [{"duration": 1}]}}, "eom")
    for name in ("mean", "covariance", "heat", "heat_current", "interaction_energy"):
        np.testing.assert_allclose(stepped[name], closed_form[name], atol=1e-9)
