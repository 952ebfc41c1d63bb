"""The way into this folder: a bath of any kind, returned with its correlation function as exponentials.

    c(t) = Σ_parts coupling × [r(t) − iφ(t)/2]          Eq. (36)

Here r(t) is the noise and φ(t) is the response, and each is a sum of decaying exponentials.

A scalar bath has one part. A bath whose self-energy is a full matrix has one for each of its independent
elements. A new kind of bath needs a case in `with_exponentials`.

DIF is the discrete imaginary-frequency method. EOM stands for the equations of motion. Equation numbers are
those of the paper by Tong and others that docs/method.md cites.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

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
from mbo.model.spectra.kinds import Brownian, Drude
from mbo.numerics.arrays import max_abs, stack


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


def all_with_exponentials(
    baths: Sequence[Bath], settings: DecompositionSettings, focuses: Sequence[Focus | None]
) -> list[Bath]:
    """Return `with_exponentials` of each bath and its focus. Baths that are alike make up one batch."""
    groups: dict[object, list[int]] = {}
    for number, bath in enumerate(baths):
        groups.setdefault(_likeness(bath) or number, []).append(number)
    decomposed: dict[int, Bath] = {}
    for first, *others in groups.values():
        if others:
            numbers = [first, *others]
            decomposed |= dict(zip(numbers, _as_one_batch([baths[number] for number in numbers], settings)))
        else:
            decomposed[first] = with_exponentials(baths[first], settings, focuses[first])
    return [decomposed[number] for number in range(len(baths))]


def _likeness(bath: Bath) -> tuple[object, ...] | None:
    """Return what baths must share to be decomposed together, or None unless it is Brownian or Drude."""
    if not (isinstance(bath, ScalarBath) and isinstance(bath.spectrum, Brownian | Drude)):
        return None
    return type(bath.spectrum), bath.spectrum.batch_shape, bath.temperature.shape


def _as_one_batch(baths: list[Any], settings: DecompositionSettings) -> list[Bath]:
    """Decompose scalar baths of the same `_likeness`, along one more axis of the batch."""
    parameters = [bath.spectrum.parameters() for bath in baths]
    joined = {key: stack([own[key] for own in parameters]) for key in parameters[0]}
    temperatures = stack([bath.temperature for bath in baths])
    whole = decompose(baths[0].spectrum.with_parameters(joined), temperatures, settings)

    def decomposition_of(number: int) -> Decomposition:
        response, noise = (
            Exponentials(terms.rates[..., number, :], terms.amplitudes[..., number, :])
            for terms in (whole.response, whole.noise)
        )
        errors_and_peak = (whole.response_error, whole.noise_error, whole.peak)
        return Decomposition(response, noise, *(values[..., number] for values in errors_and_peak))

    return [bath.decomposed(decomposition_of(number)) for number, bath in enumerate(baths)]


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
