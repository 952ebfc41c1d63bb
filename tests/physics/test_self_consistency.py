"""Probes and quartic terms, which the model stage solves for."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import DRUDE, bath, dimer, error, natural, reference_study, solve_expecting

import mbo

WHITE = {"kind": "white"}


def with_ends(left, right, **more):
    study = reference_study("probes", **more)
    study["baths"]["left"]["temperature"], study["baths"]["right"]["temperature"] = left, right
    return study


def test_probes_settle_at_any_bias_and_down_to_zero():
    tree = solve_expecting(
        with_ends("hot", "cold", sweep={"hot": [0, 0.03, 0.4, 300], "cold": [0, 0.4]}), None, "decomposition"
    )
    temperature, landauer = tree["model"]["bath_temperature"], tree["landauer"]
    assert (tree["model"]["status"] == "ok").all()
    assert (temperature.sel(hot=0, cold=0) == 0).all()
    assert (temperature.sel(hot=0.4, cold=0.4) == 0.4).all()
    probes = landauer.sel(bath=["a", "b", "c"])
    assert (abs(probes["steady_current"]) <= 1e-8 * probes["heat_exchange"]).all()
    assert tree["comparison"]["agrees"].all()


def test_a_probe_far_colder_than_the_hot_bath_takes_no_heat():
    """A probe on a mode that is damped at T = 0 gets only what leaks through a very weak bond."""
    bond, rate, hot = 1e-9, 0.1, 100
    baths = {
        name: {"temperature": temperature, "spectrum": WHITE, "friction": {mode: rate}}
        for name, temperature, mode in [("hot", hot, 1), ("cold", 0, 2), ("probe", "probe", 2)]
    }
    model = solve_expecting(natural([1, 1], [[1, bond], [bond, 1]], baths), "model", may=["white.*"])
    probe = model["bath_temperature"].sel(bath="probe").item()

    def flow(temperature, filtered):
        def density(omega):
            through_the_second = omega**3 / abs(1 - omega**2 - 2j * rate * omega) ** 2
            return through_the_second * filtered(omega) / np.expm1(omega / temperature)

        return quad(density, 0, min(50 * temperature, 50), epsabs=0, epsrel=1e-11, limit=200)[0]

    taken = flow(hot, lambda omega: bond**2 / abs(1 - omega**2 - 1j * rate * omega) ** 2)
    assert flow(probe, lambda omega: 1) / taken == pytest.approx(1, rel=1e-7)


def test_a_classical_probe_between_equal_contacts_reads_the_mean():
    baths = {
        name: {"temperature": own, "spectrum": WHITE, "friction": {mode: 0.3}}
        for mode, (name, own) in enumerate({"l": 5, "p": "Probe", "r": 1}.items(), 1)
    }
    chain = {"chain": {"modes": 3, "mass": 1, "spring": 1, "ends": "free"}}
    study = {"units": "natural", "statistics": "classical", "system": chain, "baths": baths}
    assert error(mbo.solve(study, "model")["bath_temperature"], [5, 3, 1]) < 1e-10


def test_a_probe_that_touches_nothing_gets_a_status_and_the_sweep_finishes():
    study = with_ends(1.2, 0.15, sweep={"g": [0, 0.2]})
    study["baths"]["b"]["friction"] = {3: "g"}
    with pytest.warns(mbo.AccuracyWarning, match="did not settle at g = 0"):
        found = mbo.solve(study, "comparison")
    assert found["status"].values.tolist() == ["unconverged: a probe has no balance", "ok"]
    assert error(found["steady_current"].sel(g=0.2, bath="left"), 0.0544093207493) < 1e-8


def test_a_swept_name_probe_keeps_its_meaning():
    assert mbo.solve(dimer(hot="probe", sweep={"probe": [2]}), "model")["bath_temperature"][0, 0] == 2


def test_the_error_against_gibbs_falls_as_the_square_of_the_quartic_term():
    study = natural(
        [1], [[1]], {"b": bath(1, [0.5], DRUDE, True)}, statistics="classical", sweep={"lam": [0.001, 0.002]}
    )
    study["system"]["quartic"] = ["lam"]
    with pytest.warns(mbo.AccuracyWarning, match="approximate"):
        found = mbo.solve(study, "eom")["steady_covariance"][:, 0, 0]

    def gibbs(strength, power):
        return quad(lambda q: q**power * np.exp(-q * q / 2 - strength * q**4 / 4), 0, 20, epsrel=1e-13)[0]

    misses = [gibbs(own, 2) / gibbs(own, 0) for own in found["lam"].values] - found
    # The series are 1 − 3λ + 24λ² − 297λ³ and 1 − 3λ + 18λ² − 135λ³.
    assert error(misses / found["lam"] ** 2, 6 - 162 * found["lam"]) < 0.004


@pytest.mark.parametrize("bonds", ["2 eV/Å^4", [[1, 2, "2 eV/Å^4"]]])
def test_a_quartic_bond_of_a_free_molecule_in_real_units(bonds):
    chain = {"modes": 2, "mass": [12, 16], "spring": "1 eV/Å^2", "ends": "free"}
    baths = {"b": {"temperature": 300, "spectrum": WHITE, "friction": ["20 ps^-1", 0]}}
    tree = solve_expecting(
        {"statistics": "classical", "system": {"chain": chain, "quartic": {"bonds": bonds}}, "baths": baths},
        None,
        "approximate",
        "diverging",
    )
    stiffened = (1 + np.sqrt(1 + 12 * 2 * 8.617333262e-5 * 300)) / 2  # k′ = k + 3λT/k′
    model = tree["model"]
    assert error(model["anharmonic_shift"][0, 1] / model["potential_band"][0, 1], stiffened - 1) < 1e-7
    assert tree["fourier"]["heat_capacity"].isnull()


def test_a_shift_beyond_the_line_width_warns_and_probes_follow_it():
    study = reference_study("probes", sweep={"lam": [0.01, 3]})
    study["system"]["quartic"] = "lam"
    with pytest.warns(mbo.AccuracyWarning, match="more than its line width at lam = 3"):
        tree = mbo.solve(study)
    assert (tree["comparison"]["verdict"] == "confirmed").all()
    model, variance = tree["model"], tree["eom"]["steady_covariance"][:, 2, 2]
    expected = 3 * model["lam"] * variance / (1.5 * model["mode_frequency"][2]) ** 2
    assert error(model["anharmonic_shift"][:, 2, 2], expected) < 1e-8


def test_a_dark_mode_has_no_quartic_shift():
    study = natural([1, 1], np.eye(2), {"b": bath(1, [0.2, 0])})
    study["system"]["quartic"] = [0, 0.1]
    assert (
        solve_expecting(study, "comparison", "approximate", "unconverged")["status"]
        == "unconverged: no steady quartic shift"
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"times": [0, 1]}, "does not hold in time"),
        ({"drive": {"frequency": 1, "terms": [{"force": [1, 0]}]}}, "vary over a period"),
        ({"baths": {"b": bath("probe", [0.1, 0.1])}, "sweep": {}}, "every bath is a probe"),
    ],
)
def test_what_is_not_supported_is_refused(change, words):
    with pytest.raises(mbo.StudyError, match=words):
        mbo.solve(reference_study("quartic", **change))
