"""Markovian loss channels, held to closed forms, to QuTiP and to moments that are integrated in time."""

import json

import numpy as np
import pytest
import qutip
from scipy import constants
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_lyapunov
from support import bath, error, reference_study, solve_expecting

import mbo
from mbo.study.study import Study

SIGMA = np.eye(4, k=2) - np.eye(4, k=-2)
TIMES = [0, 0.4, 2, 7]
START = {"position": [0.4, 0], "momentum": [0, -0.3]}
MEAN = np.array([0.4, 0, 0, -0.3])
DRIVE = {"frequency": 1.3, "terms": [{"potential": [[0.2, 0.05], [0.05, 0]], "force": [0.1, -0.2]}]}


def cavities(frequencies, hopping, baths, pairing=0.0, **more):
    system = {"frequencies": frequencies, "hopping": [[1, 2, hopping]], "pairing": [[1, 2, pairing]]}
    return {"units": "natural", "system": system, "baths": baths, **more}


def matrix_of(frequencies, hopping, pairing=0.0):
    swap = np.eye(2)[::-1]
    on_q, on_p = (np.diag(frequencies) + (hopping + sign * pairing) * swap for sign in (1, -1))
    return np.block([[on_q, 0 * swap], [0 * swap, on_p]])


def channels(rates, quanta):
    return {f"port{u + 1}": {"loss": {u + 1: rates[u]}, "occupation": quanta[u]} for u in range(2)}


def test_the_steady_state_and_the_transient_match_a_lindblad_equation_in_a_fock_basis():
    levels, rates, quanta = 7, (0.5, 0.3), (0.02, 0.06)
    found = mbo.solve(
        cavities([1, 0.7], 0.2, channels(rates, quanta), 0.08, times=TIMES, initial=START), "eom"
    )
    a, b = qutip.destroy(levels) & qutip.qeye(levels), qutip.qeye(levels) & qutip.destroy(levels)
    coupling = 0.2 * a.dag() * b + 0.08 * a * b
    energy = a.dag() * a + 0.7 * b.dag() * b + coupling + coupling.dag()
    jumps = [[np.sqrt(k * (n + 1)) * c, np.sqrt(k * n) * c.dag()] for c, k, n in zip((a, b), rates, quanta)]
    x = [(c + c.dag()) / 2**0.5 for c in (a, b)] + [(c - c.dag()) / (1j * 2**0.5) for c in (a, b)]

    def covariance(state):
        mean = np.real(qutip.expect(x, state))
        return np.real([[qutip.expect(u * v, state) for u in x] for v in x]) - np.outer(mean, mean)

    def currents(state):
        changes = (sum(c * state * c.dag() - c.dag() * c * state for c in pair) for pair in jumps)
        return [(energy * change).tr().real for change in changes]

    start = qutip.coherent(levels, 0.4 / 2**0.5) & qutip.coherent(levels, -0.3j / 2**0.5)
    options = {"atol": 1e-10, "rtol": 1e-8, "nsteps": 100_000}
    *states, steady = qutip.mesolve(
        energy, start.proj(), [*TIMES, 90], [*jumps[0], *jumps[1]], options=options
    ).states
    # The basis leaves out about 1e-7 of the state.
    assert error(found["steady_covariance"], covariance(steady)) < 1e-5
    assert error(found["steady_current"], currents(steady)) < 1e-4
    assert error(found["covariance"], [covariance(state) for state in states]) < 1e-5
    assert error(found["heat_current"], [currents(state) for state in states]) < 1e-4
    assert error(found["mean"], [qutip.expect(x, state) for state in states]) < 1e-5


