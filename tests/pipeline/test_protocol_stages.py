"""What each stage makes of a protocol: the variables that it has, and the stages that refuse one."""

import numpy as np
import pytest
from scipy.linalg import expm

import mbo
from mbo.errors import StudyError
from tests.support import solve_expecting

OSCILLATOR = {
    "units": "natural",
    "parameters": {"k": 1},
    "system": {"frequencies": [1], "potential": [["k"]]},
}
DRUDE = {"temperature": 1, "spectrum": {"kind": "drude", "cutoff": 3}, "coupling": [0.2], "counterterm": True}
QUENCH = OSCILLATOR | {
    "baths": {"a": DRUDE},
    "protocol": {
        "strokes": [{"duration": 0, "to": {"k": 4}, "name": "quench"}, {"duration": 1, "name": "wait"}]
    },
    "times": [0, 0.5, 2],
}
LOSS_RATE = 0.1


def square_wave(low, **more):
    """Return a lossy oscillator whose stiffness is 4 for a quarter of its period, and then 1 for a time."""
    strokes = [
        {"duration": 0, "to": {"k": 4}},
        {"duration": np.pi / 4},
        {"duration": 0, "to": {"k": 1}},
        {"duration": low},
    ]
    baths = {"a": {"loss": {1: LOSS_RATE}, "occupation": 0}}
    return OSCILLATOR | {"baths": baths, "protocol": {"repeat": True, "strokes": strokes}} | more


def monodromy(low):
    def flow(k, time):
        return expm((np.array([[0, 1], [-k, 0]]) - LOSS_RATE / 2 * np.eye(2)) * time)

    return flow(1, low) @ flow(4, np.pi / 4)


@pytest.mark.parametrize(
    "stage", ["response", "dif", "landauer", "fourier", "equilibrium", "transport_curves", "cycle_curves"]
)
def test_a_stage_for_stationary_models_refuses_a_protocol(stage):
    with pytest.raises(StudyError, match=r"protocol|only a drive"):
        mbo.solve(QUENCH, stage)


def test_master_equations_refuse_a_protocol():
    with pytest.raises(StudyError, match="constant in time"):
        mbo.solve(QUENCH | {"approximations": ["global"]}, "approximations")
    with pytest.raises(StudyError, match="static model"):
        mbo.master_equation(QUENCH | {"density_matrix": {"levels": 4}})


def test_a_protocol_that_does_not_repeat_has_no_steady_variables():
    results = mbo.solve(QUENCH)
    names = {name for stage in results.children.values() for name in stage.data_vars}
    assert not [name for name in names if name.startswith(("steady", "cycle"))]
    assert results["comparison"]["agrees"]
    eom = results["eom"]
    assert eom["stroke"].values.tolist() == ["quench", "wait"]
    np.testing.assert_allclose(eom["stroke_end"], [0, 1])
    np.testing.assert_allclose(eom["control"].sel(parameter="k"), 4)
    np.testing.assert_allclose(eom["stroke_work"], [(4 - 1) / 2 * 0.5, 0], atol=1e-10)  # ½ Δk ⟨Q²⟩


def test_a_cycle_with_no_limit_is_unstable_and_keeps_its_transient():
    lows = np.array([0.1, np.pi / 2])
    study = square_wave("stroke", sweep={"stroke": lows.tolist()}, initial={"position": [1]})
    results = solve_expecting(study | {"times": [3 * np.pi / 4]}, None, "unstable", may=["decomposition"])
    eom = results["eom"]
    rates = [np.log(np.abs(np.linalg.eigvals(monodromy(low))).max()) / (low + np.pi / 4) for low in lows]
    np.testing.assert_allclose(eom["growth_rate"], rates, rtol=1e-7)
    for stage in ("eom", "observables", "comparison"):
        assert results[stage]["status"].values.tolist() == ["ok", "unstable: the cycle has no limit"]
    assert results["comparison"]["verdict"][1] == "unstable"
    assert eom["stroke_work"].dims == ("stroke", "stroke_")  # the swept name keeps its meaning
    assert np.isfinite(eom["stroke_work"][0]).all() and np.isnan(eom["stroke_work"][1]).all()
    np.testing.assert_allclose(eom["mean"][1, 0], monodromy(lows[1])[:, 0], atol=1e-7)
    assert np.isfinite(results["observables"]["occupation"]).all()


