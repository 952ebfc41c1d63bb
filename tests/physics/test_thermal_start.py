"""The thermal state of H_S as a start, quanta in a normal mode, and how a structure's vibrations relax."""

import numpy as np
import pytest
from ruamel.yaml import YAML
from scipy import constants
from scipy.linalg import tanhm
from support import DRUDE, ROOT, SPECIAL_CASES, bath, dimer, error, natural, solve_expecting

import mbo

KELVIN = constants.k / (100 * constants.h * constants.c)  # in cm⁻¹
PER_FS = 2e-13 * np.pi * constants.c  # the angular frequency of 1 cm⁻¹
FRICTION, CUTOFF = 2e-3 / PER_FS, 200  # of the solvent, in cm⁻¹
RING = [[1.0, -0.2, -0.2], [-0.2, 1.0, -0.2], [-0.2, -0.2, 1.0]]  # with ω² = 0.6, 1.2 and 1.2


def methanol(solvent=None, **changes):
    study = YAML(typ="safe").load(SPECIAL_CASES / "solvated-molecule.yaml")
    study["system"]["structure"]["file"] = str(SPECIAL_CASES / study["system"]["structure"]["file"])
    study["baths"]["solvent"] |= solvent or {}
    return (
        study | {"times": [0, 5000], "initial": {"equilibrium": 300}, "store": {"matrices": False}} | changes
    )


def ring(initial, **more):
    return natural([1.0] * 3, RING, {"one": bath(0.5, [0.1] * 3)}, initial=initial, times=[0], **more)


