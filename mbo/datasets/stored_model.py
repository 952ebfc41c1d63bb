"""Builds the `Model` of a block of points from the stored results of the model and decomposition stages.

Every method starts from what is stored, so the datasets are a true record of what was solved.

A *block* is a rectangle of *points*, each of which is one set of values of the study's sweep.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mbo.datasets.reading import Inputs
from mbo.datasets.status import OK
from mbo.datasets.stored_surfaces import read_surfaces
from mbo.datasets.unstable_points import has_a_transient
from mbo.decomposition.lead_fit import couplings_of_parts
from mbo.model import Model
from mbo.model.banded import BandedSystem
from mbo.model.bath import Bath, CorrelationPart, ScalarBath
from mbo.model.electrode import Electrode
from mbo.model.exponentials import Decomposition, Exponentials
from mbo.model.hamiltonian import GeneralHamiltonian
from mbo.model.leads.lead import Lead
from mbo.model.loss import LossChannel
from mbo.model.system import DenseSystem, System
from mbo.numerics import bands
from mbo.numerics.arrays import Array, max_abs


def read_model(inputs: Inputs, in_time: bool = False) -> Model:
    """Return the model of the block.

    A point that is unstable or invalid gets a stable stand-in, so that the whole batch can be solved. The
    results at such a point are later replaced by NaN. If the model is wanted `in_time`, an unstable point
    that has a transient is left as it is.
    """
    study = inputs.study
    system = _read_mechanical_system(inputs) if study.is_mechanical else _read_hamiltonian(inputs)
    model = Model(system, read_baths(inputs), study.classical, study.tolerance, inputs.block.time_dependence)
    is_kept = has_a_transient(inputs) if in_time else inputs.read("model", "status") == OK
    return model.replace_unstable_points(inputs.without_repeats(is_kept))


def _read_hamiltonian(inputs: Inputs) -> GeneralHamiltonian:
    built = inputs.block.system
    matrix = _or_stand_in(inputs, inputs.read("model", "hamiltonian"), built.matrix)
    uncoupled = inputs.without_repeats(built.isolated_diagonal)
    batch = np.broadcast_shapes(matrix.shape[:-2], uncoupled.shape[:-1])
    return GeneralHamiltonian(np.broadcast_to(matrix, (*batch, *matrix.shape[-2:])), uncoupled)


def _read_mechanical_system(inputs: Inputs) -> System:
    study, block = inputs.study, inputs.block
    frequencies = _or_stand_in(inputs, inputs.read("model", "mode_frequency"), block.system.inverse_masses)
    band = _or_stand_in(inputs, inputs.read("model", "potential_band"))
    order = study.system.band_order(block.modes)
    system: System = (
        DenseSystem(frequencies, bands.to_matrix(band))
        if order is None
        else BandedSystem(frequencies, band, order)
    )
    if study.quartic:
        shift = _or_stand_in(inputs, inputs.read("model", "anharmonic_shift"))
        system = DenseSystem(frequencies, system.dense().potential + shift)
    return system


def read_baths(inputs: Inputs) -> tuple[Bath, ...]:
    """Return the baths. Their spectra are functions, not arrays, and so are rebuilt from the stored study."""
    temperatures, couplings = inputs.read("model", "bath_temperature"), inputs.read("model", "coupling")
    baths, surfaces = [], read_surfaces(inputs)
    for number, bath in enumerate(inputs.block.baths):
        stored: dict[str, Any] = {}
        stored["temperature"] = _or_stand_in(inputs, temperatures[..., number], bath.temperature)
        if isinstance(bath, ScalarBath):
            sites = len(bath.support)
            stored["coupling"] = _or_stand_in(inputs, couplings[..., number, :sites, :sites], bath.coupling)
        if isinstance(bath, Electrode):
            stored["surface"] = surfaces[number]
        baths.append(replace(bath, **stored))
    return tuple(baths)


def _or_stand_in(inputs: Inputs, stored: Array, stand_in: Array | float = 0.0) -> Array:
    """Put `stand_in` for the NaN stored where a formula in the study, such as sqrt(k) at k < 0, fails."""
    is_missing = np.isnan(stored)
    return inputs.without_repeats(
        np.where(is_missing, stand_in, stored) if np.count_nonzero(is_missing) else stored
    )


def read_decomposed(inputs: Inputs, in_time: bool = False) -> Model:
    """Return the model as `read_model` does, with each bath's sums of exponentials."""
    model, baths = read_model(inputs, in_time), list[Bath]()
    # A complex variable is stored as NAME_real and NAME_imag, and reading NAME joins the two.
    names = [name.removesuffix("_real") for name in inputs.results["decomposition"].layout.variables]
    tables = {
        name: _without_padding(inputs.read("decomposition", name))
        for name in names
        if not name.endswith(("_imag", "decomposition_error"))
    }
    swept_axes = len(inputs.block.shape)
    for number, bath in enumerate(model.baths):
        if isinstance(bath, LossChannel):  # It has no memory, and so no exponentials.
            baths.append(bath)
            continue
        row = {
            name: inputs.without_repeats(np.asarray(table.take(number, swept_axes)))
            for name, table in tables.items()
        }
        decomposition = Decomposition(
            exponentials_of(row["response_rate"], row["response_amplitude"]),
            exponentials_of(row["noise_rate"], row["noise_amplitude"]),
            row["response_error"] * row["spectrum_peak"],
            row["noise_error"] * row["spectrum_peak"],
            row["spectrum_peak"],
        )
        if isinstance(bath, ScalarBath):
            baths.append(bath.decomposed(decomposition))
        else:
            assert isinstance(bath, Lead | Electrode)
            baths.append(
                _with_parts(bath, decomposition, row["lead_response_amplitude"], row["lead_noise_amplitude"])
            )
    return replace(model, baths=tuple(baths))


