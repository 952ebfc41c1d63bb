"""Spectra without poles, through every stage."""

import math

import numpy as np
import pytest
import routes
from support import DRUDE, METHODS, OHMIC, bath, complex_of, dimer, error, natural, solve_expecting, table

import mbo
from mbo.model.spectra.spectrum import KINDS

OMEGA = np.linspace(0, 20, 2000)
SMOOTH = np.pi / 2 * OMEGA * np.exp(-OMEGA)


@pytest.mark.parametrize("stage", METHODS)
def test_a_table_of_2000_rows_gives_the_analytic_kinds_current(stage):
    expected = mbo.solve(dimer(OHMIC), "landauer")["steady_current"]
    assert error(mbo.solve(dimer(table(OMEGA, SMOOTH)), stage)["steady_current"], expected) < 1e-4


@pytest.mark.parametrize("stage", METHODS)
def test_a_python_function_with_or_without_arrays(stage):
    for function, kind in (
        (lambda w: 3 * w / (9 + w**2), DRUDE),
        (lambda w: math.pi / 2 * w * math.exp(-w), OHMIC),
    ):
        assert (
            error(
                mbo.solve(dimer(function), stage)["steady_current"],
                mbo.solve(dimer(kind), "landauer")["steady_current"],
            )
            < 1e-8
        )


def test_a_new_kind_is_one_class():
    class Exponential(mbo.Spectrum, kind="exponential"):
        width: float = mbo.parameter()

        def spectral_density(self, omega):
            return np.pi / 2 * omega / self.width * np.exp(-omega / self.width)

    try:
        found = mbo.solve(dimer({"kind": "exponential", "width": "w"}, sweep={"w": [1, 2]}), "comparison")
    finally:
        del KINDS["exponential"]
    assert (
        error(found["steady_current"].sel(w=1), mbo.solve(dimer(OHMIC), "landauer")["steady_current"]) < 1e-8
    )


def test_a_mixed_sum_is_two_baths_at_one_temperature():
    mixed, apart = dimer(), dimer()
    mixed["baths"]["hot"]["spectrum"] = [OHMIC | {"weight": 0.25}, DRUDE]
    apart["baths"] |= {"hot": bath(0.8, [0.05, 0], OHMIC), "also": bath(0.8, [0.2, 0], DRUDE)}
    expected = mbo.solve(apart, "landauer")["steady_current"].sel(bath="cold")
    assert error(mbo.solve(mixed, "comparison")["steady_current"].sel(bath="cold"), expected) < 1e-8


@pytest.mark.parametrize(
    "values",
    [
        SMOOTH * (1 + 0.05 * np.random.default_rng(0).normal(size=2000)),
        sum(
            OMEGA * c * h**2 * 5 / ((OMEGA**2 - c**2) ** 2 + (h * OMEGA) ** 2)
            for c, h in ((0.3, 0.03), (1.2, 0.04), (12, 0.1))
        ),
    ],
    ids=["noisy", "narrow peaks far apart"],
)
@pytest.mark.slow
def test_a_rough_table_runs_and_reports_its_real_error(values):
    study = dimer(table(OMEGA, values))
    with pytest.warns(mbo.AccuracyWarning, match=r"misses its tolerance of 1e-03: it reached \d"):
        found = mbo.solve(study, "decomposition").sel(bath="hot").dropna("response_term")
    rates, amplitudes = (complex_of(found, f"response_{name}").values for name in ("rate", "amplitude"))
    miss = error((OMEGA * (amplitudes / (rates**2 + OMEGA[:, None] ** 2)).sum(axis=1)).real, values)
    assert 0.9 * miss < found["decomposition_error"] < 5 * miss
    compared = solve_expecting(study, "comparison", ".* misses its tolerance")
    assert compared["agrees"] and compared["discrepancy"] < 0.05


def test_a_bound_state_has_right_transients_and_currents_and_no_steady_covariance():
    rows, times, potential = np.linspace(0, 1, 401), [1, 10, 60], np.array([[0.4, 0.3], [0.3, 4.0]])
    band = rows * (1 - rows**2) ** 2
    baths = {"a": bath(0.8, [0.2, 0], table(rows, band)), "b": bath(0.1, [0, 1.5], table(rows, band))}
    study = natural([1, 1], potential, baths, times=times, initial={"position": [0, 1]})
    discrete = [
        (t, mode, lambda w, eta=eta: eta * np.interp(w, rows, band))
        for t, mode, eta in ((0.8, 0, 0.2), (0.1, 1, 1.5))
    ]
    mean, covariance, heat = routes.finite_bath(potential, discrete, np.linspace(0, 1, 21), times, [0, 1])
    for stage in ("dif", "eom"):
        with pytest.warns(mbo.AccuracyWarning, match="never relaxes.*largest on mode 2"):
            found = mbo.solve(study, stage)
        assert found["steady_covariance"].isnull().all()
        assert error(found["steady_current"], mbo.solve(study, "landauer")["steady_current"]) < 1e-3
    assert (
        max(
            error(found[name], expected)
            for name, expected in (("mean", mean), ("covariance", covariance), ("heat", heat))
        )
        < 1e-3
    )


def test_the_edge_of_a_table_is_not_taken_for_a_bound_state():
    assert mbo.solve(dimer(table([0, 1, 2], [0, 1, 0])), "eom")["steady_covariance"].notnull().all()