@pytest.mark.parametrize(
    ("frequencies", "hopping", "pairing", "rates"),
    [
        pytest.param([1, 1], 0.1, 0, (0.6, 0.2), id="exceptional point"),
        pytest.param([1, 1], 0.1 + 1e-9, 0, (0.6, 0.2), id="beside an exceptional point"),
        pytest.param([0, 0], 0.1, 0, (0.6, 0.2), id="exceptional point at zero detuning"),
        pytest.param([1, 1], 0.1, 0.05, (0.4, 0.4), id="identical cavities"),
        pytest.param([0, 0], 0, 0.1, (0.4, 0.4), id="amplifier at zero detuning"),
        pytest.param([0, 1], 0.1, 0.1, (0.4, 0.1), id="one mode at zero detuning"),
        pytest.param([-1, 1], 0.05, 0.05, (0.4, 0.3), id="negative detuning"),
        pytest.param([1, 1], 0.1, 1e-7, (1e-6, 3e-6), id="narrow lines"),
    ],
)
def test_special_points_match_the_lyapunov_equation(frequencies, hopping, pairing, rates):
    quanta = (0.5, 2.0)
    study = cavities(frequencies, hopping, channels(rates, quanta), pairing, times=TIMES, initial=START)
    found = mbo.solve(study, "eom")
    matrix, kappa = matrix_of(frequencies, hopping, pairing), np.tile(rates, 2)
    drift, diffusion = SIGMA @ matrix - np.diag(kappa) / 2, kappa * (np.tile(quanta, 2) + 0.5)
    steady = solve_continuous_lyapunov(drift, -np.diag(diffusion))
    steps = [expm(drift * time) for time in TIMES]
    gains = (diffusion * matrix.diagonal() - kappa * (matrix @ steady).diagonal()) / 2
    assert error(found["steady_covariance"], steady) < 1e-8
    assert found["steady_current"].values == pytest.approx(gains[:2] + gains[2:], abs=1e-8 * max(rates))
    assert (
        error(found["covariance"], [steady + step @ (np.eye(4) / 2 - steady) @ step.T for step in steps])
        < 1e-8
    )
    assert error(found["mean"], [step @ MEAN for step in steps]) < 1e-9


def integrated(matrix, rates, quanta, is_driven):
    """Integrate the moments of (x, F), for two channels and a classical Drude bath on Q₂.

    That bath has T = 0.7, the cutoff 2 and the coupling 0.1. Its force obeys dF/dt = −2F − 0.2 Q₂ + white
    noise, and starts with the variance 0.07. The result has the heat of each bath, and then the work.
    """
    change, push = np.pad(DRIVE["terms"][0]["potential"], (0, 3)), np.pad(DRIVE["terms"][0]["force"], (0, 3))
    static = np.pad(matrix, (0, 1))
    static[1, 4] = static[4, 1] = 1  # The energy, with the interaction, is ½ yᵀ static y.
    drifts = [-np.diag([*np.tile(kappa, 2), 0]) / 2 for kappa in rates] + [np.zeros((5, 5))]
    drifts[2][4, [1, 4]] = -0.2, -2
    noises = [-2 * drift * n for drift, n in zip(drifts, quanta)] + [np.diag([0, 0, 0, 0, 4 * 0.07])]
    sigma = np.pad(SIGMA, (0, 1))

    def slopes(time, state):
        mean, moments = state[:5], state[5:30].reshape(5, 5)
        wave, slope = is_driven * np.cos(1.3 * time), -1.3 * is_driven * np.sin(1.3 * time)
        energy, force = static + wave * change, wave * push
        drift = sigma @ energy + sum(drifts)
        half = drift @ moments - np.outer(sigma @ force, mean) + sum(noises) / 2
        currents = [
            np.trace(energy @ (own @ moments + noise / 2)) - force @ own @ mean
            for own, noise in zip(drifts, noises)
        ]
        power = slope * (np.trace(change @ moments) / 2 - push @ mean)
        return np.concatenate([drift @ mean - sigma @ force, (half + half.T).ravel(), currents, [power]])

    mean = np.append(MEAN, 0)
    start = np.concatenate([mean, (np.outer(mean, mean) + np.diag([0, 0, 0, 0, 0.07])).ravel(), np.zeros(4)])
    states = solve_ivp(slopes, (0, TIMES[-1]), start, "DOP853", TIMES, rtol=1e-11, atol=1e-12).y.T
    return states, np.array([slopes(time, state)[30:] for time, state in zip(TIMES, states)])


