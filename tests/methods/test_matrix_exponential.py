"""The route that checks W(t) is itself held to closed forms, where poles repeat and vanish."""

import numpy as np
import pytest
from support import error

from mbo.decomposition.residues import DecompositionSettings, decompose
from mbo.methods.comparison.matrix_exponential import snapshot
from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.model import Model
from mbo.model.bath import ScalarBath
from mbo.model.spectra.kinds import White
from mbo.model.system import DenseSystem

TEMPERATURE, FRICTION = 2.0, 0.5


def brownian_particles(count, stiffness):
    bath = ScalarBath(
        support=np.arange(count),
        temperature=np.array(TEMPERATURE),
        coupling=FRICTION * np.eye(count),
        spectrum=White(),
    )
    bath = bath.decomposed(
        decompose(bath.spectrum, bath.temperature, DecompositionSettings((0.1, 2.0), classical=True))
    )
    return DecomposedModel.of(
        Model(DenseSystem(np.ones(count), stiffness * np.eye(count)), (bath,), classical=True)
    )


@pytest.mark.parametrize("time", [0.1, 3.0, 1e4])
def test_free_particles_spread_as_ornstein_and_uhlenbeck_found(time):
    fading = np.exp(-FRICTION * time)
    position = TEMPERATURE / FRICTION**2 * (2 * FRICTION * time - 3 + 4 * fading - fading**2)
    mixed, momentum = TEMPERATURE / FRICTION * (1 - fading) ** 2, TEMPERATURE * (1 - fading**2)
    expected = np.kron([[position, mixed], [mixed, momentum]], np.eye(3))
    assert error(snapshot(brownian_particles(3, 0.0), time).noise, expected) < 1e-10


@pytest.mark.parametrize("time", [0.0, 0.3, 7.0])
def test_a_critically_damped_oscillator_stays_in_equilibrium(time):
    stiffness = FRICTION**2 / 4
    now = snapshot(brownian_particles(2, stiffness), time)
    thermal = TEMPERATURE * np.diag([1 / stiffness, 1 / stiffness, 1, 1])
    assert error(now.propagator @ thermal @ now.propagator.T + now.noise, thermal) < 1e-12
    assert now.propagator[0, 2] == pytest.approx(time * np.exp(-FRICTION * time / 2), rel=1e-12)
