"""White friction, classical statistics and free motions, against closed forms and Lyapunov equations."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm, solve_continuous_lyapunov
from support import DRUDE, METHODS, OHMIC, bath, error, natural, solve_expecting

import mbo

WHITE = {"kind": "white"}
MASSES = [1, 2, 1, 3]


def rubbing(temperature, friction, spectrum=WHITE):
    return {"temperature": temperature, "spectrum": spectrum, "friction": friction}


def masses(ends, left=WHITE, right=WHITE, **more):
    return {
        "units": "natural",
        "system": {"chain": {"modes": 4, "mass": MASSES, "spring": 1, "ends": ends}},
        "baths": {"left": rubbing(2.0, {1: 0.8}, left), "right": rubbing(0.5, {-1: 0.3}, right)},
        **more,
    }


def langevin(model):
    """The drift and the diffusion of `masses` with classical white baths, in Q and P."""
    omega, band = model["mode_frequency"].values, model["potential_band"].values
    potential = np.diag(band[:, 0]) + np.diag(band[:-1, 1], 1) + np.diag(band[:-1, 1], -1)
    rates, temperatures = np.array([0.8, 0, 0, 0.3]), np.array([2.0, 0, 0, 0.5])
    drift = np.block([[np.zeros((4, 4)), np.diag(omega)], [-potential, -np.diag(rates)]])
    return drift, np.diag(np.append(np.zeros(4), 2 * rates * temperatures / omega))


def test_a_classical_chain_obeys_its_lyapunov_equation():
    tree = mbo.solve(masses("fixed", statistics="classical"))
    drift, diffusion = langevin(tree["model"])
    for stage in ("eom", "dif", "fourier"):
        assert error(tree[stage]["steady_covariance"], solve_continuous_lyapunov(drift, -diffusion)) < 1e-9
    assert tree["comparison"]["verdict"] == "confirmed"
    assert "steady_purity" not in tree["observables"]


@pytest.mark.parametrize("ends", ["fixed", "free"])
def test_a_classical_transient_is_the_ornstein_uhlenbeck_process(ends):
    start, spread = np.array([1, 0, 0.5, 0, 0, 0.3, 0, -1]), np.diag(np.linspace(0.5, 1.2, 8))
    initial = {"position": start[:4].tolist(), "momentum": start[4:].tolist(), "covariance": spread.tolist()}
    tree = solve_expecting(
        masses(ends, statistics="classical", times=[0, 0.3, 4, 11], initial=initial),
        None,
        *(["diverging"] if ends == "free" else []),
    )
    drift, diffusion = langevin(tree["model"])
    for t in (0.3, 4, 11):
        whole = expm(np.block([[drift, diffusion], [np.zeros((8, 8)), -drift.T]]) * t)  # Van Loan
        carry, now = whole[:8, :8], tree["eom"].sel(time=t)
        covariance = carry @ spread @ carry.T + whole[:8, 8:] @ carry.T
        assert error(now["mean"], carry @ start) < 1e-11
        assert error(now["covariance"], covariance) < 1e-9
        kinetic = float(tree["model"]["mode_frequency"][0]) * (covariance[4, 4] + (carry @ start)[4] ** 2)
        assert error(now["heat_current"][0], 0.8 * (2.0 - kinetic)) < 1e-8
    assert tree["comparison"]["verdict"] == "confirmed"


def test_a_free_particle_diffuses_by_einsteins_relation():
    system = {"chain": {"modes": 1, "mass": 2, "spring": 1, "ends": "free"}}
    study = masses("free", statistics="classical", times=[0, 1e3, 1e6]) | {"system": system}
    with pytest.warns(mbo.AccuracyWarning, match="one free motion") as caught:
        tree = mbo.solve(study | {"baths": {"gas": rubbing(1.5, {1: 0.4}, DRUDE)}})
    assert len(caught) == 1
    omega = float(tree["model"]["mode_frequency"][0])
    spread = tree["eom"]["covariance"].values[:, 0, 0] / (2 * omega)  # ⟨q²⟩
    assert error((spread[2] - spread[1]) / (1e6 - 1e3), 2 * 1.5 / (2 * 0.4)) < 1e-10
    for stage in ("eom", "dif", "fourier"):
        steady = tree[stage]["steady_covariance"].values
        assert np.isnan(steady[0, 0])
        assert error([omega * steady[1, 1], steady[0, 1]], [1.5, 1.5 / 0.4]) < 1e-7


def test_a_quantum_free_particle_has_the_momentum_of_the_fluctuation_dissipation_theorem():
    def density(w):
        friction = 0.4 * 3 / (3 - 1j * w)
        return (1 / (friction - 1j * w)).real * w / np.tanh(w / 0.4) / np.pi

    tree = solve_expecting(natural([1], [[0]], {"gas": rubbing(0.2, {1: 0.4}, DRUDE)}), None, "diverging")
    for stage in ("eom", "dif", "fourier"):
        assert error(tree[stage]["steady_covariance"][1, 1], quad(density, 0, np.inf, epsabs=1e-12)[0]) < 1e-8


@pytest.mark.parametrize("spectrum", [DRUDE, OHMIC, WHITE])
def test_only_what_diverges_is_missing(spectrum):
    tree = solve_expecting(masses("free", DRUDE, spectrum, times=[0, 1, 30, 3000]), None, "diverging")
    missing = np.zeros((8, 8), bool)
    missing[:4, :4], missing[7, 7] = True, spectrum is WHITE
    for stage in ("eom", "dif", "fourier"):
        assert (np.isnan(tree[stage]["steady_covariance"].values) == missing).all()
    assert tree["comparison"]["verdict"] == "confirmed"
    assert tree["comparison"]["largest_discrepancy"] < (1e-4 if spectrum is OHMIC else 1e-6)
    if spectrum is not WHITE:
        assert error(tree["eom"]["heat_current"][-1], tree["landauer"]["steady_current"]) < 1e-5


def test_a_stretch_has_a_steady_correlation_with_a_free_coordinate():
    potential = [[1, -1, 0.3], [-1, 1, -0.3], [0.3, -0.3, 1.4]]
    baths = {"a": bath(1.0, [0.3, 0, 0], DRUDE, True), "b": bath(0.3, [0, 0.1, 0.2], DRUDE, True)}
    tree = solve_expecting(natural([1, 0.8, 1.2], potential, baths, times=[0, 2000]), None, "diverging")
    late = tree["eom"]["covariance"].values[-1]
    for stage in ("eom", "dif", "fourier"):
        steady = tree[stage]["steady_covariance"].values
        assert np.isnan(steady).sum() == 4
        assert np.nanmax(np.abs(steady - late)) < 1e-6


@pytest.mark.parametrize("pin", [1e-4, 1e-7, 1e-9, 1e-12, 0])
def test_a_vanishing_pin_is_no_special_case(pin):
    baths = {"L": bath(1, [1, 0], DRUDE, True), "R": bath(0.5, [0, 1], DRUDE, True)}
    tree = solve_expecting(
        natural([1, 1], [[1 + pin, -1], [-1, 1 + pin]], baths, times=[0, 2, 50]),
        None,
        *{0: ["diverging"], 1e-12: ["Unconfirmed.*damping_error"]}.get(pin, []),
    )
    for method in METHODS[:2]:
        assert error(tree[method]["steady_current"], tree["landauer"]["steady_current"]) < 1e-10
    assert tree["comparison"]["agrees"]


def test_a_free_motion_that_no_bath_touches_flies_on():
    initial = {"position": [0, 1], "momentum": [0, 0.5], "covariance": np.diag([0.5, 2, 0.5, 3]).tolist()}
    study = natural([1, 2], [[1, 0], [0, 0]], {"a": bath(1, [0.3, 0], DRUDE)}, times=[0, 7], initial=initial)
    tree = solve_expecting(study, None, "diverging", "undamped")
    assert error(tree["eom"]["mean"][1, [1, 3]], [1 + 2 * 0.5 * 7, 0.5]) < 1e-12
    assert error(tree["eom"]["covariance"][1, 1, 1], 2 + 3 * 14**2) < 1e-12
    assert tree["eom"]["undamped_frequency"] == 0
    assert np.count_nonzero(tree["response"]["pole_real"] ** 2 + tree["response"]["pole_imag"] ** 2) == 3
    assert tree["comparison"]["verdict"] == "confirmed"


def test_friction_is_a_coupling_with_its_counterterm():
    by_rate = natural([1.3], [[2.0]], {"a": rubbing(0.4, {1: 0.2}, DRUDE)}, times=[0, 1, 5])
    by_hand = by_rate | {"baths": {"a": bath(0.4, [0.2 * 3 / 1.3], DRUDE, True)}}
    for name in ("covariance", "heat_current"):
        assert error(mbo.solve(by_rate, "eom")[name], mbo.solve(by_hand, "eom")[name]) < 1e-12


def test_a_sweep_may_cross_from_free_to_pinned():
    study = masses("free", DRUDE, WHITE, sweep={"pin": [0, 1e-8, 0.3], "rate": [0, 0.3]})
    study["system"]["chain"]["pinning"], study["baths"]["right"]["friction"] = "pin", {-1: "rate"}
    comparison = solve_expecting(study, "comparison", "decomposition", "diverging")
    assert comparison["agrees"].all()
    assert (comparison["verdict"].sel(rate=0.3) == "confirmed").all()


def test_classical_cumulants_are_the_hot_limit_of_the_quantum_ones():
    study = masses("fixed", DRUDE, DRUDE)
    study["baths"]["left"]["temperature"], study["baths"]["right"]["temperature"] = 2e5, 5e4
    quantum, classical = (
        mbo.solve(study | {"statistics": name}, "landauer") for name in ("quantum", "classical")
    )
    for name in ("steady_current", "conductance", "current_noise", "third_cumulant"):
        assert error(classical[name], quantum[name]) < 1e-8


def test_quantum_white_noise_has_no_diffusion_coefficients_even_at_the_start():
    """They grow as the logarithm of the cutoff, which the other bath's do not."""
    baths = {
        "white": {"temperature": 0.5, "spectrum": {"kind": "white"}, "friction": {1: 0.05}},
        "smooth": bath(1, [0, 0.2], DRUDE),
    }
    study = natural([1, 1], [[1, 0.2], [0.2, 1]], baths, times=[0, 1])
    start = solve_expecting(study, "eom", "diverging").isel(time=0)
    for name in ("diffusion", "anomalous_diffusion"):
        assert start[name].sel(bath="white").isnull().all()
        assert (
            np.abs(start[name].sel(bath="smooth")).max(skipna=False) < 1e-12
        )  # Its noise has not yet acted.
