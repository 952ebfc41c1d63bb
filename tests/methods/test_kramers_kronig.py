"""The Kramers–Kronig transform of spectra that oscillate, against closed forms."""

from itertools import pairwise

import numpy as np
import pytest
from ruamel.yaml import YAML
from scipy.integrate import quad
from support import SPECIAL_CASES, bath, error, natural

import mbo
from mbo.model.spectra.kramers_kronig import Dispersion, ImproperSpectrum

OMEGA = np.geomspace(1e-4, 1e6, 300)


def drude(omega):
    return 100 * omega / (100 + omega**2)


def delayed_drude(omega, delay):
    """The response whose imaginary part is drude(ω) cos(ω delay), by residues."""
    return 1000 * np.exp(-10 * delay) / (100 + omega**2) + 1j * drude(omega) * np.exp(1j * omega * delay)


@pytest.mark.parametrize("delays", [[0.01], [1], [100], [1, np.pi]])
def test_an_oscillating_tail_is_transformed_at_every_frequency(delays):
    def response(omega):
        return sum(delayed_drude(omega, 0) + delayed_drude(omega, delay) for delay in delays)

    transform = Dispersion(lambda omega: response(omega).imag, 1.0)
    assert error(transform.real_part(OMEGA), response(OMEGA).real) < 1e-10
    assert error(transform.static, response(0.0).real) < 1e-10
    assert len(transform.edges) < 1000


def test_an_oscillation_under_an_exponential_cutoff_takes_few_panels():
    transform = Dispersion(lambda omega: omega * np.exp(-omega / 5) * (1 + np.cos(3 * omega)), 1.0)
    assert error(transform.static, 2 / np.pi * (5 + 0.2 / (0.2**2 + 9))) < 1e-12
    assert len(transform.edges) < 400


def test_a_comb_of_narrow_peaks_is_not_taken_for_an_oscillation():
    def response(omega):
        return sum(1 / (peak**2 - omega**2 - 1e-4j * omega) for peak in np.linspace(1, 3, 30))

    transform = Dispersion(lambda omega: response(omega).imag, 1.0)
    assert len(transform.edges) > 400  # so that distant nodes are summed by cells
    omega = np.append(OMEGA, np.linspace(1, 3, 30) + 3e-5)
    assert error(transform.real_part(omega), response(omega).real) < 1e-9


@pytest.mark.parametrize(
    ("density", "words"),
    [
        (lambda omega: drude(omega) * (1 + np.cos(omega**2)), "too finely"),
        (lambda omega: drude(omega) * np.abs(np.cos(omega)), "too finely"),
        (lambda omega: 1 - np.cos(omega), "must decay"),
    ],
)
def test_a_spectrum_that_cannot_be_transformed_is_refused(density, words):
    with pytest.raises(ImproperSpectrum, match=words):
        Dispersion(density, 1.0)


def test_the_refusal_names_the_bath():
    chirp = {"kind": "formula", "formula": "omega / (1 + omega**2) * (1 + cos(omega**2))"}
    with pytest.raises(mbo.StudyError, match=r"(?s)baths\.b\.spectrum.*too finely"):
        mbo.solve(natural([1], [[1]], {"b": bath(1, [0.1], chirp, True)}), "fourier")


def test_the_variance_with_an_oscillating_spectrum_is_the_integral_of_the_closed_form():
    def response(omega):
        return 0.1 * (delayed_drude(omega, 0) + delayed_drude(omega, 1))

    def integrand(omega):
        green = 1 / (1 + response(0.0).real - omega**2 - response(omega))
        return green.imag / np.tanh(omega / 0.02) / np.pi

    edges = np.concatenate([[0, 0.1], np.arange(1, 1000, 3)])
    expected = sum(quad(integrand, *ends, epsabs=1e-13)[0] for ends in pairwise(edges))
    study = YAML(typ="safe").load(SPECIAL_CASES / "oscillating-spectrum.yaml")
    assert error(mbo.solve(study, "fourier")["steady_covariance"][0, 0], expected) < 1e-8
