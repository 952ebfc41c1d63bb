"""The Green function and the transmission on normal modes, at zero frequency and at zero temperature."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import DRUDE, error, solve_expecting

import mbo
from mbo.green.dressed import Green
from mbo.green.sum_over_modes import SumOverModes
from mbo.methods.landauer import transmission, transport
from mbo.model import Model, banded
from mbo.numerics import bands
from mbo.pipeline.admission import admit
from mbo.study.block import Block
from mbo.study.study import Study
from mbo.study.systems import networks

WHITE = {"kind": "white"}


def between_white_baths(system, left, right, temperatures=(2, 1), **more):
    baths = {
        name: {"temperature": temperature, "spectrum": WHITE, "friction": friction}
        for name, temperature, friction in zip("LR", temperatures, (left, right))
    }
    return {"units": "natural", "system": system, "baths": baths, **more}


def of_constants(constants, left, right, **more):
    unit_masses = {"masses": [1] * len(constants), "force_constants": np.asarray(constants).tolist()}
    return between_white_baths(unit_masses, np.asarray(left).tolist(), np.asarray(right).tolist(), **more)


def model_of(study):
    return Block.at_first_point(admit(study, "landauer")[0]).model


def as_band(model):
    matrix = model.system.potential
    rows, columns = np.nonzero(matrix)
    band = bands.of_matrix(matrix, 1 + (columns - rows).max(initial=1))
    return Model(banded.BandedSystem(model.system.frequencies, band, np.arange(model.modes)), model.baths)


def by_least_squares(constants, left, right, frequencies):
    """The transmission between white baths on unit masses. The shortest solution leaves out dark modes."""
    values = []
    for omega in frequencies:
        matrix = constants - omega**2 * np.eye(len(left)) - 1j * omega * np.diag(left + right)
        waves = np.linalg.lstsq(matrix, np.diag(np.sqrt(right)), rcond=1e-13)[0]
        values.append(4 * omega**2 * (left[:, None] * np.abs(waves) ** 2).sum())
    return np.array(values)


@st.composite
def round_networks(draw):
    """Force constants and two frictions. A width of 1 gives a chain, and a spring of 0 cuts it."""
    length, width = draw(st.integers(2, 5)), draw(st.integers(1, 3))
    springs = np.resize(draw(st.lists(st.sampled_from([1, 1, 2, 0]), min_size=1, max_size=2)), length - 1)

    def laplacian(springs):
        bonds = np.diag(springs, 1) + np.diag(springs, -1)
        return np.diag(bonds.sum(axis=1)) - bonds

    along = laplacian(springs) + draw(st.sampled_from([0, 1])) * np.eye(length)
    along[[0, -1], [0, -1]] += draw(st.sampled_from([0, 1]))
    constants = np.kron(along, np.eye(width)) + np.kron(np.eye(length), laplacian(np.ones(width - 1)))
    left, right = np.zeros((2, length * width))
    left[draw(st.sampled_from([0, width // 2, slice(width)]))] = draw(st.sampled_from([0.5, 1, 2]))
    right[draw(st.sampled_from([-1, -1 - width // 2, len(right) // 2]))] = draw(st.sampled_from([0.5, 1]))
    return constants, left, right


def special_frequencies(constants):
    squares = np.linalg.eigvalsh(constants)
    return np.concatenate([np.sqrt(squares[squares > 1e-9]), np.sqrt([1, 2, 3, 4])])


@given(round_networks())
def test_dense_and_banded_routes_match_a_plain_solve_on_and_beside_every_mode(network):
    omega = special_frequencies(network[0])
    expected = by_least_squares(*network, omega)
    dense = model_of(of_constants(*network))
    for model in (dense, as_band(dense)):
        for shift in (0, 1e-15, -1e-13, 1e-11, -1e-9, 1e-7):
            spectra = transmission(model, omega * (1 + shift))
            assert np.abs(spectra.transmission[:, 0, 1] - expected).max() < 1e-9 + 1e3 * abs(shift)
            assert spectra.error < 1e-7


@given(round_networks())
def test_three_identical_axes_transmit_three_times_as_much_as_one(network):
    constants, left, right = network
    omega = np.append(0, special_frequencies(constants))
    one = transmission(model_of(of_constants(*network)), omega).transmission[:, 0, 1]
    dense = model_of(of_constants(np.kron(constants, np.eye(3)), left.repeat(3), right.repeat(3)))
    for model in (dense, as_band(dense)):
        assert np.abs(transmission(model, omega).transmission[:, 0, 1] - 3 * one).max() < 1e-9


@settings(max_examples=15)
@given(round_networks())
def test_a_band_carries_the_current_of_the_full_matrix(network):
    dense = model_of(of_constants(*network))
    assert np.abs(transport(as_band(dense)).currents - transport(dense).currents).max() < 1e-9


@pytest.mark.parametrize("form", [lambda model: model, as_band], ids=["dense", "band"])
def test_every_form_of_the_green_function_is_right_on_the_modes(form):
    constants = 2 * np.eye(5) - np.eye(5, k=1) - np.eye(5, k=-1)
    left, right = np.eye(5)[0], 0.5 * np.eye(5)[-1]
    model = form(model_of(of_constants(constants, left, right)))
    green, owner, omega = Green(model), np.zeros(1, int), special_frequencies(constants)[None]
    squares, friction = omega[0, :, None, None] ** 2, omega[0, :, None, None] * np.diag(left + right)
    matrices = constants - squares * np.eye(5) - 1j * friction
    # Each Q is the displacement times the root of its frequency Ω.
    expected = np.linalg.inv(matrices).transpose(1, 2, 0)[:, :, None] * model.system.frequencies[0]
    assert error(green.at(owner, omega)[1], expected[[0, -1]][:, [0, -1]]) < 1e-12
    assert error(green.to_coordinates(owner, omega)[1], expected[:, [0, -1]]) < 1e-12
    assert error(green.between(np.arange(5), owner, omega), expected) < 1e-12
    turns = np.exp(1j * green.phase(owner, omega)[0]) * np.linalg.slogdet(matrices)[0]
    assert error(turns, 1) < 1e-10
    assert error(green.phase(owner, omega), green.phase(owner, omega * (1 + 1e-6))) < 1e-5


def test_a_chain_of_401_on_a_normal_mode():
    """At ω = 1 the transfer matrix has the period 6, so that 401 masses transmit what 5 do."""
    study = between_white_baths({"chain": {"modes": 401, "mass": 1, "spring": 1}}, {1: 2}, {-1: 0.5})
    constants, ends = 2 * np.eye(5) - np.eye(5, k=1) - np.eye(5, k=-1), np.eye(5)
    expected = by_least_squares(constants, 2 * ends[0], 0.5 * ends[-1], [1.0])
    assert error(transmission(model_of(study), np.ones(1)).transmission[:, 0, 1], expected) < 1e-11


def test_a_sweep_through_a_dark_mode_that_moves_the_contacts():
    """At x = 1 both baths push Q₁ + Q₂, so Q₁ − Q₂ is dark, and the sum is one mode at resonance."""
    coupling = [[0.1, "0.1 * x"], ["0.1 * x", "0.1 * x**2"]]
    bath = {"spectrum": DRUDE, "coupling": coupling, "counterterm": True}
    study = {
        "units": "natural",
        "system": {"frequencies": [1, 1], "potential": [[1, 0], [0, 1]]},
        "baths": {"L": bath | {"temperature": 2}, "R": bath | {"temperature": 1}},
        "sweep": {"x": [0, 1, 2]},
        "frequencies": [1 - 1e-13, 1, 1 + 1e-15],
    }
    # Σ − Σ(0) = η iω / (3 − iω) for each bath, so at ω = 1 the transmission is (Im Σ)² / |Σ − Σ(0)|².
    assert error(mbo.solve(study, "landauer")["transmission"].isel(bath=0, bath2=1), 0.9) < 1e-9


@pytest.mark.parametrize("friction", [1, 1e-7])
def test_a_free_chain_transmits_the_ratio_of_its_frictions_at_zero_frequency(friction):
    chain = {"chain": {"modes": 4, "mass": 1, "spring": 1, "ends": "free", "pinning": "k"}}
    study = between_white_baths(
        chain, {1: friction}, {-1: 3 * friction}, frequencies=[0], sweep={"k": [0, 1]}
    )
    dataset = mbo.solve(study, "landauer")
    assert error(dataset["transmission"].isel(bath=0, bath2=1, frequency=0), [4 * 3 / 4**2, 0]) < 1e-12
    assert dataset["transmission_error"].max() < 1e-12


@pytest.mark.parametrize("stage", ["landauer", "transport_curves"])
@pytest.mark.parametrize("fault", ["not unitary", "unitary"])
def test_a_spoiled_green_function_shows_in_the_transmission_error(stage, fault, monkeypatch):
    chain = {"chain": {"modes": 5, "mass": 1, "spring": 1}}
    study = between_white_baths(chain, {1: 1}, {-1: 1}, frequencies=[0.5, 0.9])
    monkeypatch.setattr(Study, "is_a_junction", True)  # so that the curves store a transmission
    assert mbo.solve(study, stage)["transmission_error"] < 1e-9
    # Any real g gives a unitary scattering matrix, so only the direct solve can see the second fault.
    owner, name = (Green, "response_to") if fault == "not unitary" else (SumOverModes, "at")
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: 1.1 * original(*arguments))
    with pytest.warns(mbo.AccuracyWarning) as caught:
        assert mbo.solve(study, stage)["transmission_error"] > 1e-3
    assert any("see transmission_error" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("hot", "cold", "sweep"),
    [(1, 0, {}), (0, 0, {}), ("T", 0, {"k": [1, 2, 3, 4], "T": np.linspace(0, 2, 25).tolist()})],
    ids=["one cold", "both cold", "sweep"],
)
def test_classical_transport_down_to_zero_temperature(hot, cold, sweep):
    """For one mode between two frictions of 1, ∫ 𝒯ⁿ dω/2π is 1/2, 1/4 and 3/16 for n = 1, 2 and 3."""
    one_mode = {"masses": [1], "force_constants": [["k" if sweep else 1]]}
    study = between_white_baths(one_mode, [1], [1], (hot, cold), statistics="classical")
    dataset = mbo.solve(study | ({"sweep": sweep} if sweep else {}), "landauer")
    assert error(dataset["conductance"], [[0.5, -0.5], [-0.5, 0.5]]) < 1e-8
    first, bias = dataset.isel(bath=0), dataset["T"] if sweep else hot
    assert np.abs(first["steady_current"] - bias / 2).max() < 1e-8
    assert np.abs(first["current_noise"] - bias**2 / 4).max() < 1e-8
    assert np.abs(first["third_cumulant"] - 2 * bias**3 * 3 / 16).max() < 1e-8


@pytest.mark.parametrize("count", [3, 10])
def test_the_conductance_to_one_cold_bath_among_many(count):
    """Classically, n frictions of 1 on one mode give J_α = T_α − (mean T). A frozen quantum bath gives 0."""
    baths = {
        f"b{number}": {"temperature": number, "spectrum": WHITE, "friction": [1]} for number in range(count)
    }
    study = {"units": "natural", "system": {"masses": [1], "force_constants": [[1]]}, "baths": baths}
    classical = mbo.solve(study | {"statistics": "classical"}, "landauer")["conductance"]
    assert error(classical, np.eye(count) - 1 / count) < 1e-8
    quantum = mbo.solve(study, "landauer")["conductance"]
    assert (quantum.isel(bath2=0) == 0).all()
    assert np.isfinite(quantum).all()


def test_each_diluted_lattice_of_an_ensemble_stays_a_narrow_band(monkeypatch):
    springs = {"choice": [0, 1, 1]}
    lattice = {"lattice": {"shape": [20, 3], "mass": 1, "spring": springs, "ends": "free"}}
    study = between_white_baths(lattice, {"1..3": 1}, {"13..15": 1}, ensemble={"size": 4}, frequencies=[0, 1])
    expected = solve_expecting(study, "landauer", "landauer")
    assert expected["steady_current"].max() > 0.01
    monkeypatch.setattr(networks, "_LARGE", 50)
    monkeypatch.setattr(
        Model, "with_free_modes_pinned", property(lambda self: pytest.fail("its band was filled"))
    )
    monkeypatch.setattr(banded.BandedSystem, "dense", lambda self: pytest.fail("it was made dense"))
    found = mbo.solve(study, "landauer")
    for name in ("steady_current", "transmission"):
        assert error(found[name], expected[name]) < 1e-8


def test_each_piece_of_a_cut_chain_is_a_free_motion_and_no_heat_passes():
    springs = np.ones(1999)
    springs[4::5] = 0
    chain = {"chain": {"modes": 2000, "mass": 1, "spring": springs.tolist(), "ends": "free"}}
    tree = mbo.solve(between_white_baths(chain, {1: 1}, {-1: 1}, stages=["landauer"]))
    assert tree["model"]["free_motions"] == 400
    assert np.abs(tree["landauer"]["steady_current"]).max() < 1e-20
