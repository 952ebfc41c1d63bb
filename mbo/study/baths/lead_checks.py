"""What must hold of a lead's force constants, and what is worth a warning."""

from collections.abc import Iterator

import numpy as np

from mbo.numerics.arrays import Array, max_abs, safe_divide
from mbo.study.reading.baths.lead_layers import can_be_mended, directions_of, translations
from mbo.study.reading.baths.lead_noise import ROUNDING
from mbo.study.baths.lead_periodicity import repeats_across_the_flow
from mbo.study.baths.leads import LeadForm
from mbo.study.block import Block
from mbo.study.study import Study
from mbo.study.sweep.entries import Point
from mbo.study.systems.molecule import ASYMMETRY

_MEANT = 1e-3  # A miss of the sum rule above this share of the largest stiffness is a pin that was meant.
_UNLIKE_ENDS = 1e-2  # A cut that misses the sum rule by more has repeated forces that are not the wire's.
_AUDIBLE = 0.1  # An imaginary frequency below this, in cm⁻¹, is made real without a word, as in a molecule.


def check_leads(study: Study) -> None:
    """Refuse a lead that is asymmetric, that carries nothing, or that has an imaginary band."""
    for name, lead in _leads(study).items():
        key = ("baths", name, "lead")
        for region in study.distinct_regions(lead.names):
            point = Point(study.grids, region)
            onsite, hopping, contact = map(point.array, (lead.onsite, lead.hopping, lead.contact))
            if (max_abs(onsite - onsite.mT, 2) > ASYMMETRY * max_abs(onsite, 2)).any():
                raise study.document.error((*key, "onsite"), "the matrix is not symmetric. Check its rows.")
            if not (max_abs(hopping, 2).all() and contact.any()):
                raise study.document.error(
                    key, "hopping or contact is zero, so no heat can leave. Give their springs."
                )
            misses_sum_rule = any(
                _miss(*matrices) > ROUNDING
                for matrices in zip(
                    *(own.reshape(-1, *own.shape[-2:]) for own in np.broadcast_arrays(onsite, hopping))
                )
            )
            for wire in lead.wires_at(point, study.units)[0]:
                if (lowest := wire.bands.min()) > -ROUNDING:
                    continue
                frequency = study.quoted(wire.unit * np.sqrt(-lowest), "energy")
                # A band that is soft at k = 0 may be a twist, which the sum rule does not touch.
                if wire.bands[0, 0] < lowest / 2 and lowest > -_MEANT and misses_sum_rule:
                    advice = f"It misses the acoustic sum rule. {_sum_rule_advice(study)}"
                else:
                    advice = (
                        "If the layer is too thin for the range of the forces, make it two periods. "
                        "Otherwise the wire is at no minimum: relax it and its period, and compute the "
                        "forces again."
                    )
                raise study.document.error(
                    key, f"a band has the imaginary frequency i × {frequency}. {advice}"
                )


def lead_doubts(study: Study) -> Iterator[tuple[str, str]]:
    """Yield the cause and the text of each warning on a study's leads."""
    leads = _leads(study)
    if leads and study.structure:
        (molecule,) = study.structure.molecules.values()
        ends = [np.unique(lead.support(study.modes) // 3) for lead in leads.values()]
        if repeats_across_the_flow(molecule, ends):
            yield (
                "periodic_across",
                "The structure is periodic across the flow of heat, but is treated as a wire one cell wide. "
                "The results are those of the transverse wave vector k = 0 alone. Divided by the cell's "
                "area they are not a conductance per area, and may be many times too large. A supercell "
                "that is wider across the flow samples more k: widen it until the value per area settles.",
            )
    yield from (("sum_rule", fault) for fault in _sum_rule_faults(study))
    if (frequency := max((lead.imaginary_frequency for lead in leads.values()), default=0)) > _AUDIBLE:
        yield (
            "lead_noise",
            f"With its leads, the system had an imaginary frequency of about {frequency:.2g}i cm^-1, which "
            "was taken for noise and made real.",
        )
    if (mismatch := max((lead.end_mismatch for lead in leads.values()), default=0)) > _UNLIKE_ENDS:
        yield (
            "lead_ends",
            f"The forces at the structure's ends differ from those further in by {mismatch:.0%} of the "
            "largest, so the leads are not quite the wire. The sum rule was restored. Name a thicker layer, "
            "or compute the Hessian in a cell that is periodic along the wire.",
        )


def instability_advice(study: Study) -> str:
    """Return what to do about a system that is unstable once its leads are attached."""
    if any(_sum_rule_faults(study)):
        return f"It misses the acoustic sum rule. {_sum_rule_advice(study)}"
    return (
        "The system's diagonal must hold the contacts' springs. If it does, the junction is at no minimum: "
        "relax it, and compute the forces again."
    )


def _miss(onsite: Array, hopping: Array) -> float:
    """Return by how much a wire misses the acoustic sum rule, over its largest force constant."""
    bulk = onsite + hopping + hopping.T
    return float(
        safe_divide(max_abs(bulk @ translations(directions_of(bulk), len(bulk)), 2), max_abs(onsite, 2))
    )


def _sum_rule_advice(study: Study) -> str:
    if can_be_mended(study.system, _leads(study)):
        return "Add sum_rule: true to the lead."
    return "Correct the diagonal force constants, so that the forces on each mode add up to 0."


def _sum_rule_faults(study: Study) -> Iterator[str]:
    """Yield a sentence on each small miss of the acoustic sum rule, at the first point of the sweep."""
    if not (leads := _leads(study)):
        return
    block, pulled, factor = Block.at_first_point(study), np.zeros(()), study.units["stiffness"].factor

    def at_first(entries: Array) -> Array:
        return entries.reshape(entries.shape[-2:])

    for name, lead in leads.items():
        onsite, hopping, contact = (
            at_first(block.point.array(own)) / factor for own in (lead.onsite, lead.hopping, lead.contact)
        )
        directions = directions_of(bulk := onsite + hopping + hopping.T)
        shifts = translations(directions, len(bulk))
        if ROUNDING < (miss := _miss(onsite, hopping)) < _MEANT:
            top = lead.wires_at(block.point, study.units)[0][0].top
            yield (
                f"Lead {name} misses the acoustic sum rule by {miss:.0e} of its stiffness, which spoils the "
                f"transmission below about {study.quoted(float(top * miss**0.5), 'energy')}. "
                f"{_sum_rule_advice(study)}"
            )
        if miss > ROUNDING or block.modes % directions or np.shape(pulled)[-1:] not in ((), (directions,)):
            return
        pulled = pulled + contact @ shifts
    roots = np.sqrt(study.system.masses_at(block.point, block.modes) * block.system.frequencies).ravel()
    forces = roots[:, None] * at_first(
        block.system.times(roots[:, None] * translations(directions, block.modes))
    )
    miss = float(max_abs(forces + pulled, 2) / max_abs(block.system.diagonal.ravel() * roots**2))
    if ROUNDING < miss < _MEANT:
        yield (
            f"With its leads, the system misses the acoustic sum rule by {miss:.0e} of its stiffness, "
            f"which spoils the transmission at low frequency. {_sum_rule_advice(study)}"
        )


def _leads(study: Study) -> dict[str, LeadForm]:
    return {name: bath for name, bath in study.baths.items() if isinstance(bath, LeadForm)}
