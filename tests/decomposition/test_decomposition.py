import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import polygamma

from mbo.decomposition.exact_correlation import correlation_function
from mbo.decomposition.residues import DecompositionSettings, decompose
from mbo.decomposition.responses import all_with_exponentials
from mbo.decomposition.thermal import thermal_factor
from mbo.model.bath import ScalarBath
from mbo.model.exponentials import Exponentials
from mbo.model.spectra.kinds import Brownian, Drude, Function, Ohmic, UserFunction
from mbo.model.spectra.tabulated import Rows, Table

BAND, TIMES = (0.25, 2.0), np.geomspace(0.01, 1e4, 40)
number = np.array
SPECTRA = {
    "overdamped": Brownian(number(1.0), number(4.0)),
    "critical": Brownian(number(1.0), number(2.0)),
    "narrow": Brownian(number(1.0), number(0.01)),
    "drude": Drude(number(2 * np.pi * 0.3)),  # on a Matsubara frequency of T = 0.3
    "sub-ohmic": Ohmic(number(1.0), number(0.5)),
    "super-ohmic": Ohmic(number(0.5), number(3.0)),
}


@given(st.floats(-8, 4), st.floats(0, 5), st.sampled_from([1.5, 2, 3]))
def test_the_thermal_factor_holds_over_its_band(log_temperature, decades, falloff):
    temperature, high = number(10.0**log_temperature), number(10.0**decades)
    factor, omega = (
        thermal_factor(temperature, number(1.0), high, number(falloff), 1e-11),
        np.geomspace(1, high, 50),
    )
    found = factor.constant + (omega[:, None] ** 2 / (omega[:, None] ** 2 + factor.nodes**2)) @ factor.weights
    assert found == pytest.approx(omega / np.tanh(omega / (2 * temperature)), rel=3e-11)


@pytest.mark.parametrize("method", ["auto", "prony"])
@pytest.mark.parametrize("temperature", [0.0, 0.3, 50.0])
@pytest.mark.parametrize("name", SPECTRA)
def test_terms_decay_and_give_the_exact_spectrum_and_noise(name, temperature, method):
    spectrum, omega = SPECTRA[name], np.geomspace(0.05, 20, 77)
    found = decompose(spectrum, number(temperature), DecompositionSettings(BAND, method))
    exact, tanh = spectrum.spectral_density(omega), np.tanh(omega / (2 * temperature + 1e-300))
    reported = found.response_error + found.noise_error
    assert reported < 1e-7 * found.peak
    for miss in (
        found.response.sine_transform(omega) - exact,
        2 * found.noise.cosine_transform(omega) * tanh - exact,
    ):
        assert np.abs(miss).max() < 3 * reported + 1e-14 * found.peak
    assert min(found.response.rates.real.min(), found.noise.rates.real.min()) > 0


def test_the_fit_holds_at_all_times():
    """For the ohmic kind at T = 0, c(t) = ½ / (1 + it)²."""
    spectrum, exact = Ohmic(number(1.0), number(1.0)), 0.5 / (1 + 1j * TIMES) ** 2
    found = decompose(spectrum, number(0.0), DecompositionSettings(BAND))
    assert np.abs(found.noise.at(TIMES) - 0.5j * found.response.at(TIMES) - exact).max() < 1e-7
    assert np.abs(correlation_function(spectrum, 0.0, 1.0, TIMES) - exact).max() < 1e-11
    warm = correlation_function(spectrum, 0.4, 1.0, number([1e-9]))
    assert warm.real == pytest.approx(0.5 + 0.4**2 * polygamma(1, 1.4))


@pytest.mark.parametrize("name", ["overdamped", "sub-ohmic"])
def test_a_looser_tolerance_takes_fewer_terms(name):
    loose, tight = (
        decompose(SPECTRA[name], number(0.1), DecompositionSettings(BAND, tolerance=t)) for t in (1e-3, 1e-7)
    )
    assert loose.noise.count < tight.noise.count
    assert loose.response_error + loose.noise_error < 1e-3 * loose.peak


@pytest.mark.parametrize("name", ["overdamped", "narrow", "drude"])
def test_kramers_kronig_gives_the_known_real_part(name):
    omega, known = np.geomspace(1e-3, 50, 60), SPECTRA[name]
    function = Function(UserFunction(known.spectral_density))
    assert function.response(omega) == pytest.approx(known.response(omega), rel=1e-8)
    assert function.static_response() == pytest.approx(1)


def test_kramers_kronig_of_a_table_with_a_hard_end():
    rows, omega = np.linspace(0, 2, 300), number([0.3, 1.0, 1.9, 2.5, 40])
    expected = (4 + omega * np.log(np.abs(2 - omega) / (2 + omega))) / np.pi
    assert Table(Rows(rows, rows)).response(omega).real == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("classical", [False, True])
def test_baths_that_are_decomposed_together_keep_their_own_spectra_and_temperatures(classical):
    """The batch of each kind mixes baths that need a circle of poles with baths that do not."""
    spectra = [*SPECTRA.values(), Drude(number(5.0)), SPECTRA["narrow"]]
    temperatures, omega = [0.0, 0.3, 50.0, 0.3, 0.2, 1.0, 0.3, 0.1], np.geomspace(0.05, 20, 77)
    baths = [
        ScalarBath(
            support=np.arange(1), temperature=number(temperature), coupling=np.eye(1), spectrum=spectrum
        )
        for spectrum, temperature in zip(spectra, temperatures)
    ]
    settings = DecompositionSettings(BAND, classical=classical)
    for bath, found in zip(baths, all_with_exponentials(baths, settings, [None] * len(baths))):
        found, exact = found.exponentials[0].decomposition, bath.spectrum.spectral_density(omega)
        twice = 2 * bath.temperature
        noise = exact * twice / omega if classical else exact / np.tanh(omega / (twice + 1e-300))
        assert np.abs(found.response.sine_transform(omega) - exact).max() < 1e-7 * found.peak
        assert np.abs(2 * found.noise.cosine_transform(omega) - noise).max() <= 1e-6 * noise.max()


def test_the_cosine_transform_holds_wherever_the_conjugate_pairs_of_a_batch_lie():
    rates = number([[1 + 2j, 1 - 2j, 3, 4], [2, 1 + 1j, 1 - 1j, 5], [1, 2, 3, 4]])
    amplitudes = number([[1j, -1j, 2, 1], [1, 2 - 1j, 2 + 1j, 0], [1, 1, -1, 2]])
    omega = np.linspace(0, 5, 11)
    expected = ((amplitudes * rates)[:, None] / (rates[:, None] ** 2 + omega[:, None] ** 2)).sum(axis=-1)
    found = Exponentials(rates, amplitudes).cosine_transform(omega)
    np.testing.assert_allclose(found, expected.real, atol=1e-14)
