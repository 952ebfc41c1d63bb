"""What must hold of a lead's force constants, and what is worth a warning."""

from collections.abc import Iterator

import numpy as np

from mbo.numerics.arrays import Array, largest
from mbo.study.block import Block
from mbo.study.entries import Point
from mbo.study.lead_layers import directions_of, translations
from mbo.study.leads import LeadForm
from mbo.study.molecule import ASYMMETRY
from mbo.study.study import Study

# Over the largest stiffness. Below is rounding, and above is a pin that was meant.
_ROUNDING, _MEANT = 1e-9, 1e-3
MEND = "Add sum_rule: true to the lead"


def check_leads(study: Study) -> None:
    for name, lead in _leads(study).items():
        key = ("baths", name, "lead")
        for region in study.distinct_regions(lead.names):
            point = Point(study.grids, region)
            onsite, hopping, contact = map(point.array, (lead.onsite, lead.hopping, lead.contact))
            if (largest(onsite - onsite.mT, 2) > ASYMMETRY * largest(onsite, 2)).any():
                raise study.document.error((*key, "onsite"), "the matrix is not symmetric. Check its rows.")
            if not (largest(hopping, 2).all() and contact.any()):
                raise study.document.error(
                    key, "hopping or contact is zero, so no heat can leave. Give their springs."
                )
            for wire in lead.wires_at(point, study.units)[0]:
                if (lowest := wire.bands.min()) > -_ROUNDING:
                    continue
                frequency = study.quoted(wire.unit * np.sqrt(-lowest), "energy")
                advice = "The layer may be too thin for the range of the forces: make it two periods."
                if wire.bands[0, 0] < lowest / 2 and lowest > -_MEANT:
                    advice = f"It misses the acoustic sum rule. {MEND}."
                raise study.document.error(
                    key, f"a band has the imaginary frequency i × {frequency}. {advice}"
                )


def sum_rule_faults(study: Study) -> Iterator[str]:
    """At the first point of the sweep."""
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
        if _ROUNDING < (miss := largest(bulk @ shifts, 2) / largest(onsite, 2)) < _MEANT:
            top = lead.wires_at(block.point, study.units)[0][0].top
            yield (
                f"Lead {name} misses the acoustic sum rule by {miss:.0e} of its stiffness, which spoils the "
                f"transmission below about {study.quoted(float(top * miss**0.5), 'energy')}. {MEND}."
            )
        if miss > _ROUNDING or block.modes % directions or np.shape(pulled)[-1:] not in ((), (directions,)):
            return
        pulled = pulled + contact @ shifts
    roots = np.sqrt(study.system.masses_at(block.point, block.modes) * block.system.frequencies).ravel()
    forces = roots[:, None] * at_first(
        block.system.times(roots[:, None] * translations(directions, block.modes))
    )
    miss = largest(forces + pulled, 2) / largest(block.system.diagonal.ravel() * roots**2)
    if _ROUNDING < miss < _MEANT:
        yield (
            f"With its leads, the system misses the acoustic sum rule by {miss:.0e} of its stiffness, "
            "which spoils "
            f"the transmission at low frequency. {MEND}."
        )


def _leads(study: Study) -> dict[str, LeadForm]:
    return {name: bath for name, bath in study.baths.items() if isinstance(bath, LeadForm)}
