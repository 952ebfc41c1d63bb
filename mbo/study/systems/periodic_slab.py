"""Holds what a structure keeps for the sum over k, if it is a periodic slab between two leads."""

from collections.abc import Iterator
from dataclasses import dataclass

from mbo.model.crystals.slab import Slab
from mbo.numerics.arrays import Array
from mbo.study.form import Form, StoredArray
from mbo.study.systems.molecule import Molecule
from mbo.study.units import STIFFNESS_UNIT


@dataclass(frozen=True, eq=False, kw_only=True)
class PeriodicSlab(Form):
    """The plane, the ends and the forces of a periodic slab."""

    cell: StoredArray
    """The two lattice vectors of the plane in Å, and then the one along the flow, if there is one."""
    ends: list[StoredArray]
    """The moving atoms, from 0, of the layer that each lead repeats, and those of the next layer."""
    hessian: StoredArray
    """The force constants in N/m as they were read, before the leads were cut from them."""
    edge_force: float | None = None
    """The largest force that reaches across half of the cell, over the largest, if it deserves a warning."""
    imaginary_frequency: float | None = None
    """The largest imaginary frequency of the half crystals in cm⁻¹, if it deserves a warning."""
    obstacle: str | None = None
    """The reason that there is no conductance per area, if there is none."""

    def build(self, molecule: Molecule, masses: Array | None = None) -> Slab:
        """Return the slab in the solvers' units, with the atoms of `molecule` and any other masses."""
        masses = molecule.masses if masses is None else masses
        return Slab.of(self.cell, molecule.positions, masses, self.hessian / STIFFNESS_UNIT, self.ends)

    def doubts(self) -> Iterator[tuple[str, str]]:
        """Yield the cause and the text of each warning on the conductance per area."""
        if self.edge_force:
            yield (
                "narrow_slab",
                f"The slab's cell is too narrow for its forces: one of {self.edge_force:.0%} of the largest "
                "reaches across half of it, and cannot be told from the force on another image. So "
                "conductance_per_area and steady_flux may be far off. Compute the Hessian in a cell that is "
                "more than twice as wide as the forces reach.",
            )
        if self.imaginary_frequency:
            yield (
                "imaginary_bands",
                f"The crystals that continue the slab have imaginary frequencies of up to "
                f"{self.imaginary_frequency:.2g}i cm^-1, which were taken for noise and carry no heat.",
            )
