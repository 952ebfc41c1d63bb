"""A model with its baths' responses as exponentials, for the questions that need no noise."""

from dataclasses import replace

import numpy as np

from mbo.decomposition.lead_fit import part_couplings
from mbo.decomposition.residues import decompose, decompose_lead
from mbo.model import Model
from mbo.model.bath import Bath, CorrelationPart, ScalarBath
from mbo.model.exponentials import Exponentials
from mbo.model.leads.lead import Lead
from mbo.numerics.arrays import outer


def with_responses(model: Model, band: tuple[float, float]) -> Model:
    """Its noise is that of some temperature."""

    def decomposed(bath: Bath) -> Bath:
        if isinstance(bath, ScalarBath):
            return bath.decomposed(decompose(bath.spectrum, np.array(band[1]), band))
        assert isinstance(bath, Lead)
        found = decompose_lead(replace(bath, temperature=np.array(band[1])), band, None, False)
        rates, amplitudes = found.response.rates[..., 0, :], found.response.amplitudes
        parts = (
            CorrelationPart(
                coupling * outer(bath.scale, bath.scale), replace(found, response=Exponentials(rates, own))
            )
            for coupling, own in zip(part_couplings(len(bath.support)), np.moveaxis(amplitudes, -2, 0))
        )
        return replace(bath, exponentials=tuple(parts))

    return replace(model, baths=tuple(map(decomposed, model.baths)))