def gibbs_covariance(matrix, temperature):
    sigma = np.kron([[0, 1], [-1, 0]], np.eye(len(matrix) // 2))
    return (np.linalg.inv(tanhm(1j * sigma @ matrix / (2 * temperature))) @ (0.5j * sigma)).real


@pytest.mark.parametrize("classical", [False, True])
@pytest.mark.parametrize("mixing", [0, 0.2])
def test_any_hamiltonian_starts_in_its_gibbs_state_without_the_counter_term(mixing, classical):
    matrix = np.diag([1.0, 2.0, 0.7, 1.3]) + 0.3 * np.kron([[1, 0], [0, 0]], [[0, 1], [1, 0]])
    matrix += mixing * np.fliplr(np.diag([1, -0.5, -0.5, 1]))
    system = {"hamiltonian": matrix} if mixing else {"frequencies": [0.7, 1.3], "potential": matrix[:2, :2]}
    study = {"units": "natural", "system": system, "baths": {"one": bath(1, [0.3, 0], DRUDE, True)}}
    study |= {"sweep": {"T": [0.2, 3]}, "times": [0], "initial": {"equilibrium": "T", "position": [1, 0]}}
    start = mbo.solve(study | ({"statistics": "classical"} if classical else {}), "eom").isel(time=0)
    for warmth in (0.2, 3):
        expected = warmth * np.linalg.inv(matrix) if classical else gibbs_covariance(matrix, warmth)
        assert error(start["covariance"].sel(T=warmth), expected) < 1e-12
    assert error(start["mean"], [1, 0, 0, 0]) < 1e-12


def test_a_force_moves_the_thermal_state_to_where_it_rests():
    study = dimer(initial={"equilibrium": 0.4}, times=[0, 3], parameters={"f": 0.3})
    study["system"]["force"] = ["f", 0]
    del study["baths"]
    found = mbo.solve(
        study | {"protocol": {"strokes": [{"duration": 3}, {"duration": 1, "to": {"f": 0}}]}}, "eom"
    )
    assert error(found["mean"], [*np.linalg.solve(study["system"]["potential"], [0.3, 0]), 0, 0]) < 1e-8


@pytest.mark.parametrize("classical", [False, True])
def test_degenerate_modes_share_their_quanta_and_a_list_adds_up(classical):
    excite = [{"near": 1.1, "quanta": "n"}, {"mode": 1}, {"mode": 3, "quanta": 1}]
    more = {"statistics": "classical"} if classical else {}
    found = mbo.solve(ring({"excite": excite}, sweep={"n": [3, 0]}, **more), "eom")
    quanta = found["normal_mode_energy"].isel(time=0) / np.sqrt([0.6, 1.2, 1.2]) - (not classical) / 2
    assert error(quanta, [[1, 2, 2], [1, 0.5, 0.5]]) < 1e-12
    assert "3 quanta to normal modes 2 to 3 (1.095) in equal shares" in found.attrs["notes"]


def test_near_follows_a_swept_hamiltonian_and_warns_where_no_mode_is_near():
    study = natural([1.0, "w"], [[1.0, 0], [0, "w"]], {"one": bath(0.5, [0.1, 0.1])}, times=[0])
    study |= {"sweep": {"w": [0.5, 2.0]}, "initial": {"excite": {"near": 1.9}}}
    found = solve_expecting(study, "eom", "No normal mode lies within 10% of 1.9 at w = 0.5")
    assert error(found["mode_energy"].isel(time=0), [[1.5, 0.25], [0.5, 3]]) < 1e-12


def test_a_mode_of_negative_frequency_takes_quanta_but_has_no_thermal_state():
    study = {"units": "natural", "system": {"frequencies": [-1, 2]}, "times": [0]}
    study["baths"] = {"one": {"loss": [0.1, 0.1], "occupation": 0}}
    found = mbo.solve(study | {"initial": {"excite": {"near": -1, "quanta": 2}}}, "eom")
    assert error(found["covariance"], np.diag([2.5, 0.5, 2.5, 0.5])) < 1e-12
    with pytest.raises(mbo.StudyError, match="no positive frequency"):
        mbo.solve(study | {"initial": {"equilibrium": 1}})


@pytest.mark.parametrize(("temperature", "momentum"), [(0.7, 0.7), (0, 0.05)])
def test_a_free_motion_is_the_narrowest_packet_with_its_momentum(temperature, momentum):
    study = natural([1.0, 1.0], [[1.0, -1.0], [-1.0, 1.0]], {"one": bath(1, [0.1, 0], DRUDE, True)})
    found = solve_expecting(
        study | {"initial": {"equilibrium": temperature}, "times": [0]}, "eom", "diverging"
    )
    together = np.kron(np.eye(2), [1, 1]) / np.sqrt(2)
    packet = together @ found["covariance"].values[0] @ together.T
    assert error(packet, np.diag([1 / (4 * momentum), momentum])) < 1e-12


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": {"equilibrium": 300, "temperature": 300}}, "each set the whole state"),
        ({"initial": {"temperature": 300, "excite": {"mode": 7}}}, "equilibrium in place of temperature"),
        ({"initial": {"excite": {"mode": 7, "near": 400}}}, "either near"),
        ({"initial": {"excite": [{"mode": 7}, {"mode": 6}]}}, "free motion"),
        ({"initial": {"excite": {"mode": 19}}}, "limit of 18"),
        ({"initial": {"excite": {"mode": 7, "quanta": -1}}}, "negative"),
        ({"initial": {"excite": []}}, "empty"),
        (dimer(bond="V", sweep={"V": [0, 2]}), "unstable at V = 2"),
    ],
)
def test_a_start_that_does_not_exist_is_refused(changes, message):
    with pytest.raises(mbo.StudyError, match=message):
        mbo.solve(methanol(**changes), "eom")


def test_a_molecule_in_equilibrium_gives_off_next_to_no_heat():
    solve_expecting(SPECIAL_CASES / "solvated-molecule.yaml", "eom", "start_temperature")
    study = methanol(initial={"equilibrium": "26.85 °C"})
    found, omega = mbo.solve(study, "eom"), mbo.solve(study, "model")["vibration_frequency"].values
    assert abs(found["heat"]).max() < 10  # initial.temperature gives off 1,186 cm⁻¹
    assert error(found["vibration_occupation"][0, 6:], 1 / np.expm1(omega[6:] / (300 * KELVIN))) < 1e-9
    assert error(found["vibration_energy"][0, :6], 150 * KELVIN) < 1e-9
    assert found["vibration_occupation"][:, :6].isnull().all()


