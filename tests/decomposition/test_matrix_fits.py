import numpy as np
import pytest

from mbo.decomposition.residues import DecompositionSettings
from mbo.decomposition.responses import with_exponentials
from mbo.decomposition.vector_fitting import VectorFit
from mbo.pipeline.admission import admit
from mbo.study.block import Block
from tests.wires import perfect

OMEGA = np.linspace(0.01, 4, 800)


def band_response(omega, top):
    """Rubin's response, whose spectral density is 0 above the band, so that a plain fit dips below 0."""
    x = omega / top
    return 1 - 2 * x**2 + 2 * x * np.where(x < 1, 1j, 1) * np.sqrt(np.abs(1 - x**2))


@pytest.mark.parametrize("sites", [1, 2, 3])
def test_a_fit_of_any_size_becomes_passive_and_stays_close(sites):
    directions = np.linalg.qr(np.random.default_rng(sites).normal(size=(sites, sites)))[0]
    bands = band_response(OMEGA[:, None], 1 + np.arange(sites) / 2)
    exact = np.einsum("sb,fb,tb->fst", directions, bands, directions)
    fit = VectorFit(OMEGA, exact, np.eye(sites), 1e-3, np.ones(len(OMEGA)))
    plain = next(trial for trial in fit.trials() if trial.count >= 12 * sites)

    def lowest_density(poles):
        densities = poles.sine_transform(np.geomspace(1e-3, 100, 20001))
        matrices = np.zeros((densities.shape[-1], sites, sites))
        matrices[(slice(None), *np.triu_indices(sites))] = densities.T
        return np.linalg.eigvalsh(matrices, UPLO="U").min()

    error = fit.errors(plain).max()
    passive = fit.passive(plain, error)
    assert lowest_density(plain) < -1e-5
    assert lowest_density(passive) > 1e-2 * lowest_density(plain)
    assert fit.errors(passive).max() < 3 * error


def test_the_parts_of_a_lead_add_up_to_its_self_energy_and_its_noise():
    ladder = perfect(np.ones(2), np.array([[2.6, -0.5], [-0.5, 2.9]]), -np.eye(2))
    lead = Block.at_first_point(admit(ladder, "landauer")[0]).model.baths[0]
    parts = with_exponentials(lead, DecompositionSettings((0.1, 4.0))).exponentials
    omega = np.array([0.5, 1.3, 1.7])
    exact = lead.self_energy(omega)
    response = sum(
        part.decomposition.response.laplace(-1j * omega)[..., None, None] * part.coupling for part in parts
    )
    noise = sum(
        part.decomposition.noise.cosine_transform(omega)[..., None, None] * part.coupling for part in parts
    )
    assert response == pytest.approx(exact, abs=1e-3)
    assert 2 * noise == pytest.approx(exact.imag / np.tanh(omega / 1.8)[:, None, None], abs=2e-3)
