"""The dataset `model`: the model at each point, as every method then takes it.

Some models are only known once something has been solved for. `self_consistency.py` finds the temperatures of
probes and the quartic shifts. `drift_stability.py` finds whether a general Hamiltonian is stable, and
`drive_stability.py` whether a driven motion is. `protocol_scales.py` widens the range of frequencies to a
whole protocol. They are loaded by name, so that the methods they call are no part of the fingerprint of a
study that needs none of them.

Variables
---------
mode_frequency
    The frequency Ω_u, which is the coefficient of ½P_u² in the isolated oscillator.
potential_band
    The element of the potential V between `mode` and `mode` + `offset`, before any counter-term.
hamiltonian
    The matrix M of [H_S = ½ xᵀMx](study.md#any-quadratic-hamiltonian), before any counter-term.
lowest_frequency
    The lowest frequency of the isolated oscillators.
highest_frequency
    Their highest frequency, with counter-terms and friction. If the model is not mechanical, it also covers
    the normal modes.
free_motions
    The number of motions that nothing pins, such as the translations of a free molecule.
drive_frequency
    The frequency ω_d of the drive.
band_mode
    The mode at each row of `potential_band`. A `network` of 400 modes or more is reordered to narrow its
    band.
mass
    The mass m_u of each mode.
atom_position
    The position of each atom.
bath_temperature
    The bath's temperature. That of a probe is solved for. It is NaN for a loss channel that has an
    `occupation`.
support
    The modes that the bath touches.
coupling
    The bath's coupling matrix η between those modes.
loss_rate
    The rate κ of a [loss channel](study.md#loss-channels) on each of its modes. It is NaN for other baths.
loss_occupation
    The occupation n̄ of a loss channel on each of its modes. It is NaN for other baths.
growth_rate
    The largest real part of a Floquet exponent, or of a pole if the model is static. If it is positive, a
    motion grows.
anharmonic_shift
    What the quartic terms add to V, in the self-consistent harmonic approximation.
shift_over_width
    The largest shift of a normal mode by the quartic terms, over that mode's line width.

Dimensions
----------
axis
    The Cartesian axes x, y and z.
offset
    The distance from the diagonal of V, from 0.
site
    The places in the list of the modes that a bath touches, from 1.
"""

from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from mbo.datasets.cost import Cost, Size
from mbo.datasets.declaration import Notice, Stage, Upstream
from mbo.datasets.divergences import rigid_motion_notes
from mbo.datasets.reading import Inputs, Result, padded
from mbo.datasets.sections import from_sections
from mbo.datasets.status import STATUS, status_of
from mbo.datasets.stored_model import potential_band
from mbo.datasets.stored_surfaces import SURFACE_DIMENSIONS, SURFACE_POLES, read_surfaces
from mbo.datasets.stored_vibrations import VIBRATIONS, has_vibrations, vibration_values
from mbo.datasets.variables import (
    Dimension,
    amended,
    declare,
    has_a_model,
    has_a_structure,
    has_loss,
    is_a_crystal,
    is_driven,
    is_mechanical,
    is_not_mechanical,
    only_if,
    unswept,
)
from mbo.model import Model
from mbo.model.banded import BandedSystem
from mbo.model.bath import ScalarBath
from mbo.model.loss import LossChannel
from mbo.numerics.arrays import Array, broadcast_shapes, diagonal, max_abs, stack, symplectic_form
from mbo.numerics.eigenbasis import eigenvalues
from mbo.stages.interfaces import crystal_model
from mbo.study.block import Block
from mbo.study.lead_doubts import lead_doubts
from mbo.study.study import Study
from mbo.study.sweep.entries import names_in
from mbo.study.sweep.regions import Shape
from mbo.study.systems.networks import BondNetwork


def _has_drift_stability(study: Study) -> bool:
    return not (study.is_mechanical or study.protocol)


def _is_reordered(study: Study) -> bool:
    """Tell whether the study has a reordered network, whose band of V is not in the order of the modes."""
    return (
        study.is_mechanical
        and isinstance(study.system, BondNetwork)
        and study.system.band_order(study.modes) is not None
    )


