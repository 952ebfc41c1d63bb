"""The acoustic sum rule of a lead, which says that moving everything by one distance takes no force.

With T the matrix whose columns are those rigid translations, a wire must have

    (onsite + hopping + hoppingᵀ) T = 0.

A wire that misses the rule is pinned, or unstable, at low frequency.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mbo.numerics.arrays import Array, max_abs, safe_divide
from mbo.study.baths.leads import Layers
from mbo.study.systems.molecule import translations
from mbo.study.systems.structure import Structure
from mbo.study.systems.system_form import SystemForm
from mbo.study.systems.systems import Masses

ROUNDING = 1e-9  # A miss below this share of the largest stiffness is rounding, and needs no remedy.
DELIBERATE_PIN = 1e-3  # A miss above this share of the largest stiffness is too large to be noise.
_NEARLY_SPATIAL = 0.05  # Computed forces between atoms in space miss the rule along each axis by less.


def directions_of(bulk: Array) -> int:
    """Return 3 if a layer's onsite + hopping + hoppingᵀ is nearly that of atoms in space, and otherwise 1."""
    if len(bulk) % 3:
        return 1
    return 3 if max_abs(bulk @ translations(3, len(bulk)), 2) <= _NEARLY_SPATIAL * max_abs(bulk, 2) else 1


def miss_of_wire(onsite: Array, hopping: Array) -> float:
    """Return by how much a wire misses the sum rule, over its largest force constant."""
    bulk = onsite + hopping + hopping.T
    forces = bulk @ translations(directions_of(bulk), len(bulk))
    return float(safe_divide(max_abs(forces, 2), max_abs(onsite, 2)))


def force_constants_of(system: SystemForm) -> Any:
    """Return the entries of a system's matrix of force constants, or None if it is not given as one."""
    if isinstance(system, Structure):
        return next(iter(system.molecules.values())).hessian
    return system.force_constants.values if isinstance(system, Masses) else None


def can_be_mended(system: SystemForm, leads: Iterable[Layers]) -> bool:
    """Return whether all forces of the system and its leads are plain numbers, which no sweep changes."""
    matrices = [force_constants_of(system), *(matrix for lead in leads for matrix in lead.matrices)]
    return all(isinstance(matrix, np.ndarray) for matrix in matrices)