@pytest.mark.parametrize("is_driven", [False, True])
def test_channels_that_share_a_mode_with_a_bath_with_memory_match_an_integration_in_time(is_driven):
    rates, quanta = ([0.4, 0.1], [0, 0.25]), (0.3, 1.5)
    baths = {f"port{u}": {"loss": rates[u], "occupation": quanta[u]} for u in range(2)}
    baths["solid"] = bath(0.7, [0, 0.1], {"kind": "drude", "cutoff": 2})
    study = cavities([1, 0.7], 0.2, baths, 0.08, times=TIMES, initial=START, statistics="classical")
    found = mbo.solve(study | ({"drive": DRIVE} if is_driven else {}), "eom")
    states, flows = integrated(matrix_of([1, 0.7], 0.2, 0.08), rates, quanta, is_driven)
    means, moments = states[:, :4], states[:, 5:30].reshape(-1, 5, 5)[:, :4, :4]
    assert error(found["covariance"], moments - means[:, :, None] * means[:, None]) < 1e-7
    assert error(found["heat_current"], flows[:, :3]) < 1e-7
    assert error(found["heat"], states[:, 30:33]) < 1e-7
    if is_driven:
        assert error(found["work"], states[:, 33]) < 1e-7
        assert error(found["cycle_heat_current"].mean("phase"), found["steady_current"]) < 1e-6
    assert abs(found["steady_current"].sum() + found.get("steady_power", 0)) < 1e-10


@pytest.mark.parametrize("more", [{}, {"drive": DRIVE}], ids=["static", "driven"])
def test_the_methods_agree_on_an_optomechanical_transient(more):
    study = reference_study("optomechanics", sweep={"detuning": [1]}, times=TIMES, initial=START, **more)
    found = mbo.solve(study, "comparison")
    assert (found["verdict"] == "confirmed").all()
    # A driven transient is held to the spectral method, whose quadrature has an error of its own.
    limit = float(mbo.solve(study, "spectral")["checked_error"].max()) if more else 1e-10
    assert found["transient_discrepancy"].max() < limit < 1e-6


def test_a_channel_with_no_rate_changes_nothing():
    baths = {"hot": bath(0.8, [0.2, 0]), "cold": bath(0.2, [0, 0.1])}
    without = cavities([1, 1.1], 0.1, baths, 0.1, times=TIMES, initial=START)
    with_channel = without | {"baths": baths | {"shut": {"loss": {1: 0}, "occupation": 3}}}
    expected, found = mbo.solve(without, "eom"), mbo.solve(with_channel, "eom")
    for name in ("steady_covariance", "covariance", "steady_current", "heat"):
        assert (
            error(
                found[name].sel(bath=list(baths)) if "bath" in found[name].dims else found[name],
                expected[name],
            )
            < 1e-10
        )
    assert not found["heat"].sel(bath="shut").any()


def test_a_mode_that_no_channel_reaches_has_no_steady_covariance():
    study = cavities([1, 1.2], 0, channels((0.4, "kappa"), (1, 2)), sweep={"kappa": [0, 0.1]})
    found = solve_expecting(study, "eom", "undamped")["steady_covariance"]
    assert found[0].isnull().all()
    assert error(found[1], np.diag([1.5, 2.5, 1.5, 2.5])) < 1e-12


def test_a_lossy_mode_above_the_band_of_a_fitted_bath_is_no_bound_state():
    baths = {
        "port": {"loss": {1: 0.05}, "occupation": 1},
        "solid": bath(0.5, [0, 0.1], {"kind": "rubin", "cutoff": 1}),
    }
    study = cavities([2, 1.9], 0.1, baths)
    found = solve_expecting(study, "eom", "The steady current")
    assert found["undamped_frequency"].isnull()
    assert error(found["steady_covariance"], mbo.solve(study, "fourier")["steady_covariance"]) < 1e-2