def _has_masses(study: Study) -> bool:
    """Tell whether the study has masses."""
    return study.system.has_masses


def _has_a_growth_rate(study: Study) -> bool:
    """Tell whether the study has a drive or is a static one that is not mechanical."""
    return is_driven(study) or _has_drift_stability(study)


def _has_quartic_terms(study: Study) -> bool:
    """Tell whether the study has quartic terms."""
    return bool(study.quartic)


def _further_modules(study: Study) -> list[str]:
    needs = {
        "protocol_scales": study.protocol,
        "drift_stability": _has_drift_stability(study),
        "self_consistency": study.quartic or study.has_probes,
        "drive_stability": study.drive,
    }
    return [f"{__name__}.{name}" for name, is_needed in needs.items() if is_needed]


def _further_steps(study: Study) -> list[Any]:
    """Return the modules that amend this stage for a study, each with `amend`, `warnings` and `cost`."""
    return [import_module(name) for name in _further_modules(study)]


def _compute(inputs: Inputs) -> dict[str, Array]:
    if surfaces := read_surfaces(inputs, "surface"):
        inputs = replace(inputs, block=Block(inputs.study, inputs.block.region, surfaces))
    block, study = inputs.block, inputs.study
    model, system, sites = block.model, block.system, _most_sites(study)
    values = {
        "status": status_of(block),
        "free_motions": (model.frozen_at_start() if study.protocol else model).free_motion_count + 0.0,
        "mode_frequency": system.inverse_masses
        if study.is_mechanical
        else system.isolated_diagonal[..., block.modes :],
        "lowest_frequency": system.site_frequencies.min(axis=-1),
        "highest_frequency": highest_frequency(model),
        "bath_temperature": model.temperatures,
    } | _of_couplings(block, sites)
    if study.is_mechanical:
        values["potential_band"] = potential_band(block)
    else:
        values["hamiltonian"] = system.matrix
    if isinstance(system, BandedSystem):
        values["band_mode"] = system.order + 1.0
    if surfaces:  # Every later stage builds its baths from this dataset alone.
        values |= {name: inputs.read("surface", name) for name in SURFACE_POLES}
    if model.has_loss:
        values |= _of_loss_channels(block, sites)
    if (masses := study.system.masses_at(block.point, block.modes)) is not None:
        values["mass"] = masses
    if study.structure:
        values["atom_position"] = padded(
            study.structure.molecule_at(block.point).positions, (study.modes // 3, 3)
        )
    if has_vibrations(study):
        values |= vibration_values(block)
    if block.undefined.any():
        _blank_stand_ins(values, block)
    for step in _further_steps(study):
        values |= step.amend(inputs, values)
    return values


def _of_couplings(block: Block, sites: int) -> dict[str, Array]:
    """Return each bath's modes, counted from 1, and its η between them. NaN fills the rest of the `sites`."""
    scalar = {
        number: bath.coupling for number, bath in enumerate(block.baths) if isinstance(bath, ScalarBath)
    }
    batch = broadcast_shapes(block.point.single, *[matrix.shape[:-2] for matrix in scalar.values()])
    supports = np.full((len(block.baths), sites), np.nan)
    couplings = np.full((*batch, len(block.baths), sites, sites), np.nan)
    for number, bath in enumerate(block.baths):
        modes = sorted({site % block.modes + 1 for site in bath.support.tolist()})
        supports[number, : len(modes)] = modes
        if number in scalar:
            couplings[..., number, : len(modes), : len(modes)] = scalar[number]
    return {"support": supports, "coupling": couplings}


def _of_loss_channels(block: Block, sites: int) -> dict[str, Array]:
    """Return κ and n̄ on each bath's modes, and the temperatures, with NaN where a bath has no such thing."""
    rates, quanta = np.full((2, *block.shape, len(block.baths), sites), np.nan)
    for number, bath in enumerate(block.baths):
        if isinstance(bath, LossChannel):
            count = len(bath.support) // 2
            rates[..., number, :count] = bath.rates[..., :count]
            quanta[..., number, :count] = bath.occupation[..., :count]
    has_none = [bath.temperature is None for bath in block.study.baths.values()]
    is_undefined = block.undefined[..., None, None]
    return {
        "loss_rate": np.where(is_undefined, np.nan, rates),
        "loss_occupation": np.where(is_undefined, np.nan, quanta),
        "bath_temperature": np.where(has_none, np.nan, block.model.temperatures),
    }


def highest_frequency(model: Model) -> Array:
    """Return the highest frequency of an isolated oscillator, with its counter-terms and its friction.

    In a rotating frame the couplings can exceed all such frequencies. So for a model that is not mechanical
    the normal modes count too, whose frequencies are the sizes of the eigenvalues of σM.
    """
    if not model.is_mechanical:
        n, hamiltonian = model.modes, model.with_counterterms
        generator = hamiltonian.matrix @ symplectic_form(n)
        friction = diagonal(model.friction.dense(2 * n))[..., :n] * model.system.inverse_masses
        # The eigenvalues come as ±λ, so the square has each twice. That leaves an eigensolver half the work.
        normal = np.sqrt(max_abs(eigenvalues(generator @ generator)))
        return np.asarray(np.maximum(max_abs(np.hypot(hamiltonian.site_frequencies, friction)), normal))
    system = model.mechanical_system
    stiffened = system.stiffness + model.with_counterterms.diagonal - system.diagonal
    drag = np.zeros((*model.friction.matrix.shape[:-2], model.modes))
    drag[..., model.support] = diagonal(model.friction.matrix)  # a rate of friction counts as a frequency
    return np.asarray(np.sqrt(system.frequencies * (stiffened + system.frequencies * drag**2)).max(axis=-1))


def _blank_stand_ins(values: dict[str, Array], block: Block) -> None:
    """Store NaN, and not the number that stood in for it, wherever an expression has no value."""
    system, baths, undefined = block.study.system, block.study.baths.values(), block.point.undefined
    gaps = dict.fromkeys(("mode_frequency", "potential_band", "mass"), undefined(system.entries))
    gaps |= dict.fromkeys(VIBRATIONS, gaps["mass"])
    gaps["hamiltonian"] = undefined(block.study.hamiltonian_entries)
    gaps["bath_temperature"] = stack([undefined(bath.temperature) for bath in baths])
    gaps["coupling"] = stack(
        [
            undefined([bath.coupling_entries, bath.switch, bath.follows_system and system.entries])
            for bath in baths
        ]
    )
    for name in gaps.keys() & values.keys():
        is_missing = gaps[name][(..., *[None] * (values[name].ndim - gaps[name].ndim))]
        values[name] = np.where(is_missing, np.nan, values[name])


def _most_sites(study: Study) -> int:
    return max(bath.most_sites(study.modes) for bath in study.baths.values())


def _names_in_the_couplings(study: Study) -> set[str]:
    followed = study.system.names if any(bath.follows_system for bath in study.baths.values()) else set()
    return followed.union(*(bath.coupling_names for bath in study.baths.values()), _length(study))


def _length(study: Study) -> set[str]:
    return {study.swept_length or ""}


def _warnings(result: Result, upstream: Upstream) -> Iterator[Notice]:
    study = result.study
    yield from lead_doubts(study)
    if study.structure:
        yield from (("structure", doubt) for doubt in study.structure.doubts(study.has_leads))
    tables = [
        (name, term.values)
        for name, bath in study.baths.items()
        for term in bath.terms
        if term.values is not None
    ]
    if dips := {name: -values.min() / values.max() for name, values in tables if values.min() < 0}:
        yield (
            "ripple",
            f"The table of bath {' and of '.join(dips)} dips below 0 by {max(dips.values()):.0e} of its "
            "peak. The dips count as 0.",
        )
    for step in _further_steps(study):
        yield from step.warnings(result)


def _cost(size: Size, block: Shape) -> Cost:
    n = size.modes
    if size.band:
        each_model = Cost(3e-4 + 1e-6 * n * size.band, (500 + 100 * size.band) * n)
    else:
        each_model = Cost(2e-6 + 5e-8 * n**2 + 1e-10 * n**3, 60 * n**2)
    if not size.study.is_mechanical:  # M has four times the elements of V, and all its eigenvalues are found
        each_model = Cost(1e-5 + 2e-7 * n**2 + 4e-9 * n**3, 300 * n**2)
    if has_vibrations(size.study):
        each_model += Cost(1e-4 + 3e-10 * n**3, 40 * n**2)
    plain = size.total(block, each_model, Cost(2e-8 * size.baths))
    return sum((step.cost(size, block) for step in _further_steps(size.study)), plain)


_OF_A_FINITE_MODEL = Stage(
    reads=(),
    optional_reads=lambda study: ["surface"] if study.electrodes else [],
    variables=amended(
        STATUS,
        SURFACE_POLES,
        amended(
            declare("mode_frequency", "mode", "energy", "frequency Omega of a mode"),
            only_if(
                is_mechanical,
                declare("potential_band", "mode offset", "energy", "V between mode and mode + offset"),
            ),
            only_if(
                is_not_mechanical,
                declare("hamiltonian", "quadrature quadrature2", "energy", "matrix M of the Hamiltonian"),
            ),
            declare("lowest_frequency", "", "energy", "lowest frequency of an isolated oscillator"),
            swept=lambda study: set(names_in(study.hamiltonian_entries)),
        ),
        amended(
            declare(
                "highest_frequency", "", "energy", "highest such frequency, with counter-terms and friction"
            ),
            declare("free_motions", "", "number", "number of motions that nothing pins"),
            only_if(is_driven, declare("drive_frequency", "", "energy", "frequency of the drive")),
            swept=lambda study: study.model_names,
        ),
        only_if(
            _is_reordered,
            declare("band_mode", "mode", "number", "mode at this place in the band", swept=unswept),
        ),
        only_if(_has_masses, declare("mass", "mode", "mass", "mass")),
        only_if(
            has_a_structure,
            declare("atom_position", "atom axis", "length", "position", swept=_length),
        ),
        VIBRATIONS,
        declare("bath_temperature", "bath", "temperature", "temperature of the bath"),
        declare("support", "bath site", "number", "mode that the bath touches", swept=_length),
        declare(
            "coupling",
            "bath site site2",
            "energy",
            "coupling eta between those modes",
            swept=_names_in_the_couplings,
        ),
        only_if(
            has_loss,
            declare("loss_rate", "bath site", "rate", "rate kappa at which a loss channel drains quanta"),
            declare("loss_occupation", "bath site", "number", "number of quanta in a loss channel"),
        ),
        only_if(
            _has_a_growth_rate,
            declare("growth_rate", "", "energy", "largest real part of a Floquet exponent"),
        ),
        only_if(
            _has_quartic_terms,
            declare(
                "anharmonic_shift",
                "mode mode2",
                "energy",
                "shift of V, in the self-consistent harmonic approximation",
            ),
            declare("shift_over_width", "", "number", "largest shift of a normal mode, over its line width"),
        ),
    ),
    dimensions={
        **SURFACE_DIMENSIONS,
        "axis": Dimension("axis", lambda study: list("xyz")),
        "offset": Dimension(
            "distance from the diagonal", lambda study: range(study.system.diagonals(study.modes))
        ),
        "site": Dimension("place in the bath's support", lambda study: range(1, _most_sites(study) + 1)),
    },
    cost=_cost,
    compute=_compute,
    warnings=_warnings,
    notes=lambda result, upstream: rigid_motion_notes(result),
    further_modules=_further_modules,
)
STAGE = from_sections((has_a_model, _OF_A_FINITE_MODEL), (is_a_crystal, crystal_model.SECTION))