def test_a_classical_molecule_has_its_temperature_on_every_atom():
    found = mbo.solve(methanol(statistics="classical"), "eom")["atom_kinetic_temperature"]
    assert error(found[0], 300) < 1e-9 and error(found[1], 300) < 1e-3


def test_doubtful_starts_of_other_kinds_warn():
    solve_expecting(methanol(initial={"equilibrium": 2}), "eom", "start_width")
    stiff = natural([1.0, 1.0], [[1.0, -0.99], [-0.99, 1.0]], {"one": bath(0.05, [0.1, 0], DRUDE, True)})
    solve_expecting(stiff | {"initial": {"temperature": 0.05}, "times": [0]}, "eom", "start_temperature")


def test_lifetimes_are_those_of_the_drude_cubic_and_near_the_golden_rule():
    omega = mbo.solve(methanol(), "model")["vibration_frequency"].values[6:]
    lifetime = mbo.solve(methanol(), "response")["vibration_lifetime"].values
    roots = [np.roots([1, CUTOFF, each**2 + FRICTION * CUTOFF, each**2 * CUTOFF]) for each in omega]
    rates = 1 / (PER_FS * lifetime[6:])
    assert error(rates / [-2 * each[each.imag.argmax()].real for each in roots], 1) < 1e-8
    assert error(rates / (FRICTION * CUTOFF**2 / (CUTOFF**2 + omega**2)), 1) < 0.01
    assert np.isnan(lifetime[:6]).all()


def test_white_friction_gives_each_vibration_its_rate_until_it_is_overdamped():
    solvent = {"spectrum": {"kind": "white"}, "friction": "rate"}
    found = mbo.solve(methanol(solvent, sweep={"rate": [10, 1000]}), "response")
    rates = 1 / (PER_FS * found["vibration_lifetime"].values)
    assert error(rates[0, 6:], 10) < 1e-9 and error(rates[1, 7:], 1000) < 1e-9
    assert np.isnan(rates[1, 6]) and "overdamped" in found.attrs["notes"]


@pytest.mark.parametrize("kind", ["ohmic", "rubin"])
def test_a_fitted_bath_on_one_atom_gives_the_golden_rule_even_where_it_is_faint(kind):
    study = methanol({"spectrum": {"kind": kind, "cutoff": 200 if kind == "ohmic" else 1200}, "atoms": [2]})
    study["baths"]["solvent"]["friction"] = 0.1
    model, found = mbo.solve(study, "model"), mbo.solve(study, "response")
    omega = model["vibration_frequency"].values[6:]
    shares = (model["vibration_vector"].values[6:] ** 2).sum(axis=-1) * model["mass"].values[::3]
    shape = np.exp(-omega / 200) if kind == "ohmic" else np.sqrt((1 - (omega / 1200) ** 2).clip(0))
    golden, rates = (
        0.1 * shape * shares[:, 1] / shares.sum(axis=-1),
        1 / found["vibration_lifetime"].values[6:],
    )
    assert np.allclose(rates / PER_FS, golden, rtol=5e-3, atol=1e-12)
    assert (rates[golden == 0] == 0).all() and ("is inf" in found.attrs["notes"] or kind == "ohmic")


def test_the_vibration_of_the_gallery_decays_with_its_lifetime():
    path = ROOT / "config" / "examples" / "solvent-relaxation.yaml"
    study = YAML(typ="safe").load(path) | {"times": [0, 5000, 15000, 30000], "sweep": {"n": [0, 1]}}
    study["system"]["structure"]["file"] = str(path.parent / study["system"]["structure"]["file"])
    study["initial"]["excite"]["quanta"] = "n"
    eom, lifetime = mbo.solve(study, "eom"), mbo.solve(study, "response")["vibration_lifetime"][0, 7].item()
    added = eom["vibration_occupation"].diff("n")[0]
    assert error(added[:, 7] / np.exp(-eom["time"] / lifetime), 1) < 3e-3
    assert abs(added[:, 8:]).max() < 1e-9 and "normal mode 8 (1031 cm^-1)" in eom.attrs["notes"]
