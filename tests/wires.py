"""Studies of wires between two leads, which several files of tests share."""

import numpy as np
from ase import Atoms
from ase.vibrations import VibrationsData

from mbo.methods.landauer import transmission
from mbo.pipeline.admission import admit
from mbo.study.block import Block


def perfect(masses, onsite, hopping, **more):
    def lead(outwards):
        return {"masses": masses, "onsite": onsite, "hopping": outwards, "contact": outwards}

    baths = {
        "L": {"temperature": 0.9, "lead": lead(hopping.T)},
        "R": {"temperature": 0.3, "lead": lead(hopping)},
    }
    return {
        "units": "natural",
        "system": {"masses": masses, "force_constants": onsite},
        "baths": baths,
        **more,
    }


def transmitted(study, omega):
    """Without the currents, which would take far longer."""
    return transmission(Block.at_first_point(admit(study, "landauer")[0]).model, np.array(omega))[0][:, 0, 1]


def two_masses(first, second, **more):
    """Its hopping is singular."""
    return perfect(
        np.array([first, second]), np.array([[2.0, -1], [-1, 2]]), np.array([[0, 0], [-1.0, 0]]), **more
    )


def wire_of_atoms(first, last, count=9):
    """Springs to the nearest and the second neighbours, in all three directions."""
    springs = 3 * np.eye(count, k=1) + 0.5 * np.eye(count, k=2)
    springs = springs + springs.T
    hessian = np.kron(np.diag(springs.sum(axis=1)) - springs, np.diag([1, 0.4, 0.3]))
    atoms = Atoms(f"Au{count}", np.outer(np.arange(count), [2.6, 0, 0]))
    baths = {
        "L": {"temperature": 310, "lead": {"atoms": first}},
        "R": {"temperature": 290, "lead": {"atoms": last}},
    }
    return {"system": {"structure": VibrationsData.from_2d(atoms, hessian)}, "baths": baths}
