"""Builds the `Model` of a block of points from the stored results of the model and decomposition stages.

Every method starts from what is stored, so the datasets are a true record of what was solved. The study
builds the model, and each array of it that differs from the stored one is replaced. If none does, the stages
share one model, with all that has been worked out about it.

A *block* is a rectangle of *points*, each of which is one set of values of the study's sweep.
"""

import operator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from mbo.datasets.reading import Inputs
from mbo.datasets.status import OK
from mbo.datasets.stored_surfaces import read_surfaces
from mbo.datasets.unstable_points import has_a_transient
from mbo.decomposition.lead_fit import couplings_of_parts
from mbo.model import Model
from mbo.model.banded import BandedSystem
from mbo.model.bath import Bath, CorrelationPart, ScalarBath
from mbo.model.electrode import Electrode, with_surfaces
from mbo.model.exponentials import Decomposition, Exponentials
from mbo.model.hamiltonian import GeneralHamiltonian, Hamiltonian
from mbo.model.leads.lead import Lead
from mbo.model.loss import LossChannel
from mbo.model.system import DenseSystem
from mbo.numerics import bands
from mbo.numerics.arrays import Array, broadcast_shapes, max_abs
from mbo.study.block import Block

_Part = TypeVar("_Part", bound=Model | BandedSystem | Bath)


def read_model(inputs: Inputs, in_time: bool = False) -> Model:
    """Return the model of the block.

    A point that is unstable or invalid gets a stable stand-in, so that the whole batch can be solved. The
    results at such a point are later replaced by NaN. If the model is wanted `in_time`, an unstable point
    that has a transient is left as it is.
    """
    system = _read_mechanical_system(inputs) if inputs.study.is_mechanical else _read_hamiltonian(inputs)
    model = _amended(inputs.block.model, system=system, baths=read_baths(inputs))
    is_kept = has_a_transient(inputs) if in_time else inputs.read("model", "status") == OK
    return model.replace_unstable_points(inputs.without_repeats(is_kept))


def potential_band(block: Block) -> Array:
    """Return the V of a mechanical system as it is stored, which is a band (..., mode, offset)."""
    system, study = block.system, block.study
    if isinstance(system, BandedSystem):
        return system.band
    return bands.of_matrix(system.stiffness_matrix, study.system.diagonals(study.modes))


def _read_hamiltonian(inputs: Inputs) -> GeneralHamiltonian:
    built = inputs.block.system
    matrix = _stored_or_built(inputs, inputs.read("model", "hamiltonian"), built.matrix)
    uncoupled = inputs.without_repeats(built.isolated_diagonal)
    batch = broadcast_shapes(matrix.shape[:-2], uncoupled.shape[:-1])
    return GeneralHamiltonian(np.broadcast_to(matrix, (*batch, *matrix.shape[-2:])), uncoupled)


def _read_mechanical_system(inputs: Inputs) -> Hamiltonian:
    system, built_band = inputs.block.system, potential_band(inputs.block)
    frequencies = _stored_or_built(inputs, inputs.read("model", "mode_frequency"), system.inverse_masses)
    # In a sweep of lengths, the stored band has room for the widest.
    stored_band = inputs.read("model", "potential_band")[..., : built_band.shape[-1]]
    band = _stored_or_built(inputs, stored_band, built_band)
    if isinstance(system, BandedSystem):
        system = _amended(system, frequencies=frequencies, band=band)
    elif frequencies is not system.inverse_masses or band is not built_band:
        system = DenseSystem(frequencies, bands.to_matrix(band))
    if inputs.study.quartic:
        shift = _stored_or_built(inputs, inputs.read("model", "anharmonic_shift"), np.zeros(()))
        system = DenseSystem(frequencies, system.stiffness_matrix + shift)
    return system


def read_baths(inputs: Inputs) -> tuple[Bath, ...]:
    """Return the baths. Their spectra are functions, not arrays, and so are rebuilt from the stored study."""
    temperatures, couplings = inputs.read("model", "bath_temperature"), inputs.read("model", "coupling")
    built, baths = inputs.block.baths, []
    factor = inputs.study.units["temperature"].factor
    for number, bath in enumerate(with_surfaces(built, read_surfaces(inputs))):
        stored = {
            "temperature": _stored_or_built(inputs, temperatures[..., number], bath.temperature, factor)
        }
        if isinstance(bath, ScalarBath):
            sites = len(bath.support)
            stored["coupling"] = _stored_or_built(
                inputs, couplings[..., number, :sites, :sites], bath.coupling
            )
        baths.append(_amended(bath, **stored))
    return built if all(map(operator.is_, baths, built)) else tuple(baths)


def _stored_or_built(inputs: Inputs, stored: Array, built: Array, factor: float = 1.0) -> Array:
    """Return the stored values, or the very array that the study has `built` if it is what was stored.

    Storing has multiplied the values by the `factor` of their unit, and reading has divided by it. The built
    values also stand in for the NaN that is stored where a formula, such as sqrt(k) at k < 0, fails.
    """
    if not np.count_nonzero(stored != (built if factor == 1 else built * factor / factor)):
        return built
    return inputs.without_repeats(np.where(np.isnan(stored), built, stored))


def _amended(part: _Part, **fields: Any) -> _Part:
    """Return a part of a model with these fields, which is the part itself if it has them already."""
    changed = {name: value for name, value in fields.items() if value is not getattr(part, name)}
    return replace(part, **changed) if changed else part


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
    return model.with_decomposed(tuple(baths))


def _without_padding(table: Array) -> Array:
    """Return a stored table with 0 in place of the NaN that pads its short rows."""
    return np.where(np.isnan(table), 0, table)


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
    is_padding = rates == 0
    count = max(1, rates.shape[-1] - int(is_padding.sum(axis=-1).min()))
    rates, amplitudes, is_padding = rates[..., :count], amplitudes[..., :count], is_padding[..., :count]
    if is_padding.any():  # It has no amplitude, but a rate of 0 would never decay, so it gets the largest.
        spare = max_abs(rates)[..., None]
        rates = np.where(is_padding, np.where(spare == 0, 1, spare), rates)
    return Exponentials(rates, amplitudes)