def _without_padding(table: Array) -> Array:
    return table if np.isfinite(table).all() else np.nan_to_num(table)


def _with_parts(bath: Lead | Electrode, shared: Decomposition, responses: Array, noises: Array) -> Bath:
    """Give each part of a lead or an electrode its own amplitudes, with the rates and errors that they share.

    Such a bath's correlation function is a matrix. It is a sum of *parts*, each of which is a constant matrix
    from `part_couplings` times a sum of exponentials. Symmetry makes many parts and terms vanish, and those
    are left out, since each would enlarge the equations of motion.
    """

    def with_amplitudes(terms: Exponentials, amplitudes: Array) -> Exponentials:
        rates, amplitudes = np.broadcast_arrays(terms.rates, amplitudes[..., : terms.count])
        used = amplitudes.reshape(-1, terms.count).any(axis=0)
        if not used.any():
            return Exponentials(np.abs(rates[..., :1]) + 0j, amplitudes[..., :1])
        return Exponentials(rates[..., used], amplitudes[..., used])

    parts: list[CorrelationPart] = []
    for part, coupling in enumerate(couplings_of_parts(bath)):
        if parts and not responses[..., part, :].any():
            continue
        response = with_amplitudes(shared.response, responses[..., part, :])
        noise = with_amplitudes(shared.noise, noises[..., part, :])
        decomposition = replace(shared, response=response, noise=noise)
        parts.append(CorrelationPart(coupling, decomposition))
    return replace(bath, exponentials=tuple(parts))


def exponentials_of(rates: Array, amplitudes: Array) -> Exponentials:
    """Return the sum whose stored terms these are, with the axis (term) and with zeros as padding."""
    count = max(1, int(np.count_nonzero(rates, axis=-1).max()))
    rates, amplitudes = rates[..., :count], amplitudes[..., :count]
    # A padding term has no amplitude, but a rate of 0 would never decay, so it gets the largest rate.
    spare = max_abs(rates)[..., None]
    return Exponentials(np.where(rates == 0, np.where(spare == 0, 1, spare), rates), amplitudes)
