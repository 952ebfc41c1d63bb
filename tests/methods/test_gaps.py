"""Frequencies at which no bath damps are skipped, and nothing that lies beyond them is lost."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import bath, natural, table

import mbo

# The oscillator's frequency is 1. The spectrum has two bands, with a gap between them.
TWO_BANDS = table([0, 0.2, 0.4, 0.8, 1.2, 1.6], [0, 1, 0, 0, 1, 0])
RUBIN_COUPLING = 0.1


def oscillator_between(hot, cold, coupling, **more):
    baths = {"hot": bath(1.0, [coupling], hot, True), "cold": bath(0.3, [coupling], cold, True)}
    return natural([1.0], [[1.0]], baths, **more)


def rubin_current(cutoffs):
    """Integrate Landauer's formula for one oscillator between two Rubin baths."""

    def density(omega):
        x = omega / np.array(cutoffs)
        sigma = RUBIN_COUPLING * (2j * x * np.sqrt(1 - x**2) - 2 * x**2)  # less the counter-terms
        transmission = 4 * sigma.imag.prod() / abs(1 - omega**2 - sigma.sum()) ** 2
        return omega * transmission * (1 / np.expm1(omega) - 1 / np.expm1(omega / 0.3)) / (2 * np.pi)

    return quad(density, 0, min(cutoffs), epsabs=0, epsrel=1e-11)[0]


def test_each_point_of_a_sweep_has_a_gap_of_its_own():
    cutoffs = [0.5, 1.5, 3.0]
    hot, cold = {"kind": "rubin", "cutoff": "top"}, {"kind": "rubin", "cutoff": 2.0}
    study = oscillator_between(hot, cold, RUBIN_COUPLING, sweep={"top": cutoffs})
    currents = mbo.solve(study, "landauer")["steady_current"].sel(bath="hot")
    np.testing.assert_allclose(currents, [rubin_current([top, 2.0]) for top in cutoffs], rtol=1e-8)
    assert mbo.solve(study, "fourier")["relative_error"].max() < 1e-6  # it includes the sum rule


def test_the_band_beyond_a_gap_counts_in_the_sum_rule_and_in_the_curves():
    study = oscillator_between(TWO_BANDS, TWO_BANDS, 0.02)
    assert mbo.solve(study, "fourier")["relative_error"] < 1e-6
    curves = mbo.solve(study, "transport_curves")
    current = mbo.solve(study, "landauer")["steady_current"].sel(bath="hot").item()
    assert curves["running_current"].sel(bath="hot")[-1].item() == pytest.approx(current, 1e-3)
