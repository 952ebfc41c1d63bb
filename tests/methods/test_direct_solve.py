"""The direct solve that checks a transmission keeps its digits where the system's interior resonates."""

import numpy as np
import pytest
from wires import perfect

from mbo.methods.landauer import transmission
from mbo.pipeline.admission import admit
from mbo.study.block import Block


@pytest.mark.parametrize("detuning", [0, 1e-13, 1e-9, 1e-3, 0.1])
def test_a_perfect_chain_transmits_fully_at_the_frequency_of_its_middle_mass(detuning):
    study = perfect(np.ones(1), np.array([[2.0]]), -np.eye(1))
    springs = 2 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1)
    study["system"] = {"masses": np.ones(3), "force_constants": springs}
    study["baths"]["L"]["lead"]["contact"], study["baths"]["R"]["lead"]["contact"] = [-1, 0, 0], [0, 0, -1]
    model = Block.at_first_point(admit(study, "landauer")[0]).model
    spectra = transmission(model, np.array([np.sqrt(2) + detuning]))
    assert abs(spectra.transmission[0, 0, 1] - 1) < 1e-11
    assert spectra.error < 1e-11
