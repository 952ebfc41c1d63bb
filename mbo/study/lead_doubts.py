"""The warnings on a study's leads, which its results store, and the advice for an unstable junction."""

from collections.abc import Iterator

import numpy as np

from mbo.numerics.arrays import Array, max_abs
from mbo.study.baths import sum_rule
from mbo.study.baths.sum_rule import DELIBERATE_PIN, ROUNDING
from mbo.study.block import Block
from mbo.study.study import Study
from mbo.study.systems.molecule import LEAST_REPORTED_IMAGINARY, translations
from mbo.study.systems.periodic_cell import repeats_across_the_flow

_UNLIKE_ENDS = 1e-2  # A cut that misses the sum rule by more has repeated forces that are not the wire's.


def lead_doubts(study: Study) -> Iterator[tuple[str, str]]:
    """Yield the cause and the text of each warning on a study's leads."""
    leads = study.leads
    if leads and study.structure:
        (molecule,) = study.structure.molecules.values()
        ends = [np.unique(lead.sites // 3) for lead in leads.values()]
        if repeats_across_the_flow(molecule.positions, molecule.cell, ends):
            yield (
                "periodic_across",
                "The structure is periodic across the flow of heat. Its currents, conductance and "
                "transmission are those of the transverse wave vector k = 0 alone. Divided by the cell's "
                "area they are not a conductance per area, and may be many times too large. "
                + _per_area_advice(study),
            )
        if study.is_an_interface and study.structure.slab:
            yield from study.structure.slab.doubts()
    yield from (("sum_rule", fault) for fault in _sum_rule_faults(study))
    frequency = max((lead.imaginary_frequency or 0 for lead in leads.values()), default=0)
    if frequency > LEAST_REPORTED_IMAGINARY:
        yield (
            "lead_noise",
            f"With its leads, the system had an imaginary frequency of about {frequency:.2g}i cm^-1, which "
            "was taken for noise and made real.",
        )
    mismatch = max((lead.end_mismatch or 0 for lead in leads.values()), default=0)
    if mismatch > _UNLIKE_ENDS:
        yield (
            "lead_ends",
            f"The forces at the structure's ends differ from those further in by {mismatch:.0%} of the "
            "largest, so the leads are not quite the wire. The sum rule was restored. Name a thicker layer, "
            "or compute the Hessian in a cell that is periodic along the wire.",
        )


def _per_area_advice(study: Study) -> str:
    """Say where a structure that repeats across the flow has its results per area, or why it has none."""
    assert study.structure is not None
    if study.is_an_interface:
        return (
            "Use conductance_per_area and steady_flux, which are summed over all k. The stage landauer has "
            "them, and the quicker stage heat_per_area has them alone."
        )
    if (slab := study.structure.slab) and slab.obstacle:
        return f"There is no sum over k, because {slab.obstacle}"
    return (
        "The sum over k needs a slab that repeats in two directions across the flow, with two baths that "
        "are both lead: {atoms}, and no lead.from, probe, switch, drive, protocol or field. A sheet "
        "that repeats in one has no area. A supercell that is wider across the flow samples more k: widen it "
        "until the value settles."
    )


def instability_advice(study: Study) -> str:
    """Return what to do about a system that is unstable once its leads are attached."""
    if any(_sum_rule_faults(study)):
        return f"It misses the acoustic sum rule. {sum_rule_advice(study)}"
    return (
        "The system's diagonal must hold the contacts' springs. If it does, the junction is at no minimum: "
        "relax it, and compute the forces again."
    )


def sum_rule_advice(study: Study) -> str:
    """Return a sentence on how this study can be made to obey the acoustic sum rule."""
    if sum_rule.can_be_mended(study.system, study.leads.values()):
        return "Add sum_rule: true to the lead."
    return "Correct the diagonal force constants, so that the forces on each mode add up to 0."


def _sum_rule_faults(study: Study) -> Iterator[str]:
    """Yield a sentence on each small miss of the acoustic sum rule, at the first point of the sweep."""
    if not study.leads:
        return
    block = Block.at_first_point(study)
    factor = study.units["stiffness"].factor
    pull_of_leads: Array = np.zeros(())  # The force on each mode of the system if the leads are translated.

    def unbatched(matrix: Array) -> Array:
        return matrix.reshape(matrix.shape[-2:])

    for name, lead in study.leads.items():
        onsite, hopping, contact = (unbatched(block.point.array(matrix)) / factor for matrix in lead.matrices)
        directions = sum_rule.directions_of(onsite + hopping + hopping.T)
        miss = sum_rule.miss_of_wire(onsite, hopping)
        if ROUNDING < miss < DELIBERATE_PIN:
            top = lead.wires_at(block.point, study.units)[0][0].top
            yield (
                f"Lead {name} misses the acoustic sum rule by {miss:.0e} of its stiffness, which spoils the "
                f"transmission below about {study.quoted(float(top * miss**0.5), 'energy')}. "
                f"{sum_rule_advice(study)}"
            )
        has_other_directions = pull_of_leads.ndim > 0 and pull_of_leads.shape[-1] != directions
        if miss > ROUNDING or block.modes % directions or has_other_directions:
            return  # No rigid translation of the whole junction could be free.
        pull_of_leads = pull_of_leads + contact @ translations(directions, len(onsite))
    # The force constants are √(mΩ) V √(mΩ).
    masses = study.system.masses_at(block.point, block.modes)
    roots = np.sqrt(masses * block.oscillators.inverse_masses).ravel()
    shifts = roots[:, None] * translations(directions, block.modes)
    forces = roots[:, None] * unbatched(block.oscillators.times(shifts))
    miss = float(max_abs(forces + pull_of_leads, 2) / max_abs(block.oscillators.diagonal.ravel() * roots**2))
    if ROUNDING < miss < DELIBERATE_PIN:
        yield (
            f"With its leads, the system misses the acoustic sum rule by {miss:.0e} of its stiffness, "
            f"which spoils the transmission at low frequency. {sum_rule_advice(study)}"
        )