def test_the_temperatures_of_a_mode_follow_its_hamiltonian():
    """A slow ramp keeps the quanta, so the temperature grows in proportion to the frequency."""
    ramp = {"strokes": [{"duration": 60, "to": {"k": 4}, "shape": "smooth"}]}
    study = OSCILLATOR | {"baths": {"a": DRUDE | {"coupling": [0]}}, "protocol": ramp, "times": [0, 60]}
    result = mbo.solve(study | {"initial": {"temperature": 0.7}}, "observables")
    np.testing.assert_allclose(result["effective_temperature"][:, 0], [0.7, 1.4], rtol=1e-4)
    np.testing.assert_allclose(result["entropy_production"], 0, atol=1e-6)


@pytest.mark.parametrize("quanta", [0, 1])
def test_the_density_matrix_after_a_quench_is_that_of_schrodingers_equation(quanta):
    study = QUENCH | {"baths": {"a": DRUDE | {"coupling": [0]}}, "density_matrix": {"levels": 40}}
    result = mbo.solve(study | {"initial": {"fock": [1]} if quanta else {"temperature": 0}}, "density")
    lowering = np.diag(np.sqrt(np.arange(1, 160)), 1)
    hamiltonian = lowering.T @ lowering + (4 - 1) / 4 * np.linalg.matrix_power(lowering + lowering.T, 2)
    energies, states = np.linalg.eigh(hamiltonian)
    ket = (states @ (np.exp(-0.5j * energies) * states[quanta]))[:40]
    found = result["density_matrix_real"] + 1j * result["density_matrix_imag"]
    np.testing.assert_allclose(found.sel(time=0.5), np.outer(ket, ket.conj()), atol=1e-7)


def test_the_state_on_a_cycle_is_the_state_after_many_periods():
    late = 400 * (np.pi / 4 + 0.1)
    study = square_wave(0.1, times=[late], density_matrix={"levels": 16}, stages=["observables", "density"])
    results = mbo.solve(study)
    for stage, name in (("observables", "occupation"), ("observables", "purity"), ("density", "population")):
        np.testing.assert_allclose(results[stage][f"cycle_{name}"][0], results[stage][name][0], atol=1e-7)


def test_the_strokes_have_their_work_without_any_times():
    results = mbo.solve({key: value for key, value in QUENCH.items() if key != "times"}, "eom")
    np.testing.assert_allclose(results["stroke_work"], [(4 - 1) / 2 * 0.5, 0], atol=1e-10)


@pytest.mark.parametrize(("coupling", "warnings"), [(0, ["undamped", "decomposition"]), (0.2, [])])
def test_a_cycle_in_which_nothing_flows_breaks_no_law(coupling, warnings):
    study = {
        "units": "natural",
        "system": {"frequencies": [1]},
        "baths": {"a": DRUDE | {"coupling": [coupling]}},
        "protocol": {"repeat": True, "strokes": [{"duration": 1}]},
    }
    assert solve_expecting(study, "comparison", *warnings)["agrees"]


def test_a_motion_that_overflows_says_so_and_keeps_its_earlier_times():
    study = QUENCH | {"protocol": {"strokes": [{"duration": 0, "to": {"k": -1}}]}, "times": [1, 2000]}
    study |= {"baths": {"a": DRUDE | {"coupling": [0]}}, "initial": {"position": [1]}}
    result = solve_expecting(study, "eom", "growth")
    assert result["status"] == "ok"
    np.testing.assert_allclose(result["mean"].sel(quadrature="Q1"), [np.cosh(1), np.nan])


def test_the_observables_take_the_counter_terms_of_the_moment():
    """A bath that is switched to a half at once acts as a constant bath with a quarter of its coupling."""
    coupling = np.array([[0.3, 0.2], [0.2, 0.4]])
    system = {"frequencies": [1, 1.3], "potential": [[1, 0.2], [0.2, 1.3]]}
    study = {"units": "natural", "system": system, "times": [1.5], "initial": {"position": [1, 0]}}
    constant = mbo.solve(
        study | {"baths": {"a": DRUDE | {"coupling": (coupling / 4).tolist()}}}, "observables"
    )
    study |= {
        "parameters": {"touch": 0},
        "baths": {"a": DRUDE | {"coupling": coupling.tolist(), "switch": "touch"}},
        "protocol": {"strokes": [{"duration": 0, "to": {"touch": 0.5}}]},
    }
    switched = mbo.solve(study, "observables")
    for name in ("bond_current", "kinetic_temperature", "effective_temperature", "entropy_production"):
        np.testing.assert_allclose(switched[name], constant[name], atol=1e-6)
