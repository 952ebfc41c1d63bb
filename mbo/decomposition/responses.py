"""The way into this folder: a bath of any kind, returned with its correlation function as exponentials.

    c(t) = Σ_parts coupling × [r(t) − iφ(t)/2]          Eq. (36)

Here r(t) is the noise and φ(t) is the response, and each is a sum of decaying exponentials.

A scalar bath has one part. A bath whose self-energy is a full matrix has one for each of its independent
elements. A new kind of bath needs a case in `with_exponentials`.

DIF is the discrete imaginary-frequency method. EOM stands for the equations of motion. Equation numbers are
those of the paper by Tong and others that docs/method.md cites.
"""

from dataclasses import replace

import numpy as np

from mbo.decomposition.focus import Focus
from mbo.decomposition.lead_fit import couplings_of_parts
from mbo.decomposition.residues import DecompositionSettings, decompose, decompose_matrix
from mbo.model import Model
from mbo.model.bath import Bath, CorrelationPart, ScalarBath
from mbo.model.electrode import Electrode
from mbo.model.exponentials import Decomposition, Exponentials
from mbo.model.leads.lead import Lead
from mbo.model.loss import LossChannel
from mbo.numerics.arrays import max_abs


def with_exponentials(bath: Bath, settings: DecompositionSettings, focus: Focus | None = None) -> Bath:
    """Return the same bath with its `exponentials`, which EOM and DIF need.

    All its parts have the same rates, and carry the whole bath's errors and the peak of its spectral
    density, which is their scale. A fit is made closest at the frequencies where, according to `focus`, an
    error would change the model's results most.
    """
    if isinstance(bath, ScalarBath):
        return bath.decomposed(decompose(bath.spectrum, bath.temperature, settings, focus))
    if isinstance(bath, Lead | Electrode):
        return replace(bath, exponentials=_matrix_parts(bath, settings))
    if isinstance(bath, LossChannel):  # It has no memory, and so no exponentials.
        return bath
    raise TypeError(f"A bath of the class {type(bath).__name__} cannot be decomposed into exponentials.")


def with_responses(model: Model, band: tuple[float, float]) -> Model:
    """Return the model with its baths as exponentials, for questions such as stability that need no noise.

    `band` is the range of the system's frequencies. The noise is not to be used: it is computed at the
    temperature k_B T = ħω of the band's highest frequency, since so warm a bath takes few terms.
    """
    settings = DecompositionSettings(band)
    warm = np.array(band[1])  # A frequency is also a temperature, since ħ = k_B = 1.
    warmed = [with_exponentials(replace(bath, temperature=warm), settings) for bath in model.baths]
    baths = (replace(bath, temperature=old.temperature) for bath, old in zip(warmed, model.baths))
    return replace(model, baths=tuple(baths))


def _matrix_parts(bath: Lead | Electrode, settings: DecompositionSettings) -> tuple[CorrelationPart, ...]:
    whole = decompose_matrix(bath, settings)
    errors_and_peak = [max_abs(values) for values in (whole.response_error, whole.noise_error, whole.peak)]

    def terms_of(part: int, terms: Exponentials) -> Exponentials:
        # Both arrays have the axes (..., part, term), and all parts have the rates of the first.
        return Exponentials(*np.broadcast_arrays(terms.rates[..., 0, :], terms.amplitudes[..., part, :]))

    return tuple(
        CorrelationPart(
            coupling,
            Decomposition(terms_of(part, whole.response), terms_of(part, whole.noise), *errors_and_peak),
        )
        for part, coupling in enumerate(couplings_of_parts(bath))
    )