def test_a_point_whose_rate_has_no_value_leaves_the_others_alone():
    study = cavities([1, 1], 0.1, channels(("sqrt(k)", 0.4), (1, 1)), sweep={"k": [-1, 1]})
    found = mbo.solve(study, "eom")
    assert found["status"][0].item().startswith("undefined")
    assert error(found["steady_covariance"][1], 1.5 * np.eye(4)) < 1e-12


@pytest.mark.parametrize("statistics", ["quantum", "classical"])
def test_a_temperature_gives_each_mode_its_own_quanta_in_physical_units(statistics):
    study = {
        "statistics": statistics,
        "sweep": {"T": [0, 77, 300], "omega": [200, 500]},
        "system": {"frequencies": ["omega", 100]},
        "baths": {"out": {"loss": ["2 ps^-1", 5], "temperature": "T"}},
        "times": [0, 500],
        "initial": {"position": [1, 0]},
    }
    found = mbo.solve(study, "eom").transpose("T", "omega", ...)
    thermal = np.array([77, 300])[:, None, None] * constants.k / (100 * constants.h * constants.c)
    ratio = np.array([[200, 100], [500, 100]]) / thermal
    vacuum = 0.5 * (statistics == "quantum")
    variances = np.diagonal(found["steady_covariance"], axis1=-2, axis2=-1)[..., :2]
    assert variances[0] == pytest.approx(vacuum)
    assert error(variances[1:], 1 / np.expm1(ratio) + 0.5 if vacuum else 1 / ratio) < 1e-9
    assert np.hypot(*found["mean"][0, 0, -1, ::2].values) == pytest.approx(np.exp(-0.5))


def test_the_model_stores_a_channel_and_the_stored_study_reads_back():
    baths = {
        "port": {"each": "1..2", "loss": "0.1 * u", "occupation": "n * u"},
        "warm": {"loss": {2: 0.3}, "temperature": 2},
    }
    found = mbo.solve(cavities([-1, 1], 0.1, baths, sweep={"n": [1, 3]}), "model")
    assert error(found["loss_rate"][..., 0], [0.1, 0.2, 0.3]) < 1e-15
    assert error(found["loss_occupation"][1, :, 0], [3, 6, 1 / np.expm1(0.5)]) < 1e-15
    assert np.array_equal(found["bath_temperature"][0], [np.nan, np.nan, 2], equal_nan=True)
    stored = found.attrs["study"]
    assert Study.from_json(stored).to_json() == stored
    assert mbo.solve(json.loads(stored), "model").equals(found)


@pytest.mark.parametrize(
    ("baths", "message"),
    [
        (
            {"a": {"loss": {1: 0.1}, "temperature": 1}},
            "a.temperature: mode 1 at d = 0 has no positive frequency",
        ),
        ({"a": {"loss": {2: 0.1}, "temperature": 1, "occupation": 1}}, "Keep one"),
        ({"a": {"loss": {2: 0.1}, "temperature": "probe"}}, "cannot be a probe"),
        ({"a": {"loss": {2: -0.1}}}, "must be 0 or more"),
        ({"a": {"loss": {2: "d"}}}, "must be 0 or more"),
        ({"a": {"loss": {2: 0.1}, "occupation": -1}}, "must be 0 or more"),
        ({"a": {"loss": {2: 0.1}, "spectrum": {"kind": "white"}}}, "has no spectrum"),
        (
            {
                "a": {"loss": {2: 0.1}},
                "b": {"friction": {2: 0.1}, "spectrum": {"kind": "white"}, "temperature": 1},
            },
            "both white friction and loss",
        ),
        (
            {
                "a": bath(1, {2: 0.1}) | {"couples_to": "momentum"},
                "b": {"friction": {2: 0.1}, "spectrum": {"kind": "white"}, "temperature": 1},
            },
            "both white friction and a bath on its momentum",
        ),
    ],
)
def test_a_channel_without_meaning_is_refused(baths, message):
    with pytest.raises(mbo.StudyError, match=message):
        mbo.solve(cavities(["d", 1], 0.1, baths, sweep={"d": [1, 0, -1]}), "model")
