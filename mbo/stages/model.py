"""The model at each point, as every method then takes it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mbo.datasets.declaration import Cost, Notice, Size, Stage
from mbo.datasets.divergences import rigid_motion_notes
from mbo.datasets.reading import Inputs, Result, padded
from mbo.datasets.status import OK, STATUS, status_of
from mbo.datasets.variables import Dimension, declare
from mbo.model import Model
from mbo.model.banded import BandedSystem
from mbo.model.bath import Bath, ScalarBath
from mbo.model.system import DenseSystem, System
from mbo.numerics import bands
from mbo.numerics.arrays import Array, diagonal, stack
from mbo.study.baths.lead_checks import lead_doubts
from mbo.study.block import Block
from mbo.study.study import Study
from mbo.study.sweep.regions import Shape
from mbo.study.systems.networks import BondNetwork


def compute(inputs: Inputs) -> dict[str, Array]:
    block, study = inputs.block, inputs.study
    model, system, sites = block.model, block.system, _most_sites(study)
    found = {
        "free_motions": _count_free_motions(model) + 0.0,
        "status": status_of(block),
        "mode_frequency": system.frequencies,
        "potential_band": _band(system, study.system.diagonals(study.modes)),
        "band_mode": system.order + 1.0 if isinstance(system, BandedSystem) else np.empty(0),
        "lowest_frequency": system.site_frequencies.min(axis=-1),
        "highest_frequency": highest_frequency(model),
        "bath_temperature": model.temperatures,
        "support": stack([padded(bath.support + 1.0, (sites,)) for bath in model.baths], -2),
        "coupling": stack([padded(_coupling(bath), (sites, sites)) for bath in model.baths], -3),
    }
    if (masses := study.system.masses_at(block.point, block.modes)) is not None:
        found["mass"] = masses
    if study.structure:
        molecule, atoms = study.structure.molecule_at(block.point), study.modes // 3
        found["atom_position"] = padded(molecule.positions, (atoms, 3))
    return _without_stand_ins(found, block) if block.undefined.any() else found


def _count_free_motions(model: Model) -> Array:
    if isinstance(model.system, BandedSystem):  # their shapes could fill the memory, so they are only counted
        margin = max(bath.static_precision() for bath in model.baths)
        return model.system.nullity(model.static_self_energy(countered=False), margin)
    return np.asarray(model.free.diffusing_count + model.free.undamped_count)


def highest_frequency(model: Model) -> Array:
    system = model.system
    stiffened = system.stiffness + model.with_counterterms.diagonal - system.diagonal
    drag = np.zeros((*model.friction.matrix.shape[:-2], model.modes))
    drag[..., model.support] = diagonal(model.friction.matrix)  # a rate of friction counts as a frequency
    return np.asarray(np.sqrt(system.frequencies * (stiffened + system.frequencies * drag**2)).max(axis=-1))


def _without_stand_ins(found: dict[str, Array], block: Block) -> dict[str, Array]:
    system, baths = block.study.system, block.study.baths.values()
    gaps = dict.fromkeys(("mode_frequency", "potential_band", "mass"), block.point.undefined(system.entries))
    gaps["bath_temperature"] = stack([block.point.undefined(bath.temperature) for bath in baths])
    gaps["coupling"] = stack(
        [
            block.point.undefined([bath.coupling_entries, bath.follows_system and system.entries])
            for bath in baths
        ]
    )
    for name in gaps.keys() & found.keys():
        found[name] = np.where(
            gaps[name][(..., *[None] * (found[name].ndim - gaps[name].ndim))], np.nan, found[name]
        )
    return found


def _or_stand_in(inputs: Inputs, stored: Array, stand_in: Array) -> Array:
    return inputs.shared(np.where(np.isnan(stored), stand_in, stored) if np.isnan(stored).any() else stored)


def read_model(inputs: Inputs) -> Model:
    """An unstable point gets a harmless system, and the engine blanks what comes of it."""
    frequencies = _or_stand_in(
        inputs, inputs.read("model", "mode_frequency"), inputs.block.system.frequencies
    )
    band = _or_stand_in(inputs, inputs.read("model", "potential_band"), np.zeros(()))
    study, order = inputs.study, inputs.study.system.band_order(inputs.block.modes)
    system = (
        DenseSystem(frequencies, bands.to_matrix(band))
        if order is None
        else BandedSystem(frequencies, band, order)
    )
    if study.quartic:
        shift = _or_stand_in(inputs, inputs.read("model", "anharmonic_shift"), np.zeros(()))
        system = DenseSystem(frequencies, system.dense().potential + shift)
    model = Model(
        system,
        read_baths(inputs),
        study.classical,
        study.tolerance,
        inputs.block.drive,
    )
    return model.replace_unstable_points(inputs.shared(inputs.read("model", "status") == OK))


def read_baths(inputs: Inputs) -> tuple[Bath, ...]:
    """The shapes of the spectra are code, and come from the stored study."""
    temperatures, couplings = (inputs.read("model", name) for name in ("bath_temperature", "coupling"))
    baths = []
    for number, bath in enumerate(inputs.block.baths):
        if isinstance(bath, ScalarBath):
            sites = len(bath.support)
            bath = replace(
                bath, coupling=_or_stand_in(inputs, couplings[..., number, :sites, :sites], bath.coupling)
            )
        baths.append(
            replace(bath, temperature=_or_stand_in(inputs, temperatures[..., number], bath.temperature))
        )
    return tuple(baths)


def _band(system: System, count: int) -> Array:
    if not isinstance(system, BandedSystem):
        return bands.of_matrix(system.dense().potential, count)
    return system.band


def _is_reordered(study: Study) -> bool:
    return isinstance(study.system, BondNetwork) and study.system.band_order(study.modes) is not None


def _coupling(bath: Bath) -> Array:
    return bath.coupling if isinstance(bath, ScalarBath) else np.full((1, 1), np.nan)


def _most_sites(study: Study) -> int:
    return max(bath.most_sites(study.modes) for bath in study.baths.values())


def _of_the_system(study: Study) -> set[str]:
    return study.system.names


def _of_the_model(study: Study) -> set[str]:
    return study.model_names


def _of_the_couplings(study: Study) -> set[str]:
    followed = study.system.names if any(bath.follows_system for bath in study.baths.values()) else set()
    return followed.union(*(bath.coupling_names for bath in study.baths.values()), {study.swept_length or ""})


def warnings(result: Result, upstream: dict[str, Result]) -> Iterator[Notice]:
    yield from lead_doubts(result.study)
    if result.study.structure:
        yield from (("structure", doubt) for doubt in result.study.structure.doubts(result.study.has_leads))
    tables = (
        (name, term.values)
        for name, bath in result.study.baths.items()
        for term in bath.terms
        if term.values is not None
    )
    if dips := {name: -values.min() / values.max() for name, values in tables if values.min() < 0}:
        yield (
            "ripple",
            f"The table of bath {' and of '.join(dips)} dips below 0 by {max(dips.values()):.0e} of its "
            "peak. The dips count as 0.",
        )


def notes(result: Result, upstream: dict[str, Result]) -> Iterator[str]:
    yield from rigid_motion_notes(result)


def cost(size: Size, block: Shape) -> Cost:
    n = size.modes
    if size.band:
        return size.total(
            block, Cost(3e-4 + 1e-6 * n * size.band, (500 + 100 * size.band) * n), Cost(2e-8 * size.baths)
        )
    return size.total(block, Cost(2e-6 + 5e-8 * n**2 + 1e-10 * n**3, 60 * n**2), Cost(2e-8 * size.baths))


of_atoms = partial(declare, applies=lambda study: study.structure is not None)
STAGE = Stage(
    reads=(),
    variables={
        **STATUS,
        **declare("mode_frequency", "mode", "energy", "frequency Omega of a mode", swept=_of_the_system),
        **declare(
            "potential_band",
            "mode offset",
            "energy",
            "V between mode and mode + offset",
            swept=_of_the_system,
        ),
        **declare(
            "band_mode",
            "mode",
            "number",
            "mode at this place in the band",
            swept=lambda study: set(),
            applies=_is_reordered,
        ),
        **declare("mass", "mode", "mass", "mass", applies=lambda study: study.system.has_masses),
        **declare(
            "lowest_frequency",
            "",
            "energy",
            "lowest frequency of an isolated oscillator",
            swept=_of_the_system,
        ),
        **declare(
            "highest_frequency",
            "",
            "energy",
            "highest such frequency, with counter-terms and friction",
            swept=_of_the_model,
        ),
        **of_atoms(
            "atom_position", "atom axis", "length", "position", swept=lambda study: {study.swept_length}
        ),
        **declare("free_motions", "", "number", "number of motions that nothing pins", swept=_of_the_model),
        **declare("bath_temperature", "bath", "temperature", "temperature of the bath"),
        **declare(
            "support",
            "bath site",
            "number",
            "mode that the bath touches",
            swept=lambda study: {study.swept_length},
        ),
        **declare(
            "coupling",
            "bath site site2",
            "energy",
            "coupling eta between those modes",
            swept=_of_the_couplings,
        ),
    },
    dimensions={
        "axis": Dimension("axis", lambda study: list("xyz")),
        "offset": Dimension(
            "distance from the diagonal", lambda study: range(study.system.diagonals(study.modes))
        ),
        "site": Dimension("place in the bath's support", lambda study: range(1, _most_sites(study) + 1)),
    },
    cost=cost,
    compute=compute,
    warnings=warnings,
    notes=notes,
)
