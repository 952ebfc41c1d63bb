"""A system that is a molecule from a Hessian file, or one such molecule for each value of a swept name."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from mbo.model.crystals.interface import Interface
from mbo.model.system import DenseSystem
from mbo.numerics.arrays import Array, stack
from mbo.study.sweep.entries import Entry, Point
from mbo.study.systems.molecule import LEAST_REPORTED_IMAGINARY, Molecule, in_words
from mbo.study.systems.periodic_slab import PeriodicSlab
from mbo.study.systems.system_form import SystemForm, of_masses
from mbo.study.units import Units

_HELD = 50.0  # The rigid motions of an optimised free molecule stay below this frequency, in cm⁻¹.


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure(SystemForm):
    """One or several molecules, whose modes are the x, y and z of each moving atom in turn."""

    keys = ("structure",)

    swept: Annotated[str | None, Field(alias="file")] = None
    """The swept name whose values are the files, if there is one."""
    masses: list[dict[str, Entry]]
    """The masses in amu that the study changes in each molecule, by the moving atom's number from 1."""
    molecules: dict[str, Molecule]
    """The molecules, by their files as those were typed. One that is not swept is named "structure"."""
    slab: PeriodicSlab | None = None
    """The data for the sum over k, if the structure is periodic in a plane and lies between two leads."""

    @property
    def size(self) -> Entry:
        """The number of modes, or the swept name that chooses the molecule."""
        return self.swept or len(next(iter(self.molecules.values())).hessian)

    def modes_at(self, point: Point) -> Array:
        """Return the number of modes at each point of a block."""
        if not self.swept:
            return super().modes_at(point)
        count_modes = np.vectorize(lambda name: len(self.molecules[name].hessian))
        return np.asarray(count_modes(point.values[self.swept]))

    @property
    def entries(self) -> object:
        """The swept name of the files, and the masses that the study changes."""
        return [self.swept, self.masses]

    def variant_at(self, point: Point) -> int:
        """Return the index of a block's molecule. No block spans two molecules."""
        return list(self.molecules).index(point.values[self.swept].flat[0]) if self.swept else 0

    def molecule_at(self, point: Point) -> Molecule:
        """Return the molecule of a block."""
        return list(self.molecules.values())[self.variant_at(point)]

    def masses_at(self, point: Point, modes: int) -> Array:
        """Return the masses in amu as (..., mode), with the study's changes made."""
        changed = self.masses[self.variant_at(point)]
        masses = [
            point.each(changed.get(str(atom), float(mass)), np.array([atom]))[..., 0]
            for atom, mass in enumerate(self.molecule_at(point).masses, 1)
        ]
        return stack(masses).repeat(3, axis=-1)

    def build(self, point: Point, modes: int, units: Units) -> DenseSystem:
        """Return the system at a block of the sweep."""
        constants = self.molecule_at(point).hessian / units["stiffness"].factor
        return of_masses(self.masses_at(point, modes), constants)

    @property
    def is_an_interface(self) -> bool:
        """Tell whether this is a periodic slab between two leads, whose results are also per area."""
        return self.slab is not None and self.slab.obstacle is None

    def interfaces_at(
        self, point: Point, halves: Sequence[dict[str, Entry] | None]
    ) -> tuple[tuple[Interface, ...], Array]:
        """Return the distinct interfaces of a block, and the position among them of each point's."""
        assert self.slab is not None
        molecule = self.molecule_at(point)
        masses = self.masses_at(point, len(molecule.hessian))[..., ::3]
        distinct, which = np.unique(masses.reshape(-1, masses.shape[-1]), axis=0, return_inverse=True)
        interfaces = tuple(self.slab.build(molecule, each).interface() for each in distinct)
        return interfaces, which.reshape(masses.shape[:-1])

    def atom_numbers(self) -> list[int]:
        """Return the labels of the results' atoms: the study's numbers, if its structures agree on them."""
        numberings = [
            molecule.numbers or list(range(1, len(molecule.elements) + 1))
            for molecule in self.molecules.values()
        ]
        longest = max(numberings, key=len)
        agree = all(numbers == longest[: len(numbers)] for numbers in numberings)
        return longest if agree else list(range(1, len(longest) + 1))

    def doubts(self, has_leads: bool) -> Iterator[str]:
        """Yield a warning for each way in which a structure may not be what the user thinks it is."""
        for name, molecule in self.molecules.items():
            subject = name if self.swept else "The structure"
            if molecule.numbering_doubt:
                yield f"{subject} {molecule.numbering_doubt}"
            if molecule.frozen and not (molecule.is_held or molecule.rigid_frequency or has_leads):
                yield (
                    f"{subject} is not held by its frozen atoms {in_words(molecule.frozen)}, as happens "
                    "when a program projects out the rigid motions. If they should hold it, compute the "
                    "Hessian with no atom frozen, and name them under frozen."
                )
            if molecule.misfit:
                yield (
                    f"{subject} has its atoms from {molecule.geometry_file}, which misses the "
                    f"Hessian's rotational sum rule by {molecule.misfit:.0%}. Under geometry, give the file "
                    "that it was computed at."
                )
            if molecule.is_periodic and not has_leads:
                yield f"{subject} {_periodic_doubt(molecule)}"
            if molecule.rigid_frequency > _HELD:
                yield (
                    f"{subject} had a rigid motion of {molecule.rigid_frequency:.0f} cm^-1, which was "
                    "projected out. If it is held in place, set project: false. "
                    "If not, optimise it more tightly."
                )
            if molecule.imaginary_frequency > LEAST_REPORTED_IMAGINARY:
                yield (
                    f"{subject} had the imaginary frequency {molecule.imaginary_frequency:.1f}i cm^-1, "
                    "which was taken for noise and made real."
                )

    def with_hessian(self, hessian: Array) -> Self:
        """Return a structure of one molecule with its Hessian replaced by this one, in N/m."""
        molecules = {name: replace(molecule, hessian=hessian) for name, molecule in self.molecules.items()}
        return replace(self, molecules=molecules)


def _periodic_doubt(molecule: Molecule) -> str:
    """Say what it means for the results that a structure without leads is periodic."""
    if bonded := molecule.bonded_directions():
        vectors = " and ".join(f"({x:.3g}, {y:.3g}, {z:.3g}) Å" for x, y, z in molecule.cell[bonded])
        return (
            f"is periodic, and touches its own images along {vectors}. The results are those of one cell "
            "that is closed on itself (k = 0), in which heat also crosses the cell's boundary. For a wire, "
            "make the baths leads. For a surface, check that a wider cell gives the same."
        )
    return (
        "is in a periodic cell, so its rotations were not projected out. If it is a lone molecule, give it "
        "without the cell."
    )
